"""The workings of trainsets, and their lengths where those may not change freely from one train to the next."""

from railcore.kernels.design.plan import NEXT, PREVIOUS, ServicePlan
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.random import RandomState, below, uniform
from railcore.kernels.runtime.sorted_lists import item_at
from railcore.kernels.timetable.constraints import CLASS, ROUTE, origin_departure
from railcore.kernels.timetable.depots import NO_DEPOT, is_departure, train_of_turn, turn_of
from railcore.kernels.timetable.editable import EditableTimetable
from railcore.kernels.timetable.edits import open_train

WHOLE_DAY = 2**20  # more trains than any working has


@inlined
def lengths_are_free(plan: ServicePlan) -> bool:
    return plan.workings.shape[1] == 0


@subkernel
def write_workings(plan: ServicePlan, shuffled: bool) -> None:
    """Overwrite `workings`, with 0 for no train. The trains must have been reindexed.

    A train takes the set that has been ready longest or, if `shuffled`, any that is ready. Both need equally few.
    """
    pools = plan.timetable.constraints.pools
    turns = plan.timetable.turns
    workings = plan.workings
    ready = plan.picked[0]
    for slot in range(len(plan.trains)):
        workings[NEXT, slot] = max(pools.goes_on_as[slot], 0)
        workings[PREVIOUS, slot] = 0
    for depot in range(len(pools.depot_pool)):
        if pools.depot_pool[depot] >= pools.classes:
            continue
        first = end = 0
        for rank in range(turns.first[depot], turns.end[depot]):
            slot = train_of_turn(pools, item_at(turns, rank))
            if not is_departure(pools, item_at(turns, rank)):
                ready[end] = slot
                end += 1
            elif first < end:
                taken = first + below(plan.settings.random, end - first) if shuffled else first
                workings[NEXT, ready[taken]] = slot
                ready[taken] = ready[first]
                first += 1
    for slot in range(len(plan.trains)):
        if workings[NEXT, slot]:
            workings[PREVIOUS, workings[NEXT, slot]] = slot


@subkernel
def count_couplings(plan: ServicePlan) -> int:
    """How often a set's next train has another length. Overwrites `workings`."""
    write_workings(plan, False)
    vehicles = plan.timetable.now.vehicles
    count = 0
    for slot in range(len(plan.trains)):
        following = plan.workings[NEXT, slot]
        count += following != 0 and vehicles[following] != vehicles[slot]
    return count


@subkernel
def _end_of_stretch(plan: ServicePlan, slot: int, way: int, trains: int) -> int:
    """The train so many further along the working. Trains that run through count as one."""
    goes_on_as = plan.timetable.constraints.pools.goes_on_as
    for _ in range(len(plan.trains)):  # trains that take no time could make a ring
        other = plan.workings[way, slot]
        trains -= goes_on_as[slot] != other if way == NEXT else goes_on_as[other] != slot
        if other == 0 or trains < 0:
            break
        slot = other
    return slot


@subkernel
def _resize_stretch(plan: ServicePlan, slot: int, before: int, after: int, more: int) -> bool:
    """Add vehicles to a train, and to so many before and after it in its working. False if one cannot have them."""
    vehicles = plan.timetable.now.vehicles
    last = _end_of_stretch(plan, slot, NEXT, after)
    slot = _end_of_stretch(plan, slot, PREVIOUS, before)
    while True:
        wanted = vehicles[slot] + more
        if not plan.trains[slot].fewest <= wanted <= plan.trains[slot].most or not open_train(plan.timetable, slot):
            return False
        vehicles[slot] = wanted
        if slot == last:
            return True
        slot = plan.workings[NEXT, slot]


@inlined
def _draw_other_length(plan: ServicePlan, slot: int) -> int:
    """A train of the same pools and another length that leaves the same station, most likely soon before or after."""
    trains = plan.timetable.constraints.trains
    pool = plan.timetable.constraints.pools.pool
    now = plan.timetable.now
    leaves = origin_departure(trains, slot)
    chosen = 0
    seen = 0.0
    for other in range(len(plan.trains)):
        other_leaves = origin_departure(trains, other)
        if not now.vehicles[other] or now.vehicles[other] == now.vehicles[slot]:
            continue
        is_alike = pool[other, CLASS] == pool[slot, CLASS] and pool[other, ROUTE] == pool[slot, ROUTE]
        if is_alike and trains.station[other_leaves >> 1] == trains.station[leaves >> 1]:
            nearness = 1 / (300 + abs(now.time_s[other_leaves] - now.time_s[leaves])) ** 2
            seen += nearness
            chosen = other if uniform(plan.settings.random) * seen < nearness else chosen
    return chosen


@subkernel
def resize_working(plan: ServicePlan, slot: int, more: int) -> bool:
    """Add vehicles to a train's working or a stretch of it, or let two sets take the rest of each other's day.

    Overwrites `timetable.now`. False if it failed half way.
    """
    random = plan.settings.random
    keeps_length = plan.timetable.constraints.pools.length_unit[slot] > 0
    write_workings(plan, keeps_length)
    draw = uniform(random)
    if draw < 0.5:
        return _resize_stretch(plan, slot, WHOLE_DAY, WHOLE_DAY, more)
    if draw < 0.7:
        other = _draw_other_length(plan, slot)
        more = plan.timetable.now.vehicles[other] - plan.timetable.now.vehicles[slot]
        return (
            other != 0
            and _resize_stretch(plan, slot, 0, WHOLE_DAY, more)
            and _resize_stretch(plan, other, 0, WHOLE_DAY, -more)
        )
    before = WHOLE_DAY if uniform(random) < 0.3 else below(random, 2)
    after = WHOLE_DAY if uniform(random) < 0.3 else below(random, 2)
    return _resize_stretch(plan, slot, before, after, more)


@subkernel
def draw_return_working(timetable: EditableTimetable, random: RandomState, slot: int) -> int:
    """Often, where trainsets are counted, a train that could be run next by this one's set; else 0."""
    pools = timetable.constraints.pools
    turns = timetable.turns
    turn = turn_of(pools, slot, ROUTE, 0)
    if timetable.turn_depot[turn] == NO_DEPOT:
        turn = turn_of(pools, slot, CLASS, 0)
    if timetable.turn_depot[turn] == NO_DEPOT or uniform(random) < 0.3:
        return 0
    to_skip = below(random, 3)
    found = 0
    for rank in range(turns.rank[turn], turns.end[timetable.turn_depot[turn]]):
        if is_departure(pools, item_at(turns, rank)) and to_skip >= 0:
            found = train_of_turn(pools, item_at(turns, rank))
            to_skip -= 1
    return found
