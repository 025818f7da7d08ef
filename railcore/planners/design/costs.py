"""What a timetable costs the operator and the passengers, worked out afresh and apart from the search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, gather, ints
from railcore.model.case import network_of
from railcore.operations.fleet import fleet_size
from railcore.passengers.queue import Queues
from railcore.planners.design.routes import operator_costs

OPERATOR_PARTS = ("train_cost", "line_cost", "vehicle_cost")


@dataclass(frozen=True, eq=False)
class Costs:
    """Of a schedule whose trains have their vehicles, with the queues on it."""

    queues: Queues

    @cached_property
    def _km(self) -> Floats:
        schedule = self.queues.schedule
        km = gather(network_of(schedule.case).track_km, schedule.track, 0)
        return np.add.reduceat(km, schedule.origin_row)

    @cached_property
    def _operator(self) -> Floats:
        schedule = self.queues.schedule
        return operator_costs(schedule.case.parameters.design, self._km, ints(schedule.details["vehicles"]))

    def figures(self, operator_weight: float) -> dict[str, float]:
        """The objective is (20), with no penalties."""
        schedule, figures = self.queues.schedule, self.queues.figures()
        design, vehicles = schedule.case.parameters.design, ints(schedule.details["vehicles"])
        nuisance_minutes = design.transfer_penalty_factor * figures["transfer_minutes"]
        passenger_cost = design.time_value_per_hour / 60 * (figures["passenger_minutes"] + nuisance_minutes)
        return {
            "objective": operator_weight * self._operator.sum() + (1 - operator_weight) * passenger_cost,
            "operator_weight": operator_weight,
            "operator_cost": self._operator.sum(),
            **dict(zip(OPERATOR_PARTS, self._operator.sum(axis=1))),
            "passenger_cost": passenger_cost,
            "nuisance_minutes": nuisance_minutes,
            **figures,
            "trains": schedule.trains,
            "vehicles": int(vehicles.sum()),
            "train_km": self._km.sum(),
            "vehicle_km": self._km @ vehicles,
            "fleet": fleet_size(schedule),
        }

    def tables(self) -> dict[str, pa.Table]:
        return self.queues.tables() | {"costs": self._parts(), "train_plan": self._train_plan()}

    def _parts(self) -> pa.Table:
        design = self.queues.schedule.case.parameters.design
        figures, weight = self.figures(design.operator_weight), design.operator_weight
        minutes = [figures[f"{part}_minutes"] for part in ("waiting", "in_vehicle", "transfer", "nuisance")]
        cost = np.append(self._operator.sum(axis=1), np.array(minutes) * design.time_value_per_hour / 60)
        return pa.table(
            {
                "borne_by": ["operator"] * 3 + ["passengers"] * 4,
                "part": ["trains", "line", "vehicles", "waiting", "on board", "changing", "nuisance of changing"],
                "cost": cost,
                "weighted_cost": cost * np.repeat([weight, 1 - weight], [3, 4]),
            }
        )

    def _train_plan(self) -> pa.Table:
        schedule, loads = self.queues.schedule, self.queues.loads
        first, details = schedule.origin_row, schedule.details
        return pa.table(
            {
                **{name: details[name] for name in ("train", "origin", "destination")},
                "departure_s": schedule.departure_s[first],
                "arrival_s": schedule.arrival_s[schedule.final_row],
                "km": self._km,
                "stops": np.add.reduceat(ints(schedule.stops), first),
                "vehicles": details["vehicles"],
                "capacity": schedule.capacity,
                "passengers": np.add.reduceat(loads.boarding, first),
                "highest_load": np.maximum.reduceat(loads.on_board(schedule), first),
                "operator_cost": self._operator.sum(axis=0),
            }
        ).sort_by("departure_s")
