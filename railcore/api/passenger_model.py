"""A planner's own passenger model, in place of the case's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from railcore.model.case import Case
from railcore.model.errors import InfeasibleError


@contextmanager
def under_model(case: Case, command: str, model: Literal["booking", "queue"]) -> Iterator[tuple[Case, list[str]]]:
    """The case with this model, and a notice if that is a change. A failure that the change may cause says so too."""
    own = case.parameters.passengers.model
    notices = []
    if own != model:
        notices.append(
            f"{command} plans under the {model} passenger model, so it changed passengers.model from {own} to {model}. "
            "Its passenger figures, and the dwells that passengers need, are those of that model."
        )
    if case.steady_flows is not None:
        notices.append(f"{command} counts who boards and alights under the {model} model, and so drops steady_flows.")
    try:
        yield case.replace(settings={"passengers.model": model}, steady_flows=None), notices
    except InfeasibleError as error:
        if notices and case.rules.dwell_steps_s:
            raise InfeasibleError("\n".join([str(error), *notices])) from None
        raise
