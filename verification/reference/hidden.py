"""Errors that solutions of every degree may share, so that their distance does not show them.

Each is found from the data, by means that owe nothing to the mesh.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heatbench.cases.bands import band_edges
from heatbench.cases.expressions.cubature import Integral
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.expressions.intervals import bounds
from heatbench.cases.expressions.subdivision import Boxes, Flags, has_features
from heatbench.cases.expressions.switches import switches
from heatbench.cases.expressions.tree import POSITIONS, Array, Node
from heatbench.cases.features import is_sharp, surveys
from heatbench.cases.geometry import outer
from heatbench.cases.integrals import integral_over
from heatbench.cases.model import Case
from heatbench.cases.sampling import data_range
from heatbench.cases.variation import ranges_of
from heatbench.methods.kernels import just_before
from heatbench.methods.numerics.spectral.body import Discretisation
from heatbench.methods.numerics.spectral.loads import ranges_on
from heatbench.methods.numerics.spectral.materials import Bias
from heatbench.methods.numerics.spectral.mesh import Region
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.spectral.settling import Newton
from heatbench.methods.numerics.terms import Series, add_at

_MOSTLY_MISSED = 0.25  # of a datum's heat: the solution then says nothing of its effect
_FLAT = 1e-2  # of a ramp's width: two nodes that differ by less lie in a stretch that is held
_INSTANTS = (np.arange(6) + 0.618) / 6  # of the run, at which a moving datum's power is audited
_MOST_FRAMES = {1: 200, 2: 8, 3: 3}


class Hidden(NamedTuple):
    error: float
    by_element: list[Array]  # along each axis, how much of it each element stands for
    widest_gap: float  # in T, between two nodes that have a jump or a narrow band between them


def hidden_error(problem: Problem, edges: Sequence[Array], spread: float) -> Hidden:
    """That of the problem's last solve, which was on these edges."""
    assert problem.latest is not None
    grid, frames = problem.latest
    share = misdelivered_share(grid)
    error = 2 * share * spread if share < _MOSTLY_MISSED else math.inf
    by_element = [np.zeros(len(x) - 1) for x in edges]
    in_bands, gap = _from_bands(problem, grid, frames, edges, by_element)
    return Hidden(error + in_bands + _from_held_edges(grid, problem.times), by_element, gap)


def misdelivered_share(grid: Discretisation) -> float:
    """The heat that the nodes were given against an independent integral, for the worst datum."""
    worst = 0.0
    for delivered, true in _audits(grid):
        if true.gross > 0:
            worst = max(worst, (abs(delivered - true.value) + true.error) / true.gross)
    return worst


def _audits(grid: Discretisation) -> Iterator[tuple[float, Integral]]:
    """Of each factor with an edge or a narrow feature. Bounds show that no other hides anything."""
    case = grid.case
    for tree, region, values in grid.loads.deliveries:
        if values is not None:
            yield (
                _delivered(tree, region, values),
                integral_over(case, Expression(tree), region.extent, own_axes=True),
            )
            continue
        for part, _ in surveys(tree, ranges_on(region, Expression(tree))):
            moments = _INSTANTS * (case.end_time or 0) if "t" in part.variables else [0.0]
            powers = []
            for t in moments if not part.variables.isdisjoint(POSITIONS) else ():
                value = Expression(part).substitute(t=t, T=sum(data_range(case)) / 2)
                at_nodes = value(**{name: region[name] for name in value.variables})
                true = integral_over(case, value, region.extent, own_axes=True)
                powers.append((_delivered(value.tree, region, at_nodes), true))
            for delivered, true in powers:  # the faint tail of a feature is of no account
                yield delivered, true._replace(gross=max(each.gross for _, each in powers))


def _delivered(tree: Node, region: Region, values: Array | Series) -> float:
    """Over the axes that the factor depends on; and for a series, over the run."""
    used = [
        rule.weights
        for name, rule in zip(region, region.rules, strict=True)
        if name in tree.variables
    ]
    weights = outer(used or [np.ones(1)]).ravel()
    if not isinstance(values, Series):
        return float(weights @ values.ravel())
    exponents = np.arange(values.powers.shape[1])[::-1]
    means = values.powers @ ((exponents % 2 == 0) / (exponents + 1))
    durations = np.diff(values.edges).repeat(np.diff(values.starts))
    background = values.background * weights.sum() * values.edges[-1]
    return float(background + np.sum(means * durations * weights[values.points]))


