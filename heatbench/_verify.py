"""`heatbench.verify`: the checks of `heatbench run`, as a DataFrame."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from heatbench.cases.errors import InputError
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.verification.result import FAILING
from heatbench.verification.runner import Request, run
from heatbench.verification.selection import CaseLike

if TYPE_CHECKING:
    import pandas as pd


def verify(
    methods: str | Method | Iterable[str | Method] | None = None,
    cases: CaseLike | Iterable[CaseLike] | None = None,
    checks: str | Iterable[str] | None = None,
    *,
    plugins: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    thorough: bool = False,
    workers: int | None = None,
    timeout: float | None = None,
    memory: int | None = None,
) -> "pd.DataFrame":
    """Test methods' claims on cases, and return a row a finding. It leaves no files.

    In a failing row, `term` names what seems at fault in the method, and `diagnosis` says why.

    methods, cases, checks: names, paths or objects, one or several. By default, the built-in
        and installed methods (or those of `plugins`), the catalogue, and every check.
    thorough: finer grids, and the pairs that a routine run leaves out.
    workers: the number of processes, by default one a core. They run copies of the methods, so
        a hang or a crash is an `error` row. With 0, and for a method that cannot be pickled,
        the work is done in this process: unprotected, but in view of a debugger.
    timeout, memory: the seconds and MiB allowed for one method on one case.
    """
    from heatbench.reports.frames import results_frame

    request = Request(
        methods=_several("methods", methods, (str, Method)),
        cases=_several("cases", cases, (str, os.PathLike, Case)),
        checks=_several("checks", checks, (str,)),
        plugins=_several("plugins", plugins or None, (str, os.PathLike)),
        thorough=thorough,
        workers=workers,
        timeout=timeout,
        memory=memory,
    )
    document = run(request)
    frame = results_frame(document)
    failing = frame["status"].isin(FAILING)
    for column, key in (("term", "term"), ("diagnosis", "message")):
        texts = {
            method: "; ".join(d[key] for d in document["diagnoses"] if d["method"] == method)
            for method in frame["method"].unique()
        }
        frame[column] = frame["method"].map(texts).where(failing, "")
    return frame


def _several(name: str, given: object, kinds: tuple[type, ...]) -> list[Any]:
    if given is None:
        return []
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"{name}: is empty; give at least one, or None for the default")
    for item in items:
        if not isinstance(item, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            hint = (
                "; decorate it with heatbench.method" if Method in kinds and callable(item) else ""
            )
            raise InputError(f"{name}: {item!r} is not a {wanted}{hint}")
    return items
