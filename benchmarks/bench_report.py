"""The report of a large network.

The New York subway, with made-up demand, is optimized for 15 s, or 60 s in the full run. Its report
is timed against that solve. The browser's times are those of its main thread, from a click to the finished drawing, in
headless Chromium.
"""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import railcore
from benchmarks.generate import gravity_demand
from benchmarks.measure import Row, real_data, timed
from railcore.report.page import render
from tests.browser import MISSING, chromium, chromium_path, opened

TRIPS = 1_000_000
PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def run(full: bool) -> Iterator[Row]:
    if not (folder := real_data("nyc-subway-2018")):
        return
    case = gravity_demand(railcore.load(folder / "gtfs.zip", date="2018-09-12"), TRIPS)
    result = railcore.optimize(case, time_limit_s=60 if full else 15)
    html, writing = timed(lambda: render(result), 3 if full else 1, warm=False)
    solve_s = result.summary["seconds"]
    yield Row("Report of the New York subway", len(html.encode()) / 1e6, "MB", at_most=25)
    yield Row("Writing it", writing.median_s, "s", f"{solve_s:.0f} s for the solve", at_most=solve_s, ours=writing)
    if chromium_path() is None:
        print(f"Skipping the browser's times: {MISSING}.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        (report := Path(scratch, "report.html")).write_text(html, "utf-8")
        yield from in_the_browser(report, 10 if full else 3)


def in_the_browser(report: Path, repeats: int) -> Iterator[Row]:
    with chromium() as browser, opened(browser, report) as page:
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s() -> float:
            page.evaluate(PAINTED)
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        def median_s(actions: list[str]) -> float:
            spent_s = []
            for action in actions:
                before_s = busy_s()
                page.evaluate(action)
                spent_s.append(busy_s() - before_s)
            return statistics.median(spent_s)

        moves = [f"byId('{('later', 'earlier')[index % 2]}').onclick()" for index in range(repeats)]
        yield Row("Moving its diagram through the day", median_s(moves), "s", at_most=1)
        routes = [f"byId('way').selectedIndex = {index}; showWay()" for index in range(repeats)]
        yield Row("Choosing another route", median_s(routes), "s", at_most=2)
        if page.faults:
            raise AssertionError(f"The report has faults: {page.faults}")
