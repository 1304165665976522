"""heatbench list"""

import math
from pathlib import Path

import click

from heatbench.cli import options
from heatbench.cli.plain import print_table

_TOPICS = ("methods", "cases", "checks", "materials")


@click.command("list")
@click.argument("topic", required=False, type=click.Choice(_TOPICS, case_sensitive=False))
@options.plugins
def command(topic: str | None, plugins: tuple[Path, ...]) -> None:
    """Show the methods, cases, checks and materials."""
    if topic in (None, "methods"):
        _methods(plugins)
    if topic in (None, "cases"):
        _cases()
    if topic in (None, "checks"):
        _checks()
    if topic in (None, "materials"):
        _materials()


def _methods(plugins: tuple[Path, ...]) -> None:
    from heatbench.methods.registry import Registry

    registry = Registry(plugins)
    rows = []
    for name, entry in registry.entries.items():
        method = entry.method
        dimensions = ",".join(n for n in "123" if f"{n}d" in method.handles)
        time = {None: "-", math.inf: "exact"}.get(method.time_order) or f"{method.time_order:g}"
        step = "bounded" if method.stable_dt else "any"
        aliases = f" Also called {', '.join(method.aliases)}." if method.aliases else ""
        about = f"Not installed; {method.missing}" if method.missing else method.summary + aliases
        rows.append([name, entry.kind, dimensions, f"{method.space_order:g}", time, step, about])
    print_table("Methods", ["name", "kind", "dim", "space", "time", "step", "about"], rows)
    if registry.broken:
        failures = ([plugin.name, plugin.origin, plugin.error] for plugin in registry.broken)
        print_table("Plugins that failed to load", ["name", "from", "error"], failures)


def _cases() -> None:
    from heatbench.cases.files.text import read_toml
    from heatbench.cases.loading import catalogue

    rows = []
    for name, path in catalogue().items():
        keys = read_toml(path)
        kind = f"{len(keys['size'])}-D {'transient' if 'end_time' in keys else 'steady'}"
        rows.append([name, path.parent.name, kind, keys.get("title", "")])
    print_table("Cases", ["name", "group", "kind", "title"], rows)


def _checks() -> None:
    from heatbench.verification.examine import CHECKS

    print_table("Checks", ["name", "about"], ([name, c.summary] for name, c in CHECKS.items()))


def _materials() -> None:
    from heatbench.cases.files.text import MATERIALS, read_toml

    def shown(value: float | list[list[float]]) -> str | float:
        if not isinstance(value, list):
            return value
        (low, first), (high, last) = value[0], value[-1]
        return f"{first:g} to {last:g} ({low:g} to {high:g} K)"

    materials = read_toml(MATERIALS)
    sources = list(dict.fromkeys(keys["citation"] for keys in materials.values()))
    properties = ("conductivity", "density", "specific_heat")
    rows = (
        [name, *(shown(keys[key]) for key in properties), sources.index(keys["citation"]) + 1]
        for name, keys in materials.items()
    )
    print_table("Materials", ["name", "k, W/(m K)", "ρ, kg/m³", "c, J/(kg K)", "source"], rows)
    print_table("Sources", ["", "citation"], ([n, text] for n, text in enumerate(sources, 1)))
