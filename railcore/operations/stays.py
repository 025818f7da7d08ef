"""Each time that a train takes up a track of a station whose tracks are counted."""

import numpy as np

from railcore.kernels.timetable.constraints import UNCOUNTED
from railcore.model.arrays import Ints, ints, pair_keys, pair_order
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times
from railcore.operations.fleet import by_class, next_trains

NO_STAY = -1


def planned_stays(schedule: Schedule, room: Ints) -> tuple[Ints, Ints]:
    """[row] The row that opens its stay, or NO_STAY; and, for such a row, the departure that ends the stay.

    A set that turns stays until its next train leaves. Rows of one set, or of coupled portions, that overlap are one.
    """
    opener = np.full(len(schedule), NO_STAY, np.int32)
    ending = ints(2 * np.arange(len(schedule)) + 1)
    row = np.flatnonzero(room != UNCOUNTED)
    if not len(row):
        return opener, ending
    next_train = next_trains(schedule, by_class(schedule))
    leaves_as = np.arange(len(schedule))
    leaves_as[schedule.final_row[next_train >= 0]] = schedule.origin_row[next_train[next_train >= 0]]
    visit = schedule.linking.parties(leaves_as)
    ending = ints(np.where(schedule.departure_s[leaves_as] > schedule.departure_s, 2 * leaves_as + 1, ending))
    until_s = event_times(schedule)[ending]

    row = row[pair_order(visit[row], schedule.arrival_s[row])]
    latest = np.maximum.accumulate(pair_keys(visit[row], until_s[row]))
    opens = pair_keys(visit[row], schedule.arrival_s[row]) > np.append(-1, latest[:-1])
    stay = np.cumsum(opens) - 1
    opener[row] = row[opens][stay]
    last_to_end = row[np.lexsort((until_s[row], stay))][np.append(opens[1:], True)]
    ending[row[opens]] = ending[last_to_end]
    return opener, ending
