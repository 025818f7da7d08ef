"""What each stop is worth to the passengers who use it."""

from railcore.kernels.booking.cost_labels import CostLabels, UndoLog, clear_log, swap_with_log
from railcore.kernels.booking.pricing import reprice, seed_around
from railcore.kernels.booking.station_events import StationEvents, set_stop
from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints


@kernel
def stop_values(station_events: StationEvents, labels: CostLabels, log: UndoLog, rows: Ints, value_s: Floats) -> None:
    """Overwrite `value_s[index]` with the passenger-seconds lost if nobody could board or alight at `rows[index]`.

    Each of the rows is an intermediate stop, and its train keeps its times. The stops and labels end as they began.
    """
    for index, row in enumerate(rows):
        set_stop(station_events, row, False)
        seed_around(station_events, log, station_events.previous_call[row], row + 1)
        value_s[index] = reprice(station_events, labels, log, True)
        swap_with_log(labels, log, True)
        clear_log(log)
        set_stop(station_events, row, True)
