"""A case's rules, compiled once for every search. The checker states them again by itself, and shares none of this."""

from railcore.kernels.timetable.constraints import Constraints
from railcore.operations.constraints.compile import compile_constraints
from railcore.operations.constraints.measures import (
    dwell_lacking_s,
    gap_limits_s,
    passenger_dwell_s,
    short_of_service,
)
from railcore.operations.constraints.standards import Standards, dwell_needed_s, standard_constraints, standards_of

__all__ = [
    "Constraints",
    "Standards",
    "compile_constraints",
    "dwell_lacking_s",
    "dwell_needed_s",
    "gap_limits_s",
    "passenger_dwell_s",
    "short_of_service",
    "standard_constraints",
    "standards_of",
]
