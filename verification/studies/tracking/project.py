"""The files of an asv project that tracks a user's solver. Nothing here writes them."""

import json
import keyword
import os
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from heatbench.cases.errors import InputError
from heatbench.cases.loading import named_cases
from heatbench.cases.model import Case
from heatbench.methods.interface import Method
from heatbench.methods.registry import Registry
from heatbench.verification.generating.offers import GeneratedCase, refusal
from heatbench.verification.running.selection import choose_cases
from heatbench.verification.studies.tracking.checkout import (
    Source,
    load_plugin,
    own_method,
    repository_of,
)
from heatbench.verification.studies.tracking.plan import Cells, Plan, positive_number
from heatbench.verification.studies.tracking.proposal import (
    default_cases,
    propose,
    reference_warning,
)
from heatbench.verification.studies.tracking.uncommitted import warnings_for

CONFIGURATION = Path("asv.conf.json")
BENCHMARKS = Path("asv_benchmarks")
STATE = Path(".asv")  # asv's checkout, results and dashboard

_HEAD = '''"""What asv measures at each commit. Editing a setting starts its graphs afresh."""

from pathlib import Path

import heatbench as hb

HERE = Path(__file__).parent
'''
_USED_NAMES = ("PATH", "HERE", "PLUGIN")  # in that file, in upper case


class Request(NamedTuple):
    """The arguments of `heatbench init asv`."""

    folder: Path
    plugin: Path
    methods: Sequence[str] = ()
    cases: Sequence[str] = ()
    tolerance: float | None = None
    near_probes: bool = False
    build: Sequence[str] = ()


class Tracked(NamedTuple):
    """One method on one case."""

    name: str
    method: str
    plan: Plan


class Project(NamedTuple):
    files: dict[Path, str]  # by their paths in the project's folder
    tracked: list[Tracked]
    warnings: list[str]


def make_project(request: Request) -> Project:
    """Try the solver as it is today, and return a project to fit it."""
    if request.tolerance is not None:
        positive_number("--tolerance", request.tolerance)
    build = [_build_command(command) for command in request.build]
    plugin, here = request.plugin.resolve(), (request.folder / BENCHMARKS).resolve()
    registry, repository = load_plugin(plugin), repository_of(plugin)
    methods = _methods(registry, request)
    warnings = warnings_for(registry.entries[methods[0].name].files, repository, bool(build))

    files = {CONFIGURATION: _configuration(repository, here.parent, build)}
    script = f"{_HEAD}PLUGIN = {_path(plugin, here)}\n"
    tracked: list[Tracked] = []
    for method, case, generated in _pairs(methods, request.cases):
        plan = propose(method, Source(plugin), case, request.tolerance, request.near_probes)
        if warning := reference_warning(plan, method, Source(plugin)):
            warnings.append(warning)
        title = _generated_title(generated) if generated else case.name
        taken = {each.name.lower() for each in tracked}
        name = _identifier(f"{method.label} {title}" if methods[1:] else title, taken)
        if generated:  # A later heatbench might generate another case under the same name.
            files[case_file := BENCHMARKS / f"{name}.toml"] = generated.text
            argument = _path(here / case_file.name, here)
        elif case.path is None or case.path == named_cases().get(case.name):
            argument = _text(case.name)
        else:
            argument = _path(case.path.resolve(), here)
        tracked.append(Tracked(name, method.label, plan))
        script += _call(tracked[-1], argument)
    files |= {BENCHMARKS / "__init__.py": script, STATE / ".gitignore": "*\n"}
    return Project(files, tracked, warnings)


def _methods(registry: Registry, request: Request) -> list[Method]:
    """Return the methods that are named, or else the plugin's only one."""
    own = [method.name for method in registry.methods("plugin")]
    if own[1:] and not request.methods:
        raise InputError(
            f"{request.plugin}: has several methods; choose with --method from {', '.join(own)}"
        )
    methods = [own_method(registry, name) for name in request.methods or own]
    for method in methods:
        if method.missing:
            raise InputError(f"{request.plugin}: {method.label} {method.missing}")
    return list({method.label: method for method in methods}.values())


