"""`export_feed`: put a plan into the agency's whole feed."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.api.check import check
from railcore.io.destination import check_file_destination, replacing_file
from railcore.io.gtfs.blocks import LONGEST_STAND_S, Successions
from railcore.io.gtfs.feed import in_background
from railcore.io.load import find_source, load
from railcore.io.publish.days import PlanDays, date_range, in_short
from railcore.io.publish.descriptions import Descriptions
from railcore.io.publish.feed_trains import FeedTrains
from railcore.io.publish.matching import matched
from railcore.io.publish.planned_calls import NEW, PlannedCalls
from railcore.io.publish.references import References
from railcore.io.publish.stop_times import StopTimes
from railcore.io.publish.trips import edit_frequencies, edit_trips
from railcore.io.publish.versions import Form, Versions
from railcore.io.publish.whole_feed import WholeFeed
from railcore.io.scenario.apply import ABOUT_A_SCENARIO
from railcore.io.tables.read import is_path
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import pair_keys
from railcore.model.case import Case, require
from railcore.model.errors import InputError, counted, listing
from railcore.model.modelled import demand_mark, with_marks_told
from railcore.model.result import Result
from railcore.model.run import ProgressCallback
from railcore.model.schedule import Schedule
from railcore.model.version import __version__
from railcore.operations.checker import new_conflicts


def export_feed(
    plan: Result | Case | str | PathLike[str],
    into: str | PathLike[str],
    start: str | date,
    end: str | date,
    out: str | PathLike[str],
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Write the zip `out`: the feed `into`, with the plan on each day from `start` to `end` that ran its service.

    `plan` is a result, a case or the folder of either, and `into` is the zip or folder that it was made from. All else
    stays as it was. `result.days` says which days got the plan, and `result.trip_ids` what became of each trip. A plan
    that breaks rules is written too: its status is then "infeasible", and `result.conflicts` lists them.
    """
    began_s = perf_counter()
    first, last = date_range(start, end, names=("--from", "--to"))
    source = _feed_path(into)
    target = _zip_path(out, source)
    case = _case_of(plan)
    editing = in_background(partial(_edited_feed, case, _planned_date(case), source, first, last))
    checked = check(case, seed=seed, threads=threads, time_limit_s=time_limit_s, progress=progress)
    feed, figures, tables, notices = editing.result()
    with replacing_file(target) as draft:
        feed.write(draft, notices)
    summary = {
        "command": "export",
        "version": __version__,
        **{key: checked.summary[key] for key in ("status", "trains", "stations", "conflicts", "inherited_conflicts")},
        "seconds": perf_counter() - began_s,
        **figures,
        **demand_mark(case.tables),
    }
    tables = {"conflicts": checked.conflicts, **tables}
    edits = [notice for notice in case.notices if notice.startswith(ABOUT_A_SCENARIO)]
    told = (*_notices_of_conflicts(checked), *edits, *with_marks_told(notices, case.tables))
    return Result(case=case, summary=summary, tables=tables, notices=told)


class EditedFeed(NamedTuple):
    feed: WholeFeed
    figures: dict[str, Any]
    tables: dict[str, pa.Table]
    notices: list[str]


def _edited_feed(case: Case, planned_date: date, source: Path, first: date, last: date) -> EditedFeed:
    if case.original is not None:  # the feed knows nothing of a scenario's edits
        case = case.replace(published=case.original, original=None)
    schedule = Schedule.of(case)
    assert schedule.published is not None
    # The notices of this reading are not passed on: the plan has those of its import.
    reading = Reading(case.parameters.import_.model_copy(update={"skip_bad_trips": True}))
    feed = FeedTrains(WholeFeed(source, reading), case)
    calls = PlannedCalls(schedule, schedule.published, matched(schedule.published, feed, planned_date), feed)
    days = PlanDays(calls, first.toordinal(), last.toordinal())
    days.refuse_none(planned_date)

    notices = [f"The plan runs on {in_short(days.planned)}.", *days.explanations()]
    descriptions = Descriptions(calls)
    versions = Versions(calls, days, descriptions.changed)
    stop_times = StopTimes(calls, descriptions, versions, notices)
    stop_times.edit()
    edit_trips(feed, versions, descriptions, notices)
    edit_frequencies(feed, versions)
    References(feed, versions, stop_times, descriptions).follow(notices)
    return EditedFeed(
        feed=feed.feed,
        figures=_figures(calls, days, descriptions, versions),
        tables={"days": _day_table(days), "trip_ids": _trip_table(calls, versions)},
        notices=[*notices, *_notices_of_changes(calls, days, descriptions, versions)],
    )


