"""Printing a number with no more digits than its error supports."""

import math
from decimal import ROUND_CEILING, Context

_MOST_DIGITS = 7


def rounded(value: float, error: float) -> tuple[str, float]:
    """Round a value to the leading digit of its error, and add the rounding to that error.

    An error of NaN, which stands for one that is unknown, leaves seven digits.

    >>> rounded(55.87712, 0.003)[0], rounded(189877.3, 40)[0], rounded(1e-9, 0.02)[0]
    ('55.877', '189880', '0.00')
    """
    text = f"{value + 0.0:.{_MOST_DIGITS}g}"
    if 0 < error < math.inf and error > abs(value) * 10.0 ** (1 - _MOST_DIGITS):
        decimals = -math.floor(math.log10(error))
        kept = round(value, decimals) + 0.0
        text = f"{kept:.{max(decimals, 0)}f}" if abs(decimals) < 10 else f"{kept:g}"
    return text, error + abs(float(text) - value)


def plus_minus(error: float) -> str:
    """Write an error as "±0.0032", rounded up to two digits."""
    if math.isnan(error):
        return "unknown"
    return f"±{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(float(error)))):g}"
