"""`[repair]`."""

from railcore.model.parameters.declare import Clock, Group, parameter


class Repair(Group):
    """Replanning for works and late trains."""

    now: Clock | None = parameter(
        None,
        "The time of day. `repair` changes nothing before it, and makes no train earlier than the timetable has it.",
    )
