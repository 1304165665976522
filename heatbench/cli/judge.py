"""heatbench judge"""

import glob
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from heatbench.cases.errors import InputError, MethodError, within
from heatbench.cli import options
from heatbench.cli.plain import print_table, say

if TYPE_CHECKING:
    from heatbench.cases.model import Case
    from heatbench.methods.plugins.output.reading import Part, Samples, Scatter
    from heatbench.methods.solution import Solution
    from heatbench.verification.reference.bounded import Reference, Target
    from heatbench.verification.results.result import Finding
    from heatbench.verification.studies.judging.judgement import Judgement

_FLAGS = {"order": "axes"}  # where a flag differs from its key under a manifest's [output]
_LABELS = "temperatures, time, position or skip"


@click.command("judge")
@click.argument("case_name", metavar="CASE")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--order", "claim", type=float, metavar="P", help="The order to expect.")
@click.option("--tolerance", type=float, metavar="E", help="Audit one result: its largest error.")
@click.option("--relative", is_flag=True, help="Take E as a share of the range of temperatures.")
@click.option("--columns", metavar="x,T", help="The columns of a file with no header.")
@click.option("--layout", metavar="WHERE", help="Of bare temperatures: nodes, centres or interior.")
@click.option("--axes", "order", metavar="xy", help="Those of a bare matrix, the rows' first.")
@click.option("--field", metavar="NAME", help="The array or column that is the temperature.")
@click.option("--data", metavar="WHERE", help="Of a field that is at both: points or cells.")
@click.option("--frames", metavar="last", help="Of several frames without times, take the last.")
@click.option("--first-row", metavar="WHAT", help=f"Of bare numbers: {_LABELS}.")
@click.option("--first-column", metavar="WHAT", help=f"Of bare numbers: {_LABELS}.")
@click.option("--origin", metavar="X[,Y,Z]", help="The file's coordinates of the case's origin.")
@click.option("--length-scale", type=float, metavar="F", help="From its lengths to the case's.")
@click.option("--time-scale", type=float, metavar="F", help="From its times to the case's.")
@click.option("--at", multiple=True, metavar="X[,Y,Z]", help="A probe's place; once a column.")
@click.option("--part", is_flag=True, help="Take any points within the body.")
@click.option("--after", metavar="TEXT", help="Read what follows the last line with this text.")
@click.option("--skip", type=int, metavar="N", help="Lines to pass over at the start.")
@options.constants
def command(
    case_name: str,
    files: tuple[str, ...],
    claim: float | None,
    tolerance: float | None,
    relative: bool,
    at: tuple[str, ...],
    part: bool,
    constants: dict[str, float],
    **keys: Any,
) -> None:
    """Errors, order and limit of results that already exist.

    Each FILE is the result on one grid, or a quoted pattern for one with a file for each time.
    Exits with 0 if they converge to the right answer, and otherwise with 1. A line or a probe's
    history gets its errors, and no verdict.

    With --tolerance, one result passes if its error is within E and its points cover the case.
    They may be scattered in space and time.
    """
    from heatbench.cases.files.schema import validate
    from heatbench.cases.validity import require_units
    from heatbench.methods.plugins.output.reading import Output, read_result
    from heatbench.verification.loading import load_case

    if claim is not None and not 0 < claim < math.inf:
        raise InputError(f"--order: is {claim}; give a positive number")
    target = _target(tolerance, relative, claim, files)
    case = load_case(case_name, constants=constants)
    require_units(case)
    if keys["columns"] is not None:
        keys["columns"] = [name.strip() for name in keys["columns"].split(",")]
    if keys["origin"] is not None:
        keys["origin"] = [_coordinate("--origin", word) for word in keys["origin"].split(",")]
    with within("an option"):
        output = validate(Output, {key: value for key, value in keys.items() if value is not None})
    given = _part(at, part, case)._replace(may_scatter=target is not None)
    results = {name: read_result(_paths(name), output, case, given, as_flag) for name in files}
    if target is None:
        finding = _judge_convergence(case, results, claim)
    else:
        finding = _judge_tolerance(case, files[0], results[files[0]], target)
    say(f"{finding.status}: {finding.message}")
    raise SystemExit(finding.status != "pass")


