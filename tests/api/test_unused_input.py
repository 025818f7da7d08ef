"""Whatever railcore accepts takes effect, or gets a notice."""

import csv
import io
import zipfile

import pytest

import railcore
from railcore import InfeasibleError
from tests.io.samples import CASE, feed, load_case, load_feed, said
from tests.railways import cli, demand, railway, timetable

BRIEF = {"optimize.effort": 0.01, "optimize.paper_iterations": 2, "design.iterations_per_temperature": 2}


def shuttle(**settings):
    stations = {"station": ["A", "B"], "turnback": [1, 1]}
    times, people = timetable(a="A 3600, B 3900"), demand(("A", "B", 3000, 4000, 50))
    return railway(times, capacity=100, stations=stations, demand=people, settings=settings)


def test_a_capacity_acts_the_same_on_loading_and_afterwards():
    settings = {"import.capacity": 100}
    for case in (railcore.load("riverton", settings=settings), railcore.load("riverton").replace(settings=settings)):
        result = railcore.assign(case)
        assert set(result.case.train_types["capacity"].to_pylist()) == {100}
        assert result.summary["crowding_minutes"] == pytest.approx(477_672, rel=1e-3)
        assert not said(result, "import.capacity")


def test_a_capacity_that_the_trains_overrule_gets_a_notice():
    case = railway(timetable(a="A 0, B 300"), trains={"capacity": [80]}).replace(settings={"import.capacity": 100})
    assert said(case, "the column capacity of trains prevails")


def test_so_does_one_that_comes_with_train_types_of_its_own():
    case = shuttle().replace(train_types=shuttle().train_types, settings={"import.capacity": 50})
    assert case.train_types["capacity"].to_pylist() == [100]
    assert said(railcore.assign(case), "the table prevails")


def test_a_setting_for_reading_files_comes_too_late_for_a_case_that_is_read():
    assert said(shuttle().replace(settings={"import.unknown_stations": "drop"}), "Give it to railcore.load()")


def without_leading_zeros(folder):
    for name in ("trains.csv", "published_routes.csv"):
        (folder / name).write_text((folder / name).read_text("utf-8").replace(",01", ",1"), "utf-8")


def test_route_ids_that_a_spreadsheet_made_numbers_still_find_their_routes(tmp_path):
    routes, trips = "route_id,route_short_name,route_type\n01,Red,2\n", "route_id,service_id,trip_id\n"
    files = feed(routes=routes, trips_=trips + "01,week,up\n01,week,down\n")
    folder = railcore.save(load_feed(tmp_path, files), tmp_path / "case")
    without_leading_zeros(folder)
    assert ",01" not in (folder / "trains.csv").read_text("utf-8")
    plan = railcore.save(railcore.check(railcore.load(folder)), tmp_path / "plan", report=False)
    with zipfile.ZipFile(plan / "gtfs.zip") as written:
        (route,) = csv.DictReader(io.StringIO(written.read("routes.txt").decode()))
    assert (route["route_id"], route["route_short_name"]) == ("01", "Red")


def test_a_route_that_the_table_of_routes_lacks_gets_a_notice(tmp_path):
    trains = "train,type,origin,destination,route\n1,emu,007,12,Blue\n"
    case = load_case(tmp_path, {"trains.csv": trains, "routes.csv": "route,short_name\nRed,R\n"})
    assert said(case, "routes lacks the route Blue")


@pytest.mark.parametrize("file", CASE)
def test_an_unknown_column_of_any_file_is_named_once(tmp_path, file):
    header, *lines = CASE[file].splitlines()
    case = load_case(tmp_path, {file: "\n".join([f"{header},colour", *(f"{line},red" for line in lines)])})
    (notice,) = [notice for notice in railcore.check(case).notices if "colour" in notice]
    assert f"{file}: the column 'colour' is not used" in notice


def test_so_is_one_of_a_table_in_memory():
    case = railway(timetable(a="A 0, B 300"), trains={"fixd": [True]})
    assert case.notices == ("trains: the column 'fixd' is not used. Did you mean 'fixed'?",)


@pytest.mark.parametrize(
    ("command", "key", "value", "beside"),
    [
        (railcore.design_service, "design.moves", 300, {"design.method": "paper"}),
        (railcore.design_service, "design.cooling_factor", 0.5, {"design.moves": 300}),
        (railcore.optimize, "optimize.effort", 7, {"optimize.method": "paper", "optimize.effort": 1}),
        (railcore.optimize, "optimize.paper_patience", 3, {}),
        (railcore.assign, "passengers.crowding_weight", 3, {"passengers.model": "queue"}),
        (railcore.assign, "passengers.late_weight", 3, {"passengers.model": "queue"}),
        (railcore.optimize, "passengers.early_weight", 2, {"optimize.method": "paper", "optimize.effort": 1}),
        (railcore.design_service, "passengers.transfer_penalty_s", 300, {"design.moves": 300}),
        (railcore.repair, "passengers.transfer_weight", 2, {}),
        (railcore.check, "rules.max_shift_s", 60, {}),
        (railcore.check, "rules.service_slack_s", 60, {}),
        (railcore.check, "rules.keep_fleets", True, {}),
        (railcore.check, "rules.meet_s", 30, {}),
    ],
)
def test_a_setting_that_will_not_be_read_gets_a_notice(command, key, value, beside):
    case = shuttle(**BRIEF | beside)

    def named(result):
        return any(key in notice and "no effect" in notice for notice in result.notices)

    assert not named(command(case))
    assert named(command(case.replace(settings={key: value})))


def test_so_does_another_planners_setting_on_the_command_line(tmp_path):
    answer = cli("check", railcore.save(shuttle(), tmp_path), "--set", "stops.seat_share=0.5")
    assert "check does not read stops.seat_share" in answer.stderr


def test_a_planner_says_when_it_changes_the_passenger_model():
    designed = railcore.design_service(shuttle(**{"design.moves": 300, "optimize.effort": 0.01}))
    assert said(designed, "changed passengers.model from booking to queue")
    assert said(railcore.optimize(designed.case), "changed passengers.model from queue to booking")
    assert not said(railcore.design_service(designed.case), "passengers.model")


def test_and_says_so_too_when_that_leaves_no_plan():
    """The crowd comes after the only train. Queueing, it is left behind; booking, it comes early."""
    rules = {"dwell_thresholds_passengers": [50], "dwell_steps_s": [60, 180], "max_dwell_s": 120}
    people = demand(("B", "C", 4200, 4200, 200), ("A", "C", 3600, 3600, 10))
    settings = {"rules": rules, "passengers.model": "queue"}
    case = railway(timetable(a="A 3600, B 3900-3960, C 4260"), demand=people, settings=settings)
    assert railcore.check(case).summary["conflicts"] == 0
    with pytest.raises(InfeasibleError, match="model from queue to booking"):
        railcore.optimize(case)
