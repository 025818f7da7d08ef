"""A result appears whole or not at all, and reads back as it was."""

import csv
import errno
import json
import signal
import subprocess
import sys
from dataclasses import replace
from importlib import import_module

import filelock
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.io import destination, details
from railcore.io.bundled import bundled_cases
from tests.io.samples import CASE, feed, load_feed, refused, write
from tests.railways import railway, timetable


@pytest.fixture
def result(tmp_path):
    return railcore.assign(load_feed(tmp_path / "in", feed(), demand="from,to,hour,trips\nA,C,7,10.25\n"))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def break_at_the_end(monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(import_module("railcore.io.save"), "write_manifest", fail)


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_reads_without_a_notice_and_survives_a_save(tmp_path, name):
    case = railcore.load(name)
    again = railcore.load(railcore.save(case, tmp_path / "case"))
    assert (again.name, again.tables, again.parameters, again.notices) == (case.name, case.tables, case.parameters, ())


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_result_reads_back(tmp_path, result, format):
    folder = railcore.save(result, tmp_path / "deep" / "out", format=format, report=False)
    again = railcore.load_result(folder)
    assert {f"timetable.{format}", f"loads.{format}", "summary.json", "gtfs.zip"} <= set(contents(folder))
    assert (again.summary, again.tables, again.notices) == (result.summary, result.tables, result.notices)
    assert (again.case.tables, again.case.parameters) == (result.case.tables, result.case.parameters)
    assert railcore.assign(railcore.load(folder)).summary["passenger_minutes"] == result.summary["passenger_minutes"]


def test_large_and_nested_detail_tables_are_parquet(tmp_path, result, monkeypatch):
    monkeypatch.setattr(details, "LARGE_ROWS", 2)
    tables = {"large": pa.table({"a": [1, 2, 3], "b": [1, 2, 3]}), "nested": pa.table({"a": [[1]], "b": [1]})}
    tables["small"] = pa.table({"text": ["", None], "time_s": [90_000, None]})
    folder = railcore.save(replace(result, tables=tables), tmp_path / "out", report=False)
    assert {"large.parquet", "nested.parquet"} <= set(contents(folder))
    assert railcore.load_result(folder).tables == tables


@settings(max_examples=30)
@given(st.lists(st.text("=+-@'\",;\t\n|#a1. é", min_size=1, max_size=5).filter(str.strip), min_size=3, max_size=3))
def test_text_is_never_a_formula_and_reads_back_unchanged(tmp_path_factory, words):
    times = timetable(t="A 0, B 300") | {"train": [words[0]] * 2}
    case = railway(times, stations={"station": ["A", "B"], "name": words[1:]}).replace(name=words[0])
    result, folder = railcore.check(case), tmp_path_factory.mktemp("out")
    again = railcore.load_result(railcore.save(result, folder, report=False))
    assert (again.case.name, again.case.tables, again.tables) == (case.name, case.tables, result.tables)
    for file in folder.glob("*.csv"):
        with file.open(newline="", encoding="utf-8") as text:
            assert not [cell for row in csv.reader(text) for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize("way", ["exchange", "two renames", "in place", "with a folder"])
def test_a_new_result_replaces_the_old_and_keeps_the_users_files(tmp_path, result, monkeypatch, way):
    folder = railcore.save(result, tmp_path / "results" / "out", report=False)
    write(folder, {"notes.txt": "mine"})
    maps = write(folder / "maps" if way in ("in place", "with a folder") else folder, {"line.svg": "mine too"})
    if way == "two renames":
        monkeypatch.setattr(destination, "_exchanged", lambda *_: False)
    if way == "in place":
        monkeypatch.chdir(folder)
    railcore.save(result.case, "." if way == "in place" else folder)
    assert contents(folder)["notes.txt"] == b"mine" and contents(maps)["line.svg"] == b"mine too"
    assert "loads.csv" not in contents(folder) and railcore.load(folder).tables == result.case.tables
    assert list(folder.parent.iterdir()) == [folder] and not list(folder.glob(".*"))


def test_what_railcore_did_not_write_is_never_replaced(tmp_path, result):
    theirs = write(tmp_path / "theirs", CASE | {"summary.json": "{}"})
    before = contents(theirs)
    with refused("was not written by railcore"):
        railcore.save(result, theirs)
    with refused("is a file"):
        railcore.save(result, theirs / "stations.csv" / "out")
    assert contents(theirs) == before
    for name in ("profile.csv", "loads.csv"):
        ours = write(railcore.save(result.case, tmp_path / name), {name: "mine"})
        with refused(name, "did not write"):
            railcore.save(result, ours, report=False)
        assert contents(ours)[name] == b"mine"


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_result(tmp_path, result, monkeypatch, error):
    folder = railcore.save(result.case, tmp_path / "results" / "out")
    before = contents(folder)
    break_at_the_end(monkeypatch, error)
    for target in (folder, folder.with_name("new")):
        with pytest.raises(type(error)):
            railcore.save(result, target, report=False)
    assert contents(folder) == before and list(folder.parent.iterdir()) == [folder]


@pytest.mark.slow
def test_a_kill_leaves_the_earlier_result_and_the_next_save_clears_up(tmp_path, result):
    folder = railcore.save(result.case, tmp_path / "results" / "out")
    before = contents(folder)
    script = (
        "import os, signal, sys, railcore\n"
        "os.fsync = lambda _: signal.raise_signal(signal.SIGKILL)\n"
        "railcore.save(railcore.load('changzhutan'), sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, folder], check=False).returncode == -signal.SIGKILL
    assert contents(folder) == before and len(list(folder.parent.iterdir())) == 2
    railcore.save(result.case, folder)
    assert list(folder.parent.iterdir()) == [folder]


def test_a_save_leaves_another_saves_draft_alone(tmp_path, result):
    with destination.replacing(tmp_path / "first") as draft:
        write(draft, {"half.csv": "written"})
        railcore.save(result.case, tmp_path / "second")
    assert contents(tmp_path / "first") == {"half.csv": b"written"}


def test_a_newer_folder_is_neither_read_nor_replaced(tmp_path, result):
    folder = railcore.save(result, tmp_path / "out", report=False)
    write(folder, {"railcore.json": json.dumps(json.loads((folder / "railcore.json").read_text()) | {"format": 2})})
    for use in (railcore.load_result, lambda folder: railcore.save(result, folder)):
        with refused("format 2", "Upgrade"):
            use(folder)


def test_a_folder_with_no_whole_result(tmp_path, result):
    with refused("no saved result"):
        railcore.load_result(railcore.save(result.case, tmp_path / "out"))
    (railcore.save(result, tmp_path / "out", report=False) / "loads.csv").unlink()
    with refused("has been changed", "loads.csv"):
        railcore.load_result(tmp_path / "out")


@pytest.mark.parametrize("name", ["mine.json", "logs/mine.json"])
def test_a_users_file_that_is_open_goes_on_being_written(tmp_path, result, name):
    folder = railcore.save(result.case, tmp_path / "out")
    (folder / name).parent.mkdir(exist_ok=True)
    with (folder / name).open("w") as file:
        file.write("before, ")
        file.flush()
        railcore.save(result, folder, report=False)
        file.write("after")
    assert (folder / name).read_text() == "before, after" and (folder / "summary.json").exists()


def test_a_file_that_the_user_saves_in_the_last_moment_is_kept(tmp_path, result, monkeypatch):
    folder, swap = railcore.save(result.case, tmp_path / "out"), destination._swap
    monkeypatch.setattr(destination, "_swap", lambda draft, place: swap(draft, write(place, {"late.txt": "mine"})))
    railcore.save(result, folder, report=False)
    assert contents(folder)["late.txt"] == b"mine"


def test_a_save_needs_no_locks_and_without_them_removes_no_other_draft(tmp_path, result, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with destination.replacing(tmp_path / "first") as draft:
        write(draft, {"half.csv": "written"})
        railcore.save(result.case, tmp_path / "second")
    assert contents(tmp_path / "first") == {"half.csv": b"written"}
    assert not list(tmp_path.glob(".*"))
