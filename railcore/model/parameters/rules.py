"""`[rules]`: one set, for the checker and every planner. A rule with no default is off until it is set."""

from typing import Self

from pydantic import field_validator, model_validator

from railcore.model.errors import listing, suggestion
from railcore.model.parameters.declare import Amount, Clock, Count, Group, Many, Seconds, parameter

TRAINSETS = ("fleet", "turnaround", "stations.turnaround", "stock.turnaround", "trains.stock")
# Each conflict that can be inherited, and the settings and tables by which `enforce` may name it too.
INHERITABLE = {
    "run_time": ("run_times", "run_times.run", "train_types.speed_kmh", "no_faster_than_published"),
    "departure_headway": ("headway",),
    "arrival_headway": ("headway",),
    "section_order": ("order",),
    "station_order": ("order", "stations.overtaking"),
    "single_track": ("sections.tracks", "tracks", "meet"),
    "station_tracks": ("stations.tracks", "tracks"),
    "min_dwell": ("new_stop_dwell",),
    "max_dwell": (),
    "passenger_dwell": ("dwell_steps", "dwell_thresholds_passengers"),
    "standing": ("allow_standing", "stations.loop"),
    "no_platform": ("stations.public",),
    "step": (),
    "day_start": (),
    "day_end": (),
    "earliest": ("trains.earliest",),
    "latest": ("trains.latest",),
    "min_stops": ("stations.min_stops",),
    "seats_required": ("stations.seats_required",),
    "max_gap": (),
    "max_fleet": TRAINSETS,
    "stock_fleet": (*TRAINSETS, "max_fleet", "stock", "stock.max_fleet"),
    "through": ("links",),
    "coupled": ("links",),
    "separation": ("separations",),
    "pattern": ("trains.pattern", "patterns"),
}
NEVER_INHERITED = (
    *("published_dwell", "max_shift", "fixed", "first_train", "last_train", "keep_first_and_last", "keep_fleets"),
    *("published_fleet", "service_slack", "first_departure", "last_departure", "service_gap", "no_departure"),
    *("restrictions", "closure", "one_line", "slow_order", "needed_stop", "trains.fixed"),
)


def _bare(word: str) -> str:
    return word.lower().removeprefix("rules.").removesuffix("_s")


def conflicts_named(word: str) -> set[str]:
    """Those that this word of `enforce` stops from being inherited."""
    return {conflict for conflict, others in INHERITABLE.items() if _bare(word) in (conflict, *others, "all")}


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
    new_stop_dwell_s: Seconds | None = parameter(None, "Least dwell at a stop that `published` does not have.")
    meet_s: Seconds = parameter(60, "Least time from one train's leaving single track to an opposing one's entering.")
    step_s: Seconds = parameter(
        1, "Times of calls are multiples of this. A published time that is not may stay.", ge=1, le=3600
    )
    service_slack_s: Seconds | None = parameter(
        None,
        "At each station, towards each neighbour: the first departure is at most this later than published, the last "
        "at most this earlier, and each gap at most this longer than the longest published gap that it overlaps.",
    )
    max_gap_s: Seconds | None = parameter(
        None, "Longest gap between two departures from a station towards one neighbour.", gt=0
    )
    keep_fleets: bool = parameter(
        False,
        "No class of stock needs more trainsets than published, unless `stock` gives its `max_fleet`. For trains with "
        "no `stock`, each operator's route type is a class, and no route needs more either, counted alone.",
    )
    keep_lengths: bool = parameter(False, "Only trains with the same `vehicles` share trainsets.")
    enforce: Many[str] = parameter(
        (), "Rules that inherit no breach from `published`, by the name of their conflict or their setting; or `all`."
    )

    @property
    def enforced(self) -> frozenset[str]:
        """The conflicts that `enforce` names."""
        return frozenset(conflict for word in self.enforce for conflict in conflicts_named(word))

    @field_validator("enforce", mode="before")
    @classmethod
    def _nothing(cls, words: object) -> object:
        return () if words is None or str(words).lower() == "none" else words

    @field_validator("enforce")
    @classmethod
    def _known(cls, words: tuple[str, ...]) -> tuple[str, ...]:
        for word in words:
            if not conflicts_named(word) and _bare(word) not in NEVER_INHERITED:
                hint = suggestion(word, INHERITABLE) or f" The rules are {listing(list(INHERITABLE), 99)}."
                raise ValueError(f"{word!r} is no rule.{hint[:-1]}")
        return words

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
        least = max([self.min_dwell_s or 0, self.new_stop_dwell_s or 0, *steps[:1]])
        if self.max_dwell_s is not None and self.max_dwell_s < least:
            raise ValueError(f"max_dwell_s is {self.max_dwell_s}, below the least dwell of {least} s")
        if self.day_start is not None and self.day_end is not None and self.day_end <= self.day_start:
            raise ValueError("day_end must be after day_start; write times after midnight as 24:00 and later")
        return self
