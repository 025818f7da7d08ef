import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.model.parameters.energy import Energy
from railcore.planners.energy.traction import modelled_runs, motion_curves


def test_the_fastest_run_is_that_of_the_textbook():
    model = Energy(max_speed_kmh=72, davis_a_n_t=10, davis_b_n_t=0, davis_c_n_t=0, traction_efficiency=0.8)
    seconds, kwh_a_tonne = modelled_runs(model, np.array([1.0]), np.array([0.0]))
    # 20 s and 200 m to reach 20 m/s, the same to stop, and 600 m between. Resistance is overcome until the braking.
    assert seconds[0] == pytest.approx(70, abs=0.1)
    assert kwh_a_tonne[0] == pytest.approx((1.08 * 1000 * 20**2 / 2 + 10 * 800) / 0.8 / 3.6e6, rel=0.005)


@settings(max_examples=25)
@given(km=st.floats(0.2, 8), supplement=st.floats(0.01, 0.6))
def test_the_best_run_is_the_best_of_every_top_and_braking_speed(km, supplement):
    model = Energy(max_speed_kmh=70)
    speed, starting, coasting, braking, starting_j, holding_j = motion_curves(model)
    allowed_s = modelled_runs(model, np.array([km]), np.zeros(1))[0] * (1 + supplement)
    seconds, metres = (starting + coasting)[:, :, None] + (braking - coasting)[:, None, :]  # [top, low]
    held = 1000 * km - metres
    possible = np.tri(len(speed), dtype=bool) & (held >= 0) & (seconds + held / speed[:, None] <= allowed_s)
    least_j = (starting_j[:, None] + held * holding_j[:, None])[possible].min()
    assert modelled_runs(model, np.array([km]), allowed_s)[1][0] == pytest.approx(least_j / 3600)
