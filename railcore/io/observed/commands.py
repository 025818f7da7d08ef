"""The public `simulate` and `optimize`. Solving never touches a file, so these first read `delays.observed`."""

from typing import Any

from railcore.io.observed.fit import with_observed_delays
from railcore.model.case import Case
from railcore.model.result import Result
from railcore.model.run import ProgressCallback


def simulate(
    case: Case,
    *,
    timetable: Any = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Run the case's timetable, or another for its trains, through `delays.days` days of random delays.

    The tables are `weak_points`, `train_delays` and `call_delays`; with demand `days`; and with observed delays
    `delay_quantiles` and `observed_delays`.
    """
    from railcore.api.observed import with_comparison
    from railcore.api.simulate import simulate

    case = with_observed_delays(case, threads)
    result = simulate(
        case, timetable=timetable, seed=seed, threads=threads, time_limit_s=time_limit_s, progress=progress
    )
    return result if case.observed_delays is None else with_comparison(result, threads)


def optimize(
    case: Case,
    *,
    timetable: object = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Minimise perceived plus crowding minutes, from the case's timetable, from the one given, or from nothing.

    Where `[delays]` are set, those are the minutes to be expected under delay. The plan is never worse than a start
    that has no conflicts. Beside the tables of `assign`, the result has `changes`, `workings` and `progress`, and
    `travel` has each station pair's minutes before.
    """
    from railcore.api.optimize import optimize

    case = with_observed_delays(case, threads)
    return optimize(case, timetable=timetable, seed=seed, threads=threads, time_limit_s=time_limit_s, progress=progress)
