"""What an edited case is measured against.

An edit of the service goes into `published` too, since the inferred standards must ask for the service that the planner
asked for. The timetable that was really published is kept as `original`, and conflicts are inherited from that alone.
"""

from collections.abc import Callable

from railcore.model.case import Case
from railcore.model.provenance import with_inferred, with_marks_renewed
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.declaration import is_only_inferred
from railcore.operations.fleet import fleet_size
from railcore.operations.loosening import loosened
from railcore.operations.scenario.edit import Edited


def with_original(case: Case) -> Case:
    """Ready for edits. If nothing is published the timetable stands in, as a late train would publish it."""
    if case.original is not None:
        return case
    return case.replace(original=case.published or case.timetable)


def keeping_marks(case: Case, edit: Callable[[Case], Edited]) -> Edited:
    """What the import of a feed inferred still counts as inferred after the edit."""
    edited, account = edit(case)
    edited = edited.replace(settings={"import.inferred": case.parameters.import_.inferred})
    return Edited(with_marks_renewed(edited, case), account)


def without_idle_original(case: Case) -> Case:
    """After the last edit."""
    return case.replace(original=None) if case.published in (None, case.original) else case


def with_fleet_needed(edited: Case, given: Case) -> Edited:
    """The account is empty, or tells of the trainsets that the edited service needs."""
    if not edited.timetable or edited.timetable == given.timetable:
        return Edited(edited, "")
    # A delay is no reason for a larger fleet: it is for `repair` to make up.
    is_late = edited.parameters.repair.now is not None and edited.published is not None
    service = "published" if is_late and given.published is not None else "timetable"
    needed = fleet_size(Schedule.of(edited, edited.published if is_late else None))
    had = fleet_size(Schedule.of(given, getattr(given, service)))
    if needed == had:
        return Edited(edited, "")
    account = f"The timetable now needs {needed:,} trainsets with no empty runs, where it needed {had:,}."
    limit = edited.rules.max_fleet
    if limit is None or needed <= limit:
        return Edited(edited, account)
    if not rulebook.FLEET.inferred(given):
        return Edited(edited, f"{account} Your rules.max_fleet of {limit:,} stays.")
    return Edited(with_inferred(edited, "rules.max_fleet", needed), f"{account} The inferred rules.max_fleet follows.")


def with_standards_eased(edited: Case, given: Case) -> Edited:
    """A plan differs from `published`, so the same edit may cost it more service, or more trainsets on a route.

    The inferred standards then give way as far as the edited plan needs. The account is empty, or says so.
    """
    is_plan = edited.timetable and edited.timetable != edited.published and edited.parameters.repair.now is None
    eased = Edited(edited, "")
    if not is_plan or edited.published == given.published:
        return eased
    for rule in (rulebook.SERVICE_SLACK, rulebook.PUBLISHED_FLEETS):
        case = eased.case
        if rule.applies(case) and is_only_inferred(rule, case) and (looser := loosened(rule, case, case.timetable)):
            what = f"{rule.name} {looser.extent}".strip()
            eased = eased.then(Edited(looser.case, f"Set aside {what}, which the import only inferred."))
    return eased
