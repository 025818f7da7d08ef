"""`railcore warmup`, and then an install that may write nothing."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.extending import is_jitted

import railcore
from tests.railways import cli

pytestmark = pytest.mark.slow

ROOT = Path(railcore.__file__).parents[1]

# Permissions do not bind root, so writing is refused from within. None of these runs is one that warmup rehearses.
READ_ONLY = """
import json, os, sys

def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and arguments[0] != os.devnull
    if writes or event in ("os.mkdir", "os.rename"):
        raise PermissionError(13, "read-only")

sys.addaudithook(refuse)
import railcore
from numba.core import event

brief = {"optimize.effort": 0.001, "design.moves": 100, "energy.bound": "quick", "energy.search_width": 1}
with event.install_recorder("numba:compile") as compilations:
    for function, case, settings in json.loads(sys.argv[1]):
        getattr(railcore, function)(railcore.load(case, settings=brief | settings), seed=7, threads=1)
print(json.dumps([railcore.__file__, [str(told.data["dispatcher"]) for _, told in compilations.buffer]]))
"""
RUNS = [
    ("assign", "riverton", {"passengers.model": "queue"}),
    ("assign", "riverton", {"passengers.period_s": 120, "import.capacity": 150}),
    ("repair", "hohhot-wuhai", {"rules.departure_headway_s": 900}),
    ("optimize", "riverton", {"optimize.change_stops": True, "optimize.step_s": 60}),
    ("minimize_energy", "riverton", {"energy.transfer_weight": 2}),
    ("insert_trains", "hohhot-wuhai", {"insert.max_adjusted_trains": 1}),
    ("design_service", "changzhutan", {}),
]


@pytest.fixture(scope="module")
def warmed():
    answer = cli("warmup", "--json")
    assert answer.exit_code == 0
    return Path(json.loads(answer.stdout)["cache"])


def test_warmup_reaches_every_kernel_that_python_calls(warmed):
    callers = [
        module for name, module in sys.modules.items() if name.startswith("railcore.") and ".kernels" not in name
    ]
    kernels = {value for module in callers for value in vars(module).values() if is_jitted(value)}
    assert kernels and [kernel for kernel in kernels if not kernel.overloads] == []


def test_a_read_only_install_with_a_filled_cache_compiles_nothing(warmed, tmp_path):
    shutil.copytree(ROOT / "railcore", tmp_path / "railcore")
    shutil.copytree(ROOT / "data", tmp_path / "railcore/data")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(warmed.parent)}
    command = [sys.executable, "-B", "-c", READ_ONLY, json.dumps(RUNS)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    assert json.loads(done.stdout) == [str(tmp_path / "railcore/__init__.py"), []]


def test_warmup_refuses_a_cache_that_it_cannot_write(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    answer = cli("warmup")
    assert answer.exit_code == 2 and "NUMBA_CACHE_DIR" in answer.stderr


def test_a_callers_type_checker_sees_the_public_names():
    """They load lazily, so each must also be imported for the checker."""
    source = (ROOT / "railcore/__init__.py").read_text()
    imported = {
        alias.name for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert set(railcore.__all__) <= imported and (ROOT / "railcore/py.typed").exists()
