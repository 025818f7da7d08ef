"""What a move of the timetable costs its passengers."""

import math
from typing import NamedTuple

from railcore.kernels.booking.cost_labels import INTEGRATED, SEEDS, WORK, CostLabels, UndoLog, clear_log, swap_with_log
from railcore.kernels.booking.loading import Loading, clear_changes, note_row, recharge, recount
from railcore.kernels.booking.pricing import reprice, seed_around
from railcore.kernels.booking.station_events import StationEvents, relink, retime_calls
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.kernels.timetable.constraints import TrainRows, rows_of
from railcore.kernels.timetable.editable import EditableTimetable, Version, members
from railcore.kernels.timetable.ties import added_separation_cost_s
from railcore.model.arrays import Flags, Ints, Longs

NO_NEGATIVE_INDICES = True


@by_reference
class Pricer(NamedTuple):
    """The passengers' side of the search, which follows the timetable from move to move."""

    station_events: StationEvents
    labels: CostLabels
    log: UndoLog
    loading: Loading
    watched: Flags  # [train]: moving it can change a charge for crowding or for a short dwell

    @property
    def work(self) -> Longs:
        """[1], so far. Kernels cannot call this."""
        return self.log.counts[WORK:]


@inlined
def _retime(station_events: StationEvents, trains: TrainRows, changed: Ints, version: Version) -> None:
    for train in changed:
        retime_calls(station_events, trains.first_row[train], trains.end_row[train], version.time_s, version.stops)


@inlined
def _seed(pricer: Pricer, trains: TrainRows, changed: Ints) -> None:
    for train in changed:
        seed_around(pricer.station_events, pricer.log, trains.first_row[train], trains.end_row[train])


@inlined
def _switch(pricer: Pricer, trains: TrainRows, changed: Ints, version: Version, back: bool) -> None:
    """Take the pricer back to the version before a move that it has priced, or forward again."""
    _retime(pricer.station_events, trains, changed, version)
    relink(pricer.station_events, pricer.log.seeds[: pricer.log.counts[SEEDS]])
    swap_with_log(pricer.labels, pricer.log, back)


@inlined
def _is_watched(pricer: Pricer, changed: Ints) -> bool:
    watched = False
    for train in changed:
        watched |= pricer.watched[train]
    return watched


@inlined
def _most_relief_s(pricer: Pricer) -> float:
    """The most that new loads are likely to take off the charges."""
    log = pricer.log
    relief_s = 0.0
    for entry in log.integrated[: log.counts[INTEGRATED]]:
        relief_s += pricer.loading.charge[entry % len(log.is_seed)]
    return relief_s


@subkernel
def price(pricer: Pricer, timetable: EditableTimetable, allowed_s: float, in_full: bool) -> float:
    """What a move adds to the cost. If that is more than is allowed, the pricer is left as it was before the move.

    Unless it is wanted `in_full`, the cost of a move that is far too dear leaves out the charges.
    """
    trains = timetable.constraints.trains
    changed = members(timetable.changed)
    now, before = timetable.now, timetable.committed
    station_events = pricer.station_events
    labels = pricer.labels
    log = pricer.log
    loading = pricer.loading
    _seed(pricer, trains, changed)
    _retime(station_events, trains, changed, now)
    _seed(pricer, trains, changed)
    change_s = reprice(station_events, labels, log, True) + added_separation_cost_s(timetable)
    is_watched = _is_watched(pricer, changed) and change_s < math.inf
    if is_watched and (in_full or change_s <= allowed_s + _most_relief_s(pricer)):
        recount(station_events, labels, log, loading, 1.0)
        _switch(pricer, trains, changed, before, True)
        recount(station_events, labels, log, loading, -1.0)
        for train in changed:
            for row in rows_of(trains, train):
                note_row(loading, row)
        change_s += recharge(station_events, loading, now.time_s, now.stops, False)
        if change_s <= allowed_s:
            recharge(station_events, loading, now.time_s, now.stops, True)
            _switch(pricer, trains, changed, now, False)
        clear_changes(loading)
    elif change_s > allowed_s:
        _switch(pricer, trains, changed, before, True)
    clear_log(log)
    return change_s
