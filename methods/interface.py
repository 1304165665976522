"""Define a method: a solve function, together with the claims about it that the checks test.

Claims are such things as its orders of accuracy and its stability bound. Users declare a method
with the `method` decorator.
"""

import inspect
import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, Literal, TypeAlias, get_args, get_origin

from heatbench.cases.errors import InputError, suggest, within
from heatbench.cases.features.table import CLAIMABLE
from heatbench.cases.installing import install_command
from heatbench.cases.kelvin import in_kelvin
from heatbench.cases.meshes.cells import CELL_KINDS, CUBE, SIMPLEX
from heatbench.cases.meshes.mesh import Mesh
from heatbench.cases.model import Case
from heatbench.methods.handed_mesh import handed_mesh
from heatbench.methods.restrictions import Restrictions, Words, words
from heatbench.methods.solution import Resolution, Solution
from heatbench.methods.step_formula import StepBound, read_bound

Option: TypeAlias = bool | int | float | str

# Every method that is handed meshes has these options. They are for heatbench, and not passed on.
_MESH_OPTIONS = ("mesh", "mesh_seed")


@dataclass(frozen=True, kw_only=True, eq=False)
class Method:
    """A solver with its claims and chosen options. Make one with the `method` decorator."""

    name: str
    function: Callable[..., Solution]
    space_order: float  # 0 if it claims an `accuracy` instead: its error does not fall
    time_order: float | None
    monotone: bool
    handles: frozenset[str]
    stable_dt: StepBound | None
    monotone_dt: StepBound | None
    declines: Callable[[Case], str | None] | None
    claims_with: Callable[[Mapping[str, Option]], Mapping[str, Any]] | None
    aliases: tuple[str, ...]
    requires: tuple[str, ...]
    extra: str | None
    costly: bool
    restrictions: Restrictions
    precision: float | None
    options: Mapping[str, Option] = field(default_factory=dict)
    programs: tuple[str, ...] = ()  # that must be on the PATH
    install: str | None = None  # the command that gets them
    mesh: tuple[str, ...] = ()  # the kinds of cell that it can be handed, in order of preference
    version: str | None = None  # the solver's own, for the report
    flow_order: float | None = None  # of the heat flows that it reports, if it states one
    accuracy: float | None = None  # its largest error as a share of the spread, in place of orders
    setup_seconds: float | None = None  # what training or compiling cost, if it says

    def __call__(self, case: Case, run: Resolution, **options: Option) -> Solution:
        """Call the solve function, with no validation. Options given here override those set."""
        if self.has_mesh_for(case) and run.mesh is None:
            run = replace(run, mesh=self.mesh_for(case, run.cells))
        chosen = {**self.options, **options}
        if self.mesh:
            chosen = {key: value for key, value in chosen.items() if key not in _MESH_OPTIONS}
        return self.function(case, run, **chosen)

    def cell_kinds(self, dimension: int) -> list[str]:
        """Return the kinds of cell that it takes in a dimension, or the one that was chosen."""
        kinds = [kind for kind in self.mesh if CELL_KINDS[kind].dimension == dimension]
        return [kind for kind in kinds if kind == self.options.get("mesh")] or kinds

    def has_mesh_for(self, case: Case) -> bool:
        """Return whether it is handed a mesh with this case."""
        if "shape" in self.handles and case.body_mesh is not None:
            return True
        return bool(self.mesh and self.cell_kinds(case.dimension))

    def mesh_for(self, case: Case, cells: tuple[int, ...]) -> Mesh:
        """Return the mesh that it is handed. A case's own keeps its kind of cell, if it can."""
        kinds, own = self.cell_kinds(case.dimension), case.body_mesh
        if own is None:
            kind = kinds[0]
        else:
            kind = own.kind if own.kind in kinds or not kinds else SIMPLEX[case.dimension]
        mesh = handed_mesh(case, cells, kind, int(self.options.get("mesh_seed", 0)))
        # Its arrays are read-only, so copies of its dictionaries keep the cached mesh from harm.
        return replace(mesh, boundary=dict(mesh.boundary), patches=dict(mesh.patches))

    @property
    def label(self) -> str:
        """The name with its options, as results show it and the command line takes it.

        An example is "ftcs[closure=copy]".
        """
        chosen = ",".join(
            f"{key}={str(value).lower() if isinstance(value, bool) else value}"
            for key, value in sorted(self.options.items())
        )
        return f"{self.name}[{chosen}]" if chosen else self.name

    @property
    def summary(self) -> str:
        """The first line of the solve function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def has_orders(self) -> bool:
        """Whether it claims to converge under refinement, as a trained model does not."""
        return self.accuracy is None

    @property
    def why_only_named_cases(self) -> str | None:
        """Why heatbench cannot choose cases for it, in words that follow its name; or None."""
        if not self.has_orders:
            return "claims an accuracy, which holds only on the cases that it was trained for"
        return "has its initial temperature built in" if self.restrictions.own_initial else None

    @property
    def ignores_dt(self) -> bool:
        """Whether the method ignores the step asked for: it is exact in time, or picks its own."""
        return self.time_order == math.inf or self.restrictions.own_step

    @property
    def missing(self) -> str | None:
        """The programs or modules that this machine lacks, with how to install them; or None."""
        if absent := [name for name in self.programs if not shutil.which(name)]:
            return f"needs {', '.join(absent)}: {self.install or 'put it on the PATH'}"
        absent = [module for module in self.requires if not _is_installed(module)]
        if not absent:
            return None
        return f"needs {', '.join(absent)}: {install_command(self.extra, absent)}"

    def cannot_solve(self, case: Case) -> str | None:
        """Return the reason why the method must not be given this case, or None if it may be.

        The reason follows the method's name in a sentence, as in "does not handle radiation".
        """
        if unhandled := sorted(case.needs - self.handles):
            return f"does not handle {', '.join(unhandled)}"
        kinds, own = self.cell_kinds(case.dimension), case.body_mesh
        if own and kinds and own.kind not in kinds and SIMPLEX[case.dimension] not in kinds:
            taken = CELL_KINDS[kinds[0]].plural
            return f"takes only {taken}, and this case's mesh has {own.description}"
        case = in_kelvin(case)  # as it would get it
        reason = self.restrictions.objection(case) or self.missing
        return reason or (self.declines(case) if self.declines else None)

    def with_options(self, options: Mapping[str, Option]) -> "Method":
        """Return a copy of the method with these options set, and the claims that go with them.

        Raises InputError for an unknown option, or a value of the wrong type.
        """
        known, takes_any = _option_parameters(self.function)
        chosen = dict(self.options)
        for key, value in options.items():
            if self.mesh and key in _MESH_OPTIONS:
                chosen[key] = self._checked_mesh_option(key, value)
            elif key in known:
                chosen[key] = _checked_option(f"{self.name}[{key}]", known[key], value)
            elif takes_any:
                chosen[key] = value
            else:
                raise InputError(f"{self.name} has no option '{key}'. {suggest(key, known)}")
        claims = self.claims_with(chosen) if self.claims_with else {}
        changed = replace(self, options=chosen, **claims)
        with within(changed.label):
            _require_valid_figures(changed.accuracy, changed.setup_seconds)
            if changed.has_orders != self.has_orders:
                raise InputError(
                    "claims_with: cannot add or remove `accuracy`; declare two methods"
                )
        return changed

    def _checked_mesh_option(self, key: str, value: Option) -> Option:
        if key == "mesh" and value not in self.mesh:
            raise InputError(f"{self.name}[mesh]: give one of {', '.join(self.mesh)}")
        if key == "mesh_seed" and not (type(value) is int and value >= 0):
            raise InputError(f"{self.name}[mesh_seed]: give a whole number, from 0")
        return value


# The latest declaration of each name, so that a script may refer to its own methods by name.
# Nothing here joins a default run.
declared: dict[str, Method] = {}
_collectors: list[list[Method]] = []
_probing = ContextVar("probing", default=False)
_PROBE_ADVICE = ", or measure it with `heatbench probe`"


@contextmanager
def orders_unknown() -> Iterator[None]:
    """Allow methods that are declared inside the `with` block to claim no order of accuracy.

    `heatbench probe` uses this, since its purpose is to measure the orders.
    """
    token = _probing.set(True)
    try:
        yield
    finally:
        _probing.reset(token)


@contextmanager
def collecting() -> Iterator[list[Method]]:
    """Yield a list that gathers every method that is declared inside the `with` block."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def method(
    *,
    name: str,
    space_order: float | None = None,
    time_order: float | None = None,
    monotone: bool = False,
    handles: Iterable[str] = ("1d", "transient"),
    stable_dt: StepBound | str | None = None,
    monotone_dt: StepBound | str | None = None,
    declines: Callable[[Case], str | None] | None = None,
    claims_with: Callable[[Mapping[str, Option]], Mapping[str, Any]] | None = None,
    aliases: Iterable[str] = (),
    requires: Iterable[str] = (),
    extra: str | None = None,
    costly: bool = False,
    faces: Mapping[str, Words] | None = None,
    only: Words = (),
    ranges: Mapping[str, Sequence[float]] | None = None,
    precision: float | None = None,
    mesh: Words = (),
    version: str | None = None,
    flow_order: float | None = None,
    accuracy: float | None = None,
    setup_seconds: float | None = None,
) -> Callable[[Callable[..., Solution]], Method]:
    """Declare `solve(case, run, **options) -> Solution` as a method.

    space_order, time_order: the claimed orders. `math.inf` in time means that the answer does
        not depend on the step. A steady-only method leaves `time_order` out.
    monotone: it obeys the maximum principle, at every stable step or up to `monotone_dt`.
    handles: the features that it supports; it never gets a case that needs more.
    stable_dt: the largest safe step, as a formula such as "dx^2 / (2*alpha)" or as a function of
        `(case, cells)`; leave it out if any step is stable.
    declines: `case` to a reason for leaving out a case that `handles` admits, or None.
    claims_with: the chosen options to the claims that they change, such as `space_order`.
    requires, extra: modules that it imports, and the heatbench extra that installs them.
    costly: a default run gives it only a few cases.
    faces: the kinds of condition that it takes, by face; "*" is every other face.
    only: what is hard-wired, such as "final-time" or "uniform-initial".
    ranges: the least and the greatest value that it takes of "temperature", "cells" and so on.
    precision: the relative accuracy of its inner tolerances.
    mesh: the kinds of cell, such as "triangle", of the mesh that it solves on: `run.mesh`.
    version: the solver's own version, such as "1.4.2", which the report states.
    flow_order: the order in space of the heat flows that it reports; by default `space_order`.
    accuracy: in place of the orders, its largest error as a share of the range of temperatures.
        It is for a trained model, which then runs only on the cases that are named.
    setup_seconds: what training or compiling cost, which `compare` sets against the time saved.
    """
    if not (isinstance(name, str) and name.strip()) or set(name) & set("[]"):
        raise InputError(f"method name {name!r}: give a non-empty name without brackets")
    with within(name):
        restrictions = Restrictions.read(faces, only, ranges)
        features = words("handles", handles, CLAIMABLE) | restrictions.features
        features |= {implied for each in features for implied in CLAIMABLE[each].implies}
        cell_kinds = _cell_kinds(mesh, features)
        if cell_kinds and not restrictions.takes_only_boxes:
            features |= {"shape"}
        stable, monotonic = (
            read_bound("stable_dt", stable_dt),
            read_bound("monotone_dt", monotone_dt),
        )
        _require_valid_figures(accuracy, setup_seconds)
    if not (precision is None or (isinstance(precision, float) and 0 < precision < 1)):
        raise InputError(f"{name}: precision: give a number between 0 and 1, such as 1e-6")
    if not (version is None or (isinstance(version, str) and version.strip())):
        raise InputError(f'{name}: version: give it as text in quotes, such as "1.10"')
    if features.isdisjoint({"1d", "2d", "3d"}) or features.isdisjoint({"transient", "steady"}):
        raise InputError(f"{name}: handles: add one of 1d, 2d, 3d, and transient or steady")
    with within(name):
        if accuracy is None:
            if _probing.get():
                space_order, time_order = space_order or 1, time_order or 1
            needs_time_order = "transient" in features and not (
                restrictions.own_step and time_order is None
            )
            _require_orders(space_order, time_order, flow_order, needs_time_order)
        else:
            _refuse_beside_accuracy(
                space_order=space_order,
                time_order=time_order,
                flow_order=flow_order,
                stable_dt=stable_dt,
                monotone_dt=monotone_dt,
            )
    if not isinstance(monotone, bool):
        raise InputError(f"{name}: monotone: give True or False, and a step limit as monotone_dt")

    def declare(function: Callable[..., Solution]) -> Method:
        """Wrap the solve function in a Method, and record it under its name."""
        declared[name] = Method(
            name=name,
            function=function,
            space_order=space_order or 0,
            time_order=time_order,
            monotone=monotone or monotone_dt is not None,
            handles=features,
            stable_dt=stable,
            monotone_dt=monotonic,
            declines=declines,
            claims_with=claims_with,
            aliases=tuple(aliases),
            requires=tuple(requires),
            extra=extra,
            costly=costly,
            restrictions=restrictions,
            precision=precision,
            mesh=cell_kinds,
            version=version,
            flow_order=flow_order,
            accuracy=accuracy,
            setup_seconds=setup_seconds,
        )
        if _collectors:
            _collectors[-1].append(declared[name])
        return declared[name]

    return declare


