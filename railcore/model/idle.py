"""Settings that a case has changed from their defaults, and that a command will not read."""

from collections.abc import Iterator

from railcore.model.case import Case, network_of
from railcore.model.errors import listing
from railcore.model.modelled import demand_mark
from railcore.model.parameters.declare import Group
from railcore.model.provenance import is_inferred

Idle = Iterator[tuple[str, str]]
"""Pairs of some keys of one table, separated by spaces, and the words that say when they are not read."""

BOOKING_KEYS = "period_s crowding_weight crowding_scale_passengers fare_per_km time_value_per_hour gap max_iterations"
PERCEPTION_KEYS = "transfer_penalty_s transfer_weight early_weight late_weight"
OTHER_RETIMERS = ("repair", "stops", "insert", "design")


def idle_settings(command: str, case: Case, *, timed: bool, simulates: bool, budgeted: bool = False) -> list[str]:
    """A notice for each cause. `timed` says that the run has a time limit, `simulates` that it draws delays, and
    `budgeted` that it plans within a budget."""
    unread = {"rules": _rules(command, case), "import": _demand_files(case)}
    if command != "import":  # whose case is for other commands
        unread["delays"] = _delays(command, case, simulates)
    if command in ("assign", "optimize", "compare"):
        unread["passengers"] = _passengers(command, case)
    if command == "simulate":
        unread["passengers"] = iter(
            [("crowding_weight crowding_scale_passengers", "in simulate, which has no crowding")]
        )
    if command not in ("repair", "import", "check", "assign", "compare"):
        unread["repair"] = iter([("now", f"in {command}: only repair keeps the past as it was, and a late train late")])
    if command in (*OTHER_RETIMERS, "energy", "demand") and not (command == "repair" and _may_replan(case)):
        unread["passengers"] = iter(
            [(PERCEPTION_KEYS, f"on what {command} aims for: only optimize plans by perceived time")]
        )
    if command in OTHER_RETIMERS:
        unread["optimize"] = iter([("max_changes pin", f"in {command}, which may change any train that is not fixed")])
    if command in PLANNERS:
        unread[command] = PLANNERS[command](case, timed)
    if budgeted:
        unread |= _budget(case, timed)
    notices = []
    for table, causes in unread.items():
        for keys, cause in causes:
            group = case.parameters.import_ if table == "import" else getattr(case.parameters, table)
            names = [f"{table}.{key}" for key in keys.split() if _changed(group, key)]
            if names:
                verb = "has" if len(names) == 1 else "have"
                notices.append(f"{listing(names)} {verb} no effect {cause}.")
    if command == "energy" and case.transfer_rules:
        notices.append("The table transfer_rules has no effect in energy, which has one time for each change of line.")
    return (
        notices + _unused_elasticity(command, case) + _overruled_capacity(case) + _uncharged_separations(command, case)
    )


def _may_replan(case: Case) -> bool:
    return case.parameters.repair.now is not None or bool(case.restrictions)


def _repair(case: Case, timed: bool) -> Idle:
    if not _may_replan(case):
        yield "bus_after_s lost_train_s effort", "without restrictions or repair.now"
    elif timed:
        yield "effort", "under a time limit"


def _changed(group: Group, key: str) -> bool:
    return bool(getattr(group, key) != type(group).model_fields[key].default)


def _unused_elasticity(command: str, case: Case) -> list[str]:
    if command in ("compare", "import") or case.parameters.passengers.elasticity is None:
        return []
    return [f"passengers.elasticity has no effect in {command}: only compare estimates the trips won and lost."]


def _overruled_capacity(case: Case) -> list[str]:
    capacity = case.parameters.import_.capacity
    if capacity is None or case.train_types is None or set(case.train_types["capacity"].to_pylist()) <= {capacity}:
        return []
    return [f"import.capacity is {capacity:,g}, but train_types gives other places, and the table prevails."]


def _uncharged_separations(command: str, case: Case) -> list[str]:
    has_costs = case.separations is not None and any(case.separations["cost_per_s"].to_pylist())
    if has_costs and command in ("repair", "insert"):
        return [f"separations.cost_per_s has no effect in {command}: only optimize and design charge it."]
    return []


def _demand_files(case: Case) -> Idle:
    is_gravity = case.parameters.demand.trips is not None and bool(demand_mark(case.tables))
    is_read = case.demand is not None and not is_gravity
    if not is_read and case.extra_demand is None and case.passenger_counts is None:
        yield "demand_time demand_date demand_days day_type", "where no file of demand or counts is read"


def _rules(command: str, case: Case) -> Idle:
    if case.published is None and command != "design":  # design then takes its start's run times as published
        yield "no_faster_than_published", "in a case with no published timetable"
    if case.published is None and command == "check":
        yield "max_shift_s keep_first_and_last service_slack_s", "with no published timetable to compare"
    if case.published is None:
        yield "keep_fleets enforce", "in a case with no published timetable"
    if command != "design" and (case.trains is None or case.trains["vehicles"].null_count == len(case.trains)):
        yield "keep_lengths", "where no train has trains.vehicles"
    if not network_of(case).single.any() and case.restrictions is None:
        yield "meet_s", "where no section is single track"


