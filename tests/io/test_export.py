"""A plan in the agency's whole feed: its days, its ids, what follows them, and what is refused."""

import json
import zipfile

import pytest

import railcore
from tests.io.published import Gtfs, dates, replanned, shifted, trains
from tests.io.samples import WEEK, feed, load_feed, refused, said, write, zipped
from tests.railways import cli

MARCH = dates("2024-02-28", "2024-04-02")
# A feed with one of everything. Its weekday train `wk` promises a connection to a bus.
WHOLE = {
    "agency.txt": "agency_id,agency_name,agency_url,agency_timezone,agency_lang\n"
    "OP,Test Rail,https://example.com,Europe/Berlin,en\n",
    "attributions.txt": "attribution_id,trip_id,organization_name,is_producer\nall,,Test Rail,1\nown,wk,Crew Ltd,1\n",
    "calendar.txt": WEEK + "S,1,1,1,1,1,0,0,20240101,20241231\nW,0,0,0,0,0,1,1,20240101,20241231\n",
    "calendar_attributes.txt": "service_id,service_description\nS,Weekday\nW,Weekend\n",
    "calendar_dates.txt": "service_id,date,exception_type\nS,20240320,2\n",
    "fare_attributes.txt": "fare_id,price,currency_type,payment_method,transfers,agency_id\nf,3.00,EUR,1,0,OP\n",
    "fare_rules.txt": "fare_id,origin_id,destination_id\nf,z1,z2\n",
    "feed_info.txt": "feed_publisher_name,feed_publisher_url,feed_lang\nTest Rail,https://example.com,en\n",
    "levels.txt": "level_id,level_index\nL0,0\n",
    "pathways.txt": "pathway_id,from_stop_id,to_stop_id,pathway_mode,is_bidirectional\np,BE,B1,1,1\n",
    "routes.txt": "route_id,agency_id,route_short_name,route_type,route_sort_order\nR,OP,R1,2,1\nX,OP,9,3,2\n",
    "shapes.txt": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence,shape_dist_traveled\n"
    "sh,50,8,1,0\nsh,50,8.1,2,7.2\nsh,50,8.2,3,14.4\n",
    "stop_times.txt": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,stop_headsign,shape_dist_traveled,"
    'timepoint,own\nwk,08:00:00,08:00:00,A,10,"C, via B",0,1,x\nwk,08:10:00,08:10:00,B1,20,Town C,7.2,0,y\n'
    "wk,08:20:00,08:20:00,C,30,,14.4,1,z\nwe,09:00:00,09:00:00,A,10,,0,1,\nwe,09:20:00,09:20:00,C,30,,14.4,1,\n"
    "bus,8:25:00,8:25:00,C,1,,,1,\nbus,8:30:00,8:30:00,K,2,,,1,\n",
    "stops.txt": "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station,zone_id,level_id\n"
    "A,Town A,50,8,0,,z1,\nB,Town B,50,8.1,1,,,\nB1,Town B,50,8.1,0,B,z2,L0\nBE,Gate,50.0002,8.1,2,B,,L0\n"
    "C,Town C,50,8.2,0,,z2,\nK,Bus Halt,50.01,8.2,0,,z2,\n",
    "transfers.txt": "from_stop_id,to_stop_id,transfer_type,from_trip_id,to_trip_id\nC,C,1,wk,bus\nB1,B1,0,wk,\n",
    "translations.txt": "table_name,field_name,language,translation,record_id,record_sub_id\n"
    "stops,stop_name,de,Stadt A,A,\ntrips,trip_headsign,de,Stadt C,wk,\nstop_times,stop_headsign,de,Stadt C,wk,20\n",
    "trips.txt": "route_id,service_id,trip_id,trip_headsign,direction_id,block_id,shape_id,cars_allowed\n"
    "R,S,wk,Town C,0,K7,sh,2\nR,W,we,Town C,0,K8,sh,2\nX,S,bus,Bus Halt,0,,,\n",
}


def exported(folder, plan, start="2024-03-11", end="2024-03-22", into="feed.zip", out="new.zip"):
    """The result, the feed before and the feed after. Each day without the plan must be as it was."""
    result = railcore.export_feed(plan, folder / into, start, end, folder / out)
    before, after = Gtfs(folder / into), Gtfs(folder / out)
    for day in MARCH:
        if str(day) not in result.summary["days"]:
            assert after.trips(day) == before.trips(day), day
    assert after.errors("2024-03-13") - before.errors("2024-03-13") == {}
    for day in {*result.summary["days"][:1], *result.summary["days"][-1:]}:
        assert trains(railcore.load(folder / out, date=day)) == trains(plan), day
    return result, before, after


