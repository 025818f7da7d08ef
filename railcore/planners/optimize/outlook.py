"""The delays that the search plans for: those of the simulation, hedged where they rest on inferred rules."""

from typing import NamedTuple

from railcore.model.case import Case
from railcore.model.provenance import is_from_feed
from railcore.passengers.delays.simulation import Simulation

# A feed's track, headways and workings are inferred, and who waits for whom follows from them. So a plan should not
# give up much real time to lessen that waiting, nor count on it to keep a connection.
FEED_KNOCK_ON_WEIGHT = 0.3


class Outlook(NamedTuple):
    """A timetable on the search's days."""

    together: Simulation  # traced
    alone: Simulation  # with no train waiting for another; `together` itself if it has no weight
    knock_on_weight: float

    @property
    def delay_minutes(self) -> float:
        weight = self.knock_on_weight
        return weight * self.together.delay_minutes + (1 - weight) * self.alone.delay_minutes


def weight_of_knock_on(case: Case) -> float:
    """`optimize.knock_on_weight`, with its default worked out."""
    weight = case.parameters.optimize.knock_on_weight
    if weight is None:
        return FEED_KNOCK_ON_WEIGHT if is_from_feed(case) and case.observed_delays is None else 1.0
    return weight
