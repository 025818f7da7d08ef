"""What each stop is worth to the passengers who use it."""

from railcore.kernels.jit import kernel
from railcore.kernels.search.platforms import Platforms
from railcore.kernels.search.pricing import Ledger, Prices, close_ledger, exchange_with_log, reprice, seed_around
from railcore.model.arrays import Floats, Ints


@kernel
def stop_values(platforms: Platforms, prices: Prices, ledger: Ledger, rows: Ints, value_s: Floats) -> None:
    """What they would pay more, on their best journeys, if the train kept its times and shut its doors."""
    for index, row in enumerate(rows):
        platforms.stops[row] = False
        seed_around(platforms, ledger, platforms.behind[row], row + 1)
        value_s[index] = reprice(platforms, prices, ledger, True)
        exchange_with_log(prices, ledger, True)
        close_ledger(ledger)
        platforms.stops[row] = True
