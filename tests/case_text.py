"""Cases written inline, for the tests of the solvers."""

import tempfile
from pathlib import Path

import heatbench as hb

UNIT = "material = {conductivity = 1, density = 1, specific_heat = 1}"


def case_of(*lines):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "inline.toml")
        path.write_text("\n".join(lines), encoding="utf-8")
        return hb.load_case(path)
