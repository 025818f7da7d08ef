import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.timetable.traffic import first_clash
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.limits import traffic_of
from tests.generate import random_case

BETWEEN_TRAINS = {"departure_headway", "arrival_headway", "section_order", "station_order"}


@given(seed=st.integers(0, 10**6), published=st.booleans(), headway_s=st.sampled_from([0, 60, 120]))
def test_the_trains_that_clash_are_those_that_the_checker_names(seed, published, headway_s):
    settings = {"rules.departure_headway_s": headway_s, "rules.arrival_headway_s": headway_s}
    schedule = Schedule.of(random_case(seed, 9, published=published, slack_s=240, span_s=1500, settings=settings))
    shift_s = 30 * np.random.default_rng(seed).integers(-2, 3, schedule.trains)[schedule.train]
    schedule = schedule.retimed(schedule.arrival_s + shift_s, schedule.departure_s + shift_s)
    named = {
        train
        for conflict in new_conflicts(find_conflicts(schedule)).to_pylist()
        if conflict["rule"] in BETWEEN_TRAINS
        for train in (conflict["train"], conflict["other_train"])
    }
    traffic, ids = traffic_of(schedule), schedule.train_ids.to_pylist()
    assert named == {
        ids[train] for train, row in enumerate(schedule.origin_row.tolist()) if first_clash(traffic, train, row)[0] >= 0
    }
