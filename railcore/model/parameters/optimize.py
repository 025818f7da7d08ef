"""`[optimize]`."""

from typing import Literal, Self

from pydantic import model_validator

from railcore.model.parameters.declare import Amount, Clock, Count, Group, Many, Positive, Seconds, Share, parameter


class Optimize(Group):
    """What `optimize` may change, and how it searches."""

    method: Literal["search", "paper"] = parameter("search", "The default search, or the published heuristic.")
    change_stops: bool = parameter(False, "Trains may gain and lose intermediate stops.")
    pin: Many[str] = parameter((), "Trains to leave as they are, beside those marked `fixed`.")
    routes: Many[str] = parameter((), "Retime only the trains of these routes.")
    start: Clock | None = parameter(None, "Retime only trains that leave their origin at this time or later.")
    end: Clock | None = parameter(None, "Retime only trains that leave their origin before this time.")
    step_s: Seconds = parameter(
        1, "Calls move by multiples of this. `rules.step_s` is the rule, for every planner.", ge=1, le=600
    )
    max_changes: Count | None = parameter(None, "Most patterns or lone trains that the plan may alter.")
    recovery_time: bool | None = parameter(
        None, "A train may be slowed just to recover from delay. By default only if `delays.run_percent` is set."
    )
    delay_trust: Share | None = parameter(
        None, "Weight of the simulation in the search. By default 1, or 0.15 for a feed with no observed delays."
    )
    effort: Positive = parameter(1.0, "Scales the work of a search that has no time limit.", le=1e6)
    paper_iterations: Count = parameter(300, "Paper: most iterations.", ge=1)
    paper_patience: Count = parameter(30, "Paper: stop after this many iterations with no better plan.", ge=1)
    paper_tolerance_minutes: Amount = parameter(0.01, "Paper: stop when costs move less than this for a passenger.")
    paper_temperature: Positive = parameter(0.001, "Paper: the share of the objective that acts as a temperature.")
    paper_allowance_s: Seconds = parameter(300, "Paper: how much a repair may add to a deviation or a transfer.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise ValueError("end must be after start; write times after midnight as 24:00 and later")
        if self.max_changes is not None and self.method == "paper":
            raise ValueError("max_changes needs the default search, since the paper's method retimes every train")
        return self
