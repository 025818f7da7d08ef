from functools import cache

import pytest

import railcore
from tests.browser import MISSING, chromium, chromium_path

# Each command on a bundled case, with little effort: the function, the case and its settings.
RUNS = {
    "optimize": ("optimize", "riverton", {"optimize.effort": 0.02, "import.cautious": False}),
    "patterns": ("optimize", "hawkdale", {"optimize.effort": 0.02}),
    "assign": ("assign", "riverton", {"import.capacity": 400}),
    "queue": ("assign", "riverton", {"import.capacity": 250, "passengers.model": "queue"}),
    "simulate": ("simulate", "hawkdale", {"delays.days": 32}),
    "check": ("check", "hohhot-wuhai", {"rules.departure_headway_s": 900}),
    "repair": ("repair", "hohhot-wuhai", {"rules.departure_headway_s": 900}),
    "stops": ("plan_stops", "corridor-10", {}),
    "energy": ("minimize_energy", "xian-metro", {"energy.bound": "quick", "energy.search_width": 2}),
    "insert": ("insert_trains", "hohhot-wuhai", {}),
    "design": ("design_service", "changzhutan-21", {"design.moves": 50, "design.sweep_weights": [0.5]}),
    "import": ("_survey", "riverton", {}),
}


@cache
def _result(name):
    function, case, settings = RUNS[name]
    return getattr(railcore, function)(railcore.load(case, settings=settings), threads=1)


@pytest.fixture(scope="session")
def result_of():
    return _result


@pytest.fixture(params=RUNS)
def run(request):
    return request.param


@pytest.fixture(scope="module")
def browser():
    if chromium_path() is None:
        pytest.skip(MISSING)
    with chromium() as launched:
        yield launched
