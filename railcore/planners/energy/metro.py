"""A case's lines as arrays, checked against each other and against the network."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, flags, floats, ints, lookup, occurrence, offsets, positions
from railcore.model.case import Case, network_of
from railcore.model.clock import LAST_TIME_S, round_up
from railcore.model.errors import InfeasibleError, TableError, TableProblem, listing
from railcore.model.tables.conform import faults
from railcore.operations.constraints import Standards, standards_of
from railcore.passengers.frequency import LineLoops, PlatformChanges
from railcore.planners.energy.stop_order import sections_between, stops_out_and_back

UNLIMITED_LINE_FLEET = 10**7
MOST_LEVELS = 100  # of a track
LONGEST_HEADWAY_S = 86_400
DWELL_IN_RUN_S = 30  # assumed of a feed that shows no dwells


class TrackSegments(NamedTuple):
    """The sections that the lines' tracks run over, in order. A track has several segments if it passes stations."""

    first: Ints  # [track + 1]
    first_of_way: Ints  # [2 line + direction], and last the end
    track: Ints  # [segment]
    line: Ints  # [segment]
    network_track: Ints  # [segment] the direction of the section, as the network numbers it
    share_covered: Floats  # [segment] the share of its track's length that lies behind at its end


def _standards_in_steps(case: Case) -> Standards:
    """No train of a plan is a published one, so each of its stops is new."""
    standards = standards_of(case)
    step_s = case.rules.step_s
    least_s = max(standards.least_dwell_s, case.rules.new_stop_dwell_s or 0)
    most_s = standards.most_dwell_s
    if most_s < LAST_TIME_S:
        most_s -= most_s % step_s
    return replace(standards, least_dwell_s=round_up(least_s, step_s), most_dwell_s=most_s)


