"""`[repair]`."""

from railcore.model.parameters.declare import Clock, Group, Positive, Seconds, parameter


class Repair(Group):
    """[Replanning](replanning.md) for works and late trains."""

    now: Clock | None = parameter(
        None, "The time of day. `repair` changes nothing before it, and makes no train earlier than its timetable."
    )
    bus_after_s: Seconds = parameter(
        1800, "Passengers whose train is cut need a bus if the best that is left by rail takes this much longer."
    )
    lost_train_s: Seconds = parameter(
        300, "What it costs a passenger, beside their time, if their booked train is cut or is `bus_after_s` late."
    )
    effort: Positive = parameter(1.0, "Scales how many plans are tried.", le=10_000)
