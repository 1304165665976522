"""Printing a number with no more digits than its error supports."""

import math
from decimal import ROUND_CEILING, Context

_MOST_DIGITS = 7


def rounded(value: float, error: float, spread: float = math.inf) -> tuple[str, float]:
    """Round a value to the leading digit of its error, and add the rounding to that error.

    An error of NaN, which stands for one that is unknown, leaves seven digits. There are
    no more than that, unless it takes more to show five of the `spread` of such values.

    >>> rounded(55.87712, 0.003)[0], rounded(189877.3, 40)[0], rounded(1e-9, 0.02)[0]
    ('55.877', '189880', '0.00')
    """
    offset = math.log10(abs(value) / spread) if 0 < spread < abs(value) < math.inf else 0
    digits = min(max(_MOST_DIGITS, 5 + math.ceil(offset)), 15)
    text = f"{value + 0.0:.{digits}g}"
    if 0 < error < math.inf and error > abs(value) * 10.0 ** (1 - digits):
        decimals = -math.floor(math.log10(error))
        kept = round(value, decimals) + 0.0
        text = f"{kept:.{max(decimals, 0)}f}" if abs(decimals) < 10 else f"{kept:g}"
    return text, error + abs(float(text) - value)


def plus_minus(error: float) -> str:
    """Write an error as "±0.0032", rounded up to two digits."""
    if math.isnan(error):
        return "unknown"
    return f"±{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(float(error)))):g}"