def _require_orders(
    in_space: float | None, in_time: float | None, of_flows: float | None, needs_time_order: bool
) -> None:
    """Raise InputError unless the orders that a method must claim are there, and positive."""
    if not (isinstance(in_space, int | float) and 0 < in_space < math.inf):
        for_models = "; a trained model claims an `accuracy` instead" if in_space is None else ""
        raise InputError(f"space_order: give a positive number{_PROBE_ADVICE}{for_models}")
    if not (of_flows is None or (type(of_flows) in (int, float) and 0 < of_flows < math.inf)):
        raise InputError("flow_order: give a positive number, or leave it out")
    if needs_time_order and not (isinstance(in_time, int | float) and in_time > 0):
        raise InputError(f"time_order: a transient method needs a positive number{_PROBE_ADVICE}")


def _refuse_beside_accuracy(**claims: object) -> None:
    """Raise InputError if any of these claims is made, since no check would then test it."""
    for key, claim in claims.items():
        if claim is not None:
            raise InputError(
                f"{key}: is a claim about refinement, and `accuracy` stands in place of those; "
                "leave one of the two out"
            )


def _require_valid_figures(accuracy: object, setup_seconds: object) -> None:
    """Raise InputError unless each is None or a number in its range."""
    if not (accuracy is None or (isinstance(accuracy, float) and 0 < accuracy < 1)):
        raise InputError(
            "accuracy: give the largest error as a share of the range of temperatures, between "
            "0 and 1, such as 0.01"
        )
    if setup_seconds is not None and (
        isinstance(setup_seconds, bool)
        or not (isinstance(setup_seconds, int | float) and 0 <= setup_seconds < math.inf)
    ):
        raise InputError("setup_seconds: give a finite number of seconds, from 0, or leave it out")


