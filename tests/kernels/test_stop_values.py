"""What a stop is worth, against listing every journey again with that one stop shut."""

import numpy as np
import pytest

from railcore.kernels.optimize.paper.stop_values import stop_values
from railcore.model.arrays import ints
from railcore.model.demand import spread_demand
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.label_layout import LabelLayout
from tests.generate import examples, random_case
from tests.passengers.twins import journeys

FARES = {"passengers.fare_per_km": 0.1, "passengers.time_value_per_hour": 60}
SECTION_FARE_S = 60  # for 10 km at those


def total_cost_s(case, section_fare_s):
    """Times are multiples of 30 s, so the cost is linear within each second, and its midpoint is exact."""
    options = journeys(case, most_rides=5)
    total_s = 0.0
    for row in case.demand.to_pylist():
        desired_s = np.arange(row["start_s"], row["end_s"]) + 0.5
        if row["start_s"] == row["end_s"]:
            desired_s = np.array([row["start_s"]])
        costs_s = [
            np.abs(leaves_s - desired_s) + arrives_s - leaves_s + section_fare_s * len(sections)
            for leaves_s, arrives_s, sections in options[row["origin"], row["destination"]]
        ]
        each_s = np.min(costs_s, axis=0).mean() if costs_s else case.parameters.passengers.unserved_penalty_s
        total_s += row["passengers"] * each_s
    return total_s


def with_stop_shut(case, row):
    timetable = case.timetable.to_pydict()
    timetable["stops"][row] = False
    return case.replace(timetable=timetable)


@pytest.mark.parametrize("seed", range(examples(20)))
def test_a_stop_is_worth_what_passengers_lose_without_it(seed):
    has_fares = seed % 3 == 1
    case = random_case(seed, 9, rows=25, settings=FARES if has_fares else None)
    schedule = Schedule.of(case)
    demand, _ = spread_demand(case)
    layout = LabelLayout(schedule, demand, EventRows(schedule, schedule.intermediate), Booking(schedule, demand).fare_s)
    workspace = layout.workspace(layout.rows.station_events(schedule))
    labels_before = workspace.labels.values.copy()
    cost_before_s = workspace.cost_s
    rows = ints(np.flatnonzero(schedule.intermediate & schedule.stops))
    value_s = np.empty(len(rows))
    stop_values(workspace.station_events, workspace.labels, workspace.log, rows, value_s)

    section_fare_s = SECTION_FARE_S if has_fares else 0
    open_s = total_cost_s(case, section_fare_s)
    expected_s = [total_cost_s(with_stop_shut(case, row), section_fare_s) - open_s for row in rows]
    assert max(expected_s) > 1000
    # The kernel counts a sixteenth of a second for each change of train, and spreads an instant's demand a little.
    assert value_s == pytest.approx(expected_s, abs=demand.passengers.sum() / 16)
    assert np.array_equal(workspace.labels.values, labels_before)
    assert workspace.cost_s == cost_before_s
    assert np.array_equal(workspace.station_events.stops[: len(schedule)], schedule.stops)
