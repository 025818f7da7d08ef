"""The trips that a change in journey times wins and loses, and what the change is worth to passengers."""

import numpy as np

from railcore.model.arrays import Floats
from railcore.passengers.compare.gains import Amounts


def ridership(pairs: Amounts, elasticity: float) -> dict[str, Floats]:
    """For station pairs with trips that both cases carry. A longer journey loses trips, whatever the elasticity's sign.

    With q trips at a mean perceived time c in the base, and c' in the case:

        q' = q (c' / c) ^ -|elasticity|
        benefit = (q + q') (c - c') / 2

    The second is the rule of a half: those who travel anyway get the whole change, and those won or lost half of it.
    """
    before = pairs.base_perceived_minutes / pairs.passengers
    after = pairs.perceived_minutes / pairs.passengers
    ratio = np.divide(after, before, out=np.ones(len(before)), where=(before > 0) & (after > 0))
    trips = pairs.passengers * ratio ** -abs(elasticity)
    return {
        "base_trips": pairs.passengers,
        "trips": trips,
        "trips_change": trips - pairs.passengers,
        "base_journey_minutes": before,
        "journey_minutes": after,
        "benefit_minutes": (pairs.passengers + trips) * (before - after) / 2,
    }
