"""A table as Markdown or LaTeX, in which every cell stays text."""

import re
import unicodedata
from collections.abc import Callable

import pandas as pd

from heatbench.reports.frames import to_csv
from heatbench.reports.text import show

_DIGITS = 7
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}"},
    # After the \\ that ends a row, these would be read as its options.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
    **{"−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"∂": r"$\partial$", "∇": r"$\nabla$", "→": r"$\to$", "‖": r"$\|$", "√": r"$\surd$"},
}
_GREEK = dict(
    zip(
        "αβγδεζηθκλμνξπρστφχψωΓΔΘΛΠΣΦΩ",
        "alpha beta gamma delta varepsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "phi chi psi omega Gamma Delta Theta Lambda Pi Sigma Phi Omega".split(),
        strict=True,
    )
)


def escape_markdown(text: str) -> str:
    """One line in which nothing is markup, HTML, mathematics or a cell's border."""
    return re.sub(r"([\\`*_\[\]<>|~$&])", r"\\\1", " ".join(show(text).split()))


def escape_latex(text: str) -> str:
    return "".join(map(_latex_character, " ".join(show(text).split())))


def _latex_character(character: str) -> str:
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    if kind in ("<super>", "<sub>"):
        plain = escape_latex(unicodedata.normalize("NFKC", character))
        return f"\\text{kind.strip('<>')}script{{{plain}}}"
    return _LATEX.get(character, character)


def to_markdown(frame: pd.DataFrame) -> str:
    header, *body = _cells(frame, escape_markdown)
    rule = ["---:" if numeric else "---" for numeric in _numeric(frame)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def to_latex(frame: pd.DataFrame) -> str:
    """A tabular that needs no package."""
    header, *body = (" & ".join(row) + r" \\" for row in _cells(frame, escape_latex))
    columns = "".join("r" if numeric else "l" for numeric in _numeric(frame))
    lines = (rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline")
    return "\n".join((*lines, r"\end{tabular}", ""))


def _cells(frame: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    rows = [frame.columns, *frame.astype(object).where(frame.notna(), None).to_numpy()]
    return [[escape(show(value, _DIGITS)) for value in row] for row in rows]


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]


# Format: (file suffix, writer).
FORMATS: dict[str, tuple[str, Callable[[pd.DataFrame], str]]] = {
    "csv": ("csv", to_csv),
    "markdown": ("md", to_markdown),
    "latex": ("tex", to_latex),
}
