"""`python -m benchmarks [--full] [--save] [TOPIC ...]`: each topic in a process of its own, one after another."""

import argparse
import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from benchmarks.measure import alone

HERE = Path(__file__).parent
PACKAGES = ("numba", "numpy", "scipy", "highspy", "pyarrow", "aequilibrae", "gtfs-kit", "distributed")


def measure(topic: str, full: bool) -> dict[str, Any]:
    module, rows = import_module(f"benchmarks.bench_{topic}"), []
    for row in module.run(full):
        print(
            f"{topic}: {row.work}: {row.value:,.6g} {row.unit}" + (f", against {row.against}" if row.against else ""),
            flush=True,
        )
        rows.append(asdict(row))
    return {
        "topic": topic,
        "full": full,
        "method": module.__doc__,
        **machine(),
        "rows": rows,
    }


def machine() -> dict[str, Any]:
    processor, versions = platform.processor(), {"python": platform.python_version()}
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"processor": processor, "cores": os.cpu_count(), "system": platform.system(), "versions": versions}


def _on_request(topic: str) -> bool:
    """Whether a topic takes so long that it runs only when it is named."""
    return "\nON_REQUEST = True" in (HERE / f"bench_{topic}.py").read_text()


def main() -> None:
    topics = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(topics)}; by default all but the longest"
    )
    parser.add_argument("--full", action="store_true", help="the long baselines and every variant too")
    parser.add_argument("--save", action="store_true", help="keep the figures in benchmarks/results")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or NumPy would lend a second core to work that is said to have one
    folder = HERE / "results" if arguments.save else Path("out/benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    for topic in arguments.topics or [topic for topic in topics if not _on_request(topic)]:
        record, peak_mb = alone(measure, topic, arguments.full)
        record["peak_mb"] = round(peak_mb)
        (folder / f"{topic}.json").write_text(json.dumps(record, indent=1, default=float) + "\n")
