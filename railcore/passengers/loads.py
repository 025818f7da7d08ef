"""Who is on which train, whatever passenger model put them there."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats
from railcore.model.case import network_of
from railcore.model.schedule import Schedule


class TrainLoads(NamedTuple):
    """Passengers at each row of a schedule."""

    boarding: Floats
    alighting: Floats
    seated: Floats  # those who were on board under the train's last number, less those who stay for its next

    @property
    def exchange(self) -> Floats:
        return self.boarding + self.alighting

    def on_board(self, schedule: Schedule) -> Floats:
        """As the train leaves each row."""
        total = np.cumsum(self.boarding - self.alighting + self.seated)
        carried_over = np.append(0, total)[schedule.origin_row][schedule.train]  # rounding errors of earlier trains
        on_board = np.maximum(np.round(total - carried_over, 9), 0)
        return np.where(schedule.track >= 0, on_board, 0)

    def tables(self, schedule: Schedule) -> dict[str, pa.Table]:
        """`loads`, a row for each train on each section, and `boardings`, a row for each call."""
        stations = network_of(schedule.case).ids
        trains = schedule.train_ids
        run = np.flatnonzero(schedule.track >= 0)
        call = np.flatnonzero(schedule.stops)
        capacity = schedule.capacity[schedule.train[run]]
        loads = {
            "train": trains.take(schedule.train[run]),
            "from": stations.take(schedule.station[run]),
            "to": stations.take(schedule.station[run + 1]),
            "departure_s": schedule.departure_s[run],
            "arrival_s": schedule.arrival_s[run + 1],
            "passengers": self.on_board(schedule)[run],
            "capacity": pa.array(capacity, mask=np.isinf(capacity)),
        }
        boardings = {
            "train": trains.take(schedule.train[call]),
            "station": stations.take(schedule.station[call]),
            "departure_s": schedule.departure_s[call],
            "boarding": self.boarding[call],
            "alighting": self.alighting[call],
        }
        return {"loads": pa.table(loads), "boardings": pa.table(boardings)}
