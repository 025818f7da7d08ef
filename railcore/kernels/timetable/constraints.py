"""A case's rules as flat arrays, for every search. `operations.constraints` compiles them.

Row `r` of a timetable has two events: `2 r` is its arrival and `2 r + 1` its departure. Breaches that the published
timetable has are allowed for, so a timetable that keeps these constraints passes the checker.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Flags, Floats, Ints, Longs
from railcore.model.clock import LAST_TIME_S

NO_NEGATIVE_INDICES = True
UNPUBLISHED = -1
UNLIMITED_FLEET = 2**30
UNPOOLED = -1
UNCOUNTED = 0  # the room of a row whose station has no limit, or whose train is another's duplicate
LEVELS = 2
CLASS, ROUTE = range(LEVELS)  # a trainset is counted in the pool of its class, and may be in its route's too
DEPARTURE_HEADWAY, ARRIVAL_HEADWAY, SECTION_ORDER, STATION_ORDER, SINGLE_TRACK = range(5)  # of `Occupations.inherits`


@by_reference
class TrainRows(NamedTuple):
    """The trains and rows that the rules are about."""

    first_row: Ints  # [train]
    end_row: Ints  # [train]: one past its last
    train: Ints  # [row]
    station: Ints  # [row]
    may_stop: Flags  # [row]
    may_pass: Flags  # [row]
    fixed: Flags  # [train]: nothing about it may change
    essential: Flags  # [train]: it may not be cancelled or rerouted, since it upholds a rule or is tied to another


@by_reference
class Windows(NamedTuple):
    """The day, a train's own window, the largest shift, first and last trains, and fixed trains."""

    earliest_s: Ints  # [event]
    latest_s: Ints  # [event]
    step_s: int  # the times of calls are so far apart
    phase_s: Ints  # [event]: at a call, its time modulo the step
    off_step_s: Ints  # [event]: the one other time that a call may have, since it was published; or UNPUBLISHED


@by_reference
class DwellSteps(NamedTuple):
    """The least dwell that the passengers who board and alight need."""

    from_passengers: Floats  # [step - 1], rising
    dwell_s: Ints  # [step]; one step of 0 s if the case has no such rule

    @property
    def apply(self) -> bool:
        """Whether any number of passengers needs a dwell. Kernels cannot call this."""
        return bool(self.dwell_s.any())


@by_reference
class Gaps(NamedTuple):
    """Runs and dwells: the time from each event to the next of its train. All arrays are [row]."""

    pure_run_s: Ints
    start_add_s: Ints  # if it starts from a stop
    stop_add_s: Ints  # if it stops at the next row
    least_dwell_s: Ints  # if it stops
    most_dwell_s: Ints  # if it stops
    most_standing_s: Ints  # if it passes


@by_reference
class Occupations(NamedTuple):
    """Headway, order and meets. A row occupies its track from its departure to the next row's arrival."""

    track: Ints  # [row]; -1 at the train's end. `track ^ 1` is its reverse
    overtaking: Flags  # [row]: trains may change order at its station
    single: Flags  # [row]: its track and the reverse are one line
    formation: Ints  # [row]: shared by the rows that leave coupled; or ALONE
    departure_headway_s: int
    arrival_headway_s: int
    meet_s: int
    inherits: Flags  # [rule]: two trains may break it as they do in `Exceptions.published_s`


@by_reference
class StationTracks(NamedTuple):
    room: Ints  # [row]: the most trains that its station may hold as it comes, itself among them; or UNCOUNTED
    visit: Ints  # [row]: shared by the rows that reach or leave their station coupled; or ALONE


@by_reference
class Works(NamedTuple):
    """Restrictions. Each binds the trains that are on its section at some time after its start and before its end."""

    first: Ints  # [section + 1]; empty if there are none
    start_s: Ints  # [work]
    end_s: Ints  # [work]
    tracks: Ints  # [work]
    add_s: Ints  # [work]


