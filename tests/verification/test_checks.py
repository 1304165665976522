"""The checks on solvers whose right verdict is known from theory."""

import math
from dataclasses import replace

import numpy as np
import pytest

import heatbench as hb
from heatbench.cases.expressions.expression import Expression
from heatbench.cases.rebuilding import offset
from heatbench.methods.registry import Registry
from heatbench.verification.checks.energy import balance
from heatbench.verification.checks.stability.experiment import critical_step
from heatbench.verification.convergence.trends import ErrorSequence, classify
from heatbench.verification.derived.transforms import Units, at_rest, in_units, mirrored
from heatbench.verification.examine import CHECKS, examine, is_routine
from heatbench.verification.trial import Trial

NEED_MORE = ("published", "regimes", "reference", "heat-flow", "accuracy")  # than a plain solver
OF_METHOD = [name for name in CHECKS if name not in NEED_MORE]


def bound(case, cells):
    return (case.size[0] / cells[0]) ** 2 * float(case.capacity() / case.conductivity()) / 2


def ftcs(case, run, factor=1.0):
    x = np.linspace(0, case.size[0], run.cells[0] + 1)
    r = factor * run.dt / (2 * bound(case, run.cells))
    T, frames = case.initial(x=x), []
    T[[0, -1]] = [face.temperature() for face in case.boundary.values()]
    for n in range(1, run.steps[-1] + 1):
        T[1:-1] += r * np.diff(T, 2)
        if n in run.steps:
            frames.append(T.copy())
    return hb.Solution((x,), run.times, frames)


def declare(function=ftcs, **claims):
    honest = {"space_order": 2, "time_order": 1, "monotone": True, "stable_dt": bound}
    return hb.method(name="probe", **honest | claims)(function)


def one(method, check, case="rung-plain"):
    if isinstance(method, str):
        method = Registry().get(method)
    (result,) = examine(method, hb.load_case(case), [check])
    return result


@pytest.mark.parametrize("check", OF_METHOD)
def test_a_correct_solver_passes(check):
    assert one(declare(), check).status == "pass"


def shifted_by_its_level(case, run):
    solution = ftcs(case, run)
    return hb.Solution(solution.axes, run.times, solution.temperature * 1.002)


@pytest.mark.parametrize(
    ("check", "method", "words"),
    [
        ("space-order", declare(space_order=3), "claimed 3"),
        ("time-order", declare(time_order=2), "claimed 2"),
        ("time-order", declare(time_order=math.inf), "claimed exact"),
        ("space-order", declare().with_options({"factor": 1.001}), "wrong answer"),
        ("time-order", declare().with_options({"factor": 1.005}), "wrong answer"),
        ("energy", declare().with_options({"factor": 1.005}), "loses heat"),
        ("stability", declare(stable_dt=lambda *a: 1.01 * bound(*a)), "blow up"),
        ("stability", declare(stable_dt=None), "claims any step"),
        ("maximum-principle", declare(stable_dt=lambda *a: 1.01 * bound(*a)), "lies"),
        ("invariance", declare(shifted_by_its_level), "offset"),
    ],
)
def test_each_check_fails_a_false_claim(check, method, words):
    result = one(method, check)
    assert result.status == "fail"
    assert words in result.message


def test_frames_that_are_one_array_fail():
    def aliased(case, run):
        solution = ftcs(case, run)
        return hb.Solution(solution.axes, run.times, [solution.temperature[-1]] * len(run.times))

    assert one(declare(aliased), "time-order").status == "fail"


def test_a_wrong_limit_fails_without_an_exact_solution():
    case = replace(hb.load_case("rung-plain"), exact=None)
    assert one(declare(), "space-order", case).status == "pass"
    assert one(declare().with_options({"factor": 1.02}), "space-order", case).status == "fail"


def test_a_monotone_claim_may_be_limited_and_an_unclaimed_overshoot_is_noted():
    generous = {"stable_dt": lambda *a: 1.5 * bound(*a)}
    assert one(declare(**generous, monotone_dt=bound), "maximum-principle").status == "pass"
    assert one(declare(**generous, monotone=False), "maximum-principle").status == "noted"


def forced_change(case, run):
    object.__setattr__(case, "end_time", 2 * case.end_time)
    return ftcs(case, run)


