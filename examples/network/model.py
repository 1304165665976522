"""The network of train.py as a method, which claims an accuracy in place of orders."""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from train import new_network, predict

import heatbench as hb

ACCURACY = 0.02  # of the range of temperatures; an option of the same name claims another


@cache
def load(file):
    """Return a network that train.py has saved, and the seconds that training it took."""
    saved = torch.load(Path(__file__).parent / file, weights_only=True)
    network = new_network()
    network.load_state_dict(saved["state"])
    return network, saved["seconds"]


@hb.method(
    name="network",
    accuracy=ACCURACY,
    setup_seconds=load("network.pt")[1],
    handles="1d transient flux",
    claims_with=lambda options: {"accuracy": options.get("accuracy", ACCURACY)},
)
def solve(case, run, file="network.pt", accuracy=ACCURACY):
    """A physics-informed network, trained on rod.toml."""
    x = np.linspace(0, 1, run.cells[0] + 1)
    t, points = torch.meshgrid(torch.tensor(run.times), torch.tensor(x), indexing="ij")
    with torch.no_grad():
        u = predict(load(file)[0], points, t)
    return hb.Solution(axes=(x,), times=run.times, temperature=20 + 80 * u.numpy())
