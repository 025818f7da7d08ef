"""What has been released keeps its name and its shape. Additions pass; `python -m tests.public.surface` pins them."""

import re
from pathlib import Path

import pytest

import railcore
from tests.public.surface import pinned, signature, surface


@pytest.mark.slow
def test_nothing_public_has_gone_or_changed():
    assert pinned() and sorted(pinned() - surface()) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda case, *, seed=0, effort=1: None, False),
        (lambda case, *, seed=1: None, True),
        (lambda case, *, seed=0, effort: None, True),
        (lambda railway, *, seed=0: None, True),
        (lambda case: None, True),
    ],
)
def test_a_pin_allows_an_addition_and_no_other_change(later, breaks):
    assert bool(set(signature("f", lambda case, *, seed=0: None)) - set(signature("f", later))) == breaks


def test_the_manual_has_every_public_name():
    page = (Path(__file__).parents[2] / "docs/library.md").read_text("utf-8")
    names = [*railcore.__all__, *(f"plot.{name}" for name in railcore.plot.__all__)]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
