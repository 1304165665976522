"""An expression of a case file, set as mathematics in HTML."""

import re

from markupsafe import Markup, escape

from heatbench.cases.expressions.tree import VARIABLES
from heatbench.reports.text import show

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A plain exponent can be raised as it stands, unless it is itself raised to a power.
_EXPONENT = r"\^(?:\((-?[\d.]+)\)|(-?[\d.]+)(?![\w.]))(?!\^)"
_TOKEN = re.compile(rf"{_EXPONENT}|({_NUMBER})|<=|>=|!=|\w+|.", re.S)
_SIGNS = {"*": "·", "-": "−", "pi": "π", "<=": "≤", ">=": "≥", "!=": "≠"}


def formula(text: str) -> Markup:
    """Numbers are rounded to six digits."""
    return Markup(_TOKEN.sub(_set, re.sub(r"\s*(\^|\*\*)\s*", "^", text)))


def _set(token: re.Match[str]) -> str:
    if exponent := token[1] or token[2]:
        return _raised(exponent)
    if token[0] in VARIABLES:
        return f"<i>{token[0]}</i>"
    if not token[3]:
        return str(escape(_SIGNS.get(token[0], token[0])))
    digits, _, power = show(float(token[3]), 6).partition("e")
    if not power:
        return digits
    product = f"{digits}×10{_raised(power)}".removeprefix("1×")
    before, after = token.string[: token.start()].rstrip(), token.string[token.end() :]
    return f"({product})" if before.endswith(("/", "^")) or after.startswith("^") else product


def _raised(exponent: str) -> str:
    return f"<sup>{exponent.replace('-', '−')}</sup>"
