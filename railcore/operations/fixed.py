"""Fixed trains that a timetable, given in place of the case's own, has changed."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import positions
from railcore.model.case import Case
from railcore.model.errors import listing
from railcore.model.schedule import Schedule
from railcore.operations.checker.rules import fixed_trains


def changed_fixed_trains(schedule: Schedule, other: Schedule) -> pa.Array:
    """The ids of the fixed trains whose times or stops are not the other schedule's."""
    rows = [row for breaches in fixed_trains(schedule, other) for row in breaches.row]
    return schedule.train_ids.take(schedule.train[rows])


def needs_its_own_timetable(case: Case) -> bool:
    """Beside another that it is given: to hold fixed trains to, or to tell which trains are late."""
    has_fixed_trains = case.trains is not None and bool(pc.any(case.trains["fixed"]).as_py())
    return has_fixed_trains or case.parameters.repair.now is not None


def holding_fixed_trains(case: Case, own: pa.Table | None) -> Case:
    """For a case given another timetable: keep its `own` as `replaced_timetable`, if they differ in a fixed train,
    or if it is to be replanned."""
    if own is None or not needs_its_own_timetable(case):
        return case.replace(replaced_timetable=None)
    if case.parameters.repair.now is not None:
        return case.replace(replaced_timetable=own)
    changed = changed_fixed_trains(Schedule.of(case), Schedule.of(case, own))
    return case.replace(replaced_timetable=own if len(changed) else None)


def with_fixed_trains_put_back(case: Case) -> tuple[Case, list[str]]:
    """The case with each changed fixed train as `replaced_timetable` has it, and a notice of them."""
    if case.timetable is None or case.replaced_timetable is None:
        return case, []
    schedule = Schedule.of(case)
    changed = changed_fixed_trains(schedule, Schedule.of(case, case.replaced_timetable))
    if not len(changed):
        return case.replace(replaced_timetable=None), []
    kept = case.timetable.filter(pc.invert(pc.is_in(case.timetable["train"], changed)))
    put_back = case.replaced_timetable.filter(pc.is_in(case.replaced_timetable["train"], changed))
    rows = pa.concat_tables([kept, put_back], promote_options="default").select(kept.column_names)
    in_order = np.argsort(positions(rows["train"], schedule.train_ids), kind="stable")
    notice = f"Put back the fixed trains that the given timetable changes: {listing(changed.to_pylist())}."
    return case.replace(timetable=rows.take(in_order), replaced_timetable=None), [notice]
