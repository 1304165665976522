"""Train a small physics-informed network on rod.toml, and save it for model.py.

It learns u = (T − 20) / 80 from the equation and its conditions alone.
"""

import argparse
import time
from pathlib import Path

import torch

END_TIME = 0.5
GOOD_ENOUGH = 2e-5  # Stopping at a loss, and not after a count, gives like errors on any machine.


def new_network():
    layers = [torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 16), torch.nn.Tanh()]
    return torch.nn.Sequential(*layers, torch.nn.Linear(16, 1)).double()


def predict(network, x, t):
    """Return u at the points x and the times t, which have one shape."""
    return network(torch.stack([2 * x - 1, 2 * t / END_TIME - 1], dim=-1))[..., 0]


def slope(values, variable):
    return torch.autograd.grad(values.sum(), variable, create_graph=True)[0]


def train(weights, seed):
    """Return a network that minimises the weighted mean squares of its four misses."""
    torch.manual_seed(seed)
    network = new_network()
    x, share = torch.quasirandom.SobolEngine(2).draw(256, dtype=torch.float64).T
    x, t = x.clone().requires_grad_(), (END_TIME * share**2).requires_grad_()
    line = torch.linspace(0, 1, 32, dtype=torch.float64)
    zero, one = torch.zeros_like(line), torch.ones_like(line, requires_grad=True)
    times = END_TIME * line**2
    optimiser = torch.optim.LBFGS(
        network.parameters(), max_iter=10, tolerance_change=0, line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        u = predict(network, x, t)
        misses = {
            "equation": slope(u, t) - slope(slope(u, x), x),
            "initial": predict(network, line, zero) - line * (2 - line),
            "x_min": predict(network, zero, times),
            "x_max": slope(predict(network, one, times), one),
        }
        total = sum(weights[name] * miss.square().mean() for name, miss in misses.items())
        total.backward()
        return total.detach()

    for _ in range(300):
        if optimiser.step(loss) < GOOD_ENOUGH:
            break
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="network.pt", help="a file in this script's folder")
    parser.add_argument("--x-max-weight", type=float, default=1.0, help="of the insulated end")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    torch.set_num_threads(1)
    start = time.perf_counter()
    weights = {"equation": 0.1, "initial": 1.0, "x_min": 1.0, "x_max": given.x_max_weight}
    state = train(weights, given.seed).state_dict()
    seconds = time.perf_counter() - start
    torch.save({"state": state, "seconds": seconds}, Path(__file__).parent / given.out)
    print(f"Trained {given.out} in {seconds:.1f} s")
