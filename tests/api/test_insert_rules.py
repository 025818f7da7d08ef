"""`insert` under each rule on track, stock, ties, works, service and the step. Every section takes 300 s."""

import pytest

import railcore
from railcore import InfeasibleError, InputError
from railcore.model.provenance import marked_as_inferred
from tests.railways import demand, railway, rows, timetable

pytestmark = pytest.mark.parametrize("method", ["exact", "paper"])
FAR_OFF = {"late": "A 30000, B 30300, C 30600"}  # so that the line exists
SINGLE = {"from": ["A", "B"], "to": ["B", "C"], "length_km": [10, 10], "tracks": [1, 1]}


def inserted(method, trains, leaves_s=3600, *, rules=None, insert=None, published=False, columns=None, **tables):
    """One candidate from A to C, which passes B."""
    times = timetable(**trains)
    settings = {"method": method, "candidate_departures": [leaves_s], "adjustment_cost_per_min": 1, **(insert or {})}
    case = railway(
        times,
        settings={"rules": rules or {}, "insert": {"seat_fare_per_km": 5, **settings}},
        extra_demand=demand(("A", "C", leaves_s, leaves_s, 500)),
        published=times if published else None,
        trains=columns,
        **tables,
    )
    return railcore.insert_trains(case, threads=1)


def calls(result, train="X0100"):
    return [(row["arrival_s"], row["departure_s"]) for row in result.timetable.to_pylist() if row["train"] == train]


def reason(result):
    assert result.summary["extra_trains"] == 0
    return result.candidates["reason"][0].as_py()


def moves(result):
    return " ".join(result.moves["message"].to_pylist())


def stations(**columns):
    return {"station": list("ABC"), **columns}


def works(*values):
    return rows("from to start_s end_s tracks add_s", *values)


def test_a_new_train_calls_on_the_step_and_passes_between(method):
    result = inserted(method, FAR_OFF, 3590, rules={"step_s": 60}, run_s=280)
    assert calls(result) == [(3600, 3600), (3880, 3880), (4200, 4200)]
    assert any("wait for the next: 00:59:50" in notice for notice in result.notices)


def test_a_retimed_call_goes_onto_the_step_and_a_published_one_may_stay_off_it(method):
    trains = {"pushed": "A 3670, B 3970, C 4270", "left": "A 7210, B 7510, C 7810"}
    result = inserted(method, trains, rules={"step_s": 60, "departure_headway_s": 90}, published=True)
    assert calls(result, "pushed") == [(3720, 3720), (4020, 4020), (4320, 4320)]
    assert calls(result, "left")[0] == (7210, 7210)


def test_a_stop_that_no_whole_step_fits_is_refused(method):
    rules = {"step_s": 60, "min_dwell_s": 20, "max_dwell_s": 40}
    with pytest.raises(InfeasibleError, match="no multiple of 60 s"):
        inserted(method, {"late": "A 30000, (B) 30300, C 30600"}, rules=rules, insert={"stop_at": ["B"]})


def test_a_new_train_passes_a_station_that_is_not_public(method):
    closed = {"stations": stations(public=[True, False, True]), "published": True}
    result = inserted(method, FAR_OFF, insert={"like_train": "late"}, **closed)
    assert result.timetable["stops"].to_pylist()[-3:] == [True, False, True]
    with pytest.raises(InputError, match="'B', which is not public"):
        inserted(method, FAR_OFF, insert={"stop_at": ["B"]}, **closed)


def test_a_new_train_waits_in_a_loop_to_meet_an_opposing_one(method):
    loop = stations(tracks=[None, 2, None], loop=[False, True, False])
    result = inserted(method, {"down": "C 3780, B 4080, A 4380"}, sections=SINGLE, stations=loop)
    assert calls(result) == [(3600, 3600), (3900, 4140), (4440, 4440)]
    assert result.summary["adjusted_trains"] == 0
    assert "Hold X0100 at B for 4 min, to meet down" in moves(result)
    assert result.summary["status"] == ("optimal" if method == "exact" else "feasible")


def test_trains_do_not_meet_at_a_station_with_one_track(method):
    tables = {"sections": SINGLE, "stations": stations(tracks=[None, 1, None], loop=[False, True, False])}
    down = {"down": "C 3780, B 4080, A 4380"}
    assert calls(inserted(method, down, **tables), "down")[0] == (4260, 4260)
    words = reason(inserted(method, down, columns={"fixed": [True]}, **tables))
    assert "X0100 meets down on the single track between" in words
    assert "Fixed: down" in words


