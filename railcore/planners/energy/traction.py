"""Speed levels for a metro that has measured none."""

import numpy as np
import pyarrow as pa

from railcore.kernels.energy.traction import Motion, drive
from railcore.model.arrays import Floats, flags, floats, ints, occurrence, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import Problem, TableError
from railcore.model.parameters.energy import Energy
from railcore.planners.energy.stop_order import sections_between

SPEED_STEP_M_S = 0.02
JOULES_A_KWH = 3.6e6


def motion_of(model: Energy) -> Motion:
    speed = floats(SPEED_STEP_M_S * np.arange(1, int(model.max_speed_kmh / 3.6 / SPEED_STEP_M_S) + 1))
    kmh, inertia = 3.6 * speed, 1 + model.rotating_mass_share
    resistance = (model.davis_a_n_t + model.davis_b_n_t * kmh + model.davis_c_n_t * kmh**2) / 1000  # N/kg
    starting, braking = (
        np.array([speed, speed**2 / 2]) / rate for rate in (model.acceleration_m_s2, model.braking_m_s2)
    )
    coasting = np.cumsum(np.array([np.ones_like(speed), speed]) * SPEED_STEP_M_S * inertia / resistance, axis=1)
    work = inertia * speed**2 / 2 + np.cumsum(resistance * np.diff(starting[1], prepend=0))
    efficiency = model.traction_efficiency
    return Motion(speed, starting, coasting, braking, work / efficiency, resistance / efficiency)


def modelled_runs(model: Energy, km: Floats, run_s: Floats) -> tuple[Floats, Floats]:
    """The seconds of the fastest run over each length, and the kWh a tonne of the best one in `run_s`."""
    fastest_s, energy_j = np.empty((2, len(km)))
    drive(motion_of(model), floats(1000 * km), floats(run_s), fastest_s, energy_j)
    return fastest_s, 1000 * energy_j / JOULES_A_KWH


def with_modelled_levels(case: Case) -> Case:
    """Model the energies that `speed_levels` lacks. A track with one such row gets a level for each supplement."""
    levels, model, network = case.speed_levels, case.parameters.energy, network_of(case)
    energy_kwh = floats(levels["energy_kwh"], missing=np.nan)
    if not np.isnan(energy_kwh).any():
        return case
    line = positions(levels["line"], case.lines["line"])
    ends = np.column_stack([network.index(levels["from"]), network.index(levels["to"])])
    _, track, rows = np.unique(np.column_stack([line, ends]), axis=0, return_inverse=True, return_counts=True)
    track = track.ravel()  # NumPy 2.0.0 keeps an axis
    sections, sizes = sections_between(case, line, ends[:, 0], ends[:, 1])
    km = floats(np.bincount(np.repeat(np.arange(len(sizes)), sizes), network.track_km[sections], len(sizes)))
    if len(flat := np.flatnonzero(np.isnan(energy_kwh) & (km == 0))):
        start, end = (network.names[station] for station in ends[flat[0]])
        cause = f"the way from {start} to {end} has no length, so its energy cannot be modelled. Give its length_km."
        raise TableError([Problem("sections", None, cause)])

    supplements, alone = np.unique(model.level_supplements), np.isnan(energy_kwh) & (rows[track] == 1)
    run_s = floats(levels["run_s"])
    run_s = np.where(alone, np.maximum(run_s, np.ceil(modelled_runs(model, km, 0 * run_s)[0])), run_s)
    row = np.repeat(np.arange(len(levels)), np.where(alone, len(supplements), 1))
    step = occurrence(row)
    run_s = np.round(run_s[row] * (1 + alone[row] * supplements[step]))
    mass_t = floats(case.lines["train_mass_t"], missing=model.train_mass_t)[line[row]]
    missing = np.isnan(energy_kwh[row])
    modelled_kwh = np.round(mass_t * modelled_runs(model, km[row], run_s)[1], 3)
    columns = {name: levels[name].take(row) for name in ("line", "from", "to", "direction")} | {
        "level": ints(levels["level"])[row] + step,
        "run_s": run_s,
        "energy_kwh": np.where(missing, modelled_kwh, energy_kwh[row]),
        "modelled": missing | flags(levels["modelled"])[row],
    }
    return case.replace(speed_levels=pa.table(columns))
