"""`repair` under works and late trains."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from railcore.model.provenance import marked_as_inferred, with_inferred
from railcore.model.schedule import Schedule
from tests.operating import operating_case
from tests.railways import cli, demand, railway, rows, timetable

HOUR = 3600
WORKS = "from to start_s end_s tracks add_s"


def calls(result, train):
    own = result.timetable.filter(pc.field("train") == train).to_pylist()
    return [(row["station"], row["departure_s"]) for row in own]


def told(result, action):
    return result.decisions.filter(pc.field("action") == action)["message"].to_pylist()


def sets_gained(timetable):
    """By station, over the day. A twin has no set of its own."""
    ways = {}
    for row in timetable.filter(pc.invert(pc.starts_with(timetable["train"], "twin"))).to_pylist():
        ways.setdefault(row["train"], []).append(row["station"])
    gained = Counter(way[-1] for way in ways.values())
    gained.subtract(way[0] for way in ways.values())
    return {station: sets for station, sets in gained.items() if sets}


def hourly(**changes):
    """A - B - C - D both ways, from 06:00 to 15:00. Opposing trains meet between B and C, which closes for 3 hours."""
    trains = {}
    for hour in range(6, 16):
        for name, way in (("down", "ABCD"), ("up", "DCBA")):
            trains[f"{name}{hour}"] = ", ".join(f"{stop} {hour * HOUR + 600 * n}" for n, stop in enumerate(way))
    times = timetable(**trains)
    pairs = ("AB", "BA", "CD", "DC", "AD")
    given = {
        "published": times,
        "restrictions": rows(WORKS, ("B", "C", 9 * HOUR, 12 * HOUR, 0, None)),
        "demand": demand(*((*pair, 6 * HOUR, 15 * HOUR, 540) for pair in pairs)),
    }
    return railway(times, run_s=600, **(given | changes))


def late(case, now, **trains):
    return case.replace(timetable=timetable(**trains), settings={"repair.now": now})


def test_a_closure_is_worked_as_two_shuttles():
    case = hourly()
    result = railcore.repair(case)
    assert calls(result, "down10") == [("A", 36000), ("B", 36600)]
    assert calls(result, "up10b") == [("B", 37200), ("A", 37800)]
    assert calls(result, "down10b") == [("C", 37200), ("D", 37800)]
    assert "Turn down10 short at B, and cancel it as far as C. Its set forms up10b at 10:20:00." in told(
        result, "turn_short"
    )
    assert "Start the rest of up10, as up10b, from B, with the set of down10." in told(result, "start_short")
    assert (result.summary["trains_turned_short"], result.summary["trains_cancelled"]) == (6, 0)
    assert result.summary["train_km"] == 600 - 60 and result.summary["trains_moved"] == 0
    assert sets_gained(result.timetable) == {} and result.summary["fleet"] == 2
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert any("Assumed that trains can turn at B and C" in notice for notice in result.notices)


def test_those_who_cross_a_closure_need_a_bus_unless_a_train_is_near():
    result = railcore.repair(hourly())
    # One a minute goes from A to D. Those who wish to leave from 08:30 to 11:30 had a train that is cut. The trains at
    # 08:00 and 12:00 are less than half an hour worse for the first and last 15 minutes of them.
    assert result.summary["bus_passengers"] == pytest.approx(150)
    assert result.bus_passengers["passengers"].to_pylist() == pytest.approx([15, 60, 60, 15])
    assert set(zip(*result.bus_passengers.select(["from", "to", "origin", "destination"]).to_pydict().values())) == {
        ("B", "C", "A", "D")
    }
    assert result.buses_needed["busiest_hour_passengers"].to_pylist() == pytest.approx([60])
    assert result.summary["passenger_minutes"] == pytest.approx(
        railcore.assign(result.case).summary["passenger_minutes"]
    )
    assert result.summary["before"]["passenger_minutes"] == pytest.approx(
        railcore.assign(hourly()).summary["passenger_minutes"]
    )


def test_trains_turn_only_where_the_case_says_that_they_can():
    result = railcore.repair(hourly(stations={"station": list("ABCD"), "turnback": [True, True, False, True]}))
    assert calls(result, "down10") == [("A", 36000), ("B", 36600)]
    assert calls(result, "up10") == [("B", 37200), ("A", 37800)]
    assert "C" not in result.case.trains["origin"].to_pylist() + result.case.trains["destination"].to_pylist()
    assert not any("Assumed that trains can turn" in notice for notice in result.notices)


def test_with_nowhere_to_turn_trains_are_cancelled_in_pairs():
    ends_only = {"station": list("ABCD"), "turnback": [True, False, False, True]}
    result = railcore.repair(hourly(stations=ends_only, restrictions=rows(WORKS, ("B", "C", 9 * HOUR, None, 0, None))))
    assert result.summary["trains_cancelled"] == 14
    assert "Cancel up9, the 09:00:00 from D to A." in told(result, "cancel")
    assert sets_gained(result.timetable) == {}


def test_a_set_that_cannot_get_home_is_reported():
    times = timetable(out="A 3600, B 3900, C 4200", back="C 9000, B 9300, A 9600")
    result = railcore.repair(
        railway(times, restrictions=rows(WORKS, ("A", "B", 5000, None, 0, None)), settings={"repair.now": 4000})
    )
    assert result.summary["trainsets_out_of_place"] == 1
    assert any("1 set must run empty" in notice for notice in result.notices)
    assert any("The case has no demand" in notice for notice in result.notices)


@pytest.mark.parametrize(("busy", "waits"), [("down", "up"), ("up", "down")])
def test_the_fuller_train_goes_first_over_a_single_line(busy, waits):
    times = timetable(down="A 3600, B 4200", up="B 3660, A 4260")
    riders = {"down": ("A", "B", 3600, 3600), "up": ("B", "A", 3660, 3660)}
    case = railway(
        times,
        restrictions=rows(WORKS, ("A", "B", 3000, 9000, 1, None)),
        demand=demand((*riders[busy], 100), (*riders[waits], 10)),
    )
    result = railcore.repair(case)
    assert result.changes["train"].to_pylist() == [waits]
    assert result.changes["departure_s"].to_pylist() == [4260 if waits == "up" else 4320]
    assert f"for {busy} to clear the single line" in told(result, "hold")[0]
    assert f"in this order: {busy} and {waits}" in told(result, "single_line")[0]


@pytest.mark.parametrize(("on_the_express", "first"), [(500, "express"), (1, "local")])
def test_a_late_train_loses_its_place_only_if_that_saves_time(on_the_express, first):
    times = timetable(local="A 3600, B 4200, C 4800", express="A 4500, (B) 4800, C 5100")
    riders = demand(("A", "B", 3600, 3600, 100), ("A", "C", 4600, 4600, on_the_express))
    case = railway(
        times, published=times, overtaking=False, demand=riders, settings={"rules.no_faster_than_published": True}
    )
    result = railcore.repair(late(case, 3600, local="A 4320, B 4920, C 5520", express="A 4500, (B) 4800, C 5100"))
    assert min(("local", "express"), key=lambda train: calls(result, train)[0][1]) == first
    assert told(result, "reorder") == (["Let express go ahead of local from A."] if first == "express" else [])
    assert calls(result, "local")[0][1] == (4620 if first == "express" else 4320)


@pytest.mark.parametrize(("changing", "leaves_s"), [(50, 4380), (1, 4200)])
def test_a_connection_is_held_if_enough_passengers_change(changing, leaves_s):
    others = {"branch": "B 4200, C 4500", "next": "B 7800, C 8100"}
    times = timetable(main="A 3600, B 3900", **others)
    riders = demand(("A", "C", 3600, 3600, changing), ("B", "C", 4200, 4200, 100))
    result = railcore.repair(
        late(railway(times, published=times, demand=riders), 3600, main="A 3900, B 4200", **others)
    )
    assert calls(result, "branch")[0] == ("B", leaves_s)
    held = ["Hold branch at B until 01:13:00, for the connection from main. It loses 3 min."]
    assert told(result, "hold") == (held if changing == 50 else [])


def test_the_next_working_waits_for_its_set_and_the_late_train_stays_late():
    times = timetable(out="A 3600, B 4200", back="B 4600, A 5200")
    case = railway(times, published=times, demand=demand(("A", "B", 3600, 3600, 10), ("B", "A", 4600, 4600, 10)))
    result = railcore.repair(late(case, 3600, out="A 3900, B 4500", back="B 4600, A 5200"))
    assert calls(result, "out") == [("A", 3900), ("B", 4500)]
    assert calls(result, "back") == [("B", 4800), ("A", 5200)]  # it has time in hand
    assert "for the set of out" in told(result, "hold")[0]
    assert result.summary["fleet"] == 1


@pytest.mark.parametrize("route", ["library", "folder", "scenario"])
def test_lateness_is_told_from_the_timetable_that_was_replaced(route, tmp_path):
    case = railway(
        timetable(out="A 3600, B 4200", back="B 4600, A 5200", other="C 100, A 700"), settings={"repair.now": 3600}
    )
    expected = timetable(out="A 3900, B 4500", back="B 4600, A 5200", other="C 100, A 640")
    if route == "library":
        result = railcore.repair(case, timetable=expected)
    elif route == "folder":
        result = railcore.repair(railcore.load(railcore.save(case, tmp_path / "case"), timetable=expected))
    else:
        result = railcore.repair(railcore.apply_scenario(case, {"late_train": {"train": "out", "minutes": 5}}))
    assert calls(result, "back")[0] == ("B", 4800)
    assert result.summary["fleet"] == result.summary["before"]["fleet"] == 1
    assert result.case.replaced_timetable is None


def test_a_plan_that_is_replanned_is_its_own_before():
    plan = railcore.repair(hourly(restrictions=rows(WORKS, ("B", "C", 9 * HOUR, 12 * HOUR + 900, 0, None))))
    assert plan.summary["trains_turned_short"] and plan.summary["trains_moved"]
    again = railcore.repair(plan.case.replace(settings={"repair.now": "10:00"}))
    assert again.timetable == plan.timetable
    assert again.summary["before"]["passenger_minutes"] == pytest.approx(plan.summary["passenger_minutes"])
    assert any(notice.startswith("Nothing tells which trains are late") for notice in again.notices)


def test_a_late_train_is_no_breach_of_the_largest_shift():
    times = timetable(a="A 3600, B 3900, C 4200")
    case = railway(times, published=times, settings={"rules.max_shift_s": 300})
    result = railcore.repair(late(case, 3700, a="A 3600, B 4620, C 4920"))
    assert "rules.max_shift_s is taken as 720 in place of 300, since train a is that late." in result.notices


def test_a_late_train_that_a_plain_repair_makes_earlier_gets_a_notice():
    times = timetable(a="A 3600, B 3900", b="A 4200, B 4500")
    result = railcore.repair(
        railway(times, published=times, trains={"fixed": [False, True]}),
        timetable=timetable(a="A 4140, B 4440", b="A 4200, B 4500"),
    )
    assert calls(result, "a")[0][1] < 4140
    assert any("If they are running late, set repair.now" in notice for notice in result.notices)


def test_works_that_hit_no_train_give_a_result_of_the_same_shape():
    result = railcore.repair(hourly(restrictions=rows(WORKS, ("B", "C", 0, HOUR, 0, None))))
    assert (len(result.decisions), result.summary["bus_passengers"], result.summary["trains_cancelled"]) == (0, 0, 0)


def test_a_shuttle_between_one_way_platforms_is_cancelled_and_not_held_for_hours():
    trains = {f"out{n}": f"A {HOUR * n}, B {HOUR * n + 300}" for n in range(1, 7)}
    trains |= {f"back{n}": f"C {HOUR * n + 900}, D {HOUR * n + 1200}" for n in range(1, 7)}
    result = railcore.repair(railway(timetable(**trains), restrictions=rows(WORKS, ("A", "B", 5000, 20000, 0, None))))
    assert result.summary["trains_cancelled"] >= 3 and result.summary["trainsets_out_of_place"] == 0


def test_a_fixed_train_that_is_late_is_not_put_back():
    times = timetable(night="A 3600, B 3900", day="A 4200, B 4500")
    case = railway(times, published=times, trains={"fixed": [True, False]}, settings={"repair.now": 3600})
    result = railcore.repair(case, timetable=timetable(night="A 4200, B 4500", day="A 4200, B 4500"))
    assert (calls(result, "night")[0], calls(result, "day")[0]) == (("A", 4200), ("A", 4320))


def test_a_very_late_train_is_turned_short_to_save_its_next_working():
    times = timetable(out="A 3600, B 4200, C 6000", back="C 6400, B 8200, A 8800")
    stations = {"station": list("ABC"), "turnback": [True] * 3}
    riders = demand(("A", "B", 3600, 3600, 10), ("B", "A", 8200, 8200, 200))
    case = railway(
        times, published=times, stations=stations, demand=riders, settings={"rules.no_faster_than_published": True}
    )
    result = railcore.repair(late(case, 3600, out="A 6000, B 6600, C 8400", back="C 6400, B 8200, A 8800"))
    assert calls(result, "out") == [("A", 6000), ("B", 6600)]
    assert calls(result, "back") == [("B", 8200), ("A", 8800)]


def test_a_queue_of_trains_through_a_slow_order_loses_only_its_time():
    times = timetable(**{f"t{n}": f"A {3600 + 120 * n}, B {3900 + 120 * n}, C {4200 + 120 * n}" for n in range(12)})
    result = railcore.repair(railway(times, restrictions=rows(WORKS, ("B", "C", None, None, None, 180))))
    assert result.changes["largest_shift_s"].to_pylist() == [180] * 12
    assert told(result, "run_slow")[0] == "Slow t0 from B to C, for the speed restriction. It loses 3 min."


def test_a_train_leaves_early_for_planned_works_but_never_once_the_day_has_begun():
    times = timetable(a="A 3600, B 3900")
    case = railway(
        times, restrictions=rows(WORKS, ("A", "B", 3800, 4500, 0, None)), demand=demand(("A", "B", 3600, 3600, 9))
    )
    assert calls(railcore.repair(case), "a")[0] == ("A", 3500)
    assert calls(railcore.repair(case.replace(settings={"repair.now": 3000})), "a")[0] == ("A", 4500)


def test_a_closure_begins_when_the_train_on_it_is_through():
    result = railcore.repair(
        hourly(restrictions=rows(WORKS, ("B", "C", 33300, 12 * HOUR, 0, None)), settings={"repair.now": 33300})
    )
    assert result.case.restrictions["start_s"].to_pylist() == [33600]
    assert len(calls(result, "down9")) == 4
    assert any("already on its way from B to C at 09:15:00" in notice for notice in result.notices)


def test_what_cannot_be_replanned_is_named():
    with pytest.raises(railcore.InfeasibleError, match=r"before repair.now, 10:00:00(.|\n)*down9"):
        railcore.repair(hourly(settings={"repair.now": "10:00"}))
    with pytest.raises(railcore.InfeasibleError, match=r"(?s)leaves B for C.*max_gap_s"):
        railcore.repair(hourly(settings={"rules.max_gap_s": 2 * HOUR, "repair.now": "8:00"}))
    ends_only = {"station": list("ABCD"), "turnback": [True, False, False, True]}
    with pytest.raises(railcore.InfeasibleError, match="The works leave no train that can run"):
        railcore.repair(hourly(stations=ends_only, restrictions=rows(WORKS, ("B", "C", None, None, 0, None))))
    with pytest.raises(railcore.InfeasibleError, match="down10 runs into the closure between B and C"):
        railcore.repair(hourly(trains={"fixed": [number == 8 for number in range(20)]}))


def test_the_users_own_limit_on_shifts_holds():
    result = railcore.repair(
        hourly(restrictions=rows(WORKS, ("B", "C", 9 * HOUR, 33900, 0, None)), settings={"rules.max_shift_s": 300})
    )
    assert result.summary["largest_shift_minutes"] <= 5
    assert result.summary["trains_turned_short"] == 2


@pytest.mark.parametrize("seed", range(40))
def test_a_plan_passes_the_checker_and_changes_nothing_that_is_past(seed):
    case = operating_case(seed, ("track", "stations", "links", "works"), trains=9, span_s=9000)
    now_s = pc.min(case.restrictions["start_s"]).as_py() - 1200
    case = case.replace(settings={"repair.now": now_s}, stations=case.stations.drop_columns("public"))
    result = railcore.repair(case)
    assert railcore.check(result.case).summary["conflicts"] == 0
    given, plan = Schedule.of(case), Schedule.of(result.case)
    row = plan.matching_rows(given)
    leaves = plan.track >= 0
    was_s, is_s = given.departure_s[row[leaves]], plan.departure_s[leaves]
    assert (is_s >= was_s).all() and (is_s == was_s)[was_s < now_s].all()
    assert np.count_nonzero(is_s < now_s) == np.count_nonzero((given.departure_s < now_s) & (given.track >= 0))
    assert result.summary["fleet"] <= result.summary["before"]["fleet"]
    was, now = sets_gained(case.timetable), sets_gained(result.timetable)
    turning = set(case.trains["origin"].to_pylist()) & set(case.trains["destination"].to_pylist())
    assert all(was.get(each) == now.get(each) for each in turning) or result.summary["trainsets_out_of_place"]


def closure(between, start, end):
    return {"close_section": {"between": between, "start": start, "end": end}}


def test_coupled_portions_are_cut_together_and_the_plan_can_be_stored_and_replanned(tmp_path):
    case = railcore.load("hawkdale", scenario=closure(["Parkside", "Welby"], "10:00", "14:00"))
    result = railcore.repair(case, threads=1)
    assert result.timetable == railcore.repair(case, threads=2).timetable
    assert result.summary["trains_turned_short"] and sets_gained(result.timetable) == sets_gained(case.timetable)
    further = set(result.case.trains.filter(pc.field("part_of").is_valid())["train"].to_pylist())
    coupled = result.case.links.filter(pc.field("kind") == "coupled").to_pylist()
    assert any({link["train"], link["next_train"]} <= further for link in coupled)

    stored = railcore.load(railcore.save(result, tmp_path / "plan"))
    assert railcore.check(stored).summary["conflicts"] == 0
    assert railcore.load_result(tmp_path / "plan").decisions == result.decisions
    railcore.export_feed(stored, into="hawkdale", start="2026-06-01", end="2026-06-01", out=tmp_path / "new.zip")
    assert len(railcore.load(tmp_path / "new.zip", date="2026-06-01").trains) == len(stored.trains)

    again = railcore.repair(railcore.apply_scenario(stored, {"late_train": {"train": min(further), "minutes": 10}}))
    assert railcore.check(again.case).summary["conflicts"] == 0


def test_trains_that_have_met_on_inferred_single_track_show_that_it_is_double():
    times = timetable(down="A 3600, B 3900, C 4200", up="B 4000, A 4300", back="C 4500, B 4800")
    sections = rows("from to length_km tracks", ("A", "B", 10, 1), ("B", "C", 10, 1))
    case = marked_as_inferred(railway(times, published=times, sections=sections), ["sections.tracks"])
    result = railcore.repair(
        late(case, 4100, down="A 3900, B 4200, C 4500", up="B 4000, A 4300", back="C 4500, B 4800")
    )
    assert result.case.sections["tracks"].to_pylist() == [2, 1]
    assert calls(result, "back")[0] == ("C", 4800)


def test_a_gap_that_a_budget_assumed_gives_way_to_a_closure():
    case = with_inferred(hourly(), "rules.max_gap_s", 2 * HOUR)
    assert railcore.repair(case).summary["trains_turned_short"] == 6


def test_the_command_prints_decisions_and_buses(tmp_path):
    printed = cli("repair", railcore.save(hourly(), tmp_path / "case")).stdout
    assert "Turn down10 short at B," in printed and "Buses are needed from" in printed


def test_settings_that_are_not_read_get_a_notice():
    case = hourly(restrictions=None, settings={"repair.bus_after_s": 600})
    assert "repair.bus_after_s has no effect without restrictions or repair.now." in railcore.repair(case).notices
    planned = railcore.optimize(hourly(restrictions=None, settings={"repair.now": "9:00", "optimize.effort": 0.01}))
    assert any(notice.startswith("repair.now has no effect in optimize") for notice in planned.notices)


def test_caltrain_keeps_its_service_on_both_sides_of_a_closure(real_data):
    folder = real_data / "caltrain-2019"
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date="2019-02-06")
    result = railcore.repair(railcore.apply_scenario(case, closure(["Redwood City", "Menlo Park"], "10:00", "14:00")))
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert sets_gained(result.timetable) == sets_gained(case.timetable)
    lost = result.service.filter(pc.field("trains") != pc.field("before_trains"))
    assert len(lost) == 2 and set(lost["station"].to_pylist()) == set(lost["towards"].to_pylist())