def _pairs(
    methods: Sequence[Method], names: Sequence[str]
) -> list[tuple[Method, Case, GeneratedCase | None]]:
    """Return each method with each of its cases, and how it was generated if heatbench chose it."""
    if not names:
        return [(each, g.case, g) for each in methods for g in default_cases(each)]
    pairs = [(method, case, None) for method in methods for case in choose_cases(names)]
    for method, case, _ in pairs:
        if reason := refusal(method, case):
            raise InputError(f"{case.origin}: {method.label} {reason}; name another --case")
    return list(pairs)


def _generated_title(generated: GeneratedCase) -> str:
    case = generated.case
    body = ("rod", "plate", "box")[case.dimension - 1] if not case.is_round else case.geometry
    title = f"steady {body}" if case.steady else body
    return f"mixed {title}" if generated.is_mix else title


def _identifier(title: str, taken: Collection[str]) -> str:
    """Return a title as a name for Python and asv, such as "NafemsT3"."""
    stem = "".join(word.capitalize() for word in re.findall(r"[A-Za-z0-9]+", title))
    if not stem[:1].isalpha() or keyword.iskeyword(stem) or stem.upper() in _USED_NAMES:
        stem = f"Case{stem}"
    names = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(name for name in names if name.lower() not in taken)


def _call(tracked: Tracked, case: str) -> str:
    """Return the statement that tracks one method on one case."""
    name, plan = tracked.name, tracked.plan
    arguments = [
        _text(name),
        case,
        _text(tracked.method),
        "plugin=PLUGIN",
        f"tolerance={plan.tolerance!r}",
        *(["near_probes=True"] if plan.near_probes else []),
        f"cells={_cells(plan.cells)}",
        *([] if plan.case.steady else [f"steps={plan.steps}"]),
        f"timed_cells=[{', '.join(map(_cells, plan.timed_cells))}]",
    ]
    lines = "".join(f"    {argument},\n" for argument in arguments)
    return f"\n{name} = hb.track(\n{lines})\n"


def _cells(cells: Cells) -> str:
    return str(cells if cells[1:] else cells[0])


def _text(text: str) -> str:
    """Return any text as a Python literal, in double quotes if it is plain."""
    literal = repr(text)
    return literal if set(text) & set("'\"") else f'"{literal[1:-1]}"'


def _path(path: Path, here: Path) -> str:
    return f"HERE / {_text(_relative(path, here))}"


def _relative(path: Path, folder: Path) -> str:
    """Return a path that also holds in another clone."""
    return Path(os.path.relpath(path, folder)).as_posix()


def _build_command(command: str) -> str:
    """Return a command as asv reads it, which takes {name} for a variable."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--build: cannot read {command!r} ({error}); check its quotes") from None
    if not words or not {"&&", "||", ";", "|", ">", "<"}.isdisjoint(words):
        raise InputError(
            f"--build: {command!r} is not one command, and no shell runs it; "
            "give --build for each command, or name a script"
        )
    return command.replace("{", "{{").replace("}", "}}")


def _configuration(repository: Path, folder: Path, build: Sequence[str]) -> str:
    keys = {
        "version": 1,
        "project": repository.name,
        "repo": _relative(repository, folder),
        "branches": ["HEAD"],
        "plugins": [".heatbench.asv_plugin"],
        "environment_type": "heatbench",
        "build_command": build,
        # A fork saves every benchmark the imports and the reference. Only Linux forks safely.
        "launch_method": "forkserver" if sys.platform == "linux" else "spawn",
        "benchmark_dir": BENCHMARKS.name,
        **{f"{name}_dir": f"{STATE.name}/{name}" for name in ("env", "results", "html")},
    }
    # asv's parser does not join the two escapes that ASCII needs for a rare character.
    lines = (f'    "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in keys.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
