"""The exact solution, as a sine series, of a uniform rod whose ends are held constant."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from heatbench.cases.errors import InputError
from heatbench.cases.expressions.expression import Expression, symbol
from heatbench.cases.expressions.tree import Array
from heatbench.cases.model import Case
from heatbench.cases.sampling import gauss_panels

_TERMS = 200


@dataclass(frozen=True)
class SineSeries:
    """T = line(x) + Σ aₙ(t) sin(nπx/L), with aₙ(t) = aₙ(0) e^(−λₙt) + ∫ e^(−λₙ(t−s)) qₙ(s) ds."""

    length: float
    diffusivity: float
    line: Expression  # the steady solution without a source
    initial: Expression
    heating: Expression  # source / ρc

    @classmethod
    def of(cls, case: Case) -> "SineSeries":
        if not case.needs <= {"1d", "transient", "source"}:
            raise InputError(
                'exact: "sine-series" is for a transient rod of constant properties with '
                "constant end temperatures; give an expression instead"
            )
        left, right = (face.data()["temperature"] for face in case.boundary.values())
        line = left + (right - left) * symbol("x") / case.size[0]
        diffusivity = float((case.conductivity / case.capacity)())
        return cls(case.size[0], diffusivity, line, case.initial, case.source / case.capacity)

    @property
    def wavenumbers(self) -> Array:
        return np.arange(1, _TERMS + 1) * np.pi / self.length

    @cached_property
    def projection(self) -> tuple[Array, Array]:
        """Points, and the matrix that takes values there to sine coefficients."""
        x, weights = gauss_panels(np.linspace(0, self.length, 21), 24)
        return x, 2 / self.length * weights[:, None] * np.sin(np.outer(x, self.wavenumbers))

    def __call__(self, **arguments: ArrayLike) -> Array:
        shape = np.broadcast_shapes(*(np.shape(value) for value in arguments.values()))
        x, t = (np.broadcast_to(np.asarray(arguments[name], float), shape) for name in "xt")
        result = self.line(x=x)
        for time in np.unique(t):
            now = t == time
            if time == 0:
                result[now] = self.initial(x=x[now])
            else:
                result[now] += np.sin(np.outer(x[now], self.wavenumbers)) @ _amplitudes(self, time)
        return result


@lru_cache(maxsize=512)
def _amplitudes(series: SineSeries, t: float) -> Array:
    x, project = series.projection
    rates = series.diffusivity * series.wavenumbers**2
    # Panels shrink towards s = t, where high modes decay, and towards 0, where sources start.
    graded = t / 2 * np.concatenate([[0], np.geomspace(1e-5, 1 / 8, 11), np.arange(2, 9) / 8])
    s, weights = gauss_panels(np.concatenate([graded, t - graded[-2::-1]]), 8)
    varies = "t" in series.heating.variables
    heating = series.heating(x=x, t=s[:, None] if varies else 0.0) @ project
    forced = weights @ (np.exp(-np.outer(t - s, rates)) * heating)
    return np.asarray((series.initial - series.line)(x=x) @ project * np.exp(-rates * t) + forced)