def _target(
    tolerance: float | None, relative: bool, claim: float | None, files: tuple[str, ...]
) -> "Target | None":
    """Return the largest error allowed, or None if the results are to be judged by their limit."""
    from heatbench.verification.reference.bounded import Target

    if tolerance is None:
        if relative:
            raise InputError("--relative: says how to read --tolerance; give that too")
        return None
    if not 0 < tolerance < math.inf:
        raise InputError(f"--tolerance: is {tolerance:g}; give a positive, finite number")
    if claim is not None:
        raise InputError("--order: takes several grids, and --tolerance one; leave one of them out")
    if len(files) > 1:
        raise InputError(
            f"--tolerance: judges one result, and there are {len(files)}; give one file, or a "
            "quoted pattern such as 'run1/*.dat' for a result with a file for each time"
        )
    return Target(tolerance, relative)


def _judge_tolerance(
    case: "Case", name: str, result: "Solution | Samples | Scatter", target: "Target"
) -> "Finding":
    """Print the audit of one result, and return its verdict."""
    from heatbench.reports.audit import history_rows
    from heatbench.verification.audit.wording import statements
    from heatbench.verification.results.evidence import Audit
    from heatbench.verification.studies.judging.one_result import audit_result

    finding = audit_result(case, name, result, target)
    if isinstance(found := finding.evidence, Audit):
        if len(found.history) > 1:
            print_table("Error against time", ["t", "largest", "at"], history_rows(found))
        print_table(f"Audit of {name} on {case.name}", ["what", "found"], statements(found))
    return finding


def _judge_convergence(
    case: "Case", results: "dict[str, Solution | Samples | Scatter]", claim: float | None
) -> "Finding":
    """Print each result's error, and return the verdict on their limit and their order."""
    from heatbench.methods.plugins.output.reading import Samples, is_finite
    from heatbench.methods.solution import Solution
    from heatbench.verification.studies.judging.errors import errors_of
    from heatbench.verification.studies.judging.judgement import Judgement
    from heatbench.verification.studies.judging.parts import NO_VERDICT

    for name, result in results.items():
        if not is_finite(result, case):
            raise MethodError(f"{name} holds NaN or infinite temperatures")
    parts = {name: each for name, each in results.items() if isinstance(each, Samples)}
    wholes = {name: each for name, each in results.items() if isinstance(each, Solution)}
    if parts and wholes:
        raise InputError(
            f"{next(iter(parts))} has part of the body, and {next(iter(wholes))} all of it; "
            "judge them apart"
        )
    if parts:
        _print_errors_of_parts(case, parts)
        return NO_VERDICT
    judgement = Judgement.of(errors_of(case, wholes))
    _print_errors(judgement)
    return judgement.finding(claim)


def as_flag(key: str, value: str) -> str:
    """Return a key of a manifest's [output] as the flag to type, with its value if it has one."""
    flag = "--" + _FLAGS.get(key, key).replace("_", "-")
    return f"{flag} {shlex.quote(value)}" if value else flag


def _paths(name: str) -> list[Path]:
    """Return the file of this name, or else those that match it as a pattern."""
    matches = [] if Path(name).exists() else glob.glob(name)  # noqa: PTH207 - it may be absolute
    return list(map(Path, matches or [name]))


def _coordinate(flag: str, word: str) -> float:
    """Return one of the numbers that a flag lists."""
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise InputError(f"{flag}: {word!r} is no number; give numbers, joined by commas")


