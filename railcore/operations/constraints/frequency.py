"""The service standards: what the departures from each station towards each neighbour are measured against."""

import numpy as np

from railcore.kernels.timetable.constraints import Frequency
from railcore.model.arrays import ints, offsets, pair_order
from railcore.model.case import Case, network_of
from railcore.model.linking import UNLIMITED_S
from railcore.model.schedule import Schedule


def any_frequency(rows: int) -> Frequency:
    return Frequency(
        pickup=np.ones(rows, bool),
        first_reference=ints([]),
        reference_s=ints([]),
        slack_s=ints([]),
        max_gap_s=UNLIMITED_S,
        inherits=False,
    )


def unreferenced_frequency(case: Case, rows: int) -> Frequency:
    """The case's standards, with no timetable to measure against."""
    rules = case.rules
    network = network_of(case)
    slack_s = np.full(len(network), UNLIMITED_S, np.int32)
    if rules.service_slack_s is not None:
        slack_s = ints(case.stations["service_slack_s"], missing=rules.service_slack_s)
    return any_frequency(rows)._replace(
        first_reference=np.zeros(len(network.track_from) + 1, np.int32),
        slack_s=slack_s[network.track_from],
        max_gap_s=UNLIMITED_S if rules.max_gap_s is None else rules.max_gap_s,
    )


def frequency_of(schedule: Schedule, reference: Schedule | None) -> Frequency:
    """`reference` is the published timetable or else the start."""
    rules = schedule.case.rules
    pickup = schedule.pickup & ~schedule.on_bus
    if rules.max_gap_s is None and (rules.service_slack_s is None or reference is None):
        return any_frequency(len(schedule))._replace(pickup=pickup)
    track = leaves_s = ints([])
    if reference is not None:
        boards = reference.stops & reference.pickup & ~reference.on_bus
        track, leaves_s = reference.track[boards], reference.departure_s[boards]
    return unreferenced_frequency(schedule.case, len(schedule))._replace(
        pickup=pickup,
        first_reference=offsets(np.bincount(track, minlength=len(network_of(schedule.case).track_km))),
        reference_s=ints(leaves_s[pair_order(track, leaves_s)]),
        inherits=schedule.published is not None and "max_gap" not in rules.enforced,
    )
