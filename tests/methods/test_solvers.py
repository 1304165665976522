"""The solvers on awkward problems, against closed forms and SciPy."""

import warnings

import numpy as np
import pytest
from case_text import UNIT, case_of
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc

import heatbench as hb
from heatbench.methods import kernels
from heatbench.methods.kernels.balance import assemble
from heatbench.methods.numerics.grid import Grid
from heatbench.methods.numerics.separable import separable_inverse

STEADY = ["semi-implicit", "fem-quadratic", "tr-bdf2"]
NONLINEAR = ["ftcs", "rk4", *STEADY]
EXPONENTIAL = ["volterra-series", "chebyshev"]
TRANSIENT = [*NONLINEAR, *EXPONENTIAL]
ENDS = "boundary.x_min.temperature = 10\nboundary.x_max.temperature = 0"


def wall(interface, size="[1]", *lines):
    return case_of(
        f"size = {size}",
        ENDS,
        *lines,
        f"layer = [{{until = {interface}, conductivity = 1, density = 2, specific_heat = 1}},",
        "         {conductivity = 5, density = 1, specific_heat = 1}]",
    )


def wall_profile(x, interface):
    resistance = np.minimum(x, interface) + np.maximum(x - interface, 0) / 5
    return 10 * (1 - resistance / resistance[-1])


def heat(solution, per_volume):
    """∫ per_volume(T) dV over the last frame, with the nodes' own control volumes."""
    values = per_volume(solution.temperature[-1])
    for axis in solution.axes:
        values = np.trapezoid(values, axis, axis=0)
    return values


@pytest.mark.parametrize("interface", [0.4, 0.437, 0.45, 0.03])
@pytest.mark.parametrize(
    ("method", "size"),
    [("semi-implicit", [1]), ("tr-bdf2", [1]), ("tr-bdf2", [1, 2]), ("tr-bdf2", [1, 2, 3])],
)
def test_a_steady_wall_is_exact_wherever_the_interface_falls(method, size, interface):
    solution = hb.solve(wall(interface, size), method, (10, 3, 2)[: len(size)])
    error = solution.temperature[0].T - wall_profile(solution.axes[0], interface)
    assert np.abs(error).max() < 1e-11


def test_elements_are_exact_on_a_node_and_first_order_off_it():
    def error(interface, cells):
        solution = hb.solve(wall(interface), "fem-quadratic", cells)
        return np.abs(solution.temperature[0] - wall_profile(solution.axes[0], interface)).max()

    assert error(0.4, 10) < 1e-12
    assert error(1 / 3, 10) / error(1 / 3, 160) == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize("method", ["ftcs", "rk4", "tr-bdf2", *EXPONENTIAL])
def test_a_layered_plate_settles_to_the_wall_profile(method):
    case = wall(0.437, [1, 1], 'end_time = 3\ninitial = "5*cos(3*y)"')
    solution = hb.solve(case, method, (8, 3))
    assert np.abs(solution.temperature[-1].T - wall_profile(solution.axes[0], 0.437)).max() < 1e-7


def test_layers_conduct_in_parallel_along_an_interface():
    case = case_of(
        "size = [1, 1]\nboundary.y_min.temperature = 0",
        "boundary.y_max.patch = [{x = [0, 0.437], flux = 1}, {x = [0.437, 1], flux = 5}]",
        "layer = [{until = 0.437, conductivity = 1}, {conductivity = 5}]",
    )
    solution = hb.solve(case, "tr-bdf2", (7, 4))
    assert np.abs(solution.temperature[0] - solution.axes[1]).max() < 1e-11


@pytest.mark.parametrize("method", STEADY)
def test_layers_whose_conductivity_depends_on_temperature(method):
    case = case_of(
        "size = [1]", ENDS, 'layer = [{until = 0.5, conductivity = "1 + T"}, {conductivity = 2}]'
    )
    middle = brentq(lambda T: (10 - T) + (100 - T**2) / 2 - 2 * T, 0, 10)
    assert hb.solve(case, method, 20).at(x=0.5) == pytest.approx(middle, abs=1e-5)


