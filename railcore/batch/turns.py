"""Kernels compile once a machine: its solving processes take turns, so the later ones find each kernel in the cache."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from threading import RLock
from typing import Any

from numba.core import event, registry

from railcore.batch.locks import locked
from railcore.kernels.runtime.helper import forbid_helpers
from railcore.kernels.runtime.jit import cache_folder


def take_turns_to_compile(tell: Callable[[bool], None]) -> None:
    """For the rest of this process. `tell(True)` comes as it begins to wait, load or compile; `tell(False)` after."""
    forbid_helpers()
    registry.cpu_target.target_context.refresh()  # Numba's own slow start needs no turn
    event.register("numba:compiler_lock", _CompilerTurns(tell))


class _CompilerTurns(event.Listener):
    """Numba takes its compiler lock before it looks in the cache, and holds it until it has written there."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell = tell
        self._thread_lock = RLock()
        self._depth = 0  # Numba takes its lock again for each kernel that a kernel calls
        self._file_lock = ExitStack()

    def on_start(self, _: Any) -> None:
        self._thread_lock.acquire()
        self._depth += 1
        if self._depth > 1:
            return
        self._tell(True)
        # Waiting counts as compiling, so a run's clock stands still. A cache that cannot be written is not waited for.
        with suppress(OSError), event.trigger_event("numba:compile"):
            folder = cache_folder()
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                self._file_lock.enter_context(locked(folder / "compiling.lock", wait=True))

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._file_lock.close()
            self._tell(False)
        self._thread_lock.release()
