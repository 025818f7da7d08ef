"""How far trains run."""

import numpy as np

from railcore.model.arrays import Floats, floats, gather
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


def train_km(schedule: Schedule) -> Floats:
    """[train] By rail."""
    row_km = gather(network_of(schedule.case).track_km, schedule.track, 0)
    return floats(np.bincount(schedule.train, row_km * ~schedule.on_bus, schedule.trains))
