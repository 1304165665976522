"""The command `heatbench list`, which prints methods, cases, suites, checks and materials."""

import math
from pathlib import Path

import click

from heatbench.cli import options
from heatbench.cli.plain import print_table

_TOPICS = ("methods", "cases", "suites", "checks", "materials")


@click.command("list")
@click.argument("topic", required=False, type=click.Choice(_TOPICS, case_sensitive=False))
@options.plugins
def command(topic: str | None, plugins: tuple[Path, ...]) -> None:
    """Show the methods, cases, suites, checks and materials."""
    if topic in (None, "methods"):
        _print_methods(plugins)
    if topic in (None, "cases"):
        _print_cases()
    if topic in (None, "suites"):
        _print_suites()
    if topic in (None, "checks"):
        _print_checks()
    if topic in (None, "materials"):
        _print_materials()


def _print_methods(plugins: tuple[Path, ...]) -> None:
    """Print a table of the built-in and plugin methods, and one of plugins that failed to load."""
    from heatbench.methods.registry import Registry

    registry = Registry(plugins)
    rows = []
    for name, entry in registry.entries.items():
        method = entry.method
        dimensions = ",".join(n for n in "123" if f"{n}d" in method.handles)
        time = _time_order_text(method.time_order)
        step = "bounded" if method.stable_dt else "any"
        aliases = f" Also called {', '.join(method.aliases)}." if method.aliases else ""
        about = f"Not installed; {method.missing}" if method.missing else method.summary + aliases
        space = f"{method.space_order:g}" if method.has_orders else "-"
        if not method.has_orders:
            about = f"{about} Claims an accuracy of {method.accuracy:g}."
        rows.append([name, entry.kind, dimensions, space, time, step, about])
    print_table("Methods", ["name", "kind", "dim", "space", "time", "step", "about"], rows)
    if registry.broken:
        failures = ([plugin.name, plugin.origin, plugin.error] for plugin in registry.broken)
        print_table("Plugins that failed to load", ["name", "from", "error"], failures)


def _time_order_text(order: float | None) -> str:
    """Return an order in time as the table shows it: a number, "exact", or "-" for no claim."""
    if order is None:
        return "-"
    return "exact" if order == math.inf else f"{order:g}"


def _print_cases() -> None:
    """Print a table of the built-in cases."""
    from heatbench.cases.files.text import read_toml
    from heatbench.cases.loading import catalogue

    rows = []
    for name, path in catalogue().items():
        keys = read_toml(path)
        kind = f"{len(keys['size'])}-D {'transient' if 'end_time' in keys else 'steady'}"
        rows.append([name, path.parent.name, kind, keys.get("title", "")])
    print_table("Cases", ["name", "group", "kind", "title"], rows)


def _print_suites() -> None:
    """Print a table of the built-in suites, with what each has and lacks of its standard."""
    from heatbench.cases.files.text import read_toml
    from heatbench.cases.loading import SUITE_FILE, built_in_suites

    rows = []
    for name, folder in built_in_suites().items():
        keys = read_toml(folder / SUITE_FILE)
        lacks = f" It lacks {'; '.join(keys['lacks'])}." if "lacks" in keys else ""
        rows.append([name, f"{keys['title']}. {keys['description']}{lacks}"])
    print_table("Suites", ["name", "about"], rows)


def _print_checks() -> None:
    """Print a table of the checks, each with its summary."""
    from heatbench.verification.examine import CHECKS

    print_table("Checks", ["name", "about"], ([name, c.summary] for name, c in CHECKS.items()))


def _print_materials() -> None:
    """Print a table of the built-in materials, and a numbered one of their sources."""
    from heatbench.cases.files.text import MATERIALS, read_toml

    def property_text(value: float | list[list[float]]) -> str | float:
        """Return a constant as it is, and a table of (T, value) rows as its first and last."""
        if not isinstance(value, list):
            return value
        (low, first), (high, last) = value[0], value[-1]
        return f"{first:g} to {last:g} ({low:g} to {high:g} K)"

    materials = read_toml(MATERIALS)
    sources = list(dict.fromkeys(keys["citation"] for keys in materials.values()))
    properties = ("conductivity", "density", "specific_heat")
    rows = (
        [
            name,
            *(property_text(keys[key]) for key in properties),
            sources.index(keys["citation"]) + 1,
        ]
        for name, keys in materials.items()
    )
    print_table("Materials", ["name", "k, W/(m K)", "ρ, kg/m³", "c, J/(kg K)", "source"], rows)
    print_table("Sources", ["", "citation"], ([n, text] for n, text in enumerate(sources, 1)))
