"""What a release offers to programs: `python tests/interface.py` prints it, to be stored."""

import inspect
import json

import heatbench as hb
from heatbench.cli import main


def parameters(function):
    """In order, each with its kind and any plain default."""
    found = []
    for each in inspect.signature(function).parameters.values():
        plain = isinstance(each.default, int | float | str | tuple | None)
        default = "required" if each.default is each.empty else repr(each.default) * plain
        found.append([each.name, each.kind.name, default])
    return found


def offered():
    rod, plate = hb.load_case("fin-exposed"), hb.load_case("square-bar-patch")
    values = {
        "case": rod,
        "expression": rod.initial,
        "layer": rod.layers[0],
        "rod": rod.rod,
        "side": rod.rod.sides[0],
        "face": plate.boundary["x_min"],
        "patch": plate.boundary["x_min"].patches[0],
        "solution": hb.Solution([[0, 1]], [0], [[0, 1]]),
        "run": hb.Resolution((2,), 1.0, [1]),
        "method": hb.method(name="offered", space_order=2, time_order=1)(lambda case, run: None),
    }
    calls = {name: getattr(hb, name) for name in hb.__all__ if not name.endswith("Error")}
    calls["Solution.at"] = hb.Solution.at
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    return {
        "calls": {name: parameters(each) for name, each in calls.items()},
        "names": {"heatbench": hb.__all__}
        | {name: [n for n in dir(value) if n[0] != "_"] for name, value in values.items()}
        | {name: [f for p in each.params for f in p.opts] for name, each in commands.items()},
    }


if __name__ == "__main__":
    print(json.dumps(offered(), indent=1))
