"""Verify heat-conduction solvers, locate their faults, and choose the cheapest method.

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heatbench._assert_claims import assert_claims
    from heatbench._compare import compare
    from heatbench._verify import verify
    from heatbench.cases.errors import InputError, MethodError
    from heatbench.cases.loading import load_case
    from heatbench.cases.model import Case
    from heatbench.methods.fem_quadratic import fem_matrices
    from heatbench.methods.interface import method
    from heatbench.methods.running import solve
    from heatbench.methods.solution import Resolution, Solution

__version__ = "0.1.0"
__all__ = [
    "Case",
    "InputError",
    "MethodError",
    "Resolution",
    "Solution",
    "assert_claims",
    "compare",
    "fem_matrices",
    "load_case",
    "method",
    "solve",
    "verify",
]

# Each name loads on first use, so that `heatbench --help` imports no numerical library.
_HOMES = {
    "Case": "cases.model",
    "InputError": "cases.errors",
    "MethodError": "cases.errors",
    "Resolution": "methods.solution",
    "Solution": "methods.solution",
    "assert_claims": "_assert_claims",
    "compare": "_compare",
    "fem_matrices": "methods.fem_quadratic",
    "load_case": "cases.loading",
    "method": "methods.interface",
    "solve": "methods.running",
    "verify": "_verify",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'heatbench' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"heatbench.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
