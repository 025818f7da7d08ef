"""What has happened already prevails over a rule that says it must not."""

import pyarrow as pa

from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.declaration import is_only_inferred
from railcore.operations.events import event_times, event_times_in
from railcore.operations.rule import with_column
from railcore.planners.replan.disruption import OPEN, Disruption


def with_works_begun_once_clear(case: Case) -> tuple[Case, list[str]]:
    """A train that is on a section as it closes cannot be called back. So the works begin when it is through."""
    disruption = Disruption(Schedule.of(case))
    given = disruption.given
    start_s: dict[int, int] = {}
    notices = []
    for number, row in zip(*(each.tolist() for each in disruption.runs_in_works)):
        work = disruption.works[number]
        has_entered = disruption.is_past(given.departure_s[row]) and given.departure_s[row] < work.start_s
        is_through_s = min(int(given.arrival_s[row + 1]), work.end_s - 1)
        if has_entered and work.tracks != OPEN and is_through_s > start_s.get(number, 0):
            start_s[number] = is_through_s
            start, end = (network_of(case).names[station] for station in given.station[row : row + 2])
            notices.append(
                f"Train {given.train_ids[given.train[row]]} is already on its way from {start} to {end} at "
                f"{format_clock(work.start_s)}, so the restriction there begins at {format_clock(is_through_s)}."
            )
    if not start_s:
        return case, []
    starts = [start_s.get(number, own) for number, own in enumerate(case.restrictions["start_s"].to_pylist())]
    return with_column(case, "restrictions", "start_s", pa.array(starts, pa.int32())), notices


def with_room_for_lateness(case: Case, on_time: Schedule | None) -> tuple[Case, list[str]]:
    """The user's largest shift is at least what the latest train has lost."""
    given = Schedule.of(case)
    most_s = case.rules.max_shift_s
    if most_s is None or on_time is None or given.published is None or is_only_inferred(rulebook.MAX_SHIFT, case):
        return case, []
    published_s = event_times_in(given.published, given)
    late_s = (event_times(given) - published_s) * (published_s >= 0)
    if late_s.max() <= most_s:
        return case, []
    train = given.train_ids[given.train[late_s.argmax() // 2]]
    notice = f"rules.max_shift_s is taken as {late_s.max():,} in place of {most_s:,}, since train {train} is that late."
    return case.replace(settings={"rules.max_shift_s": int(late_s.max())}), [notice]
