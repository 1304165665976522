"""Loading a solver as of the commit that asv is measuring.

asv takes the benchmarks from the *working tree*, and puts each commit in turn into a *checkout*.
The solver must come from the checkout alone. If any part of it came from the working tree, every
commit would get the same figures, and nothing would show it. So such a solver is refused.
"""

import json
import os
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import distributions
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from heatbench.cases.errors import InputError, MethodError, suggest
from heatbench.methods.interface import Method
from heatbench.methods.registry import Registry

# It lies in the checkout if the commit's build failed, and says how.
BUILD_FAILURE = ".heatbench-build-failure"

_METADATA = (".egg-info", ".dist-info")
# In a clone of heatbench these are the layers. Installed, the environment holds them anyway.
_OWN_FOLDERS = [Path(__file__).parents[3] / name for name in ("cases", "methods", "verification")]


def repository_of(path: Path) -> Path:
    """Return the top folder of the git repository that holds a file."""
    for folder in path.parents:
        if (folder / ".git").exists():
            return folder
    raise InputError(
        f"{path}: is in no git repository, and asv measures commits; run `git init` and commit it"
    )


def load_plugin(plugin: Path) -> Registry:
    """Return the registry with a plugin's methods, or raise InputError if it does not load."""
    registry = Registry([plugin])
    for broken in registry.broken:
        if broken.kind == "plugin":
            raise InputError(f"{plugin}: failed to load: {broken.error}")
    return registry


def own_method(registry: Registry, name: str) -> Method:
    """Return a method of the registry's plugin. No built-in or installed one may stand in."""
    own = {each.name: each for each in registry.methods("plugin")}
    bare_name = name.partition("[")[0].strip()
    if not any(bare_name in (each.name, *each.aliases) for each in own.values()):
        raise InputError(f"the plugin has no method '{bare_name}'. {suggest(bare_name, own)}")
    return registry.get(name)


class Source:
    """Where the methods come from: heatbench itself, or a plugin as it stands."""

    def __init__(self, plugin: Path | None) -> None:
        self.plugin = plugin

    @property
    def is_program(self) -> bool:
        return self.plugin is not None and self.plugin.suffix.lower() == ".toml"

    def load(self, name: str) -> Method:
        if self.plugin is None:
            return Registry().get(name)
        return own_method(load_plugin(self.plugin), name)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Raise MethodError if the code in the block uses files that it must not."""
        yield


def source_of(plugin: Path | None) -> Source:
    """Return the source of a plugin that is named by its path in the working tree.

    With `--python=same`, asv makes no checkout, refuses a range of commits, and means the working
    tree to be measured.
    """
    environment = os.environ.get("ASV_ENV_DIR")
    if plugin is None or not environment:
        return Source(plugin)
    return Checkout(plugin, Path(environment, "project").resolve())


class Checkout(Source):
    """A plugin as of one commit."""

    plugin: Path

    def __init__(self, plugin: Path, folder: Path) -> None:
        self._folder = folder
        self._tree = repository_of(plugin)
        self._name = plugin.relative_to(self._tree)
        self._used: set[str] | None = None  # the paths that the block being watched has used
        self._is_hooked = False
        super().__init__(folder / self._name)

    def load(self, name: str) -> Method:
        if (failure := self._folder / BUILD_FAILURE).exists():
            raise MethodError(failure.read_text(encoding="utf-8"))
        if not self.plugin.is_file():
            raise InputError(
                f"plugin: this commit has no {self._name}; commit it, or start at a later commit"
            )
        self._import_from_checkout()
        with self.watched():
            return super().load(name)

    def _import_from_checkout(self) -> None:
        """Let the commit's packages shadow any that are installed, in child processes too."""
        entries = (Path(entry).resolve() for entry in sys.path if entry)
        in_tree = [entry.relative_to(self._tree) for entry in entries if self._is_in_tree(entry)]
        roots = [str(self._folder / each) for each in (*in_tree, Path("src"), Path())]
        sys.path[:0] = roots
        os.environ["PYTHONPATH"] = os.pathsep.join(
            filter(None, [*roots, os.environ.get("PYTHONPATH")])
        )
        # The file of benchmarks may have imported some of them already.
        for name, module in list(sys.modules.items()):
            file = vars(module).get("__file__") if type(module) is ModuleType else None
            if file and name.partition(".")[0] != "heatbench" and self._is_stale(Path(file)):
                del sys.modules[name]

    @contextmanager
    def watched(self) -> Iterator[None]:
        if not self._is_hooked:  # A hook can never be removed, so there is only one.
            sys.addaudithook(self._record)
            self._is_hooked = True
        used = self._used = set[str]()
        try:
            yield
        finally:
            self._used = None
        for path in sorted(map(Path, used)):
            if path.parent.suffix not in _METADATA and self._is_stale(path):
                raise MethodError(
                    f"{self._name} uses {path}, which is not this commit's copy; commit that file, "
                    "and reach it from the plugin's own folder. Keep data that never change "
                    "outside the repository"
                )

    def _record(self, event: str, details: tuple[Any, ...]) -> None:
        """Note each file that Python reads, imports, links or starts. This is an audit hook."""
        if self._used is None:
            return
        paths: list[Any]
        match event, details:
            case "open", (path, _, flags) if not flags & os.O_WRONLY:
                paths = [path]
            case ("import", (_, path, *_)) | ("ctypes.dlopen", (path,)):
                paths = [path]
            case "subprocess.Popen", (_, list() | tuple() as arguments, folder, _):
                paths = [Path(os.fsdecode(folder or ""), os.fsdecode(each)) for each in arguments]
            case _:
                return
        names = (os.fsdecode(each) for each in paths if isinstance(each, str | bytes | os.PathLike))
        self._used.update(filter(os.path.isfile, names))

    def _is_stale(self, file: Path) -> bool:
        """Return whether a file comes from the working tree, directly or through pip."""
        file = file.resolve()
        return self._is_in_tree(file) or file in self._installed_copies

    def _is_in_tree(self, path: Path) -> bool:
        """Return whether a path is the working tree's, and not of a folder that only lies there."""
        return path.is_relative_to(self._tree) and not any(
            map(path.is_relative_to, self._other_folders)
        )

    @cached_property
    def _other_folders(self) -> list[Path]:
        """The checkout, Python's environment and the like, if they are inside the working tree."""
        names = (sys.prefix, sys.base_prefix, site.getusersitepackages(), tempfile.gettempdir())
        folders = (each.resolve() for each in (self._folder, *_OWN_FOLDERS, *map(Path, names)))
        return [folder for folder in folders if self._tree in folder.parents]

    @cached_property
    def _installed_copies(self) -> set[Path]:
        """The files that pip has installed from the working tree."""
        found = set()
        for each in distributions():
            url = urlsplit(json.loads(each.read_text("direct_url.json") or "{}").get("url", ""))
            if url.scheme == "file" and self._is_in_tree(Path(url2pathname(url.path)).resolve()):
                found |= {Path(file.locate()).resolve() for file in each.files or ()}
        return found
