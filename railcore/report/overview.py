"""The first screen: what was asked, the answer, its figures, its bound, and what it rests on."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from railcore.model.assumed_delays import are_assumed
from railcore.model.comparison import SideBySide, in_words, side_by_side
from railcore.model.delay_figures import (
    CHECK_HEADERS,
    SIMULATE_LABELS,
    CheckRow,
    check_rows,
    disagreement,
    expected_saving,
    outcome_in_words,
)
from railcore.model.errors import counted, listing
from railcore.model.figures import (
    BUDGET_LABELS,
    DEMAND_LABELS,
    DESIGN_FIGURES,
    DESIGN_LABELS,
    ENERGY_LABELS,
    EXPORT_LABELS,
    IMPORT_FIGURES,
    INSERT_LABELS,
    PASSENGER_FIGURES,
    REPLAN_LABELS,
    STOPS_FIGURES,
    STOPS_LABELS,
    FigureRow,
    budget_figures,
    figure_rows,
    is_budget,
)
from railcore.model.result import Result

Summary = Mapping[str, Any]

MODELLED = " The demand is modelled, not counted."
ASSUMED = " The delays are assumed, not observed."


class CommandWording(NamedTuple):
    """What the overview of one command's result says."""

    question: str
    answer: Callable[[Summary], str]
    keys: tuple[str, ...]  # of the summary's figures to show
    labels: Mapping[str, str] = {}
    unit: str = ""  # of the objective and its bound


class Overview(NamedTuple):
    title: str
    question: str
    disagreement: str  # of the cross-checks, which goes before the answer
    answer: str
    bound: str
    obeys_rules: bool
    verdict: str
    figures: list[FigureRow]
    cross_checks: list[CheckRow]
    notices: tuple[str, ...]
    settings: list[tuple[str, str]]
    check_headers: tuple[str, ...] = CHECK_HEADERS
    cases: tuple[str, ...] = ()  # of a comparison, whose figures are `compared`
    compared: Mapping[str, list[SideBySide]] = {}


def _percent(value: float) -> str:
    return f"{value:.1f}\N{NO-BREAK SPACE}%"


def _optimize(summary: Summary) -> str:
    saved = summary["saved_minutes"]
    moved = summary["trains_moved"]
    if not moved:
        return "No better timetable was found within the rules, so every train keeps its times."
    changing = f"Changing {moved:,} of the starting plan's {counted(summary['trains'], 'train')}"
    if (expected := expected_saving(summary)) is not None:
        return f"{changing} {outcome_in_words(expected)}."
    if saved < 0:
        return f"{changing} meets the rules, or carries more people, for {-saved:,.0f} more passenger-minutes."
    return (
        f"{changing} saves passengers {saved:,.0f} minutes: {_percent(summary['saved_percent'])} of all their time, or "
        f"{_percent(summary['saved_percent_off_train'])} of what they lose to ill-timed trains, changes and crowding."
    )


def _assign(summary: Summary) -> str:
    unserved = summary["unserved"]
    left = f"with {unserved:,.0f} not carried" if round(unserved) else "and everyone is carried"
    return (
        f"{summary['passengers'] - unserved:,.0f} passengers take {summary['minutes_per_passenger']:.1f} minutes each, "
        f"{left}. The fullest train has {summary['highest_load']:,.0f} on board."
    )


def _simulate(summary: Summary) -> str:
    trains = (
        f"{_percent(summary['punctuality_percent'])} of arrivals are punctual, and trains pass "
        f"{summary['knock_on_minutes']:,.0f} minutes of delay a day on to each other."
    )
    if summary["expected_minutes"] is None:
        return trains
    each_minutes = summary["delay_minutes"] / (summary["passengers"] - summary["unserved"])
    return (
        f"{trains} Delay costs a passenger {each_minutes:z.1f} minutes on average, and "
        f"{summary['missed_connections']:,.0f} a day miss a connection."
    )


def _check(summary: Summary) -> str:
    trains = counted(summary["trains"], "train")
    if summary["conflicts"]:
        return f"No: it has {counted(summary['conflicts'], 'conflict')} among its {trains}."
    conflict = "new conflict" if summary["inherited_conflicts"] else "conflict"
    return f"Yes: it has no {conflict} among its {trains}."


def _repair(summary: Summary) -> str:
    if not (cleared := summary["before"]["conflicts"]):
        return "There was no conflict to clear, so every train keeps its times."
    return (
        f"Shifting {counted(summary['trains_moved'], 'train')} by at most {summary['largest_shift_minutes']:,.1f} "
        f"minutes clears {counted(cleared, 'conflict')}."
    )


def _replan(summary: Summary) -> str:
    harm = ""
    if "passenger_minutes" in summary:
        more = summary["passenger_minutes"] - summary["before"]["passenger_minutes"]
        harm = (
            f" Passengers spend {abs(more):,.0f} minutes {'less' if more < 0 else 'more'} than as booked, and "
            f"{summary['bus_passengers']:,.0f} need a bus."
        )
        if (stranded := summary["unserved"] - summary["before"]["unserved"]) >= 0.5:
            harm = (
                f" {summary['bus_passengers']:,.0f} passengers need a bus, and {stranded:,.0f} of them have no train."
            )
    return (
        f"Retime {counted(summary['trains_moved'], 'train')}, turn {summary['trains_turned_short']:,} short and cancel "
        f"{summary['trains_cancelled']:,}.{harm}"
    )


