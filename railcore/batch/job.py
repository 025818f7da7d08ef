"""What travels to a worker, and what comes back. Nothing heavy is imported here: a Dask worker only passes it on."""

from dataclasses import dataclass, field
from typing import Any

FUNCTIONS = {  # each command's function in `railcore`
    "optimize": "optimize",
    "assign": "assign",
    "simulate": "simulate",
    "compare": "compare",
    "check": "check",
    "repair": "repair",
    "stops": "plan_stops",
    "energy": "minimize_energy",
    "insert": "insert_trains",
    "design": "design_service",
    "demand": "estimate_demand",
    "export": "export_feed",
}

PackedTables = dict[str, bytes]  # a case's tables by name, each a compressed Arrow stream
FEED = "into.zip"  # among them, the feed that an export goes into
AGAINST = "against/"  # among them, before the name of each table of the second case of a comparison


@dataclass(frozen=True)
class Export:
    """What the command `export` needs beside its case and its feed."""

    into: str  # the feed's name in messages
    start: str
    end: str
    notices: tuple[str, ...]  # of the feed's packing


@dataclass(frozen=True)
class Against:
    """The second case of the command `compare`, but for its tables."""

    name: str
    settings: dict[str, Any]
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    """One run. Its tables are shared with other runs, so they travel apart."""

    key: str  # a digest of all that decides the answer
    version: str
    command: str
    tables_key: str
    name: str
    settings: dict[str, Any]
    notices: tuple[str, ...]
    seed: int
    threads: int
    time_limit_s: float | None
    deadline_s: float | None
    keep: bool
    export: Export | None = None
    against: Against | None = None


@dataclass(frozen=True)
class JobOutcome:
    """How a run ended."""

    status: str
    message: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    overran_s: float | None = None  # the deadline that ended it, if one did
    files: dict[str, bytes] = field(default_factory=dict)  # its result folder, if that is to be kept
