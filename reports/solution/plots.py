"""Profiles of a rod, and sections and surfaces of a plate or a block."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from heatbench.cases.sampling import extent
from heatbench.methods.plotting import COLOURS, draw_profiles, draw_section
from heatbench.verification.results.store import write_atomically
from heatbench.verification.studies.solving.answer import Answer


def write_plot(path: Path, answer: Answer) -> None:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a case named in another script
        draw(answer).savefig(file, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, file.getvalue())


def draw(answer: Answer) -> Figure:
    case = answer.case
    figure = Figure(layout="constrained")
    title = f"{case.name}: {answer.setting}"
    if case.dimension == 1:
        _profiles(figure, answer)
    else:
        _sections(figure, answer)
        title += "" if case.steady else f", t = {answer.solution.times[-1]:g}"
    figure.suptitle(title, parse_math=False)
    return figure


def _profiles(figure: Figure, answer: Answer) -> None:
    (x,), times = answer.solution.axes, answer.solution.times
    panels = {"T": answer.solution.temperature}
    if answer.case.elastic:
        profiles = answer.thermoelastic(x).profiles
        panels |= {name: profiles[name] for name in ("thermal_stress", "displacement")}
    figure.set_size_inches(7.5, 2 + 2.4 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (name, frames) in zip(column, panels.items(), strict=True):
        for n, colour in draw_profiles(axes, x, times, frames).items():
            if name == "T" and answer.fronts is not None:
                at = answer.fronts[n]
                axes.plot(at, np.interp(at, x, frames[n]), "o", color=colour, fillstyle="none")
        for position in answer.case.interfaces:
            axes.axvline(position, color="0.5", linestyle=":", linewidth=1)
        axes.set_ylabel(name.replace("_", " "))
    column[-1].set_xlabel(answer.case.axes[0])
    if not answer.case.steady:
        column[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _sections(figure: Figure, answer: Answer) -> None:
    """At the last time. A block is cut across each axis, through the first probe."""
    points, field = answer.solution.axes, answer.solution.temperature[-1]
    cuts = [("", [0, 1], field)]
    if answer.case.dimension == 3:
        cuts = []
        for normal, position in reversed(list(enumerate(answer.probes[0]))):
            node = int(np.abs(points[normal] - position).argmin())
            plane = [axis for axis in range(3) if axis != normal]
            cuts.append(
                (
                    f"{answer.case.axes[normal]} = {points[normal][node]:g}",
                    plane,
                    field.take(node, normal),
                )
            )
    rows, columns = (1, 2) if len(cuts) == 1 else (2, 3)
    figure.set_size_inches(5 * columns - 1.5 * (rows - 1), 4.2 * rows)
    scale = Normalize(min(cut[2].min() for cut in cuts), max(cut[2].max() for cut in cuts))
    sections = [figure.add_subplot(rows, columns, n + 1) for n in range(len(cuts))]
    figure.colorbar(ScalarMappable(scale, COLOURS), ax=sections, label="T", shrink=0.8)
    for n, (section, (title, plane, values)) in enumerate(zip(sections, cuts, strict=True), 1):
        surface: Any = figure.add_subplot(rows, columns, n + len(cuts), projection="3d")
        across, up = (points[axis] for axis in plane)
        draw_section(section, across, up, values, scale)
        if len(cuts) == 1:
            for material in answer.case.materials[1:]:
                (left, right), (low, high) = extent(answer.case, material)
                outline = Rectangle((left, low), right - left, high - low, fill=False)
                section.add_patch(outline).set(edgecolor="cyan", linewidth=0.7)
        grid = np.meshgrid(across, up, indexing="ij")
        surface.plot_surface(*grid, values, cmap=COLOURS, norm=scale)
        surface.set_box_aspect(None, zoom=0.85)
        surface.set_zlabel("T")
        section.set_title(title)
        for axes in (section, surface):
            axes.locator_params(nbins=4)
            axes.set(xlabel=answer.case.axes[plane[0]], ylabel=answer.case.axes[plane[1]])
