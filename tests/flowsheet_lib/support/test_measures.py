import pytest

from flowsheet_lib import InputError
from flowsheet_lib.support.measures import measure


@pytest.mark.parametrize(
    ("amount", "unit", "si"),
    [
        (96, "ADt/d", 1),
        (86.4, "BDMT/d", 1),
        (1, "USgpm", 3.785411784e-3 / 60),
        (1, "igpm", 4.54609e-3 / 60),
        (3600, "m³/h", 1),
        (212, "°F", 373.15),
        (100, "deg C", 373.15),
        (1, "barg", 201_325),
        (1, "psi(g)", 101_325 + 6894.757293),
        (1, "kWh/t", 3600),
        (45, "gsm", 0.045),
        (9, "°F/min", 5 / 60),
    ],
)
def test_conversions_by_definition(amount, unit, si):
    assert measure(unit).to_si(amount) == pytest.approx(si)
    assert measure(unit).from_si(si) == pytest.approx(amount)


@pytest.mark.parametrize("unit", ["tons/d", "gal/min"])
def test_an_ambiguous_unit_is_refused(unit):
    with pytest.raises(InputError, match="ambiguous"):
        measure(unit)
