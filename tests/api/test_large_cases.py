"""Memory follows what a case uses, and a case beyond a limit is refused in words."""

import os
import tracemalloc

import numpy as np
import pytest

import railcore
from railcore import InputError
from railcore.kernels.runtime.random import random_state
from railcore.model.run import Run
from railcore.planners.design import memory
from railcore.planners.design.chain import Chain
from railcore.planners.design.goals import goals_for
from railcore.planners.design.start import prepare
from tests.railways import cli, demand, railway, timetable

BRIEF = {"optimize.effort": 0.01, "design.moves": 300}


def peak_mb(command, case):
    """What it asks NumPy for, whether or not it then touches it."""
    command(small(), threads=1)  # compiling takes memory too
    tracemalloc.start()
    try:
        assert command(case, threads=1).summary["conflicts"] == 0
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def small(idle_stations=0):
    """Two trains between A and B, where a line begins that nobody uses."""
    names = ["A", "B", *(f"S{number}" for number in range(idle_stations))]
    return railway(
        timetable(a="A 3600, B 3900", b="B 7200, A 7500"),
        capacity=100,
        stations={"station": names, "turnback": [name in "AB" for name in names]},
        sections={"from": names[:-1], "to": names[1:], "length_km": [10] * (len(names) - 1)},
        demand=demand(("A", "B", 3000, 4000, 50), ("B", "A", 6000, 7000, 50)),
        settings=BRIEF,
    )


@pytest.mark.parametrize("command", [railcore.optimize, railcore.design_service, railcore.assign, railcore.repair])
def test_stations_that_no_train_reaches_take_little_memory(command):
    """A table of all their pairs would take 1,600 MB."""
    assert peak_mb(command, small(idle_stations=20_000)) < 200


def test_one_long_route_does_not_make_every_short_train_as_costly():
    """Pages for each slot at the length of the longest route would take 3,600 MB a chain."""
    names = [f"S{number}" for number in range(200)]
    calls = {"long": ", ".join(f"{name} {300 * at}" for at, name in enumerate(names))}
    calls |= {f"t{at}": f"S0 {150 * at}, S1 {150 * at + 300}" for at in range(1, 400)}
    stations = {"station": names, "turnback": [at in (0, 1, 199) for at in range(200)]}
    people = demand(*(("S0", name, 0, 0, 1) for name in names[1:]))
    case = railway(timetable(**calls), capacity=500, stations=stations, demand=people, settings=BRIEF)
    assert peak_mb(railcore.design_service, case) < 1000


def test_a_case_beyond_designs_limit_is_told_its_size_the_limit_and_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "MOST_BYTES", 1e4)
    answer = cli("design", railcore.save(small(), tmp_path))
    assert answer.exit_code == 2
    assert "too large for design: room for" in answer.stderr
    assert "the limit is 1e-05 GB. Plan fewer routes" in " ".join(answer.stderr.split())


def nbytes(*values):
    """Of the arrays among these and in their tuples, each counted once."""
    arrays = {}
    pending = list(values)
    while pending:
        value = pending.pop()
        if isinstance(value, tuple):
            pending += value
        elif isinstance(value, np.ndarray):
            arrays[id(value)] = value.nbytes
    return sum(arrays.values())


def test_designs_estimates_of_memory_are_the_sizes_of_its_arrays():
    problem = prepare(railcore.load("changzhutan-21"), Run(threads=1)).problem
    chain = Chain(problem, goals_for(problem, 0.5), random_state(0))
    slots, catalogue, pages = problem.slots, problem.catalogue, chain.state.pages

    of_pages = nbytes(pages.vectors, pages.choice, pages.notes, pages.free)
    stops = len(pages.notes) / memory.PAGES_A_STOP
    assert memory.simulation_bytes(pages.choice.shape[1], stops) == pytest.approx(of_pages, rel=0.1)
    of_slots = nbytes(chain.plan, chain.state, chain.best) - of_pages
    estimate = memory.slots_bytes(len(slots.trains), slots.width, len(catalogue.track_km))
    assert estimate == pytest.approx(of_slots, rel=0.1)
    shared = nbytes(slots.constraints, slots.rows)
    assert memory.SHARED_SLOT_ROW_BYTES * len(slots.rows) == pytest.approx(shared, rel=0.1)
    of_paths = 8 * len(catalogue.route_rows)  # a pointer for each track
    of_routes = nbytes(catalogue.routes, catalogue.route_rows, catalogue.route_constraints) + of_paths
    assert memory.ROUTE_ROW_BYTES * len(catalogue.route_rows) == pytest.approx(of_routes, rel=0.1)


def test_chains_that_the_machine_cannot_hold_are_refused_only_if_they_were_asked_for(monkeypatch):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 2_000_000, "SC_PAGE_SIZE": 4000}.get, raising=False)
    assert memory.chains_that_fit(3 * 10**9, 8, exactly=False) == 2
    with pytest.raises(InputError, match=r"each takes 3\.00 GB, and this machine has 8 GB\. Set design\.chains to 2"):
        memory.chains_that_fit(3 * 10**9, 8, exactly=True)


def test_running_out_of_memory_anywhere_is_a_refusal(tmp_path, monkeypatch):
    def too_much(*_, **__):
        raise MemoryError("Unable to allocate 37.2 GiB")

    monkeypatch.setattr("railcore.api.finish.find_conflicts", too_much)
    with pytest.raises(InputError, match=r"too large for this machine's memory \(Unable to allocate 37\.2 GiB\)"):
        railcore.check(small())
    assert cli("check", railcore.save(small(), tmp_path)).exit_code == 2
