"""Simulated annealing with exact prices: make a move, price it, and keep or undo it."""

import math

from railcore.kernels.booking.cost_labels import WORK
from railcore.kernels.optimize.attempt import (
    CHANGE,
    KEPT,
    TRIED,
    Alterations,
    attempt,
    attempt_to_restore,
    more_alterations,
    move_work,
)
from railcore.kernels.optimize.moves import Proposer, next_train
from railcore.kernels.optimize.pricer import Pricer, price
from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.random import uniform
from railcore.kernels.timetable.editable import EditableTimetable, commit, undo
from railcore.kernels.timetable.moves import draw_reach
from railcore.model.arrays import Floats

NO_NEGATIVE_INDICES = True
MOVES_A_TRAIN = 4


@kernel
def anneal(
    timetable: EditableTimetable,
    pricer: Pricer,
    proposer: Proposer,
    alterations: Alterations,
    temperature_s: float,
    work: int,
    statistics: Floats,
) -> None:
    """Try moves until the pricer's log has counted this much work.

    Overwrites the timetable and the pricer with the moves that are kept, and adds to `statistics[kind, what]`.
    """
    random = proposer.settings.random
    while pricer.log.counts[WORK] < work:
        train = next_train(timetable, proposer, MOVES_A_TRAIN)
        reach = draw_reach(random)
        kind, keeps_rules = attempt(timetable, pricer.station_events, proposer, alterations, train, reach)
        allowed_s = -temperature_s * math.log(1 - uniform(random))
        statistics[kind, TRIED] += 1
        change_s = math.inf
        if keeps_rules:
            if alterations.charge_s:
                allowed_s -= alterations.charge_s * more_alterations(timetable, alterations)
            change_s = price(pricer, timetable, allowed_s, False)
        pricer.log.counts[WORK] += move_work(timetable)
        if change_s <= allowed_s:
            statistics[kind, KEPT] += 1
            statistics[kind, CHANGE] += change_s
            commit(timetable)
        else:
            undo(timetable)


@kernel
def put_back(
    timetable: EditableTimetable, pricer: Pricer, alterations: Alterations, train: int, alone: bool, allowed_s: float
) -> tuple[float, int]:
    """Give a train its given times and stops, with those in its way unless it goes `alone`, if that costs no more.

    Returns the cost, which is infinite if it cannot be done; and how many fewer alterations that makes. A train that
    goes alone is not checked, so then nothing may be allowed.
    """
    change_s = math.inf
    if attempt_to_restore(timetable, alterations, train, alone):
        change_s = price(pricer, timetable, allowed_s, True)
    fewer = -more_alterations(timetable, alterations)
    if change_s <= allowed_s:
        commit(timetable)
    else:
        undo(timetable)
    return change_s, fewer
