"""Kernels compile once a machine: its solving processes take turns, so the later ones find each kernel in the cache."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from threading import RLock
from typing import Any

from numba.core import event, registry

from railcore.batch.locks import locked
from railcore.kernels.runtime.jit import cache_folder


def take_turns_to_compile(tell: Callable[[bool], None]) -> None:
    """For the rest of this process. `tell(True)` comes as it begins to wait, load or compile; `tell(False)` after."""
    registry.cpu_target.target_context.refresh()  # Numba's own slow start needs no turn
    event.register("numba:compiler_lock", _Turns(tell))


class _Turns(event.Listener):
    """Numba takes its compiler lock before it looks in the cache, and holds it until it has written there."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._threads, self._depth, self._turn = tell, RLock(), 0, ExitStack()

    def on_start(self, _: Any) -> None:
        self._threads.acquire()
        self._depth += 1
        if self._depth > 1:
            return
        self._tell(True)
        # Waiting counts as compiling, so a run's clock stands still. A cache that cannot be written is not waited for.
        with suppress(OSError), event.trigger_event("numba:compile"):
            cache_folder().mkdir(parents=True, exist_ok=True)
            if os.access(cache_folder(), os.W_OK):
                self._turn.enter_context(locked(cache_folder() / "compiling.lock", wait=True))

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._turn.close()
            self._tell(False)
        self._threads.release()
