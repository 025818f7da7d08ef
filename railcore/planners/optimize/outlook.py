"""The delays that the search plans for: those of the simulation, hedged where they rest on inferred rules."""

from typing import NamedTuple

from railcore.model.case import Case
from railcore.model.provenance import is_from_feed
from railcore.passengers.delays.simulation import Simulation

# A feed's delays are assumed, and who waits for whom follows from track, headways and workings that are inferred. A
# plan that trusts all that gives up real minutes for minutes that may not exist.
FEED_DELAY_TRUST = 0.15
ALONE_SHARE = 0.35  # of the weight that the simulation does not get. Days on which every train is on time have the rest


class Outlook(NamedTuple):
    """A timetable on the search's days."""

    together: Simulation  # traced
    alone: Simulation  # with no train waiting for another; `together` itself if it has no weight
    trust: float  # the weight of `together`

    @property
    def alone_weight(self) -> float:
        return ALONE_SHARE * (1 - self.trust)

    @property
    def delay_minutes(self) -> float:
        return self.trust * self.together.delay_minutes + self.alone_weight * self.alone.delay_minutes


def trust_in_delays(case: Case) -> float:
    """`optimize.delay_trust`, with its default worked out."""
    trust = case.parameters.optimize.delay_trust
    if trust is None:
        return FEED_DELAY_TRUST if is_from_feed(case) and case.observed_delays is None else 1.0
    return trust
