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


@pytest.mark.parametrize("unit", ["tons/d", "gal/min", "MBtu/h", "MLB/HR"])
def test_an_ambiguous_unit_is_refused(unit):
    with pytest.raises(InputError, match="ambiguous"):
        measure(unit)


@pytest.mark.parametrize(
    ("written", "amount", "plain"),
    [
        ("A", 1, "W/V"), ("mA", 1e-3, "W/V"), ("T/A", 1 / 365, "t/d"), ("kt/a", 1000 / 365, "t/d"),
        ("cfm", 0.3048**3, "m3/min"), ("MGD", 3785.411784, "m3/d"), ("MLD", 1000, "m3/d"), ("kgal/min", 1000, "USgpm"),
        ("M3/H", 1, "m3/h"), ("KG/S", 1, "kg/s"), ("Sm3/h", 0.947944, "Nm3/h"), ("NM3/HR", 1, "Nm3/h"), ("SCFH", 0.026791, "Nm3/h"),
        ("KLB/HR", 453.59237, "kg/h"), ("TPH", 1, "t/h"), ("L/MIN", 1, "L/min"), ("M/MIN", 1, "m/min"), ("MG/L", 1, "g/m3"),
        ("IN HG", 3.386389, "kPa"), ("IN WC", 0.249082, "kPa"), ("mmH2O", 9.80665, "Pa"), ("PSIA", 6.894757, "kPa"),
        ("MPA", 1000, "kPa"), ("mPa·s", 1e-3, "Pa*s"), ("MW", 1e9, "mW"), ("MMBTU/HR", 1.055056, "GJ/h"), ("KJ/KG", 1, "kJ/kg"),
        ("µS/cm", 1e-4, "A/V/m"), ("pH", 100, "%"), ("PCT", 1, "%"), ("kg h⁻¹", 1, "kg/h"), ("m3/(1000 t)", 1, "L/t"),
        ("cubic feet per minute", 1, "cfm"), ("short_ton/d", 2000, "lb/d"),
    ],
)  # fmt: skip
def test_units_as_historians_write_them(written, amount, plain):
    assert measure(written).dimension == measure(plain).dimension
    assert measure(written).factor == pytest.approx(amount * measure(plain).factor, rel=1e-5)


def test_degrees_and_gauges_in_capitals():
    assert (measure("DEG F").to_si(212), measure("PSIG").to_si(0)) == pytest.approx((373.15, 101_325))


@pytest.mark.parametrize("unit", ["0*t/h", "nan*t/h", "inf*t", "-1*t", "t/h+t/h", "t//h", "t/0", "9×*9×*9×*9", "9⁹⁹⁹⁹⁹⁹⁹⁹⁹", "(" * 15 + "9" + "**3)" * 15, "kn", "fb", "Gy"])  # fmt: skip
def test_nonsense_is_refused(unit):
    with pytest.raises(InputError, match="Unknown unit"):
        measure(unit)
