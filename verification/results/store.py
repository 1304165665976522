"""results.json, and writing files so that a failure leaves the earlier ones whole."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias
from uuid import uuid4

from heatbench.cases.errors import InputError
from heatbench.verification.results.result import WORST_FIRST

Document: TypeAlias = dict[str, Any]  # the content of results.json
Row: TypeAlias = dict[str, Any]  # the fields of a Result

FORMAT = 1
_KEY = ("method", "case", "check", "item")
_OPTIONAL = {"item": "", "message": "", "measured": None, "expected": None, "seconds": 0.0}
_SECTIONS = {"environment": dict, "methods": dict, "cases": dict, "checks": list, "diagnoses": list}
_SECTIONS["generated"] = dict
_REMEDY = "give a results.json that `heatbench run` wrote"


def key_of(row: Row) -> tuple[str, ...]:
    """What identifies a row, within a run and from one run to the next."""
    return tuple(row[name] for name in _KEY)


def plain(value: Any) -> Any:
    """The value in strict JSON's own types. NaN and infinity become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, int):
        return value
    return str(value).encode(errors="backslashreplace").decode()  # no lone surrogates


def to_json(document: Document) -> str:
    """One row a line, so that a committed baseline has readable diffs."""

    def line(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def block(value: Any) -> str:
        if value and isinstance(value, list):
            return "[\n  " + ",\n  ".join(map(line, value)) + "\n ]"
        if value and isinstance(value, dict):
            return (
                "{\n  " + ",\n  ".join(f"{line(k)}: {line(v)}" for k, v in value.items()) + "\n }"
            )
        return line(value)

    parts = (f" {line(key)}: {block(value)}" for key, value in plain(document).items())
    return "{\n" + ",\n".join(parts) + "\n}\n"


def read_versioned(path: Path, known: int, remedy: str) -> Document:
    """A JSON object whose "format" is the known one."""
    try:
        document = json.loads(path.read_bytes())  # from bytes, it detects UTF-16 and a BOM
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); {remedy}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}); {remedy}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > known:
        raise InputError(
            f"{path}: format: {version} is newer than this heatbench reads ({known}); "
            "upgrade heatbench"
        )
    if type(version) is not int or version != known:
        raise InputError(f"{path}: format: must be {known}; {remedy}")
    return dict(document)


def load_results(path: str | os.PathLike[str]) -> Document:
    """Read and validate results.json, given the file or its folder."""
    path = Path(path)
    path = path / "results.json" if path.is_dir() else path
    loaded: Document = plain(read_versioned(path, FORMAT, _REMEDY))
    for key, kind in _SECTIONS.items():
        if not isinstance(loaded.setdefault(key, None if key == "checks" else kind()), kind):
            wanted = "a list" if kind is list else "an object"
            raise InputError(f"{path}: {key}: must be {wanted}; {_REMEDY}")
    seen = set()
    for number, row in enumerate(loaded["checks"]):
        if isinstance(row, dict):
            row.update({"evidence": {}, **_OPTIONAL, **row})
        if problem := _problem(row) or (key_of(row) in seen and ": repeats an earlier row"):
            raise InputError(f"{path}: checks[{number}]{problem}; {_REMEDY}")
        seen.add(key_of(row))
    return loaded


def _problem(row: Any) -> str | None:
    if not isinstance(row, dict):
        return ": must be an object"
    for key in (*_KEY, "message"):
        if not isinstance(row.get(key), str):
            return f".{key}: must be text"
    if row.get("status") not in WORST_FIRST:
        return f".status: must be one of {', '.join(WORST_FIRST)}"
    for key in ("measured", "expected", "seconds"):
        if not isinstance(row[key], int | float | None):
            return f".{key}: must be a number or null"
    return None if isinstance(row["evidence"], dict) else ".evidence: must be an object"


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file whole, or leave it as it was."""
    write_together({Path(path): content})


def write_together(files: Mapping[Path, str | bytes], *, durable: bool = True) -> None:
    """Replace several files, touching none until all are written in full.

    `durable` waits for the disk, so that even a power cut leaves no empty file.
    """
    drafts = {path: path.with_name(f".heatbench-{uuid4().hex[:12]}.tmp") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafts[path].open("xb") as draft:
                draft.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                if durable:
                    draft.flush()
                    os.fsync(draft.fileno())
        for path in files:
            drafts[path].replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); free some disk space, or choose a "
            "folder that you may write to. Earlier results are unchanged"
        ) from None
    finally:
        for leftover in drafts.values():
            with suppress(OSError):
                leftover.unlink()
