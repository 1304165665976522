"""exp, sin and cos as polynomials, which a loop takes eight at a time, unlike the C library's.

Each is within three units of the last place, for arguments up to its REACH.
"""

import math

import numpy as np

from heatbench.methods.kernels import fused

EXP_REACH, WAVE_REACH = 700.0, 1e5
# In parts whose whole multiples are exact, so that reducing an argument loses nothing.
_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)
# Taylor's coefficients, the highest first: of exp r, and of (sin r − r)/r³ in powers of r².
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, 0, -1))


@fused
def exp(x: float) -> float:
    """2ᵏ·exp r, with |r| ≤ ½ ln 2."""
    k = np.rint(x * (1 / math.log(2)))
    r, series = (x - k * _LN_2[0]) - k * _LN_2[1], 0.0
    for coefficient in _EXP:
        series = series * r + coefficient
    return series * float(np.int64((np.int64(k) + 1023) << 52).view(np.float64))


@fused
def wave(x: float, lead: float) -> float:
    """sin(x + lead·π) as (−1)ᵏ sin r, with |r| ≤ ½ π. A lead of ½ gives the cosine."""
    k = np.rint(x * (1 / math.pi) + lead)
    r, series = ((x - (k - lead) * _PI[0]) - (k - lead) * _PI[1]) - (k - lead) * _PI[2], 0.0
    for coefficient in _SIN:
        series = series * (r * r) + coefficient
    value = min(max(r + r * (r * r) * series, -1.0), 1.0)
    return float(-value if np.int64(k) & 1 else value)