def test_a_set_that_turns_takes_up_its_track(method):
    trains = {"in": "C 3000, B 3300", "out": "B 4200, A 4500"}
    full = {"stations": stations(tracks=[None, 1, None]), "columns": {"fixed": [True, True]}}
    result = inserted(method, trains, **full)
    assert calls(result)[1] == (4201, 4201)
    assert "for the track that out takes up" in moves(result)
    words = reason(inserted(method, trains, insert={"max_new_shift_s": 120}, **full))
    assert "X0100 finds the tracks of B taken at 01:05, by in and out" in words


def test_a_scheme_is_passed_over_if_a_late_train_takes_a_set_that_then_fills_the_station(method):
    """As planned, `out` leaves before the set of `in` is ready, and that set is put away."""
    trains = {"in": "C 3000, B 3300", "out": "B 3590, C 3890", "late": FAR_OFF["late"]}
    rules = {"departure_headway_s": 120, "turnaround_s": 300}
    tracks = stations(tracks=[None, 1, None])
    result = inserted(method, trains, 3250, rules=rules, insert={"max_new_shift_s": 0}, stations=tracks)
    assert "It changes the workings of the trainsets" in reason(result)
    assert result.summary["status"] == "feasible"


def test_a_new_train_waits_for_a_closure_to_end_or_is_told_of_it(method):
    result = inserted(method, FAR_OFF, restrictions=works(("B", "C", 3000, 4000, 0, None)))
    assert calls(result)[1:] == [(4000, 4000), (4300, 4300)]
    assert "for the works" in moves(result)
    result = inserted(method, FAR_OFF, restrictions=works(("B", "C", 3000, 9000, 0, None)))
    assert "X0100 runs into the closure between B and C at 01:10" in reason(result)
    assert result.candidates["blocked_by"].to_pylist() == ["restrictions"]


def test_slow_orders_add_up(method):
    slow = works(("A", "B", 0, 9000, None, 60), ("B", "A", 3700, 3800, None, 30), ("A", "B", 5000, 6000, None, 500))
    assert calls(inserted(method, FAR_OFF, restrictions=slow))[1] == (3990, 3990)


def test_works_that_leave_one_line_are_single_track(method):
    result = inserted(method, {"down": "C 3780, B 4080, A 4380"}, restrictions=works(("B", "C", 0, 9000, 1, None)))
    assert calls(result)[1] == (4140, 4140)
    assert "to meet down at the works" in moves(result)


PUSHED = {"up": "A 3660, B 3960, C 4260"}  # the new train puts it off by a minute
HEADWAY = {"departure_headway_s": 120, "arrival_headway_s": 120}


def test_a_class_at_its_limit_keeps_its_own_turnaround(method):
    trains = PUSHED | {"back": "C 4860, B 5160, A 5460"}

    def with_fleet(most):
        stock = rows("stock max_fleet turnaround_s", ("diesel", most, 600))
        return inserted(method, trains, rules=HEADWAY, columns={"stock": ["diesel"] * 2}, stock=stock)

    assert calls(with_fleet(1), "back")[0] == (4920, 4920)
    assert calls(with_fleet(9), "back")[0] == (4860, 4860)


def test_a_new_train_is_in_no_fleet_and_no_pattern(method):
    trains = {"one": "A 7200, B 7500, C 7800", "two": "A 10800, B 11100, C 11400"}
    columns = {"route": ["r", "r"], "pattern": ["p", "p"]}
    result = inserted(method, trains, rules={"keep_fleets": True}, published=True, columns=columns)
    new_train = result.case.trains.to_pylist()[-1]
    assert (new_train["train"], new_train["route"], new_train["pattern"]) == ("X0100", "r", None)


def test_an_inferred_fleet_yields_if_no_train_fits_otherwise(method):
    trains = PUSHED | {"back": "C 4560, B 4860, A 5160"}
    rules = HEADWAY | {"keep_fleets": True, "turnaround_s": 300}
    given = inserted(method, trains, rules=rules, published=True, columns={"fixed": [False, True]})
    assert "the turnaround of up and back at C" in reason(given)
    result = railcore.insert_trains(marked_as_inferred(given.case, ["rules.keep_fleets"]), threads=1)
    assert result.summary["departures"] == ["01:00"]
    assert not result.case.rules.keep_fleets
    assert any("insert sets aside the published fleets" in notice for notice in result.notices)


