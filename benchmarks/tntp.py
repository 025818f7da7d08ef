"""The road networks of Transportation Networks for Research, and their gap worked out with SciPy alone."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

# The files hold neither. Minutes for a unit of toll and of length, then the objective of the best known flows.
WEIGHTS = {"Chicago-Sketch": (0.02, 0.04)}
OBJECTIVES = {"SiouxFalls": 4231335.28710744, "Anaheim": 1286032.17109603, "Chicago-Sketch": 17313018.7387477}


class Roads(NamedTuple):
    links: pa.Table
    demand: pa.Table
    zones: int  # they are the nodes from 1 up
    no_through: np.ndarray


def read(folder: Path) -> Roads:
    head, _, body = next(folder.glob("*_net.tntp")).read_text().partition("<END OF METADATA>")
    zones, first_through = (
        int(re.findall(rf"<{key}>\s*(\d+)", head)[0]) for key in ("NUMBER OF ZONES", "FIRST THRU NODE")
    )
    columns = np.loadtxt(body.replace(";", "").splitlines(), comments="~").T.copy()
    tail, head, capacity, length, time, alpha, power, _, toll = columns[:9]
    per_toll, per_length = WEIGHTS.get(folder.name, (0, 0))
    links = {"from": tail.astype(int), "to": head.astype(int), "base_cost": time, "capacity": capacity}
    links |= {"alpha": alpha, "power": power, "fixed_cost": per_toll * toll + per_length * length}
    trips = [
        {"origin": int(block.split()[0]), "destination": int(destination), "passengers": float(count)}
        for block in next(folder.glob("*_trips.tntp")).read_text().split("Origin")[1:]
        for destination, count in re.findall(r"(\d+)\s*:\s*([\d.eE+-]+)", block)
        if float(count) > 0 and destination != block.split(None, 1)[0]
    ]
    return Roads(pa.table(links), pa.Table.from_pylist(trips), zones, np.arange(1, first_through))


def relative_gap(roads: Roads, flows: np.ndarray) -> float:
    """1 - (demand x least cost) / (flow x cost). A node that bars through traffic is left by a copy of itself."""
    links = {name: roads.links[name].to_numpy() for name in roads.links.column_names}
    origin, destination, passengers = (column.to_numpy() for column in roads.demand.columns)
    delay = links["alpha"] * (flows / links["capacity"]) ** links["power"]
    cost = links["fixed_cost"] + links["base_cost"] * (1 + delay)
    nodes = max(links["from"].max(), links["to"].max()) + 1
    tail, origin = (node + nodes * np.isin(node, roads.no_through) for node in (links["from"], origin))
    origins, row = np.unique(origin, return_inverse=True)
    ends = (tail.astype(np.int32), links["to"].astype(np.int32))
    least = dijkstra(csr_array((cost, ends), shape=(2 * nodes, 2 * nodes)), indices=origins)
    return float(1 - passengers @ least[row, destination] / (flows @ cost))
