"""Green's function of a uniform body, applied to a shape.

Soon after its release, a shape is blurred as in free space, with its nearest mirror images.
Later it is a short series of eigenfunctions. The switch comes before heat from the shape can
reach a convecting or curved face, which has no mirror image.
"""

from itertools import product

import numpy as np
from scipy.special import j0, j1, jn_zeros

from .bodies import HELD, INSULATED

_DEVIATIONS = 6.5  # beyond which a normal distribution is taken as zero


class Straight:
    """A Cartesian axis, with h/k at each end. Its eigenfunctions are cos(k x - phase)."""

    def __init__(self, length, losses):
        self.length, self.losses = length, losses
        ends = list(zip((0, length), losses, strict=True))
        self.mirrors = [(end, -1 if loss else 1) for end, loss in ends if loss in (INSULATED, HELD)]
        self.walls = [end for end, loss in ends if loss not in (INSULATED, HELD)]

    def modes(self, highest, x):
        """Wave numbers up to `highest`, phases, and eigenfunctions at x over their square norms."""
        turns = np.pi * np.arange(int(highest * self.length / np.pi) + 1)

        def excess(k):
            return k * self.length - turns - sum(np.arctan2(loss, k) for loss in self.losses)

        k = _bisect(excess, turns / self.length, (turns + np.pi) / self.length)
        phase = np.arctan2(self.losses[0], k)
        ends = np.sin(2 * (k * self.length - phase)) + np.sin(2 * phase)
        return k, phase, np.cos(np.outer(x, k) - phase) / (self.length / 2 + ends / (4 * k))


class Radial:
    """The radius of a solid cylinder, for shapes that are centred on its axis."""

    def __init__(self, length, losses):
        self.length, self.loss = length, losses[1]
        self.mirrors, self.walls = [], [length]

    def modes(self, highest, r):
        """Wave numbers up to `highest`, phases, and eigenfunctions at r over their square norms."""
        count = int(highest * self.length / np.pi) + 2
        insulated, held = np.append(0, jn_zeros(1, count - 1)), jn_zeros(0, count)
        if self.loss in (INSULATED, HELD):
            roots = held if self.loss else insulated
        else:
            biot = self.loss * self.length
            roots = _bisect(lambda root: root * j1(root) / j0(root) - biot, insulated, held)
        k, norms = roots / self.length, np.pi * self.length**2 * (j0(roots) ** 2 + j1(roots) ** 2)
        return k, np.zeros(count), j0(np.outer(r, k)) / norms


def axis_of(body, index):
    kind = Radial if body.axes[index] == "r" else Straight
    return kind(body.size[index], [h / body.conductivity for h in body.h_at_ends(index)])


class Spreading:
    """A shape that diffuses along some axes of a body, seen at fixed points.

    `centre` tells how far it is from any face without a mirror image. A `fine` one switches to
    its series earlier, and so has more terms.
    """

    def __init__(self, axes, shape, centre, points, fine):
        self.axes, self.points = axes, points
        self.shape = shape.refined() if fine else shape
        clearances = [axis.length for axis in axes]
        for axis, position in zip(axes, centre, strict=True):
            clearances += [abs(wall - position) - shape.reach for wall in axis.walls]
        self.switch = min(clearances) / _DEVIATIONS * (0.8 if fine else 1.1)
        self._find_modes(_DEVIATIONS / self.switch)

    def _find_modes(self, highest):
        modes = [axis.modes(highest, x) for axis, x in zip(self.axes, self.points.T, strict=True)]
        numbers, phases, values = zip(*modes, strict=True)
        indices = np.nonzero(sum(np.ix_(*(k**2 for k in numbers))) < highest**2)
        self.k = np.transpose([k[n] for k, n in zip(numbers, indices, strict=True)])
        self.phases = np.transpose([phase[n] for phase, n in zip(phases, indices, strict=True)])
        self.values = np.prod([each[:, n] for each, n in zip(values, indices, strict=True)], axis=0)

    def at(self, sigma, centres):
        """Values by sigma = sqrt(2 α delay) and by point, with one centre or one for each sigma."""
        early, values = sigma < self.switch, np.empty((len(sigma), len(self.points)))
        each = np.broadcast_to(centres, (len(sigma), len(self.axes)))
        values[early] = self._by_images(sigma[early], each[early])
        values[~early] = self._by_series(
            sigma[~early], each[~early] if len(centres) > 1 else centres
        )
        return values

    def _by_images(self, sigma, centres):
        total = np.zeros((len(sigma), len(self.points)))
        choices = [
            [(x, 1), *((2 * end - x, sign) for end, sign in axis.mirrors)]
            for axis, x in zip(self.axes, self.points.T, strict=True)
        ]
        for image in product(*choices):
            coordinates, signs = zip(*image, strict=True)
            points = np.transpose(coordinates)
            distance = np.linalg.norm(points - centres[:, None], axis=2)
            when, where = np.nonzero(distance < self.shape.reach + _DEVIATIONS * sigma[:, None])
            blurred = self.shape.blurred(points[where], centres[when], sigma[when])
            total[when, where] += np.prod(signs) * blurred
        return total

    def _by_series(self, sigma, centres):
        signs = [np.array([1, *rest]) for rest in product((1, -1), repeat=len(self.axes) - 1)]
        coefficients = sum(
            (self.shape.transform(self.k * sign, centres) * np.exp(-1j * self.phases @ sign)).real
            for sign in signs
        )
        decay = np.exp(-np.outer(sigma**2 / 2, (self.k**2).sum(axis=1)))
        return (coefficients * decay) @ self.values.T / len(signs)


def _bisect(rising, low, high):
    for _ in range(60):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
