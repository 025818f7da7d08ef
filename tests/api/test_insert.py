import json
import math
import pickle

import pytest

import railcore
from railcore import InfeasibleError, InputError
from tests.railways import cli, demand, railway, timetable

# The paper's 18 schemes: attraction, minutes of shift and value.
PAPER = {
    "1": (0.5610, 0, 42_840.34),
    "2": (0.5792, 4, 43_983.66),
    "3": (0.6926, 58, 47_929.07),
    "4": (0.7168, 0, 56_031.95),
    "5": (0.6679, 0, 51_888.12),
    "6": (0.5988, 0, 46_038.83),
    "2+4": (0.8356, 4, 61_038.17),
    "3+4": (0.8356, 58, 55_382.17),
    "2+5": (0.8825, 4, 65_005.50),
    "3+5": (0.8825, 58, 59_349.50),
    "4+5": (0.7637, 0, 55_352.87),
    "2+4+5": (0.8825, 4, 60_359.10),
    "3+4+5": (0.8825, 58, 54_719.10),
    "2+4+6": (0.9368, 4, 64_957.92),
    "3+4+6": (0.9368, 58, 59_317.92),
    "4+5+6": (0.8180, 0, 55_305.30),
    "2+3+4": (0.8356, 62, 50_351.77),
    "1+3+4": (0.8356, 58, 50_751.77),
}
METHODS = ("exact", "paper")


def hohhot(**settings):
    return railcore.insert_trains(railcore.load("hohhot-wuhai", settings={"insert": settings}), threads=1)


def small(times, leaves_s, rules=None, wanted=None, tables=None, **settings):
    """One candidate from A to C. It takes 300 s a section and passes B."""
    case = railway(
        times,
        settings={
            "rules": rules or {},
            "insert": {"candidate_departures": [leaves_s], "adjustment_cost_per_min": 1, **settings},
        },
        extra_demand=wanted or demand(("A", "C", leaves_s, leaves_s, 500)),
        **(tables or {}),
    )
    return railcore.insert_trains(case, threads=1)


def calls(result, train):
    return [(row["arrival_s"], row["departure_s"]) for row in result.timetable.to_pylist() if row["train"] == train]


@pytest.mark.parametrize("method", METHODS)
def test_hohhot_gives_the_reference_values_and_picks_trains_1_and_6(method):
    result = hohhot(method=method)
    rows = {row["candidates"]: row for row in result.schemes.to_pylist()}
    assert len(rows) == result.summary["schemes"] == 41
    for name, expected in PAPER.items():
        row = rows[name]
        assert (round(row["attraction"], 4), row["shift_minutes"], round(row["value"], 2)) == expected
    assert [rows[name]["shifted"] for name in ("1", "2", "2+3+4")] == ["", "E03", "E03; E04"]
    assert result.extra_trains["candidate"].to_pylist() == [1, 6]
    assert result.summary["objective"] == pytest.approx(65_613.70, abs=0.005)
    assert result.summary["bound"] == (result.summary["objective"] if method == "exact" else None)
    assert result.case.trains["extra"].to_pylist() == [False] * 14 + [True] * 2
    assert pickle.loads(pickle.dumps(result)).schemes.equals(result.schemes)


def test_the_sweep_reprices_to_what_a_run_at_those_costs_finds():
    departures = ["07:30", "09:00", "11:00", "12:10"]
    sweep = hohhot(candidate_departures=departures).sweep.to_pylist()
    assert len({row["candidates"] for row in sweep}) > 1
    for row in (sweep[0], sweep[-1]):
        costs = {key: row[key] for key in ("train_cost_factor", "adjustment_cost_per_min")}
        assert hohhot(candidate_departures=departures, **costs).summary["objective"] == pytest.approx(row["value"])


