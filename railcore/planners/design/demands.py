"""The demand as the search reads it: cumulative curves for each queue, and the changes between trains."""

import numpy as np

from railcore.kernels.queueing.state import LINK, QueueDemand
from railcore.model.arrays import Floats, Ints, ints, offsets
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.passengers.bearings import bearings_of
from railcore.passengers.changes import changes_of

FIRST_CODE = 2


class Queueing:
    """The queues of a case: one for each side of a station."""

    def __init__(self, case: Case, demand: Demand) -> None:
        self.case, self.demand, network = case, demand, network_of(case)
        self.destinations, self.lane = np.unique(demand.destination, return_inverse=True)
        bearings = bearings_of(case, ints(self.destinations))
        sides = network.track_from * np.int64(len(network)) + bearings.side
        _, track, self.queue = np.unique(sides, return_index=True, return_inverse=True)
        self.station, self.leads = network.track_from[track], np.ascontiguousarray(bearings.leads[:, track].T)
        self.toward = np.full((len(network), len(self.destinations)), -1, np.int32)  # [station, lane]: a queue, or -1
        queue, lane = np.nonzero(self.leads)
        self.toward[self.station[queue], lane] = queue
        self.row = np.flatnonzero(self.toward[demand.origin, self.lane] >= 0)  # of the demand that has a queue
        base = self.toward[demand.origin, self.lane][self.row].astype(np.int64) << 32
        self._spans = base + demand.start_s[self.row] + 1, base + demand.end_s[self.row] + 1
        self.knots = np.unique(np.concatenate([np.arange(len(track), dtype=np.int64) << 32, *self._spans]))

    def for_search(self, horizon_s: int) -> QueueDemand:
        """Those who never board wait until the horizon."""
        design = self.case.parameters.design
        first_link, links = self._links()
        lane = np.full(len(self.toward), -1)
        lane[self.destinations] = np.arange(len(self.destinations))
        first_knot = ints(np.searchsorted(self.knots >> 32, np.arange(len(self.leads) + 1)))
        knot_s = ints((self.knots & 0xFFFFFFFF) - 1)
        return QueueDemand(
            queue=ints(self.queue),
            lane=ints(lane),
            leads=self.leads,
            first_link=first_link,
            links=links,
            first_knot=first_knot,
            knot_s=knot_s,
            curve=self._curve(first_knot, knot_s),
            nuisance=design.transfer_penalty_factor,
            max_wait_s=design.max_wait_s,
            long_wait_weight=design.long_wait_weight,
            horizon_s=horizon_s,
        )

    def totals(self) -> Floats:
        """[queue, lane] The day's starters."""
        totals, lane = np.zeros(self.leads.shape), self.lane[self.row]
        np.add.at(totals, (self._spans[0] >> 32, lane), self.demand.passengers[self.row])
        return totals

    def _curve(self, first_knot: Ints, knot_s: Ints) -> Floats:
        curve, lane = np.zeros((len(knot_s), 3, len(self.destinations))), self.lane[self.row]
        start, end = (np.searchsorted(self.knots, keys) for keys in self._spans)
        passengers, span_s = self.demand.passengers[self.row], knot_s[end] - knot_s[start]
        rate = passengers * (span_s > 0) / np.maximum(span_s, 1)
        np.add.at(curve[:, 0], (start, lane), passengers * (span_s == 0))
        for at, sign in ((start, 1), (end, -1)):
            np.add.at(curve[:, 1], (at, lane), sign * (span_s > 0))  # the open spans, so that a rate ends exactly
            np.add.at(curve[:, 2], (at, lane), sign * rate)
        for part, time_s in zip(np.split(curve, first_knot[1:-1]), np.split(knot_s[:, None], first_knot[1:-1])):
            part[:, 2] = np.maximum(np.cumsum(part[:, 2], axis=0), 0) * (np.cumsum(part[:, 1], axis=0) > 0)
            flowed = part[:-1, 2] * np.diff(time_s, axis=0)
            part[:, 1] = part[:, 0] * time_s
            part[1:, 0] += flowed
            part[1:, 1] += flowed * (time_s[:-1] + time_s[1:]) / 2
            part[:, :2] = np.cumsum(part[:, :2], axis=0)
        return curve

    def _links(self) -> tuple[Ints, np.ndarray]:
        """Only those that some passenger could use."""
        network, changes, found = network_of(self.case), changes_of(self.case), []
        first_queue = np.searchsorted(self.station, np.arange(len(network) + 1))
        for track, station in enumerate(network.track_to):
            for change in range(changes.first[station], changes.first[station + 1]):
                there, code = changes.station[change], FIRST_CODE + change - changes.first[station]
                found += [
                    (track, queue, changes.least_s[change], code)
                    for queue in range(first_queue[there], first_queue[there + 1])
                    if (self.leads[queue] & self.leads[self.queue[track]]).any()
                ]
        links = np.array(found, LINK)
        first = [offsets(np.bincount(links[key], minlength=len(self.queue))) for key in ("track", "queue")]
        return ints(first), np.array([links, links[np.argsort(links["queue"], kind="stable")]], LINK)
