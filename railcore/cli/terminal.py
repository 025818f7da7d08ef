"""What a command shows while it works, and how it ends."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

import rich.progress
import typer
from rich.console import Console
from rich.table import Table

from railcore.model.errors import InfeasibleError, InputError, too_large_for_memory

if TYPE_CHECKING:
    from railcore.model.run import Progress

Answer = TypeVar("Answer")

# Exit statuses.
INFEASIBLE = 1
BAD_INPUT = 2
INTERRUPTED = 130

COMPILING = "compiling kernels, once on this machine"


def console(*, stderr: bool = False) -> Console:
    """Prints a user's text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str | None = None) -> None:
    """A line on standard error, unwrapped, so that paths and logs stay whole."""
    console(stderr=True).print(text, style=style, soft_wrap=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], *, left: int = 1, title: str | None = None) -> Table:
    """The first `left` columns are text and the rest figures."""
    shown = Table(box=None, pad_edge=False, title=title, title_justify="left", title_style="bold", header_style="bold")
    for index, header in enumerate(headers):
        shown.add_column(header, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        shown.add_row(*map(str, row))
    return shown


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn what can go wrong into one message and the right exit status."""
    try:
        yield
    except (InputError, OSError, MemoryError) as error:
        say(f"Error: {too_large_for_memory(error) if isinstance(error, MemoryError) else error}", "red")
        raise typer.Exit(BAD_INPUT) from None
    except InfeasibleError as error:
        say(f"No feasible plan: {error}", "red")
        raise typer.Exit(INFEASIBLE) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def on_first_interrupt(react: Callable[[], None]) -> Iterator[None]:
    """Within the context, a first Ctrl-C only calls `react`. A second one interrupts as usual."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield  # this thread cannot set a handler, or Python does not handle Ctrl-C
        return

    def handle(*_: object) -> None:
        react()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


class ProgressBar(rich.progress.Progress):
    """The stage and its bar, then `columns`. Only a terminal shows it, and it leaves nothing behind."""

    def __init__(self, *columns: rich.progress.ProgressColumn, quiet: bool) -> None:
        errors = console(stderr=True)
        super().__init__(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            *columns,
            console=errors,
            transient=True,
            disable=quiet or not errors.is_terminal,
        )

    def stop(self) -> None:
        # Older versions of Rich end even a hidden bar with an empty line.
        if not self.disable:
            super().stop()


class RunMonitor:
    """The progress callback of a command: draws the bar, and passes Ctrl-C on to the run."""

    def __init__(self, quiet: bool) -> None:
        self.interrupted = False
        self._notices_said = 0
        self._has_plan = False
        self._said_compiling = False
        self._quiet = quiet
        best = rich.progress.TextColumn("{task.fields[best]}", markup=False)
        self._bar = ProgressBar(best, rich.progress.TimeElapsedColumn(), quiet=quiet)
        self._task = self._bar.add_task("reading", total=None, best="")

    def __call__(self, progress: "Progress") -> bool:
        self._has_plan = progress.objective is not None
        figures = {"best": progress.objective, "bound": progress.bound}
        best = "  ".join(f"{name} {_rounded(value)}" for name, value in figures.items() if value is not None)
        self._bar.tasks[0].total = None if progress.fraction is None or progress.compiling else 1
        stage = COMPILING if progress.compiling else progress.stage
        self._bar.update(self._task, description=stage, completed=min(progress.fraction or 0, 0.999), best=best)
        if progress.compiling and self._bar.disable and not self._quiet and not self._said_compiling:
            self._said_compiling = True
            say(f"{COMPILING.capitalize()}.")
        if not self._quiet:
            for notice in progress.notices[self._notices_said :]:
                self._bar.console.print(f"Notice: {notice}", soft_wrap=True)
        self._notices_said = len(progress.notices)
        return self.interrupted

    def run(self, work: Callable[[], Answer]) -> Answer:
        """Do the work on another thread, since Python hears no signal while this one is inside a kernel.

        Ctrl-C asks the run for its best plan. If it has none yet, or on a second Ctrl-C, the program ends at once.
        """
        answer: Future[Answer] = Future()

        def worker() -> None:
            try:
                answer.set_result(work())
            except BaseException as error:
                answer.set_exception(error)

        with self._bar:
            threading.Thread(target=worker, daemon=True).start()
            while not answer.done():
                try:
                    wait([answer], timeout=0.2)
                except KeyboardInterrupt:
                    if self.interrupted or not self._has_plan:
                        self._abandon()
                    self.interrupted = True
                    if not self._quiet:
                        self._bar.console.print("Stopping with the best plan so far. Ctrl-C again gives it up.")
        return answer.result()

    def finishing(self) -> AbstractContextManager[None]:
        """A first Ctrl-C while the result is being saved lets the save finish."""

        def note() -> None:
            self.interrupted = True

        return nullcontext() if self.interrupted else on_first_interrupt(note)

    def _abandon(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        self._bar.stop()
        say("Interrupted. Nothing was written.")
        sys.stderr.flush()
        os._exit(INTERRUPTED)  # an ordinary exit would wait for the threads


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.1f}"
