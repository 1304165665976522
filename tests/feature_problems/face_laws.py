"""The method of lines for a body whose outer face takes an inflow that is piecewise in T.

Each run ends where the face meets a knot of the law, so that no step passes over a band. At a
jump towards which both sides drive it, the face stays until one of them lets it go.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

_OVERSHOOT = 1e-9  # degrees past a knot, so that a run does not end where it starts


@dataclass(frozen=True)
class Law:
    """Ascending knots in T, and `inflow(T, piece)`, where piece n lies just below knot n."""

    knots: list
    inflow: Callable


def solve_face_law(grid, law, start):
    """Temperatures by output time and node, from a uniform start, with no other heat."""
    T, time, rows = np.full(len(grid.nodes), float(start)), 0.0, []
    face, times = _Face(grid, law, start), grid.body.times
    neighbours = sum(np.eye(len(T), k=offset) for offset in (-1, 0, 1))
    options = {"method": "Radau", "rtol": 1e-9, "atol": 1e-8, "jac_sparsity": neighbours}
    while len(rows) < len(times):
        # Time counts from each switch, since the first steps are far below its rounding.
        outputs = np.array(times[len(rows) :]) - time
        run = solve_ivp(
            face.rate, (0, outputs[-1]), T, t_eval=outputs, events=face.events(), **options
        )
        if not run.success:
            raise RuntimeError(run.message)
        rows += list(np.transpose(run.y))
        if run.status == 1:
            upwards = int(len(run.t_events[1]) > 0)
            time, T = time + run.t_events[upwards][0], run.y_events[upwards][0]
            face.switch(T, upwards)
    return np.array(rows)


class _Face:
    """A face that is within a piece of its law, or held at the knot above that piece."""

    def __init__(self, grid, law, start):
        self.grid, self.law, self.area = grid, law, grid.body.area(grid.nodes[-1])
        self.piece, self.held = int(np.searchsorted(law.knots, start)), False

    def gain(self, T, piece):
        """The net power into the face's control volume, under one piece of the law."""
        return self.area * self.law.inflow(T[-1], piece) + self.grid.conductance[-1] * (
            T[-2] - T[-1]
        )

    def rate(self, _, T):
        power = self.grid.conducted(T)
        power[-1] = 0 if self.held else self.gain(T, self.piece)
        return power / self.grid.capacity

    def events(self):
        """Functions that cross zero when the face leaves its state downwards, and upwards."""
        low, high = [-1e9, *self.law.knots, 1e9][self.piece : self.piece + 2]

        def down(_, T):
            return self.gain(T, self.piece) if self.held else T[-1] - low + _OVERSHOOT

        def up(_, T):
            return self.gain(T, self.piece + 1) if self.held else T[-1] - high - _OVERSHOOT

        down.terminal, down.direction, up.terminal, up.direction = True, -1, True, 1
        return [down, up]

    def switch(self, T, upwards):
        if self.held:
            self.piece, self.held = self.piece + upwards, False
            return
        below = self.piece if upwards else self.piece - 1
        self.held = self.gain(T, below) > 0 > self.gain(T, below + 1)
        self.piece = below if self.held else below + upwards
