"""`stops` on the instances of Yang et al. (2016): the two bundled cases, and the variants that it can prove.

Each is solved once, to its proof. Times are those of the solve alone. `--full` adds the variants with fixed types
that are proven within seconds; the topic `stops_variants` has all of them.
"""

import resource
import sys

import railcore
from benchmarks.measure import Row, agree, timed
from benchmarks.yang import variants

ALSO_IN_FULL = (
    "real run times",
    "delay weight 0.2",
    "10 min windows",
    "12 trains, fixed types",
    "24 trains, fixed types",
)


def proven(variant):
    result, timing = timed(lambda: railcore.plan_stops(variant.case), 1, warm=False)
    if result.summary["status"] == "optimal":
        agree(variant.name, result.summary["objective"], variant.best, 1e-9)
    return result.summary, timing


def run(full):
    every = {variant.name: variant for variant in variants()}
    for name in ("corridor-10, free types", "beijing-shanghai", *(ALSO_IN_FULL if full else ())):
        summary, timing = proven(every[name])
        details = {key: summary[key] for key in ("objective", "bound")}
        yield Row(
            f"{name}: gap to the proven bound", 100 * summary["gap"], "%", at_most=0, ours=timing, details=details
        )
        if name == "beijing-shanghai":
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
            yield Row(f"{name}: time to the proof", summary["seconds"], "s", ours=timing)
            yield Row(f"{name}: peak memory", peak_mb, "MB", at_most=1000)
    free = [proven(variant)[0] for variant in every.values() if variant.case.parameters.stops.free_types]
    closed = sum(summary["status"] == "optimal" for summary in free)
    yield Row("Instances with free types that are proven", closed, "instances", at_least=18)
    yield Row("The slowest of those", max(summary["seconds"] for summary in free), "s", at_most=30)
