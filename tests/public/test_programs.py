"""Whole programs as they stand: the examples, what `init` writes, and `probe`."""

import json
import shutil
import tomllib

import pytest
from click.testing import CliRunner
from folders import ROOT

from heatbench.cli import main

pytestmark = pytest.mark.slow
PACKAGES = {"cc": "gcc", "gfortran": "gfortran", "octave-cli": "octave"}


def needs(program):
    reason = f"needs {program}: apt install {PACKAGES[program]}"
    return pytest.mark.skipif(not shutil.which(program), reason=reason)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heatbench(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert isinstance(result.exception, SystemExit | None)
    return result


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("folder", "source", "old", "quantity"),
    [
        pytest.param(
            "fortran-namelist", "wall.f90", "h * dx", "boundary.x_max.h", marks=needs("gfortran")
        ),
        pytest.param("c-constants", "plate.c", "K * (Txx", "diffusivity", marks=needs("cc")),
    ],
)
def test_an_example_passes_until_a_coefficient_is_one_per_cent_off(
    tmp_path, folder, source, old, quantity
):
    copy = shutil.copytree(ROOT / "examples" / folder, tmp_path / "with space")
    manifest = (copy / source).with_suffix(".toml")
    assert len(manifest.read_text().splitlines()) < 20
    assert "heatbench" not in (copy / source).read_text()
    assert heatbench("run", "--plugin", manifest).exit_code == 0
    edit(copy / source, old, f"101 * {old}".replace("K", "K / 100").replace("h *", "h / 100 *"))
    assert heatbench("run", "--plugin", manifest, "--check", "space-order").exit_code == 1
    [diagnosis] = json.loads((tmp_path / "heatbench-out/results.json").read_text())["diagnoses"]
    assert diagnosis["fit"] == {"quantity": quantity, "factor": pytest.approx(1.01, abs=3e-4)}


@pytest.mark.parametrize(
    "kind",
    [
        "python",
        "deck",
        pytest.param("c", marks=needs("cc")),
        pytest.param("fortran", marks=needs("gfortran")),
        pytest.param("octave", marks=needs("octave-cli")),
    ],
)
def test_what_init_writes_passes_by_the_command_that_it_prints(kind):
    said = heatbench("init", kind, "new/solver").output
    few = ["--case", "sine-1d"] * (kind != "python")  # a whole run starts it a thousand times
    result = heatbench(*said.rpartition("with: heatbench ")[2].split(), *few)
    assert result.exit_code == 0, result.output


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "heat.toml").write_text("mine")
    result = heatbench("init", "c")
    assert result.exit_code == 2 and "heat.toml: already there" in result.output
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("heat.toml", "mine")]


THETA = """
import numpy as np
import heatbench as hb

@hb.method(name="theta", CLAIMS)
def solve(case, run):
    x, dx = np.linspace(0, case.size[0], run.cells[0] + 1, retstep=True)
    D = np.eye(len(x), k=1) + np.eye(len(x), k=-1) - 2 * np.eye(len(x))
    D[[0, -1]] = 0
    D *= FACTOR * case.conductivity.constant / case.capacity.constant * run.dt / dx**2
    step = np.linalg.solve(np.eye(len(x)) - THETA * D, np.eye(len(x)) + (1 - THETA) * D)
    T = case.initial(x=x)
    T[[0, -1]] = [face.temperature.constant for face in case.boundary.values()]
    return hb.Solution((x,), run.times, [np.linalg.matrix_power(step, n) @ T for n in run.steps])
"""


def probe(path, theta, factor=1):
    text = THETA.replace("THETA", str(theta)).replace("FACTOR", str(factor))
    path.write_text(text.replace("CLAIMS", ""))
    result = heatbench("probe", "--plugin", path)
    claims = result.output.partition("Paste into hb.method:")[2]
    path.write_text(text.replace("CLAIMS", claims))
    return result, eval(f"dict({claims})")


@pytest.mark.parametrize(
    ("theta", "claims"),
    [  # stable up to 1/(2 − 4θ), and monotone at least up to 1/(2 − 2θ)
        (0, {"time_order": 1, "stable_dt": "0.5 * dx^2 / alpha", "monotone": True}),
        (0.25, {"time_order": 1, "stable_dt": "1 * dx^2 / alpha", "monotone_dt": "0.5"}),
        (0.5, {"time_order": 2, "monotone_dt": "1"}),
        (1, {"time_order": 1, "monotone": True}),
    ],
)
def test_probe_finds_the_theta_schemes_claims_and_they_then_hold(tmp_path, theta, claims):
    result, found = probe(tmp_path / "theta.py", theta)
    if "monotone_dt" in claims:
        claims = claims | {"monotone_dt": f"{claims['monotone_dt']} * dx^2 / alpha"}
    assert (result.exit_code, found) == (0, {"space_order": 2, **claims})
    assert heatbench("run", "--plugin", "theta.py", "--case", "sine-1d").exit_code == 0


def test_probe_gives_no_order_to_a_wrong_answer(tmp_path):
    result, found = probe(tmp_path / "theta.py", 1, factor=1.01)
    assert (result.exit_code, found) == (1, {}) and "wrong answer" in result.output


@needs("gfortran")
def test_probe_reads_a_manifest_without_claims_and_answers_in_toml(tmp_path):
    manifest = shutil.copytree(ROOT / "examples/fortran-namelist", tmp_path / "w") / "wall.toml"
    edit(manifest, "space_order = 2\ntime_order = 2\n", "")
    output = heatbench("probe", "--plugin", manifest).output
    claims = tomllib.loads(output.partition("[section]:")[2])
    assert (claims["space_order"], claims["time_order"], "stable_dt" in claims) == (2, 2, False)