@pytest.mark.parametrize("method", ["ftcs", "rk4", "tr-bdf2", *EXPONENTIAL])
def test_a_flux_patch_off_the_nodes_delivers_exactly_its_power(method):
    case = case_of(
        "size = [1, 1, 2]\nend_time = 0.1\ninitial = 0",
        UNIT,
        "boundary.x_max = {flux = 1, patch = [{y = [0.13, 0.58], z = [0.3, 2], flux = 7}]}",
    )
    stored = heat(hb.solve(case, method, (3, 4, 5)), lambda T: T)
    assert stored == pytest.approx(0.1 * (2 + 6 * 0.45 * 1.7), rel=1e-9)


def test_a_heater_between_nodes_is_refused():
    with pytest.raises(hb.InputError, match=r"x_min\.patch\[1\]: no node lies on it.* along y"):
        hb.solve("square-bar", "ftcs", (10, 5, 6))


def test_fixed_faces_that_meet_share_the_corner():
    case = case_of(
        "size = [1, 1]", UNIT, "boundary = {x_min.temperature = 2, y_min.temperature = 4}"
    )
    T = hb.solve(case, "tr-bdf2", 4).temperature[0]
    assert (T[0, 0], T[0, 1], T[1, 0]) == (3, 2, 4)
    assert pytest.approx(6) == T + T.T


@pytest.mark.parametrize("method", STEADY)
def test_a_fin_whose_side_convects_along_a_stretch(method):
    case = case_of(
        "size = [1]\nmaterial.conductivity = 2\nboundary.x_min.temperature = 9",
        "rod = {area = 0.5, perimeter = 3, side = [{from = 0.3137, h = 3, ambient = 1}]}",
    )
    m, rest = 3, 1 - 0.3137  # m² = hP/kS
    tip = 1 + 8 / (np.cosh(m * rest) + m * 0.3137 * np.sinh(m * rest))
    assert hb.solve(case, method, 200).at(x=1) == pytest.approx(tip, abs=5e-5)


@pytest.mark.parametrize("method", ["ftcs", "rk4", *EXPONENTIAL])
@pytest.mark.parametrize("conductivity", ["2", '"2 + 1e-30*x"'], ids=["uniform", "general"])
def test_the_copy_closure_reaches_the_line_between_a_flux_and_convection(method, conductivity):
    case = case_of(
        "size = [1, 1]\nend_time = 20\ninitial = 0",
        f"material = {{conductivity = {conductivity}, density = 1, specific_heat = 1}}",
        "boundary = {x_min.flux = 6, x_max = {h = 3, ambient = 5}}",
    )
    solution = hb.solve(case, method, (5, 3), closure="copy")
    line = 5 + 6 / 3 + 6 / 2 * (1 - solution.axes[0])
    assert np.abs(solution.temperature[-1].T - line).max() < 1e-8


@pytest.mark.parametrize("method", TRANSIENT)
@pytest.mark.parametrize("test", ["t < 0.3", "t <= 0.3"])
def test_a_flux_that_stops_at_the_end_of_a_step_delivers_exactly_its_heat(method, test):
    case = case_of(
        "size = [1]\nend_time = 4\ninitial = 0", UNIT, f'boundary.x_min.flux = "2*({test})"'
    )
    assert hb.solve(case, method, 4, 0.01).temperature[-1] == pytest.approx(0.6, abs=1e-9)


@pytest.mark.parametrize("method", EXPONENTIAL)
def test_the_series_find_a_jump_inside_a_step(method):
    case = case_of(
        "size = [1]\nend_time = 4\ninitial = 0", UNIT, 'boundary.x_min.flux = "2*(t < 0.3137)"'
    )
    assert hb.solve(case, method, 4, 0.5).temperature[-1] == pytest.approx(0.6274, abs=1e-8)


