"""The kernel cache: what recompiles, read-only installs, and processes that share it."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from case_text import case_of
from numba.core import event

import heatbench as hb
from heatbench import cases, methods, verification

SOLVE = """
import heatbench as hb
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    middle = hb.solve("uo2-rod", "semi-implicit").at(x=0.25)
print(hb.__file__, round(middle, 4), bool(compiled.buffer), sep="\\n")
"""
OWN_KERNEL = """
import numba
from heatbench.methods.kernels import just_before

@numba.njit(cache=True)
def double(x):
    return 2 * x

print(just_before.stats.cache_path, double(just_before(1.0)) < 2)
"""


@pytest.mark.parametrize("method", ["ftcs", "rk4", "semi-implicit", "fem-quadratic", "tr-bdf2"])
def test_a_new_expression_recompiles_no_kernel(method):
    hb.solve("uo2-rod", method, 5)
    case = case_of(
        'size = [1]\nend_time = 0.01\ninitial = 1\nsource = "erf(x*t) / T"',
        'material = {conductivity = "2 + tanh(T)", density = 1, specific_heat = "1 + x"}',
        'boundary.x_min = {h = "1 + t", ambient = 2}',
    )
    hb.solve("uo2-rod", "tr-bdf2", 5)  # which the step bound uses to look ahead
    with event.install_recorder("numba:compile") as compiled:
        hb.solve(case, method, 5)
    assert not compiled.buffer


@pytest.fixture
def read_only_install(tmp_path):
    """A file in the place of each cache folder stops even root from writing there."""
    package = tmp_path / "heatbench"
    layers = {cases: "cases", methods: "methods", verification: "verification"}
    for module, folder in {hb: "", **layers}.items():
        source = Path(module.__file__).parent
        shutil.copytree(
            source,
            package / folder,
            ignore=shutil.ignore_patterns("__pycache__"),
            dirs_exist_ok=True,
        )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    return package


def start(package, home, script=SOLVE, **variables):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(home), "PYTHONPATH": str(package.parent), **variables}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", script], env=environment, stdout=subprocess.PIPE, text=True
    )


def compiled_to_solve(process, package):
    file, middle, compiled = process.communicate(timeout=600)[0].splitlines()
    assert (Path(file).parent, middle) == (package, "324.5468")
    return compiled == "True"


def test_with_nowhere_to_write_the_kernels_still_run(read_only_install):
    process = start(read_only_install, home=read_only_install / "__pycache__")
    assert compiled_to_solve(process, read_only_install)


def test_the_users_cache_folder_serves_their_own_kernels_only(read_only_install, tmp_path):
    (read_only_install / "own.py").write_text(OWN_KERNEL)
    script = "from heatbench import own"
    printed = start(read_only_install, tmp_path, script).communicate(timeout=600)[0]
    assert printed.split() == ["None", "True"]
    assert [path.name.split("-")[0] for path in tmp_path.rglob("*.nbi")] == ["own.double"]


def test_processes_share_a_named_cache_until_a_callee_changes(read_only_install, tmp_path):
    package = read_only_install
    launch = partial(start, package, tmp_path / "home", NUMBA_CACHE_DIR=str(tmp_path / "named"))
    racing = [launch() for _ in range(2)]
    assert True in [compiled_to_solve(process, package) for process in racing]
    assert not compiled_to_solve(launch(), package)

    with (package / "methods/kernels/balance.py").open("a") as callee:
        callee.write("\n\n@leaf\ndef update(system, t, T):\n    return False\n")
    script = "import heatbench as hb; print(hb.solve('uo2-rod', 'semi-implicit').at(x=0.25))"
    assert float(launch(script).communicate(timeout=600)[0]) == pytest.approx(323)