def test_a_plan_that_moves_nothing_gives_the_whole_feed_back(tmp_path):
    demand = "origin,destination,start,end,passengers\nA,C,08:00,08:00,10\n"
    given = ["--date", "2024-03-13", "--set", "optimize.effort=0.02", "--no-report"]
    folder = write(tmp_path / "feed", WHOLE | {"demand.csv": demand})
    planned = cli("optimize", folder, *given, "--out", tmp_path / "plan")
    assert "shapes, fares" in planned.stderr and "`railcore export`" in planned.stderr
    assert said(railcore.load_result(tmp_path / "plan"), "`railcore export`")

    span = ["--from", "2024-01-01", "--to", "2024-12-31"]
    run = cli("export", tmp_path / "plan", "--into", folder, *span, "--out", tmp_path / "new.zip", "--json")
    with zipfile.ZipFile(tmp_path / "new.zip") as archive:
        assert {name: archive.read(name).decode() for name in archive.namelist()} == WHOLE
    assert (run.exit_code, len(json.loads(run.stdout)["days"])) == (0, 261)
    assert "no part of a feed: demand.csv" in run.stderr


def test_the_one_day_feed_is_not_mentioned_where_none_is_written():
    assert "gtfs.zip" not in cli("check", "riverton").stderr


@pytest.mark.parametrize("walk_m", [300, 0])
def test_no_transfer_is_invented_between_near_stops(tmp_path, walk_m):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,A,50,8\nB,North,50,8.1\nX,South,50.002,8.1\nC,C,50.002,8.2\n"
    case = load_feed(tmp_path, feed({"t": "A 8:00, B 8:10", "u": "X 8:20, C 8:30"}, stops=stops), walk_m=walk_m)
    assert bool(case.walks) == bool(walk_m)
    assert "transfers" not in exported(tmp_path, shifted(case, {"u": 60}))[2].files


def test_a_trip_that_runs_on_other_days_is_split_and_its_references_follow(tmp_path):
    result, before, after = exported(tmp_path, shifted(load_feed(tmp_path, WHOLE), {"wk": 120}))
    assert result.summary["days"] == [f"2024-03-{day}" for day in (11, 12, 13, 14, 15, 18, 19, 21, 22)]
    assert [each["days"] for each in result.summary["days_skipped"]] == [["2024-03-16", "2024-03-17"], ["2024-03-20"]]
    assert said(result, "On 2024-03-20 the feed has no trains") and said(result, "plan does not know (we)")
    assert result.trip_ids.to_pylist() == [
        {"train": "wk", "old_trip_id": "wk", "trip_id": "wk-plan", "service_id": "S-plan", "days": 9}
    ]
    trips = after.trips("2024-03-21")
    assert trips["bus"] == before.trips("2024-03-21")["bus"] and set(trips) == {"bus", "wk-plan"}
    assert trips["wk-plan"][0] == before.trips("2024-03-21")["wk"][0] | {"trip_id": "wk-plan"}
    others = ("stop_id", "stop_sequence", "stop_headsign", "shape_dist_traveled", "timepoint", "own")
    assert after.calls("wk-plan", *others) == before.calls("wk", *others)
    added = {name: after.files[name].removeprefix(data).decode() for name, data in before.files.items()}
    assert added["transfers"] == "C,C,1,wk-plan,bus\nB1,B1,0,wk-plan,\n"
    assert added["attributions"] == "own-plan,wk-plan,Crew Ltd,1\n"
    assert added["calendar_attributes"] == "S-rest,Weekday\nS-plan,Weekday\n"
    assert after.cells("translations", "record_id", "record_sub_id")[3:] == [("wk-plan", ""), ("wk-plan", "20")]
    assert sorted(f"{name}.txt" for name, text in added.items() if text) == result.summary["files_changed"]


def test_a_trip_that_changes_on_all_its_days_keeps_its_ids(tmp_path):
    plan = shifted(load_feed(tmp_path, WHOLE), {"wk": 360})
    result = railcore.export_feed(plan, tmp_path / "feed.zip", "2020-01-01", "2099-12-31", tmp_path / "new.zip")
    assert result.summary["files_changed"] == ["stop_times.txt"]
    later = WHOLE["stop_times.txt"].replace("08:00", "08:06").replace("08:10", "08:16").replace("08:20", "08:26")
    assert Gtfs(tmp_path / "new.zip").files["stop_times"].decode() == later
    assert said(result, "still promises: wk to bus") and said(result, "cover only 2024-01-01 to 2024-12-31")


