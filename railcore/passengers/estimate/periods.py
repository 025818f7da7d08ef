"""Counts by station, laid out on the periods into which their spans cut the day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, ints, ranges
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.demand import HOUR_S
from railcore.model.errors import InputError, counted, listing
from railcore.passengers.estimate.balance import Targets
from railcore.passengers.estimate.cells import NO_TIME
from railcore.passengers.estimate.fit import summed, totals_agree

MOST_PERIODS = 320  # five minutes each, for a long day
QUARTER_S = 900
LEAD_IN_HOURS = 3  # how long before the first count of alightings their passengers may have left


@dataclass(frozen=True)
class PeriodCounts:
    """Every station has one count in every period. A count may cover several periods, and may be missing."""

    start_s: Ints  # [period], ascending; one of `NO_TIME` for counts of the whole day
    end_s: Ints  # [period]
    count: Ints  # [station, period]
    targets: Targets  # a count's group is its station
    is_listed: Flags  # [count]: the user gave a row for it

    @property
    def timed(self) -> bool:
        return bool(self.start_s[0] != NO_TIME)

    def period_at(self, time_s: Any) -> Ints:
        """A time between two periods, or after the last, goes to the one before."""
        return ints(np.maximum(np.searchsorted(self.start_s, time_s, side="right") - 1, 0))

    def count_spans(self) -> tuple[Ints, Ints]:
        """[count] Its start and its end."""
        start_s, end_s = np.empty((2, len(self.is_listed)), np.int32)
        start_s[:] = self.end_s[-1]
        end_s[:] = self.start_s[0]
        np.minimum.at(start_s, self.count, np.broadcast_to(self.start_s, self.count.shape))
        np.maximum.at(end_s, self.count, np.broadcast_to(self.end_s, self.count.shape))
        return start_s, end_s

    def hour_spans(self) -> tuple[Ints, Ints]:
        """The periods, with those longer than an hour cut at each full hour."""
        is_long = self.end_s - self.start_s > HOUR_S
        hours_s = np.arange(0, self.end_s[-1], HOUR_S)
        period = self.period_at(hours_s)
        inside = is_long[period] & (self.start_s[period] < hours_s) & (hours_s < self.end_s[period])
        return ints(np.union1d(self.start_s, hours_s[inside])), ints(np.union1d(self.end_s, hours_s[inside]))

    def labels(self, case: Case) -> dict[str, Any]:
        """The columns that name each count."""
        labels = {"station": network_of(case).ids.take(self.targets.group)}
        return labels | dict(zip(("start_s", "end_s"), self.count_spans())) if self.timed else labels


def period_counts(case: Case, table: pa.Table, size: Floats, notices: list[str]) -> PeriodCounts:
    """`size[station]` is above 0 where trains call."""
    stations = len(case.stations)
    start_s, end_s = _row_spans(table, notices)
    given, inverse = np.unique([network_of(case).index(table["station"]), start_s, end_s], axis=1, return_inverse=True)
    station, start_s, end_s = given
    row_count = ints(inverse.ravel())
    period_start_s, period_end_s = _periods(start_s, end_s, lead_in=table["boardings"].null_count == len(table))

    first = np.searchsorted(period_start_s, start_s)
    covers = np.searchsorted(period_end_s, end_s) - first + 1
    _refuse_overlaps(case, station, start_s, end_s)
    count = np.full((stations, len(period_start_s)), -1, np.int32)
    count[np.repeat(station, covers), ranges(first, covers)] = np.repeat(np.arange(len(station)), covers)
    unlisted_station, _ = np.nonzero(count < 0)
    count[count < 0] = len(station) + np.arange(len(unlisted_station))
    group = ints(np.append(station, unlisted_station))
    is_listed = np.arange(len(group)) < len(station)

    sides = [summed(table[side], row_count, len(group)) for side in ("boardings", "alightings")]
    is_absent = np.bincount(station, minlength=stations) == 0
    is_empty = _are_empty(case, is_absent & (size > 0), sides, notices)
    for side in sides:
        is_counted = np.bincount(group, ~np.isnan(side)) > 0
        is_nobody = is_counted | (is_absent & (is_empty | (size == 0)) & is_counted.any())
        side[~is_listed & is_nobody[group]] = 0
    if (~is_listed[count[~is_absent][:, period_start_s >= start_s.min()]]).any():
        notices.append("Where a counted station has no row for a period, nobody was taken to board or alight in it.")
    return PeriodCounts(
        start_s=period_start_s,
        end_s=period_end_s,
        count=count,
        targets=Targets(boardings=sides[0], alightings=sides[1], group=group),
        is_listed=is_listed,
    )


def _row_spans(table: pa.Table, notices: list[str]) -> tuple[Ints, Ints]:
    """[row] A row with no time, among rows that have one, covers them all."""
    start_s = ints(table["start_s"], missing=NO_TIME)
    end_s = ints(table["end_s"], missing=NO_TIME)
    timed = start_s != NO_TIME
    if not timed.any():
        return start_s, start_s
    if (end_s <= start_s)[timed].any() or len(np.union1d(start_s, end_s)) > MOST_PERIODS:
        notices.append("The counts are timed to the moment, or nearly, and were summed by the quarter of an hour.")
        start_s = np.maximum(start_s, (start_s + end_s) // 2) // QUARTER_S * QUARTER_S
        end_s = start_s + QUARTER_S
    return ints(np.where(timed, start_s, start_s[timed].min())), ints(np.where(timed, end_s, end_s[timed].max()))


def _periods(start_s: Ints, end_s: Ints, lead_in: bool) -> tuple[Ints, Ints]:
    """From each start or end of a count to the next, where some count covers that."""
    if start_s[0] == NO_TIME:
        return ints([NO_TIME]), ints([NO_TIME])
    if lead_in:
        start_s = ints(np.append(start_s, max(start_s.min() - LEAD_IN_HOURS * HOUR_S, 0)))
        end_s = ints(np.append(end_s, start_s[:-1].min()))
    borders_s = np.union1d(start_s, end_s)
    begun, ended = (np.searchsorted(np.sort(times_s), borders_s[:-1], side="right") for times_s in (start_s, end_s))
    return ints(borders_s[:-1][begun > ended]), ints(borders_s[1:][begun > ended])


def _refuse_overlaps(case: Case, station: Ints, start_s: Ints, end_s: Ints) -> None:
    """The arrays run over counts, by station and start."""
    overlaps = np.flatnonzero((station[1:] == station[:-1]) & (start_s[1:] < end_s[:-1]))
    if len(overlaps):
        first = overlaps[0]
        one, other = (f"{format_clock(start_s[at])} to {format_clock(end_s[at])}" for at in (first, first + 1))
        raise InputError(
            f"The counts at {network_of(case).names[station[first]]} overlap: one is from {one}, and one from {other}. "
            "Leave out any row that is a total of others."
        )


def _are_empty(case: Case, is_absent: Flags, sides: list[Floats], notices: list[str]) -> bool:
    """Whether the stations that have trains and no count have no passengers."""
    if not is_absent.any():
        return True
    names = listing([network_of(case).names[each] for each in np.flatnonzero(is_absent)])
    lack = f"There is no count at {counted(int(is_absent.sum()), 'station')}: {names}."
    choice = case.parameters.demand.uncounted_stations
    if choice is None and totals_agree(*map(np.nansum, sides)):
        notices.append(
            f"{lack} The others' boardings equal their alightings, so nobody was taken to travel there. "
            "demand.uncounted_stations=estimate gives them passengers."
        )
        return True
    if choice == "empty":
        notices.append(f"{lack} Nobody was taken to travel there.")
        return True
    notices.append(
        f"{lack} Their passengers were estimated from the prior matrix, or without one from their trains. "
        "demand.uncounted_stations=empty gives them none."
    )
    return False
