"""The figures say what the result says."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore import InputError, plot
from railcore.report.page import render
from tests.railways import cli, demand, railway, timetable

CHARTS = {
    "optimize": {"loads", "places", "gains_by_hour", "gains_spread", "gains_by_pair", "shifts", "progress"},
    "assign": {"loads", "places", "network"},
    "patterns": {"shifts", "loads"},
    "queue": {"loads", "waits"},
    "simulate": {"punctuality", "days"},
    "check": {"conflicts"},
    "repair": {"shifts"},
    "stops": {"stop_pattern", "station_service"},
    "energy": {"energy_by_line", "energy_curve", "speed_levels", "track_loads", "gains_by_pair"},
    "insert": {"schemes", "candidates"},
    "design": {"cost_curve", "costs", "waits", "loads"},
    "import": {"network", "trains"},
}


def named(figure, name):
    (trace,) = (trace for trace in figure.data if trace.name == name)
    return trace


def segments(traces):
    """Every sloping piece of line, as (time, km, time, km)."""
    pieces = ((*a, *b) for trace in traces for a, b in pairwise(zip(trace.x.tolist(), trace.y.tolist())))
    return sorted(piece for piece in pieces if np.isfinite(piece).all() and piece[1] != piece[3])


def test_each_command_has_its_charts_with_titled_axes(run, result_of):
    figures = plot.figures(result_of(run))
    assert CHARTS[run] | {"diagram"} <= set(figures)
    for name, figure in figures.items():
        for axis in (figure.layout.xaxis, figure.layout.yaxis):
            assert axis.title.text or axis.ticktext is not None, name


def test_a_reloaded_result_gives_the_same_report(run, result_of, tmp_path):
    railcore.save(result_of(run), tmp_path / "out")
    same = render(railcore.load_result(tmp_path / "out")) == (tmp_path / "out/report.html").read_text("utf-8")
    assert same  # not inline: pytest would try to show the difference between two 5 MB strings


def test_no_report_skips_the_page(tmp_path):
    assert cli("check", "hohhot-wuhai", "--out", tmp_path / "out", "--no-report").exit_code == 0
    assert (tmp_path / "out/summary.json").exists() and not (tmp_path / "out/report.html").exists()


def test_a_notebook_shows_the_answer_and_its_figures(result_of):
    result = result_of("optimize")
    shown = result._repr_html_()
    assert f"saves passengers {result.summary['saved_minutes']:,.0f} minutes" in shown
    assert f"{result.summary['before']['passenger_minutes']:,.0f}" in shown and "<script" not in shown


@st.composite
def wanderings(draw):
    """Trains that may branch, turn back, run in a ring, pass and dwell."""
    trains = {}
    for train in range(draw(st.integers(1, 4))):
        here, time_s, calls = draw(st.integers(0, 4)), draw(st.integers(0, 3)) * 30_000, []
        for stop in range(last := draw(st.integers(2, 6))):
            passes = 0 < stop < last - 1 and draw(st.booleans())
            leaves_s = time_s + (0 if passes else draw(st.sampled_from([0, 60])))
            calls.append(f"{f'(S{here})' if passes else f'S{here}'} {time_s}-{leaves_s}")
            here, time_s = (here + draw(st.sampled_from([-1, 1, 1, 2]))) % 5, leaves_s + 300
        trains[f"T{train}"] = ", ".join(calls)
    return timetable(**trains)


@settings(max_examples=25)
@given(wanderings())
def test_every_run_is_drawn_and_nothing_else(times):
    result = railcore.check(railway(times))
    rows = [dict(zip(times, row)) for row in zip(*times.values())]
    runs = {
        (a["departure_s"], a["station"], b["arrival_s"], b["station"])
        for a, b in pairwise(rows)
        if a["train"] == b["train"]
    }
    drawn = set()
    for route in plot.routes(result):
        figure = plot.diagram(result, route, direction="both")
        at = dict(zip(figure.layout.yaxis.tickvals, figure.layout.yaxis.ticktext))
        lines = [trace for trace in figure.data if trace.name == "unit"]
        drawn |= {(start_s, at[start], end_s, at[end]) for start_s, start, end_s, end in segments(lines)}
    assert drawn == runs
    assert "pack-way-0" in render(result)


def test_the_diagram_tells_stops_passes_loads_shifts_and_conflicts_apart():
    published = timetable(a="A 0, B 300-360, C 660", b="A 900, (B) 1200, C 1500")
    times = timetable(a="A 0, B 300-360, C 660", b="A 100, (B) 480, C 780")
    sections = {"from": ["A", "B"], "to": ["B", "C"], "length_km": [2, 7]}
    case = railway(times, published=published, sections=sections, capacity=100, demand=demand(("B", "C", 0, 0, 60)))
    figure = plot.diagram(railcore.assign(case))
    assert list(figure.layout.yaxis.tickvals) == [0, 2, 9]
    assert segments([named(figure, "50\N{EN DASH}75 %")]) == [(360, 2, 660, 9)]
    assert (900, 0, 1200, 2) in segments([named(figure, "Published")])
    points = {name: list(zip(named(figure, name).x, named(figure, name).y)) for name in ("Stop", "Pass", "Conflict")}
    assert points == {
        "Stop": [(0, 0), (360, 2), (660, 9), (100, 0), (780, 9)],
        "Pass": [(480, 2)],
        "Conflict": [(100, 0)],
    }
    assert named(figure, "Stop").customdata[1][1:] == ["B", "00:05", "00:06", 60]
    assert "Published: left at 00:15" in named(figure, "Pass").customdata[0][0]


def test_a_busy_day_opens_on_a_few_dozen_trains_round_its_conflict():
    starts = [*range(0, 86_400, 300), 50_130]
    case = railway(timetable(**{f"T{start}": f"A {start}, B {start + 300}" for start in starts}))
    start_s, end_s = plot.diagram(railcore.check(case)).layout.xaxis.range
    assert start_s < 50_130 < end_s and 20 <= (end_s - start_s) / 300 <= 50


def test_a_long_line_of_short_trains_opens_wide_enough_to_show_slopes():
    hops = {
        f"T{place}-{start}": f"S{place} {start}, S{place + 1} {start + 1800}"
        for place in range(24)
        for start in range(0, 72_000, 3600)
    }
    through = ", ".join(f"S{place} {600 + 1800 * place}" for place in range(25))
    case = railway(timetable(through=through, **hops), run_s=1800)
    start_s, end_s = plot.diagram(railcore.check(case)).layout.xaxis.range
    assert end_s - start_s == 4 * 3600


def test_one_hour_of_conflicts_is_a_bar_among_several_hours(result_of):
    assert np.ptp(plot.figures(result_of("check"))["conflicts"].layout.xaxis.range) >= 6 * 3600


def test_the_charts_add_up_to_the_summary(result_of):
    result = result_of("optimize")
    figures, summary = plot.figures(result, "A"), result.summary
    saved = summary["before"]["passenger_minutes"] - summary["passenger_minutes"]
    assert named(figures["gains_by_hour"], "Net").y.sum() == pytest.approx(saved)
    assert figures["gains_spread"].data[0].x.sum() == pytest.approx(summary["passengers"])
    to_airport = sum(row["passengers"] for row in result.loads.to_pylist() if row["to"] == "AIR")
    heat = next(trace for trace in figures["loads"].data if any("→ Airport" in row[0] for row in trace.text))
    section = next(index for index, row in enumerate(heat.text) if "→ Airport" in row[0])
    assert heat.z[section].sum() == pytest.approx(to_airport, abs=10)
    energy = result_of("energy")
    assert named(plot.figures(energy)["energy_by_line"], "After").y.sum() == pytest.approx(energy.summary["objective"])


def test_insert_that_adds_nothing_and_repair_with_nothing_to_do_say_so():
    dear = railcore.load("hohhot-wuhai", settings={"insert.cost_per_car_min": 1e6})
    assert "Add nothing" in render(railcore.insert_trains(dear, threads=1))
    assert "no conflict to clear" in render(railcore.repair(dear))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"route": "Upton lane: Harbour \N{EN DASH} Upton"}, "Did you mean 'Upton line"),
        ({"colour": "load"}, "for this result it can be 'route'"),
        ({"direction": "north"}, "'down' or 'up' or 'both'"),
        ({"start": "7am"}, "write HH:MM"),
        ({"start": "23:00", "end": "01:00"}, "24:00 and later"),
    ],
)
def test_a_wrong_choice_names_the_right_ones(arguments, message, result_of):
    with pytest.raises(InputError, match=re.escape(message)):
        plot.diagram(result_of("import"), **arguments)


def test_a_case_is_not_a_result():
    with pytest.raises(InputError, match=r"railcore\.check\(case\)"):
        plot.diagram(railcore.load("hohhot-wuhai"))


@pytest.mark.parametrize(("capacity", "length_km", "run_s"), [(0, 10, 300), (None, 0, 300), (5, 10, 0)])
def test_a_railway_with_no_places_length_or_time_has_a_report(capacity, length_km, run_s):
    case = railway(
        timetable(only=f"A 0, B {run_s}"),
        capacity=capacity,
        sections={"from": ["A"], "to": ["B"], "length_km": [length_km]},
        demand=demand(("A", "B", 0, 0, 3), ("B", "A", 0, 0, 1)),
    )
    result = railcore.assign(case)
    assert "1 not carried" in render(result)
    assert segments(plot.diagram(result).data[:1]) == [(0, 0, run_s, length_km)] * bool(length_km)


def test_a_route_for_each_train_does_not_make_a_diagram_for_each():
    trains = {f"T{n}": f"A {600 * n}, B {600 * n + 300}, {'CD'[n % 2]} {600 * n + 600}" for n in range(50)}
    result = railcore.check(railway(timetable(**trains), trains={"route": list(trains)}))
    assert plot.routes(result) == ["A \N{EN DASH} C", "A \N{EN DASH} D"]
    assert plot.diagram(result, "T1").layout.yaxis.ticktext == ("A", "B", "D")
