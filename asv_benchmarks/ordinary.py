"""Everyday problems that no solver was designed around, each through `solve --tolerance`."""

import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).with_name("ordinary_problems")
# Each problem's highest minus its lowest temperature, at the start and at the output times.
SPREADS = {
    "battery-busbar": 5.77,
    "battery-cell-in-wax": 23.1,
    "battery-cylindrical-cell": 16.7,
    "battery-module": 30.5,
    "battery-pouch-cell": 34,
    "building-balcony": 29.9,
    "building-column-through-roof": 13.1,
    "building-heated-floor": 21.6,
    "building-room-corner": 22.6,
    "building-stud-wall-days": 18.3,
    "building-wall-tie": 19.1,
    "building-wall-week": 32.1,
    "electronics-board": 26.1,
    "electronics-chip-warming": 26.6,
    "electronics-die-in-package": 33.4,
    "electronics-finned-sink": 6.26,
    "electronics-led-on-vias": 25.8,
    "electronics-power-pulses": 34.6,
    "electronics-transistor-burst": 31.7,
    "fire-boarded-column": 986,
    "fire-concrete-joint": 925,
    "fire-gypsum-board": 910,
    "fire-slab": 999,
    "fire-timber-post": 821,
    "food-can": 101,
    "food-cheese-wedge": 17.7,
    "food-freezing-fillet": 38.9,
    "food-loaf-in-tin": 182,
    "food-roast": 136,
    "ground-borehole": 15.6,
    "ground-buried-duct": 36.8,
    "ground-embankment": 19,
    "ground-frost": 15.2,
    "ground-frozen-wall": 39.4,
    "ground-slab-on-grade": 14.4,
    "welding-arc-on-sheet": 1660,
    "welding-bead-on-plate": 1800,
    "welding-friction-stud": 1450,
    "welding-laser-spot": 1230,
    "welding-quenched-shaft": 722,
}


def command(name: str, share: float) -> list[str]:
    case, tolerance = str(FOLDER / f"{name}.toml"), f"{share * SPREADS[name]:.3g}"
    return [sys.executable, "-P", "-m", "heatbench", "solve", case, "--tolerance", tolerance]


class ToTolerance:
    """The whole command, once. A tolerance that is missed gives no time, and so leaves a gap."""

    params = (list(SPREADS), [1e-2, 1e-3])
    param_names = ("problem", "share of the spread")
    timeout, unit = 600, "seconds"

    def track_seconds(self, name: str, share: float) -> float:
        start = time.perf_counter()
        exit_code = subprocess.run(command(name, share), capture_output=True).returncode
        return time.perf_counter() - start if exit_code == 0 else float("nan")
