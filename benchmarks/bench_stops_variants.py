"""`stops` on every instance in the tables of Yang et al. (2016), with 30 s each.

"Best known" is the cheapest checked timetable from longer runs of other methods. A figure below zero beats it.
"""

import railcore
from benchmarks.measure import Row
from benchmarks.yang import variants

ON_REQUEST = True  # it takes over five minutes
LIMIT_S = 30


def run(full):
    worse = unproven = 0
    for variant in variants():
        summary = railcore.plan_stops(variant.case, time_limit_s=LIMIT_S).summary
        worse += summary["objective"] > variant.published
        unproven += variant.case.parameters.stops.free_types and summary["status"] != "optimal"
        above = 100 * (summary["objective"] - variant.best) / max(variant.best, 1)
        details = {key: summary[key] for key in ("objective", "bound", "status", "seconds")}
        yield Row(variant.name, above, "% above", f"the best known, {variant.best}", at_most=0.3, details=details)
    yield Row("Instances worse than published", worse, "instances", at_most=0)
    yield Row("Instances with free types left unproven", unproven, "instances", at_most=0)
