"""What heatbench itself costs, apart from the solvers' arithmetic."""

import subprocess
import sys

import heatbench as hb

from .problems import problem

COMMANDS = {
    "help": ["--help"],
    "list": ["list"],
    "solve": ["solve", "sine-1d", "--method", "ftcs", "--cells", "20"],
}


class Command:
    """A new process, with a warm kernel cache."""

    params = (list(COMMANDS),)
    param_names = ("command",)
    number, repeat, rounds, warmup_time = 1, 3, 2, 0.0

    def setup(self, name: str) -> None:
        self.time_command(name)

    def time_command(self, name: str) -> None:
        command = [sys.executable, "-P", "-m", "heatbench", *COMMANDS[name]]
        subprocess.run(command, check=True, capture_output=True)


class Calls:
    def setup(self) -> None:
        self.time_load_case()
        self.time_smallest_solve()

    def time_load_case(self) -> None:
        self.case = problem("rod")

    def time_smallest_solve(self) -> None:
        hb.solve(self.case, "semi-implicit", 2, 0.01)


class Verify:
    number, repeat, rounds, warmup_time = 1, 3, 1, 0.0
    timeout = 300

    def setup(self) -> None:
        self.time_one_method_on_one_case()

    def time_one_method_on_one_case(self) -> None:
        hb.verify(methods=["ftcs"], cases=["sine-1d"])
