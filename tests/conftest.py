import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's feeds and counts, which are not in the repository."""
    if not os.environ.get("RAILCORE_DATA"):
        pytest.skip("RAILCORE_DATA does not name the folder of real feeds")
    return Path(os.environ["RAILCORE_DATA"])


@pytest.fixture
def ctrl_c():
    """Let this process and its children hear Ctrl-C, which a shell's background jobs are born ignoring."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pytest_configure(config):
    config.addinivalue_line("markers", "real_data: reads RAILCORE_DATA")
    config.addinivalue_line(
        "markers", "slow: runs at full size or starts processes; left out of the bounds-checked run"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker("real_data")
