"""The reference on bodies with voids, against an independent finite-element code.

`make sweep` runs all of it. The names of families, as arguments, choose a part.
"""

import sys
import time
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np
from case_text import case_of
from void_problems.drawn import FAMILIES, problem
from void_problems.independent import Fineness, Solved

import heatbench as hb
from heatbench.methods.point_set import PointSet
from heatbench.verification.reference.solving import reference
from heatbench.verification.studies.solving.answer import Answer, Quantity
from heatbench.verification.studies.solving.uncertainty import table_errors

BUDGET = 1e8  # a few seconds; some runs give up, and what they then say must hold too
SHARES = {2: (1e-2, 3e-4), 3: (1e-2,)}
SEEDS = {2: 5, 3: 3}
_PROBES = 12


class Truth(NamedTuple):
    """The independent code's values, and how far a coarser solve of its own is from each."""

    points: np.ndarray
    temperatures: np.ndarray
    doubts: np.ndarray
    flows: dict
    flow_doubts: dict


def places_in(posed, count=600):
    """The blocks' corners, points at distances down to 1e-7 from them, and points all over."""
    draw, dimension = np.random.default_rng(0), len(posed.size)
    corners = np.array(list(product(*map(posed.edges, range(dimension)))), dtype=float)
    is_inner = ((corners > 0) & (corners < posed.size)).sum(axis=1)
    corners = corners[np.argsort(-is_inner, kind="stable")]
    offsets = draw.normal(size=(3 * count, dimension)) * 10 ** draw.uniform(-7, -1, (3 * count, 1))
    near = corners[draw.integers(len(corners), size=len(offsets))] + offsets
    # A point on a wall is moved a hair into the body, so that NGSolve finds its cell.
    beside = corners[:, None] + 1e-13 * np.array(list(product((-1, 1), repeat=dimension)))
    anywhere = draw.random((count, dimension)) * posed.size
    points = np.concatenate([beside.reshape(-1, dimension), near, anywhere])
    points = points[((points > 0) & (points < posed.size)).all(axis=1)]
    return points[[not isinstance(posed.filling(point), str) for point in points]]


def truth_of(posed):
    if len(posed.size) == 3:
        levels = Fineness(4, 3, outer_layers=0), Fineness(3, 2, outer_layers=0)
    elif posed.end_time:
        levels = Fineness(5, 8, 12, outer_layers=7), Fineness(4, 7, 8, outer_layers=6)
    else:
        levels = Fineness(6, 12, outer_layers=4), Fineness(5, 11, outer_layers=4)
    points, (fine, coarse) = places_in(posed), (Solved(posed, level) for level in levels)
    T, flows = fine.at(points), {name: fine.flow(name) for name in posed.boundary}
    doubts = {name: abs(flow - coarse.flow(name)) for name, flow in flows.items()}
    return Truth(points, T, np.abs(T - coarse.at(points)), flows, doubts)


def compare(posed, truth, share):
    """Return a verdict, the largest ratio of any error to its own bound, and a description.

    A bound is false if an error exceeds it by more than the independent code's own doubt.
    """
    case = case_of(*posed.lines())
    try:
        found = reference(case, share, relative=True, budget=BUDGET)
    except hb.MethodError as error:
        return "no answer", 0.0, str(error)
    errors = np.abs(found.sample(PointSet(truth.points, case.axes))[-1] - truth.temperatures)
    errors -= truth.doubts
    chosen = [*range(_PROBES), *range(-_PROBES, 0), errors.argmax()]
    answer = Answer(case, found.solution, truth.points[chosen], setting="")
    bounds = table_errors(answer, found)
    at_probes = [bounds[Quantity.TEMPERATURE][label][-1] for label in answer.probe_labels]
    of_flows = [
        (abs(answer.flows[name][-1] - flow) - truth.flow_doubts[name]) / bound
        for name, flow in truth.flows.items()
        if (bound := bounds[Quantity.FLOW][name][-1])
    ]
    ratios = [errors.max() / found.error, np.max(errors[chosen] / at_probes), max(of_flows)]
    reached = found.error / found.spread
    verdict = "WRONG" if not np.max(ratios) <= 1 else "gave up" if found.shortfall else "met"
    doubt = truth.doubts.max() / found.error
    detail = f"reached {reached:.2g}, ratios {np.round(ratios, 2)}, doubt {doubt:.2f}"
    return verdict, max(ratios), f"{detail}, {found.setting}"


def main(names):
    tally, worst = Counter(), Counter()
    for name in names or FAMILIES:
        dimension = len(problem(name, 0).size)
        for seed in range(SEEDS[dimension]):
            truth = truth_of(posed := problem(name, seed))
            for share in SHARES[dimension]:
                start = time.process_time()
                verdict, ratio, detail = compare(posed, truth, share)
                tally[f"{dimension}-D {verdict}"] += 1
                worst[dimension] = max(worst[dimension], round(float(ratio), 2))
                seconds = time.process_time() - start
                print(f"{name} {seed} {share:g}: {verdict}; {detail}; {seconds:.1f} s", flush=True)
    print(dict(sorted(tally.items())), "largest share of a bound:", dict(worst))
    return any("WRONG" in key for key in tally)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
