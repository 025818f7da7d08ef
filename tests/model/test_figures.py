import pytest

from railcore.model.figures import figure_rows


@pytest.mark.parametrize(
    ("key", "before", "after", "expected"),
    [
        ("transfers", -1e-14, 0.0, ("0", "0", "")),
        ("transfers", 1e-14, 20.0, ("0", "20", "")),
        ("transfers", 10.0, 20.0, ("10", "20", "+100.00 %")),
        ("equilibrium_gap", 1e-5, 0.0, ("1.0e-05", "0.0", "")),
    ],
)
def test_rounding_error_does_not_show(key, before, after, expected):
    assert figure_rows({key: after, "before": {key: before}}, [key])[0][1:] == expected


def test_crowding_brings_a_row_for_the_sum_that_is_saved():
    roomy = {"passenger_minutes": 90.0, "crowding_minutes": 0.0}
    crowded = {"passenger_minutes": 80.0, "crowding_minutes": 20.0}
    assert figure_rows(roomy | {"before": crowded}, ["total_minutes"])[0][1:] == ("100", "90", "-10.00 %")
    assert figure_rows(roomy | {"before": roomy}, ["total_minutes"]) == []


def test_perceived_minutes_show_only_where_they_differ():
    keys = ["perceived_minutes", "total_minutes", "perceived_total_minutes"]
    plain = {"passenger_minutes": 80.0, "perceived_minutes": 80.0, "crowding_minutes": 20.0}
    assert [row[::2] for row in figure_rows(plain, keys)] == [("Passenger plus crowding minutes", "100")]
    assert [row[::2] for row in figure_rows(plain | {"perceived_minutes": 95.0}, keys)] == [
        ("Perceived minutes", "95"),
        ("Perceived plus crowding minutes", "115"),
    ]
