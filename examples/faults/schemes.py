"""Plain NumPy solvers in several styles, cut into small steps so that a fault can replace one."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded

import heatbench as hb

SIGMA = 5.670374419e-8


class Nodes:
    """Finite volumes around nodes, stepped by the θ-scheme with Picard iteration."""

    theta = 0.5

    def __init__(self, case, run):
        self.case, self.run = case, run
        self.x = self.points()
        self.dx = self.spacing()
        self.width = self.widths()
        self.ends = [(0, case.boundary["x_min"]), (-1, case.boundary["x_max"])]

    def points(self):
        return np.linspace(0, self.case.size[0], self.run.cells[0] + 1)

    def spacing(self):
        return self.case.size[0] / self.run.cells[0]

    def widths(self):
        return self.dx * np.r_[0.5, np.ones(len(self.x) - 2), 0.5]

    def conductivity(self, T):
        """Between neighbouring points."""
        return self.case.conductivity(x=(self.x[1:] + self.x[:-1]) / 2, T=(T[1:] + T[:-1]) / 2)

    def capacity(self, T):
        """Sampled on both sides of each point, which may lie on an interface."""
        sides = (self.case.capacity(x=self.x + s * self.dx, T=T) for s in (-1e-6, 1e-6))
        return sum(sides) / 2 * self.width

    def source(self, t):
        return self.case.source(x=self.x, t=t) * self.width

    def exchange(self, end, face, t, T):
        """(gain, loss), so that the inflow is gain − loss·T."""
        ambient = face.ambient(t=t)
        h = face.h(t=t) + SIGMA * face.emissivity(t=t) * (T**2 + ambient**2) * (T + ambient)
        return face.flux(t=t) + h * ambient, h

    def held(self, t):
        return {end: f.temperature(t=t) for end, f in self.ends if f.temperature is not None}

    def system(self, t, T):
        """Bands of K, and b, so that the heat flow into each point is b − K·T."""
        G, b = self.conductivity(T) / self.dx, self.source(t)
        K = np.zeros((3, len(T)))
        K[0, 1:] = K[2, :-1] = -G
        K[1] = -K[0] - K[2]
        for end, face in self.ends:
            if face.temperature is None:
                gain, loss = self.exchange(end, face, t, T[end])
                b[end] += gain
                K[1, end] += loss
        return K, b

    def flow(self, t, T):
        K, b = self.system(t, T)
        return b - times(K, T)

    def hold(self, t, T):
        for end, value in self.held(t).items():
            T[end] = value
        return T

    def settled(self, new, old):
        return np.abs(new - old).max() <= 1e-11 * np.abs(new).max()

    def inertia(self, T):
        """The mass matrix, as bands."""
        return np.array([0 * T, self.capacity(T), 0 * T])

    def step(self, t, dt, T):
        explicit = (1 - self.theta) * self.flow(t, T) if self.theta < 1 else 0
        new = T
        for _ in range(50):
            K, b = self.system(t + dt, new)
            M = self.inertia((T + new) / 2) / dt
            matrix, right = M + self.theta * K, times(M, T) + self.theta * b + explicit
            for end, value in self.held(t + dt).items():
                matrix[(0, 1) if end == 0 else (2, -2)] = 0
                right[end] = matrix[1, end] * value
            new, old = solve_banded((1, 1), matrix, right, check_finite=False), new
            if self.case.linear or self.settled(new, old):
                break
        return new

    def start(self):
        return self.hold(0.0, self.case.initial(x=self.x))

    def steps(self):
        return self.run.steps

    def solve(self):
        T, frames, done = self.start(), [], 0
        for steps in self.steps():
            for n in range(done, steps):
                T = self.step(n * self.run.dt, self.run.dt, T)
            frames.append(T.copy())
            done = steps
        return hb.Solution((self.x,), self.run.times, frames)


def times(bands, T):
    product = bands[1] * T
    product[:-1] += bands[0, 1:] * T[1:]
    product[1:] += bands[2, :-1] * T[:-1]
    return product


class BackwardEuler(Nodes):
    theta = 1.0


class Euler(Nodes):
    def rate(self, t, T):
        return self.flow(t, self.hold(t, T)) / self.capacity(T)

    def step(self, t, dt, T):
        return self.hold(t + dt, T + dt * self.rate(t, T))

    @classmethod
    def stable_dt(cls, case, cells):
        rod = Nodes(case, hb.Resolution(cells, 1.0, [1.0]))
        T = rod.start()
        states = (np.full_like(T, level) for level in (T.min(), T.max()))
        return min((rod.capacity(T) / rod.system(0.0, T)[0][1]).min() for T in states)


class RungeKutta(Euler):
    offsets = (0, 0.5, 0.5, 1)

    def step(self, t, dt, T):
        a, b, c, d = (t + offset * dt for offset in self.offsets)
        k1 = self.rate(a, T)
        k2 = self.rate(b, T + dt / 2 * k1)
        k3 = self.rate(c, T + dt / 2 * k2)
        k4 = self.rate(d, T + dt * k3)
        return self.hold(t + dt, T + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4))


class Adaptive(Euler):
    """The method of lines under SciPy's LSODA, which ignores dt."""

    stable_dt = None

    def solve(self):
        T, asked = self.start(), self.run.times
        scale = np.abs([T, BackwardEuler(self.case, self.run).step(0, asked[-1] / 2, T)]).max()
        accuracy = {"rtol": 1e-8, "atol": 1e-8 * scale or 1e-8, "lband": 1, "uband": 1}
        found = solve_ivp(
            lambda t, T: self.rate(t, T.copy()), (0, asked[-1]), T, "LSODA", asked, **accuracy
        )
        frames = [self.hold(t, frame) for t, frame in zip(asked, found.y.T, strict=True)]
        return hb.Solution((self.x,), asked, frames)


