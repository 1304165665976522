"""What `heatbench.solve` refuses: in the request, and in a method's answer."""

import re

import numpy as np
import pytest
from case_text import UNIT, case_of

import heatbench as hb


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "cells: sine-1d suggests no grid"),
        *(({"cells": cells}, "cells: give one") for cells in (0, -3, 2.5, (4, 4), (), "8", True)),
        ({"cells": 10**13}, "cells: a grid of .* MiB"),
        *(({"cells": 4, "dt": dt}, "dt: .*positive") for dt in (0, -1, np.nan, np.inf, "0.1")),
        ({"cells": 4, "dt": 1e-300}, "dt: .* limit of 1,000,000,000 steps"),
        *(
            ({"cells": 4, "times": times}, "times: give")
            for times in ([], [0], [-1, 1], [np.nan], [1, np.inf], ["soon"])
        ),
        ({"cells": 4, "times": [2**-0.5, 3**-0.5, 1]}, "times: no step near"),
        ({"cells": 4, "times": [1e-9, 1]}, "times: no step near"),
        ({"cells": 1, "closure": "copy"}, "cells: the copy closure needs an inner node"),
        ({"cells": 4, "closure": "cpy"}, "unknown value 'cpy'"),
        ({"cells": 4, "colsure": "copy"}, "no option 'colsure'"),
    ],
)
def test_a_bad_request(arguments, message):
    with pytest.raises(hb.InputError, match=message):
        hb.solve("sine-1d", "ftcs", **arguments)


def test_a_case_that_the_method_does_not_handle():
    with pytest.raises(hb.InputError, match="does not handle conductivity-T"):
        hb.solve("uo2-rod", "chebyshev")


@pytest.mark.parametrize("cells", [7, 30])
def test_an_unstable_step_is_refused_with_one_that_is_accepted(cells):
    with pytest.raises(hb.InputError, match="above the stability bound") as refusal:
        hb.solve("sine-1d", "ftcs", cells, 0.05)
    safe = float(re.search(r"safe step is ([\d.e-]+)\. ", str(refusal.value))[1])
    assert safe == pytest.approx(0.5 / cells**2, rel=1e-5)
    assert hb.solve("sine-1d", "ftcs", cells, safe).temperature.max() < 1


def test_a_forced_unstable_run_is_reported_when_it_overflows():
    with pytest.raises(hb.MethodError, match="NaN or infinite"):
        hb.solve("sine-1d", "ftcs", 50, 0.001, times=[1], force=True)


def test_the_bound_allows_for_the_temperatures_that_a_source_will_reach():
    case = case_of(
        "size = [1]\nend_time = 1\ninitial = 0\nsource = 9",
        'material = {conductivity = "1 + T", density = 1, specific_heat = 1}',
    )
    with pytest.raises(hb.InputError, match="stability bound"):
        hb.solve(case, "ftcs", 10, 1.01 * 0.5 / 10**2 / (1 + 9))


def test_the_step_is_shortened_to_divide_every_output_time():
    case = case_of("size = [1]\nend_time = 1\ninitial = 0\nsource = 1", UNIT)
    solution = hb.solve(case, "tr-bdf2", 2, 0.4, times=np.array([1, 0.25, 0, 0.25]))
    assert solution.times.tolist() == [0, 0.25, 1]
    assert solution.temperature[:, 0] == pytest.approx([0, 0.25, 1])


X = np.linspace(0, 1, 5)
FRAME = np.zeros((1, 5))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda case, run: FRAME, "ndarray, not a heatbench.Solution"),
        (lambda case, run: hb.Solution((X, X), run.times, FRAME), "2 axes for a 1-D case"),
        (lambda case, run: hb.Solution((X[::-1],), run.times, FRAME), "not one ascending"),
        (lambda case, run: hb.Solution((2 * X,), run.times, FRAME), "outside 0 to 1"),
        (lambda case, run: hb.Solution((X / 9,), run.times, FRAME), "do not cover the 4 cells"),
        (lambda case, run: hb.Solution((X,), [0, 0.1], FRAME), "2 times where 1"),
        (lambda case, run: hb.Solution((X,), run.times + run.dt, FRAME), "the time 0.11 where"),
        (lambda case, run: hb.Solution((X,), run.times, FRAME[0]), r"shape \(5,\)"),
        (lambda case, run: hb.Solution((X,), run.times, FRAME * np.nan), "NaN"),
        (lambda case, run: 1 / 0, r"ZeroDivisionError.*test_methods_running\.py, line"),
        (lambda case, run: exit(3), "SystemExit"),
        (lambda case, run: run.times.fill(0), "must not change its inputs"),
        (lambda case, run: vars(case).update(size=(2.0,)), "changed its inputs"),
        (lambda case, run: vars(case.boundary["x_min"]).update(temperature=None), "changed its"),
    ],
)
def test_a_misbehaving_method(answer, message):
    method = hb.method(name="unruly", space_order=2, time_order=1)(answer)
    with pytest.raises(hb.MethodError, match=message):
        hb.solve("sine-1d", method, 4, 0.01)
    case = hb.load_case("sine-1d")
    assert (case.size, case.boundary["x_min"].temperature.constant) == ((1,), 0)


@pytest.mark.parametrize("bound", [lambda *_: 0, lambda *_: np.nan, lambda *_: "soon", lambda: 1])
def test_a_broken_step_bound(bound):
    method = hb.method(name="unruly", space_order=2, time_order=1, stable_dt=bound)(print)
    with pytest.raises(hb.MethodError, match="the step bound of unruly"):
        hb.solve("sine-1d", method, 4)
