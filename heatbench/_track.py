"""The public function `heatbench.track`, which makes the asv benchmarks of a solver on a case."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from heatbench._arguments import several
from heatbench.cases.errors import InputError, within
from heatbench.cases.loading import CaseSource
from heatbench.verification.loading import load_case
from heatbench.verification.studies.tracking.benchmarks import benchmark_class
from heatbench.verification.studies.tracking.checkout import source_of
from heatbench.verification.studies.tracking.plan import (
    BUDGET_SECONDS,
    TIMED_STEPS,
    Plan,
    cells_per_axis,
    positive_count,
    positive_number,
)


def track(
    name: str,
    case: CaseSource,
    methods: str | Iterable[str],
    *,
    plugin: str | os.PathLike[str] | None = None,
    tolerance: float,
    cells: int | Sequence[int],
    steps: int | None = None,
    timed_cells: Sequence[int | Sequence[int]],
    timed_steps: int = TIMED_STEPS,
    near_probes: bool = False,
    budget: float = BUDGET_SECONDS,
) -> type:
    """Return a class of asv benchmarks: the time, memory, error and orders of methods on a case.

    `heatbench init asv` writes such calls. Assign the result to `name` in a file of benchmarks:

        Rod = hb.track("Rod", "sine-1d", "mine", plugin=HERE / "../solver.py", tolerance=1e-4,
                       cells=16, steps=128, timed_cells=[16, 4096])

    methods: their names, with any options.
    plugin: the absolute path of their file in the working tree. Each commit's own copy is loaded.
        Without it, the methods are built-in or installed ones.
    tolerance: the largest error allowed, in degrees. Each commit gets its cheapest grid and step.
    cells, steps: where the error and the orders are measured. A steady case needs no steps.
    timed_cells, timed_steps: the grids on which time and memory are measured, and the steps there.
    near_probes: count errors only near the case's probes.
    budget: the seconds allowed for one solve, and for the search for the tolerance.
    """
    if not (isinstance(name, str) and name.isidentifier() and not name.startswith("_")):
        raise InputError(f'name: is {name!r}; give a name for a class, such as "Rod"')
    with within(name):
        case = load_case(case)
        if not (names := several("methods", methods, (str,))):
            raise InputError("methods: give at least one name")
        if not (isinstance(timed_cells, list | tuple) and timed_cells):
            raise InputError(f"timed_cells: is {timed_cells!r}; give a list, such as [32, 4096]")
        if plugin is not None and not Path(plugin).is_absolute():
            raise InputError(
                f"plugin: {plugin} is relative, and asv runs in a temporary folder; "
                "start it with Path(__file__).parent"
            )
        plan = Plan(
            case=case,
            tolerance=positive_number("tolerance", tolerance),
            cells=cells_per_axis("cells", cells, case),
            steps=1 if case.steady else positive_count("steps", steps),
            timed_cells=tuple(cells_per_axis("timed_cells", each, case) for each in timed_cells),
            timed_steps=positive_count("timed_steps", timed_steps),
            near_probes=bool(near_probes),
            budget=positive_number("budget", budget),
        )
        _ = plan.reference  # Now, since asv forks every benchmark from this process.
        source = source_of(None if plugin is None else Path(plugin).resolve())
    return benchmark_class(name, plan, names, source)
