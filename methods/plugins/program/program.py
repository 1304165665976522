"""One solve by a program: write its inputs, build it, run it, and read what it wrote."""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from heatbench.cases.errors import InputError, MethodError, within
from heatbench.cases.model import Case
from heatbench.methods.corners import corner_nodes
from heatbench.methods.interface import Option
from heatbench.methods.plugins.output.flows import FlowKeys, read_flows
from heatbench.methods.plugins.output.reading import is_finite, read_output
from heatbench.methods.plugins.program.builds import Builds, Files, read_files, write_files
from heatbench.methods.plugins.program.mesh_file import write_mesh
from heatbench.methods.plugins.program.process import Process, find_program
from heatbench.methods.plugins.program.program_mesh import ProgramMesh
from heatbench.methods.plugins.program.request import temperatures, why_no_tables, write_request
from heatbench.methods.plugins.program.schema import Manifest, inside
from heatbench.methods.plugins.program.templates import Templates
from heatbench.methods.solution import Resolution, Solution

_HERE = re.compile(r"\{\{-?\s*here\s*-?\}\}/")


class Program:
    def __init__(self, manifest: Manifest, here: Path) -> None:
        self.manifest, self.here = manifest, here
        self._templates, self._builds = Templates(here), Builds()
        self._saved_folders: dict[str, Path] = {}  # a folder for each kind of failure
        for name, template in manifest.input.items():
            with within(f'input."{name}"'):
                self._templates.check_file(template)
        for key, text in self._texts():
            with within(key):
                self._templates.check_text(text)
        self._copied = [path for pattern in manifest.files for path in self._matches(pattern)]
        if manifest.stdin not in (None, *manifest.input):
            raise InputError(f'stdin: add "{manifest.stdin}" and its template under [input]')
        if manifest.mesh_file and not manifest.mesh:
            raise InputError('mesh_file: add the kinds of cell to write, as in mesh = "triangle"')
        if manifest.mesh_file in (*manifest.input, *map(self._copied_as, self._copied)):
            raise InputError(
                f"mesh_file: '{manifest.mesh_file}' is also under [input] or `files`; keep one"
            )

    def files(self) -> list[Path]:
        """Those that it consists of."""
        arguments = (*self.manifest.command, *self.manifest.build)
        if not self.manifest.runs_in_place:  # then its arguments name files in the fresh folder
            first = () if self.manifest.build else arguments[:1]
            arguments = (*first, *(_HERE.split(a)[-1] for a in arguments if _HERE.search(a)))
        named = (Path(os.path.normpath(self.here / argument)) for argument in arguments)
        found = (*filter(os.path.isfile, named), *self._templates.files, *self._copied)
        return list(dict.fromkeys(found))

    def declines(self, case: Case) -> str | None:
        """Return the reason to leave a case out, or None."""
        no_tables = why_no_tables(case)
        if no_tables and self.manifest.takes_request:
            return no_tables
        with within(f"{self.manifest.name}: declines"):
            names = {"case": case, "why_no_tables": no_tables or ""}
            reason = self._templates.text(self.manifest.declines or "", names)
        return " ".join(reason.split()) or None

    def solve(self, case: Case, run: Resolution, options: Mapping[str, Option]) -> Solution:
        scratch = Path(tempfile.mkdtemp(prefix="heatbench-"))
        started: list[Process] = []
        try:
            solution = self._solve(case, run, options, scratch, started)
            # Here, so that its folder is kept. Corners that it never set are filled in later.
            if not is_finite(solution, case, but_for=corner_nodes(solution.grid.shape)):
                raise MethodError("wrote NaN or infinite temperatures")
            return solution
        except (InputError, MethodError) as error:
            details = self._failure_details(str(error), started[-1]) if started else ""
            raise MethodError(f"{self.manifest.name}: {error}{details}") from None
        finally:
            if scratch not in self._saved_folders.values():
                shutil.rmtree(scratch, ignore_errors=True)

    def _solve(
        self,
        case: Case,
        run: Resolution,
        options: Mapping[str, Option],
        scratch: Path,
        started: list[Process],
    ) -> Solution:
        manifest = self.manifest
        folder = self.here if manifest.runs_in_place else scratch / "work"
        folder.mkdir(exist_ok=True)
        mesh = ProgramMesh.of(case, run) if manifest.mesh or run.mesh else None
        names = _names(case, run, mesh) | {"options": options, "here": str(self.here)}
        write_files(folder, inputs := self._inputs(names))
        mesh_path = None
        if mesh and manifest.mesh_file:  # It never goes into the manifest's own folder.
            write_mesh(mesh_path := scratch / "work" / manifest.mesh_file, mesh)
            inputs = {**inputs, **read_files(scratch / "work", [mesh_path])}

        def prepare(what: str, key: str, folders: Sequence[Path]) -> Process:
            first, *rest = (self._filled(key, text, names) for text in getattr(manifest, key))
            arguments = [find_program(first, folders), *rest]
            return Process(what, arguments, folder, scratch, manifest.environment)

        if manifest.build:
            started.append(prepare("the build", "build", [folder, self.here]))
            self._builds.run(started[-1], inputs)
        # After a build, a program beside the manifest may be a stale one.
        program_folders = [folder] if manifest.build else [folder, self.here]
        process = prepare("the program", "command", program_folders)
        request, result = scratch / "request.json", scratch / "result.csv"
        flow_file = scratch / "heat_flow.csv"
        if manifest.takes_request:
            write_request(
                request, case, run, options, mesh if run.mesh else None, mesh_path, flow_file
            )
            process = replace(process, arguments=[*process.arguments, str(request), str(result)])
        process = replace(process, stdin=manifest.stdin, exit_codes=manifest.exit_codes)
        started.append(replace(process, is_metered=True))
        started[-1].run()

        if manifest.takes_request:
            if not result.is_file():
                raise MethodError("wrote no CSV to the path in its last argument")
            solution = read_output([result], manifest.output, case, run, label="its CSV")
            if flow_file.is_file():
                solution.heat_flow = read_flows(flow_file, FlowKeys(), case, run)
            return solution
        solution = self._temperatures(case, run, names, process, inputs)
        if (keys := manifest.output.heat_flow) is not None:
            pattern = self._filled("output.heat_flow.file", keys.file, names)
            path, *others = _written(folder, pattern, inputs, table="output.heat_flow")
            if others:
                raise MethodError(f"several files match '{pattern}'; put the flows into one table")
            solution.heat_flow = read_flows(path, keys, case, run)
        return solution

    def _temperatures(
        self, case: Case, run: Resolution, names: Mapping[str, Any], process: Process, inputs: Files
    ) -> Solution:
        """Read the temperatures of a program that has files of its own."""
        manifest, folder = self.manifest, process.folder
        pattern = self._filled("output.file", manifest.output.file, names)
        order = self._filled("output.order", manifest.output.order or "", names)
        output = manifest.output.model_copy(update={"order": order or None})
        if pattern == "-":
            label = "its standard output"
            return read_output([process.stdout], output, case, run, label=label)
        return read_output(_written(folder, pattern, inputs), output, case, run)

    def _texts(self) -> Iterator[tuple[str, str]]:
        manifest = self.manifest
        yield "declines", manifest.declines or ""
        if not manifest.runs_in_place:
            yield from (("command", text) for text in manifest.command)
            yield from (("build", text) for text in manifest.build)
            yield "output.file", manifest.output.file
            yield "output.order", manifest.output.order or ""
            if manifest.output.heat_flow is not None:
                yield "output.heat_flow.file", manifest.output.heat_flow.file

    def _filled(self, key: str, text: str, names: Mapping[str, Any]) -> str:
        with within(f"{key}: {text!r}"):
            return text if self.manifest.runs_in_place else self._templates.text(text, names)

    def _matches(self, pattern: str) -> list[Path]:
        found = (path for match in _glob(self.here, pattern) for path in (match, *match.rglob("*")))
        if not (files := list(filter(Path.is_file, found))):
            raise InputError(f"files: nothing in {self.here} matches '{pattern}'; correct it")
        return files

    def _copied_as(self, path: Path) -> str:
        return str(path.relative_to(self.here))

    def _inputs(self, names: Mapping[str, Any]) -> Files:
        inputs = dict(read_files(self.here, self._copied))
        for name, template in self.manifest.input.items():
            text = self._templates.file(template, names, written_as=name)
            inputs[name] = text.encode(), 0o755 if text.startswith("#!") else 0o644
        return inputs

    def _failure_details(self, failure: str, process: Process) -> str:
        """The end of its output, and how to run it again by hand."""
        details = f"; its last output: {tail}" if (tail := process.last_output()) else ""
        for name in process.arguments[1:]:
            if os.path.isfile(self.here / name) and not os.path.exists(process.folder / name):  # noqa: PTH110, PTH113
                details += f'; it runs in a fresh folder, so write "{{{{ here }}}}/{name}"'
        # A broken program fails hundreds of times in a run, and must not fill the disk.
        kind = re.sub(r"[\d.]+", "", failure.replace(str(process.logs), ""))[:60]
        if not (saved := self._saved_folders.setdefault(kind, process.logs)).exists():
            saved = self._saved_folders[kind] = process.logs
        command = shlex.join(process.arguments)
        command += f" < {shlex.quote(process.stdin)}" if process.stdin else ""
        if saved != process.logs:
            return f"{details}; the files of a failure like it are kept in {saved}"
        return f"{details}; to rerun it: cd {shlex.quote(str(process.folder))} && {command}"