def _feed_path(into: Any) -> Path:
    if not is_path(into) or not str(into):
        raise InputError(f"--into takes the path of a GTFS zip or folder, not {into!r}.")
    return find_source(into)


def _zip_path(out: Any, source: Path) -> Path:
    if not is_path(out) or not str(out):
        raise InputError(f"--out takes the path of the zip to write, not {out!r}.")
    target = check_file_destination(out)
    if target.exists() and target.samefile(source):
        raise InputError(f"{out} is the feed that the plan goes into, which is never changed. Name another file.")
    if target.suffix.lower() != ".zip":
        raise InputError(f"A feed is written as a zip, so {out} must end in .zip.")
    return target


def _case_of(plan: Any) -> Case:
    case = load(plan) if is_path(plan) else plan.case if isinstance(plan, Result) else plan
    require(case, "export", "timetable")
    return case


def _planned_date(case: Case) -> date:
    planned_date = case.parameters.import_.service_date
    if case.published is None or len(case.published) == 0 or planned_date is None:
        lacks = "import.service_date" if case.published else "published timetable"
        raise InputError(
            f"{case.name or 'The plan'} was not made from a feed: it has no {lacks}, by which export would find its "
            "trains in one. Plan on the feed itself. A case with coordinates gets a feed of its own, gtfs.zip, when it "
            "is saved."
        )
    return planned_date


def _notices_of_conflicts(checked: Result) -> Iterator[str]:
    if broken := new_conflicts(checked.conflicts)["message"].to_pylist():
        yield (
            f"The plan breaks its rules, in {counted(len(broken), 'conflict')}. Look at them with `railcore check` "
            f"before you publish it. The first: {broken[0]}"
        )


def _notices_of_changes(
    calls: PlannedCalls, days: PlanDays, descriptions: Descriptions, versions: Versions
) -> Iterator[str]:
    feed, plan = calls.feed, calls.plan

    def trains(numbers: Any) -> str:
        return listing(plan.train_ids.take(sorted(numbers)).to_pylist(), 3)

    if descriptions.described_otherwise:
        yield (
            f"The plan's tables calls and trips give {trains(descriptions.described_otherwise)} other platforms, "
            "headsigns or names than the feed does. The feed's stay."
        )
    if not versions.of_trip and not versions.added:
        yield "The plan changes no train, so the zip holds the feed as it was."
        return
    if split := [each for each in versions.all if not each.keeps_id and each.form.trip != NEW]:
        yield (
            f"{counted(len(split), 'trip')} got a new id, such as {split[0].trip_id}, since the old one stays for the "
            "trains that do not change. Real-time feeds must use the new ids."
        )
    if versions.added:
        yield (
            "A new train takes its shape, its headsign, its platforms and any route that it lacks from the published "
            f"trains that go its way: {trains(each.form.train for each in versions.added)}."
        )
    if descriptions.new_routes:
        yield f"Added to routes.txt, with no fares: {listing(descriptions.new_routes)}."
    if descriptions.without_shape:
        yield f"No shape of the feed covers the way of {trains(descriptions.without_shape)}, so there is none."
    if mended := sorted(versions.blocks.mended):
        ids = pc.unique(feed.trips["block_id"]).drop_null().take(mended).to_pylist()
        yield (
            f"Mended {counted(len(ids), 'block')} from the plan's workings, since one vehicle could no longer run the "
            f"trips in turn: {listing(ids, 3)}. The other blocks are the agency's."
        )
    if parted := list(_laid_over(calls)):
        yield (
            f"The plan lets passengers stay seated through a stand that is now over {LONGEST_STAND_S // 60} minutes: "
            f"{listing(parted, 3)}. An import will not, unless you add a row of type 4 to transfers.txt."
        )
    if feed.repeated_trips & versions.of_trip.keys():
        yield "A changed train of frequencies.txt became a trip with exact times. The others keep their headways."
    beyond = sorted({day + offset for day in days.planned for offset in days.offsets} - set(days.planned))
    if beyond:
        yield f"The plan changes trains of the days before or after its own, and so some of {in_short(beyond)} too."
    if versions.overruled:
        yield (
            f"The plan changes {trains(versions.overruled)} in one way, and the same trip on its own day in another. "
            "Where planned days follow each other, the trip runs as on its own day."
        )
    options = plan.case.parameters.import_
    if options.routes or options.agencies or options.start is not None or options.end is not None:
        yield "The plan holds only some of the feed's routes or hours. It was not checked against the other trains."


