"""What a user should know of a plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from railcore.model.case import network_of
from railcore.model.errors import counted, listing
from railcore.planners.replan.disruption import Disruption
from railcore.planners.replan.judge import Judge, Plan
from railcore.planners.replan.trainsets import Trainsets

NOTHING_TO_COMPARE = (
    "Nothing tells which trains are late, so the timetable counts as booked, with the trainsets that it needs. If some "
    "are, give their times by --timetable or a scenario, beside the timetable that they were to keep."
)


def plan_notices(judge: Judge, plan: Plan, figures: Mapping[str, Any]) -> list[str]:
    disruption = judge.disruption
    notices = [NOTHING_TO_COMPARE] if disruption.now_s is not None and disruption.on_time is None else []
    if (stranded := figures.get("unserved", 0) - figures["before"].get("unserved", 0)) >= 0.5:
        notices.append(f"{stranded:,.0f} passengers are left with no train, and passenger_minutes leaves them out.")
    return notices + _assumed_turns(disruption, plan) + _out_of_place(judge.trainsets, plan)


def _assumed_turns(disruption: Disruption, plan: Plan) -> list[str]:
    cut = plan.cut
    rows = np.append(cut.first_row[cut.starts_short], cut.last_row[cut.ends_short])
    stations = np.unique(cut.given.station[rows])
    names = [network_of(disruption.case).names[station] for station in stations[~disruption.turnbacks[stations]]]
    if not names:
        return []
    return [f"Assumed that trains can turn at {listing(names)}. Mark the stations where they can in stations.turnback."]


def _out_of_place(trainsets: Trainsets, plan: Plan) -> list[str]:
    if not plan.rank.sets_out_of_place:
        return []
    surplus = trainsets.surplus(plan.schedule)
    names = network_of(plan.schedule.case).names
    over, short = (
        [f"{sets} at {names[depot.station]}" for depot, sets in each.items()] for each in (+surplus, -surplus)
    )
    sides = [f"too {words} ({listing(places)})" for words, places in (("many", over), ("few", short)) if places]
    return [
        "No plan was found that ends the day with every trainset in its place. "
        f"{counted(plan.rank.sets_out_of_place, 'set')} must run empty: there are {' and '.join(sides)}."
    ]
