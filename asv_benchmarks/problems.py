"""The benchmarks' own cases."""

from pathlib import Path

import heatbench as hb


def problem(name: str) -> hb.Case:
    return hb.load_case(Path(__file__).parent / "cases" / f"{name}.toml")
