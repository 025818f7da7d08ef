"""A case's lines as arrays, checked against each other and against the network."""

from collections import defaultdict
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, lookup, occurrence, offsets, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import Problem, TableError
from railcore.model.tables.conform import faults
from railcore.passengers.frequency import Changes, Loops
from railcore.planners.energy.stop_order import sections_between, ways_of

UNLIMITED = 10**7  # of seconds or trainsets


class Pieces(NamedTuple):
    """The sections that the tracks run over, in order. A track has several if it passes stations."""

    first: Ints  # [track + 1]
    track: Ints
    section_track: Ints  # as the network numbers it
    first_of_way: Ints  # [2 line + direction], and last the end
    covered: Floats  # the share of the track's length that lies behind at its end


class Metro:
    """What is [track, level] has the fastest level first. A track with fewer levels than most repeats its slowest."""

    def __init__(self, case: Case) -> None:
        lines, rules, options = case.lines, case.rules, case.parameters.energy
        self.case, self.network, self.ids = case, network_of(case), lines["line"].to_pylist()
        self.capacity = floats(lines["capacity"], missing=np.inf)
        self.per_mass = options.passenger_mass_kg / 1000 / floats(lines["train_mass_t"], missing=options.train_mass_t)
        self.max_fleet = ints(lines["max_fleet"], missing=UNLIMITED)
        self.turnaround_s = ints(lines["turnaround_s"], missing=rules.turnaround_s)
        if "turnaround_s" in rules.model_fields_set:
            self.turnaround_s = np.maximum(self.turnaround_s, rules.turnaround_s)
        self.min_dwell_s = rules.min_dwell_s or 0
        self.max_dwell_s = UNLIMITED if rules.max_dwell_s is None else rules.max_dwell_s
        self.separation_s = max(rules.departure_headway_s, rules.arrival_headway_s)
        self.base_headway_s = ints(lines["base_headway_s"], missing=0)
        self.headways_s = [self._headways_s(line) for line in range(len(lines))]  # ascending

        levels = case.speed_levels
        line = positions(levels["line"], lines["line"])
        start, end = self.network.index(levels["from"]), self.network.index(levels["to"])
        direction = ints(levels["direction"], missing=-1)
        self.loops = Loops(
            [
                way
                for at, name in enumerate(self.ids)
                for way in ways_of(name, self.network, *(part[line == at] for part in (start, end, direction)))
            ]
        )
        self.row = self._level_rows(line, start, end)  # [track, level], of `speed_levels`
        self.run_s, self.energy_kwh = ints(levels["run_s"])[self.row], floats(levels["energy_kwh"])[self.row]
        self.level_id, self.base_level = ints(levels["level"])[self.row], self._base_level()

    def track_name(self, track: int) -> str:
        platform, names = self.loops.track_platform[track], self.network.names
        return f"from {names[self.loops.station[platform]]} to {names[self.loops.station[platform + 1]]}"

    def at_level(self, values: Any, level: Any) -> Any:
        """[track] One of a value that is [track, level]."""
        return values[np.arange(len(values)), level]

    @cached_property
    def pieces(self) -> Pieces:
        start, end = (self.loops.station[self.loops.track_platform + step] for step in (0, 1))
        section_track, sizes = sections_between(self.case, ints(self.loops.track_line), start, end)
        first, track = offsets(sizes), ints(np.repeat(np.arange(len(sizes)), sizes))
        behind_km = np.append(0, np.cumsum(self.network.track_km[section_track] + 1e-6))
        covered = (behind_km[1:] - behind_km[first[track]]) / np.diff(behind_km[first])[track]
        first_of_way = first[np.searchsorted(self.loops.track_platform, self.loops.first_of_way)]
        return Pieces(first, track, section_track, first_of_way, covered)

    @cached_property
    def meetings(self) -> Ints:
        """[2, meeting] Every two pieces of different lines that lie on one track of the network, in order."""
        line, on_track = self.loops.track_line[self.pieces.track].tolist(), defaultdict(list)
        for piece, track in enumerate(self.pieces.section_track.tolist()):
            on_track[track].append(piece)
        pairs = sorted(pair for pieces in on_track.values() for pair in combinations(pieces, 2))
        return ints(np.reshape([pair for pair in pairs if line[pair[0]] != line[pair[1]]], (-1, 2)).T)

    def piece_name(self, piece: int) -> str:
        network, track = self.network, self.pieces.section_track[piece]
        return f"from {network.names[network.track_from[track]]} to {network.names[network.track_to[track]]}"

    def piece_times_s(self, run_s: Ints) -> tuple[Ints, Ints]:
        """[piece] When a train enters it and leaves it, counted from its last stop.

        The fastest run and the time on top are shared out apart, so rounding speeds up no piece of a slower run.
        """
        first, track, *_, covered = self.pieces
        leaves_s = sum(np.round(part[track] * covered) for part in (self.run_s[:, 0], run_s - self.run_s[:, 0]))
        enters_s = np.roll(leaves_s, 1)
        enters_s[first[:-1]] = 0
        return ints(enters_s), ints(leaves_s)

    def changes(self, closed: str | None = None) -> Changes:
        """Every way between two platforms, but those at a closed station. Riders round a ring change at its ends."""
        loops, transfers = self.loops, self.case.transfers
        alight_at, board_at = defaultdict(list), defaultdict(list)
        ids = self.network.ids.take(loops.station).to_pylist()
        for platform, line in zip(loops.track_platform.tolist(), loops.track_line.tolist()):
            board_at[ids[platform], self.ids[line]].append(platform)
            alight_at[ids[platform + 1], self.ids[line]].append(platform + 1)
        found = [(end - 1, start, 0) for start, end in pairwise(loops.first_of_way) if ids[start] == ids[end - 1]]
        for row, transfer in enumerate(transfers.to_pylist()):
            left = transfer["station"], transfer["from_line"]
            boarded = transfer["to_station"] or transfer["station"], transfer["to_line"]
            for station, line in (left, boarded):
                if (station, line) not in board_at and (station, line) not in alight_at:
                    raise TableError([Problem("transfers", row, f"line {line} does not stop at {station}.")])
            if closed not in (left[0], boarded[0]):
                ways = product(alight_at[left], board_at[boarded], [transfer["walk_s"]])
                found += [way for way in ways if way[0] != way[1]]
        return Changes(*map(ints, np.reshape(found, (-1, 3)).T))

    def _headways_s(self, line: int) -> Ints:
        options, text = self.case.parameters.energy, self.case.lines["headways_s"][line].as_py()
        if text is None:
            base_s = self.base_headway_s[line]
            longest_s = options.max_headway_ratio * base_s or np.inf
            offered = [headway_s for headway_s in (*options.headways_s, base_s) if 0 < headway_s <= longest_s]
        else:
            words = text.split()
            if not words or not all(word.isdecimal() and 0 < int(word) <= 86_400 for word in words):
                cause = f"headways_s is {text!r}, but must be seconds with spaces between them, such as '180 240'."
                raise TableError([Problem("lines", line, cause)])
            offered = list(map(int, words))
        usable = sorted({headway_s for headway_s in offered if self.separation_s <= headway_s <= options.period_s})
        if not usable:
            cause = (
                f"every headway of line {self.ids[line]} is under the {self.separation_s} s that [rules] ask for, "
                f"or over the {options.period_s} s of energy.period_s."
            )
            raise TableError([Problem("lines", line, cause)])
        return ints(usable)

    def _level_rows(self, line: Ints, start: Ints, end: Ints) -> Ints:
        loops, size, levels = self.loops, np.int64(len(self.network)), self.case.speed_levels
        ends = loops.station[loops.track_platform] * size + loops.station[loops.track_platform + 1]
        track = lookup((line * size + start) * size + end, loops.track_line * size**2 + ends)
        if problems := list(faults("speed_levels", occurrence(track) >= 100, lambda _: "a track has over 100 levels.")):
            raise TableError(problems)
        order, counts = np.lexsort((floats(levels["energy_kwh"]), ints(levels["run_s"]), track)), np.bincount(track)
        return ints(order[offsets(counts)[:-1, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)])

    def _base_level(self) -> Ints:
        wanted = ints(self.case.lines["base_level"], missing=-1)[self.loops.track_line]
        matches = ints(self.case.speed_levels["level"])[self.row] == wanted[:, None]
        if len(lacking := np.flatnonzero((wanted >= 0) & ~matches.any(axis=1))):
            track = int(lacking[0])
            cause = f"base_level is {wanted[track]}, but speed_levels has no such level {self.track_name(track)}."
            raise TableError([Problem("lines", int(self.loops.track_line[track]), cause)])
        return ints(matches.argmax(axis=1))
