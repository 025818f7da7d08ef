"""`[rules]`: one set, for the checker and every planner. A rule with no default is off until it is set."""

from typing import Self

from pydantic import model_validator

from railcore.model.parameters.declare import Amount, Clock, Count, Group, Many, Seconds, parameter


class Rules(Group):
    """What a timetable must obey."""

    departure_headway_s: Seconds = parameter(120, "Least gap between trains entering a section in one direction.")
    arrival_headway_s: Seconds = parameter(120, "Least gap between trains leaving a section in one direction.")
    min_dwell_s: Seconds | None = parameter(None, "Least dwell at an intermediate stop.")
    max_dwell_s: Seconds | None = parameter(None, "Longest wait at an intermediate station.")
    dwell_thresholds_passengers: Many[Amount] = parameter(
        (), "Numbers of passengers, boarding plus alighting, from which the next of `dwell_steps_s` holds."
    )
    dwell_steps_s: Many[Seconds] = parameter((), "Least dwell below the first threshold, and from each one up.")
    allow_standing: bool = parameter(False, "A train may wait where it does not stop for passengers.")
    day_start: Clock | None = parameter(None, "No event is earlier.")
    day_end: Clock | None = parameter(None, "No event is later.")
    repeating: bool = parameter(False, "The timetable repeats, so the day bounds only departures from origins.")
    transfer_s: Seconds = parameter(180, "Least time to change trains. A station's own value overrides it.")
    max_fleet: Count | None = parameter(None, "Most trainsets that the timetable may need, with no empty runs.")
    turnaround_s: Seconds = parameter(300, "Least time between two trains of one trainset.")
    max_shift_s: Seconds | None = parameter(None, "How far a train's times may move from `published`.")
    keep_first_and_last: bool = parameter(
        False,
        "On each route and direction with four trains or more, the first leaves no later and the last no earlier "
        "than published.",
    )
    no_faster_than_published: bool = parameter(
        False, "A published train's own run times replace its type's, and its dwells are the least at those stops."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        thresholds = self.dwell_thresholds_passengers
        steps = self.dwell_steps_s
        if (thresholds or steps) and len(steps) != len(thresholds) + 1:
            raise ValueError(
                f"dwell_steps_s has {len(steps)} values and dwell_thresholds_passengers {len(thresholds)}; "
                "give one step more than thresholds"
            )
        if list(thresholds) != sorted(set(thresholds)) or list(steps) != sorted(steps):
            raise ValueError("dwell_thresholds_passengers and dwell_steps_s must rise")
        least = max([self.min_dwell_s or 0, *steps[:1]])
        if self.max_dwell_s is not None and self.max_dwell_s < least:
            raise ValueError(f"max_dwell_s is {self.max_dwell_s}, below the least dwell of {least} s")
        if self.day_start is not None and self.day_end is not None and self.day_end <= self.day_start:
            raise ValueError("day_end must be after day_start; write times after midnight as 24:00 and later")
        return self
