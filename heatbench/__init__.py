"""Verify heat-conduction solvers, locate their faults, and choose the cheapest method.

The names in `__all__` are the public interface; every submodule is internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from heatbench._version import __version__ as __version__

if TYPE_CHECKING:
    from heatbench._assert_claims import assert_claims as assert_claims
    from heatbench._compare import compare as compare
    from heatbench._fem_matrices import fem_matrices as fem_matrices
    from heatbench._load_method import load_method as load_method
    from heatbench._solve import solve as solve
    from heatbench._suite import suite as suite
    from heatbench._track import track as track
    from heatbench._verify import verify as verify
    from heatbench.cases.errors import InputError as InputError
    from heatbench.cases.errors import MethodError as MethodError
    from heatbench.cases.model import Case as Case
    from heatbench.methods.interface import method as method
    from heatbench.methods.solution import Resolution as Resolution
    from heatbench.methods.solution import Solution as Solution
    from heatbench.verification.loading import load_case as load_case

# In a clone the four layers lie beside this folder. The links that `make links` puts inside it
# serve only editors and checkers, so that files have the same paths with and without them.
_cases = os.path.join(__path__[0], "cases")  # noqa: PTH118
if os.path.islink(_cases) or not os.path.isdir(_cases):  # noqa: PTH112, PTH114
    __path__.insert(0, os.path.dirname(__path__[0]))  # noqa: PTH120


# Each name loads on first use, so that `heatbench --help` imports no numerical library.
_HOMES = {
    "Case": "cases.model",
    "InputError": "cases.errors",
    "MethodError": "cases.errors",
    "Resolution": "methods.solution",
    "Solution": "methods.solution",
    "assert_claims": "_assert_claims",
    "compare": "_compare",
    "fem_matrices": "_fem_matrices",
    "load_case": "verification.loading",
    "load_method": "_load_method",
    "method": "methods.interface",
    "solve": "_solve",
    "suite": "_suite",
    "track": "_track",
    "verify": "_verify",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'heatbench' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"heatbench.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