def _part(at: tuple[str, ...], is_declared: bool, case: "Case") -> "Part":
    """Return what `--at` and `--part` say. A dash in a place leaves that axis to the file."""
    from heatbench.methods.plugins.output.reading import Part

    places = tuple(
        tuple(
            None if word.strip() == "-" else _coordinate("--at", word) for word in each.split(",")
        )
        for each in at
    )
    for text, place in zip(at, places, strict=True):
        if len(place) != case.dimension:
            raise InputError(f"--at: is {text}; give {','.join(case.axes).upper()}")
        if [value is None for value in place] != [value is None for value in places[0]]:
            raise InputError(f"--at: is {text}; write - for the same axes in every place")
        for axis, value, (low, high) in zip(case.axes, place, case.extent, strict=True):
            if value is not None and not abs(value - (low + high) / 2) <= (
                high - low
            ) / 2 + 1e-9 * max(high, -low):
                raise InputError(f"--at: is {text}; give {axis} from {low:g} to {high:g}")
    return Part(places, is_declared)


def _print_errors(judgement: "Judgement") -> None:
    """Print each grid's error and order, and what they were measured against."""
    from heatbench.verification.convergence.error_map import worst_place
    from heatbench.verification.convergence.norms import root_mean_square
    from heatbench.verification.meshing import Meshing

    errors = judgement.errors
    rows: list[list[str | float]] = []
    for result, order in zip(errors.results, [None, *judgement.measured.orders], strict=True):
        worst = worst_place(result.error)
        largest = abs(worst.pop("error"))
        rows.append(
            [
                result.name,
                " × ".join(map(str, result.error.grid.shape)),
                f"{largest:.4g}",
                _place_text(worst, errors.case),
                f"{root_mean_square(result.error.temperature):.4g}",
                "-" if order is None else f"{order:.2f}",
            ]
        )
    headings = ["file", "points", "largest", "at", "rms", "order"]
    _print_against(errors.reference, errors.case, headings, rows)
    if errors.doubt_of_curves is not None:
        say(
            "The files follow the curves that the case's mesh stands for, so the reference is "
            f"corrected for those, to within about {errors.doubt_of_curves:.1g}."
        )
    if judgement.measured.meshing is not Meshing.GRID and len(rows) > 1:
        say("The order is that of the rms error, with each point weighted by its volume.")
    elif judgement.measured.regularity.is_singular and len(rows) > 1:
        say(f"The order is that of the rms error, since {judgement.measured.regularity.reason}.")


def _print_errors_of_parts(case: "Case", parts: "dict[str, Samples]") -> None:
    """Print each result's error at its own points, and what it was measured against."""
    from heatbench.verification.studies.judging.parts import errors_of_parts

    errors, reference = errors_of_parts(case, parts)
    rows: list[list[str | float]] = [
        [
            each.name,
            str(each.points),
            f"{each.largest:.4g}",
            _place_text(each.place, case),
            f"{each.root_mean_square:.4g}",
            "-" if case.steady else str(each.times),
        ]
        for each in errors
    ]
    _print_against(reference, case, ["file", "points", "largest", "at", "rms", "times"], rows)


def _place_text(place: dict[str, float], case: "Case") -> str:
    """Return a time and a point as text, without the time if the case is steady."""
    return ", ".join(f"{k} = {v:.4g}" for k, v in place.items() if k != "t" or not case.steady)


def _print_against(
    reference: "Reference", case: "Case", headings: list[str], rows: list[list[str | float]]
) -> None:
    """Print a table of errors, and how good the reference is that they were measured against."""
    truth = "the reference" if reference.exact is None else "the exact solution"
    print_table(f"Errors against {truth} of {case.name}", headings, rows)
    if reference.exact is None:
        beyond = (
            ", away from singular places, which are left out" if reference.singular_boxes else ""
        )
        say(f"The reference is good to {reference.error_elsewhere:.1g}{beyond}.")
    if reference.remark:
        say(f"{reference.remark}.")
