"""Running one command without a shell, and saying how it ended."""

import os
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from heatbench.cases.errors import MethodError
from heatbench.methods.plugins.program.usage import metered

_TAIL_BYTES, _TAIL_LINES = 800, 6


@dataclass(frozen=True)
class Process:
    what: str  # "the program" or "the build"
    arguments: Sequence[str]
    folder: Path
    logs: Path  # a folder. Files, not pipes: a talkative program must not fill the memory
    environment: Mapping[str, str]
    stdin: str | None = None
    exit_codes: Sequence[int] = (0,)  # those that mean success
    is_metered: bool = False  # whether `usage.measuring` counts it

    @property
    def stdout(self) -> Path:
        return self.logs / "stdout.txt"

    @property
    def stderr(self) -> Path:
        return self.logs / "stderr.txt"

    def run(self) -> None:
        with ExitStack() as files:
            arguments = self.arguments
            if self.is_metered:
                arguments = files.enter_context(metered(arguments, self.logs))
            try:
                status = subprocess.call(
                    arguments,
                    cwd=self.folder,
                    env=os.environ | self.environment,
                    stdin=files.enter_context((self.folder / (self.stdin or os.devnull)).open()),
                    stdout=files.enter_context(self.stdout.open("wb")),
                    stderr=files.enter_context(self.stderr.open("wb")),
                )
            except OSError as error:
                raise MethodError(
                    f"cannot start {self.arguments[0]} ({error.strerror}); make it executable, "
                    "or put its interpreter first"
                ) from None
        if status < 0:
            raise MethodError(f"{self.what} was killed ({signal.strsignal(-status)})")
        if status not in self.exit_codes:
            raise MethodError(f"{self.what} exited with status {status}")

    def last_output(self) -> str:
        """The end of each stream, on one line: some programs report errors on standard output."""
        return " | ".join(_tail(self.stdout)[-_TAIL_LINES // 2 :] + _tail(self.stderr))


def find_program(name: str, folders: Sequence[Path]) -> str:
    for folder in folders:
        if os.path.isfile(folder / name):  # noqa: PTH113 - Path's raises on a name that is too long
            return str(folder / name)
    if Path(name).name == name and (found := shutil.which(name)):
        return found
    raise MethodError(
        f"the program '{name}' is neither in {folders[-1]} nor on the PATH; "
        "build or install it, or correct the manifest"
    )


def _tail(log: Path) -> list[str]:
    if not log.exists():
        return []
    with log.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        lines = file.read().decode(errors="replace").splitlines()
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return [" ".join(line.split()) for line in printable if line.strip()][-_TAIL_LINES:]