@by_reference
class Pools(NamedTuple):
    """The fleets. A trainset takes its next train from the *depot* where its last one ended.

    A depot is a station's sets of one pool and one length. Only pools that a rule concerns have any.
    """

    pool: Ints  # [train, level]; or UNPOOLED
    takes: Flags  # [train, level]: it takes a set from the depot at its origin, and not from a train that runs through
    gives: Flags  # [train, level]: it leaves its set in the depot at its end
    goes_on_as: Ints  # [train]: the train that it runs through as, or -1
    length_unit: Ints  # [train]: its length is this times its vehicles; 0 where sets of any length are alike
    depot_key: Longs  # [depot], rising; see `key_of_depot`
    depot_pool: Ints  # [depot]
    first_depot: Ints  # [station + 1]
    turnaround_s: Ints  # [depot]
    most_sets: Ints  # [pool]; or UNLIMITED_FLEET
    classes: int  # the first pools are those of the classes
    max_fleet: int  # of all classes together; or UNLIMITED_FLEET

    @property
    def are_limited(self) -> bool:
        """Kernels cannot call this."""
        return bool(self.most_sets.min(initial=self.max_fleet) < UNLIMITED_FLEET)


@by_reference
class Ties(NamedTuple):
    """Patterns and coupled portions, whose events move as one; and separations, through links among them."""

    group: Ints  # [train]: the lowest train that it moves with, directly or through others
    next_train: Ints  # [train]: a ring through its group
    next_event: Ints  # [event]: a ring through the events that move with it
    offset_s: Ints  # [event]: `time - offset` is the same all round a ring
    first_separation: Ints  # [train + 1]. Each is listed under both its trains
    tail: Ints  # [separation]: `time[head] - time[tail] >= least_s`
    head: Ints  # [separation]
    least_s: Ints  # [separation]
    cost_s: Floats  # [separation]: passenger-seconds for each second that the two are apart


@by_reference
class Frequency(NamedTuple):
    """The first and last departures onto each track, and the gaps between them."""

    pickup: Flags  # [row]: passengers may board, if it stops
    first_reference: Ints  # [track + 1]; empty if the case has no such rule
    reference_s: Ints  # the departures that the service is measured against, by track and then by time
    slack_s: Ints  # [track], or UNLIMITED_S
    max_gap_s: int  # or UNLIMITED_S
    inherits: bool  # a gap may be as long as one of the reference's that it overlaps


@by_reference
class Service(NamedTuple):
    """What the calls at a station must add up to. There are no stations here if the case asks for nothing."""

    least_stops: Floats  # [station]
    least_seats: Floats  # [station]
    vehicle_seats: Floats  # [train]


@by_reference
class Exceptions(NamedTuple):
    """The inherited breaches that depend on two trains or on passengers. Others are in the parts that they relax."""

    published_s: Ints  # [event]; UNPUBLISHED unless the train was published on the track that it enters or leaves
    dwell_shortfall_s: Ints  # [row]: how much shorter than its passengers need the dwell may be
    run_shortfall_s: Ints  # [row]: what `Gaps.pure_run_s` is less by. Works excuse none of it


@by_reference
class Constraints(NamedTuple):
    trains: TrainRows
    windows: Windows
    gaps: Gaps
    dwell_steps: DwellSteps
    occupations: Occupations
    station_tracks: StationTracks
    works: Works
    pools: Pools
    ties: Ties
    service: Service
    frequency: Frequency
    exceptions: Exceptions


@inlined
def rows_of(trains: TrainRows, train: int) -> range:
    return range(trains.first_row[train], trains.end_row[train])


@inlined
def events_of(trains: TrainRows, train: int) -> range:
    return range(2 * trains.first_row[train], 2 * trains.end_row[train])


@inlined
def origin_departure(trains: TrainRows, train: int) -> int:
    """The event with which the train starts."""
    return 2 * trains.first_row[train] + 1


@inlined
def final_arrival(trains: TrainRows, train: int) -> int:
    """The event with which the train ends."""
    return 2 * trains.end_row[train] - 2


@inlined
def is_intermediate(trains: TrainRows, row: int) -> bool:
    train = trains.train[row]
    return trains.first_row[train] < row < trains.end_row[train] - 1


@inlined
def call_at_or_after_s(windows: Windows, event: int, time_s: int) -> int:
    """The first time from this one on that the step allows a call's event."""
    on_step_s = time_s + (windows.phase_s[event] - time_s) % windows.step_s
    off_step_s = windows.off_step_s[event]
    return off_step_s if off_step_s != UNPUBLISHED and time_s <= off_step_s < on_step_s else on_step_s


@inlined
def call_at_or_before_s(windows: Windows, event: int, time_s: int) -> int:
    on_step_s = time_s - (time_s - windows.phase_s[event]) % windows.step_s
    off_step_s = windows.off_step_s[event]
    return off_step_s if off_step_s != UNPUBLISHED and on_step_s < off_step_s <= time_s else on_step_s


