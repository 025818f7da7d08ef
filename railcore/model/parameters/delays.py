"""`[delays]`."""

from railcore.model.parameters.declare import Amount, Count, File, Group, Seconds, parameter

USUAL_DAYS = 32  # at most, for a cross-check under delays that the case does not set
USUAL_ORIGIN_S = 60  # assumed where nothing is known of a railway's delays


class Delays(Group):
    """The delays of a normal day, which `simulate` draws and `optimize` plans for."""

    origin_s: Amount = parameter(0.0, "Mean of an exponential delay at each train's origin. A feed gets 60.", le=86_400)
    run_percent: Amount = parameter(0.0, "Mean of an exponential delay on each run, as a share of its time.", le=1000)
    recovery_percent: Amount = parameter(
        0.0, "Share of a run's time that a late train can make up, beside the timetable's own slack.", le=100
    )
    hold_s: Seconds = parameter(180, "How long past its time a train waits at a timed or promised connection.")
    punctual_s: Seconds = parameter(300, "An arrival that is at most this late is punctual.")
    days: Count = parameter(256, "Days to simulate.", ge=1, le=1_000_000)
    observed: File | None = parameter(
        None,
        "A file of [observed delays](observed-delays.md), to fit those of the first three that are not set.",
    )

    def or_usual(self) -> "Delays":
        """For a cross-check, which needs some."""
        if self.are_set:
            return self
        return self.model_copy(update={"origin_s": USUAL_ORIGIN_S, "days": min(self.days, USUAL_DAYS)})

    @property
    def are_set(self) -> bool:
        """Whether any train is ever late."""
        return self.origin_s > 0 or self.run_percent > 0