@pytest.mark.parametrize("method", METHODS)
def test_an_overtaking_is_told_in_a_dispatchers_words(method):
    result = hohhot(candidate_departures=["09:00"], method=method)
    assert result.moves["message"].to_pylist() == [
        "Let E04 lose 10 min between Wulat Qianqi and Linhe, to follow X0900. It reaches Linhe at 13:36, 10 min late.",
        "Hold X0900 at Linhe for 20 min, to let E04 overtake. It leaves at 13:49, 20 min late.",
        "E04 makes up 2 min between Linhe and Wuhai. It reaches Wuhai at 14:54, 8 min late.",
    ]
    shifts = {row["train"]: row["shift_minutes"] for row in result.shifts.to_pylist()}
    assert (shifts.pop("E04"), set(shifts.values()), len(shifts)) == (58, {0}, 13)


@pytest.mark.parametrize("method", METHODS)
def test_a_train_spends_its_buffer_to_keep_ahead(method):
    result = small(timetable(slow="A 3400, (B) 3700, C 4140"), 3600, max_new_shift_s=0, method=method)
    assert calls(result, "slow") == [(3400, 3400), (3700, 3700), (4080, 4080)]
    assert result.moves["strategy"].to_pylist() == ["acceleration"]


@pytest.mark.parametrize("method", METHODS)
def test_a_delayed_trainset_delays_its_next_train(method):
    times = timetable(out="A 3660, (B) 3960, C 4260", back="C 4560, (B) 4860, A 5160")
    result = small(times, 3600, {"max_fleet": 1}, method=method)
    assert calls(result, "back")[0] == (4620, 4620)
    assert "Hold back at C for 1 min, for the trainset of out." in result.moves["message"][-1].as_py()
    assert calls(small(times, 3600, method=method), "back")[0] == (4560, 4560)


def test_cars_are_split_evenly_with_the_rest_on_the_latest_train():
    trains = hohhot(candidate_departures=["07:10", "11:00", "13:30"], max_cars=6).extra_trains
    assert (trains["cars"].to_pylist(), trains["sleeper_cars"].to_pylist()) == ([5, 5, 6], [1, 1, 2])


def test_an_overfull_train_is_named_and_can_be_capped():
    free, capped = (
        hohhot(candidate_departures=["07:10", "11:00", "13:30"], max_cars=6, cap_by_places=cap) for cap in (False, True)
    )
    assert any("X0710 is overfull: up to 68 passengers want its 66 sleeper places" in line for line in free.notices)
    first = free.extra_trains.to_pylist()[0]
    turned_away = 1 - first["sleeper_places"] / first["peak_sleeper_load"]
    lost = turned_away * 0.41 * 535_750 * 0.15 * 0.26
    assert free.summary["revenue"] - capped.summary["revenue"] == pytest.approx(lost)


def test_every_extra_passenger_is_carried_or_has_a_reason():
    result = hohhot(candidate_departures=["11:00"])
    rows = result.extra_journeys.to_pylist()
    assert sum(row["carried"] for row in rows) == pytest.approx(result.summary["extra_passengers"])
    assert result.summary["extra_passengers"] + result.summary["extra_unserved"] == pytest.approx(1500)
    assert sum(row["passengers"] for row in rows if row["reason"] == "no stop") == 75


def test_adding_nothing_is_an_answer():
    result = hohhot(cost_per_car_min=100, candidate_departures=["07:10", "11:00"])
    assert [result.summary[key] for key in ("status", "objective", "extra_trains")] == ["optimal", 0, 0]
    assert result.timetable.equals(railcore.load("hohhot-wuhai").timetable)
    assert max(result.schemes["value"].to_pylist()) < 0


@pytest.mark.parametrize(
    ("settings", "by", "words"),
    [
        ({"candidate_departures": ["06:50"]}, "E02", "E02 leaves Hohhot at 06:45"),
        ({"candidate_departures": ["04:00"]}, "rules.day_start", "before the day starts at 05:00"),
        ({"candidate_departures": ["23:30"]}, "rules.day_end", "33 min later than rules.day_end allows"),
        ({"max_travel_s": 6 * 3600}, "insert.max_travel_s", "It takes 363 min"),
        ({"max_adjusted_trains": 0}, "insert.max_adjusted_trains", "E04"),
        ({"max_existing_shift_s": 60}, "E04", "shifts of E04 by 1 min (insert.max_existing_shift_s)"),
    ],
)
def test_a_rejected_candidate_names_what_blocks_it(settings, by, words):
    (row,) = hohhot(**{"candidate_departures": ["09:00"], **settings}).candidates.to_pylist()
    assert (row["status"], row["blocked_by"]) == ("rejected", by)
    assert words in row["reason"]


