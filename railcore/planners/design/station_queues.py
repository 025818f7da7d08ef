"""The demand as the search reads it: cumulative curves for each queue, and the changes between trains.

A *queue* is the people at a station who are bound for one side of it, and a *lane* is a destination. *Starters* are
those who begin their journey there. A *knot* is a time at which the rate at which they come to a queue changes.
"""

from itertools import pairwise

import numpy as np

from railcore.kernels.queueing.boarding import COUNT, RATE, TIME_SUM
from railcore.kernels.queueing.state import LINK, QueueDemand
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Floats, Ints, ints, offsets, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.transfers.rules import BANNED_S
from railcore.model.transfers.stations import quickest_changes
from railcore.model.transfers.tracks import changes_between_tracks_s
from railcore.passengers.bearings import bearings_of

FIRST_CHANGE_CODE = 2  # lower codes stand for staying on board and for having arrived
BEFORE_THE_DAY_S = -1  # every queue has a knot here, by which nobody has come


class StationQueues:
    """The queues of a case, in the order of their stations."""

    def __init__(self, case: Case, demand: Demand) -> None:
        self._case = case
        network = network_of(case)
        self.destinations, lane = np.unique(demand.destination, return_inverse=True)
        bearings = bearings_of(case, ints(self.destinations))
        sides = pair_keys(network.track_from, bearings.side)
        _, first_track, self._track_queue = np.unique(sides, return_index=True, return_inverse=True)
        self._first_track = ints(first_track)  # [queue]
        self._station = network.track_from[first_track]  # [queue]
        self._leads = np.ascontiguousarray(bearings.leads[:, first_track].T)  # [queue, lane]

        self.queue_toward = np.full((len(network), len(self.destinations)), -1, np.int32)  # [station, lane], or -1
        leading_queue, led_lane = np.nonzero(self._leads)
        self.queue_toward[self._station[leading_queue], led_lane] = leading_queue

        # The rows of the demand that have a queue to join.
        queue = self.queue_toward[demand.origin, lane]
        has_queue = queue >= 0
        self._row_queue = queue[has_queue]
        self._row_lane = lane[has_queue]
        self._row_passengers = demand.passengers[has_queue]

        queues = len(first_track)
        knot_queue = np.concatenate([np.arange(queues), self._row_queue, self._row_queue])
        knot_s = np.concatenate([np.full(queues, BEFORE_THE_DAY_S), demand.start_s[has_queue], demand.end_s[has_queue]])
        keys = pair_keys(knot_queue, knot_s - BEFORE_THE_DAY_S)
        _, distinct, knot = np.unique(keys, return_index=True, return_inverse=True)
        self._first_knot = offsets(np.bincount(knot_queue[distinct], minlength=queues))
        self._knot_s = ints(knot_s[distinct])
        self._start_knot, self._end_knot = np.split(knot[queues:], 2)

    @property
    def knots(self) -> int:
        return len(self._knot_s)

    def for_search(self, horizon_s: int) -> QueueDemand:
        """Those who never board wait until the horizon."""
        design = self._case.parameters.design
        first_link, links = self._links()
        station_lane = np.full(len(self._case.stations), -1, np.int32)
        station_lane[self.destinations] = np.arange(len(self.destinations))
        return QueueDemand(
            queue=ints(self._track_queue),
            lane=station_lane,
            leads=self._leads,
            first_link=first_link,
            links=links,
            first_knot=self._first_knot,
            knot_s=self._knot_s,
            curve=self._curves(),
            nuisance=design.transfer_penalty_factor,
            max_wait_s=design.max_wait_s,
            long_wait_weight=design.long_wait_weight,
            horizon_s=horizon_s,
        )

    def starters(self) -> Floats:
        """[queue, lane] Those of the whole day."""
        starters = np.zeros(self._leads.shape)
        np.add.at(starters, (self._row_queue, self._row_lane), self._row_passengers)
        return starters

    def _curves(self) -> Floats:
        """[knot, 3, lane] The starters who have come by then, the sum of their times, and their rate from then on."""
        curves = np.zeros((self.knots, 3, len(self.destinations)))
        # The array may take gigabytes, so its three parts first hold what happens at each knot.
        come_at_once = curves[:, COUNT]
        spans_opened = curves[:, TIME_SUM]
        rate_change = curves[:, RATE]

        span_s = self._knot_s[self._end_knot] - self._knot_s[self._start_knot]
        is_spread = span_s > 0
        row_rate = np.where(is_spread, self._row_passengers / np.maximum(span_s, 1), 0)
        np.add.at(come_at_once, (self._start_knot, self._row_lane), np.where(is_spread, 0, self._row_passengers))
        for knot, sign in ((self._start_knot, 1), (self._end_knot, -1)):
            np.add.at(spans_opened, (knot, self._row_lane), np.where(is_spread, sign, 0))
            np.add.at(rate_change, (knot, self._row_lane), sign * row_rate)

        for first, end in pairwise(self._first_knot):
            knots = slice(first, end)
            time_s = self._knot_s[knots, None]
            # Open spans are counted so that the rate is exactly 0 after the last, whatever the rounding.
            has_open_span = np.cumsum(spans_opened[knots], axis=0) > 0
            rate = np.where(has_open_span, np.maximum(np.cumsum(rate_change[knots], axis=0), 0), 0)
            come_between = rate[:-1] * np.diff(time_s, axis=0)
            come = come_at_once[knots].copy()
            time_sum_s = come * time_s
            come[1:] += come_between
            time_sum_s[1:] += come_between * (time_s[:-1] + time_s[1:]) / 2
            curves[knots, COUNT] = np.cumsum(come, axis=0)
            curves[knots, TIME_SUM] = np.cumsum(time_sum_s, axis=0)
            curves[knots, RATE] = rate
        return curves

    def _links(self) -> tuple[Ints, Records]:
        """`first_link` and `links` of `QueueDemand`: the changes from a track to a queue that anyone could use."""
        network = network_of(self._case)
        changes = quickest_changes(self._case)
        first_queue = np.searchsorted(self._station, np.arange(len(network) + 1))
        found = []
        for track, station in enumerate(network.track_to):
            lanes_on_board = self._leads[self._track_queue[track]]
            from_here = range(changes.first[station], changes.first[station + 1])
            for code, change in enumerate(from_here, FIRST_CHANGE_CODE):
                boarding_at = changes.station[change]
                for queue in range(first_queue[boarding_at], first_queue[boarding_at + 1]):
                    if (self._leads[queue] & lanes_on_board).any():
                        found.append((track, queue, 0, code))
        by_track = np.array(found, LINK)
        leaving = self._first_track[by_track["queue"]]
        by_track["least_s"] = changes_between_tracks_s(self._case, ints(by_track["track"]), leaving)
        by_track = by_track[by_track["least_s"] < BANNED_S]
        by_queue = by_track[np.argsort(by_track["queue"], kind="stable")]
        tracks = len(network.track_to)  # there are no more queues than that
        first_from_track = offsets(np.bincount(by_track["track"], minlength=tracks))
        first_to_queue = offsets(np.bincount(by_queue["queue"], minlength=tracks))
        return ints([first_from_track, first_to_queue]), np.array([by_track, by_queue], LINK)
