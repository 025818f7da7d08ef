"""The share of exponential delays that outlast a slack, in a few multiplications."""

from typing import Any

from railcore.kernels.runtime.jit import inlined

SQUARINGS = 5
TAIL_END = 2**SQUARINGS  # in mean delays


@inlined
def tail_share(base: Any) -> Any:
    """Near `exp(-x)`, given `max(1 - x / TAIL_END, 0)`; for a number or for lanes."""
    for _ in range(SQUARINGS):
        base = base * base
    return base
