"""Speed levels for a metro that has measured none."""

import numpy as np
import pyarrow as pa

from railcore.kernels.energy.traction import METRES, MotionCurves, least_energy_runs
from railcore.model.arrays import Flags, Floats, Ints, flags, floats, ints, occurrence, positions
from railcore.model.case import Case, network_of
from railcore.model.clock import round_up
from railcore.model.errors import TableError, TableProblem
from railcore.model.parameters.energy import Energy
from railcore.planners.energy.stop_order import sections_between

SPEED_STEP_M_S = 0.02
JOULES_A_KWH = 3.6e6


def motion_curves(options: Energy) -> MotionCurves:
    """Acceleration and braking are constant, and resistance follows the Davis equation."""
    speed_steps = int(options.max_speed_kmh / 3.6 / SPEED_STEP_M_S)
    speed = floats(SPEED_STEP_M_S * np.arange(1, speed_steps + 1))
    kmh = 3.6 * speed
    inertia = 1 + options.rotating_mass_share
    resistance = (options.davis_a_n_t + options.davis_b_n_t * kmh + options.davis_c_n_t * kmh**2) / 1000  # N/kg

    # These have the seconds and then the metres.
    at_unit_rate = np.array([speed, speed**2 / 2])
    accelerating = at_unit_rate / options.acceleration_m_s2
    coasting_step = np.array([np.ones_like(speed), speed]) * SPEED_STEP_M_S * inertia / resistance

    kinetic_j = inertia * speed**2 / 2
    resistance_j = np.cumsum(resistance * np.diff(accelerating[METRES], prepend=0))
    return MotionCurves(
        speed=speed,
        accelerating=accelerating,
        coasting=np.cumsum(coasting_step, axis=1),
        braking=at_unit_rate / options.braking_m_s2,
        accelerating_j=(kinetic_j + resistance_j) / options.traction_efficiency,
        cruising_j=resistance / options.traction_efficiency,
    )


def modelled_runs(options: Energy, km: Floats, run_s: Floats) -> tuple[Floats, Floats]:
    """The seconds of the fastest run over each length, and the kWh a tonne of the best one in `run_s`."""
    fastest_s = np.empty(len(km))
    energy_j = np.empty(len(km))
    least_energy_runs(motion_curves(options), floats(1000 * km), floats(run_s), fastest_s, energy_j)
    return fastest_s, 1000 * energy_j / JOULES_A_KWH


def with_modelled_levels(case: Case) -> Case:
    """Model the energies that `speed_levels` lacks. A track with one such row gets a level for each supplement."""
    levels = case.speed_levels
    options = case.parameters.energy
    energy_kwh = floats(levels["energy_kwh"], missing=np.nan)
    missing = np.isnan(energy_kwh)
    if not missing.any():
        return case
    network = network_of(case)
    line = positions(levels["line"], case.lines["line"])
    start, end = network.index(levels["from"]), network.index(levels["to"])
    km = _lengths_km(case, line, start, end, needed=missing)
    expands = missing & _is_only_level(line, start, end)
    run_s = floats(levels["run_s"])
    fastest_s, _ = modelled_runs(options, km, np.zeros_like(run_s))
    run_s = np.where(expands, np.maximum(run_s, np.ceil(fastest_s)), run_s)

    # From here on arrays have an entry for each row of the new table, and `source` is its row in the old.
    supplements = np.unique(options.level_supplements)
    source = np.repeat(np.arange(len(levels)), np.where(expands, len(supplements), 1))
    step = occurrence(source)
    supplement = np.where(expands[source], supplements[step], 0)
    run_s = np.round(run_s[source] * (1 + supplement))
    # Rounded here, so that a modelled energy is that of the run as it is timetabled.
    run_s = np.where(missing[source], round_up(run_s, case.rules.step_s), run_s)
    mass_t = floats(case.lines["train_mass_t"], missing=options.train_mass_t)[line[source]]
    _, kwh_a_tonne = modelled_runs(options, km[source], run_s)
    columns = {name: levels[name].take(source) for name in ("line", "from", "to", "direction")}
    columns |= {
        "level": ints(levels["level"])[source] + step,
        "run_s": run_s,
        "energy_kwh": np.where(missing[source], np.round(mass_t * kwh_a_tonne, 3), energy_kwh[source]),
        "modelled": (missing | flags(levels["modelled"]))[source],
    }
    return case.replace(speed_levels=pa.table(columns))


def _is_only_level(line: Ints, start: Ints, end: Ints) -> Flags:
    """[row of speed_levels] No other row is of the same track."""
    tracks = np.column_stack([line, start, end])
    _, track, level_count = np.unique(tracks, axis=0, return_inverse=True, return_counts=True)
    return level_count[track.ravel()] == 1  # NumPy 2.0.0 gives `track` a second axis


def _lengths_km(case: Case, line: Ints, start: Ints, end: Ints, needed: Flags) -> Floats:
    """[row of speed_levels] The length of its track. One that is `needed` may not be 0."""
    network = network_of(case)
    network_track, sizes = sections_between(case, line, start, end)
    row = np.repeat(np.arange(len(sizes)), sizes)
    km = floats(np.bincount(row, network.track_km[network_track], len(sizes)))
    lacking = needed & (km == 0)
    if lacking.any():
        first = lacking.argmax()
        way = f"from {network.names[start[first]]} to {network.names[end[first]]}"
        cause = f"the way {way} has no length, so its energy cannot be modelled. Give its length_km."
        raise TableError([TableProblem("sections", None, cause)])
    return km
