"""Programs in other languages: the manifest, the request, the CSV and the C example."""

import json
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from folders import DATA, ROOT

import heatbench as hb
from heatbench.cli import main
from heatbench.methods.plugins.output.reading import Output, read_output
from heatbench.methods.plugins.program.request import write_request
from heatbench.methods.registry import Registry

PLUGINS = DATA / "plugins"
EXAMPLE = ROOT / "examples" / "c-solver"
PLATE = """
size = [2, 3]
end_time = 4
initial = "x + 10*y"
[material]
conductivity = 6
density = 2
specific_heat = 1.5
[boundary.x_max]
h = 5
ambient = 1
"""
ROD = """
size = [2]
end_time = 4
initial = 100
source = "90 * sin(x + t)"
[material]
conductivity = "sqrt(T) + x"
density = 1
specific_heat = 1
[boundary.x_min]
temperature = "100 + t"
"""


@pytest.fixture
def case_of(tmp_path):
    def load(text):
        (tmp_path / "case.toml").write_text(text)
        return hb.load_case(tmp_path / "case.toml")

    return load


def manifest(folder, **changes):
    keys = {"name": "prog", "command": ["./prog"], "space_order": 2, "time_order": 1} | changes
    lines = (f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None)
    (folder / "prog.toml").write_text("\n".join(lines))
    return folder / "prog.toml"


def test_a_stored_format_1_manifest_still_loads_and_runs(case_of):
    entry = Registry([PLUGINS / "format-1.toml"]).entries["stored"]
    method, case = entry.method, case_of(PLATE)
    assert entry.files == (PLUGINS / "format-1.toml", PLUGINS / "echo.py")
    assert (method.space_order, method.time_order) == (2, 1)
    assert (method.summary, method.monotone, method.costly) == ("A stored manifest", True, True)
    assert method.stable_dt(case, (4, 3)) == pytest.approx(1 / (2 * 2 * (4 + 1)))
    assert method.monotone_dt(case, (4, 3)) == pytest.approx(3 / (2 * 6 * 4 + 2 * 5 * 2))
    solution = hb.solve(case, method, cells=(4, 3), times=[2, 4])
    x, y = np.meshgrid([0, 0.5, 1, 1.5, 2], [0, 1, 2, 3], indexing="ij")
    np.testing.assert_array_equal(solution.temperature, [x + 10 * y] * 2)


def test_options_reach_the_program_and_no_shell_sees_the_arguments(tmp_path):
    script = "import sys, json; r = json.load(open(sys.argv[2])); "
    script += "sys.exit(repr([sys.argv[1], r['options.a'], r['options.b']]))"
    command = [sys.executable, "-c", script, "$HOME; *"]
    registry = Registry([manifest(tmp_path, command=command, **{"options.a": 1, "options.b": "u"})])
    with pytest.raises(hb.MethodError, match=r"\['\$HOME; \*', 0\.25, 'u'\]"):
        hb.solve("sine-1d", registry.get("prog[a=0.25]"), cells=4)
    with pytest.raises(hb.InputError, match="no option 'c'"):
        registry.get("prog[c=1]")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 2}, "format:"),
        ({"command": "./prog --fast"}, "command: write the program and each argument"),
        ({"command": []}, "command:"),
        ({"name": None}, "name: this key is required"),
        ({"stable_step": 1}, "Did you mean 'stable_dt'"),
        ({"stable_dt": "dx^2/alfa"}, "stable_dt: unknown name 'alfa'. Did you mean 'alpha'"),
        ({"stable_dt": "__import__('os')"}, "unknown function"),
        ({"monotone_dt": 0}, "monotone_dt: must be positive"),
        ({"handles": ["1d", "transient", "sorce"]}, "Did you mean 'source'"),
        ({"time_order": None}, "time_order"),
        ({"options.a-b": 1}, "options.a-b"),
        ({"options.a": [1]}, "options.a"),
    ],
)
def test_a_bad_manifest_is_listed_with_its_file_and_key(tmp_path, changes, words):
    path = manifest(tmp_path, **changes)
    [broken] = Registry([path]).broken
    assert broken.error.startswith(str(path))
    assert words in broken.error


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["./absent"], "'./absent' is neither in"),
        (["./prog.toml"], "make it executable"),
        (
            ["sh", "-c", "seq 9999 >&2; echo bad pivot >&2; exit 3"],
            r"status 3;.*9999 \| bad pivot; to rerun it",
        ),
        (["sh", "-c", "echo only on stdout; exit 1"], "only on stdout"),
        (["sh", "-c", "kill -SEGV $$"], "killed .Segmentation fault"),
        (["true"], "wrote no CSV"),
        (["sh", "-c", r'printf "t,x,T\n.1,0,0\n.1,.5,-nan\n.1,1,0" > "$1"'], "NaN"),
        (["sh", "-c", r'printf "t,x,T\n.2,0,0\n.2,.5,1\n.2,1,0" > "$1"'], "time 0.2 where 0.1"),
    ],
)
def test_a_failing_program_is_a_method_error(tmp_path, command, words):
    method = Registry([manifest(tmp_path, command=command)]).get("prog")
    with pytest.raises(hb.MethodError, match=words):
        hb.solve("sine-1d", method, cells=2)


