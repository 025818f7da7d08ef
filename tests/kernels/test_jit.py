"""The kernel cache, and the two ways to run without railcore's own compiler. Each needs a process of its own."""

import json
import os
import subprocess
import sys

import pytest

import railcore
from tests.clusters import ENVIRONMENT
from tests.generate import random_case
from tests.railways import demand, railway, timetable

pytestmark = pytest.mark.slow

# These stand among railcore's kernels, since only imports from there are followed.
SOURCES = {
    "callee": """
from typing import NamedTuple
from railcore.kernels.runtime.jit import inlined

class Run(NamedTuple):
    leaves: int
    arrives: int

@inlined
def taken(run):
    return run.arrives - run.leaves
""",
    "caller": """
from railcore.kernels.callee import taken
from railcore.kernels.runtime.jit import kernel
from units import MINUTE

@kernel
def seconds(run):
    return MINUTE * taken(run)
""",
    "units": "MINUTE = 60",
}
CALL = """
import railcore.kernels
railcore.kernels.__path__.append(".")
from railcore.kernels.callee import Run
from railcore.kernels.caller import seconds
print(seconds(Run(leaves=10, arrives=40)), "compiled" if seconds.stats.cache_misses else "cached")
"""


def python(program, cwd=None, **environment):
    environment = os.environ | ENVIRONMENT | environment
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


@pytest.fixture
def sources(tmp_path):
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    return tmp_path


@pytest.fixture
def call(sources):
    """Calls a small kernel, whose cache has just been filled."""

    def called():
        answer, warnings = python(CALL, sources, NUMBA_CACHE_DIR=str(sources))
        assert warnings == ""
        return answer

    assert called() == "1800 compiled"
    return called


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:1024] + bytes(1024) + content[2048:],
        lambda content: content[:-1],
        lambda content: b"",
    ],
    ids=["a block zeroed", "cut short", "empty"],
)
def test_a_damaged_cache_is_compiled_again_once(call, tmp_path, damage):
    [file] = tmp_path.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [call(), call()] == ["1800 compiled", "1800 cached"]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("callee", "arrives - run", "arrives + run", 3000),
        ("callee", "leaves: int\n    arrives: int", "arrives: int\n    leaves: int", 1800),
        ("units", "60", "100", 3000),
    ],
    ids=["a callee", "the order of a tuple's fields", "a number from elsewhere"],
)
def test_a_change_in_another_file_makes_the_cache_stale(call, tmp_path, name, old, new, expected):
    assert call() == "1800 cached"
    (tmp_path / f"{name}.py").write_text(SOURCES[name].replace(old, new))
    assert call() == f"{expected} compiled"


def one_change():
    """Ten passengers ride for ten minutes, and change trains in five."""
    times = timetable(a="A 3600, B 3900", b="B 4200, C 4500")
    return railcore.assign(railway(times, demand=demand(("A", "C", 3600, 3600, 10)))).summary["passenger_minutes"]


@pytest.mark.parametrize(
    "change",
    [
        "del typed_passes.PreLowerStripPhis",
        "del lowering.Lower.lower_getitem",
        "lowering.Lower.lower_setitem = lambda self, target, index, value, signature, more: None",
    ],
)
def test_a_numba_whose_private_classes_have_changed_gives_one_warning_and_still_compiles(sources, change):
    answer, warnings = python(f"from numba.core import compiler, lowering, typed_passes; {change}\n{CALL}", sources)
    assert answer == "1800 compiled"
    assert warnings.count("Kernels are compiled by plain njit") == 1


def test_plain_njit_assigns_passengers():
    change = "from numba.core.lowering import Lower; Lower.init = lambda self, init=Lower.init: init(self)"
    answer, warnings = python(f"{change}; from {__name__} import one_change; print(one_change())")
    assert float(answer) == pytest.approx(150, abs=1e-3) and "plain njit" in warnings


def figures_of_every_command():
    brief = {
        "rules": {"min_dwell_s": 30, "dwell_thresholds_passengers": [25], "dwell_steps_s": [30, 90]},
        "optimize": {"effort": 0.0005, "paper_iterations": 2, "change_stops": True},
        "design": {"moves": 60, "chains": 1},
        "energy": {"period_start": 3600, "search_width": 1},
        "insert": {"max_trains": 2, "min_cars": 1, "candidate_step_s": 900, "seat_fare_per_km": 3},
    }
    case = random_case(1, 6, capacity=40, settings=brief)
    roomy = random_case(1, 6, settings=brief | {"rules": {"departure_headway_s": 0, "arrival_headway_s": 0}})
    results = [
        railcore.assign(case),
        railcore.assign(case, model="queue"),
        railcore.repair(case),
        railcore.optimize(case),
        railcore.optimize(case.replace(settings={"optimize.method": "paper"})),
        railcore.design_service(case),
        railcore.minimize_energy(roomy),
        railcore.insert_trains(case.replace(published=case.timetable, extra_demand=case.demand)),
    ]
    return [result.summary.get(key, 0) for result in results for key in ("objective", "passenger_minutes")]


def test_every_command_gives_the_same_figures_with_the_jit_off():
    program = f"import json, {__name__} as tests; print(json.dumps(tests.figures_of_every_command()))"
    answer, warnings = python(program, NUMBA_DISABLE_JIT="1")
    assert json.loads(answer) == pytest.approx(figures_of_every_command(), rel=1e-9)
    assert warnings == ""