def test_a_pattern_moves_as_one_or_not_at_all(method):
    trains = PUSHED | {"next": "A 7260, B 7560, C 7860"}
    given = {"rules": HEADWAY, "columns": {"pattern": ["p", "p"]}}
    result = inserted(method, trains, **given)
    assert (calls(result, "up")[0], calls(result, "next")[0]) == ((3720, 3720), (7320, 7320))
    assert "Hold next at A for 1 min, to move as one with up" in moves(result)
    words = reason(inserted(method, trains, insert={"max_adjusted_trains": 1}, **given))
    assert "Tied to more trains than may move (insert.max_adjusted_trains): up" in words


def test_coupled_portions_and_a_through_train_follow_a_late_one(method):
    trains = PUSHED | {"portion": "A 3660, B 3960", "on": "C 4260, B 4560"}
    links = rows("train next_train station kind", ("up", "portion", "A", "coupled"), ("up", "on", "C", "through"))
    result = inserted(method, trains, rules=HEADWAY, links=links)
    assert (calls(result, "portion")[0], calls(result, "on")[0]) == ((3720, 3720), (4320, 4320))


def test_a_separation_holds_the_other_train(method):
    columns = "train station event other_train other_station other_event least_s"
    separations = rows(columns, ("up", "B", "arrival", "branch", "B", "departure", 180))
    result = inserted(method, PUSHED | {"branch": "B 4140, A 4440"}, rules=HEADWAY, separations=separations)
    assert calls(result, "branch")[0] == (4200, 4200)
    assert "to keep its link or separation with up" in moves(result)


def test_the_first_train_of_a_station_is_late_by_no_more_than_the_slack(method):
    """The new train passes B, so it is no first train there."""
    assert calls(inserted(method, PUSHED, rules=HEADWAY | {"service_slack_s": 60}), "up")[1] == (4020, 4020)
    result = inserted(method, PUSHED, rules=HEADWAY | {"service_slack_s": 30})
    assert "the service standards at B" in reason(result)
    assert result.summary["status"] == "feasible"
    if method == "exact":
        assert result.summary["bound"] > 0
        assert any("A better scheme may exist" in notice for notice in result.notices)


def test_a_new_train_opens_no_gap_longer_than_the_longest(method):
    result = inserted(method, {"last": "A 600, B 900, C 1200"}, rules={"max_gap_s": 900})
    assert "X0100 leaves A at 01:00, too far from last for the service standards" in reason(result)


@pytest.mark.parametrize(
    ("feed", "origin", "destination", "step_s"),
    [
        ("caltrain-2019", "San Francisco Caltrain", "San Jose Diridon Caltrain", 60),
        ("bart-2016", "Coliseum", "Richmond", 60),
        ("romania-rail-2026", "Braşov", "Miercurea Ciuc", 30),
    ],
)
def test_a_real_feed_gets_a_train_on_its_step(method, real_data, tmp_path, feed, origin, destination, step_s):
    event = tmp_path / "event.csv"
    event.write_text(f"origin,destination,start,end,passengers\n{origin},{destination},19:00,21:00,900", "utf-8")
    settings = {"insert.method": method, "insert.seat_fare_per_km": 1}
    case = railcore.load(real_data / feed / "gtfs.zip", extra_demand=event, settings=settings)
    result = railcore.insert_trains(case, threads=1)
    assert result.case.rules == case.rules
    new_ids = result.extra_trains["train"].to_pylist()
    new_calls = [row for row in result.timetable.to_pylist() if row["train"] in new_ids and row["stops"]]
    assert new_calls
    assert all(row["arrival_s"] % step_s == row["departure_s"] % step_s == 0 for row in new_calls)


def test_an_inferred_rule_that_the_timetable_breaks_is_set_aside(method):
    kept = {"a": "A 0, B 300, C 600", "c": "A 7200, B 7500, C 7800"}
    case = railway(
        timetable(**kept),
        published=timetable(**kept, cancelled="A 3000, B 3300, C 3600"),
        extra_demand=demand(("A", "C", 600, 600, 500)),
        settings={
            "rules.service_slack_s": 300,
            "insert": {"method": method, "candidate_departures": [600], "seat_fare_per_km": 5},
        },
    )
    with pytest.raises(InputError, match="obeys its rules"):
        railcore.insert_trains(case)
    result = railcore.insert_trains(marked_as_inferred(case, ["rules.service_slack_s"]))
    assert result.summary["extra_trains"] == 1
    assert any("service_slack_s" in notice and "already breaks it" in notice for notice in result.notices)
