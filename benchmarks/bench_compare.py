"""`compare` of a published timetable with the same less every tenth train, against the runs that it stands for.

Those are one `assign` and one `simulate` for each case, which give no tables of gains and losses. Both sides have one
thread and 256 days of delay, and take turns. Romania's demand is invented.
"""

from collections.abc import Iterator

import railcore
from benchmarks.feeds import as_imported
from benchmarks.measure import Row, agree, in_turns

FEEDS = {"bart-2016": ("BART", 7), "romania-rail-2026": ("Romania", 3)}  # with the turns
ROMANIA_TRIPS = 200_000


def speed(name: str, case: railcore.Case, turns: int) -> Row:
    cases = [case, railcore.apply_scenario(case, {"remove_trains": {"train": case.trains["train"].to_pylist()[::10]}})]

    def one_by_one() -> list[float]:
        for each in cases:
            railcore.simulate(each, threads=1)
        return [railcore.assign(each, threads=1).summary["passenger_minutes"] for each in cases]

    (result, ours), (minutes, theirs) = in_turns([lambda: railcore.compare(cases, threads=1), one_by_one], turns)
    for figures, assigned in zip(result.summary["cases"], minutes):
        agree("Passenger-minutes", figures["passenger_minutes"], assigned, 1e-12)
    agree("The change by pair", sum(result.by_pair["change_minutes"].to_pylist()), minutes[1] - minutes[0], 1e-6)
    ratio = ours.median_s / theirs.median_s
    against = "assign and simulate on each"
    return Row(f"Two timetables of {name}", ratio, "times as long", against, at_most=1, ours=ours, theirs=theirs)


def run(full: bool) -> Iterator[Row]:
    for feed, (name, turns) in FEEDS.items():
        if (case := as_imported(feed, trips=ROMANIA_TRIPS)) is not None:
            yield speed(name, case, turns)
