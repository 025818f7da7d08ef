"""A planner's declaration of the rules that it honours, and the test of a case against it before any planning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from railcore.model.case import Case
from railcore.model.errors import InfeasibleError, InputError, first_lines, listing
from railcore.model.provenance import is_inferred, with_inferred
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.fleet import fleet_size
from railcore.operations.rule import Rule

INFERRED = "the import of the feed inferred that, and this planner cannot honour it"
NO_PLAN = "the import of the feed inferred that, and no plan was found that keeps it"


class Condition(NamedTuple):
    words: str  # for the manual
    holds: Callable[[Case], bool]


ALWAYS = Condition("", lambda case: True)


class Limitation(NamedTuple):
    """Something that a planner cannot do about some rules."""

    rules: tuple[Rule, ...]
    reason: str  # a clause, to follow "since"
    when: Condition = ALWAYS


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A rule that it does not name is refused, or set aside if the import inferred it. So is any rule added later."""

    planner: str  # its command
    honours: tuple[Rule, ...]
    sets_aside: tuple[Limitation, ...] = ()  # with a notice, whoever set them; this prevails over `honours`
    cannot_clear: tuple[Limitation, ...] = ()  # honoured only from a timetable that has no new breach of them
    only_checks: tuple[Limitation, ...] = ()  # not planned for, so the run may fail at its end; with a notice
    yields: tuple[Rule, ...] = ()  # honoured; but if only inferred, set aside in turn while it finds no plan
    refuses: tuple[Limitation, ...] = ()  # only to give the reason


def admit(case: Case, declared: Declaration, run: Run, *, about: str = "") -> Case:
    """The case as the planner may plan it: without the rules that it sets aside, of which the run is told.

    Raises `InputError` for a rule that the user set and the planner does not honour, and `InfeasibleError` for a breach
    that it cannot clear. `about` opens each message, where a planner has more than one case.
    """
    set_aside: dict[str, list[Rule]] = {}  # by reason
    refusals = []
    for rule in rulebook.RULES:
        if not rule.applies(case):
            continue
        if reason := _reason(declared.sets_aside, rule, case):
            set_aside.setdefault(reason, []).append(rule)
        elif rule in declared.honours:
            continue
        elif rule.set_aside is not None and is_only_inferred(rule, case):
            set_aside.setdefault(INFERRED, []).append(rule)
        else:
            refusals.append(about + _refusal(declared, rule, case))
    if refusals:
        raise InputError("\n".join(refusals))

    for reason, rules in set_aside.items():
        case = _without(rules, case, run, f"{about}{declared.planner}", reason)
    _refuse_lasting_breaches(case, declared)
    for rule, reason in _limited(declared.only_checks, case).items():
        run.notify(
            f"{about}{declared.planner} does not plan for {_named([rule])}, since {reason}. "
            "It fails if its best plan breaks that rule."
        )
    return case


def rules_to_yield(case: Case, declared: Declaration) -> list[Rule]:
    return [rule for rule in declared.yields if rule.applies(case) and is_only_inferred(rule, case)]


def yielding(case: Case, declared: Declaration, run: Run, *, about: str = "") -> Case:
    """The case for another try, after one has found no plan. A feed must not fail on what nobody asked for."""
    rules = rules_to_yield(case, declared)
    return _without(rules[:1], case, run, f"{about}{declared.planner}", NO_PLAN) if rules else case


def with_published_fleet(case: Case, run: Run, *, about: str = "") -> Case:
    """An inferred `max_fleet` is what the published timetable needs, which grows if its links or short turnarounds
    have been set aside. Only a planner that inherits no breach must be told."""
    if not is_inferred(case, "rules.max_fleet") or not is_only_inferred(rulebook.FLEET, case) or not case.published:
        return case
    needed = fleet_size(Schedule.of(case, case.published))
    if needed <= (case.rules.max_fleet or 0):
        return case
    run.notify(
        f"{about}rules.max_fleet is taken as {needed:,} in place of {case.rules.max_fleet:,}, which is what the "
        "published timetable needs without the rules that are set aside."
    )
    return with_inferred(case, "rules.max_fleet", needed)


def _without(rules: Sequence[Rule], case: Case, run: Run, planner: str, reason: str) -> Case:
    for rule in rules:
        assert rule.set_aside is not None, f"{planner} sets aside a rule that every case has"
        case = rule.set_aside(case)
    run.notify(setting_aside(planner, rules, reason))
    return case


def setting_aside(planner: str, rules: Sequence[Rule], reason: str, extent: str = "") -> str:
    """The notice of it."""
    what = f"{_named(rules)} {extent}".strip()
    return f"{planner} sets aside {what}, since {reason}."


def is_only_inferred(rule: Rule, case: Case) -> bool:
    """To enforce a rule is to ask for it, whoever first set it."""
    return rule.inferred(case) and case.rules.enforced.isdisjoint(rule.breaches)


def _limited(limitations: Sequence[Limitation], case: Case) -> dict[Rule, str]:
    """The case's rules that these limitations cover, each with its reason."""
    reasons = {rule: _reason(limitations, rule, case) for rule in rulebook.RULES if rule.applies(case)}
    return {rule: reason for rule, reason in reasons.items() if reason is not None}


def _reason(limitations: Sequence[Limitation], rule: Rule, case: Case) -> str | None:
    """That of the first limitation that covers the rule in this case."""
    return next((each.reason for each in limitations if rule in each.rules and each.when.holds(case)), None)


def _named(rules: Sequence[Rule]) -> str:
    names = [f"{rule.name} ({', '.join(rule.settings)})" if rule.settings else rule.name for rule in rules]
    return listing(names, most=len(names))


def _refusal(declared: Declaration, rule: Rule, case: Case) -> str:
    reason = _reason(declared.refuses, rule, case)
    since = f", since {reason}" if reason else ""
    offenders = rule.offenders(case)
    which = f": {listing(offenders)}" if offenders else ""
    return f"{declared.planner} cannot keep {_named([rule])}{since}{which}. {rule.way_out}."


def _refuse_lasting_breaches(case: Case, declared: Declaration) -> None:
    """The input is sound and the rule is honoured, but no plan within the planner's reach obeys it."""
    reasons = _limited(declared.cannot_clear, case)
    if not reasons or not case.timetable:
        return
    restored, _ = with_fixed_trains_put_back(case)
    conflicts = new_conflicts(find_conflicts(Schedule.of(restored))).select(["rule", "message"]).to_pylist()
    lines = []
    for rule, reason in reasons.items():
        messages = [conflict["message"] for conflict in conflicts if conflict["rule"] in rule.breaches]
        if not messages:
            continue
        lines.append(f"{declared.planner} cannot meet {_named([rule])}, since {reason}. {rule.way_out}.")
        lines += first_lines(messages)
    if lines:
        raise InfeasibleError("\n".join(lines))
