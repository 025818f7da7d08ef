"""The delays that the import of a feed assumes, and the notices of `[delays]`."""

from pathlib import Path

import pytest

import railcore
from railcore.model.assumed_delays import ASSUMED_DELAYS
from railcore.model.provenance import is_inferred
from tests.railways import cli


def idle(result):
    return [notice for notice in result.notices if notice.startswith("delays.")]


def test_a_feed_gets_a_minute_and_keeps_it_as_an_assumption(tmp_path):
    case = railcore.load("riverton")
    assert ASSUMED_DELAYS in case.notices
    saved = railcore.load(railcore.save(case, tmp_path / "case"))
    assert saved.parameters.delays.origin_s == 60 and is_inferred(saved, "delays.origin_s")
    assert ASSUMED_DELAYS in railcore.simulate(saved).notices
    assert ASSUMED_DELAYS not in railcore.check(saved).notices


@pytest.mark.parametrize(
    ("settings", "origin_s"),
    [({"delays.origin_s": 0}, 0), ({"delays.origin_s": 60}, 60), ({"import.cautious": False}, 0)],
)
def test_nothing_is_assumed_against_the_user(settings, origin_s):
    case = railcore.load("riverton", settings=settings)
    assert case.parameters.delays.origin_s == origin_s and not is_inferred(case, "delays.origin_s")
    assert ASSUMED_DELAYS not in railcore.simulate(case).notices


def test_a_later_setting_ends_the_assumption():
    assert ASSUMED_DELAYS not in railcore.load("riverton").replace(settings={"delays.origin_s": 0}).notices


def test_a_stored_case_has_no_delays():
    stored = sorted((Path(__file__).parents[1] / "public").rglob("case.toml"))
    assert {railcore.load(file).parameters.delays.are_set for file in stored} == {False}


def test_only_the_users_own_delays_get_a_notice_where_they_are_not_read():
    case = railcore.load("riverton")
    assert idle(railcore.assign(case)) == []
    case = case.replace(settings={"delays.hold_s": 60})
    assert idle(railcore.assign(case)) == ["delays.hold_s has no effect in assign, where every train is on time."]
    assert idle(railcore.simulate(case)) == []
    on_time = case.replace(settings={"delays.origin_s": 0})
    assert idle(railcore.simulate(on_time)) == ["delays.hold_s has no effect while no train is late."]


def test_the_command_line_says_it_once_and_only_where_it_is_true():
    assert cli("check", "riverton", "--set", "delays.hold_s=60").stderr.count("delays.hold_s") == 1
    assert "delays.hold_s" not in cli("simulate", "riverton", "--set", "delays.hold_s=60").stderr
