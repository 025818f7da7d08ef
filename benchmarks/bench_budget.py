"""`design` under a budget of train-km, on BART as imported, against dropping every tenth train and against `optimize`.

Harm is the rise in the passenger-minutes of `assign`. Every tenth train is dropped in thirty ways: counting through the
whole day, through each route, or through each route and direction, from each of the first ten trains. The baseline is
the way that harms least. Its stranded passengers are counted apart and cost it nothing, and it need not save a full
tenth of the train-km or keep any rule, all of which favours it. Each plan has 30 s, or 20 s in the quick run.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

import railcore
from benchmarks.feeds import as_imported
from benchmarks.measure import Row
from railcore.model.arrays import occurrence, positions
from railcore.model.schedule import Schedule

MODELS = ("booking", "queue")


def run(full: bool) -> Iterator[Row]:
    if (case := as_imported("bart-2016")) is None:
        return
    case = railcore.assign(case).case  # with the capacity that every plan is then judged by
    limit_s = 30 if full else 20
    results = {
        percent: railcore.design_service(
            case.replace(settings={"design.train_km_percent": percent}), time_limit_s=limit_s
        )
        for percent in (90, 100, 110)
    }
    optimized = railcore.optimize(case, time_limit_s=limit_s)
    for model in MODELS:
        today = railcore.assign(case, model=model).summary

        def harm(plan: railcore.Case, model: str = model, today: dict = today) -> tuple[float, float]:
            summary = railcore.assign(plan, model=model).summary
            return summary["passenger_minutes"] - today["passenger_minutes"], summary["unserved"] - today["unserved"]

        cut, same, more = (harm(result.case) for result in results.values())
        baselines = sorted(harm(thinned) for thinned in without_every_tenth_train(case))
        least, stranded = baselines[0]
        against = f"the best way to drop every tenth train: {least:,.0f} minutes, and {max(stranded, 0):,.0f} stranded"
        details = {"minutes": cut[0], "median_baseline_minutes": baselines[len(baselines) // 2][0]}
        yield Row(f"BART at 90 %, {model}, harm", 100 * cut[0] / least, "%", against, at_most=50, details=details)
        yield Row(f"BART at 90 %, {model}, stranded", max(round(cut[1], 3), 0), "passengers", at_most=0)
        retimed = -harm(optimized.case)[0]
        against = f"optimize: {retimed:,.0f}"
        yield Row(f"BART at 100 %, {model}, saving", -same[0], "minutes", against, at_least=round(retimed))
        against = f"100 %: {-same[0]:,.0f}"
        yield Row(f"BART at 110 %, {model}, saving", -more[0], "minutes", against, at_least=round(-same[0]))
    against = f"optimize: {optimized.summary['cross_checks']['delayed']['saved_minutes']:,.0f}"
    for percent, result in results.items():
        summary = result.summary
        details = {key: summary[key] for key in ("train_km", "train_km_budget", "fleet", "moves", "seconds")}
        saved = summary["cross_checks"]["delayed"]["saved_minutes"]
        yield Row(f"BART at {percent} %, saving under assumed delay", saved, "minutes", against, details=details)


def without_every_tenth_train(case: railcore.Case) -> Iterator[railcore.Case]:
    schedule = Schedule.of(case)
    by_time = np.argsort(schedule.departure_s[schedule.origin_row], kind="stable")
    trains = schedule.details.take(by_time)
    route, direction = (positions(trains[name], pc.unique(trains[name])) for name in ("route", "direction"))
    for group in (0 * route, route, route * (direction.max() + 1) + direction):
        for first in range(10):
            kept = trains.filter(occurrence(group) % 10 != first)
            timetable = case.timetable.filter(pc.is_in(case.timetable["train"], kept["train"]))
            yield case.replace(trains=kept, timetable=timetable)
