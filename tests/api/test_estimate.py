"""Demand that is fitted to counts, or made by the gravity model."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from benchmarks.bench_demand import common_percent, hourly_counts
from benchmarks.feeds import feed
from railcore import InputError, estimate_demand
from tests.railways import demand, railway, rows, timetable

HOUR_S = 3600


def line(stations="ABCD", run_s=600, every_s=1800, both_ways=True, **tables):
    """Trains from 06:00 until before 12:00."""
    trains = {
        f"{way[0]}{start_s // 60}": ", ".join(f"{station} {start_s + run_s * at}" for at, station in enumerate(way))
        for way in (stations, stations[::-1])[: 1 + both_ways]
        for start_s in range(6 * HOUR_S, 12 * HOUR_S, every_s)
    }
    return railway(timetable(**trains), run_s=run_s, **tables)


def daily(*values):
    return rows("station boardings alightings", *values)


def hourly(*values):
    return rows("station hour boardings alightings", *values)


def sums(result, *columns):
    found = Counter()
    for row in result.demand.to_pylist():
        key = tuple(row[column] for column in columns)
        found["".join(key) if all(isinstance(part, str) for part in key) else key] += row["passengers"]
    return {key: pytest.approx(value, abs=0.05) for key, value in found.items() if value > 0.05}


def pairs(result):
    return sums(result, "origin", "destination")


def told(result, words):
    return any(words in notice for notice in result.notices)


DAY = daily(("A", 100, 90), ("B", 40, 50), ("C", 60, 30), ("D", 80, 110))


def test_the_days_counts_are_met_and_everyone_is_carried():
    result = estimate_demand(line(), counts=DAY)
    assert sums(result, "origin") == {"A": 100, "B": 40, "C": 60, "D": 80}
    assert sums(result, "destination") == {"A": 90, "B": 50, "C": 30, "D": 110}
    assert result.counts["fitted_alightings"].to_pylist() == [90, 50, 30, 110]
    assert result.summary["alightings_error_percent"] == 0
    assert not told(result, "disagree")
    assert railcore.assign(result.case).summary["unserved"] == 0


def test_pairs_with_no_journey_get_no_trips_and_a_count_that_none_can_meet_is_named():
    result = estimate_demand(
        line(both_ways=False), counts=daily(("A", 50, 7), ("B", 20, 10), ("C", 0, 20), ("D", 0, 40))
    )
    assert all(pair[0] < pair[1] for pair in pairs(result))
    assert sums(result, "destination") == {"B": 10, "C": 20, "D": 40}
    assert told(result, "can meet 7 of the boardings and alightings. The most are at A")


def test_totals_that_disagree_are_reconciled_to_the_boardings():
    result = estimate_demand(line("ABC"), counts=daily(("A", 100, 50), ("B", 100, 40), ("C", 100, 60)))
    assert sums(result, "destination") == {"A": 100, "B": 80, "C": 120}
    assert result.summary["alightings_error_percent"] == pytest.approx(100)
    assert told(result, "300 boardings and 150 alightings")


def test_people_alight_a_journey_later_than_they_board():
    """B is one hour from A and C is two, so only the hours tell who goes where."""
    counts = hourly(("A", 7, 30, 0), ("A", 8, 50, 0), ("B", 9, 0, 50), ("C", 9, 0, 30))
    result = estimate_demand(line("ABC", run_s=HOUR_S), counts=counts)
    trips = sums(result, "destination", "start_s")
    assert trips["C", 7 * HOUR_S].expected > 29  # with no lag it would be 11
    assert trips["B", 8 * HOUR_S].expected > 49
    assert not result.summary["same_period"]


def test_counts_with_both_ends_in_one_hour_are_recognised():
    counts = hourly(("A", 7, 30, 0), ("C", 7, 0, 30), ("A", 8, 90, 0), ("B", 8, 0, 90), ("B", 9, 5, 0), ("A", 9, 0, 5))
    result = estimate_demand(line("ABC", run_s=1800), counts=counts)
    assert pairs(result) == {"AC": 30, "AB": 90, "BA": 5}
    assert result.summary["same_period"]
    assert told(result, "in the same period")


@pytest.mark.parametrize("prior", [None, demand(("A", "C", 25200, 28800, 1), ("A", "B", 30600, 34200, 1))])
def test_counts_by_the_hour_of_exit_are_moved_back_once(prior, tmp_path):
    by_exit = {"import.demand_time": "exit"}
    counts = hourly(("A", 8, 30, 0), ("C", 8, 0, 30), ("A", 9, 90, 0), ("B", 9, 0, 90))
    result = estimate_demand(line("ABC", run_s=1800, settings=by_exit, demand=prior), counts=counts)
    assert sums(result, "destination", "start_s") == {("C", 25200): 30, ("B", 30600): 90}
    again = railcore.load(railcore.save(result.case, tmp_path / "case"), settings=by_exit)
    assert again.demand.equals(result.demand)


def test_entries_just_before_a_feeds_first_train_stay_in_the_morning():
    platforms = rows("platform station", ("A1", "A"), ("B1", "B"))  # which only a feed has
    case = railway(timetable(first="A 14400, B 15000", last="A 87000, B 87600"), platforms=platforms)
    counts = hourly(("A", 3, 10, 0), ("B", 4, 0, 10), ("A", 0, 2, 0), ("B", 0, 0, 2))
    assert sums(estimate_demand(case, counts=counts), "start_s") == {(3 * HOUR_S,): 10, (24 * HOUR_S,): 2}


def counts_of(case, trips):
    """Each quarter's counts of `trips[origin, destination]`, on a line of ten-minute runs, from a random day."""
    random = np.random.default_rng(1)
    origin, destination = np.divmod(np.repeat(np.arange(trips.size), trips.ravel()), len(trips))
    leaves_s = random.uniform(7 * HOUR_S, 11 * HOUR_S, len(origin))
    arrives_s = leaves_s + 600 * np.abs(origin - destination)
    ids = case.stations["station"].to_pylist()
    sides = [Counter(zip(end, time_s // 900 * 900)) for end, time_s in ((origin, leaves_s), (destination, arrives_s))]
    values = [
        (ids[key[0]], int(key[1]), int(key[1]) + 900, sides[0][key], sides[1][key]) for key in sides[0] | sides[1]
    ]
    return rows("station start_s end_s boardings alightings", *values)


def test_the_lag_of_the_alightings_calibrates_the_deterrence():
    case = line("ABCDEFGH", every_s=600)
    apart = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    trips = np.round(3000 * np.exp(-apart) * (apart > 0)).astype(int)  # which falls e times in ten minutes
    summary = estimate_demand(case, counts=counts_of(case, trips)).summary
    assert summary["decay_from"] == "counts"
    assert summary["decay_minutes"] == pytest.approx(10, rel=0.2)
    at_the_gates = 10 * np.average(apart, weights=trips) - summary["mean_journey_minutes"]
    assert 0 < at_the_gates < 2.5  # the fit allows minutes there, which these passengers do not take


@pytest.mark.parametrize("given", [{"counts": daily(*[(name, 100, 100) for name in "ABCDEF"])}, {"trips": 600}])
def test_a_known_mean_journey_calibrates_it_too(given):
    case = line("ABCDEF", settings={"demand.mean_journey_minutes": 15})
    assert estimate_demand(case, **given).summary["mean_journey_minutes"] == pytest.approx(15, rel=0.01)
    impossible = case.replace(settings={"demand.mean_journey_minutes": 90})
    assert told(estimate_demand(impossible, **given), "a mean journey of 90 minutes")


PRIOR = demand(("A", "C", 25200, 27000, 30), ("B", "D", 25200, 28800, 10), ("D", "A", 28800, 32400, 20))


def test_a_prior_keeps_its_pairs_and_times_where_it_can_meet_the_counts():
    result = estimate_demand(line(demand=PRIOR), counts=daily(("A", 60, 10), ("B", 5, 0), ("C", 0, 60), ("D", 10, 5)))
    assert sums(result, "origin", "destination", "end_s") == {
        ("A", "C", 27000): 60,
        ("B", "D", 28800): 5,
        ("D", "A", 32400): 10,
    }
    assert result.summary["prior"]


def test_zeros_of_a_prior_give_way_to_the_counts_with_a_notice():
    result = estimate_demand(line(demand=PRIOR), counts=DAY)
    assert sums(result, "destination") == {"A": 90, "B": 50, "C": 30, "D": 110}
    assert told(result, "The prior matrix alone cannot meet the counts")


@pytest.mark.parametrize("prior", [PRIOR, {key: PRIOR[key] for key in ("origin", "destination", "passengers")}])
def test_a_priors_pairs_serve_in_hours_that_it_lacks(prior):
    counts = rows("station hour boardings", ("A", 10, 8), ("B", 10, 4), ("C", 10, 0), ("D", 10, 2))
    result = estimate_demand(line(demand=prior), counts=counts)
    assert pairs(result) == {"AC": 8, "BD": 4, "DA": 2}


def test_a_station_with_no_count_grows_with_the_prior():
    counts = daily(("A", 60, 40), ("C", 0, 60))
    assert pairs(estimate_demand(line(demand=PRIOR), counts=counts)) == {"AC": 60, "BD": 20, "DA": 40}


def test_a_station_with_no_count_has_passengers_unless_the_others_account_for_everyone():
    open_counts, closed = daily(("A", 100, 90), ("B", 40, 50), ("D", 80, 90)), daily(("A", 100, 80), ("D", 80, 100))
    result = estimate_demand(line(), counts=open_counts)
    assert sums(result, "origin").keys() == set("ABCD")
    assert result.summary["largest_error"] == 0
    assert told(result, "no count at 1 station: C")
    assert pairs(estimate_demand(line(), counts=closed)) == {"AD": 100, "DA": 80}
    for choice, counts, stations in (("empty", open_counts, "ABD"), ("estimate", closed, "ABCD")):
        case = line(settings={"demand.uncounted_stations": choice})
        assert sums(estimate_demand(case, counts=counts), "origin").keys() == set(stations)


@pytest.mark.parametrize(("side", "end"), [("entries", "origin"), ("offs", "destination")])
def test_counts_of_one_side_are_met(side, end):
    counts = rows(f"station hour {side}", ("A", 8, 10), ("B", 8, 20), ("C", 8, 15), ("C", 9, 15), ("D", 9, 40))
    result = estimate_demand(line(), counts=counts)
    assert sums(result, end) == {"A": 10, "B": 20, "C": 30, "D": 40}
    assert result.summary["largest_error"] == 0


def test_stations_may_be_counted_over_different_spans():
    counts = rows(
        "station start end boardings alightings",
        *[("A", "07:00", "08:00", 10, 2), ("A", "08:00", "09:00", 30, 18)],
        *[("B", None, None, 20, 30), ("C", "07:00", "09:00", 20, 30)],
    )
    result = estimate_demand(line("ABC"), counts=counts)
    assert result.summary["largest_error"] == 0
    assert sums(result, "origin", "start_s")["A", 8 * HOUR_S] == 30


EXPRESS = timetable(
    slow="A 25200, B 25800, C 26400, D 27000", fast="A 27000, (B) 27400, C 27800, D 28200", back="D 30000, C 30600"
)


def test_counts_by_train_follow_its_calls_and_those_who_alight_are_a_fair_sample():
    counts = rows(
        "train station boardings alightings",
        *[("slow", "D", 0, 30), ("slow", "A", 40, 0), ("slow", "B", 30, 10), ("slow", "C", 0, 30)],
        *[("fast", "A", 9, 0), ("fast", "B", 0, 0), ("fast", "C", 1, 4), ("fast", "D", 0, 6)],
    )
    result = estimate_demand(railway(EXPRESS), counts=counts)
    assert pairs(result) == {"AB": 10, "AC": 15 + 4, "AD": 15 + 5, "BC": 15, "BD": 15, "CD": 1}
    spans = sums(result, "origin", "destination", "start_s", "end_s")
    assert (spans["A", "D", 23400, 26100], spans["A", "D", 26100, 28800]) == (15, 5)
    assert told(result, "1 train had no count, and gave no trips: back")


def test_each_trains_totals_are_reconciled_and_a_count_where_it_passes_is_named():
    counts = rows("train station on off", ("fast", "A", 20, 0), ("fast", "B", 3, 0), ("fast", "D", 0, 10))
    result = estimate_demand(railway(EXPRESS), counts=counts)
    assert pairs(result) == {"AD": 20}
    assert told(result, "on each train were scaled")
    assert told(result, "at B on train fast: boardings were counted as 3")


def test_a_prior_decides_who_alights_from_a_train():
    counts = rows(
        "train station on off", ("slow", "A", 5, 0), ("slow", "B", 5, 0), ("slow", "C", 0, 5), ("slow", "D", 0, 5)
    )
    assert pairs(estimate_demand(railway(EXPRESS, demand=PRIOR), counts=counts)) == {"AC": 5, "BD": 5}


def test_gravity_falls_with_time_and_grows_with_service():
    case = line()
    result = estimate_demand(case, trips=1000)
    trips = {pair: value.expected for pair, value in pairs(result).items()}
    assert pc.sum(result.demand["passengers"]).as_py() == pytest.approx(1000, abs=1e-6)
    assert trips["AB"] > trips["AC"] > trips["AD"]
    assert sums(result, "start_s").keys() == {(hour * HOUR_S,) for hour in range(6, 12)}
    uneven = pairs(estimate_demand(railway(EXPRESS), trips=1000))
    assert uneven["AC"].expected > 2 * uneven["AB"].expected  # C has three trains, and B one
    assert "BA" not in uneven


def test_a_case_with_no_timetable_gets_a_demand_with_no_times(tmp_path):
    result = estimate_demand(railcore.load("changzhutan"), trips=500)
    assert result.demand["start_s"].null_count == len(result.demand) == 90
    assert told(result, "With no timetable")
    assert "OD matrix" in (railcore.save(result, tmp_path / "out") / "report.html").read_text("utf-8")


def test_a_sample_of_the_rows_still_meets_the_counts_at_any_thread_count():
    case = line("ABCDEFGHIJKL", settings={"demand.max_rows": 300})
    counts = daily(*[(name, 10 + 9 * at, 10 + 9 * at) for at, name in enumerate("ABCDEFGHIJKL")])
    result, again = (estimate_demand(case, counts=counts, threads=threads) for threads in (1, 3))
    assert result.demand.equals(again.demand)
    assert 250 < len(result.demand) < 330
    assert result.summary["largest_error"] == 0
    assert told(result, "demand.max_rows")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "Give --counts FILE or --trips N"),
        ({"counts": DAY, "trips": 5}, "not both"),
        ({"trips": -5}, "demand.trips is -5"),
        ({"counts": daily(("A", 0, 0))}, "no boardings and no alightings"),
        ({"counts": daily(("A", 1, 1), ("B", -1, 1))}, "row 2: boardings"),
        ({"counts": daily(("A", 1, 1), ("Z", 1, 1))}, "row 2: 'Z'"),
        ({"counts": {"station": ["A"], "people": [1]}}, "Counts need a header row"),
        ({"counts": rows("train station on", ("A999", "A", 1))}, "row 1: train 'A999' does not run"),
        ({"counts": rows("train station on", ("A360", "A", 1), (None, "B", 1))}, "row 2: train is empty"),
        ({"counts": rows("station start end on", ("A", "7:00", "9:00", 1), ("A", "8:00", "9:00", 1))}, "A overlap"),
    ],
)
def test_what_cannot_be_used_is_refused_in_words(given, words):
    with pytest.raises(InputError, match=words):
        estimate_demand(line(), **given)


@pytest.mark.parametrize("lag", [0, -1])
def test_barts_hourly_entries_and_exits_give_most_of_its_matrix(real_data, lag):
    counted = feed("bart-2016")
    result = estimate_demand(counted.replace(demand=None), counts=hourly_counts(counted, lag))
    assert common_percent(result.case, counted) >= 82
    assert result.summary["same_period"] == (lag == 0)
    assert result.summary["alightings_error_percent"] < 1


def test_caltrains_counts_by_train_are_read_as_they_are(real_data):
    shared = feed("caltrain-2019")  # whose matrix was made from these counts by sharing the alightings in proportion
    result = estimate_demand(shared.replace(demand=None), counts=real_data / "caltrain-2019/north.csv")
    assert result.summary["passengers"] == pytest.approx(63_926, abs=5)
    assert common_percent(result.case, shared) > 99
    assert told(result, "63,926 boardings and 63,911 alightings")
