"""What each stop is worth to the passengers who use it."""

from railcore.kernels.booking.pricing import CostLabels, UndoLog, close_log, exchange_with_log, reprice, seed_around
from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints


@kernel
def stop_values(station_events: StationEvents, prices: CostLabels, log: UndoLog, rows: Ints, value_s: Floats) -> None:
    """What they would pay more, on their best journeys, if the train kept its times and shut its doors."""
    for index, row in enumerate(rows):
        station_events.stops[row] = False
        seed_around(station_events, log, station_events.behind[row], row + 1)
        value_s[index] = reprice(station_events, prices, log, True)
        exchange_with_log(prices, log, True)
        close_log(log)
        station_events.stops[row] = True