@inlined
def least_gap_s(gaps: Gaps, stops: Flags, event: int) -> int:
    """The least time from an event, not its train's last, to the next: a dwell after an arrival, else a run."""
    row = event >> 1
    if event & 1 == 0:
        return stops[row] * gaps.least_dwell_s[row]
    supplement_s = stops[row] * gaps.start_add_s[row] + stops[row + 1] * gaps.stop_add_s[row]
    return max(gaps.pure_run_s[row] + supplement_s, 0)  # an inherited shortfall can exceed the pure run


@inlined
def most_gap_s(gaps: Gaps, stops: Flags, event: int) -> int:
    """The most time from an event to the next of its train. A run may be as slow as it likes."""
    row = event >> 1
    if event & 1:
        return LAST_TIME_S
    return gaps.most_dwell_s[row] if stops[row] else gaps.most_standing_s[row]


@inlined
def dwell_step(steps: DwellSteps, exchange: float) -> int:
    """The step of the dwells that holds for so many passengers boarding and alighting."""
    step = 0
    while step < len(steps.from_passengers) and np.rint(exchange * 1e6) / 1e6 >= steps.from_passengers[step]:
        step += 1
    return step


@kernel
def write_gaps(trains: TrainRows, gaps: Gaps, stops: Flags, least_s: Ints, most_s: Ints) -> None:
    """Overwrite `least_s[event]` and `most_s[event]` with the limits at these stops, but for trains' last events."""
    for train in range(len(trains.first_row)):
        for event in range(2 * trains.first_row[train], 2 * trains.end_row[train] - 1):
            least_s[event] = least_gap_s(gaps, stops, event)
            most_s[event] = most_gap_s(gaps, stops, event)


@kernel
def write_passenger_dwells(steps: DwellSteps, exchange: Floats, dwell_s: Ints) -> None:
    """Overwrite `dwell_s[n]` with the dwell that `exchange[n]` passengers need."""
    for index in range(len(exchange)):
        dwell_s[index] = steps.dwell_s[dwell_step(steps, exchange[index])]


@subkernel
def copy_row(source: Constraints, source_row: int, target: Constraints, row: int) -> None:
    """Overwrite all that the target says of one row, its ties apart. That is how a search adds a train of its own."""
    target.trains.station[row] = source.trains.station[source_row]
    target.trains.may_stop[row] = source.trains.may_stop[source_row]
    target.trains.may_pass[row] = source.trains.may_pass[source_row]
    for side in range(2):
        event = 2 * row + side
        source_event = 2 * source_row + side
        target.windows.earliest_s[event] = source.windows.earliest_s[source_event]
        target.windows.latest_s[event] = source.windows.latest_s[source_event]
        target.windows.phase_s[event] = source.windows.phase_s[source_event]
        target.windows.off_step_s[event] = source.windows.off_step_s[source_event]
        target.exceptions.published_s[event] = source.exceptions.published_s[source_event]
    target.gaps.pure_run_s[row] = source.gaps.pure_run_s[source_row]
    target.gaps.start_add_s[row] = source.gaps.start_add_s[source_row]
    target.gaps.stop_add_s[row] = source.gaps.stop_add_s[source_row]
    target.gaps.least_dwell_s[row] = source.gaps.least_dwell_s[source_row]
    target.gaps.most_dwell_s[row] = source.gaps.most_dwell_s[source_row]
    target.gaps.most_standing_s[row] = source.gaps.most_standing_s[source_row]
    target.occupations.track[row] = source.occupations.track[source_row]
    target.occupations.overtaking[row] = source.occupations.overtaking[source_row]
    target.occupations.single[row] = source.occupations.single[source_row]
    target.occupations.formation[row] = source.occupations.formation[source_row]
    target.station_tracks.room[row] = source.station_tracks.room[source_row]
    target.station_tracks.visit[row] = source.station_tracks.visit[source_row]
    target.frequency.pickup[row] = source.frequency.pickup[source_row]
    target.exceptions.dwell_shortfall_s[row] = source.exceptions.dwell_shortfall_s[source_row]
    target.exceptions.run_shortfall_s[row] = source.exceptions.run_shortfall_s[source_row]


@kernel
def copy_rows(source: Constraints, target: Constraints, rows: Ints) -> None:
    """`copy_row` from each row `n` of the source to `rows[n]`."""
    for source_row in range(len(rows)):
        copy_row(source, source_row, target, rows[source_row])
