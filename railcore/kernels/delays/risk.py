"""What a connection costs on an average day, given its slack: the chance of missing it, times what that loses.

It has two parts, each with its weight: one for the delays that the simulation found, and one for those of trains that
never wait for each other, not even at a held connection.
"""

from typing import Any

from railcore.kernels.delays.knock_on import DelayPrices
from railcore.kernels.delays.tail import TAIL_END, tail_share
from railcore.kernels.runtime.jit import inlined
from railcore.kernels.runtime.lanes import Lanes, most
from railcore.kernels.runtime.records import record

NO_NEGATIVE_INDICES = True
MOST_CHANCE = 0.9

# Each part is its cost with no slack, and falls e-fold with each 1 / `decay` of slack.
RISK = record(float32="cost_s decay alone_s alone_decay")


@inlined
def _with_no_slack_s(arriving_s: float, decay: float, leaving_s: float, loss_s: float) -> float:
    """For exponential delays of these means. A train that is missed was half as late as the next will be."""
    chance = min(arriving_s * decay / (1 + leaving_s * decay), MOST_CHANCE)
    return chance * (loss_s + leaving_s / 2) if loss_s else 0.0


@inlined
def write_risk(prices: DelayPrices, arrival: int, departure: int, loss_s: float, risk: Any) -> None:
    """Overwrite the risk of a connection between two events, where one who misses it loses so much."""
    arriving, leaving = prices.event[arrival], prices.event[departure]
    cost_s = _with_no_slack_s(arriving.late_s, arriving.decay, leaving.late_s, loss_s)
    for wait in prices.wait[leaving.first_wait : leaving.end_wait]:
        if wait.tail == arrival:
            cost_s *= tail_share(max(1 - wait.most_s * arriving.decay / TAIL_END, 0.0))
    risk.cost_s = prices.trust * cost_s
    risk.decay = arriving.decay
    alone_s = _with_no_slack_s(arriving.alone_s, arriving.alone_decay, leaving.alone_s, loss_s)
    risk.alone_s = prices.alone_weight * alone_s
    risk.alone_decay = arriving.alone_decay


@inlined
def _missing(slack_s: Lanes, decay: float) -> Lanes:
    return tail_share(most(1.0 - slack_s * (decay / TAIL_END), 0.0))


@inlined
def risk_s(risk: Any, slack_s: Lanes) -> Lanes:
    """A connection that lacks time counts as one with no slack."""
    slack_s = most(slack_s, 0.0)
    return _missing(slack_s, risk.decay) * risk.cost_s + _missing(slack_s, risk.alone_decay) * risk.alone_s
