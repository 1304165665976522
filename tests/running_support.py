"""Small plugins and cases for the tests of the runner, and ways to run and watch it."""

import json
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from functools import partial

import psutil
from click.testing import CliRunner

from heatbench.cli import main

PLUGIN = """\
import ctypes, os, signal, subprocess, sys, time
from pathlib import Path

import numpy as np
import heatbench as hb

HERE = Path({folder!r})

def note(name, text):
    with (HERE / name).open("a") as log:
        print(text, file=log)

def start_a_program(**how):
    note("pids", os.getpid())
    note("pids", subprocess.Popen(["sleep", "600"], **how).pid)

{top}

def diffusivity(case):
    return float(case.conductivity() / case.capacity())

def bound(case, cells):
    return 0.5 * (case.size[0] / cells[0]) ** 2 / diffusivity(case)

@hb.method(name={name!r}, space_order=2, time_order=1, monotone=True, stable_dt=bound)
def solve(case, run):
{first}
    x = np.linspace(0, case.size[0], run.cells[0] + 1)
    fourier = diffusivity(case) * run.dt / x[1] ** 2 * ({factor})
    T, frames, done = case.initial(x=x), [], 0
    T[0], T[-1] = (case.boundary[f].temperature(x=x)[n] for f, n in (("x_min", 0), ("x_max", -1)))
    for t in run.times:
        for _ in range(round(t / run.dt) - done):
            T[1:-1] += fourier * (T[2:] - 2 * T[1:-1] + T[:-2])
        done = round(t / run.dt)
        frames.append(T.copy())
    return hb.Solution(axes=(x,), times=run.times, temperature=np.array(frames))
"""
CASE = """\
size = [1]
end_time = {end_time}
initial = "sin(pi*x)"
exact = "sin(pi*x) * exp(-pi^2*t)"
[material]
conductivity = 1
density = 1
specific_heat = 1
[boundary.x_min]
temperature = 0
[boundary.x_max]
temperature = 0
"""
# Holding the interpreter's lock, as a compiled loop does, so that no Python thread can step in.
HANG = "ctypes.PyDLL(None).sleep(600)"
SEGFAULT = "ctypes.string_at(0)"


def plugin(folder, name="mine", first="pass", top="", factor="1"):
    """A correct explicit scheme, which runs `top` on import and `first` on each call."""
    first = textwrap.indent(first, "    ")
    path = folder / f"{name}.py"
    path.write_text(
        PLUGIN.format(folder=str(folder), name=name, first=first, top=top, factor=factor)
    )
    return path


def case(folder, name="rod", end_time=0.02):
    path = folder / f"{name}.toml"
    path.write_text(CASE.format(end_time=end_time))
    return path


def flags(**values):
    """flags(case=[a, b], out=c) is --case a --case b --out c."""
    lists = {key: value if isinstance(value, list) else [value] for key, value in values.items()}
    return [
        word for key, items in lists.items() for item in items for word in (f"--{key}", str(item))
    ]


def heatbench_run(*switches, **values):
    return CliRunner().invoke(main, ["run", *switches, *flags(**values)], catch_exceptions=False)


def start_run(*switches, **values):
    command = [sys.executable, "-m", "heatbench", "run", *switches, *flags(**values)]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    # Tests that a shell has put in the background would pass on its deafness to Ctrl-C.
    hear = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, preexec_fn=hear, **output)


def results(out):
    return json.loads((out / "results.json").read_text())


def verdicts(document):
    keys = ("method", "case", "check", "item", "status", "measured", "expected")
    return [tuple(row[key] for key in keys) for row in document["checks"]]


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def alive(pids):
    found = []
    for pid in map(int, pids):
        with suppress(psutil.NoSuchProcess):
            found += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    return found


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
