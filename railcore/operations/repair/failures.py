"""Why a timetable cannot be repaired, in a planner's words."""

from collections import Counter

import numpy as np

from railcore.kernels.timetable import breach as rules
from railcore.kernels.timetable.breach import Breach
from railcore.kernels.timetable.fitting import RepairState
from railcore.model.arrays import Flags, Ints
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InfeasibleError, listing
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, gap_limits_s

BLOCKED_WORDS = {
    rules.FOLLOWING: "Trains {other} and {train} block each other at {station}",
    rules.MEET: "Trains {other} and {train} meet on the single track {section}",
    rules.CLOSURE: "Train {train} runs into the closure {section}",
    rules.ONE_LINE: "Trains {other} and {train} meet on the one line that works leave {section}",
    rules.SLOW_ORDER: "Train {train} has no time for the slow order {section}",
    rules.TIE: "Trains {other} and {train}, which are of one pattern or coupled, cannot keep in step at {station}",
    rules.SEPARATION: "Trains {other} and {train} cannot keep their separation or link at {station}",
    rules.SHORTAGE: "Train {train} waits for the trainset of {other} at {station}",
    rules.FULL_STATION: "Trains {other} and {train} find too few tracks at {station}",
    rules.THIN_SERVICE: "The service from {station} towards {next_station} is below its standard around train {train}",
}
OWN_SEPARATION_WORDS = "Train {train} cannot keep the separation between two of its own times at {station}"
WAYS_OUT = {
    rules.TIE: "see that a pattern's trains are whole steps apart, ",
    rules.MEET: "correct sections.tracks if that line is double, ",
    rules.CLOSURE: "shorten the closure, take out the trains that run into it, ",
    rules.SEPARATION: "see that the separations can hold together, ",
    rules.FULL_STATION: "correct stations.tracks if it has more, ",
    rules.THIN_SERVICE: "raise rules.service_slack_s or max_gap_s, ",
}
# The checker's names, for the rules that a planner may have to set aside.
BREACHES = {
    rules.TIE: "pattern",
    rules.FULL_STATION: "station_tracks",
    rules.SHORTAGE: "published_fleet",
    rules.THIN_SERVICE: "service_gap",
}


class BlockedError(InfeasibleError):
    """The repair gave up. `breach` may name the kind that it could not clear."""

    def __init__(self, message: str, breach: str | None = None) -> None:
        super().__init__(message)
        self.breach = breach


