"""The first screen: what was asked, the answer, its figures, its bound, and what it rests on."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from railcore.model.errors import counted, listing
from railcore.model.figures import (
    DESIGN_FIGURES,
    DESIGN_LABELS,
    ENERGY_LABELS,
    INSERT_LABELS,
    PASSENGER_FIGURES,
    STOPS_FIGURES,
    STOPS_LABELS,
    FigureRow,
    figure_rows,
)
from railcore.model.result import Result

Summary = Mapping[str, Any]


class Telling(NamedTuple):
    """How one command's result is told."""

    question: str
    answer: Callable[[Summary], str]
    keys: tuple[str, ...]
    labels: Mapping[str, str] = {}
    unit: str = ""  # of the objective and its bound


class Story(NamedTuple):
    title: str
    question: str
    answer: str
    bound: str
    sound: bool
    verdict: str
    figures: list[FigureRow]
    assumed: tuple[str, ...]
    settings: list[tuple[str, str]]


def _percent(value: float) -> str:
    return f"{value:.1f}\N{NO-BREAK SPACE}%"


def _optimize(summary: Summary) -> str:
    saved, moved = summary["saved_minutes"], summary["trains_moved"]
    if not moved:
        return "No better timetable was found within the rules, so every train keeps its times."
    changing = f"Changing {moved:,} of the starting plan's {counted(summary['trains'], 'train')}"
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


def _check(summary: Summary) -> str:
    trains, inherited = counted(summary["trains"], "train"), summary["inherited_conflicts"]
    if summary["conflicts"]:
        return f"No: it has {counted(summary['conflicts'], 'conflict')} among its {trains}."
    return f"Yes: it has no {'new ' * bool(inherited)}conflict among its {trains}."


def _repair(summary: Summary) -> str:
    if not (cleared := summary["before"]["conflicts"]):
        return "There was no conflict to clear, so every train keeps its times."
    return (
        f"Shifting {counted(summary['trains_moved'], 'train')} by at most {summary['largest_shift_minutes']:,.1f} "
        f"minutes clears {counted(cleared, 'conflict')}."
    )


def _stops(summary: Summary) -> str:
    passengers, before = "", summary["before"] or {}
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
    before, kwh = summary["before"], summary["objective"]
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


def _import(summary: Summary) -> str:
    return (
        f"{counted(summary['trains'], 'train')} serve {counted(summary['stations'], 'station')} over "
        f"{counted(summary['sections'], 'section')}, and need {counted(summary['fleet'], 'trainset')}."
    )


INHERITED = {"inherited_conflicts": "Inherited conflicts", "conflicts": "New conflicts"}
TELLINGS = {
    "optimize": Telling(
        "Which timetable costs passengers the least time?",
        _optimize,
        (*PASSENGER_FIGURES, "fleet", "largest_shift_minutes"),
        unit="minutes",
    ),
    "assign": Telling("Who rides which train?", _assign, (*PASSENGER_FIGURES, "equilibrium_gap", "fleet")),
    "check": Telling(
        "Does this timetable obey its rules?",
        _check,
        ("trains", "stations", "conflicts", "inherited_conflicts"),
        INHERITED,
    ),
    "repair": Telling(
        "Which small shifts clear the conflicts?",
        _repair,
        ("conflicts", "fleet", "trains_moved", "shift_minutes", "largest_shift_minutes"),
    ),
    "stops": Telling(
        "Which trains should stop where, and when?", _stops, STOPS_FIGURES, STOPS_LABELS, "weighted minutes"
    ),
    "energy": Telling(
        "Which headways and speeds take the least energy?", _energy, tuple(ENERGY_LABELS), ENERGY_LABELS, "kWh an hour"
    ),
    "insert": Telling("Which extra trains pay best?", _insert, tuple(INSERT_LABELS), INSERT_LABELS),
    "design": Telling(
        "Which service best balances its cost and its passengers' time?", _design, DESIGN_FIGURES, DESIGN_LABELS
    ),
    "import": Telling(
        "What railway does this feed describe?",
        _import,
        (
            "stations",
            "sections",
            "routes",
            "trains",
            "calls",
            "fleet",
            "passengers",
            "conflicts",
            "inherited_conflicts",
        ),
        INHERITED,
    ),
}


def story_of(result: Result) -> Story:
    summary = result.summary
    telling = TELLINGS[summary["command"]]
    return Story(
        result.case.name or f"railcore {summary['command']}",
        telling.question,
        telling.answer(summary),
        _bound(summary, telling.unit),
        not summary["conflicts"],
        _verdict(summary),
        figure_rows(summary, telling.keys, telling.labels),
        result.notices,
        list(_settings(result)),
    )


def _bound(summary: Summary, unit: str) -> str:
    stopped = "The run was interrupted, and this is the best plan that it had by then. " * bool(
        summary.get("interrupted")
    )
    bound, objective = summary.get("bound"), summary.get("objective")
    if bound is None or objective is None:
        return stopped.strip()
    earning = summary["command"] == "insert"
    proven = f"{stopped}Proven: no {'scheme of the candidate departures' if earning else 'plan within these rules'}"
    if summary["status"] == "optimal":
        return f"{proven} does better."
    limit, side = (f"earns over {bound:,.0f}", "more") if earning else (f"gets below {bound:,.0f} {unit}", "less")
    gap = f", which is {_percent(100 * abs(bound / objective - 1))} {side}" if objective else ""
    return f"{proven} {limit}{gap}."


def _verdict(summary: Summary) -> str:
    new, inherited = summary["conflicts"], summary["inherited_conflicts"]
    if not inherited:
        return counted(new, "conflict") if new else "Obeys every rule"
    return f"{counted(new, 'new conflict') if new else 'No new conflict'}, {inherited:,} inherited"


def _settings(result: Result) -> Iterator[tuple[str, str]]:
    """Every rule in force, and what was set for the passengers and for this command."""
    parameters = result.case.parameters
    rules = {key: value for key, value in parameters.rules.model_dump(mode="json").items() if value not in (None, [])}
    given = parameters.given() | {"rules": {key: value for key, value in rules.items() if value is not False}}
    for table in ("rules", "passengers", result.summary["command"]):
        for key, value in given.get(table, {}).items():
            items = value if isinstance(value, list) else [value]
            yield (
                f"{table}.{key}",
                ", ".join(str(item).lower() if isinstance(item, bool | None) else str(item) for item in items),
            )
