"""The best way on from every boarding to a block of destinations, in two *views* of the timetable.

`AS_IT_IS` has the journeys that can be made. `NEARLY` also has those that lack one thing which a move could give them:
a connection that is just missed, or a stop. What they lack is charged, so that the nearest misses come first.

This is `booking.scan` in single precision. It also notes the exit that each label is owed to, so that a journey is read
off in one step for each train.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.booking.perception import changing_until_s, has_two_waits, late_until_s
from railcore.kernels.booking.scan import rank_boarding
from railcore.kernels.choice_sets.exits import AS_IT_IS, NO_TRANSFER, Exits
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import filled, if_equal, if_less, lane_count, least, load, only, store
from railcore.kernels.runtime.records import Records, prefetch
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.runtime.short_lanes import store_short

NO_NEGATIVE_INDICES = True
LANES = lane_count(np.float32)
AHEAD = 32  # connections, whose labels are fetched from memory while this one is scanned
LABEL, CHOICE = range(2)  # a label, and what it is owed to


@by_reference
class BlockLabels(NamedTuple):
    """One thread's scratch. Arrays over boardings hold one view after the other: see `in_view`."""

    destination: Any  # [1, lane]
    waiting: Any  # [boarding, lane]: the least label from it on
    lets_pass: Any  # [boarding], bits: the lanes that do better by a later boarding of its class
    setting_out: Any  # as `waiting`, for those who begin their journey; that very array unless there are two waits
    sets_out_later: Any  # as `lets_pass`, for them
    exit: Any  # [boarding, lane], in 16 bits: the best for one who boards, counted from the train's first
    on_train: Any  # [2 * train + LABEL or CHOICE, lane], at the connection last scanned
    passing: Any  # [passing, lane]: the label, as it is, of one who could board where a train does not stop
    early: Any  # [see `journeys.py`, lane]


@inlined
def in_view(exits: Exits, view: int, boarding: int) -> int:
    return view * len(exits.boarding) + boarding


@kernel
def label_view(exits: Exits, connections: Records, view: int, new_stop_s: float, labels: BlockLabels) -> None:
    """Overwrite one view's labels, last departure first. `NEARLY` reads those of `AS_IT_IS`."""
    perception = exits.perception
    waiting, on_train = labels.waiting, labels.on_train
    destinations = load(labels.destination, 0)
    never = filled(waiting, NEVER)
    view_start = in_view(exits, view, 0)
    for train in range(len(on_train) // 2):
        store(on_train, 2 * train + LABEL, never)
    store(waiting, view_start + NO_TRANSFER, never)
    for end in exits.first_boarding[1:]:
        store(waiting, view_start + end - 1, never)
        store(labels.setting_out, view_start + end - 1, never)
    last = len(connections) - 1
    for index in range(last + 1):
        ahead = connections[min(index + AHEAD, last)]
        prefetch(waiting, LANES * ahead.boarding)
        prefetch(waiting, LANES * ahead.transfer)
        prefetch(labels.exit, LANES * ahead.boarding)
        connection = connections[index]
        train, boarding = connection.train, connection.boarding

        by_transfer = load(waiting, connection.transfer) + connection.charge_s
        # One who misses a departure cannot take the next instead, which has its own charge.
        by_transfer += only(labels.lets_pass[connection.transfer] & connection.missed_lanes, never)
        by_exit = if_equal(destinations, connection.end_station, connection.arrival_s, by_transfer)
        by_staying_on = load(on_train, 2 * train + LABEL)
        exit_ = if_less(by_exit, by_staying_on, connection.exit, load(on_train, 2 * train + CHOICE))
        label = least(by_exit, by_staying_on) + connection.toll_s
        store(on_train, 2 * train + LABEL, label)
        store(on_train, 2 * train + CHOICE, exit_)

        # Where the train does not stop, that is the one thing that a journey may lack.
        if view == AS_IT_IS:
            store(labels.passing, connection.passing, label)
            by_new_stop = never
        else:
            by_new_stop = load(labels.passing, connection.passing) + new_stop_s
        by_boarding = if_equal(filled(waiting, connection.passing), 0.0, label, by_new_stop)
        store_short(labels.exit, boarding, exit_)
        if has_two_waits(perception):
            by_leaving_late = by_boarding + late_until_s(perception, connection.waits_until_s)
            labels.sets_out_later[boarding] = rank_boarding(labels.setting_out, boarding, by_leaving_late)
        if perception.transfer_weight != 1:
            by_boarding += changing_until_s(perception, connection.waits_until_s)
        labels.lets_pass[boarding] = rank_boarding(waiting, boarding, by_boarding)
