"""How a saving's cross-checks and a simulation's figures are worded, wherever they are shown."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from railcore.model.parameters.delays import USUAL_ORIGIN_S

if TYPE_CHECKING:
    from railcore.model.case import Case

Summary = Mapping[str, Any]

# A saving or a loss has no sign unless it is beyond all of these.
NOTHING_MINUTES = 0.5
NOTHING_PERCENT = 0.005
CLEAR_ERRORS = 2
CONDITIONS = {"on_time": "when trains run on time", "delayed": "under delay", "queueing": "if passengers just turn up"}
CHECK_HEADERS = ("Cross-check", "Minutes saved", "Std. error", "Saving")
COMPARISON_HEADERS = ("At the observed calls", "Observed", "Simulated")
SIMULATE_LABELS = {
    "expected_minutes": "Expected passenger-minutes",
    "expected_minutes_error": "  standard error",
    "passenger_minutes": "  if every train were on time",
    "delay_minutes": "  lost to delay",
    "passengers": "Passengers",
    "transfers": "Changes of train",
    "missed_connections": "  missed, passengers a day",
    "stranded": "  with no way on",
    "punctuality_percent": "Punctual arrivals, %",
    "mean_delay_s": "Mean delay on arrival, s",
    "knock_on_minutes": "Knock-on delay, train-minutes a day",
    "days": "Days simulated",
}


class CheckRow(NamedTuple):
    label: str
    minutes: str
    error: str
    percent: str


def _clearly_saved(check: Summary) -> float:
    minutes = float(check["saved_minutes"])
    is_noise = abs(minutes) < CLEAR_ERRORS * (check.get("saved_minutes_error") or 0)
    is_nothing = abs(minutes) < NOTHING_MINUTES or abs(check["saved_percent"]) < NOTHING_PERCENT
    return 0.0 if is_noise or is_nothing else minutes


def disagreement(checks: Summary | None) -> str:
    """A sentence if one cross-check saves and another loses; else nothing."""
    saved = {words: _clearly_saved(checks[name]) for name, words in CONDITIONS.items()} if checks else {}
    saves = [f"{minutes:,.0f} minutes {words}" for words, minutes in saved.items() if minutes > 0]
    loses = [f"{-minutes:,.0f} minutes {words}" for words, minutes in saved.items() if minutes < 0]
    if not (saves and loses):
        return ""
    return f"The cross-checks disagree: the plan saves {' and '.join(saves)}, but loses {' and '.join(loses)}."


def expected_saving(summary: Summary) -> Summary | None:
    """The cross-check under delay, if the case sets delays. It is then what passengers would get."""
    checks = summary.get("cross_checks")
    return checks["delayed"] if checks and not checks["delayed"]["assumed"] else None


def outcome_in_words(delayed: Summary) -> str:
    """Such as "saves passengers 1,200 ± 40 minutes a day under delay, or 0.31 % of all their time"."""
    verb = "meets the rules, or carries more people, but costs" if delayed["saved_minutes"] < 0 else "saves"
    return f"{verb} passengers {saving_in_words(delayed)}"


def saving_in_words(delayed: Summary) -> str:
    """Such as "1,200 ± 40 minutes a day under delay, or 0.31 % of all their time", without its sign."""
    error = "" if delayed["saved_minutes_error"] is None else f" ± {delayed['saved_minutes_error']:,.0f}"
    share = f"{abs(delayed['saved_percent']):.2f} %"
    return f"{abs(delayed['saved_minutes']):,.0f}{error} minutes a day under delay, or {share} of all their time"


def check_rows(summary: Summary) -> list[CheckRow]:
    """There are none if the result claims no saving."""
    if not (checks := summary.get("cross_checks")):
        return []
    delays = f"an assumed delay of {USUAL_ORIGIN_S} s" if checks["delayed"]["assumed"] else "delay"
    labels = {
        "on_time": "Trains on time",
        "delayed": f"Under {delays}, {checks['delayed']['days']:,} days",
        "queueing": "Passengers just turn up",
    }
    rows = []
    for name, words in labels.items():
        check = checks[name]
        label = f"{words}, on a sample" if check.get("sampled") else words
        if more_unserved := round(check.get("more_unserved", 0)):
            label += f" (unserved {more_unserved:+,})"
        error = "" if check.get("saved_minutes_error") is None else f"{check['saved_minutes_error']:,.0f}"
        rows.append(CheckRow(label, f"{check['saved_minutes']:z,.0f}", error, f"{check['saved_percent']:z.2f} %"))
    return rows


def comparison_rows(summary: Summary) -> list[tuple[str, ...]]:
    """Observed against simulated delays; none if nothing was observed."""
    if "observed" not in summary:
        return []
    figures = (
        ("Median delay, minutes", "median_delay_s", 60),
        ("90th percentile, minutes", "p90_delay_s", 60),
        ("Mean delay, minutes", "mean_delay_s", 60),
        ("Punctual, %", "punctuality_percent", 1),
    )
    sides = (summary["observed"], summary["simulated"])
    return [(label, *(f"{side[key] / unit:,.1f}" for side in sides)) for label, key, unit in figures]


def doubt_of_meets(case: "Case", kinds: Collection[str]) -> str:
    """A sentence if weak points of these kinds may lie on single track that the railway does not have."""
    from railcore.model.provenance import is_inferred  # Arrow, which the command line does not load to start

    if "meet" not in kinds or not is_inferred(case, "sections.tracks"):
        return ""
    return "The meets are on single track that the import of the feed assumed. --infrastructure gives the real track."
