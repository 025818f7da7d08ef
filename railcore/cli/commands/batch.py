"""`railcore batch`."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import rich.progress
import typer

import railcore
from railcore.cli import terminal
from railcore.cli.case_command import parse_settings, print_json
from railcore.model.errors import counted

if TYPE_CHECKING:
    from railcore.batch.results import BatchResult
    from railcore.model.run import Progress

MOST_SETTINGS = 40
MOST_MESSAGES = 8
STATISTICS = ("best", "median", "spread")
COUNTS = {
    "computed": "done now",
    "reused": "saved earlier",
    "errors": "failed",
    "infeasible": "infeasible",
    "missing": "still to do",
}


def _option(flag: str, meaning: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=meaning, metavar=metavar, show_default=False)


def command(
    file: Annotated[Path, typer.Argument(help="The batch file: a command, cases, seeds and a sweep, in TOML.")],
    workers: Annotated[int | None, _option("--workers", "Runs at a time. The default fills the cores.", "N")] = None,
    scheduler: Annotated[str | None, _option("--scheduler", "Use this Dask cluster instead.", "ADDRESS")] = None,
    out: Annotated[Path | None, _option("--out", "Save here, not in FILE-results beside the file.", "DIR")] = None,
    assignments: Annotated[
        list[str] | None, _option("--set", "Fix a parameter in every run.", "TABLE.KEY=VALUE")
    ] = None,
    threads: Annotated[int | None, _option("--threads", "Threads for each run. The default is 1.", "N")] = None,
    time_limit_s: Annotated[float | None, _option("--time-limit", "Each run searches this long.", "SECONDS")] = None,
    deadline_s: Annotated[float | None, _option("--deadline", "End a run that takes longer.", "SECONDS")] = None,
    keep: Annotated[bool, _option("--keep", "Keep each run's whole result folder.")] = False,
    retry: Annotated[bool, _option("--retry", "Repeat the saved runs that ended in an error.")] = False,
    as_json: Annotated[bool, _option("--json", "Print the summary as JSON, and nothing else.")] = False,
    quiet: Annotated[bool, _option("--quiet", "Show no progress, notices or tables.")] = False,
) -> None:
    """Run one command over many cases, settings and seeds. Running it again does only what is missing.

    Example: `railcore batch sweep.toml --workers 2`
    """
    with terminal.exit_statuses(), _watching(quiet) as watch:
        batch = railcore.run_batch(
            file,
            out=out,
            workers=workers,
            scheduler=scheduler,
            settings=parse_settings(assignments),
            threads=threads,
            time_limit_s=time_limit_s,
            deadline_s=deadline_s,
            keep=keep or None,
            retry=retry,
            progress=watch,
        )
    if as_json:
        print_json(batch.summary)
    elif not quiet:
        _show(batch)
    if not quiet:
        _print_notices(batch)
    if batch.summary["missing"]:
        raise typer.Exit(terminal.INTERRUPTED)
    if batch.summary["errors"] == batch.summary["runs"]:
        raise typer.Exit(terminal.INFEASIBLE)


@contextmanager
def _watching(quiet: bool) -> Iterator[Any]:
    """The progress callback. It draws the bar, or writes a line for each tenth to a log, and passes on Ctrl-C."""
    stopping = threading.Event()
    steps_seen: set[int | str] = set()  # stages, and while runs are counted, tenths
    bar = terminal.ProgressBar(rich.progress.TimeElapsedColumn(), rich.progress.TimeRemainingColumn(), quiet=quiet)
    task = bar.add_task("reading the cases", total=1)

    def watch(progress: "Progress") -> bool:
        counting = progress.stage[0].isdigit()  # as in "3 of 20 runs"
        fraction = progress.fraction or 0
        if counting and not any(isinstance(step, int) for step in steps_seen):
            # The estimate of the time that remains starts with the runs.
            bar.reset(task, completed=fraction)  # type: ignore[arg-type]
        bar.update(task, description=progress.stage, completed=min(fraction, 0.999))
        step = int(10 * fraction) if counting else progress.stage
        if bar.disable and not quiet and step not in steps_seen:
            terminal.say(progress.stage.capitalize())
        steps_seen.add(step)
        if stopping.is_set() and progress.stage == "reading the cases":
            raise KeyboardInterrupt
        return stopping.is_set()

    with terminal.on_first_interrupt(stopping.set), bar:
        yield watch


def _show(batch: "BatchResult") -> None:
    summary = batch.summary
    out = terminal.console()
    rows = batch.statistics.to_pylist()
    counts = [f"{summary[key]:,} {word}" for key, word in COUNTS.items() if summary[key]]
    out.print(
        f"{summary['batch_command']}: {counted(summary['runs'], 'run')} ({', '.join(counts)}), "
        f"in {summary['seconds']:.1f} s\n",
        style="bold",
    )
    if not rows:
        return
    names = batch.statistics.column_names
    label_columns = names[: names.index("runs")]
    labels = [name for name in label_columns if len({repr(row[name]) for row in rows}) > 1] or ["case"]
    figure = summary["figure"].replace("_", " ").capitalize()
    seeded = any(row["runs"] > 1 for row in rows)
    if len(rows) > MOST_SETTINGS:
        sign = -1 if summary["maximised"] else 1
        out.print(f"The best {MOST_SETTINGS} of {len(rows):,} settings. statistics.parquet has them all.")
        rows = sorted(rows, key=lambda row: (row["best"] is None, sign * (row["best"] or 0)))[:MOST_SETTINGS]
    whole = all(row["best"] is None or abs(row["best"]) >= 1e4 or row["median"].is_integer() for row in rows)
    style = ",.0f" if whole else ",.2f"

    def cells(row: dict[str, Any]) -> list[Any]:
        chosen = ["none" if row[name] is None else row[name] for name in labels]
        figures = ["-" if row[key] is None else format(row[key], style) for key in STATISTICS]
        runs = f"{row['runs'] - row['failed']} of {row['runs']}" if row["failed"] else row["runs"]
        return [*chosen, runs, *figures] if seeded else [*chosen, figures[0]]

    # A setting's table goes on a line above its key, so that several fit across a terminal.
    headers = [name.replace(".", ".\n") if len(labels) > 1 else name for name in labels]
    headers += ["Runs", *map(str.capitalize, STATISTICS)] if seeded else [figure]
    if seeded:
        out.print(f"{figure} over the seeds", style="bold")
    out.print(terminal.table(headers, map(cells, rows), left=len(labels)))


def _print_notices(batch: "BatchResult") -> None:
    failures = Counter(message.strip() for message in batch.results["message"].drop_null().to_pylist())
    notices = Counter(line for text in batch.results["notices"].drop_null().to_pylist() for line in text.splitlines())
    for heading, column, messages in (
        ("Runs with no result", "message", failures),
        ("Assumptions and notices", "notices", notices),
    ):
        if messages:
            terminal.say(f"\n{heading}", "bold")
        for message, runs in messages.most_common(MOST_MESSAGES):
            terminal.say(f"- {counted(runs, 'run')}: {message}")
        if len(messages) > MOST_MESSAGES:
            terminal.say(f"... and {len(messages) - MOST_MESSAGES:,} more, in the column `{column}`.")
    terminal.say(f"\nWritten to {Path(batch.folder or '', 'results.parquet')}")
    if batch.summary["missing"]:
        terminal.say("Stopped. Run the same command again to do the rest.")