def test_a_fixed_train_is_not_moved():
    result = small(timetable(held="A 3660, (B) 3960, C 4260"), 3600, tables={"trains": {"fixed": [True]}})
    assert result.summary["extra_trains"] == 0
    assert "Fixed: held." in result.candidates["reason"][0].as_py()


def test_a_span_of_demand_is_the_wish_at_the_station_of_boarding():
    times, ends = timetable(early="A 0, B 300, C 600"), {"origin": "A", "destination": "C"}
    for wish_s, share in ((3900, 1), (3600, math.exp(-0.342 / 12))):
        result = small(times, 3600, wanted=demand(("B", "C", wish_s, wish_s, 500)), **ends)
        assert result.summary["attraction"] == pytest.approx(share)


def test_the_way_through_a_network_is_chosen_for_the_demand():
    times = timetable(main="A 0, B 300, C 600, D 900", branch="F 0, E 300, B 600")
    wanted = demand(("F", "C", 3600, 3600, 300), ("E", "D", 3900, 3900, 200), ("A", "B", 3600, 3600, 90))
    result = small(times, 3600, wanted=wanted)
    new = [row for row in result.timetable.to_pylist() if row["train"] == "X0100"]
    assert [(row["station"], row["stops"]) for row in new] == list(zip("FEBCD", (True, True, False, True, True)))
    assert any(notice.startswith("90 extra passengers travel off the way") for notice in result.notices)


def test_a_new_train_runs_like_one_that_is_quicker_than_its_type():
    times = timetable(quick="A 0, B 250-290, (C) 540, D 900")
    result = small(
        times, 3600, wanted=demand(("A", "D", 3600, 3600, 500)), like_train="quick", tables={"published": times}
    )
    assert calls(result, "X0100") == [(3600 + arrival_s, 3600 + left_s) for arrival_s, left_s in calls(result, "quick")]
    assert railcore.check(result.case).summary["conflicts"] == 0


def test_a_new_train_stops_long_enough_for_ordinary_passengers_too():
    rules = {"dwell_thresholds_passengers": [100], "dwell_steps_s": [30, 90]}
    wanted = demand(("A", "C", 3600, 3600, 500), ("A", "B", 3600, 3600, 20))
    for ordinary, dwell_s in ((50, 30), (150, 90)):
        tables = {"demand": demand(("B", "C", 3900, 3960, ordinary))}
        result = small(timetable(early="A 0, B 300-390, C 690"), 3600, rules, wanted, tables)
        assert calls(result, "X0100")[1] == (3900, 3900 + dwell_s)


def test_a_scheme_that_overloads_an_existing_stop_is_passed_over():
    # The new train brings people from A to B, who change there to a train with no time for them.
    times = timetable(early="A 0, (B) 300, C 600", link="E 3900, B 4200-4230, F 4530")
    rules = {"dwell_thresholds_passengers": [100], "dwell_steps_s": [0, 90]}
    tables = {"demand": demand(("A", "F", 3600, 3600, 150))}
    result = small(times, 3600, rules, demand(("A", "B", 3600, 3600, 500)), tables)
    assert result.summary["extra_trains"] == 0
    assert "Train link stops at B" in result.candidates["reason"][0].as_py()
    assert any(notice.startswith("Passed over 1 better scheme") for notice in result.notices)


