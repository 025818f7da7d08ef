"""Which of a case's delays railcore assumed or fitted, and which are the user's own."""

from collections.abc import Iterable, Mapping
from typing import Any

from railcore.model.parameters import Parameters, flattened
from railcore.model.parameters.delays import USUAL_ORIGIN_S

ASSUMED_DELAYS = (
    f"A feed says nothing of delays, so each train is assumed to leave its origin {USUAL_ORIGIN_S} s late on average. "
    "delays.observed fits delays to your own records, and delays.origin_s=0 has every train on time."
)


def are_assumed(parameters: Parameters, tables: Mapping[str, Any]) -> bool:
    """Whether the origin delay is the one that the import of a feed set."""
    is_marked = f"delays.origin_s={parameters.delays.origin_s}" in parameters.import_.inferred
    return is_marked and "observed_delays" not in tables


def with_delays_owned(parameters: Parameters, settings: Mapping[str, Any]) -> Parameters:
    """A delay that these settings give is the user's, even at the very value that was assumed or fitted."""
    given = flattened(settings)
    marks = parameters.import_.inferred
    kept = tuple(mark for mark in marks if not (mark.startswith("delays.") and mark.partition("=")[0] in given))
    return parameters if kept == marks or "import.inferred" in given else parameters.updated({"import.inferred": kept})


def without_stale_assumption(
    notices: Iterable[str], parameters: Parameters, tables: Mapping[str, Any]
) -> tuple[str, ...]:
    return tuple(notice for notice in notices if notice != ASSUMED_DELAYS or are_assumed(parameters, tables))