@pytest.mark.parametrize("method", TRANSIENT)
def test_a_jump_in_a_fixed_temperature(method):
    case = case_of(
        "size = [1]\nend_time = 0.02\ninitial = 0", UNIT, 'boundary.x_min.temperature = "t > 0.01"'
    )
    solution = hb.solve(case, method, 100, 2e-5)
    assert solution.temperature[-1] == pytest.approx(erfc(solution.axes[0] / 0.2), abs=1e-3)


@pytest.mark.parametrize("method", EXPONENTIAL)
@pytest.mark.parametrize("conductivity", ["1", '"1 + 1e-30*x"'], ids=["uniform", "general"])
def test_long_sub_steps_keep_the_tolerance_on_data_of_mixed_sign(method, conductivity):
    case = case_of(
        'size = [1]\nend_time = 0.2\ninitial = "cos(pi*x) - 3*cos(2*pi*x) + 5*cos(99*pi*x)"',
        f"material = {{conductivity = {conductivity}, density = 1, specific_heat = 1}}",
    )
    solution = hb.solve(case, method, 100)
    exact = sum(
        size * np.cos(n * np.pi * solution.axes[0]) * np.exp(-8e3 * np.sin(n * np.pi / 200) ** 2)
        for n, size in ((1, 1), (2, -3), (99, 5))
    )
    assert solution.temperature[-1] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("method", STEADY)
@pytest.mark.parametrize("guess", [0, 1, 300, 30_000])
@pytest.mark.parametrize("ambient", [0, 3, 300])
def test_steady_radiation_from_a_poor_first_guess(method, guess, ambient):
    case = case_of(
        'units = "SI-kelvin"',
        f"size = [0.1]\ninitial = {guess}\nmaterial.conductivity = 50",
        f"boundary = {{x_min.flux = 1e5, x_max = {{emissivity = 0.8, ambient = {ambient}}}}}",
    )
    surface = (1e5 / (0.8 * 5.670374419e-8) + ambient**4) ** 0.25
    assert hb.solve(case, method, 10).at(x=[0, 0.1]) == pytest.approx([surface + 200, surface])


@pytest.mark.parametrize(
    "capacity",
    [
        "table(T, 0, 1, 1, 1, 1.01, 300, 1.02, 1, 5, 2)",
        "where(T < 1, 1, where(T < 1.02, 150, 2))",
        "1 + 150*(abs(T - 1.01) < 0.01)",
        "1 + 40*exp(-((T - 1)/0.05)^2)",
    ],
)
@pytest.mark.parametrize(("size", "dt"), [([1], 0.01), ([1], 0.5), ([1, 1], 0.1)])
def test_tr_bdf2_conserves_heat_through_a_latent_peak(capacity, size, dt):
    case = case_of(
        f"size = {size}\nend_time = 1\ninitial = 0\nboundary.x_min.flux = 4",
        f'material = {{conductivity = 1, density = 1, specific_heat = "{capacity}"}}',
    )

    @np.vectorize
    def enthalpy(T):
        return quad(lambda s: case.capacity(T=s), 0, T, points=np.minimum([1, 1.01, 1.02], T))[0]

    solution = hb.solve(case, "tr-bdf2", (12, 1)[: len(size)], dt)
    assert solution.temperature.max() > 1.5
    assert heat(solution, enthalpy) == pytest.approx(
        4, rel=1e-4 if case.capacity.is_smooth else 1e-7
    )


@pytest.mark.parametrize("method", NONLINEAR)
@pytest.mark.parametrize(
    ("material", "key"),
    [
        ('conductivity = "1 - T/2", specific_heat = 1', "conductivity"),
        ('conductivity = 1, specific_heat = "where(T < 2, 1, -1)"', "specific_heat"),
    ],
)
def test_a_property_that_turns_non_positive_in_the_run_is_named(method, material, key):
    case = case_of(
        "size = [1]\nend_time = 1\ninitial = 0\nsource = 5",
        f"material = {{density = 1, {material}}}",
    )
    with pytest.raises(hb.InputError, match=rf"inline\.toml: material\..*{key}.*must be positive"):
        hb.solve(case, method, 5, 0.003)


