"""Limits on the size of the reference's meshes.

They are fixed counts, not the memory that is free, so that every machine gives the same answer.
A mesh is given by its `edges`: for each axis, the positions of the elements' edges.
"""

import math
from collections.abc import Sequence

from heatbench.cases.expressions.tree import Array
from heatbench.methods.numerics.spectral.problem import Problem
from heatbench.methods.numerics.traits import has_constant_operator

_MOST_VALUES = 4 * 10**7  # in one solution: its nodes times its output times
_MOST_NODES = 400_000  # for any problem
_MOST_NODES_EXACT_IN_TIME = 3 * 10**6  # for a transient that is solved in eigenmodes, without steps
_MOST_NODES_LINEAR_BOX = 900_000  # for a linear 3-D transient, which seldom needs steps
_MOST_NODES_STEADY_BOX = 2_500_000  # for a steady 3-D case, at about 600 bytes a node


def node_count(edges: Sequence[Array], degree: int) -> int:
    """Return the number of nodes of a mesh whose elements have this polynomial degree."""
    return math.prod(degree * (len(x) - 1) + 1 for x in edges)


def fits_in_memory(problem: Problem, edges: Sequence[Array], degree: int) -> bool:
    """Return whether a solve of the problem on this mesh keeps within the limits on size.

    Some problems need little memory per node, and may have more nodes: a box that is steady or
    linear, and a transient that is solved in the eigenmodes of its axes.
    """
    case = problem.case
    nodes = node_count(edges, degree)
    if nodes * len(problem.times) > _MOST_VALUES:
        return False
    if nodes <= _MOST_NODES:
        return True
    if case.steady:
        return case.dimension == 3 and nodes <= _MOST_NODES_STEADY_BOX
    if nodes <= _MOST_NODES_LINEAR_BOX and case.dimension == 3 and has_constant_operator(case):
        return True
    if nodes > _MOST_NODES_EXACT_IN_TIME:
        return False
    return problem.is_exact_in_time(problem.axes(edges, degree))  # whether it uses eigenmodes
