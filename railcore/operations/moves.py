"""The table of moves: how often each search tries each kind, and when a kind applies at all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from railcore.kernels.timetable import moves as kinds
from railcore.model.arrays import Floats

Mix = Literal["optimize", "sampled_optimize", "design", "elastic_design", "paper_design"]
"""`optimize` has one for each way of pricing. `design` has three: with trains of set lengths, with trains as long as
their loads, and as its paper has it."""


@dataclass(frozen=True, kw_only=True)
class Situation:
    """What decides whether a move can be of any use."""

    may_change_stops: bool
    has_published: bool = False
    has_overtaking: bool = False
    has_transfers: bool = False
    has_single_track: bool = False
    limits_changes: bool = False


@dataclass(frozen=True)
class Move:
    """The five numbers are its weights in each `Mix`."""

    kind: int
    name: str
    optimize: float = 0
    sampled_optimize: float = 0
    design: float = 0
    elastic_design: float = 0
    paper_design: float = 0
    applies: Callable[[Situation], bool] = lambda _: True


MOVES = (
    Move(kinds.SHIFT, "shift", optimize=30, sampled_optimize=30, design=28, elastic_design=25, paper_design=40),
    Move(kinds.SHIFT_MANY, "shift_many", optimize=10, sampled_optimize=5, design=2, elastic_design=4),
    Move(kinds.SHIFT_AROUND, "shift_around", design=2, elastic_design=4),
    Move(kinds.SWAP, "swap", optimize=7, sampled_optimize=2, design=1, elastic_design=3),
    Move(kinds.HOLD, "hold", optimize=6, sampled_optimize=14, design=5, elastic_design=2),
    Move(kinds.TIGHTEN, "tighten", optimize=12, sampled_optimize=5, design=7, elastic_design=3),
    Move(
        kinds.CHANGE_STOPS,
        "change_stops",
        optimize=42,
        sampled_optimize=20,
        design=30,
        elastic_design=12,
        paper_design=20,
        applies=lambda situation: situation.may_change_stops,
    ),
    Move(
        kinds.MOVE_MEET,
        "move_meet",
        optimize=8,
        sampled_optimize=10,
        design=3,
        elastic_design=2,
        applies=lambda situation: situation.has_single_track,
    ),
    Move(
        kinds.WAIT_IN_LOOP,
        "wait_in_loop",
        optimize=30,
        sampled_optimize=20,
        applies=lambda situation: situation.has_single_track,
    ),
    Move(kinds.REJOIN, "rejoin", optimize=5, sampled_optimize=4, applies=lambda situation: situation.has_published),
    Move(kinds.RELOCATE, "relocate", optimize=4, sampled_optimize=4),
    Move(
        kinds.GIVE_WAY, "give_way", optimize=6, sampled_optimize=2, applies=lambda situation: situation.has_overtaking
    ),
    Move(kinds.CONNECT, "connect", optimize=8, sampled_optimize=22, applies=lambda situation: situation.has_transfers),
    Move(kinds.RESTORE, "restore", optimize=2, sampled_optimize=2, applies=lambda situation: situation.limits_changes),
    Move(kinds.CHANGE_VEHICLES, "change_vehicles", design=15, paper_design=15),
    Move(kinds.CHANGE_ROUTE, "change_route", design=5, elastic_design=7, paper_design=15),
    Move(kinds.ADD_TRAIN, "add_train", design=1, elastic_design=6, paper_design=5),
    Move(kinds.REMOVE_TRAIN, "remove_train", design=2, elastic_design=8, paper_design=5),
)


def chances(mix: Mix, situation: Situation) -> Floats:
    """[kind] The chance that a search draws this kind of move or an earlier one."""
    weights = np.zeros(kinds.KINDS)
    for move in MOVES:
        if move.applies(situation):
            weights[move.kind] = getattr(move, mix)
    total = np.cumsum(weights)
    return total / total[-1]
