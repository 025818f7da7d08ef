"""Annealing on a sample of passengers: several moves of one train are priced at once, and one of them is kept."""

import math
from typing import NamedTuple

from railcore.kernels.booking.loading import Loading, clear_changes, note_row, recharge
from railcore.kernels.booking.station_events import StationEvents, retime_calls
from railcore.kernels.choice_sets.journeys import ChoiceSets
from railcore.kernels.choice_sets.pricing import Riders, Trials, price_trials, seen_by_passengers_s
from railcore.kernels.delays.knock_on import KnockOn, added_knock_on_s, price_every_train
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
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import store
from railcore.kernels.runtime.random import RandomState, uniform
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.constraints import events_of, rows_of
from railcore.kernels.timetable.editable import (
    EditableTimetable,
    TrainSet,
    add_member,
    clear_members,
    commit,
    members,
    undo,
)
from railcore.kernels.timetable.moves import draw_reach
from railcore.kernels.timetable.ties import added_separation_cost_s
from railcore.model.arrays import Flags, Floats, Longs

NO_NEGATIVE_INDICES = True
UNMOVED = 0  # the lane that keeps the timetable as it is
ALONE, IN_COMPANY = range(2)  # whether a move may push other trains aside, or take them along
BENEFIT_OF_DOUBT = 0.05  # of all gains
LONE_WORTH = 0.5  # of a gain: what a train gains alone it would mostly gain in company too
FAILURES_A_LANE = 2
TINY = 1e-300
KNOCK_ON_WORK = 1  # for each row
STEPS_A_WORK = 5  # that are priced in the time of one unit


@by_reference
class SamplePricer(NamedTuple):
    """The passengers' side of the search. Loads stay as they were when the round began."""

    station_events: StationEvents
    sets: ChoiceSets
    riders: Riders
    trials: Trials
    on_trial: TrainSet  # the trains that some lane has moved
    charge_s: Floats  # [lane]: what its move costs beside the passengers' time
    reach: Longs  # [lane], of its move
    drawn_from: RandomState  # [lane]: the state that gives that move again
    loading: Loading
    knock_on: KnockOn
    watched: Flags  # [train]: moving it can change a charge for crowding or for a short dwell
    work: Longs  # [1], so far
    worked: Floats  # [ALONE or IN_COMPANY]
    gained_s: Floats  # the same


@subkernel
def _added_charges_s(pricer: SamplePricer, timetable: EditableTimetable, keep: bool) -> float:
    for train in members(timetable.changed):
        if pricer.watched[train]:
            for row in rows_of(timetable.constraints.trains, train):
                note_row(pricer.loading, row)
    rise_s = recharge(pricer.station_events, pricer.loading, timetable.now.time_s, timetable.now.stops, keep)
    clear_changes(pricer.loading)
    knock_on_s = added_knock_on_s(pricer.knock_on, timetable, pricer.loading.needed_s, keep)
    pricer.work[0] += KNOCK_ON_WORK * pricer.knock_on.rows[0]
    pricer.knock_on.rows[0] = 0
    return rise_s + knock_on_s + added_separation_cost_s(timetable)


@inlined
def _put_on_trial(pricer: SamplePricer, timetable: EditableTimetable, lane: int) -> None:
    """Copy the move into a lane."""
    now = timetable.now
    for train in members(timetable.changed):
        add_member(pricer.on_trial, train)
        for event in events_of(timetable.constraints.trains, train):
            pricer.trials.time_s[event, lane] = seen_by_passengers_s(now.time_s, now.stops, event)


@inlined
def _price(pricer: SamplePricer) -> None:
    pricer.work[0] += price_trials(pricer.sets, pricer.riders, members(pricer.on_trial), pricer.trials) // STEPS_A_WORK


@inlined
def _change_s(pricer: SamplePricer, lane: int) -> float:
    return pricer.charge_s[lane] + (pricer.trials.cost_s[0, lane] - pricer.trials.cost_s[0, UNMOVED])


@subkernel
def _end_trials(pricer: SamplePricer, timetable: EditableTimetable, keep: bool) -> None:
    """Keep the timetable's move or take it back, and give every lane the result."""
    trains = timetable.constraints.trains
    now = timetable.now
    if keep:
        _added_charges_s(pricer, timetable, True)
        for train in members(timetable.changed):
            add_member(pricer.on_trial, train)
            retime_calls(pricer.station_events, trains.first_row[train], trains.end_row[train], now.time_s, now.stops)
        commit(timetable)
    else:
        undo(timetable)
    for train in members(pricer.on_trial):
        for event in events_of(trains, train):
            store(pricer.trials.time_s, event, seen_by_passengers_s(now.time_s, now.stops, event))
    clear_members(pricer.on_trial)