def _laid_over(calls: PlannedCalls) -> Iterator[str]:
    """The through links that only a block stated, and whose stand is now too long for it to do so."""
    plan = calls.plan
    linked = Successions(*(plan.train[rows] for rows in plan.linking.through))
    linked = linked.where(calls.changed[linked.train] | calls.changed[linked.next_train])
    linked = linked.where(linked.stand_s(plan) > LONGEST_STAND_S)
    stated = np.isin(pair_keys(*(calls.trip[train] for train in linked)), pair_keys(*calls.feed.in_seat))
    for train, next_train in zip(*linked.where(~stated)):
        yield f"{plan.train_ids[train]} to {plan.train_ids[next_train]}"


def _figures(calls: PlannedCalls, days: PlanDays, descriptions: Descriptions, versions: Versions) -> dict[str, Any]:
    def iso(ordinals: list[int]) -> list[str]:
        return [date.fromordinal(day).isoformat() for day in ordinals]

    is_new = calls.source == NEW
    return {
        "days": iso(days.planned),
        "days_skipped": [{"reason": reason, "days": iso(own)} for reason, own in days.skipped().items()],
        "trains_changed": int(np.count_nonzero(descriptions.changed & ~is_new)),
        "trains_added": int(np.count_nonzero(is_new)),
        "trains_cancelled": int(np.count_nonzero(calls.planned < 0)),
        "trips_split": sum(len(own) > 1 for own in versions.of_trip.values()),
        "blocks_mended": len(versions.blocks.mended),
        "files_changed": calls.feed.feed.edited_files,
    }


def _day_table(days: PlanDays) -> pa.Table:
    reasons = pa.array(days.reasons.values(), pa.string())
    dates = [date.fromordinal(day).isoformat() for day in days.reasons]
    return pa.table({"date": dates, "planned": reasons.is_null(), "reason": reasons})


def _trip_table(calls: PlannedCalls, versions: Versions) -> pa.Table:
    """A row for each trip that the plan brings, or changes in any way."""
    made = [each for each in versions.all if each.form != Form(each.form.trip)]

    def ids(all_ids: pa.Array, numbers: list[int]) -> pa.Array:
        return all_ids.take(pa.array([None if number < 0 else number for number in numbers], pa.int64()))

    return pa.table(
        {
            "train": ids(calls.plan.train_ids, [each.form.train for each in made]),
            "old_trip_id": ids(calls.feed.trip_ids, [each.form.trip for each in made]),
            "trip_id": pa.array([each.trip_id for each in made], pa.string()),
            "service_id": pa.array([each.service_id for each in made], pa.string()),
            "days": pa.array([len(each.days) for each in made], pa.int32()),
        }
    )
