import pytest

import railcore
from tests.railways import demand, railway, timetable


@pytest.fixture
def line(tmp_path):
    """A case folder with two trains 200 s apart, which `assign` solves in milliseconds."""
    times = timetable(T1="A 28800, B 29100-29160, C 29460", T2="A 29000, B 29300-29360, C 29660")
    case = railway(times, capacity=60, demand=demand(("A", "C", 28000, 30000, 150), ("B", "C", 28000, 30000, 30)))
    return railcore.save(case.replace(name="line"), tmp_path / "line")
