"""Exponential random numbers that are a function of two keys: one for the place of a delay, and one for the day.

So no draw depends on another, and two timetables that share a train share its delays. There is no call and no branch,
which lets the loop over the days become vector code.
"""

import math
from typing import Any

import numpy as np

from railcore.kernels.runtime.jit import inlined

NO_NEGATIVE_INDICES = True
WORD = 2**32 - 1
MANTISSA_BITS = 23
EXPONENT_OF_ONE = 127
UNIFORM_BITS = 24  # all that single precision holds. The longest delay is then 17 times the mean
LOG_2 = math.log(2)


@inlined
def _mixed(bits: int) -> int:
    """The finaliser of MurmurHash3, on 32 bits."""
    bits = ((bits ^ (bits >> 16)) * 0x85EBCA6B) & WORD
    bits = ((bits ^ (bits >> 13)) * 0xC2B2AE35) & WORD
    return bits ^ (bits >> 16)


@inlined
def _exponential(bits: int) -> float:
    """Minus the logarithm of a uniform number, from its exponent and a series for its mantissa. Good to six digits."""
    one = np.float32(1)
    uniform = np.float32(np.int32((bits >> (32 - UNIFORM_BITS)) + 1)).view(np.int32)
    halvings = np.float32(np.int32(EXPONENT_OF_ONE + UNIFORM_BITS - (uniform >> MANTISSA_BITS)))
    mantissa = np.int32((uniform & (2**MANTISSA_BITS - 1)) | (EXPONENT_OF_ONE << MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - one) / (mantissa + one)
    square = ratio * ratio
    series = np.float32(2 / 7) + square * np.float32(2 / 9)
    series = np.float32(2 / 5) + square * series
    series = np.float32(2 / 3) + square * series
    series = np.float32(2) + square * series
    return halvings * np.float32(LOG_2) - ratio * series  # type: ignore[return-value]


@inlined
def draw_exponentials(key: int, day_key: Any, is_day: Any, drawn: Any) -> None:
    """Overwrite `drawn[day]` with numbers of mean 1, times `is_day[day]`."""
    for day in range(len(day_key)):
        drawn[day] = _exponential(_mixed((key ^ day_key[day]) & WORD)) * is_day[day]
