"""The reference against exact solutions that it cannot see. `make sweep` runs all of it."""

import sys
import time
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from random_cases import random_case

import heatbench as hb
from heatbench.cases.loading import catalogue
from heatbench.verification.reference.solving import reference

SHARES = (1e-2, 1e-4, 1e-6)
_POINTS = {1: 1500, 2: 90, 3: 25}


class Outcome(NamedTuple):
    tolerance: float
    estimate: float
    error: float
    shortfall: str


def with_exact_solutions():
    return [name for name in catalogue() if hb.load_case(name).exact is not None]


def against_exact(case, share):
    """On the faces, and at random points between them, at every output time."""
    draw = np.random.default_rng(0)
    axes = [np.sort([0, L, *L * draw.random(_POINTS[case.dimension])]) for L in case.size]
    truth = np.array([case.exact(**case.mesh(axes), t=t) for t in case.times or [0.0]])
    tolerance = share * np.ptp(
        np.append(truth, truth if case.steady else case.initial(**case.mesh(axes)))
    )
    try:
        found = reference(replace(case, exact=None), tolerance)
    except hb.MethodError as error:
        return Outcome(tolerance, np.inf, 0.0, str(error))
    later = (found.solution.times > 0) | case.steady
    error = np.abs(found.solution.on_grid(axes) - truth)[later].max()
    return Outcome(tolerance, found.error, error, found.shortfall)


def main(names):
    tally, worst = Counter(), 0.0
    for name in names or [*with_exact_solutions(), *map(str, range(200))]:
        case = random_case(int(name)) if name.isdecimal() else hb.load_case(name)
        for share in SHARES:
            start = time.perf_counter()
            found = against_exact(case, share)
            wrong = found.error > (found.estimate if found.shortfall else found.tolerance)
            verdict = "WRONG" if wrong else "gave up" if found.shortfall else "met"
            tally[f"{case.dimension}-D {verdict}"] += 1
            worst = max(worst, 0 if found.shortfall else found.error / found.tolerance)
            print(
                f"{case.name} {case.dimension}-D {share:g}: {verdict}; of the tolerance, error "
                f"{found.error / found.tolerance:.2g}, estimate "
                f"{found.estimate / found.tolerance:.2g}; {time.perf_counter() - start:.2f} s",
                found.shortfall,
                flush=True,
            )
    print(dict(sorted(tally.items())), f"largest error {worst:.2g} of its tolerance")
    return any("WRONG" in key for key in tally)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