class Cells(Nodes):
    """Cell centres. A face acts through the half cell behind it."""

    def points(self):
        return (np.arange(self.run.cells[0]) + 0.5) * self.spacing()

    def widths(self):
        return np.full(len(self.x), self.dx)

    def conductivity(self, T):
        k = self.case.conductivity(x=self.x, T=T)
        return 2 / (1 / k[1:] + 1 / k[:-1])

    def held(self, t):
        return {}

    def system(self, t, T):
        ends, self.ends = self.ends, []
        K, b = super().system(t, T)
        self.ends = ends
        for end, face in ends:
            g = 2 * self.case.conductivity(x=self.x[end], T=T[end]) / self.dx
            if face.temperature is None:
                gain, loss = self.exchange(end, face, t, T[end])
                gain, loss = gain * g / (g + loss), loss * g / (g + loss)
            else:
                gain, loss = g * face.temperature(t=t), g
            b[end] += gain
            K[1, end] += loss
        return K, b


class ImplicitCells(Cells):
    theta = 1.0


class Elements(Nodes):
    """Linear elements with a consistent mass matrix, and backward Euler."""

    theta = 1.0

    def inertia(self, T):
        sixth = self.case.capacity(x=(self.x[1:] + self.x[:-1]) / 2) * self.dx / 6
        upper, lower = np.r_[0, sixth], np.r_[sixth, 0]
        return np.array([upper, 2 * (upper + lower), lower])


class Plate:
    """Forward Euler on a rectangle with fixed edges."""

    def __init__(self, case, run):
        self.case, self.run = case, run

    @classmethod
    def stable_dt(cls, case, cells):
        curvature = sum((n / length) ** 2 for n, length in zip(cells, case.size, strict=True))
        return float(case.capacity() / case.conductivity()) / (2 * curvature)

    def spacings(self):
        return [length / n for length, n in zip(self.case.size, self.run.cells, strict=True)]

    def solve(self):
        case, run = self.case, self.run
        x, y = (np.linspace(0, L, n + 1) for L, n in zip(case.size, run.cells, strict=True))
        (dx, dy), alpha = self.spacings(), case.conductivity() / case.capacity()
        T, frames = case.initial(x=x[:, None], y=y), []
        for n in range(run.steps[-1] + 1):
            if n:
                xx, yy = np.diff(T[:, 1:-1], 2, axis=0), np.diff(T[1:-1], 2, axis=1)
                T[1:-1, 1:-1] += run.dt * alpha * (xx / dx**2 + yy / dy**2)
            for edge, face in zip((T[0], T[-1], T.T[0], T.T[-1]), case.boundary, strict=True):
                along = {"y": y} if face.startswith("x") else {"x": x}
                edge[:] = case.boundary[face].temperature(**along, t=n * run.dt)
            if n in run.steps:
                frames.append(T.copy())
        return hb.Solution((x, y), run.times, frames)


class RodOrPlate(Plate):
    def solve(self):
        return super().solve() if self.case.dimension == 2 else Euler(self.case, self.run).solve()
