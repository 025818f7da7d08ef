"""Headways and speeds of a metro network, for least energy (Huang et al., 2021).

A line is a loop of *platforms*: out along one *way* and back along the other. As in the paper, a line's *track* leads
from one of its stops to the next. It has a *segment* for each section of the network that it runs over. A *level* is
one of a track's run times, with the energy that it takes. A plan is *verified* if it keeps every rule under the
passenger flows that it causes itself.
"""
