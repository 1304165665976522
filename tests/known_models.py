"""Stand-ins for trained models: a rod's closed-form solution, plus an error that is known."""

import numpy as np
from case_text import UNIT, case_of

import heatbench as hb

SPREAD, END = 80.0, 0.5
ROD_TEXT = f"""\
size = [1]
end_time = {END}
initial = "20 + 80*sin(pi*x/2)"
{UNIT}
boundary = {{x_min = {{temperature = 20}}, x_max = {{flux = 0}}}}
"""
ROD = case_of(ROD_TEXT)  # It states no exact solution, so heatbench must use its reference.


def true_rod(x, t, diffusivity=1.0):
    return 20 + SPREAD * np.sin(np.pi * x / 2) * np.exp(-diffusivity * np.pi**2 / 4 * t)


def model(error=lambda x, t: 0.0, points=None, accuracy=0.01, name="model", **claims):
    """The rod's solution plus error(x, t), on the nodes asked for or on points of its own."""

    def solve(case, run):
        x = np.linspace(0, 1, run.cells[0] + 1) if points is None else points
        t = run.times[:, None]
        return hb.Solution((x,), run.times, true_rod(x, t) + error(x, t))

    return hb.method(name=name, accuracy=accuracy, handles="1d transient flux", **claims)(solve)
