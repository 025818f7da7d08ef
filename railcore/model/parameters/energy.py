"""`[energy]`."""

from typing import Annotated, Literal

from pydantic import Field

from railcore.model.parameters.declare import Amount, Clock, Count, Group, Many, Positive, Seconds, Share, parameter

HEADWAYS_S = (90, 100, 120, 150, 180, 200, 240, 300, 360, 400, 450, 600, 720, 900, 1200, 1800, 3600)


class Energy(Group):
    """Headways and speeds of a metro, for least energy."""

    period_start: Clock | None = parameter(None, "When the period starts. Without it, the busiest one is planned.")
    period_s: Seconds = parameter(3600, "Its length. Energy and flows are given an hour, whatever it is.", ge=60)
    max_journey_increase: float | None = parameter(
        None, "The most that the mean journey may rise above the base plan's, as a share: 0.05 is 5 %.", gt=-1, le=1e6
    )
    passenger_mass_kg: Amount = parameter(65.0, "Mass of a passenger.")
    alighting_s_per_passenger: Amount = parameter(0.02, "Dwell that one passenger takes to alight.", le=3600)
    boarding_s_per_passenger: Amount = parameter(0.03, "Dwell that one passenger takes to board.", le=3600)
    waiting_weight: Amount = parameter(1.0, "Weight of the wait at the origin in the choice of route.")
    crowding_weight: Amount = parameter(0.1, "A ride on a full train seems longer by this share.")
    transfer_weight: Amount = parameter(1.3, "Weight of the walk and the wait at a change of line.")

    method: Literal["knapsack", "milp", "paper"] = parameter(
        "knapsack", "What solves each line: the exact knapsack, a tight MILP, or the paper's MILP."
    )
    assignment: Literal["paths", "msa"] = parameter(
        "paths", "What finds the passengers' equilibrium: the path-based solver, or the paper's successive averages."
    )
    assignment_gap: Amount = parameter(1e-8, "The path-based solver stops at this relative gap.")
    assignment_tolerance: Amount = parameter(0.001, "Successive averages stop when flows change by this share.")
    assignment_max_iterations: Count = parameter(500, "Either stops after this many iterations.", ge=1)
    outer_max_iterations: Count = parameter(10, "Most turns of passengers and operator before the headway search.")
    target_gap: Share = parameter(0.05, "Those turns also stop when the plan is within this share of the quick bound.")
    thorough: bool = parameter(
        False,
        "Search widely even where those turns settle on a verified plan. A time limit or a cap on journeys does too.",
    )
    search_width: Count = parameter(
        25, "Sets of headways that each stage of the headway search tries. 0 turns the search off.", le=100_000
    )
    bound: Literal["routed", "quick"] = parameter(
        "routed", "The proven bound: a MILP in which the operator routes the passengers, or a weaker one at no cost."
    )
    emsa_variant: Annotated[int, Field(ge=1, le=3)] | None = parameter(3, "Which EMSA gives the estimate, if any.")
    emsa_load_share: Share = parameter(0.9, "EMSA's flows are scaled by this.")

    curve: bool = parameter(False, "Trace the least energy against the mean journey.")
    curve_points: Count = parameter(8, "Points on that curve.", ge=2, le=1000)
    sweep: bool = parameter(False, "Plan again for each of `transfer_weight_sweep`.")
    transfer_weight_sweep: Many[Amount] = parameter((1.3, 1.5, 2.0, 2.5), "The transfer weights of that study.")
    closures: bool = parameter(False, "Plan again with each interchange closed.")
    closure_demand_share: Share = parameter(0.5, "The share of the demand in that study.", gt=0)

    headways_s: Many[Annotated[int, Field(ge=1, le=86_400)]] = parameter(
        HEADWAYS_S, "The headways to choose from, for a line that lists none.", min_length=1
    )
    max_headway_ratio: float = parameter(1.5, "Of those, none is more than this many times its base headway.", ge=1)
    train_mass_t: Positive = parameter(200.0, "Mass of an empty train, for a line that gives none.")
    level_supplements: Many[Annotated[float, Field(ge=0, le=2)]] = parameter(
        (0.0, 0.05, 0.1, 0.2), "Modelled levels take longer than the published run by these shares.", min_length=1
    )
    max_speed_kmh: float = parameter(130.0, "Top speed in the traction model.", ge=5, le=600)
    acceleration_m_s2: float = parameter(1.0, "Its acceleration.", ge=0.01, le=10)
    braking_m_s2: float = parameter(1.0, "Its deceleration.", ge=0.01, le=10)
    rotating_mass_share: Share = parameter(0.08, "What wheels and motors add to the train's inertia.")
    davis_a_n_t: Positive = parameter(15.0, "Resistance at any speed, in newtons a tonne.")
    davis_b_n_t: Amount = parameter(0.1, "Resistance in newtons a tonne, for each km/h.")
    davis_c_n_t: Amount = parameter(0.003, "Resistance in newtons a tonne, for each km/h squared.")
    traction_efficiency: Share = parameter(0.85, "The share of the energy drawn that reaches the wheels.", gt=0)
