"""Reports as a reader meets them, in headless Chromium."""

import numpy as np
import pytest

import railcore
from railcore import plot
from tests.browser import opened
from tests.railways import demand, railway, timetable

pytestmark = pytest.mark.slow

STATION_NAMES = "#diagram .yaxislayer-above .ytick text"
SPAN = "document.getElementById('diagram').layout.xaxis.range"


@pytest.fixture
def report(tmp_path):
    return lambda result: railcore.save(result, tmp_path / "out") / "report.html"


def point_at(page, time_s, km):
    """Where a moment of the diagram is on the screen."""
    page.locator("#diagram").scroll_into_view_if_needed()
    box = page.locator("#diagram .nsewdrag").first.bounding_box()
    (start_s, end_s), (low, high) = page.evaluate(SPAN), page.evaluate(SPAN.replace("xaxis", "yaxis"))
    across, down = (time_s - start_s) / (end_s - start_s), (km - high) / (low - high)
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def test_every_report_opens_offline_with_every_chart_drawn(run, result_of, report, browser):
    result = result_of(run)
    with opened(browser, report(result)) as page:
        drawn = page.evaluate(
            "[...document.querySelectorAll('.chart')]"
            ".filter(chart => chart.querySelector('.js-line, .point, .hm image')).map(chart => chart.id)"
        )
        assert drawn == list(plot.figures(result))
        assert page.locator("#diagram .scatterlayer .js-line").count() >= 10
        assert page.locator("#way option").all_text_contents() == plot.routes(result)
        assert page.locator(".answer").bounding_box()["y"] < 300
        assert page.faults == []


def test_the_controls_choose_route_direction_colour_and_span(result_of, report, browser):
    result = result_of("optimize")
    with opened(browser, report(result)) as page:
        assert "Upton" in page.locator(STATION_NAMES).all_text_contents()
        page.select_option("#way", label=(route := plot.routes(result)[0]))
        for chart in ("diagram", "loads"):
            page.wait_for_selector(f"#{chart} .ytick text:text-is('Airport')")
        assert "Upton" not in page.locator(STATION_NAMES).all_text_contents()

        # What the page unpacked is what a notebook gets.
        page.select_option("#direction", "1")
        page.select_option("#colour", "route")
        page.wait_for_selector("#diagram .legendtext:text-is('Express')")
        shown = page.evaluate("document.getElementById('diagram').data.map(t => [t.name, [...t.x], t.customdata])")
        expected = plot.diagram(result, route, direction="up", colour="route").data
        assert [name for name, _, _ in shown] == [trace.name for trace in expected]
        for (_, time_s, details), trace in zip(shown, expected):
            np.testing.assert_array_equal(np.array(time_s, float), np.array(trace.x, float))
            assert (details or []) == [list(row) for row in trace.customdata or []]

        opening = page.evaluate(SPAN)
        page.click("#day")
        page.wait_for_function(f"() => {SPAN}[1] - {SPAN}[0] > 16 * 3600")
        page.mouse.move(*point_at(page, 8 * 3600, 5))
        page.mouse.down()
        page.mouse.move(*point_at(page, 9 * 3600, 20), steps=3)
        page.mouse.up()
        page.wait_for_selector("#diagram .xtick text:text-is('08:30')")
        assert page.evaluate(SPAN) == pytest.approx([8 * 3600, 9 * 3600], abs=120)
        assert np.ptp(opening) < 12 * 3600 and page.faults == []


def test_a_listed_conflict_can_be_shown_on_a_narrow_screen(result_of, report, browser):
    result = result_of("check")
    with opened(browser, report(result), viewport={"width": 380, "height": 700}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 380
        page.locator("button[data-way]").last.click()
        page.wait_for_function(f"() => {SPAN}[1] - {SPAN}[0] <= 3600")
        assert np.mean(page.evaluate(SPAN)) == result.conflicts["time_s"][-1].as_py()
        assert page.faults == []


def test_names_stay_text_in_the_page_and_in_its_charts(report, browser):
    names = ["<b>Bold</b> &amp;", "</script><h1>", "%{x} $a$ <br>"]
    train, title = "<i>7</i>", '<img src="x.png"> {{ 1 + 1 }}'
    case = railway(
        timetable(**{train: "A 3600, B 3900-3960, C 4260", "8": "A 3660, B 3960-4020, C 4320"}),
        stations={"station": ["A", "B", "C"], "name": names},
        demand=demand(("A", "C", 3000, 4000, 10)),
    )
    with opened(browser, report(railcore.assign(case.replace(name=title, notices=[title])))) as page:
        assert page.locator("h1").all_text_contents() == [title]
        assert page.locator(".assumed li").first.text_content() == title
        assert page.locator(STATION_NAMES).all_text_contents() == names
        assert page.locator("#loads .ytick text").all_text_contents() == names
        assert page.locator("#direction option").first.text_content() == f"To {names[2]}"
        page.mouse.move(*point_at(page, 3600, 0))
        label = page.wait_for_selector("#diagram .hovertext").text_content()
        assert f"Train {train}" in label and names[2] in label and "leaves 01:00" in label
        assert page.locator("#followed").count() == 1
        assert page.locator("img, main i").count() == 0 and page.faults == []


def test_the_report_of_a_modelled_demand_needs_no_diagram(report, browser):
    counts = {"station": ["Airport", "Upton"], "boardings": [40, 50]}
    result = railcore.estimate_demand(railcore.load("riverton"), counts=counts)
    with opened(browser, report(result)) as page:
        drawn = page.evaluate("[...document.querySelectorAll('.chart:has(.point, .hm image)')].map(chart => chart.id)")
        assert drawn == list(plot.figures(result)) == ["hours", "matrix", "fit"]
        assert page.faults == []


def test_a_comparison_has_a_column_and_charts_for_each_case(report, browser):
    names = ["<b>Now</b>", "Fewer", "Closed"]
    fewer = {"change_headway": {"like": "U140", "every_minutes": 60}}
    closed = {"close_station": {"station": "Ferry Road"}}
    settings = {"delays.days": 16, "passengers.elasticity": -0.8}
    result = railcore.compare("riverton", fewer, closed, names=names, settings=settings)
    with opened(browser, report(result)) as page:
        drawn = page.evaluate("[...document.querySelectorAll('.chart:has(.point, .hm image)')].map(chart => chart.id)")
        assert drawn == list(plot.figures(result)) and {"gains_by_hour_2", "gains_by_hour_3"} <= set(drawn)
        headers = page.locator(".figures thead th").all_text_contents()
        assert [header for header in headers if header not in ("", "Change")] == names
        assert page.locator("#case_minutes .ytick text").all_text_contents() == names
        assert page.faults == []