def test_references_to_a_dropped_call_go_with_it(tmp_path):
    plan = replanned(load_feed(tmp_path, WHOLE), wk="A 8:00, (B 8:09), C 8:18")
    result, _, after = exported(tmp_path, plan)
    assert after.calls("wk-plan", "stop_id", "stop_sequence") == ["A 10", "C 30"]
    assert after.cells("transfers", "from_stop_id", "from_trip_id")[2:] == [("C", "wk-plan")]
    assert after.cells("translations", "table_name")[3:] == [("trips",)]
    assert said(result, "Left out 1 transfer between trips")


def test_a_train_cancelled_on_all_its_days_leaves_no_row_behind(tmp_path):
    plan = replanned(load_feed(tmp_path, WHOLE), wk=None, late="A 10:00, B 10:10, C 10:20")
    railcore.export_feed(plan, tmp_path / "feed.zip", "2024-01-01", "2024-12-31", tmp_path / "new.zip")
    after = Gtfs(tmp_path / "new.zip")
    assert [name for name, data in after.files.items() if b"wk" in data] == [] and after.errors("2024-03-13") == {}


def test_a_transfer_between_two_split_trips_joins_the_versions_of_one_day(tmp_path):
    transfers = "from_stop_id,to_stop_id,transfer_type,from_trip_id,to_trip_id\nC,C,1,up,down\n"
    plan = shifted(load_feed(tmp_path, feed(transfers=transfers)), {"up": 60, "down": 60})
    after = exported(tmp_path, plan)[2]
    assert after.cells("transfers", "from_trip_id", "to_trip_id") == [("up", "down"), ("up-plan", "down-plan")]


@pytest.mark.parametrize(("late_s", "early_s", "broken"), [(0, -120, []), (300, 300, ["late-plan to early."])])
def test_a_connection_to_the_next_service_day_is_judged_across_midnight(tmp_path, late_s, early_s, broken):
    transfers = "from_stop_id,to_stop_id,transfer_type,from_trip_id,to_trip_id\nB,B,1,late,early\n"
    files = feed({"late": "A 23:50, B 24:10", "early": "B 0:14, C 0:30"}, transfers=transfers)
    plan = shifted(load_feed(tmp_path, files), {"late": late_s, "early": early_s})
    result = exported(tmp_path, plan, "2024-03-12", "2024-03-13")[0]
    told = [notice.partition("promises: ")[2] for notice in result.notices if "too little time" in notice]
    assert told == broken


def test_a_new_trip_does_not_name_a_shape_that_the_feed_lacks(tmp_path):
    files = feed(trips_="route_id,service_id,trip_id,shape_id\nR,week,up,lost\nR,week,down,lost\n")
    result, _, after = exported(tmp_path, shifted(load_feed(tmp_path, files), {"up": 60}))
    assert dict(after.cells("trips", "trip_id", "shape_id")) == {"up": "lost", "down": "lost", "up-plan": ""}
    assert said(result, "shapes.txt lacks lost")


def test_the_portions_of_a_train_that_splits_keep_one_service(tmp_path):
    ways = {"trunk": "A 7:00, B 7:05", "near": "B 7:10, C 7:15", "far": "B 7:14, C 7:19, D 7:25"}
    transfers = "from_stop_id,to_stop_id,transfer_type,from_trip_id,to_trip_id\nB,B,4,trunk,near\nB,B,4,trunk,far\n"
    after = exported(tmp_path, shifted(load_feed(tmp_path, feed(ways, transfers=transfers)), {"far": 60}))[2]
    service = dict(after.cells("trips", "trip_id", "service_id"))
    links = [(service[one], service[other]) for one, other in after.cells("transfers", "from_trip_id", "to_trip_id")]
    assert links == [("week-rest", "week-rest")] * 2 + [("week-plan", "week-plan")] * 2


@pytest.mark.parametrize("weekly", [True, False])
def test_either_calendar_file_will_do(tmp_path, weekly):
    listed = "service_id,date,exception_type\n" + "".join(f"week,202403{day:02},1\n" for day in range(4, 20))
    files = feed() if weekly else feed(calendar=None, calendar_dates=listed)
    result, _, after = exported(tmp_path, shifted(load_feed(tmp_path, files), {"up": 60}), "2024-03-12", "2024-03-14")
    assert len(result.summary["days"]) == 3 and ("calendar" in after.files) == weekly


