"""Make a train late."""

from railcore.model.case import Case
from railcore.model.clock import format_clock, round_up
from railcore.model.errors import listing
from railcore.operations.scenario.edit import Edited, EditError, clock, name_of, need_timetable, updated
from railcore.operations.scenario.linked import leaving_coupled, with_partners_waiting
from railcore.operations.scenario.runs import Run, held, runs_of, shifted, way_of, with_runs


def delay_train(case: Case, train: str, delay_s: int, station: str | None = None, at_s: int | None = None) -> Edited:
    """From its departure at `station`, or its first after `at_s`, or its origin. `published` stays as it is.

    `repair.now` becomes the moment at which the delay begins, unless it is earlier already.
    """
    need_timetable(case)
    run = runs_of(case.timetable, [train])[train]
    at = _place_of_delay(case, train, run, station, at_s)
    begins_s = run[at].departure_s if at_s is None else at_s
    asked_s, delay_s = delay_s, round_up(delay_s, case.rules.step_s)
    is_running = run[at].departure_s < begins_s
    portions = runs_of(case.timetable, leaving_coupled(case, [train], run[at].station))
    late = {each: _late(own, run[at].station, delay_s, is_running) for each, own in portions.items() if each != train}
    late = with_partners_waiting(case, case.timetable, late | {train: _late_from(run, at, delay_s, is_running)})

    now_s = case.parameters.repair.now
    now_s = begins_s if now_s is None else min(now_s, begins_s)
    edited = case.replace(
        timetable=with_runs(case.timetable, late),
        trains=updated(case.trains, {each: {"pattern": None} for each in late}),  # or the others would follow it
        published=case.timetable if case.published is None else case.published,
        settings={"repair.now": format_clock(now_s)},
    )
    where = f"{'after' if is_running else 'from'} {name_of(case, run[at].station)}"
    account = f"Made {train} {delay_s / 60:g} min late {where}, which it was to leave at {clock(run[at].departure_s)}"
    if delay_s != asked_s:
        account += f" (times are in steps of {case.rules.step_s} s)"
    if others := [each for each in late if each != train]:
        account += f", and with it {listing(others)}, which it is linked to"
    return Edited(edited, f"{account}. repair.now is {clock(now_s)}.")


def _late(run: Run, station: str, delay_s: int, is_running: bool) -> Run:
    return _late_from(run, way_of(run).index(station), delay_s, is_running)


def _late_from(run: Run, at: int, delay_s: int, is_running: bool) -> Run:
    """A train cannot stand where it does not stop, so there it loses the time on the run that follows."""
    if is_running or not run[at].stops:
        return [*run[: at + 1], *shifted(run[at + 1 :], delay_s)]
    return held(run, at, delay_s)


def _place_of_delay(case: Case, train: str, run: Run, station: str | None, at_s: int | None) -> int:
    """The visit at whose departure the delay begins. After its last stop but one, the train is late on its way."""
    if station is not None:
        if station not in way_of(run)[:-1]:
            deed = "ends at" if station == run[-1].station else "does not run through"
            raise EditError(f"train {train} {deed} {name_of(case, station)}. Name a station that it leaves.", "station")
        return way_of(run).index(station)
    if at_s is None:
        return 0
    if at_s >= run[-1].arrival_s:
        raise EditError(f"train {train} has ended its run by then, at {clock(run[-1].arrival_s)}.", "at")
    ahead = [at for at, visit in enumerate(run[:-1]) if visit.departure_s >= at_s and visit.stops]
    return ahead[0] if ahead else max(at for at, visit in enumerate(run[:-1]) if visit.arrival_s <= at_s)
