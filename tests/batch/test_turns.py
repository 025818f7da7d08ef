import os
import subprocess
import sys

import pytest

from tests.clusters import ENVIRONMENT

# Both processes are let go at once, on an empty cache.
SOLVER = """
import numpy as np
from railcore.batch.turns import take_turns_to_compile
from kernels import total

told = []
take_turns_to_compile(told.append)
print("ready", flush=True)
input()
assert total(np.arange(5)) == 10 and told[0] and not told[-1]
print(total.stats.cache_misses.total())
"""
KERNELS = """
from railcore.kernels.runtime.jit import kernel

@kernel
def total(values):
    return values.sum()
"""


@pytest.mark.slow
def test_processes_that_need_a_kernel_at_once_compile_it_once(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = os.environ | ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"cwd": tmp_path, "env": environment, "text": True, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    solvers = [subprocess.Popen([sys.executable, "-c", SOLVER], **options) for _ in range(2)]
    assert [solver.stdout.readline() for solver in solvers] == ["ready\n"] * 2
    for solver in solvers:
        print(file=solver.stdin, flush=True)
    assert sorted(solver.communicate(timeout=300)[0] for solver in solvers) == ["0\n", "1\n"]
