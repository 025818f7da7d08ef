"""The table reader: every way of writing a table gives the same rows, or a message that says what to do."""

import gzip
import io
from datetime import date, time, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import railcore
from railcore.io import limits
from tests.io.samples import CASE, load_case, load_demand, ods, refused, rows, said, write, xls, xlsx, zipped

HEADER = "origin,destination,start,end,passengers\n"
PLAIN = HEADER + "Zürich,NA,07:05,08:00,1234.5\n12,007,19:05,25:10,20\n"
EXPECTED = [("007", "NA", 25500, 28800, 1234.5), ("12", "007", 68700, 90600, 20)]
SEMICOLONS = PLAIN.replace(",", ";")
CELLS = [
    ["Survey"],
    ["Date", "From", "To", "Start", "End", "Trips"],
    [date(2024, 3, 13), "Zürich", "NA", time(7, 5), time(8), 1234.5],
    [date(2024, 3, 13), 12.0, 7, time(19, 5), timedelta(hours=25, minutes=10), 20],
    ["Total", "", "", "", "", 1254.5],
]


def parquet(columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file)
    return file.getvalue()


FORMS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")},
    "mark and quoted, padded header": '\ufeff"origin", "destination" ,"start","end"," passengers "\n' + PLAIN[40:],
    "decomposed accents": PLAIN.replace("ü", "u\u0308"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace("1234.5", "1234,5"),
    "thousands points": SEMICOLONS.replace("1234.5", "1.234,5"),
    "thousands spaces": SEMICOLONS.replace("1234.5", "1\xa0234,5"),
    "thousands apostrophes": SEMICOLONS.replace("1234.5", "1'234.5"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "synonyms in any order": "Ridership,EXIT,End Time,entry,start_time\n1234.5,NA,8:00,007,7:05\n20,007,25:10,12,19:05",
    "from and to as times": PLAIN.replace("start,end", "from,to"),
    "titles": "Trips from the survey, by hour\n\n" + PLAIN,
    "empty rows and columns": "\n".join(f",{line},," for line in PLAIN.replace("\n", "\n\n").split("\n")),
    "total": PLAIN + "Total,,,,1254.5\n",
    "subtotal": PLAIN.replace("\n12", "\nZürich Total,,,,1234.5\n12") + "Grand Total,Total,,,1254.5\n",
    "unlabelled total": PLAIN + ",,,,1254.5\n",
    "footnote": PLAIN + "\nSource: fare gates\n",
    "joined files": PLAIN.replace("\n12", f"\n{HEADER}12"),
    "id with a point": PLAIN.replace("\n12,", "\n12.0,"),
    "twelve-hour clock": PLAIN.replace("07:05", "7:05 AM").replace("19:05", "7:05 p.m.").replace("08:00", "8am"),
    "seconds": PLAIN.replace("07:05", "07:05:00").replace("19:05", "19:05:00.000"),
    "h for a colon": PLAIN.replace(":", "h"),
    "times that lost their format": PLAIN.replace("07:05", "0.295138889").replace("25:10", "1900-01-01 01:10:00"),
    "gzip": gzip.compress(PLAIN.encode()),
    "xlsx": xlsx(od=CELLS),
    "xls": xls(od=CELLS),
    "ods": ods(od=CELLS),
    "parquet": parquet(dict(zip(("From", "To", "start_s", "end_s", "Trips"), zip(*EXPECTED)))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(tmp_path, form):
    assert rows(load_demand(tmp_path, FORMS[form]).demand) == EXPECTED


@pytest.mark.parametrize("last_row", ["12,007,19:05,25:10,20", "12,007,19:05,25:10,20,,"], ids=["even", "ragged"])
def test_a_long_file_reads_as_a_short_one(tmp_path, last_row):
    text = HEADER + '"Zürich", NA ,7:05 AM,08:00,1234.5\n\n' * 100 + last_row
    assert rows(load_demand(tmp_path, text).demand) == EXPECTED[:1] * 100 + EXPECTED[1:]
    with refused("row 202", "passengers is 'many'"):
        load_demand(tmp_path, text.replace(",20", ",many"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "Genève", "Malmö"]),
        ("cp1250", ["Łódź Fabryczna", "Kraków Płaszów", "Wrocław Główny"]),
        ("cp1251", ["Москва Курская", "Нижний Новгород", "Владимир"]),
        ("gb18030", ["长沙火车站", "株洲南站", "湘潭北站"]),
        ("cp932", ["とうきょう駅", "しんおおさか駅", "なごや駅"]),
    ],
)
def test_a_code_page_is_found_and_named(tmp_path, encoding, names):
    stations = "station,name\n" + "".join(f"{id_},{name}\n" for id_, name in zip(("007", "NA", "12"), names))
    case = load_case(tmp_path, {"stations.csv": stations.encode(encoding)})
    assert case.stations["name"].to_pylist() == names
    assert said(case, "import.encoding")


def test_a_code_page_can_be_set(tmp_path):
    case = load_case(tmp_path, {"stations.csv": CASE["stations.csv"].encode("cp437")}, encoding="cp437")
    assert case.stations["name"][0].as_py() == "Zürich"
    with refused("import.encoding", "no encoding"):
        load_case(tmp_path, {"stations.csv": CASE["stations.csv"].encode("cp437")}, encoding="klingon")


def test_one_stray_byte_does_not_spoil_the_rest(tmp_path):
    case = load_case(
        tmp_path, {"stations.csv": CASE["stations.csv"].encode() + "X,Été à Orléa".encode() + b"\xf1s,,\n"}
    )
    assert case.stations["name"].to_pylist() == ["Zürich", "Genève", "Malmö", "Été à Orléañs"]
    assert said(case, "row 5")


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (("1.234", "2.5"), {}, [1.234, 2.5]),
        (("1.234", "2,5"), {}, [1234, 2.5]),
        (("1,234", "1,234,567"), {}, [1234, 1234567]),
        (("1,234", "2"), {"decimal": "comma"}, [1.234, 2]),
        (("1,234", "2"), {"decimal": "point"}, [1234, 2]),
    ],
)
def test_a_doubtful_number_follows_the_others_or_the_setting(tmp_path, cells, settings, expected):
    text = "origin;destination;passengers\n" + "".join(f"007;12;{cell}\n" for cell in cells)
    assert load_demand(tmp_path, text, **settings).demand["passengers"].to_pylist() == expected


