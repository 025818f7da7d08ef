"""How the cases of a comparison are set side by side, and summed up in words, wherever they are shown."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from railcore.model.errors import counted
from railcore.model.figures import PASSENGER_FIGURES, FigureRow, figure_row

if TYPE_CHECKING:
    import pyarrow as pa

Figures = Mapping[str, Any]

UNDER_DELAY = {
    "expected_minutes": "Expected passenger-minutes",
    "delay_minutes": "  added by delay",
    "missed_connections": "Missed connections a day",
    "stranded": "Stranded a day",
    "punctuality_percent": "Punctual arrivals, %",
    "mean_delay_s": "Mean delay on arrival, s",
}
SUPPLY = {
    "trains": "Trains",
    "buses": "Buses",
    "train_km": "Train-km",
    "train_hours": "Train-hours",
    "fleet": "Fleet, trainsets",
    "conflicts": "New conflicts",
}
# Figures of a case against the base: their labels and formats.
GAINS = {
    "saved_minutes": ("Minutes saved on the same trips", "+z,.0f"),
    "gained_minutes": ("  by pairs that gain", ",.0f"),
    "lost_minutes": ("  lost by the others", ",.0f"),
    "case_only_passengers": ("Trips only in this case", ",.0f"),
    "case_only_minutes": ("  their minutes", ",.0f"),
    "base_only_passengers": ("Trips only in the base", ",.0f"),
    "base_only_minutes": ("  their minutes", ",.0f"),
    "delay_change_minutes": ("More minutes of delay", "+z,.0f"),
    "delay_change_minutes_error": ("  standard error", ",.0f"),
    "saved_expected_minutes": ("Minutes saved under delay", "+z,.0f"),
}
RIDERSHIP = {
    "trips_change": ("Change in trips", "+z,.0f"),
    "trips_won": ("  won", ",.0f"),
    "trips_lost": ("  lost", ",.0f"),
    "benefit_minutes": ("Benefit, perceived minutes", "+z,.0f"),
}
ONLY_IF_ANY = ("buses", "crowding_minutes", "stranded", "left_behind", *(key for key in GAINS if "_only_" in key))


class SideBySide(NamedTuple):
    """One figure of each case, as text, and each one's change from the base."""

    label: str
    values: list[str]
    changes: list[str]


def side_by_side(summary: Figures) -> dict[str, list[SideBySide]]:
    """The groups of figures that have any, by their headings."""
    cases = summary["cases"]
    delayed = "Under assumed delays" if summary["assumed_delays"] else "Under delay"
    groups = {
        "Trains on time": _of_each(cases, {key: "" for key in PASSENGER_FIGURES if "total" not in key}),
        delayed: _of_each(cases, UNDER_DELAY),
        "Service": _of_each(cases, SUPPLY),
        "Against the base": _against_base(cases, GAINS),
        f"Ridership, elasticity {summary['elasticity'] or 0:g}": _against_base(cases, RIDERSHIP),
    }
    return {heading: rows for heading, found in groups.items() if (rows := list(found))}


def _is_shown(key: str, cases: Sequence[Figures]) -> bool:
    values = [case[key] for case in cases if case.get(key) is not None]
    if key == "perceived_minutes":  # with no weights it says nothing new
        return any(case[key] != case["passenger_minutes"] for case in cases)
    return any(abs(value) >= 0.05 for value in values) if key in ONLY_IF_ANY else bool(values)


def _of_each(cases: Sequence[Figures], labels: Mapping[str, str]) -> Iterator[SideBySide]:
    for key, label in labels.items():
        if _is_shown(key, cases):
            rows = [_row(key, case, cases[0]) for case in cases]
            usual_label = next(row.label for row in rows if row.label)
            yield SideBySide(label or usual_label, [row.after for row in rows], [row.change for row in rows])


def _row(key: str, case: Figures, base: Figures) -> FigureRow:
    written_as = "expected_minutes" if key == "delay_minutes" else key  # in `stops` that key is of trains
    return FigureRow("", "", "", "") if case[key] is None else figure_row(written_as, base[key], case[key])


def _against_base(cases: Sequence[Figures], styles: Mapping[str, tuple[str, str]]) -> Iterator[SideBySide]:
    for key, (label, style) in styles.items():
        if _is_shown(key, cases[1:]):
            values = ["" if case[key] is None else format(case[key], style) for case in cases[1:]]
            values = ["0" if value == "+0" else value for value in values]
            yield SideBySide(label, ["", *values], [""] * len(cases))


def renamed_stations(matches: "pa.Table") -> "pa.Table":
    """The rows of `station_matches` whose id or name differs."""
    import pyarrow.compute as pc  # the command line's help needs this module, and not Arrow

    return matches.filter(
        (pc.field("station") != pc.field("case_station")) | (pc.field("name") != pc.field("case_name"))
    )


def in_words(summary: Figures) -> list[str]:
    """A few sentences on each case but the base."""
    base, *others = summary["cases"]
    return [" ".join(_against(case, base)) for case in others]


def _against(case: Figures, base: Figures) -> Iterator[str]:
    km = round(case["train_km"]) - round(base["train_km"])
    sets = case["fleet"] - base["fleet"]
    running = f"{abs(km):,} {_more(km)} train-km" if km else "the same train-km"
    fleet = counted(abs(sets), f"{_more(sets)} trainset") if sets else "the same fleet"
    if (saved := case["saved_minutes"]) is None:
        yield f"{case['name']} has {running} and {fleet}."
    else:
        minutes = f"{abs(saved):,.0f} minutes ({abs(case['saved_percent']):.1f}\N{NO-BREAK SPACE}%)"
        time = f"{'saves' if saved > 0 else 'costs'} {minutes}" if round(saved) else "saves no time"
        yield f"{case['name']} {time} on the trips that it shares with the base, with {running} and {fleet}."
    if expected := round(case["saved_expected_minutes"] or 0):
        yield f"Under delay it {'saves' if expected > 0 else 'costs'} {abs(expected):,}."
    if crowding := round((case["crowding_minutes"] or 0) - (base["crowding_minutes"] or 0)):
        yield f"Crowding costs {abs(crowding):,} minutes {'more' if crowding > 0 else 'less'}."
    if added := round(case["case_only_passengers"] or 0):
        yield f"It carries {counted(added, 'trip')} that the base does not."
    if dropped := round(case["base_only_passengers"] or 0):
        yield f"It does not carry {dropped:,} of the base's trips."
    if change := round(case.get("trips_change") or 0):
        yield f"Its journey times {'win' if change > 0 else 'lose'} about {counted(abs(change), 'trip')}."
    if case["conflicts"]:
        yield f"It cannot be run as it stands: it has {counted(case['conflicts'], 'new conflict')}."


def _more(change: float) -> str:
    return "more" if change > 0 else "fewer"