def request(folder, case, cells, steps):
    run = hb.Resolution(cells, case.end_time / steps, [case.end_time])
    write_request(folder / "request.json", case, run, {})
    text = (folder / "request.json").read_text()
    content = json.loads(text)
    assert len(text.splitlines()) == len(content) + 2
    return content


def field(content, key):
    return np.reshape(content[f"{key}.values"], content[f"{key}.shape"])


def test_a_field_is_sampled_over_just_the_variables_that_it_uses(tmp_path, case_of):
    case = case_of(ROD)
    content = request(tmp_path, case, (4,), 8)
    x, t, T = np.arange(9) / 4, np.arange(17) / 4, np.array(content["T"])
    assert content["x"] == x.tolist()
    assert (content["boundary.x_min.fixed"], content["boundary.x_max.fixed"]) == (1, 0)
    assert content["source.text"] == "90 * sin(x + t)"
    assert content["initial.shape"] == [1, 1, 1, 1, 1]
    assert content["source.shape"] == [17, 1, 9, 1, 1]
    np.testing.assert_array_equal(field(content, "source").squeeze(), 90 * np.sin(x + t[:, None]))
    np.testing.assert_array_equal(field(content, "conductivity").squeeze(), np.sqrt(T)[:, None] + x)
    np.testing.assert_array_equal(field(content, "boundary.x_min.temperature").squeeze(), 100 + t)
    reached = hb.solve(case, "tr-bdf2", cells=40, times=t[1:]).temperature
    assert T[0] < reached.min() < 100 and 104 < reached.max() < T[-1]


def test_the_sweep_stops_where_a_property_is_undefined(tmp_path, case_of):
    text = ROD.replace('source = "90 * sin(x + t)"', "").replace('"100 + t"', "0.5")
    content = request(tmp_path, case_of(text), (4,), 8)
    assert (content["T"][0], content["T"][-1]) == (0.5, 100)


def test_a_long_run_gets_fewer_time_levels_and_a_huge_grid_is_refused(tmp_path, case_of):
    content = request(tmp_path, case_of(ROD), (256,), 10**5)
    assert len(content["source.values"]) <= 2**18
    last = 90 * np.sin(np.array(content["x"]) + 4)
    np.testing.assert_array_equal(field(content, "source")[-1].squeeze(), last)
    with pytest.raises(hb.MethodError, match="use fewer cells"):
        request(tmp_path, case_of(ROD), (2 * 10**5,), 100)


def test_patches_and_rod_sides_carry_their_extent(tmp_path):
    rod = hb.load_case("heated-middle-rod")
    write_request(tmp_path / "r.json", rod, hb.Resolution((3,), math.inf, [0]), {})
    content = json.loads((tmp_path / "r.json").read_text())
    assert (content["steady"], content["dt"], content["steps"]) == (1, 0, [0])
    assert content["rod.side[1].extent"] == [rod.rod.sides[0].start, rod.rod.sides[0].stop]
    content = request(tmp_path, hb.load_case("square-bar-patch"), (5, 3, 3), 1)
    extents = [value for key, value in content.items() if key.endswith(".patch[1].extent")]
    assert extents and all(len(extent) == 6 for extent in extents)


