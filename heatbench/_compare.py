"""The public function `heatbench.compare`, which ranks methods by their time for a tolerance.

It runs the same study as the command `heatbench compare`, and returns a DataFrame.
"""

import os
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING

from heatbench._arguments import several
from heatbench.cases.errors import InputError
from heatbench.methods.interface import Method
from heatbench.verification.loading import load_case
from heatbench.verification.running.selection import CaseLike
from heatbench.verification.studies.comparison import work_precision

if TYPE_CHECKING:
    import pandas as pd

# These parts of comparison.json describe the whole comparison, and go into the frame's `attrs`.
_FRAME_ATTRIBUTES = ("reasons", "reference", "classical", "tolerance", "winners", "break_even")


def compare(
    case: CaseLike,
    tolerance: float,
    *,
    methods: str | Method | Iterable[str | Method] | None = None,
    plugins: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    relative: bool = False,
    near_probes: bool = False,
    budget: float = 20.0,
) -> "pd.DataFrame":
    """Find each method's cheapest grid and time step for a tolerance, and rank the methods.

    The result has one row for each method. The quickest comes first, with the `status`
    "recommended". If no row has that status, nothing was shown to meet the tolerance:
    `frame.attrs["reasons"]` says why, and the rows hold the best that was reached.

    `frame.attrs["reference"]` describes the solution against which errors are measured. If the
    method that computed it wins, `frame.attrs["classical"]` names the best of the others.
    `frame.attrs["break_even"]` sets each trained model against the quickest setting that is as
    accurate, and gives the number of solves after which its training has paid.

    tolerance: the largest error allowed, anywhere in the body at any output time.
    methods: names or objects. By default, the built-in and installed ones and those of `plugins`.
    relative: the tolerance is a fraction of the case's range of temperatures.
    near_probes: count errors only within 5% of the body's size of the case's probes.
    budget: the seconds to spend on solving. Imports and compiling come on top.
    """
    from heatbench.reports.comparison.frames import ranking_frame

    for name, value in {"tolerance": tolerance, "budget": budget}.items():
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{name}: is {value!r}; give a positive number")
    request = work_precision.Request(
        case=load_case(case),
        tolerance=float(tolerance),
        relative=bool(relative),
        near_probes=bool(near_probes),
        budget=float(budget),
        methods=several("methods", methods, (str, Method)),
        plugins=several("plugins", plugins or None, (str, os.PathLike)),
    )
    document = work_precision.compare(request, announce=lambda _: None)
    frame = ranking_frame(document)
    frame.attrs = {key: document[key] for key in _FRAME_ATTRIBUTES}
    return frame
