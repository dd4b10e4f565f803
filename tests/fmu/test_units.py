import math

import pytest

from fmu import FMUError
from fmu.units import conversion


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (300, "K", "degC", 26.85),
        (100, "°C", "degF", 212),
        (-40, "deg F", "deg C", -40),
        (20, "C", "K", 293.15),
        (2.5, "bar", "Pa", 2.5e5),
        (1, "barg", "kPa", 201.325),
        (1, "psi", "mbar", 68.947573),
        (8, "l/s", "m3/s", 0.008),
        (36, "m³/h", "L/min", 600),
        (1, "m3.s-1", "m^3/h", 3600),
        (3.6, "t/h", "kg/s", 1),
        (1, "kJ/(kg.K)", "J/kg/degC", 1000),
        (1, "kW/m2.K", "W m-2 K-1", 1000),
        (6, "degC/min", "K/s", 0.1),
        (1, "MWh", "GJ", 3.6),
        (1, "N.m", "J", 1),
        (50, "%", "1", 0.5),
        (1, "kg/kg", "%", 100),
        (180, "deg", "rad", math.pi),
        (60, "rpm", "rad/s", 2 * math.pi),
        (1, "1/s", "1/min", 60),
        (3600, "Nm3/h", "Nm3/s", 1),
        (68, "DEG F", "Deg C", 20),
        (20, "degrees Celsius", "deg. K", 293.15),
        (20, "°c", "f", 68),
        (2, "KW", "Watts", 2000),
        (1, "KWH", "KJ", 3600),
        (36, "M3/HR", "lpm", 600),
        (7.2, "T/H", "Kg per sec", 2),
        (1, "Bar (g)", "KPA", 201.325),
        (1, "in H2O", "Pa", 249.08891),
        (1, "MW", "mW", 1e9),
        (40, "%RH", "1", 0.4),
        (7, "", "K", 7),
        (7, "odd (unit", "odd (unit", 7),
    ],
)
def test_values_convert_there_and_back(value, source, target, expected):
    scale, offset = conversion(source, target)
    assert scale * value + offset == pytest.approx(expected)
    scale, offset = conversion(target, source)
    assert scale * expected + offset == pytest.approx(value)


def test_a_difference_gets_no_offset():
    assert conversion("K", "degC", difference=True) == (1, 0)
    assert conversion("K", "degF", difference=True) == (pytest.approx(1.8), 0)


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        ("kg/s", "m3/s", "different things"),
        ("Hz", "rad/s", "different things"),
        ("Nm3/s", "m3/s", '"Nm3/s" is not a known unit'),
        ("mw", "W", '"mw" is not a known unit'),
        ("KW", "K", "different things"),
        ("(Tm99)99", "m", "not a known unit"),
        ("m", "10m", "not a known unit"),
        ("kg/s", "kg/(s", "not a known unit"),
        ("kg", "kg/1000", "not a known unit"),
    ],
)
def test_units_that_do_not_match_are_refused(source, target, reason):
    with pytest.raises(FMUError, match=reason):
        conversion(source, target)