def _stops(summary: Summary) -> str:
    before = summary["before"] or {}
    passengers = ""
    if "minutes_per_passenger" in before:
        passengers = (
            f" A passenger takes {summary['minutes_per_passenger']:.1f} minutes, against "
            f"{before['minutes_per_passenger']:.1f} before."
        )
    return (
        f"{counted(summary['stops'], 'stop')} by {counted(summary['trains'], 'train')} give every station what it "
        f"needs, with {summary['dwell_minutes']:,.0f} minutes of dwell and {summary['delay_minutes']:,.0f} of delay at "
        f"the origin.{passengers}"
    )


def _energy(summary: Summary) -> str:
    before = summary["before"]
    kwh = summary["objective"]
    share = 1 - kwh / before["objective"] if before["objective"] else 0
    slower = summary["journey_minutes"] - before["journey_minutes"]
    return (
        f"The metro can run on {kwh:,.0f} kWh an hour, {_percent(100 * abs(share))} {'more' if share < 0 else 'less'} "
        f"than its base plan. The mean journey takes {abs(slower):.1f} minutes {'less' if slower < 0 else 'longer'}."
    )


def _insert(summary: Summary) -> str:
    if not summary["extra_trains"]:
        return "Add nothing: no scheme was found that has room and earns more than it costs."
    shifts = (
        f"Others shift by {summary['shift_minutes']:,.1f} minutes in all"
        if summary["shift_minutes"]
        else "No other train moves"
    )
    return (
        f"Add {counted(summary['extra_trains'], 'train')}, at {listing(summary['departures'])}, to carry "
        f"{summary['extra_passengers']:,.0f} passengers and earn {summary['objective']:,.0f} net. {shifts}."
    )


def _design(summary: Summary) -> str:
    return (
        f"{counted(summary['trains'], 'train')} carry {summary['passengers'] - summary['unserved']:,.0f} passengers, "
        f"who wait {summary['mean_wait_minutes']:.1f} minutes on average. The operator's cost is "
        f"{summary['operator_cost']:,.0f}."
    )


def _budget(summary: Summary) -> str:
    before = summary["before"]
    more_km = summary["train_km"] - before["train_km"]
    more_minutes = summary["passenger_minutes"] - before["passenger_minutes"]
    return (
        f"{counted(summary['trains'], 'train')} run {summary['train_km']:,.0f} km, "
        f"{abs(more_km):,.0f} {'more' if more_km > 0 else 'fewer'} than before, of {summary['train_km_budget']:,.0f} "
        f"allowed. Passengers {'lose' if more_minutes > 0 else 'save'} {abs(more_minutes):,.0f} minutes a day."
    )


def _import(summary: Summary) -> str:
    return (
        f"{counted(summary['trains'], 'train')} serve {counted(summary['stations'], 'station')} over "
        f"{counted(summary['sections'], 'section')}, and need {counted(summary['fleet'], 'trainset')}."
    )


def _demand(summary: Summary) -> str:
    trips = f"{summary['passengers']:,.0f} trips of {summary['mean_journey_minutes']:.1f} minutes on average"
    if summary["method"] == "gravity":
        return f"A gravity model spreads {trips}."
    errors = {side: summary[f"{side}_error_percent"] for side in ("boardings", "alightings")}
    missed = [f"{_percent(error)} of the {side}" for side, error in errors.items() if error is not None]
    return f"{trips} fit the counts, and miss {listing(missed)}."


def _export(summary: Summary) -> str:
    days = summary["days"]
    return f"The plan runs on {counted(len(days), 'day')}, from {days[0]} to {days[-1]}."