def write_to_times(case, run):
    run.times[0] = 0


def altered(**changes):
    def solve(case, run):
        found = vars(ftcs(case, run))
        parts = {key: found[key] for key in ("axes", "times", "temperature", "converged")}
        return hb.Solution(**parts | {k: change(parts[k]) for k, change in changes.items()})

    return solve


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (altered(temperature=lambda T: T * np.nan), "NaN"),
        (altered(temperature=lambda T: T[:, 1:]), "shape"),
        (altered(temperature=lambda T: T + 0j), "complex"),
        (altered(times=lambda t: t * 1.01), "use run.times"),
        (altered(axes=lambda axes: [axes[0] / 2]), "do not cover"),
        (altered(converged=lambda _: False), "not converged"),
        (lambda case, run: 1 / 0, "ZeroDivisionError"),
        (lambda case, run: None, "not a heatbench.Solution"),
        (forced_change, "changed its inputs"),
        (write_to_times, "must not change its inputs"),
    ],
)
def test_a_malformed_answer_is_an_error_in_every_check(function, words):
    results = list(examine(declare(function), hb.load_case("rung-plain"), OF_METHOD))
    assert {result.status for result in results} == {"error"}
    assert all(words in result.message for result in results)


@pytest.mark.parametrize(("method", "fourier"), [("ftcs", 0.5), ("rk4", 2.78529 / 4)])
def test_the_critical_step_is_that_of_the_highest_mode(method, fourier):
    result = one(method, "stability", "sine-1d")
    (cells,) = result.evidence.cells
    highest_mode = fourier / math.cos(math.pi / (2 * cells)) ** 2
    assert result.evidence.fourier == pytest.approx(highest_mode, rel=1e-3)
    assert round(result.evidence.fourier, 2) == round(fourier, 2)


def test_the_square_bar_is_stable_beyond_its_safe_bound():
    result = one("ftcs[closure=copy]", "stability", "square-bar")
    assert (round(result.measured, 4), round(result.expected, 4)) == (0.0437, 0.0396)


def test_an_implicit_method_has_no_critical_step():
    trial = Trial(Registry().get("semi-implicit"), hb.load_case("sine-1d"))
    assert critical_step(trial, (8,)) is None


def test_a_point_heater_has_no_grid_limit():
    result = one("chebyshev", "space-order", "square-bar")
    assert result.status == "noted"
    assert "no grid limit" in result.message


def test_a_costly_method_needs_the_same_evidence():
    usual, costly = (one(declare(costly=costly), "space-order") for costly in (False, True))
    assert usual.status == costly.status == "pass"
    assert usual.evidence.sizes == costly.evidence.sizes


@pytest.mark.parametrize(
    ("exact", "words"),
    [
        ("sin(pi*x)*exp(-3.14^2*t)", "the heat equation"),
        ("sin(pi*x)*exp(-pi^2*t) + 0.001*x", "x_max"),
        ("1.001*sin(pi*x)*exp(-pi^2*t)", "initial"),
        ("sqrt(-1 - x)", "misses"),
    ],
)
def test_a_wrong_exact_solution_is_blamed_on_the_case(exact, words):
    case = replace(hb.load_case("sine-1d"), exact=Expression.of(exact))
    result = one(None, "reference", case)
    assert result.status == "fail"
    assert words in result.message
    assert one(declare(), "space-order", case).status == "inconclusive"


@pytest.mark.parametrize(
    "name", ["rung-layers-capacity", "rung-convection-time", "fin-left-exposed", "square-bar-patch"]
)
def test_a_derived_case_needs_nothing_new(name):
    case = hb.load_case(name)
    rest = at_rest(case, 1.0, Expression.of("x"))
    for derived in (
        mirrored(case, "x"),
        offset(case, 5),
        in_units(case, Units(2, 4, 8, 16)),
        rest,
    ):
        assert derived.needs <= case.needs


def test_a_misspelt_routine_check_is_refused():
    case = hb.load_case("sine-1d")
    case = replace(case, hints=replace(case.hints, routine=("energi",)))
    with pytest.raises(hb.InputError, match="Did you mean 'energy'"):
        is_routine(declare(), case, "energy")


