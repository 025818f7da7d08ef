"""The temperatures and the mix of moves as the default search goes on."""

import numpy as np

from railcore.model.arrays import Floats
from railcore.operations.moves import Situation, chances
from railcore.planners.design.chain import CoolingStep

HOTTEST, COLDEST = 0.08, 0.0003  # of a train's worth
HEAT_FOR_A_MOVE = 2e-4  # a search with few moves for each train could not recover from much heat
LINGERING = 1.4  # above 1, more of the search is spent hot, where the number and order of trains is decided
LAST_STRIDE = 0.15
# Whole vehicles are the highest barrier between plans, since a shift overfills a neighbour. So at first trains are as
# long as their loads, at a cost that is smooth in the load, and only at the end may they leave people behind to save.
SMOOTH_SHARE, ROUNDED_SHARE, ELASTIC_SHARE = 0.55, 0.7, 0.78


def mix_of_moves(situation: Situation, elastic: bool, is_taking_shape: bool) -> Floats:
    """A plan that is still taking shape needs trains to come and go, even if their lengths are moves of their own."""
    if elastic:
        return chances("elastic_design", situation)
    usual = chances("design", situation)
    return (usual + chances("elastic_design", situation)) / 2 if is_taking_shape else usual


def cooling_step(share: float, moves_for_a_train: float, train_worth: float, kinds: Floats) -> CoolingStep:
    """When this share of the search is done, and it is expected to make so many moves in all."""
    hottest = min(max(HEAT_FOR_A_MOVE * moves_for_a_train, COLDEST), HOTTEST)
    return CoolingStep(
        temperature=train_worth * hottest * (COLDEST / hottest) ** share**LINGERING,
        chances=kinds,
        stride=LAST_STRIDE**share**LINGERING,
        smoothing=float(np.interp(share, (SMOOTH_SHARE, ROUNDED_SHARE), (1, 0))),
    )