def test_the_same_trains_under_other_ids_get_the_plan_and_other_trains_do_not(tmp_path):
    ways = {"up": "A 7:00, B 7:05, C 7:12", "down": "C 8:00, B 8:05, A 8:11"}
    ways |= {"up2": ways["up"], "down2": ways["down"], "late": "A 23:00, C 23:10"}
    files = feed(
        ways,
        trips_="route_id,service_id,trip_id,trip_short_name\nR,a,up,1\nR,a,down,2\nR,b,up2,3\nR,b,down2,4\nR,f,late,\n",
        calendar=WEEK + "a,1,1,1,0,0,0,0,20240301,20240331\nb,0,0,0,1,1,0,0,20240301,20240331\n"
        "f,0,0,0,0,1,0,0,20240301,20240331\n",
    )
    result, _, after = exported(tmp_path, shifted(load_feed(tmp_path, files), {"up": 60}), "2024-03-13", "2024-03-15")
    assert result.days["planned"].to_pylist() == [True, True, False]
    assert after.trips("2024-03-14")["up2-plan"][0]["trip_short_name"] == "3"
    assert said(result, "On 2024-03-15 the feed runs 1 train that the plan does not know (late)")

    friday = shifted(railcore.load(tmp_path / "feed.zip", date="2024-03-15"), {"up2": 120})
    again = exported(tmp_path, friday, "2024-03-13", "2024-03-15", into="new.zip", out="newer.zip")[0]
    assert again.summary["days"] == ["2024-03-15"]


@pytest.mark.parametrize("settings", [{"routes": "R"}, {"start": "06:00", "end": "12:00"}])
def test_a_plan_of_some_routes_or_hours_does_not_mind_the_others(tmp_path, settings):
    files = feed(
        {"up": "A 7:00, B 7:05, C 7:12", "late": "A 23:00, C 23:10"},
        routes="route_id,route_short_name,route_type\nR,Red,2\nN,Night,2\n",
        trips_="route_id,service_id,trip_id\nR,week,up\nN,friday,late\n",
        calendar_dates="service_id,date,exception_type\nfriday,20240315,1\n",
    )
    plan = shifted(load_feed(tmp_path, files, **settings), {"up": 60})
    result = railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-15", "2024-03-15", tmp_path / "new.zip")
    assert set(Gtfs(tmp_path / "new.zip").trips("2024-03-15")) == {"up-plan", "late"}
    assert said(result, "only some of the feed's routes or hours")


@pytest.mark.parametrize("later_s", [120, -900])
def test_a_train_of_the_next_day_changes_on_its_own_service_day(tmp_path, later_s):
    """One that comes to leave before midnight has no times on that day, and joins the day before."""
    files = feed({"day": "A 7:00, B 7:05", "night": "B 0:10, A 0:15"})
    window = {"start": "04:00", "end": "28:00"}
    plan = shifted(load_feed(tmp_path, files, **window), {"night@2024-03-14": later_s})
    result = railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-13", "2024-03-15", tmp_path / "new.zip")
    assert result.summary["days"] == ["2024-03-13", "2024-03-14"]  # no train runs on Saturday
    assert said(result, "some of 2024-03-15 too")
    for day, wanted in (("2024-03-12", shifted(plan, {"night@2024-03-14": -later_s})), ("2024-03-14", plan)):
        assert trains(railcore.load(tmp_path / "new.zip", date=day, settings={"import": window})) == trains(wanted)


def test_a_sleeper_of_the_night_the_clocks_change_is_recognised(tmp_path):
    files = feed(
        {"night": "A 23:00, B 27:00, C 28:00", "first": "C 6:00, B 7:00"},
        calendar=WEEK + "week,1,1,1,1,1,1,1,20240301,20240430\n",
    )
    plan = shifted(load_feed(tmp_path, files, "2024-03-31", start="00:00", end="12:00"), {"first": 60})
    result = railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-30", "2024-04-01", tmp_path / "new.zip")
    assert (len(result.summary["days"]), result.trip_ids["old_trip_id"].to_pylist()) == (3, ["first"])


