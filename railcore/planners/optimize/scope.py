"""Which trains `optimize` may change, and by what steps."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, ints, positions
from railcore.model.case import Case
from railcore.model.errors import InputError, counted, listing, suggestion
from railcore.model.provenance import with_marks_renewed
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.compile import FEWEST_TRAINS_TO_KEEP_ENDS
from railcore.operations.constraints.ties import in_any_of_group
from railcore.operations.declaration import is_only_inferred
from railcore.operations.events import event_times


def pinned_trains(schedule: Schedule, has_times: bool) -> Flags:
    """[train] Those that `optimize.pin`, `routes`, `start` and `end` leave alone."""
    settings = schedule.case.parameters.optimize
    trains = schedule.train_ids.to_pylist()
    routes = schedule.details["route"].to_pylist()
    _require_known("pin", settings.pin, trains)
    _require_known("routes", settings.routes, routes)
    if not has_times and (settings.pin or settings.routes or settings.start is not None or settings.end is not None):
        raise InputError("optimize.pin, routes, start and end keep part of a timetable, but the case has none.")
    if not has_times and settings.max_changes is not None:
        raise InputError("optimize.max_changes limits the changes to a timetable, but the case has none.")

    pinned = np.isin(trains, settings.pin) | _is_out_of_hours(schedule)
    if settings.routes:
        pinned |= np.array([route not in settings.routes for route in routes])
    return pinned


def with_patterns_cut(case: Case, run: Run) -> Case:
    """To retime some hours alone is to break the inferred patterns that run on: their trains in those hours part."""
    settings = case.parameters.optimize
    has_hours = settings.start is not None or settings.end is not None
    if not (has_hours and case.timetable and is_only_inferred(rulebook.PATTERNS, case)):
        return case
    schedule = Schedule.of(case)
    is_out = _is_out_of_hours(schedule)[positions(case.trains["train"], schedule.train_ids)].tolist()
    patterns = case.trains["pattern"].to_pylist()
    cut = {name for name, out in zip(patterns, is_out) if out} & {n for n, out in zip(patterns, is_out) if not out}
    cut.discard(None)
    if not cut:
        return case
    run.notify(
        f"optimize.start and end cut {counted(len(cut), 'pattern')} that the import inferred. The trains within those "
        "hours now make patterns of their own, so the clock-face times may differ from the rest of the day's."
    )
    renamed = [f"{name} retimed" if name in cut and not out else name for name, out in zip(patterns, is_out)]
    trains = case.trains.drop_columns("pattern").append_column("pattern", pa.array(renamed, pa.string()))
    return with_marks_renewed(case.replace(trains=trains), case)


def with_groups_held(constraints: Constraints, schedule: Schedule, run: Run) -> Constraints:
    """A train that moves with one that may not move is fixed too."""
    trains = constraints.trains
    fixed = in_any_of_group(constraints.ties, trains.fixed)
    if held := schedule.train_ids.filter(fixed & ~trains.fixed).to_pylist():
        run.notify(
            f"optimize also leaves {counted(len(held), 'train')} alone for being of one pattern with, or coupled to, "
            f"a train that is fixed, pinned, or outside the chosen routes or hours: {listing(held)}."
        )
    return constraints._replace(trains=trains._replace(fixed=fixed))


def notices_of_pinned_patterns(constraints: Constraints, schedule: Schedule) -> Iterator[str]:
    """A first train may leave no later and a last no earlier, so a pattern that has both cannot shift."""
    if not schedule.case.rules.keep_first_and_last:
        return
    leaves = 2 * schedule.origin_row + 1
    leaves_s = schedule.departure_s[schedule.origin_row]
    is_first = np.zeros(schedule.trains, bool)
    is_last = np.zeros(schedule.trains, bool)
    for trains in schedule.services.values():
        if len(trains) >= FEWEST_TRAINS_TO_KEEP_ENDS:
            is_first[trains[np.argmin(leaves_s[trains])]] = True
            is_last[trains[np.argmax(leaves_s[trains])]] = True
    is_free = ~constraints.trains.fixed
    no_later = is_first & is_free & (constraints.windows.latest_s[leaves] == leaves_s)
    no_earlier = is_last & is_free & (constraints.windows.earliest_s[leaves] == leaves_s)
    is_pinned = in_any_of_group(constraints.ties, no_later) & in_any_of_group(constraints.ties, no_earlier)
    if patterns := schedule.details["pattern"].filter(is_pinned).drop_null().unique().to_pylist():
        yield (
            f"Under rules.keep_first_and_last, {counted(len(patterns), 'pattern')} cannot shift, for having both the "
            f"first and the last train of a route: {listing(patterns)}. Set it to false to free them."
        )


def in_steps(constraints: Constraints, start: Schedule | None, step_s: int) -> Constraints:
    """The start's calls move by multiples of `step_s` as well as keeping the rules' step. New calls fall on both."""
    windows = constraints.windows
    both_s = math.lcm(step_s, windows.step_s)
    phase_s = windows.phase_s
    if start is not None:
        time_s = event_times(start)
        phase_s = ints((time_s + -time_s % windows.step_s) % both_s * np.repeat(start.stops, 2))
    return constraints._replace(windows=windows._replace(step_s=both_s, phase_s=phase_s))


def _is_out_of_hours(schedule: Schedule) -> Flags:
    settings = schedule.case.parameters.optimize
    leaves_s = schedule.departure_s[schedule.origin_row]
    return (leaves_s < (settings.start or 0)) | (leaves_s >= (math.inf if settings.end is None else settings.end))


def _require_known(key: str, names: Iterable[str], known: list[str]) -> None:
    unknown = set(names) - set(known)
    if unknown:
        name = min(unknown)
        raise InputError(f"optimize.{key} names {name!r}, which no train has.{suggestion(name, set(known) - {None})}")