@pytest.mark.parametrize("method", [*TRANSIENT, "residual-descent"])
@pytest.mark.parametrize("cells", [1, 2])
@pytest.mark.parametrize("right", ["temperature = 0", "flux = -10"])
def test_one_or_two_cells(method, cells, right):
    if method == "residual-descent":
        pytest.importorskip("torch")
    case = case_of(
        'size = [1]\nend_time = 0.5\ninitial = "10 - 10*x"',
        UNIT,
        f"boundary = {{x_min.temperature = 10, x_max.{right}}}",
    )
    solution = hb.solve(case, method, cells, 0.05)
    assert solution.temperature[-1] == pytest.approx(10 - 10 * solution.axes[0], abs=1e-6)


@pytest.mark.parametrize("conductivity", ["1", '"1 + T/10"', '"1 + 99*(x > 0.5)"'])
@pytest.mark.parametrize("end", ["", "end_time = 0.05"], ids=["steady", "transient"])
def test_the_iterative_solver_of_a_box_agrees_with_the_rod(conductivity, end):
    def solve(size, cells):
        case = case_of(
            f"size = {size}\ninitial = 1\n{end}",
            f"material = {{conductivity = {conductivity}, density = 1, specific_heat = 1}}",
            "boundary = {x_min.temperature = 10, x_max = {h = 3, ambient = 0}}",
        )
        return hb.solve(case, "tr-bdf2", cells, 0.01).temperature[-1]

    assert np.abs(solve([1, 2, 3], (14, 12, 13)).T - solve([1], 14)).max() < 1e-8


@pytest.mark.parametrize("inverse_step", [0.0, 7.0])
def test_the_separable_preconditioner_inverts_a_uniform_box(inverse_step):
    case = case_of(
        "size = [1, 2, 3]",
        UNIT,
        "boundary = {x_min.temperature = 1, y_max = {h = 3, ambient = 0}, z_max.temperature = 0}",
    )
    grid = Grid(case, (5, 2, 4))
    bands, x = np.zeros((7, grid.free.size)), np.sin(np.arange(grid.free.size))
    assemble(grid.system, inverse_step, bands)
    product = sum(
        band * np.roll(x, shift)
        for band, shift in zip(bands, (0, 15, -15, 5, -5, 1, -1), strict=True)
    )
    assert separable_inverse(bands, grid.free.reshape(grid.shape))(product) == pytest.approx(x)


def test_one_go_agrees_while_it_can_and_then_refuses():
    def solve(t, **options):
        return hb.solve("square-bar", "volterra-series", times=[t], closure="copy", **options)

    assert solve(0.1, one_go=True).temperature == pytest.approx(solve(0.1).temperature, abs=1e-8)
    with pytest.raises(hb.MethodError, match=r"cancellation.*leave out one_go"):
        solve(5, one_go=True)
    with pytest.raises(hb.InputError, match="one_go: needs data that are constant in time"):
        hb.solve("nafems-t3", "volterra-series", 10, one_go=True)


class TestDescent:
    @pytest.fixture(autouse=True)
    def _needs_torch(self):
        pytest.importorskip("torch")

    @pytest.mark.parametrize(
        "options",
        [{}, {"optimizer": "sgd", "rate": 0.1}, {"optimizer": "adam", "iterations": 1500}],
    )
    def test_each_optimiser_reaches_the_ftcs_solution(self, options):
        case = case_of(
            'size = [1]\nend_time = 0.05\ninitial = "x"\nsource = "x*t"',
            'material = {conductivity = "1 + x", density = 2, specific_heat = 1}',
            'boundary = {x_min.temperature = "sin(9*t)", x_max = {h = 2, ambient = 1}}',
        )
        descent = hb.solve(case, "residual-descent", 5, 0.01, **options)
        assert descent.converged
        expected = hb.solve(case, "ftcs", 5, 0.01).temperature
        assert descent.temperature == pytest.approx(expected, abs=1e-5)

    @pytest.mark.parametrize("optimizer", ["lbfgs", "sgd", "adam"])
    def test_stopping_short_warns(self, optimizer):
        with pytest.warns(RuntimeWarning, match=r"has not converged \(loss .* allow more"):
            solution = hb.solve(
                "plant-tissue", "residual-descent", optimizer=optimizer, iterations=2
            )
        assert not solution.converged

    def test_a_fine_grid_needs_no_dense_matrix(self):
        solution = hb.solve("sine-1d", "residual-descent", 100_000, 4e-11, times=[8e-11])
        assert solution.at(x=0.5) == pytest.approx(1, abs=1e-6)

    @pytest.mark.parametrize("options", [{"iterations": 0}, {"rate": -1.0}, {"seed": 2**70}])
    def test_bad_options_are_refused(self, options):
        with pytest.raises(hb.InputError, match=next(iter(options))):
            hb.solve("plant-tissue", "residual-descent", **options)


