"""Whatever is done to a file, a reader either gives a case that can be worked on or raises `InputError`."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from tests.io.samples import CASE, feed, load_case, load_demand, load_feed, write, xlsx, zipped
from tests.io.test_demand import omx
from tests.io.test_tables import FORMS

pytestmark = pytest.mark.filterwarnings("error")

CELLS = [
    *("", " ", "0", "1", "2", "3", "-1", "1.5", "1,234", "1e999", "nan", "2147483647", "9" * 30, "²", "٣"),
    *(
        "A",
        "B",
        "007",
        "NA",
        "12",
        "up",
        "week",
        "Total",
        "from",
        "date",
        "hour",
        "start_s",
        "'=1",
        '"',
        "\n",
        ";",
        "\0",
    ),
    *("0:00", "7:00:00", "7 PM", "7-8", "239:59:59", "999:00", "20240313", "00010101", "99991231", "2024-03-13 7:00"),
]
edits = st.lists(st.tuples(st.integers(0, 999), st.sampled_from([*CELLS, "<cut>", "<twice>"])), min_size=1, max_size=3)
FEED = feed(
    {"up": "A 7:00, B, C 7:12, B 7:20", "down": "C 8:00, A 8:11"},
    stops="stop_id,stop_name,stop_lat,stop_lon,parent_station,location_type\nA,a,48,2,,\nB,b,48.1,2,D,0\nC,a,,,,\nD,d,1,1,,1",
    frequencies="trip_id,start_time,end_time,headway_secs\ndown,7:00:00,7:30:00,900\n",
    calendar_dates="service_id,date,exception_type\nweek,20240314,2\n",
    transfers="from_stop_id,to_stop_id,transfer_type,min_transfer_time\nA,B,2,60\nC,C,3,\n",
)
DEMANDS = [
    FORMS["total"],
    "date,hour,from,to,trips\n2024-03-13,7,007,12,1\n2024-03-13,8,NA,12,2\n",
    "from,to,7,8\n007,12,1,2\n",
    "title\nfrom,007,NA,Total\n007,0,2,2\nNA,4.5,0,4.5\nTotal,4.5,2,6.5\n",
]


def edited(text, changes):
    """With cells replaced, lines repeated, or the end cut off."""
    for place, new in changes:
        parts = re.split("([,\n])", text)
        index = 2 * (place % (len(parts) // 2 + 1))
        if new == "<twice>":
            text += "\n" + text.split("\n")[place % (text.count("\n") + 1)]
        else:
            text = "".join(parts[:index] if new == "<cut>" else [*parts[:index], new, *parts[index + 1 :]])
    return text


def work_on(case, folder):
    result = railcore.check(case)
    railcore.load_result(railcore.save(result, folder / "out", report=False))


@settings(max_examples=70)
@given(st.sampled_from(sorted(FEED)), edits, st.booleans())
def test_feeds(tmp_path_factory, name, changes, lenient):
    folder, options = tmp_path_factory.mktemp("feed"), {"skip_bad_trips": True, "start": "04:00"} if lenient else {}
    try:
        case = load_feed(folder, FEED | {name: edited(FEED[name], changes)}, date=None, **options)
    except railcore.InputError:
        return
    assert railcore.check(case).summary["conflicts"] == 0
    if len(case.trains) < 100:
        work_on(case, folder)


@settings(max_examples=50)
@given(st.sampled_from(sorted(CASE)), edits)
def test_case_folders(tmp_path_factory, name, changes):
    folder = tmp_path_factory.mktemp("case")
    with suppress(railcore.InputError):
        work_on(load_case(folder, {name: edited(CASE[name], changes)}), folder)


@settings(max_examples=100)
@given(st.sampled_from(DEMANDS), edits, st.booleans())
def test_demand(tmp_path_factory, text, changes, as_workbook):
    text = edited(text, changes)
    content = xlsx(od=[line.split(",") for line in text.replace("\0", "").split("\n")]) if as_workbook else text
    with suppress(railcore.InputError):
        demand = load_demand(tmp_path_factory.mktemp("demand"), content).demand
        assert all(0 <= passengers <= 1e9 for passengers in demand["passengers"].to_pylist())


BINARY = {name: FORMS[name] for name in ("xlsx", "ods", "xls", "parquet", "gzip", "utf-16", "cp1252")}
BINARY |= {"feed": zipped(FEED), "omx": omx({"day": [[0, 1], [2, 0]]}, {"zone": [7, 12]})}


@settings(max_examples=70)
@given(st.sampled_from(sorted(BINARY)), st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), max_size=4))
def test_damaged_bytes(tmp_path_factory, kind, changes):
    folder, content = tmp_path_factory.mktemp("bytes"), bytearray(BINARY[kind])
    for place, byte in changes:
        content[place % len(content)] = byte
    with suppress(railcore.InputError):
        case = railcore.load(write(folder, {"f": content}) / "f") if kind == "feed" else load_demand(folder, content)
        assert len(case.stations) > 0