@inlined
def _choose_company(pricer: SamplePricer) -> int:
    """Work goes where the gains are. Pushes pay on a sparse network, but not where hundreds of trains are locked."""
    doubt_s = BENEFIT_OF_DOUBT * (pricer.gained_s[ALONE] + pricer.gained_s[IN_COMPANY]) + 1
    alone = pricer.worked[ALONE] / (LONE_WORTH * pricer.gained_s[ALONE] + doubt_s)
    in_company = pricer.worked[IN_COMPANY] / (pricer.gained_s[IN_COMPANY] + doubt_s)
    return ALONE if alone < in_company else IN_COMPANY


@inlined
def _try_moves(
    timetable: EditableTimetable,
    pricer: SamplePricer,
    proposer: Proposer,
    alterations: Alterations,
    train: int,
    company: int,
    statistics: Floats,
) -> int:
    """Put moves of a train on trial, each in its own lane. Returns how many lanes are then in use.

    It gives up early on a train that is hemmed in.
    """
    lane = UNMOVED + 1
    failures = 0
    while lane < len(pricer.charge_s) and failures < FAILURES_A_LANE * lane + 1:
        reach = draw_reach(proposer.settings.random) if company == IN_COMPANY else 0
        pricer.reach[lane] = reach
        pricer.drawn_from[lane] = proposer.settings.random[0]
        kind, keeps_rules = attempt(timetable, pricer.station_events, proposer, alterations, train, reach)
        statistics[kind, TRIED] += 1
        if keeps_rules:
            pricer.charge_s[lane] = _added_charges_s(pricer, timetable, False)
            if alterations.charge_s:
                pricer.charge_s[lane] += alterations.charge_s * more_alterations(timetable, alterations)
            _put_on_trial(pricer, timetable, lane)
            lane += 1
        else:
            failures += 1
        pricer.work[0] += move_work(timetable)
        undo(timetable)
    return lane


@inlined
def _draw_lane(pricer: SamplePricer, lanes: int, random: RandomState, temperature_s: float) -> int:
    """Each as likely as `exp(-change / temperature)`, by Gumbel's trick."""
    chosen = UNMOVED
    least_s = math.inf
    for lane in range(lanes):
        shaken_s = _change_s(pricer, lane) + temperature_s * math.log(TINY - math.log(1 - uniform(random)))
        if shaken_s < least_s:
            chosen, least_s = lane, shaken_s
    return chosen


@kernel
def anneal_on_sample(
    timetable: EditableTimetable,
    pricer: SamplePricer,
    proposer: Proposer,
    alterations: Alterations,
    temperature_s: float,
    work: int,
    statistics: Floats,
) -> None:
    """Try moves until the pricer has counted this much work.

    Overwrites the timetable and the pricer with the moves that are kept, and adds to `statistics[kind, what]`.
    """
    random = proposer.settings.random
    price_every_train(pricer.knock_on, timetable, pricer.loading.needed_s)
    while pricer.work[0] < work:
        work_before = pricer.work[0]
        company = _choose_company(pricer)
        train = next_train(timetable, proposer, 1)
        lanes = _try_moves(timetable, pricer, proposer, alterations, train, company, statistics)
        _price(pricer)

        lane = _draw_lane(pricer, lanes, random, temperature_s)
        keep = False
        if lane != UNMOVED:
            resume = random[0]
            random[0] = pricer.drawn_from[lane]
            kind, keep = attempt(timetable, pricer.station_events, proposer, alterations, train, pricer.reach[lane])
            random[0] = resume
            statistics[kind, KEPT] += 1
            statistics[kind, CHANGE] += _change_s(pricer, lane)
        _end_trials(pricer, timetable, keep)
        pricer.gained_s[company] += max(-_change_s(pricer, lane), 0.0)
        pricer.worked[company] += pricer.work[0] - work_before


@kernel
def put_back_on_sample(
    timetable: EditableTimetable,
    pricer: SamplePricer,
    alterations: Alterations,
    train: int,
    alone: bool,
    allowed_s: float,
) -> tuple[float, int]:
    """As `put_back`."""
    price_every_train(pricer.knock_on, timetable, pricer.loading.needed_s)
    lane = UNMOVED + 1
    change_s = math.inf
    if attempt_to_restore(timetable, alterations, train, alone):
        pricer.charge_s[lane] = _added_charges_s(pricer, timetable, False)
        _put_on_trial(pricer, timetable, lane)
        _price(pricer)
        change_s = _change_s(pricer, lane)
    fewer = -more_alterations(timetable, alterations)
    _end_trials(pricer, timetable, change_s <= allowed_s)
    return change_s, fewer