@pytest.mark.parametrize("method", NONLINEAR)
def test_a_long_run_in_stretches_equals_one_in_a_piece(method, monkeypatch):
    whole = hb.solve("uo2-rod", method, 10, 10).temperature
    monkeypatch.setattr(kernels, "_UPDATES_PER_STRETCH", 150)
    assert hb.solve("uo2-rod", method, 10, 10).temperature == pytest.approx(whole, rel=1e-10)


@pytest.mark.parametrize("method", TRANSIENT)
@pytest.mark.parametrize("stop", [0.3187, 0.5, 0.77])
def test_a_heater_strip_delivers_exactly_its_power_on_any_grid(method, stop):
    case = case_of(
        "size = [1]\nend_time = 3\ninitial = 0",
        UNIT,
        f'source = "where(0.3137 < x <= {stop}, 9, 0) * (1 + 0*T)"',
    )
    T = hb.solve(case, method, 4, 0.01).temperature[-1]
    weights = [1, 4, 2, 4, 2, 4, 2, 4, 1] if method == "fem-quadratic" else [1, 2, 2, 2, 1]
    assert np.average(T, weights=weights) == pytest.approx(27 * (stop - 0.3137), rel=1e-9)


@pytest.mark.parametrize(("method", "size"), [*((m, [1]) for m in STEADY), ("tr-bdf2", [1, 1])])
def test_a_steady_state_past_thermal_runaway_is_never_returned(method, size):
    def solve(gain):
        case = case_of(
            f'size = {size}\nsource = "1 + {gain}*T"\nmaterial.conductivity = 1',
            "boundary = {x_min.temperature = 0, x_max.temperature = 0}",
        )
        with warnings.catch_warnings(action="error"):
            return hb.solve(case, method, (100, 2)[: len(size)]).temperature.max()

    assert solve(9) == pytest.approx((1 / np.cos(1.5) - 1) / 9, rel=2e-3)  # critical at π²
    with pytest.raises(hb.InputError, match="no stable steady state"):
        solve(12)


def test_elements_may_undershoot_zero_kelvin_beside_a_radiating_face():
    case = case_of(
        'units = "SI-kelvin"',
        'size = [1]\nend_time = 1e-4\ninitial = "1000*(x > 0.5)"',
        UNIT,
        "boundary.x_max = {emissivity = 1, ambient = 300}",
    )
    assert hb.solve(case, "fem-quadratic", 10, 5e-5).temperature.min() < -5


@pytest.mark.parametrize(
    ("method", "conductivity", "centre", "width", "steps"),
    [("chebyshev", "1", 0.50049, 8e-5, 7128), *((m, "1 + T", 0.50098, 3e-4, 4096) for m in STEADY)],
)
def test_the_underflowing_tail_of_a_pulse_stalls_no_method(
    method, conductivity, centre, width, steps
):
    case = case_of(
        "size = [1]\nend_time = 1\ninitial = 0",
        f'source = "1000*exp(-((t - {centre})/{width})^2)"',
        f'material = {{conductivity = "{conductivity}", density = 1, specific_heat = 1}}',
    )
    solution = hb.solve(case, method, 4, 1 / steps)
    assert solution.temperature == pytest.approx(1000 * width * np.sqrt(np.pi), rel=1e-5)
