"""The asv environment "heatbench": the Python that runs asv, with a checkout of each commit.

asv's own environments either install the project with pip, or check nothing out. A solver is
seldom a package, and its libraries are installed already. An `asv.conf.json` chooses this one with

    "plugins": [".heatbench.asv_plugin"], "environment_type": "heatbench"

so this module's name must stay as it is. Only asv imports it.
"""

import os
import sys
from pathlib import Path
from typing import Any

from asv import environment, util
from asv.console import log

from heatbench.verification.studies.tracking.checkout import BUILD_FAILURE

_OUTPUT_CHARACTERS = 2000  # the most that is kept of a failed build's output


class CurrentPython(environment.Environment):  # type: ignore[misc]
    """It installs nothing, and so needs no network."""

    tool_name = "heatbench"
    matches_python_fallback = False

    def __init__(self, conf: Any, python: str, requirements: Any, tagged_env_vars: Any) -> None:
        own = f"{sys.version_info.major}.{sys.version_info.minor}"
        if python != own or requirements:
            raise environment.EnvironmentUnavailable(
                f'The environment "heatbench" is this Python {own} with its packages as they are; '
                "take `pythons` and the requirements of `matrix` out of asv.conf.json"
            )
        self._python, self._requirements = python, requirements
        self._commit: str | None = None
        super().__init__(conf, python, requirements, tagged_env_vars)

    @classmethod
    def matches(cls, python: str) -> bool:
        return bool(python[:1].isdigit())

    @property
    def installed_commit_hash(self) -> str | None:
        """Only a checkout of this run counts, since an earlier one may have been edited."""
        return self._commit

    def check_presence(self) -> bool:
        return Path(self._path).is_dir()

    def _setup(self) -> None:
        Path(self._path).mkdir(parents=True)

    def install_project(self, conf: Any, repo: Any, commit_hash: str) -> None:
        """Check a commit out, and run any `build_command` there.

        A failed build is left for the benchmarks to report. If asv knew of it, it would skip them,
        and the commit would be missing from the dashboard.
        """
        if commit_hash == self._commit:
            return
        self._commit = None
        self.checkout_project(repo, commit_hash)
        folder = Path(self._build_root, conf.repo_subdir)
        self._set_build_dirs(str(folder), None)
        try:
            self._interpolate_and_run_commands(conf.build_command, folder, self.build_env_vars)
        except (util.ProcessError, OSError) as error:
            output = f"{getattr(error, 'stdout', '')}{getattr(error, 'stderr', '')}"
            message = f"build_command failed: {error}\n{output[-_OUTPUT_CHARACTERS:]}".strip()
            log.error(message)
            Path(self._build_root, BUILD_FAILURE).write_text(message, encoding="utf-8")
        self._commit = commit_hash

    def run(self, args: list[str], **keywords: Any) -> Any:
        return self.run_executable("python", args, **keywords)

    def run_executable(self, executable: str, args: list[str], **keywords: Any) -> Any:
        """Run a command with the user's own PATH and PYTHONPATH, and asv's variables."""
        variables = keywords["env"] = {**keywords.get("env", os.environ), **self._global_env_vars}
        if executable == "python" and variables.get("PYTHONPATH"):
            # asv drops it unless it is repeated under this name, and runs in another folder.
            folders = variables["PYTHONPATH"].split(os.pathsep)
            variables.setdefault("ASV_PYTHONPATH", os.pathsep.join(map(os.path.abspath, folders)))
        if keywords.get("timeout") is None:
            keywords["timeout"] = self._install_timeout
        program = sys.executable if executable == "python" else executable
        return util.check_output([program, *args], **keywords)
