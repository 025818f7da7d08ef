"""Figures in two forms: spelt out for Plotly in Python, and packed small for the page, whose script undoes it."""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from railcore.report.style import clock

MOST_EXACT = 500  # arrays up to this size keep their full precision


@dataclass(frozen=True)
class IndexedWords:
    """`words[index]`, with each word stored once."""

    words: Any
    index: Any


@dataclass(frozen=True)
class ClockTimes:
    """Seconds, to be shown as clock times."""

    time_s: Any


@dataclass(frozen=True)
class HoverColumns:
    """Columns that Plotly wants row by row, as `customdata`."""

    columns: Sequence[Any]


def spelt_out(value: Any) -> Any:
    """A figure, or part of one, with plain lists in place of the classes above."""
    match value:
        case IndexedWords(words, index):
            return np.asarray(words, object)[index].tolist()
        case ClockTimes(time_s):
            return [clock(each) for each in np.asarray(time_s).tolist()]
        case HoverColumns(columns):
            return [list(row) for row in zip(*map(spelt_out, columns))]
        case dict():
            return {key: spelt_out(inner) for key, inner in value.items()}
        case list():
            return [spelt_out(inner) for inner in value]
    return value


def packed(value: Any) -> str:
    """Deflated, in base 64: the length of some JSON, that JSON, and the long arrays to which it points.

    Those are 32-bit floats, stored as the differences of their bits: trains repeat their run times, so these repeat
    where the times themselves never do. The page unpacks a figure only when it is to be drawn.
    """
    arrays: list[Any] = []

    def plain(inner: Any) -> Any:
        match inner:
            case IndexedWords(words, index):
                used = np.bincount(index, minlength=len(words)) > 0
                return {"$words": np.asarray(words, object)[used], "index": (np.cumsum(used) - 1)[index]}
            case ClockTimes(time_s):
                return {"$clocks": np.asarray(time_s)}
            case HoverColumns(columns):
                return {"$records": list(columns)}
            case np.ndarray() if inner.ndim == 1 and inner.size > MOST_EXACT and inner.dtype != object:
                offset = sum(map(len, arrays))
                arrays.append(inner.astype("<f4"))
                return {"$floats": [offset, inner.size]}
            case np.ndarray() if inner.dtype.kind == "f":
                return np.ma.masked_invalid(inner.round(6)).tolist()
        return inner.tolist()

    text = json.dumps(value, default=plain, separators=(",", ":"), allow_nan=False).encode()
    bits = np.concatenate([np.zeros(1, "<f4"), *arrays]).view("<i4")
    whole = len(text).to_bytes(4, "little") + text + np.diff(bits).tobytes()
    return base64.b64encode(zlib.compress(whole, 3)).decode()