def read(folder, data, cells=2, times=(0.1,), case="sine-1d"):
    (folder / "result.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    run = hb.Resolution((cells,), 0.05, times)
    return read_output([folder / "result.csv"], Output(), hb.load_case(case), run)


PLAIN = "t,x,T\n0.1,0,1e-100\n0.1,0.5,0.30000000000000004\n0.1,1,2\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        "# a comment\n\n" + PLAIN.replace("\n", ",\n").replace("t,x,T", '"t", "x", "T"'),
        "T,note,x,t\n2,ok,1,.1\n1e-100,9,0,.1\n0.30000000000000004,9,.5,.1",
        " t,x,T\n 1.0D-01, 0.0D+00, 1.0-100\n 1.0D-01, .5, 3.0000000000000004D-001\n .1, 1., 2.",
    ],
)
def test_csv_spellings_give_the_same_digits(tmp_path, data):
    solution = read(tmp_path, data)
    assert solution.axes[0].tolist() == [0, 0.5, 1]
    assert solution.temperature.tolist() == [[1e-100, 0.1 + 0.2, 2]]


def test_a_steady_csv_needs_no_time(tmp_path):
    solution = read(tmp_path, "x,T\n0,1\n0.05,2\n0.1,3", times=[0], case="nafems-t2")
    assert solution.temperature.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "no rows"),
        ("t,x,T\n", "no rows"),
        (b"\x00\x01\x02", "not a text file"),
        (PLAIN.partition("\n")[2], "name every column"),
        (PLAIN[:-3], "line 4"),
        (PLAIN.replace(".", ","), "line 2"),
        (PLAIN + "0.1,1,3", "each point once"),
        (PLAIN + "0.2,1,2", "1 row.* at t = 0.2 for 3 points"),
        (PLAIN.replace("0.5", "nan"), "coordinate that is NaN"),
    ],
)
def test_a_malformed_csv_is_refused(tmp_path, data, words):
    with pytest.raises(hb.InputError, match=words):
        read(tmp_path, data)


def test_a_short_last_frame_is_refused(tmp_path):
    with pytest.raises(hb.InputError, match=r"at t = 0.2 for 3 points"):
        read(tmp_path, PLAIN + "0.2,0,1", times=(0.1, 0.2))


def test_rounded_temperatures_are_kept_and_rounded_coordinates_restored(tmp_path):
    def csv(digits):
        return "t,x,T\n" + "".join(f"0.1,{i / 9:g},{math.exp(i):.{digits}g}\n" for i in range(10))

    assert read(tmp_path, csv(17), cells=9).axes[0][1] == pytest.approx(1 / 9, rel=1e-15)
    assert read(tmp_path, csv(6), cells=9).temperature[0, 1] == 2.71828


def build(folder, *replacement):
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    source = (folder / "solver.c").read_text()
    if replacement:
        assert source.count(replacement[0]) == 1
        (folder / "solver.c").write_text(source.replace(*replacement))
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", "solver", "solver.c"], cwd=folder, check=True)
    return folder / "solver.toml"


def run(plugin, *cases):
    out = plugin.parent / "out"
    options = ["--plugin", str(plugin), "--out", str(out), *(f"--case={case}" for case in cases)]
    result = CliRunner().invoke(main, ["run", *options, "--workers", "0"])
    rows = json.loads((out / "results.json").read_text())["checks"]
    return result.exit_code, [row for row in rows if row["method"] == "c-ftcs"]


def test_the_c_example_holds_its_claims(tmp_path):
    cases = ("rung-source-time", "rung-convection-time", "rung-conductivity-t")
    code, rows = run(build(tmp_path), *cases)
    passed = {(row["case"], row["check"]) for row in rows if row["status"] == "pass"}
    checks = ("maximum-principle", "stability", "space-order", "time-order", "energy", "invariance")
    assert code == 0
    assert passed >= {(case, check) for case in cases for check in checks}


def test_the_c_example_with_a_full_cell_at_its_ends_fails_on_flux_only(tmp_path):
    code, rows = run(
        build(tmp_path, "? dx / 2 : dx", "? 1 * dx : dx"), "rung-plain", "rung-flux-max"
    )
    failed = {(row["case"], row["check"]): row for row in rows if row["status"] == "fail"}
    assert code == 1
    assert {case for case, _ in failed} == {"rung-flux-max"}
    assert failed["rung-flux-max", "space-order"]["measured"] == pytest.approx(1, abs=0.2)