def _names(case: Case, run: Resolution, mesh: ProgramMesh | None) -> dict[str, Any]:
    """Return what the templates see of a case and a run."""
    names = {"case": case, "run": run, "temperatures": partial(temperatures, case)}
    no_mesh = "'mesh' is undefined; add the kinds of cell to the manifest: mesh = \"triangle\""
    names["mesh"] = mesh or jinja2.StrictUndefined(no_mesh)
    if case.body_mesh is not None:
        no_grid = 'this body is no box, so it has no even grid; use `mesh`, or set only = "boxes"'
        return names | dict.fromkeys(("nodes", "centres"), jinja2.StrictUndefined(no_grid))
    nodes = case.evenly([count + 1 for count in run.cells])
    return names | {"nodes": nodes, "centres": [(x[1:] + x[:-1]) / 2 for x in nodes]}


def _glob(folder: Path, pattern: str) -> list[Path]:
    try:
        literal = folder / inside(pattern)
        return [literal] if os.path.exists(literal) else sorted(folder.glob(pattern))  # noqa: PTH110
    except (ValueError, OSError) as error:
        raise InputError(f"cannot look for '{pattern}': {error}") from None


def _written(folder: Path, pattern: str, inputs: Files, table: str = "output") -> list[Path]:
    def is_new(path: Path) -> bool:
        before = inputs.get(str(path.relative_to(folder)))
        return path.is_file() and (before is None or before[0] != path.read_bytes())

    if found := list(filter(is_new, _glob(folder, pattern))):
        return found
    others = [str(path.relative_to(folder)) for path in filter(is_new, sorted(folder.rglob("*")))]
    or_printed = ', or to "-" for its standard output' if table == "output" else ""
    raise MethodError(
        f"the program wrote no file '{pattern}'; set `file` under [{table}] to one that it writes "
        f"({', '.join(others[:8]) or 'there is none'}){or_printed}"
    )
