"""The reference on boxes with blocks, patches and voids, whose edges are singular.

The truth is a solve of a higher degree, on a mesh that is finer throughout and far
finer at every break. Its own error is a few times less than any that it judges. The elements
themselves are tested against other codes by `void_sweep.py` and `shape_sweep.py`.

`make sweep` runs all of it. Seeds, as arguments, choose a part.
"""

import random
import sys
import time
from collections import Counter

import numpy as np
from case_text import case_of

import heatbench as hb
from heatbench.methods.numerics.spectral import grading
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.verification.flow_errors import flow_errors
from heatbench.verification.reference.finishing import finish_solution
from heatbench.verification.reference.solving import reference
from heatbench.verification.surface_flows import discrete_flows

COUNT = 48


def random_box(seed):
    """One block, patch or void, or two blocks; every third is transient, and every fifth k(T)."""
    draw = random.Random(seed)
    size = [round(10 ** draw.uniform(-0.7, 0), 3) for _ in "xyz"]
    is_transient, law = seed % 3 == 2, "*(1 + T/150)" * (seed % 5 == 4 and seed % 3 != 2)

    def material(k):
        return f'conductivity = "{k}{law}"\ndensity = {draw.uniform(0.3, 3)}\nspecific_heat = 1'

    def limits(axes, starts=(0, 0, 0.3)):
        for axis in axes:
            length, start = size["xyz".index(axis)], draw.choice(starts)
            yield f"{axis} = [{start * length}, {(start + draw.choice([0.05, 0.3, 0.5])) * length}]"

    lines = [f"size = {size}"]
    wave = ""
    if is_transient:
        end = 10 ** draw.uniform(-1.5, 0) * min(size) ** 2
        lines += [f"end_time = {end}", f"times = [{end / 4}]", "initial = 0"]
        wave = draw.choice(["", f"*(t < {0.7 * end})", f"*sin({7 / end}*t)"])
    lines += ["[material]", material(1)]
    kind = ["block", "patch", "void", "blocks"][seed % 4]
    hot = draw.choice([f'temperature = "100{wave}"', f'h = 30\nambient = "100{wave}"'])
    lines += ["[boundary.z_max]", draw.choice(["temperature = 0", "h = 5\nambient = 0"])]
    if kind == "patch":
        lines += ["[[boundary.z_min.patch]]", *limits("xy")]
        lines += [draw.choice([hot, hot, f'flux = "100{wave}"'])]
    elif kind == "void":
        lines += ["[[block]]", *limits("xyz"), 'void = "room"', "[boundary.room]", hot]
    else:
        lines += ["[boundary.z_min]", hot]
        for _ in range(1 + (kind == "blocks" and not is_transient)):
            lines += ["[[block]]", *limits("xyz"), material(10 ** draw.uniform(-2, 3))]
    return case_of(*lines)


def finer_solution(found):
    case, problem, mesh = found.case, Problem(found.case, found.solution.times), []
    for axis, nodes in enumerate(found.solution.axes):
        edges = nodes[:: found.solution.layout.degree]
        at_break = np.flatnonzero(np.isin(edges, grading.breaks(case, axis)))
        beside = edges[np.add.outer([-1, 1], at_break).clip(0, len(edges) - 1)]
        layers = [edges[at_break] + share * (beside - edges[at_break]) for share in (0.15, 0.01)]
        mesh.append(np.union1d(edges, layers))
    problem.settled_share = 1e-7
    solution = problem.solve(problem.axes(mesh, 5), absolute=found.error_elsewhere / 10)
    assert solution.converged
    finish_solution(case, solution, 5)
    return solution


def judged(seed):
    """Return the verdict, the largest error over its estimate, and the details."""
    case = random_box(seed)
    share = 3e-2 if case.steady else 8e-2
    try:
        found = reference(case, share, relative=True, budget=4e7)
    except hb.MethodError as error:
        return "no answer", 0.0, str(error)
    truth = finer_solution(found)
    counts = truth.is_solid(truth.grid) & ~truth.grid.inside(found.singular_boxes)
    errors = np.where(counts, np.abs(found.sample(truth.grid) - truth.temperature), 0)
    field = errors.max() / found.error_elsewhere
    flows, true_flows = (discrete_flows(case, each) for each in (found.solution, truth))
    bounds, floor = flow_errors(found, flows), 1e-6 * np.abs(list(flows.values())).max()
    flow = max((abs(flows[n] - true_flows[n]) / (bounds[n] + floor)).max() for n in flows)
    ratio = max(field, flow)
    verdict = "WRONG" if not ratio <= 1 else "gave up" if found.shortfall else "met"
    return verdict, ratio, f"field {field:.2f}, flows {flow:.2f}; {found.setting}"


def main(seeds):
    tally, worst = Counter(), 0.0
    for seed in map(int, seeds or range(COUNT)):
        start = time.process_time()
        verdict, ratio, detail = judged(seed)
        tally[verdict] += 1
        worst = max(worst, ratio)
        print(f"{seed}: {verdict}; {detail}; {time.process_time() - start:.1f} s", flush=True)
    print(dict(sorted(tally.items())), f"largest share of a bound: {worst:.2f}")
    return "WRONG" in tally


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
