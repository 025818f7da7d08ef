import pytest

import railcore
from tests.generate import random_case


@pytest.mark.parametrize(
    ("key", "value"), [("optimize.step_s", 0), ("optimize.step_s", 700), ("passengers.max_iterations", 0)]
)
def test_a_parameters_own_limits_hold(key, value):
    with pytest.raises(railcore.InputError, match=key):
        random_case(0, settings={key: value})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [("optimize.end", 10, "seconds; write a clock time"), ("rules.transfer_s", "3min", r"be a whole number\.$")],
)
def test_a_value_in_another_unit_is_refused(key, value, words):
    with pytest.raises(railcore.InputError, match=words):
        random_case(0, settings={key: value})
