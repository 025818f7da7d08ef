"""The temperatures and the mix of moves as a search goes on, by default and as published."""

import math

import numpy as np

from railcore.kernels.design.moves import MOVES
from railcore.model.arrays import Floats
from railcore.model.parameters.design import Design
from railcore.planners.design.chain import Climate

HOTTEST, COLDEST = 0.08, 0.0003  # of a train's worth
HEAT_FOR_A_MOVE = 2e-4  # a search with few moves for each train could not recover from much heat
LINGERING = 1.4  # above 1, more of the search is spent hot, where the number and order of trains is decided
LAST_STRIDE = 0.15
# Whole vehicles are the highest barrier between plans, since a shift overfills a neighbour. So at first trains are as
# long as their loads, at a cost that is smooth in the load, and only at the end may they leave people behind to save.
SMOOTH_SHARE, ROUNDED_SHARE, ELASTIC_SHARE = 0.55, 0.7, 0.78


def chances(**weights: float) -> Floats:
    """The chance of each kind of move or an earlier one."""
    total = np.cumsum([weights.get(kind, 0) for kind in MOVES])
    return total / total[-1]


ELASTIC_KINDS = chances(shift=25, shift_many=8, stops=12, dwell=5, route=7, swap=3, add=6, remove=8)
KINDS = chances(shift=28, shift_many=4, vehicles=15, stops=30, dwell=12, route=5, swap=1, add=1, remove=2)
PUBLISHED_KINDS = chances(shift=40, stops=20, vehicles=15, route=15, add=5, remove=5)


def climate(share: float, moves_for_a_train: float, train_worth: float, elastic: bool) -> Climate:
    """When this share of the search is done, and it is expected to make so many moves in all."""
    hottest = min(max(HEAT_FOR_A_MOVE * moves_for_a_train, COLDEST), HOTTEST)
    return Climate(
        temperature=train_worth * hottest * (COLDEST / hottest) ** share**LINGERING,
        kinds=ELASTIC_KINDS if elastic else KINDS,
        stride=LAST_STRIDE**share**LINGERING,
        smoothing=float(np.interp(share, (SMOOTH_SHARE, ROUNDED_SHARE), (1, 0))),
    )


def published_moves(design: Design) -> int:
    levels = math.ceil(math.log(design.end_temperature / design.start_temperature, design.cooling_factor))
    return levels * design.iterations_per_temperature


def published_climate(design: Design, moves: int) -> Climate:
    coolness = design.cooling_factor ** (moves // design.iterations_per_temperature)
    return Climate(design.start_temperature * coolness, PUBLISHED_KINDS, coolness=coolness)