def _cell_kinds(mesh: Words | None, features: frozenset[str]) -> tuple[str, ...]:
    """Return the kinds of cell that are declared. Raise InputError unless they fit `handles`."""
    if not mesh:
        return ()
    words("mesh", mesh, [kind for kind, cell in CELL_KINDS.items() if cell.dimension > 1])
    kinds = tuple(mesh.split() if isinstance(mesh, str) else mesh)
    for dimension in (2, 3):
        has_cells = any(CELL_KINDS[kind].dimension == dimension for kind in kinds)
        if has_cells and f"{dimension}d" not in features:
            raise InputError(f"mesh: has {dimension}-D cells; add {dimension}d to `handles`")
        if not has_cells and f"{dimension}d" in features:
            raise InputError(
                f"mesh: has no {dimension}-D cells; add {SIMPLEX[dimension]} or {CUBE[dimension]}, "
                f"or take {dimension}d out of `handles`"
            )
    if "contact" in features:
        raise InputError(
            "mesh: its points are not doubled at a contact; take that out of `handles`"
        )
    return kinds


@lru_cache(maxsize=64)
def _option_parameters(
    function: Callable[..., Solution],
) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return a solve function's options by name, and whether it also takes `**keywords`.

    The options are its parameters after the case and the resolution.
    """
    found = list(inspect.signature(function).parameters.values())[2:]
    named = {p.name: p for p in found if p.kind is not p.VAR_KEYWORD}
    return named, len(named) < len(found)


def _is_installed(module: str) -> bool:
    """Return whether Python can find the named module."""
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def _checked_option(label: str, parameter: inspect.Parameter, value: Option) -> Option:
    """Return an option's value in its parameter's type, or raise InputError if it does not fit.

    The type comes from the parameter's annotation or its default. A Literal lists the valid values.
    `label` names the option in a message.
    """
    annotation = parameter.annotation
    if get_origin(annotation) is Literal:
        if value not in get_args(annotation):
            choices = map(str, get_args(annotation))
            raise InputError(f"{label}: unknown value '{value}'. {suggest(str(value), choices)}")
        return value
    kinds = (annotation, *get_args(annotation), type(parameter.default))
    kind = next((kind for kind in kinds if kind in (bool, int, float, str)), None)
    if kind is str:
        return str(value)
    if kind is None or (kind is bool and value in (True, False)):
        return value if kind is None else bool(value)
    if kind is bool or isinstance(value, bool | str) or math.isnan(value):
        raise InputError(f"{label}: give {'true or false' if kind is bool else 'a number'}")
    if annotation is parameter.empty or kind is float:
        return value
    if not float(value).is_integer():
        raise InputError(f"{label}: give a whole number")
    return int(value)


def file_of(function: object) -> str | None:
    """Return the path of the file that defines a function, or None if it has no Python code."""
    return getattr(getattr(function, "__code__", None), "co_filename", None)
