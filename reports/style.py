"""The colour and marker of each method, and the sign of each status."""

import zlib
from typing import NamedTuple


class Look(NamedTuple):
    """`marker` and `line` are matplotlib's codes; an empty one is not drawn."""

    colour: str
    marker: str = ""
    line: str = "-"
    hollow: bool = False
    faint: bool = False
    size: float = 6.5  # of the marker


INK, GREY, ALARM = "#1c2430", "#6b7480", "#b3261e"

# The first eight colours are from the Okabe–Ito and Tol palettes. Each later one is as far as
# can be from those before it, in CIELAB, to normal, protan and deutan sight alike. The markers
# tell the methods apart in grey print.
_KNOWN = {
    "ftcs": Look("#0072b2", "o"),
    "semi-implicit": Look("#e69f00", "s"),
    "fem-quadratic": Look("#009e73", "^"),
    "rk4": Look("#cc79a7", "D"),
    "volterra-series": Look("#56b4e9", "v"),
    "residual-descent": Look("#882255", "P"),
    "tr-bdf2": Look("#d55e00", "X"),
    "chebyshev": Look("#332288", "*", size=9),
    "fipy": Look("#771100", "<"),
    "py-pde": Look("#0077ee", ">"),
    "scikit-fem": Look("#77bb66", "p"),
    "scipy-bdf": Look("#bb3344", "h"),
}
# No red among these: it marks failures.
_OTHER_COLOURS = ("#000000", "#770066", "#2299ee", "#0044bb", "#885588")
_OTHER_MARKERS = "os^Dv<>PX"
_VARIANT_LINES = ("--", "-.", ":")

GLYPHS = dict(zip("os^Dv<>PX*ph", "●■▲◆▼◀▶✚✖★⬟⬢", strict=True))
SIGNS = {"error": "!", "fail": "✗", "inconclusive": "?", "noted": "◇", "pass": "✓", "skipped": "–"}


def look(label: str) -> Look:
    """It depends on the label alone, so a method looks the same in every report.

    A method with options keeps its colour, and gets a hollow marker and a broken line.
    """
    name, _, options = label.partition("[")
    code = _code(name)
    plain = _KNOWN.get(name) or Look(
        _OTHER_COLOURS[code % len(_OTHER_COLOURS)], _OTHER_MARKERS[code % len(_OTHER_MARKERS)]
    )
    if not options:
        return plain
    return plain._replace(line=_VARIANT_LINES[_code(options) % len(_VARIANT_LINES)], hollow=True)


def _code(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))
