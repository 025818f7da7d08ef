"""Where compiled kernels are kept."""

import sys
from pathlib import Path

import pytest

from railcore.kernels.runtime.jit import cache_folder


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"NUMBA_CACHE_DIR": "/numba", "XDG_CACHE_HOME": "/xdg"}, "/numba/railcore"),
        ({"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": "/xdg"}, "/xdg/railcore"),
        ({"XDG_CACHE_HOME": "relative"}, "relative/railcore"),
        pytest.param(
            {"HOME": "/home/planner"},
            "/home/planner/.cache/railcore",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="the default on Linux"),
        ),
    ],
)
def test_the_environment_chooses_the_folder(monkeypatch, environment, expected):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert cache_folder() == Path(expected)
