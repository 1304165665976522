"""Represent a method (a solver under test) in a process that may not have loaded its code.

A `Method` holds a solver's functions and its *claims*, such as its orders of accuracy. The main
process plans the run from the claims alone, and a `Worker`, which is a child process, runs the
code. The main process does not import a *plugin*, a user's file of methods, since one that hangs or
crashes on import would take the whole run with it.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.plugins import by_file
from heatbench.methods.registry import Registry
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.step_formula import formula_of
from heatbench.verification.results.rows import plain
from heatbench.verification.running.worker import Worker

# A worker loads each set of plugins, and each pickled method, only once.
shared_registry = cache(Registry)
_unpickle: Callable[[bytes], Method] = cache(cloudpickle.loads)


@dataclass(frozen=True, eq=False)
class Candidate:
    """What is needed to plan a method's jobs, and to get hold of the method in any process."""

    without_code: Method  # a copy of the method with its claims, but none of its functions
    claims: dict[str, Any]  # the claims as JSON data, for results.json
    missing: str | None  # a message, if it needs a library or a program that is not installed
    # `load` gets the method from the first of these three that is set.
    local: Method | None = field(default=None, repr=False)  # an object that stays in this process
    pickled: bytes | None = None  # an object that can be sent to a worker
    plugins: tuple[Path, ...] = ()  # the files to load; none if it is built in or installed

    files: tuple[Path, ...] = ()  # all its source files; if one changes, --resume runs it again
    # A command can name any method but a Python object. It can name that too if it is built in, or
    # if it is a global of a file, which is then a plugin for it.
    can_be_named: bool = True
    home: Path | None = None  # that file
    is_unnamed_built_in: bool = False  # it is in the run only because no method was named

    @classmethod
    def of(cls, method: Method) -> "Candidate":
        """Return a candidate with the method's claims. The caller adds where to load it from."""
        # Clear every field that holds a function, since unpickling one could import the plugin.
        cleared: dict[str, Any] = {
            name: None for name, value in vars(method).items() if callable(value)
        }
        cleared["function"] = _not_loaded  # The solver's own function may not be None.
        # The libraries and programs that it needs are cleared too; `missing` tells of any absent.
        without_code = replace(method, **cleared, requires=(), programs=())
        return cls(without_code, claims=plain(_claims_of(method)), missing=method.missing)

    @classmethod
    def of_object(cls, method: Method, worker: Worker | None) -> "Candidate":
        """Return the candidate for a method that the user passed as a Python object.

        The method will run in the workers if it can be pickled here and unpickled in `worker`.
        Otherwise, or if there is no worker, it will run in this process.
        """
        home = _file_that_defines(method)
        is_built_in = getattr(method.function, "__module__", "").startswith(
            "heatbench.methods.solvers"
        )
        candidate = replace(cls.of(method), home=home, can_be_named=is_built_in or home is not None)
        if worker is not None:
            try:
                pickled = _pickle(method)
                worker.call(_try_unpickling, pickled)
            except Exception:  # the user's object may raise anything
                pass
            else:
                return replace(candidate, pickled=pickled)
        return replace(candidate, local=method)

    @property
    def label(self) -> str:
        """The method's name with any options, such as "ftcs[closure=copy]"."""
        return self.without_code.label

    @property
    def defining_files(self) -> tuple[Path, ...]:
        """The files to give as --plugin, in a command that names the method."""
        return (self.home,) if self.home else self.plugins

    def load(self) -> Method:
        """Return the method itself, importing its plugin if need be."""
        if self.local is not None:
            return self.local
        if self.pickled is not None:
            return _unpickle(self.pickled)
        method = shared_registry(self.plugins).get(self.without_code.name)
        options = self.without_code.options
        return method.with_options(options) if options else method


def _file_that_defines(method: Method) -> Path | None:
    """Return the user's module that defines a method; None for a script, or if there is none."""
    module_name = getattr(method.function, "__module__", None) or "__main__"
    is_built_in = module_name.startswith("heatbench.") and not module_name.startswith(
        by_file.PREFIX
    )
    if module_name == "__main__" or is_built_in:  # Loading a script would run it again.
        return None
    module_globals = getattr(method.function, "__globals__", {})
    values = (each for each in module_globals.values() if isinstance(each, Method))
    is_global = any(each.function is method.function for each in values)
    return Path(module_globals["__file__"]) if is_global and "__file__" in module_globals else None


def _claims_of(method: Method) -> dict[str, Any]:
    """Return a method's summary and claims, under the keys that results.json uses."""
    return {
        "summary": method.summary,
        "version": method.version,
        "programs": list(method.programs),  # that it needs on the PATH
        "space_order": method.space_order if method.has_orders else None,
        "time_order": method.time_order,
        "flow_order": method.flow_order,
        "accuracy": method.accuracy,
        "setup_seconds": method.setup_seconds,
        "exact_in_time": method.time_order == math.inf,
        "monotone": method.monotone,
        "monotone_is_bounded": method.monotone_dt is not None,  # only up to some step
        "handles": sorted(method.handles),  # the features of a problem that it supports
        "mesh": list(method.mesh),  # the kinds of cell that it is handed
        "conditionally_stable": method.stable_dt is not None,
        "stable_dt": formula_of(method.stable_dt),
        # The kinds of boundary condition that it takes on each face, and any further restrictions.
        "faces": {name: sorted(kinds) for name, kinds in method.restrictions.faces.items()},
        "only": sorted(method.restrictions.only),
        "ranges": dict(method.restrictions.ranges.declared),
        "precision": method.precision,  # the relative accuracy of its inner tolerances
    }


def _not_loaded(case: Case, run: Resolution) -> Solution:
    """Stand in for the function of a method whose code is left out."""
    raise TypeError("this method has no code; use Candidate.load")


def _pickle(method: Method) -> bytes:
    """Pickle a method, including the code and the globals of its module as they now are in memory.

    By default, a pickle only names a module, and the worker imports it afresh. That might give
    other code, as after an edit or a change to a global. cloudpickle includes the module's content
    instead if the module is registered to be pickled "by value".
    """
    module_name = getattr(method.function, "__module__", None) or "__main__"
    module = sys.modules.get(module_name)
    # heatbench's own modules may go by name. A plugin's module has a name inside heatbench too.
    is_plugin = module_name.startswith(by_file.PREFIX)
    is_built_in = module_name.startswith("heatbench.") and not is_plugin
    is_registered_already = module_name in cloudpickle.list_registry_pickle_by_value()
    if module is None or is_built_in or is_registered_already:
        return bytes(cloudpickle.dumps(method))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(method))
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _try_unpickling(pickled: bytes) -> None:
    """Unpickle a method in a worker, only to see whether that raises. Nothing is sent back."""
    _unpickle(pickled)