@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        (lambda h: h**2 - 2 * h**3, "reaches-claim"),
        (lambda h: h**4, "reaches-claim"),
        (lambda h: h**1.7, "below-claim"),
        (lambda h: h**2 + 1e-3 * h, "below-claim"),  # its raw orders are all above 1.8
        (lambda h: h**2 + 1e-4, "stalled"),
        (lambda h: h**2 - 1e-4, "stalled"),
        (lambda h: 1 / h**3, "diverging"),
        (lambda h: 0 * h, "at-noise-floor"),
    ],
)
def test_the_verdict_on_known_error_expansions(error, outcome):
    errors = error(0.5 ** np.arange(3.0, 8.0))
    assert (
        classify(ErrorSequence(np.abs(errors).tolist(), list(errors[:, None]), 2, 1e-13)).trend
        == outcome
    )


LUMP = """size = [0.01]
end_time = 600
initial = 20
source = "1e5*sin(t/100)^2"
material = { conductivity = 200, density = 2700, specific_heat = 900 }
boundary.x_max = { h = 50, ambient = 20 }
"""


def case_from(text, folder):
    (folder / "own.toml").write_text(text)
    return hb.load_case(folder / "own.toml")


def test_time_error_does_not_pass_for_a_space_order(tmp_path):
    case, honest = case_from(LUMP, tmp_path), Registry().get("tr-bdf2")
    assert one(honest, "space-order", case).status == "pass"
    assert one(replace(honest, space_order=3, time_order=3), "space-order", case).status != "pass"


def test_a_short_pulse_raises_no_alarm_and_is_not_stepped_over(tmp_path):
    pulse = 'source = "1e9*where(37.3 < t < 37.4, 1, 0)"'
    text = LUMP.replace('source = "1e5*sin(t/100)^2"', pulse).replace("600", "100")
    case = case_from(text.partition("boundary")[0], tmp_path)
    results = examine(Registry().get("semi-implicit"), case, OF_METHOD)
    assert {result.status for result in results} <= {"pass", "noted", "skipped"}
    rise = 1e9 * 0.1 / (2700 * 900)
    assert hb.solve(case, "tr-bdf2", cells=4).at(x=0) == pytest.approx(20 + rise, rel=1e-9)


def test_a_leak_under_a_falling_error_never_passes_on_a_rough_plate(tmp_path):
    (path := tmp_path / "plate.toml").write_text(
        "size = [1, 1]\nsource = 5\nmaterial.conductivity = 1\n"
        "block = [{ x = [0, 0.5], y = [0, 0.5], conductivity = 5 }]\n"
        "boundary = { x_min.temperature = 0, x_max = { h = 3, ambient = 1 }, "
        "y_min.flux = 0, y_max.flux = 0 }\nverify.cells = [4, 4]\n"
    )
    sound = Registry().get("tr-bdf2")

    def leaky(case, run):
        return sound(replace(case, source=case.source * (1.03 + 1 / run.cells[0])), run)

    methods = (sound, replace(sound, function=leaky))
    findings = [balance(Trial(method, hb.load_case(path))) for method in methods]
    assert [finding.status for finding in findings] == ["pass", "fail"]


@pytest.mark.parametrize(("old_mass", "status"), [("lumped", "fail"), ("consistent", "pass")])
def test_a_scheme_that_is_unstable_only_at_short_steps(old_mass, status):
    @hb.method(name="mixed-masses", space_order=2, time_order=1)
    def solve(case, run):
        count = run.cells[0] + 1
        x, second = np.linspace(0, case.size[0], count), np.diff(np.eye(count), 2, axis=0)
        mass, system = np.eye(count), np.eye(count)
        mass[1:-1] += second / 6
        system[1:-1] += second * (1 / 6 - run.dt / (2 * bound(case, run.cells)))
        step = np.linalg.solve(system, np.eye(count) if old_mass == "lumped" else mass)
        T = case.initial(x=x)
        T[[0, -1]] = [face.temperature() for face in case.boundary.values()]
        frames = [np.linalg.matrix_power(step, steps) @ T for steps in run.steps]
        return hb.Solution((x,), run.times, frames)

    assert one(solve, "stability").status == status