@pytest.mark.parametrize("window", [{}, {"start": "00:00", "end": "23:00"}])
def test_an_operator_in_another_zone_keeps_its_own_clock(tmp_path, window):
    """`early` runs before the day begins in Paris, and `late` before the window ends."""
    files = feed(
        {"p": "A 9:00, B 9:10", "q": "A 9:30, B 9:40", "early": "B 0:10, C 0:20", "late": "B 23:30, C 23:40"},
        agency="agency_id,agency_name,agency_url,agency_timezone\n"
        "f,F,https://example.com,Europe/Paris\ng,G,https://example.com,Europe/Helsinki\n",
        routes="route_id,agency_id,route_short_name,route_type\nR,f,R,2\nQ,g,Q,2\n",
        trips_="route_id,service_id,trip_id\nR,week,p\nR,week,q\nQ,week,early\nQ,week,late\n",
    )
    plan = shifted(load_feed(tmp_path, files, **window), {"late": 60})
    railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-13", "2024-03-13", tmp_path / "new.zip")
    after = Gtfs(tmp_path / "new.zip")
    assert after.calls("late-plan", "departure_time") == ["23:31:00", "23:41:00"]


def test_rows_that_do_not_change_keep_their_bytes(tmp_path):
    calls = (
        '\ufefftrip_id, stop_id,stop_sequence,arrival_time,departure_time,note\r\n"down","C",1,8:00:00,8:00:00,"two\r\n'
        'lines"\r\n\r\nup,A,1,7:00:00,7:00:00,"a ""b"", c"\r\ndown, A ,2,8:11:00,8:11:00\r\nup,C,2,7:12:00,7:12:00,é'
    )
    files = {f"inner/{name}": text for name, text in feed(stop_times=calls).items()} | {"readme.md": "Hello"}
    plan = shifted(load_feed(tmp_path, files), {"up": 60})
    railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-01", "2024-03-31", tmp_path / "new.zip")
    with zipfile.ZipFile(tmp_path / "new.zip") as archive:
        assert archive.namelist() == list(files)
        assert archive.read("inner/stop_times.txt").decode() == (
            calls[: calls.index("up,A")] + 'up,A,1,07:01:00,07:01:00,"a ""b"", c"\r\nup,C,2,07:13:00,07:13:00,é\r\n'
            "down, A ,2,8:11:00,8:11:00\r\n"
        )


def test_empty_files_and_a_title_above_the_header_are_no_obstacle(tmp_path):
    attributions = "Who runs what\norganization_name,trip_id\nCrew Ltd,up\n"
    files = feed(transfers="", translations="", frequencies="", attributions=attributions)
    plan = shifted(load_feed(tmp_path, files), {"up": 60})
    railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-11", "2024-03-15", tmp_path / "new.zip")
    after = Gtfs(tmp_path / "new.zip").files
    assert after["transfers"] == b"" and after["attributions"].decode() == attributions + "Crew Ltd,up-plan\n"


def test_the_result_of_an_export_has_a_report(tmp_path):
    result = exported(tmp_path, shifted(load_feed(tmp_path, feed()), {"up": 60}))[0]
    folder = railcore.save(result, tmp_path / "result")
    assert "The plan runs on 10 days" in (folder / "report.html").read_text("utf-8")
    assert railcore.load_result(folder).tables == result.tables


def test_a_plan_for_modelled_demand_is_marked_as_such(tmp_path):
    demand = {"origin": ["A"], "destination": ["C"], "passengers": [10], "modelled": ["gravity"]}
    result = exported(tmp_path, shifted(load_feed(tmp_path, feed()).replace(demand=demand), {"up": 1800}))[0]
    assert result.notices[0].startswith("The plan breaks its rules")  # which the command prints as its warning
    assert result.summary["modelled_demand"] and said(result, "modelled")


def test_a_plan_that_breaks_a_rule_is_written_with_a_warning(tmp_path):
    railcore.save(shifted(load_feed(tmp_path, feed()), {"up": 1800}), tmp_path / "plan")
    span = ["--from", "2024-03-01", "--to", "2024-03-31"]
    where = ["--into", tmp_path / "feed.zip", "--out", tmp_path / "new.zip"]
    run = cli("export", tmp_path / "plan", *where, *span, "--quiet", "--json")
    assert run.stderr.startswith("Warning: The plan breaks its rules") and (tmp_path / "new.zip").exists()
    assert json.loads(run.stdout)["status"] == "infeasible"
    assert run.exit_code == cli("check", tmp_path / "plan").exit_code == 1


