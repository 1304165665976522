"""What a result was computed with, so that someone else can repeat it."""

import os
import platform
import shlex
import sys
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import psutil

from heatbench._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pyamg", "torch", "fipy", "py-pde", "scikit-fem")


def describe_environment() -> dict[str, Any]:
    program = Path(sys.argv[0] if sys.argv else "").name
    return {
        "versions": versions(),
        "hardware": {
            "processor": _processor(),
            "cores": usable_cores(),
            "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
            "system": f"{platform.system()} {platform.machine()}",
        },
        "command": shlex.join(
            ["heatbench" if program == "__main__.py" else program, *sys.argv[1:]]
        ),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def versions() -> dict[str, str]:
    """Of heatbench, Python and the installed numerical libraries, without importing them."""
    found = {"heatbench": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[library] = version(library)
    return found


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
