"""Arrays of records, for kernels that read many fields of one item at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]


def record(**names: str) -> np.dtype:
    """Each keyword is a NumPy type, and its value the fields of that type."""
    fields = [(name, kind) for kind, words in names.items() for name in words.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))
