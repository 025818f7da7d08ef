"""Fill the kernel cache. Numba compiles for the types that it meets, so each job is rehearsed on a bundled case."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher

import railcore
from railcore.io.bundled import bundled_cases
from railcore.kernels.optimize.exchange import exchange_times
from railcore.kernels.timetable.easing import shorten_stands
from railcore.kernels.timetable.fitting import forget_decisions
from railcore.kernels.timetable.graph import drop_arcs
from railcore.kernels.timetable.repair import has_room_for_arcs, replace_blocked_train
from railcore.kernels.timetable.restore import back_off_all
from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.operations.editable import editable
from railcore.operations.repair import repair_workspace
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, RoundStart, optional_stops
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.few_changes import reviewing
from railcore.planners.optimize.sample_pricing import SamplePricing
from railcore.planners.optimize.sampler import Sampler

BRIEF = {"optimize.effort": 0.002, "optimize.paper_iterations": 2, "design.moves": 200, "design.chains": 1}


def _run(function: str, case: str, settings: dict[str, Any] | None = None, **inputs: Any) -> Result:
    return getattr(railcore, function)(railcore.load(case, settings=BRIEF | (settings or {}), **inputs))


def _even_timetable() -> Path:
    return bundled_cases()["changzhutan"] / "even-timetable.csv"


def _import() -> None:
    railcore.load("riverton")  # its expresses pass stations


def _assign() -> None:
    for settings in ({}, {"passengers.period_s": 0}, {"passengers.model": "queue"}):
        _run("assign", "changzhutan", settings, timetable=_even_timetable())
    case = railcore.load("riverton", settings={"passengers.crowding_weight": 0})
    railcore.Evaluator(case).evaluate(case.timetable["arrival_s"], case.timetable["departure_s"])


def _simulate() -> None:
    _run("simulate", "hawkdale", {"delays.days": 16})
    _run("simulate", "changzhutan", {"delays.days": 16, "delays.origin_s": 60}, timetable=_even_timetable())


def _repair() -> None:
    _replan()
    result = _run("repair", "changzhutan", {"rules.departure_headway_s": 240}, timetable=_even_timetable())
    # No rehearsal is sure to call these: they need a repair that is stuck, or like trains that a search has swapped.
    schedule = Schedule.of(result.case)
    timetable = editable(schedule, compile_constraints(schedule, schedule))
    state = repair_workspace(timetable, 0)
    rare = (
        (replace_blocked_train, (state, 0)),
        (drop_arcs, (state.graph, 0)),
        (forget_decisions, (state,)),
        (shorten_stands, (state,)),
        (has_room_for_arcs, (state,)),
        (back_off_all, (timetable, timetable.committed)),
        (exchange_times, (timetable, 0, 0)),
    )
    for kernel, arguments in rare:
        if isinstance(kernel, Dispatcher):  # it is not, with the JIT off
            kernel.compile(tuple(map(numba.typeof, arguments)))


def _replan() -> None:
    closure = {"from": ["JUN"], "to": ["SEA"], "start": ["10:00"], "end": ["12:00"], "tracks": [0]}
    railcore.repair(railcore.load("hawkdale").replace(restrictions=closure))


def _optimize() -> None:
    for case in ("changzhutan", "riverton"):
        _run("optimize", case, {"optimize.method": "paper"})
        result = _run("optimize", case)
    _run("optimize", "changzhutan", timetable=_even_timetable())  # its changes are reviewed
    with tempfile.TemporaryDirectory(prefix="railcore-") as scratch:
        railcore.save(result, Path(scratch, "result"))
    _search_on_sample(result.case)


def _search_on_sample(case: Case) -> None:
    """No bundled case is so large that `optimize` would price it on a sample."""
    schedule = Schedule.of(case)
    demand, _ = spread_demand(case)
    constraints = compile_constraints(schedule, schedule)
    rows = EventRows(schedule, optional_stops(schedule, constraints))
    annealer = Annealer(schedule, constraints, rows, Run(threads=1))
    booking = Booking(schedule, demand)
    uncrowded = booking.uncrowded(schedule, changing=True)
    sampler = Sampler(rows, constraints.windows, demand, booking.fare_s, annealer.run)
    pricing = SamplePricing(sampler.draw(uncrowded, 100, 0))
    begin = RoundStart(uncrowded, uncrowded.loads.exchange)
    settings = AnnealSettings(number=0, work=10_000, temperature_s=1.0, crowding_weight=0.0, dwell_weight=0.0)
    annealer.round(begin, settings, pricing)
    with reviewing(annealer, begin, settings, pricing) as review:
        review.put_back(0, 0.0)


def _stops() -> None:
    _run("plan_stops", "corridor-10")


def _energy() -> None:
    brief = {"energy.bound": "quick", "energy.search_width": 1, "energy.outer_max_iterations": 1}
    _run("minimize_energy", "xian-metro", brief)
    _run("minimize_energy", "xian-metro", brief | {"energy.assignment": "msa"})
    _run("minimize_energy", "riverton", brief)  # a feed's speed levels come from the traction model


def _insert() -> None:
    for method in ("exact", "paper"):
        _run("insert_trains", "hohhot-wuhai", {"insert.method": method})
    late_crowd = {"origin": ["HAR"], "destination": ["UPT"], "start": ["22:00"], "end": ["22:30"], "passengers": [500]}
    _run("insert_trains", "riverton", extra_demand=late_crowd)  # a feed has station tracks and a service standard


def _design() -> None:
    quick = {"design.iterations_per_temperature": 2, "design.cooling_factor": 0.5}
    for method in ("default", "paper"):
        _run("design_service", "changzhutan-21", quick | {"design.method": method})
    _run("design_service", "riverton")
    _run("design_service", "riverton", {"design.train_km_percent": 95})


def _static_equilibrium() -> None:
    links = {"from": [0, 0, 1], "to": [2, 1, 2], "base_cost": [3, 1, 1], "capacity": [5] * 3}
    demand = {"origin": [0], "destination": [2], "passengers": [20]}
    railcore.static_equilibrium(links | {"alpha": [0.15] * 3, "power": [4] * 3}, demand)


REHEARSALS: dict[str, Callable[[], None]] = {
    "import": _import,
    "assign": _assign,
    "simulate": _simulate,
    "repair": _repair,
    "optimize": _optimize,
    "stops": _stops,
    "energy": _energy,
    "insert": _insert,
    "design": _design,
    "static_equilibrium": _static_equilibrium,
}
