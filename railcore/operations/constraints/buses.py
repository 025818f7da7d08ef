"""Buses are fixed, and no rule of the railway binds them."""

import numpy as np

from railcore.kernels.timetable.constraints import UNCOUNTED, Constraints
from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times


def bus_calls(schedule: Schedule) -> Floats:
    """[station]"""
    station = schedule.station[schedule.stops & schedule.on_bus]
    return floats(np.bincount(station, minlength=len(schedule.case.stations)))


def with_buses_exempt(constraints: Constraints, schedule: Schedule) -> Constraints:
    """They may have any times. Their roads keep them from the trains, but not from each other."""
    on_bus = schedule.on_bus
    if not on_bus.any():
        return constraints
    events = np.repeat(on_bus, 2)

    def on_rows(values: Ints, of_buses: int) -> Ints:
        return ints(np.where(on_bus, of_buses, values))

    def on_events(values: Ints, of_buses: Ints | int) -> Ints:
        return ints(np.where(events, of_buses, values))

    windows, gaps, service = constraints.windows, constraints.gaps, constraints.service
    served = len(service.least_stops)
    return constraints._replace(
        trains=constraints.trains._replace(may_stop=constraints.trains.may_stop | on_bus),
        windows=windows._replace(
            earliest_s=on_events(windows.earliest_s, 0),
            latest_s=on_events(windows.latest_s, LAST_TIME_S),
            off_step_s=on_events(windows.off_step_s, event_times(schedule)),
        ),
        gaps=gaps._replace(
            pure_run_s=on_rows(gaps.pure_run_s, 0),
            start_add_s=on_rows(gaps.start_add_s, 0),
            stop_add_s=on_rows(gaps.stop_add_s, 0),
            least_dwell_s=on_rows(gaps.least_dwell_s, 0),
            most_dwell_s=on_rows(gaps.most_dwell_s, LAST_TIME_S),
            most_standing_s=on_rows(gaps.most_standing_s, LAST_TIME_S),
        ),
        # Rows of one formation need no headway and keep no order.
        occupations=constraints.occupations._replace(
            formation=on_rows(constraints.occupations.formation, int(on_bus.argmax()))
        ),
        station_tracks=constraints.station_tracks._replace(room=on_rows(constraints.station_tracks.room, UNCOUNTED)),
        # The kernels count every call at a station, so those of buses are asked for on top.
        service=service._replace(least_stops=service.least_stops + bus_calls(schedule)[:served]),
        exceptions=constraints.exceptions._replace(
            dwell_shortfall_s=on_rows(constraints.exceptions.dwell_shortfall_s, LAST_TIME_S)
        ),
    )