def _passengers(command: str, case: Case) -> Idle:
    given = case.parameters.passengers
    if given.model == "queue":
        yield f"{BOOKING_KEYS} {PERCEPTION_KEYS} max_journeys", "where passengers queue"
        return
    if command == "optimize" and case.parameters.optimize.method == "paper":
        yield (
            PERCEPTION_KEYS,
            "on where the paper's method puts a train, but only on journeys and on which plan it keeps",
        )
    if not given.crowding_weight:
        yield "crowding_scale_passengers", "at a crowding_weight of 0"
    if not given.fare_per_km:
        yield "time_value_per_hour", "without passengers.fare_per_km"


def _delays(command: str, case: Case, simulates: bool) -> Idle:
    """A value that railcore assumed or fitted is no setting of the user's, and gets no notice."""
    yield "observed", f"in {command} on a case that has been read. Give it to railcore.load()"
    keys = ("origin_s", "run_percent", "recovery_percent", "hold_s", "punctual_s", "days")
    own = " ".join(key for key in keys if not is_inferred(case, f"delays.{key}"))
    if not simulates:
        yield own, f"in {command}, where every train is on time"
    elif command not in ("simulate", "optimize", "compare"):
        yield "punctual_s", f"in {command}: only simulate and optimize count punctual trains"
    elif not case.parameters.delays.are_set:
        yield own if command == "simulate" else "punctual_s", "while no train is late"


def _optimize(case: Case, timed: bool) -> Idle:
    if case.parameters.optimize.method == "paper":
        yield "effort recovery_time", "under optimize.method = paper"
        return
    if not case.parameters.delays.are_set:
        yield "recovery_time delay_trust", "while no train is late"
    paper_only = "paper_iterations paper_patience paper_tolerance_minutes paper_temperature paper_allowance_s"
    yield paper_only, "unless optimize.method is paper"
    if timed:
        yield "effort", "under a time limit"


def _design(case: Case, timed: bool) -> Idle:
    given = case.parameters.design
    first_plan = "new_train_wait_passenger_min initial_load_factor continue_load_factor"
    cooling = "start_temperature end_temperature iterations_per_temperature cooling_factor"
    if given.method == "paper":
        yield "moves", "under design.method = paper, whose temperatures and iterations_per_temperature set the moves"
    else:
        yield f"{first_plan} {cooling}", "unless design.method is paper"
    if given.from_nothing:
        yield "keep_passenger_time", "under design.from_nothing"


def _budget(case: Case, timed: bool) -> dict[str, Idle]:
    """By table. A smaller fleet alone still has its costs worked out."""
    parameters = case.parameters
    read = {"train_km_percent", "chains", "moves"}
    if parameters.passengers.model == "queue" or not parameters.design.train_km_percent:
        read.add("transfer_penalty_factor")
    unread = " ".join(key for key in type(parameters.design).model_fields if key not in read)
    of_optimize = " ".join(key for key in type(parameters.optimize).model_fields if key != "effort")
    cause = "on a plan within a budget, which has the least passenger time for its train-km and trainsets"
    return {
        "design": iter([(unread, cause), ("moves" if timed else "", "under a budget and a time limit")]),
        "optimize": iter([(of_optimize, "in design"), ("effort" if timed else "", "under a time limit")]),
        "passengers": _passengers("design", case),
    }


def _energy(case: Case, timed: bool) -> Idle:
    given = case.parameters.energy
    if given.assignment == "msa":
        yield "assignment_gap", "under energy.assignment = msa"
    if given.emsa_variant is None:
        yield "emsa_load_share", "without energy.emsa_variant"
    if given.emsa_variant is None and given.assignment != "msa":
        yield "assignment_tolerance", "unless energy.assignment is msa or energy.emsa_variant is set"
    for study, key in (
        ("curve", "curve_points"),
        ("sweep", "transfer_weight_sweep"),
        ("closures", "closure_demand_share"),
    ):
        if not getattr(given, study):
            yield key, f"without energy.{study}"


def _insert(case: Case, timed: bool) -> Idle:
    given = case.parameters.insert
    if given.candidate_departures:
        yield (
            "candidate_step_s first_departure last_departure candidates_per_period",
            "beside insert.candidate_departures",
        )
    if given.stop_at is not None or given.like_train is not None:
        yield "stop_min_passengers", "where insert.stop_at or insert.like_train gives the stops"
    if timed:
        yield "max_retimings", "under a time limit"


PLANNERS = {"optimize": _optimize, "repair": _repair, "design": _design, "energy": _energy, "insert": _insert}