def why_unfit(schedule: Schedule, state: RepairState, train: int) -> str:
    """For a train that cannot keep its own limits."""
    constraints = state.timetable.constraints
    name = schedule.train_ids[train]
    if constraints.trains.fixed[train] and constraints.ties.next_train[train] == train:
        return f"Train {name} may not be changed, but breaks a rule by itself. `check` says which."
    events = slice(2 * schedule.first_row[train], 2 * schedule.first_row[train + 1])
    least_s, most_s = state.least_gap_s[events][:-1], state.most_gap_s[events][:-1]
    step_s = constraints.windows.step_s
    stops = schedule.stops[schedule.first_row[train] : schedule.first_row[train + 1]]
    least_s = _rounded_to_steps_s(least_s, np.repeat(stops, 2), step_s)
    too_long = np.flatnonzero(least_s > most_s)
    if len(too_long):
        gap = too_long[0]
        where = network_of(schedule.case).names[schedule.station[schedule.first_row[train] + gap // 2]]
        return f"Train {name} must stop at {where} for {least_s[gap]} s, but may for only {most_s[gap]} s."
    along_s = np.append(0, np.cumsum(least_s))
    earliest_s = (constraints.windows.earliest_s[events] - along_s).max()
    latest_s = (constraints.windows.latest_s[events] - along_s).min()
    causes = ["the day", "its window", "its allowed shift"]
    if schedule.case.rules.keep_first_and_last:
        causes.append("rules.keep_first_and_last")
    if step_s > 1:
        causes.append(f"the step of {step_s} s")
    if len(tied := np.flatnonzero(constraints.ties.group == constraints.ties.group[train])) > 1:
        causes.append(
            f"the trains that it moves with ({listing(schedule.train_ids.take(tied[tied != train]).to_pylist())})"
        )
    return (
        f"Train {name} takes {along_s[-1] / 60:,.1f} minutes, so {listing(causes)} have it "
        f"leave no earlier than {format_clock(earliest_s)} but no later than {format_clock(latest_s)}."
    )


def _rounded_to_steps_s(least_s: Ints, is_call: Flags, step_s: int) -> Ints:
    """The least gaps along a train, lengthened so that each call is a whole number of steps after the one before."""
    along_s = np.append(0, np.cumsum(least_s))
    call = np.flatnonzero(is_call)
    rounded_s = least_s.copy()
    rounded_s[call[1:] - 1] += -np.diff(along_s[call]) % step_s
    return rounded_s


def why_blocked(schedule: Schedule, breach: Breach, blockers: Counter[int]) -> str:
    """For a conflict that nothing cleared. `blockers` counts how often each train was in the way."""
    names = schedule.train_ids.to_pylist()
    stations = network_of(schedule.case).names
    rule, row, other_row, _ = breach.about.tolist()
    train, other = schedule.train[[row, other_row]].tolist()
    station, next_station = (stations[each] for each in schedule.station[[row, min(row + 1, len(schedule) - 1)]])
    words = OWN_SEPARATION_WORDS if rule == rules.SEPARATION and other == train else BLOCKED_WORDS[rule]
    what = words.format(
        train=names[train],
        other=names[other] if other != train else "another train",
        station=station,
        next_station=next_station,
        section=f"between {station} and {next_station}",
    )
    others = [names[each] for each, _ in blockers.most_common() if each not in (train, other)]
    hemmed_in = f", hemmed in by {listing(others)}" if others else ""
    return (
        f"{what} near {format_clock(schedule.departure_s[row])}{hemmed_in}. No order that was tried fits their limits: "
        f"{WAYS_OUT.get(rule, '')}widen the day or their windows, allow a larger shift, or free a fixed train."
    )


def refuse_forbidden_stops(schedule: Schedule, constraints: Constraints) -> None:
    """A repair moves only times."""
    trains = constraints.trains
    for wrong, words in (
        (schedule.stops & ~trains.may_stop, "stops at {}, which is not public"),
        (~schedule.stops & ~trains.may_pass, "passes {}, where a link or a separation needs it to stop"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            where = network_of(schedule.case).names[schedule.station[row]]
            name = schedule.train_ids[schedule.train[row]]
            raise InfeasibleError(f"Train {name} {words.format(where)}. Moving its times cannot mend that.")


def refuse_overfull_tracks(schedule: Schedule, constraints: Constraints) -> None:
    """Prove, where counting can, that a track has more trains than fit between their first and last chance."""
    network = network_of(schedule.case)
    occupations = constraints.occupations
    earliest_s, latest_s = _possible_times_s(schedule, constraints)
    # Published trains may be closer than a headway, and a train may follow itself.
    counts = (schedule.track >= 0) & (schedule.published_row < 0) & (schedule.visit == 0)
    for side, headway_s in ((1, occupations.departure_headway_s), (2, occupations.arrival_headway_s)):
        for track in np.flatnonzero(np.bincount(schedule.track[counts]) > 1):
            row = np.flatnonzero(counts & (schedule.track == track))
            opens_s, closes_s = earliest_s[2 * row + side].min(), latest_s[2 * row + side].max()
            if 0 <= closes_s - opens_s < (len(row) - 1) * headway_s:
                raise InfeasibleError(
                    f"{len(row)} trains must run from {network.names[network.track_from[track]]} to "
                    f"{network.names[network.track_to[track]]} between {format_clock(opens_s)} and "
                    f"{format_clock(closes_s)}, but at a headway of {headway_s} s the line takes "
                    f"{(closes_s - opens_s) // headway_s + 1}. They are "
                    f"{listing(schedule.train_ids.take(schedule.train[row]).to_pylist())}. Run fewer trains, lengthen "
                    "the day or shorten the headway."
                )


def _possible_times_s(schedule: Schedule, constraints: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """[event] The earliest and latest that the windows at its train's ends allow, at the least runs and dwells."""
    least_s = gap_limits_s(constraints, schedule.stops)[0].astype(np.int64)
    along_s = np.cumsum(least_s) - least_s
    opens_s = constraints.windows.earliest_s - along_s
    closes_s = constraints.windows.latest_s - along_s
    train_opens_s = np.maximum(opens_s[2 * schedule.origin_row], opens_s[2 * schedule.origin_row + 1])
    train_closes_s = closes_s[2 * schedule.final_row + 1]
    train = np.repeat(schedule.train, 2)
    return along_s + train_opens_s[train], along_s + train_closes_s[train]