class Metro:
    """An array of [track, level] has the fastest level first. A track with fewer levels repeats its slowest.

    Every duration is a multiple of `step_s`, and so is every time that a plan adds up from them.
    """

    def __init__(self, case: Case) -> None:
        lines = case.lines
        options = case.parameters.energy
        self.case = case
        self.network = network_of(case)
        self.step_s = case.rules.step_s
        self.standards = _standards_in_steps(case)
        # Such a feed has the dwells in its run times. To add a whole step for boarding would count them twice.
        shows_no_dwell = case.parameters.import_.service_date is not None and not self.standards.least_dwell_s
        self.dwell_in_run_s = DWELL_IN_RUN_S if shows_no_dwell and self.step_s > 1 else 0

        # [line]
        self.ids = lines["line"].to_pylist()
        self.capacity = floats(lines["capacity"], missing=np.inf)
        train_mass_t = floats(lines["train_mass_t"], missing=options.train_mass_t)
        self.passenger_mass_ratio = options.passenger_mass_kg / 1000 / train_mass_t
        self.max_fleet = ints(lines["max_fleet"], missing=UNLIMITED_LINE_FLEET)
        self.base_headway_s = ints(lines["base_headway_s"], missing=0)
        self.headways_s = [self._headways_s(line) for line in range(len(lines))]  # ascending

        # [row of speed_levels]
        levels = case.speed_levels
        line = positions(levels["line"], lines["line"])
        start, end = self.network.index(levels["from"]), self.network.index(levels["to"])
        direction = ints(levels["direction"], missing=-1)
        ways = []
        for index, line_id in enumerate(self.ids):
            own = line == index
            ways += stops_out_and_back(line_id, self.network, start[own], end[own], direction[own])
        self.loops = LineLoops(ways)
        self.turnaround_s = round_up(self._turnarounds_s(), self.step_s)  # [line]
        self._refuse_closed_stations()

        # [track, level]
        self.level_row = self._level_rows(line, start, end)  # of `speed_levels`
        self.run_s = round_up(ints(levels["run_s"]), self.step_s)[self.level_row]
        self.energy_kwh = floats(levels["energy_kwh"])[self.level_row]
        self.level_id = ints(levels["level"])[self.level_row]
        self.base_level = self._base_level()  # [track]

    @property
    def fastest_level(self) -> Ints:
        """[track]"""
        return np.zeros_like(self.base_level)

    @property
    def least_energy_kwh(self) -> Floats:
        """[track] Of an empty train at the cheapest level."""
        return self.energy_kwh.min(axis=1)

    @property
    def least_kwh_per_passenger(self) -> Floats:
        """[track] What one passenger's weight costs at the cheapest level."""
        return self.passenger_mass_ratio[self.loops.track_line] * self.least_energy_kwh

    @property
    def track_ends(self) -> tuple[Ints, Ints]:
        """[track] The station that it leaves, and the one that it reaches."""
        loops = self.loops
        return loops.station[loops.track_platform], loops.station[loops.track_platform + 1]

    def track_name(self, track: int) -> str:
        start, end = self.track_ends
        return f"from {self.network.names[start[track]]} to {self.network.names[end[track]]}"

    def at_level(self, values: Any, level: Any) -> Any:
        """[track] Of values that are [track, level], those at each track's level."""
        return values[np.arange(len(values)), level]

    def cycle_s(self, run_s: Ints, dwell_s: Ints) -> Ints:
        """[line] The time out and back, with `run_s[track]`, `dwell_s[platform]` and both turnarounds."""
        return 2 * self.turnaround_s + self.loops.over_tracks(run_s) + self.loops.over_platforms(dwell_s)

    @cached_property
    def segments(self) -> TrackSegments:
        loops = self.loops
        start, end = self.track_ends
        network_track, sizes = sections_between(self.case, ints(loops.track_line), start, end)
        first = offsets(sizes)
        track = ints(np.repeat(np.arange(len(sizes)), sizes))
        length_km = self.network.track_km[network_track] + 1e-6  # never 0, so that any track's time can be shared out
        behind_km = np.append(0, np.cumsum(length_km))
        track_km = np.diff(behind_km[first])
        return TrackSegments(
            first=first,
            first_of_way=first[np.searchsorted(loops.track_platform, loops.first_of_way)],
            track=track,
            line=ints(loops.track_line[track]),
            network_track=network_track,
            share_covered=(behind_km[1:] - behind_km[first[track]]) / track_km[track],
        )

    @cached_property
    def overlaps(self) -> Ints:
        """[2, overlap] Every two segments of different lines that lie on one track of the network, in order."""
        segments_on = defaultdict(list)
        for segment, network_track in enumerate(self.segments.network_track.tolist()):
            segments_on[network_track].append(segment)
        line = self.segments.line.tolist()
        pairs = []
        for segments in segments_on.values():
            pairs += [(one, other) for one, other in combinations(segments, 2) if line[one] != line[other]]
        return ints(np.reshape(sorted(pairs), (-1, 2)).T)

    def segment_name(self, segment: int) -> str:
        network = self.network
        track = self.segments.network_track[segment]
        return f"from {network.names[network.track_from[track]]} to {network.names[network.track_to[track]]}"

    def segment_times_s(self, run_s: Ints) -> tuple[Ints, Ints]:
        """[segment] When a train enters it and leaves it, counted from its last stop.

        The fastest run and the supplement are rounded apart, so that no segment of a slower run gets faster.
        """
        segments = self.segments
        fastest_s = self.run_s[segments.track, 0]
        supplement_s = run_s[segments.track] - fastest_s
        leaves_s = np.round(fastest_s * segments.share_covered) + np.round(supplement_s * segments.share_covered)
        enters_s = np.roll(leaves_s, 1)
        enters_s[segments.first[:-1]] = 0
        return ints(enters_s), ints(leaves_s)

    def segment_run_s(self, run_s: Ints) -> Ints:
        """[segment] Its part of `run_s[track]`."""
        enters_s, leaves_s = self.segment_times_s(run_s)
        return leaves_s - enters_s

    def changes(self, closed: str | None = None) -> PlatformChanges:
        """Every change between two platforms, but those at a closed station. Riders round a ring change at its ends."""
        loops = self.loops
        station_id = self.network.ids.take(loops.station).to_pylist()
        board_at = defaultdict(list)  # the platforms of each station and line
        alight_at = defaultdict(list)
        for platform, line in zip(loops.track_platform.tolist(), loops.track_line.tolist()):
            board_at[station_id[platform], self.ids[line]].append(platform)
            alight_at[station_id[platform + 1], self.ids[line]].append(platform + 1)

        found = []  # the platform left, the platform boarded, and the walk
        for first, end in pairwise(loops.first_of_way):
            last = end - 1
            if station_id[first] == station_id[last]:
                found.append((last, first, 0))
        for row, transfer in enumerate(self.case.transfers.to_pylist()):
            from_station = transfer["station"]
            to_station = transfer["to_station"] or from_station
            left = (from_station, transfer["from_line"])
            boarded = (to_station, transfer["to_line"])
            for station, line in (left, boarded):
                if (station, line) not in board_at and (station, line) not in alight_at:
                    raise TableError([TableProblem("transfers", row, f"line {line} does not stop at {station}.")])
            if closed in (from_station, to_station):
                continue
            for alight, board in product(alight_at[left], board_at[boarded]):
                if alight != board:
                    found.append((alight, board, transfer["walk_s"]))
        columns = np.reshape(found, (-1, 3))
        return PlatformChanges(alight=ints(columns[:, 0]), board=ints(columns[:, 1]), walk_s=ints(columns[:, 2]))

    def _turnarounds_s(self) -> Ints:
        """[line] What the slower of its two ends needs. A line's own prevails over the default of the rules alone."""
        rules = self.case.rules
        ends = self.loops.station[self.loops.first_of_way[1:] - 1].reshape(-1, 2)
        at_ends_s = ints(self.case.stations["turnaround_s"], missing=-1)[ends]
        usual_s = np.where(at_ends_s < 0, rules.turnaround_s, at_ends_s).max(axis=1)
        least_s = usual_s if "turnaround_s" in rules.model_fields_set else at_ends_s.max(axis=1)
        own_s = ints(self.case.lines["turnaround_s"], missing=-1)
        return ints(np.where(own_s < 0, usual_s, np.maximum(own_s, least_s)))

    def _refuse_closed_stations(self) -> None:
        loops = self.loops
        on_the_way = np.intersect1d(loops.track_platform, loops.track_platform + 1)
        for platform in on_the_way[~flags(self.case.stations["public"])[loops.station[on_the_way]]]:
            line = int(loops.platform_line[platform])
            name = self.network.names[loops.station[platform]]
            cause = f"line {self.ids[line]} stops at {name}, which stations.public closes to passengers."
            raise TableError([TableProblem("lines", line, cause)])

    def _headways_s(self, line: int) -> Ints:
        options = self.case.parameters.energy
        text = self.case.lines["headways_s"][line].as_py()
        if text is None:
            base_s = self.base_headway_s[line]
            longest_s = options.max_headway_ratio * base_s if base_s else np.inf
            offered = [headway_s for headway_s in (*options.headways_s, base_s) if 0 < headway_s <= longest_s]
        else:
            words = text.split()
            if not words or not all(word.isdecimal() and 0 < int(word) <= LONGEST_HEADWAY_S for word in words):
                cause = f"headways_s is {text!r}, but must be seconds with spaces between them, such as '180 240'."
                raise TableError([TableProblem("lines", line, cause)])
            offered = list(map(int, words))
        separation_s = self.standards.longer_headway_s
        usable = sorted({headway_s for headway_s in offered if separation_s <= headway_s <= options.period_s})
        if not usable:
            cause = (
                f"every headway of line {self.ids[line]} is under the {separation_s} s that [rules] ask for, "
                f"or over the {options.period_s} s of energy.period_s."
            )
            raise TableError([TableProblem("lines", line, cause)])
        most_gap_s = self.case.rules.max_gap_s or LONGEST_HEADWAY_S
        allowed = [headway_s for headway_s in usable if headway_s % self.step_s == 0 and headway_s <= most_gap_s]
        if not allowed:
            limits = [f"a multiple of rules.step_s ({self.step_s} s)"] if self.step_s > 1 else []
            limits += [f"within rules.max_gap_s ({most_gap_s} s)"] if self.case.rules.max_gap_s else []
            offer = listing([str(headway_s) for headway_s in usable])
            raise InfeasibleError(f"No headway of line {self.ids[line]} is {' and '.join(limits)}. It has {offer} s.")
        return ints(allowed)

    def _level_rows(self, line: Ints, start: Ints, end: Ints) -> Ints:
        """[track, level] The row of `speed_levels`, given the line and the two stations of each row."""
        levels = self.case.speed_levels
        stations = np.int64(len(self.network))

        def track_key(line: np.ndarray, start: Ints, end: Ints) -> Any:
            return (line * stations + start) * stations + end

        track = lookup(track_key(line, start, end), track_key(self.loops.track_line, *self.track_ends))
        too_many = occurrence(track) >= MOST_LEVELS
        if problems := list(faults("speed_levels", too_many, lambda _: f"a track has over {MOST_LEVELS} levels.")):
            raise TableError(problems)
        order = np.lexsort((floats(levels["energy_kwh"]), ints(levels["run_s"]), track))
        level_count = np.bincount(track)
        rank = np.minimum(np.arange(level_count.max()), level_count[:, None] - 1)
        return ints(order[offsets(level_count)[:-1, None] + rank])

    def _base_level(self) -> Ints:
        wanted = ints(self.case.lines["base_level"], missing=-1)[self.loops.track_line]
        matches = self.level_id == wanted[:, None]
        lacking = (wanted >= 0) & ~matches.any(axis=1)
        if lacking.any():
            track = int(lacking.argmax())
            cause = f"base_level is {wanted[track]}, but speed_levels has no such level {self.track_name(track)}."
            raise TableError([TableProblem("lines", int(self.loops.track_line[track]), cause)])
        return ints(matches.argmax(axis=1))