def _from_bands(
    problem: Problem,
    grid: Discretisation,
    frames: Array,
    edges: Sequence[Array],
    by_element: list[Array],
) -> tuple[float, float]:
    """The effect of each jump or narrow band in T that lies between two nodes, at an output time.

    Also returns the largest difference in T between two such nodes.
    """
    case = grid.case
    if not len(grid.body.watched):
        return 0.0, 0.0
    (later,) = np.nonzero((problem.times > 0) | case.steady)
    newton, worst, gap = Newton(grid, problem.budget.spend), 0.0, 0.0
    for n in later[:: -math.ceil(len(later) / _MOST_FRAMES[case.dimension])]:
        t = just_before(problem.times[n])
        doubts, pinned = _heat_in_doubt(grid, frames[n], t)
        if not doubts.any():
            continue
        shift = 0.0 if case.steady else 1 / t
        newton.linearise(frames[n].ravel(), shift, t, feedback=case.steady, level=pinned.ravel())
        rises = np.abs(newton.response(doubts.sum(axis=0).ravel()))
        rise = float(np.nan_to_num(rises, nan=np.inf).max())
        worst = max(worst, rise)
        for axis, heat in enumerate(doubts):
            steps = np.abs(np.diff(frames[n], axis=axis, append=0.0))
            gap = max(gap, steps[heat > 0].max(initial=0))
            shares = np.sqrt(_along(heat, axis, np.sum) / doubts.sum())
            if case.steady and heat.any():  # the front may lie wherever T is within the error of it
                crossed = frames[n][heat > 0]
                near = np.abs(frames[n] - frames[n].clip(crossed.min(), crossed.max())) <= rise
                coarse = near & (steps >= steps[heat > 0].max() / 2)
                shares = np.maximum(shares, _along(coarse, axis, np.max))
            nodes = grid.axes[axis].nodes
            element = edges[axis].searchsorted((nodes[1:] + nodes[:-1]) / 2) - 1
            np.maximum.at(by_element[axis], element, rise * shares)
    return worst, gap


def _along(values: Array, axis: int, combine: Callable[..., Array]) -> Array:
    """Combine the values of each cross-section, for every node along an axis but the last."""
    return combine(np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1), axis=1)[:-1]


