import math

import pytest

from controllers import Loop, Sample, SettingsError, Signal
from controllers.solar.reader import FieldReader
from controllers.solar.roles import find_roles


def loop_of(*disturbances, low=0.002, **limits):
    return Loop(
        step=15,
        manipulated={"q": Signal(name="q", min=low, max=0.012)},
        controlled={"y": Signal(name="y", **limits)},
        disturbances={s.name: s for s in (Signal(name=d) if isinstance(d, str) else d for d in disturbances)},
    )


@pytest.mark.parametrize(
    ("inlet", "irradiance", "ambient"),
    [
        ("T_in", "irradiance", "T_amb"),
        ("Tin", "DNI", "Ta"),
        ("inlet temperature", "sun", "air"),
        ("T0", "I", "Tair"),
    ],
)
def test_finds_usual_names_in_any_order(inlet, irradiance, ambient):
    roles = find_roles(loop_of(ambient, "wind", irradiance, inlet))
    assert (roles.inlet, roles.irradiance, roles.ambient) == (inlet, irradiance, ambient)


def test_finds_odd_names_by_variable_and_unit():
    signals = (
        Signal(name="a", variable="T_amb", unit="K"),
        Signal(name="b", unit="K"),
        Signal(name="c", unit="W/m2"),
    )
    roles = find_roles(loop_of(*signals))
    assert (roles.ambient, roles.inlet, roles.irradiance) == ("a", "b", "c")


def test_asks_when_in_doubt_and_takes_the_answer():
    loop = loop_of(Signal(name="a", unit="K"), Signal(name="b", unit="K"), "dni")
    with pytest.raises(SettingsError, match=r'roles = \{ inlet = "NAME" \}'):
        find_roles(loop)
    with pytest.raises(SettingsError, match=r'roles\.inlet: the study measures no signal "x"'):
        find_roles(loop, {"inlet": "x"})
    assert find_roles(loop, {"inlet": "b"}).inlet == "b"


def test_needs_the_range_of_the_flow():
    with pytest.raises(SettingsError, match='range of the flow "q"'):
        find_roles(loop_of("T_in", "dni", low=-math.inf))


def test_sunshine_allows_for_incidence_and_focus():
    roles = find_roles(loop_of("T_in", "dni", "focus", Signal(name="incidence", unit="deg")))
    assert roles.sun({"dni": 800, "focus": 0.5, "incidence": 60}) == pytest.approx(200)
    assert roles.sun({"dni": -3, "focus": 1, "incidence": 120}) == 0


@pytest.mark.parametrize(
    ("limits", "setpoint", "ceiling"),
    [({}, 257.6, 260), ({"max_above": {"T_in": 90}}, 267.3, 270), ({"max": 240}, 240, 240)],
)
def test_reader_caps_the_set_point_and_holds_lost_disturbances(limits, setpoint, ceiling):
    loop = loop_of("T_in", "dni", **limits)
    reader = FieldReader(loop, find_roles(loop))
    reader.read(Sample(0, {"y": 200, "T_in": 180, "dni": 700}, {"y": 300}, {"q": 0.01}))
    reading = reader.read(Sample(15, dict.fromkeys(["y", "T_in", "dni"], math.nan), {"y": 300}, {"q": 0.01}))
    assert (reading.inlet, reading.sun, reading.setpoint, reading.ceiling) == pytest.approx(
        (180, 700, setpoint, ceiling)
    )
    assert math.isnan(reading.outlet)