CONFLICT_LABELS = {"inherited_conflicts": "Inherited conflicts", "conflicts": "New conflicts"}
WORDINGS = {
    "optimize": CommandWording(
        question="Which timetable costs passengers the least time?",
        answer=_optimize,
        keys=(*PASSENGER_FIGURES, "fleet", "largest_shift_minutes"),
        unit="minutes",
    ),
    "assign": CommandWording(
        question="Who rides which train?",
        answer=_assign,
        keys=(*PASSENGER_FIGURES, "equilibrium_gap", "fleet"),
    ),
    "simulate": CommandWording(
        question="How does this timetable fare when trains are late?",
        answer=_simulate,
        keys=tuple(SIMULATE_LABELS),
        labels=SIMULATE_LABELS,
    ),
    "compare": CommandWording(
        question="What changes from the first case, and for whom?",
        answer=lambda summary: "\n".join(in_words(summary)),
        keys=(),
    ),
    "check": CommandWording(
        question="Does this timetable obey its rules?",
        answer=_check,
        keys=("trains", "stations", "conflicts", "inherited_conflicts"),
        labels=CONFLICT_LABELS,
    ),
    "repair": CommandWording(
        question="Which small shifts clear the conflicts?",
        answer=_repair,
        keys=("conflicts", "fleet", "trains_moved", "shift_minutes", "largest_shift_minutes"),
    ),
    "replan": CommandWording(
        question="What should run, given the works and the late trains?",
        answer=_replan,
        keys=tuple(REPLAN_LABELS),
        labels=REPLAN_LABELS,
    ),
    "stops": CommandWording(
        question="Which trains should stop where, and when?",
        answer=_stops,
        keys=STOPS_FIGURES,
        labels=STOPS_LABELS,
        unit="weighted minutes",
    ),
    "energy": CommandWording(
        question="Which headways and speeds take the least energy?",
        answer=_energy,
        keys=tuple(ENERGY_LABELS),
        labels=ENERGY_LABELS,
        unit="kWh an hour",
    ),
    "insert": CommandWording(
        question="Which extra trains pay best?",
        answer=_insert,
        keys=tuple(INSERT_LABELS),
        labels=INSERT_LABELS,
    ),
    "design": CommandWording(
        question="Which service best balances its cost and its passengers' time?",
        answer=_design,
        keys=DESIGN_FIGURES,
        labels=DESIGN_LABELS,
    ),
    "demand": CommandWording(
        question="Who travels between which stations?",
        answer=_demand,
        keys=tuple(DEMAND_LABELS),
        labels=DEMAND_LABELS,
    ),
    "export": CommandWording(
        question="On which days does the feed now run the plan?",
        answer=_export,
        keys=tuple(EXPORT_LABELS),
        labels=EXPORT_LABELS,
    ),
    "import": CommandWording(
        question="What railway does this feed describe?",
        answer=_import,
        keys=IMPORT_FIGURES,
        labels=CONFLICT_LABELS,
    ),
}


def overview_of(result: Result) -> Overview:
    summary = result.summary
    wording = WORDINGS["replan" if "decisions" in result.tables else summary["command"]]
    if is_budget(summary):
        question = "Which service costs passengers the least time within the budget?"
        wording = CommandWording(question=question, answer=_budget, keys=budget_figures(summary), labels=BUDGET_LABELS)
    bound = _bound(summary, wording.unit)
    if summary.get("interrupted"):
        bound = f"The run was interrupted, and this is the best plan that it had by then. {bound}".strip()
    disagreeing = disagreement(summary.get("cross_checks"))
    answer = wording.answer(summary) + (MODELLED if summary.get("modelled_demand") else "")
    if summary["command"] in ("simulate", "optimize") and are_assumed(result.case.parameters, result.case.tables):
        answer += ASSUMED
    cases = tuple(case["name"] for case in summary.get("cases", ()))
    title = f"{' · '.join(cases[1:])} against {cases[0]}" if cases else result.case.name
    return Overview(
        title=title or f"railcore {summary['command']}",
        question=wording.question,
        disagreement=disagreeing,
        answer=answer,
        bound=bound,
        obeys_rules=not summary["conflicts"],
        verdict=_verdict(summary),
        figures=figure_rows(summary, wording.keys, wording.labels),
        cross_checks=check_rows(summary),
        notices=tuple(notice for notice in result.notices if notice != disagreeing),
        settings=list(_settings(result)),
        cases=cases,
        compared=side_by_side(summary) if cases else {},
    )


def _bound(summary: Summary, unit: str) -> str:
    bound = summary.get("bound")
    objective = summary.get("objective")
    if bound is None or objective is None:
        return ""
    if summary["command"] == "insert":  # which maximises
        rivals = "scheme of the candidate departures"
        limit = f"earns over {bound:,.0f}"
        side = "more"
    else:
        rivals = "plan within these rules"
        limit = f"gets below {bound:,.0f} {unit}"
        side = "less"
    if summary["status"] == "optimal":
        return f"Proven: no {rivals} does better."
    gap = f", which is {_percent(100 * abs(bound / objective - 1))} {side}" if objective else ""
    return f"Proven: no {rivals} {limit}{gap}."


def _verdict(summary: Summary) -> str:
    new = summary["conflicts"]
    inherited = summary["inherited_conflicts"]
    if not inherited:
        return counted(new, "conflict") if new else "Obeys every rule"
    return f"{counted(new, 'new conflict') if new else 'No new conflict'}, {inherited:,} inherited"


def _settings(result: Result) -> Iterator[tuple[str, str]]:
    """Every rule in force, and what was set for the passengers and for this command."""
    parameters = result.case.parameters
    rules = parameters.rules.model_dump(mode="json")
    in_force = {key: value for key, value in rules.items() if value not in (None, []) and value is not False}
    given = parameters.given() | {"rules": in_force}
    reads_delays = result.summary["command"] in ("simulate", "compare") or result.summary.get("cross_checks")
    given["delays"] = parameters.delays.model_dump(mode="json", exclude={"observed"}) if reads_delays else {}
    for table in ("rules", "passengers", "delays", result.summary["command"]):
        for key, value in given.get(table, {}).items():
            yield f"{table}.{key}", _as_typed(value)


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_as_typed, value))
    return str(value).lower() if isinstance(value, bool | None) else str(value)