def test_a_doubtful_number_is_refused(tmp_path):
    with refused("row 3", "'1.234' could be 1.234 or 1234", "import.decimal"):
        load_demand(tmp_path, "origin;destination;passengers\n007;12;5\n007;NA;1.234\n")


def test_a_workbook_number_is_never_doubtful(tmp_path):
    book = xlsx(od=[["origin", "destination", "passengers"], ["007", "NA", 1.234], ["007", "NA", "2,5"]])
    assert load_demand(tmp_path, book).demand["passengers"].to_pylist() == [1.234, 2.5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["is empty"]),
        (PLAIN.replace("passengers", "pasengers"), ["'passengers' is missing", "Did you mean 'pasengers'"]),
        ("train,stop,on,off\n1,007,N,0\n", ["'origin' is missing. It has train, stop, on and off"]),
        (PLAIN.replace("end", "start"), ["row 1", "2 columns are named 'start'"]),
        (PLAIN.replace("1234.5", "1234,5"), ["row 2", "more cells than the header"]),
        (PLAIN.replace("NA", '"NA'), ["row 2", "never closed"]),
        (PLAIN.replace("1234.5", "nan").replace(",20", ",-3"), ["row 2", "a number", "row 3", "at least 0"]),
        (PLAIN.replace("1234.5", "1e300"), ["row 2", "at most"]),
        (PLAIN.replace("08:00", "06:00"), ["row 2", "time runs backwards"]),
        (PLAIN.replace("07:05", "7.05"), ["row 2", "'7.05'", "clock time"]),
        (PLAIN + "007,,,,1254.5\n", ["row 4", "destination is empty"]),
        (PLAIN + ",,,,99\n", ["row 4", "origin is empty"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\1\2\3\4\5\6\7", ["not a text file"]),
        (FORMS["xlsx"][:-200], ["cannot be read as a workbook"]),
        (b"PAR1 broken PAR1", ["cannot be read as Parquet"]),
        (xlsx(od=[["", "007", "NA"], ["007", 0, "#DIV/0!"], ["NA", 1, 0]]), ["row 2", "'#N/A'"]),
        (xlsx(od=[["", "007", "NA"], ["007", 0, 1], ["NA", "=1+1", 0]]), ["row 3", "'#N/A'"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_is_told_by_file_row_and_cause(tmp_path, content, words):
    with refused(str(tmp_path / "od"), *words):
        load_demand(tmp_path, content)


def test_a_station_or_a_train_may_be_called_total(tmp_path):
    files = {name: text.replace("NA", "Total").replace("\n1,", "\nSum,") for name, text in CASE.items()}
    case = load_case(tmp_path, files | {"demand.csv": "origin,destination,passengers\n007,12,5\nTotal,12,5\n"})
    assert (len(case.demand), len(case.timetable), case.notices) == (2, 3, ())


def test_the_tables_of_a_folder_come_in_any_format_and_match_by_number(tmp_path):
    sections = xlsx(Sheet1=[["From", "To", "Length (km)"], [7, "NA", 12.5], ["NA", 12, 20], ["Total", "", 32.5]])
    timetable = CASE["timetable.csv"].replace("\n1,", "\n1.0,").replace("07:05", "7:05 AM")
    files = {"sections.csv": None, "Sections.XLSX": sections, "timetable.csv": timetable, "notes.csv": b"\0"}
    assert load_case(tmp_path / "mixed", files).tables == load_case(tmp_path / "plain").tables


def test_a_misspelt_optional_column_is_noticed(tmp_path):
    case = load_case(tmp_path, {"train_types.csv": "type,capcity,speed_kmh\nemu,1200,160\n"})
    assert said(case, "'capcity' is not used. Did you mean 'capacity'?")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"sections.csv": None}, ["has no sections.csv"]),
        ({"sections.xlsx": b""}, ["sections twice"]),
        ({"sections.csv": "Track\n\nfrom,to,km\n007,NA,1\nNA,13,1\n"}, ["sections.csv, row 5", "'13' is not in"]),
        ({"sections.csv": "from,to,km\n007,NA,1\n", "timetable.csv": None}, ["trains.csv, row 2", "has no route"]),
        ({"timetable.csv": CASE["timetable.csv"].replace("07:40", "07:10")}, ["row 4", "time runs backwards"]),
        ({"stations.csv": CASE["stations.csv"] + "NA,Again,1,1\n"}, ["stations.csv, row 5", "earlier row"]),
        ({"case.toml": "[rules]\ntransfers_s = 1\n"}, ["case.toml", "Did you mean 'rules.transfer_s'"]),
        ({"case.toml": "[rules\n"}, ["case.toml is not valid TOML", "line 1"]),
        ({"case.toml": "format = 2\n[future]\nkey = 1\n"}, ["format 2", "newer", "Upgrade"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_in_a_folder(tmp_path, files, words):
    with refused(*words):
        load_case(tmp_path, files)


def test_a_setting_for_feeds_is_refused_on_a_folder(tmp_path):
    with refused("import.routes", "case folder"):
        load_case(tmp_path, routes="R")
    assert load_case(tmp_path, capacity=300).train_types["capacity"].to_pylist() == [300]


def test_a_source_that_is_not_there(tmp_path):
    with refused("Did you mean 'changzhutan'"):
        railcore.load("changzutan")
    with refused("does not exist", "Did you mean 'stations.csv'"):
        railcore.load("changzhutan", demand=write(tmp_path, CASE) / "station.csv")


@pytest.mark.parametrize(
    ("limit", "content"),
    [("FILE_BYTES", "plain"), ("ROWS", "plain"), ("COLUMNS", "plain"), ("WORKBOOK_CELLS", "xlsx")],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, content):
    folder = write(tmp_path, {"od": FORMS[content]})
    monkeypatch.setattr(limits, limit, 2)
    with refused("the limit is 2"):
        railcore.load("changzhutan", demand=folder / "od")


def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PACKED_BYTES", 1000)
    for content in (gzip.compress(b"\n" * 10**6), zipped({"xl/workbook.xml": " " * 10**6})):
        with refused("unpacks to", "the limit is"):
            load_demand(tmp_path, content)


def test_a_timetable_with_dashes_and_letters_and_types_with_seats(tmp_path):
    times = "train,station,arrival,departure,stops\n1,007,-,07:05,Y\n1,NA,07:20,07:20,n\n1,12,07:40,--:--,y\n"
    case = load_case(tmp_path, {"timetable.csv": times, "train_types.csv": "Type,Seats\nemu,300\n"})
    assert rows(case.timetable, "arrival_s", "stops") == [(25500, True), (26400, False), (27600, True)]
    assert case.train_types["capacity"].to_pylist() == [300]


@pytest.mark.parametrize(
    ("name", "meant"),
    [("Run-Times.csv", "run_times.csv"), ("demands.xlsx", "demand.csv"), ("case.toml.txt", "case.toml")],
)
def test_a_file_that_is_nearly_named_as_one_of_the_case_gets_a_notice(tmp_path, name, meant):
    case = load_case(tmp_path, {name: "", "stations.csv.bak": "", "timetable-old.csv": ""})
    assert case.notices == (f"{tmp_path / name} is not read. If it should be, name it {meant}.",)


def test_settings_are_found_in_any_letter_case_and_a_bare_clock_time_is_explained(tmp_path):
    assert load_case(tmp_path, {"Case.toml": "[rules]\ntransfer_s = 7\n"}).rules.transfer_s == 7
    with refused("not valid TOML", 'quotation marks: "05:00"'):
        load_case(tmp_path, {"Case.toml": "[rules]\nday_start = 05:00\n"})


@pytest.mark.parametrize("cell", ["XFD1048576", "AMJ200000"])
def test_a_workbook_with_a_stray_cell_is_told_railcores_own_limit(tmp_path, cell):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[cell] = "origin", 1
    book.save(tmp_path / "od.xlsx")
    with refused("od.xlsx spans", "the limit is 50,000,000"):
        railcore.load("changzhutan", demand=tmp_path / "od.xlsx")


def test_a_time_past_the_last_is_told_the_limit_as_a_clock_time(tmp_path):
    with refused("row 2", "'240:01'", "240:00:00"):
        load_demand(tmp_path, HEADER + "12,007,19:05,240:01,20")
    with refused("rules.day_end is '240:01'", "240:00:00"):
        railcore.load("changzhutan", settings={"rules.day_end": "240:01"})
