"""A solution as a DataFrame and as a plot."""

import matplotlib
import numpy as np
import pytest

import heatbench as hb

matplotlib.use("Agg")


def test_a_frame_has_a_row_for_each_time_and_point():
    x, y = np.array([0.0, 1, 2]), np.array([0.0, 5])
    T = [t + 10 * x[:, None] + 100 * y for t in (1, 2)]
    frame = hb.Solution((x, y), [1, 2], T).to_frame()
    assert (list(frame), len(frame)) == (["t", "x", "y", "T"], 12)
    assert frame["T"].equals(frame.t + 10 * frame.x + 100 * frame.y)
    assert list(hb.solve("fuel-pin").to_frame()) == ["t", "r", "T"]


def test_a_rod_plots_a_profile_for_each_time():
    solution = hb.solve("quenched-bar", tolerance=0.1, times=[10, 60])
    axes = solution.plot()
    assert [line.get_label() for line in axes.lines] == ["t = 10", "t = 60"]
    assert axes.lines[1].get_ydata()[0] == pytest.approx(299.382, abs=0.1)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("r", "T")
    assert solution.plot(axes, t=10) is axes
    assert len(axes.lines) == 3
    with pytest.raises(hb.InputError, match="t: 20 is no output time"):
        solution.plot(t=20)


def test_a_box_plots_a_section():
    x = np.linspace(0, 1, 5)
    axes = hb.Solution((x, x, x), [0], [np.add.outer(np.add.outer(x, 0 * x), 10 * x)]).plot()
    assert axes.get_title() == "z = 0.5"
    assert axes.collections[0].get_clim() == (5, 6)
