"""The features that a diagnosis can blame, each found from the case itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from heatbench.cases.expressions.tree import AXES
from heatbench.cases.model import Case, Face
from heatbench.cases.sampling import data_range


@dataclass(frozen=True)
class Feature:
    present: Callable[[Case], bool]
    where: str
    term: str
    look_at: str
    advice: Mapping[str, str] = field(default_factory=dict)  # by kind of symptom


def _needs(*features: str) -> Callable[[Case], bool]:
    return lambda case: not case.needs.isdisjoint(features)


def _on(end: str, test: Callable[[Face], bool]) -> Callable[[Case], bool]:
    return lambda case: any(test(f) for name, f in case.boundary.items() if name.endswith(end))


def _varying_source(case: Case) -> bool:
    return "t" in case.source.variables


_FACES: dict[str, tuple[Callable[[Face], bool], str, str]] = {
    "flux": (
        lambda face: face.temperature is None and not face.exchanges,
        "has a flux condition",
        "the boundary closure for a flux",
    ),
    "convection": (lambda face: not face.h.is_zero, "has convection", "the convection term"),
    "radiation": (
        lambda face: not face.emissivity.is_zero,
        "radiates",
        "the radiation term: εσ(ambient⁴ − T⁴), in kelvin",
    ),
    "boundary closure": (
        lambda face: face.temperature is None,
        "has a flux, convection or radiation condition",
        "the boundary closure that they share",
    ),
}
_WHEN = {"time step": "look at the time at which each stage or step evaluates these data"}
_LAGGED = {"time step": "look for coefficients that lag at the old time level"}
_LIMIT_WITH_H = {"step limit": "the stability bound, stable_dt, must allow for the face's h"}
_LARGEST = {"step limit": "the stability bound, stable_dt, must use the largest diffusivity"}
_ALL_AXES = {"step limit": "the stability bound, stable_dt, must sum 1/dx² over all axes"}

# When two features explain the same rungs, the earlier one is named. So a feature comes before
# a narrower form that no rung has told from it, and before a wider one that nothing calls for.
FEATURES: dict[str, Feature] = {
    **{
        f"{term}{end}": Feature(
            _on(end, test),
            f"{face} {condition}",
            f"{term}{suffix}",
            f"{look_at}{suffix}",
            {} if term == "flux" else _LIMIT_WITH_H,
        )
        for term, (test, condition, look_at) in _FACES.items()
        for end, face, suffix in (
            ("", "a face", ""),
            ("min", "a lower face (x_min)", " at the lower end"),
            ("max", "an upper face (x_max)", " at the upper end"),
        )
    },
    "source": Feature(_needs("source"), "there is a source", "source", "the source term"),
    "layers": Feature(
        _needs("layers"),
        "the body has layers",
        "layers",
        "the conductivity and heat capacity at the interface between layers",
        _LARGEST,
    ),
    "conductivity-T": Feature(
        _needs("conductivity-T"),
        "the conductivity depends on temperature",
        "k(T)",
        "how the conductivity k(T) enters ∇·(k∇T)",
        _LARGEST | _LAGGED,
    ),
    "conductivity-x": Feature(
        _needs("conductivity-x"),
        "the conductivity varies in space",
        "k(x)",
        "how the conductivity k(x) enters ∇·(k∇T)",
        _LARGEST,
    ),
    "capacity": Feature(
        _needs("capacity-varying"), "the heat capacity varies", "capacity", "ρc", _LARGEST
    ),
    "capacity-T": Feature(
        lambda case: "T" in case.capacity.variables,
        "the heat capacity depends on temperature",
        "capacity",
        "how ρc(T) is evaluated",
        _LARGEST,
    ),
    "capacity-x": Feature(
        lambda case: not case.capacity.variables.isdisjoint(AXES),
        "the heat capacity varies in space",
        "capacity",
        "where ρc is evaluated",
        _LARGEST,
    ),
    "data-T": Feature(
        _needs("data-T"),
        "the source or a face's data depend on temperature",
        "data(T)",
        "the temperature at which they are evaluated",
        _LAGGED,
    ),
    "negative": Feature(
        lambda case: data_range(case)[0] < 0,
        "temperatures are below zero",
        "negative temperatures",
        "any clipping or absolute value of T",
    ),
    "source-t": Feature(
        _varying_source,
        "the source varies in time",
        "source time",
        "the time at which the source is evaluated",
        _WHEN,
    ),
    "boundary-t": Feature(
        _needs("varying-boundary"),
        "the boundary data vary in time",
        "boundary time",
        "whether, and at what time, the boundary values are set",
        _WHEN,
    ),
    "held-t": Feature(
        _on("", lambda face: face.temperature is not None and "t" in face.temperature.variables),
        "a fixed boundary temperature varies in time",
        "boundary time",
        "whether, and at what time, the boundary nodes are set",
        _WHEN,
    ),
    "data-t": Feature(
        lambda case: _varying_source(case) or "varying-boundary" in case.needs,
        "the source or boundary data are time-dependent",
        "data time",
        "the time at which the data are evaluated",
        _WHEN,
    ),
    "conductivity": Feature(
        _needs("conductivity-x", "conductivity-T", "layers"),
        "the conductivity varies",
        "variable k",
        "how the conductivity enters ∇·(k∇T)",
        _LARGEST,
    ),
    "material": Feature(
        _needs("conductivity-x", "conductivity-T", "layers", "capacity-varying"),
        "the conductivity or heat capacity varies",
        "variable properties",
        "where the material's properties are evaluated",
        _LARGEST,
    ),
    "nonlinear": Feature(
        lambda case: not case.linear,
        "the problem is nonlinear",
        "iteration",
        "the iteration",
        _LAGGED,
    ),
    "rod-side": Feature(
        _needs("rod-side"),
        "the rod's side exchanges heat",
        "rod side",
        "the side term, perimeter/area · h (ambient − T)",
    ),
    "steady": Feature(_needs("steady"), "the problem is steady", "steady", "the steady solve"),
    "axes": Feature(
        _needs("2d", "3d"),
        "the problem is 2-D or 3-D, with unequal spacings",
        "other axes",
        "the terms along the other axes, and their spacing (dx used for dy?)",
        _ALL_AXES,
    ),
    "3d": Feature(
        _needs("3d"), "the problem is 3-D", "z axis", "the terms along z, and dz", _ALL_AXES
    ),
}


def features_of(case: Case) -> frozenset[str]:
    return frozenset(name for name, feature in FEATURES.items() if feature.present(case))
