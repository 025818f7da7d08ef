"""How long a journey feels: a penalty for each change, and weights for changing and for leaving early or late.

A label counts every second up to the arrival once. So a second on a platform adds only its weight less 1. That is split
in two, so that a platform needs one label for all who come to it: a departure at `x` is ranked with `(weight - 1) x`
added, and one who comes at `t` takes `(weight - 1) t` off again.

Those who change trains and those who leave late both wait for a departure. Unless their weights are the same they may
prefer different ones, and then each kind needs its own labels.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined
from railcore.model.parameters.passengers import Passengers

WEIGHT_STEPS = 2**24  # to 1. Binary fractions add up exactly, so every pass breaks a tie the same way


class Perception(NamedTuple):
    """As in `[passengers]`. Time on board has a weight of 1."""

    transfer_penalty_s: float = 0.0
    transfer_weight: float = 1.0
    early_weight: float = 1.0
    late_weight: float = 1.0

    @classmethod
    def of(cls, parameters: Passengers) -> "Perception":
        return cls._make(round(getattr(parameters, name) * WEIGHT_STEPS) / WEIGHT_STEPS for name in cls._fields)

    @property
    def has_two_waits(self) -> bool:
        """Kernels call the function of this name."""
        return self.late_weight != self.transfer_weight


UNWEIGHTED = Perception()


@inlined
def has_two_waits(perception: Perception) -> bool:
    """Whether those who leave late need labels apart from those who change trains."""
    return perception.late_weight != perception.transfer_weight


@inlined
def alighting_s(perception: Perception, arrival_s: float) -> float:
    """What a change of trains adds to a label, for one who alights at this time."""
    return perception.transfer_penalty_s - (perception.transfer_weight - 1) * arrival_s


@inlined
def changing_until_s(perception: Perception, departure_s: float) -> float:
    """What a departure adds to its label, for those who change trains."""
    return (perception.transfer_weight - 1) * departure_s


@inlined
def late_until_s(perception: Perception, departure_s: float) -> float:
    """What a departure adds to its label, for those who leave late."""
    return (perception.late_weight - 1) * departure_s


@inlined
def both_weights(perception: Perception) -> float:
    """How fast a later departure gains on an earlier one, as the desired time goes from that to it."""
    return perception.early_weight + perception.late_weight