def _heat_in_doubt(grid: Discretisation, T: Array, t: float) -> tuple[Array, Flags]:
    """For each axis and node: what the bounds allow between it and the next, but neither sees.

    Also returns the nodes on a threshold that T merely crosses. A ramp pins such a node, which says
    nothing of the body around it. A thermostat that holds a whole stretch does take up heat.
    """
    case, doubts = grid.case, np.zeros((len(grid.axes), *grid.shape))
    on_ramp, on_plateau = np.zeros((2, *grid.shape))
    bands = band_edges(case, grid.treatment.span)
    gains = [(case.source, *grid.heated)]
    gains += [(part.inflow, region, area) for _, part, region, area in grid.inflows()]
    for value, region, weights in gains:
        if "T" not in value.variables:
            continue
        here = {name: np.broadcast_to(region[name], region.shape) for name in region}
        here |= {"T": T[region.box], "t": np.full(region.shape, t)}
        jumps = [s for s in switches(value.tree) if s.jumps and "T" in s.quantity.variables]
        sides = [s.band(Expression(s.quantity)(**here)) for s in jumps]
        reach = max(grid.treatment.ramp, grid.finest_band)
        around = [here | {"T": here["T"] + side * reach} for side in (-1, 1)]
        near = np.not_equal(*(bands.searchsorted(at["T"]) for at in around))
        for s in jumps:
            near |= np.not_equal(*(s.band(Expression(s.quantity)(**at)) for at in around))
        add_at(on_ramp, region.box, near * (max(region.shape) > 1))
        for axis in (n for n, count in enumerate(region.shape) if count > 1):
            first, second = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
            between = np.abs(np.diff(bands.searchsorted(here["T"]), axis=axis)) > 1
            for side in sides:
                between |= np.diff(side, axis=axis) != 0
            flat = np.abs(np.diff(here["T"], axis=axis)) <= _FLAT * grid.treatment.ramp
            between &= ~flat
            level = np.zeros(region.shape)
            level[first] += flat
            level[second] += flat
            add_at(on_plateau, region.box, level)
            ends = {name: (x[first][between], x[second][between]) for name, x in here.items()}
            box = {name: (np.minimum(a, b), np.maximum(a, b)) for name, (a, b) in ends.items()}
            heat = np.zeros(region.shape)
            volumes = (weights[first] + weights[second])[between] / 2
            heat[first][between] = bounds(value.tree, box).width * volumes / 2
            # With one edge between them it is at most a kink, and shows as a bend at the middle.
            kinked = (np.abs(np.diff(bands.searchsorted(here["T"]), axis=axis)) == 1) & ~(
                between | flat
            )
            at = [{name: x[end][kinked] for name, x in here.items()} for end in (first, second)]
            middle = {name: (at[0][name] + at[1][name]) / 2 for name in here}
            bend = value(**middle) - (value(**at[0]) + value(**at[1])) / 2
            heat[first][kinked] = np.abs(bend) * (weights[first] + weights[second])[kinked] / 2
            add_at(doubts[axis], region.box, heat)
    beside = sum(heat + np.roll(heat, 1, axis) for axis, heat in enumerate(doubts))
    return doubts, (on_ramp + beside > 0) & (on_plateau == 0)


def _from_held_edges(grid: Discretisation, times: Array) -> float:
    """How far a held temperature can range within an element that its edge cuts."""
    worst = 0.0
    for region, _, value, _ in grid.holders:
        if is_sharp(value, ranges_on(region, value)):
            spans = zip(region, region.axes, region.extent, strict=True)
            edges = {
                n: np.unique(axis.edges.clip(*ends))
                for n, axis, ends in spans
                if n in value.variables
            }
            for t in times[-_MOST_FRAMES[2] :]:
                instant = {"t": np.array([just_before(t), t])} if "t" in value.variables else {}
                boxes = Boxes.between(edges | instant)
                cut = has_features(value.tree, boxes, steepness=8)
                worst = max(worst, bounds(value.tree, boxes.interior()).width[cut].max(initial=0))
    return float(worst)


def brackets(case: Case) -> list[Bias]:
    """The ways to give cut elements a property's least or greatest value.

    A curved edge in k is a kink in T, which no element can follow. The solutions with the least and
    the greatest k lie on either side of the true one, and stand for that error.
    """

    def is_cut(values: Sequence[Expression]) -> bool:
        return any(is_sharp(value, ranges_of(case, value)) for value in values)

    found = []
    if is_cut([k for material in case.materials for k in material.conductivities]):
        found += [Bias(conductivity=sign) for sign in (-1, 1)]
    if not case.steady and is_cut([material.capacity for material in case.materials]):
        found += [Bias(capacity=sign) for sign in (-1, 1)]
    return found


def cut_elements(case: Case, edges: Sequence[Array]) -> list[Array]:
    """Along each axis: 1 for each row of elements in which the edge of a property lies."""
    found = [np.zeros(len(x) - 1) for x in edges]
    for value in {v for m in case.materials for v in (*m.conductivities, m.capacity)}:
        if is_sharp(value, ranges_of(case, value)):
            tree = value.substitute(T=sum(data_range(case)) / 2).tree
            used = [n for n, name in enumerate(case.axes) if name in tree.variables]
            boxes = Boxes.between({case.axes[n]: edges[n] for n in used})
            cut = np.flatnonzero(has_features(tree, boxes, steepness=4))
            for n, rows in zip(
                used, np.unravel_index(cut, [len(found[n]) for n in used]), strict=True
            ):
                found[n][rows] = 1
    return found