@pytest.mark.parametrize(("flags", "reports"), [([], ["new.v2.report.html"]), (["--no-report"], [])])
def test_the_command_writes_its_report_beside_the_zip(tmp_path, flags, reports):
    railcore.save(shifted(load_feed(tmp_path, feed()), {"up": 60}), tmp_path / "plan")
    where = ["--into", tmp_path / "feed.zip", "--out", tmp_path / "new.v2.zip"]
    assert cli("export", tmp_path / "plan", *where, "--from", "2024-03-11", "--to", "2024-03-22", *flags).exit_code == 0
    assert [page.name for page in tmp_path.glob("*.html") if "runs on 10 days" in page.read_text("utf-8")] == reports


OTHER_AGENCY = "agency_id,agency_name,agency_url,agency_timezone\nop,Rival,https://example.org,Europe/Paris\n"
DOWN = {"down": "C 8:00, B 8:05, A 8:11"}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (feed(agency=OTHER_AGENCY), ["it is of Rival", "plan is for Operator"]),
        (
            feed(routes="route_id,route_type\nQ,2\n", trips_="route_id,service_id,trip_id\nQ,week,up\nQ,week,down\n"),
            ["train up on route Q", "on R"],
        ),
        (feed(DOWN), ["lacks 1 of the 2 trains", "(up)"]),
        (feed({"up": "A 7:00, B 7:05-7:07, C 7:12"} | DOWN), ["up calls at B Town at 07:05:00-07:07:00", "-07:06:00"]),
        (feed({"up": "A 7:00, C 7:12"} | DOWN), ["up calls at C Town", "calls at B Town"]),
        (feed({"up": "A 7:00, B 7:05-7:06"} | DOWN), ["up has no further call there", "calls at C Town"]),
        (feed({"up": "A 7:00, B 7:05-7:06, C 7:12, D 7:20"} | DOWN), ["up calls at D Town", "no further call in"]),
        (
            feed({"up": "A 7:00, B 7:05-7:06, C 7:12", "more": "A 9:00, B 9:05"} | DOWN),
            ["runs 1 train that the plan does not know (more)", "another version"],
        ),
    ],
)
def test_a_feed_that_is_not_the_plans_is_refused(tmp_path, files, words):
    plan = shifted(load_feed(tmp_path, feed()), {"up": 60})
    write(tmp_path, {"other.zip": zipped(files)})
    with refused(*words):
        railcore.export_feed(plan, tmp_path / "other.zip", "2024-03-01", "2024-03-31", tmp_path / "new.zip")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["feed.zip", "other.zip"]


@pytest.mark.parametrize("span", [("2024-03-01", "2024-03-31"), ("2024-03-11", "2024-03-15")])
def test_a_feed_that_holds_the_plan_already_is_refused(tmp_path, span):
    plan = shifted(load_feed(tmp_path, feed()), {"up": 60})
    exported(tmp_path, plan, *span)
    with refused("holds", "plan already"):
        railcore.export_feed(plan, tmp_path / "new.zip", *span, tmp_path / "newer.zip")


@pytest.mark.parametrize(
    ("start", "end", "out", "words"),
    [
        ("2024-03-16", "2024-03-17", "new.zip", ["No day", "no trains", "runs on 21 days from 2024-03-01"]),
        ("2025-03-01", "2025-03-31", "new.zip", ["No day", "cover only 2024-03-01 to 2024-03-31"]),
        ("2024-03-15", "2024-03-14", "new.zip", ["end on 2024-03-14, before they begin"]),
        ("soon", "2024-03-14", "new.zip", ["--from: 'soon' is not a date"]),
        ("2024-03-13", "2024-03-14", "feed.zip", ["is the feed that the plan goes into"]),
        ("2024-03-13", "2024-03-14", "stops.txt", ["must end in .zip"]),
        ("2024-03-13", "2024-03-14", ".", ["is a folder"]),
    ],
)
def test_wrong_dates_and_destinations_are_refused(tmp_path, start, end, out, words):
    plan = shifted(load_feed(tmp_path, feed()), {"up": 60})
    before = (tmp_path / "feed.zip").read_bytes()
    with refused(*words):
        railcore.export_feed(plan, tmp_path / "feed.zip", start, end, tmp_path / out)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_case_that_no_feed_gave_is_refused(tmp_path):
    with refused("was not made from a feed"):
        railcore.export_feed("hohhot-wuhai", "riverton", "2024-03-13", "2024-03-14", tmp_path / "new.zip")
