"""A wrong count of specifications is put down to the likeliest few."""

import pytest

from cases import Case
from flowsheet_lib import InputError


@pytest.fixture(scope="module")
def washing():
    return Case("brownstock").mill


def likeliest(mill):
    with pytest.raises(InputError) as caught:
        mill.simulate()
    assert len(str(caught.value)) < 400
    return str(caught.value).partition("most likely among: ")[2]


@pytest.mark.parametrize(
    ("released", "first"),
    [
        ("mat_2.consistency", "mat_2.consistency (mat_consistency of washer_2)"),
        ("washer_3.displacement_ratio", "washer_3.displacement_ratio"),
    ],
)
def test_one_too_few(washing, released, first):
    mill = washing.copy()
    mill.release(released)
    assert likeliest(mill).startswith(first)


def test_one_too_many(washing):
    mill = washing.copy()
    mill.specify("shower_1.consistency", "0.004 %")
    mill.release("mat_2.consistency")
    mill.specify("mat_2.consistency", "12 %")  # the latest, and yet expected
    assert likeliest(mill).startswith("shower_1.consistency = 0.004 %")