def test_a_result_can_take_more_trains():
    again = railcore.insert_trains(
        hohhot(candidate_departures=["07:10"]).case.replace(
            settings={"insert.candidate_departures": ["07:10", "11:00"]}
        )
    )
    assert again.candidates["blocked_by"].to_pylist() == ["X0710", None]
    assert again.summary["trains"] == 16
    assert any("already has 1 extra train" in notice for notice in again.notices)


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"total_cars": 12}, InfeasibleError, "1,500 passengers.*holds 1,134.*16 cars are needed"),
        ({"total_cars": 3}, InfeasibleError, "at least 5 cars.*16 cars are needed"),
        ({"max_cars": 5}, InfeasibleError, "needs 4 trains of at most 5.*allows 3"),
        ({"origin": "Hohot"}, InputError, "Did you mean 'Hohhot'"),
        ({"origin": "Wuhai", "destination": "Hohhot"}, InputError, "Nobody in extra_demand travels"),
        ({"origin": "Wuhai"}, InputError, "start and end at Wuhai"),
        ({"train_type": "costum"}, InputError, "Did you mean 'custom'"),
        ({"like_train": "E99"}, InputError, "not in the timetable"),
        ({"destination": "Baotou", "stop_at": ["Linhe"]}, InputError, "not on the way"),
        ({"candidate_departures": None, "candidate_step_s": 1}, InputError, "Lengthen insert.candidate_step_s"),
    ],
)
def test_what_cannot_be_done_says_what_is_needed(settings, error, words):
    with pytest.raises(error, match=words):
        hohhot(**settings)


def test_a_timetable_with_conflicts_is_refused_unless_they_are_inherited():
    times = timetable(one="A 0, B 300, C 600", two="A 60, B 360, C 660")
    with pytest.raises(InputError, match=r"(?s)4 conflicts.*Train two leaves A.*railcore repair"):
        small(times, 3600)
    assert small(times, 3600, tables={"published": times}).summary["inherited_conflicts"] == 4


def test_the_command_takes_the_timetable_that_it_asks_for(tmp_path):
    railcore.save(hohhot(), tmp_path / "plan")
    times = (tmp_path / "plan" / "timetable.csv").rename(tmp_path / "times.csv")
    assert "--timetable" in cli("insert", tmp_path / "plan").stderr
    assert cli("insert", tmp_path / "plan", "--timetable", times).exit_code == 0


def test_the_command_prints_the_plan_and_writes_a_case_that_passes_check(tmp_path):
    answer = cli("insert", "hohhot-wuhai", "--set", "insert.candidate_departures=06:50,09:00", "--out", tmp_path)
    assert answer.exit_code == 0
    for words in ("Add 1 train, worth 47,929.07", "Hold X0900 at Linhe", "E02 leaves Hohhot at 06:45"):
        assert words in answer.stdout
    assert json.loads(cli("check", tmp_path, "--json").stdout)["trains"] == 15
    assert "Add nothing: no scheme has room" in cli("insert", "hohhot-wuhai", "--set", "insert.max_travel_s=60").stdout
    assert cli("insert", "hohhot-wuhai", "--set", "insert.total_cars=12").exit_code == 1


@pytest.mark.parametrize("like", [None, "370"])
def test_caltrain_gets_an_evening_train_and_its_feed_validates(real_data, tmp_path, like):
    validator = pytest.importorskip("gtfs_guru")
    event, out = tmp_path / "event.csv", tmp_path / "out"
    rows = [
        f"San Francisco Caltrain,{to} Caltrain,21:45,22:15,300" for to in ("Millbrae", "Palo Alto", "San Jose Diridon")
    ]
    event.write_text("\n".join(["origin,destination,start,end,passengers", *rows]))
    case = railcore.load(
        real_data / "caltrain-2019/gtfs.zip",
        extra_demand=event,
        date="2019-02-06",
        settings={"insert.like_train": like},
    )
    result = railcore.insert_trains(case)
    (train,) = result.extra_trains.to_pylist()
    assert 21.75 * 3600 <= train["departure_s"] <= 22.25 * 3600
    assert result.summary["inherited_conflicts"] > 0
    railcore.save(result, out, report=False)
    assert validator.validate(str(out / "gtfs.zip")).errors() == []
    exported = railcore.load(out / "gtfs.zip", date="2019-02-06")
    assert set(exported.trains["train"].to_pylist()) == {*case.trains["train"].to_pylist(), train["train"]}
