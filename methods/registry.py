"""The one registry: built-in methods, peers, installed plugins and plugin files."""

import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from heatbench.cases.errors import InputError, suggest
from heatbench.methods import interface
from heatbench.methods.interface import Method, Option

ENTRY_POINT_GROUP = "heatbench.methods"
BUILT_IN = (
    *("ftcs", "semi_implicit", "fem_quadratic", "rk4", "volterra_series", "residual_descent"),
    *("tr_bdf2", "chebyshev"),
)
PEERS: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entry:
    method: Method
    kind: str  # "built-in", "peer", "installed" or "plugin"
    origin: str  # a module, an entry point or a file


@dataclass(frozen=True)
class Broken:
    """A plugin that failed to load. It is reported, and the others go on."""

    name: str
    kind: str
    origin: str
    error: str


class Registry:
    def __init__(self, plugins: Iterable[str | os.PathLike[str]] = ()) -> None:
        self.entries: dict[str, Entry] = {}
        self.broken: list[Broken] = []
        for kind, modules in (("built-in", BUILT_IN), ("peer", PEERS)):
            for name in modules:
                module = importlib.import_module(f"heatbench.methods.{name}")
                self._add(module.solve, kind, module.__name__)
        for point in entry_points(group=ENTRY_POINT_GROUP):
            self._load(point.name, "installed", point.value, point.load)
        for path in dict.fromkeys(Path(plugin).resolve() for plugin in plugins):
            if not path.is_file():
                raise InputError(f"{path}: there is no such plugin file; check the path")
            self._load(path.stem, "plugin", str(path), partial(_import_file, path))

    def methods(self, *kinds: str) -> list[Method]:
        """The methods of the given kinds, or all of them."""
        return [e.method for e in self.entries.values() if not kinds or e.kind in kinds]

    def get(self, spec: str | Method) -> Method:
        """A method from `name` or `name[option=value,...]`."""
        if isinstance(spec, Method):
            return spec
        match = isinstance(spec, str) and re.fullmatch(r"([^\[\]]+)(?:\[(.*)\])?", spec.strip())
        if not match:
            raise InputError(
                f"cannot read the method {spec!r}; write name or name[option=value], "
                "or pass a function decorated with heatbench.method"
            )
        name = match[1].strip()
        found = self._named(name) or interface.declared.get(name)
        if found is None:
            failures = "".join(f" {b.origin} failed to load: {b.error}." for b in self.broken)
            raise InputError(f"unknown method '{name}'. {suggest(name, self.entries)}{failures}")
        return found.with_options(_options(spec, match[2])) if match[2] else found

    def _named(self, name: str) -> Method | None:
        return next((m for m in self.methods() if name in (m.name, *m.aliases)), None)

    def _add(self, method: Method, kind: str, origin: str) -> None:
        for name in (method.name, *method.aliases):
            other = self._named(name)
            if other is method:
                return
            if other is not None:
                raise InputError(
                    f"{origin}: the method name '{name}' is already taken by "
                    f"{self.entries[other.name].origin}; rename one of the two"
                )
        self.entries[method.name] = Entry(method, kind, origin)

    def _load(self, name: str, kind: str, origin: str, load: Callable[[], object]) -> None:
        try:
            with interface.collecting() as new:
                loaded = load()
            held = vars(loaded).values() if isinstance(loaded, ModuleType) else [loaded]
            # A plugin file may import methods to wrap them; only its own declarations count.
            methods = new if kind == "plugin" else [m for m in held if isinstance(m, Method)]
            if not methods:
                raise InputError("it declares no method; decorate one with @heatbench.method")
        except (Exception, SystemExit) as error:
            self.broken.append(Broken(name, kind, origin, describe(error, origin)))
            return
        for method in methods:
            self._add(method, kind, origin)


def describe(error: BaseException, file: str | None = None) -> str:
    """An exception on one line, with the last place that it passed in the given file."""
    if isinstance(error, InputError):
        return str(error)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def _import_file(path: Path) -> ModuleType:
    """Run a plugin from its source: cached bytecode could hide an edit made within a second."""
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:12]
    module = ModuleType(f"heatbench_plugin_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:  # for the plugin's own modules
        sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _options(spec: str, text: str) -> dict[str, Option]:
    options = {}
    for item in text.split(","):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"cannot read the options of '{spec}'; write name[option=value,...]")
        options[key] = _literal(value)
    return options


def _literal(text: str) -> Option:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text.strip("'\""))
