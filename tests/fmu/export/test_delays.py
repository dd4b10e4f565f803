"""`delay`, against closed forms and by both interfaces."""

import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

DELAYS = """model M
  parameter Real T = 1.5, longest = 4;
  input Real u(start = 1);
  Real x(start = 1, fixed = true), lag, area, bump, stairs, twice, shrinking;
  Real wave = delay(sin(7*time), T), late_input = delay(u, T);
  Real varying = delay(time^2, 1 + sin(time), longest), growing = delay(time^2, min(time/5, 2), longest);
  Real back = delay(if time > 1 then 1 else 0, if time > 3 and time < 4 then 3 else 0.5, longest);
initial equation
  der(lag) = 0;
equation
  der(x) = -delay(x, 1);
  der(lag) = late_input - lag;
  der(area) = delay(if time > 2 and time < 2.0001 then 1e4 else 0, T);
  der(bump) = delay(if time > 2 and time < 2.01 then 6e6*(time - 2)*(2.01 - time) else 0, 3);
  stairs = 1 + delay(stairs - 1, 1.1) + (if time > 0.2 then 1 else 0) - (if initial() then stairs - 1 else 0);
  twice = delay(wave, 0.5);
  shrinking = delay(cos(time), max(0.1, 3 - 5*time), longest);
end M;"""
NAMES = ["x", "lag", "area", "bump", "stairs", "twice", "wave", "varying", "growing", "back", "shrinking"]


def by_steps(t):
    """The solution of der(x) = -x(t - 1), from x = 1."""
    return sum((-1) ** k * (t - k + 1) ** k / math.factorial(k) for k in range(math.floor(t) + 2))


@pytest.mark.parametrize("step", [7, 0.35])
def test_delays_give_the_past_whatever_the_step(build, simulate, step):
    rows = simulate(build(DELAYS).path, 7, step, NAMES)
    t = rows["time"]
    expected = {
        "x": list(map(by_steps, t)),
        "wave": np.sin(7 * np.maximum(t - 1.5, 0)),
        "twice": np.sin(7 * np.maximum(t - 2, 0)),
        "varying": np.maximum(t - 1 - np.sin(t), 0) ** 2,
        "growing": (0.8 * t) ** 2,
        "shrinking": np.cos(np.maximum(t - np.maximum(0.1, 3 - 5 * t), 0)),
        "back": (t > 1.5) & ((t < 3) | (t > 4)),
        "stairs": 1 + np.floor((t - 0.2) / 1.1 + 1 + 1e-9),
        "lag": np.ones_like(t),
    }
    for name, values in expected.items():
        assert rows[name] == approx(np.array(values, float), abs=2e-5), name
    assert [rows["area"][-1], rows["bump"][-1]] == approx([1, 1], rel=1e-4)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    delay=st.just(0.0) | st.floats(0.01, 3),
    moves=st.lists(st.tuples(st.floats(-5, 5), st.floats(0.01, 2)), min_size=1, max_size=8),
)
def test_a_lag_behind_a_delay_answers_each_move_that_much_later(plant, delay, moves):
    m, jumps, last = plant(DELAYS).start(T=delay), [], 1
    for u, step in moves:
        jumps.append((m.time + delay, u - last))
        m["u"] = last = u
        m.advance(step)
        response = sum(size * -math.expm1(at - m.time) for at, size in jumps if at < m.time)
        assert m["lag"] == approx(1 + response, abs=1e-4)


def test_a_restored_state_brings_its_history(plant):
    def go_on(m):
        m["u"] = -2
        return [[m.advance(0.6)[name] for name in NAMES] for _ in range(10)]

    m, other = plant(DELAYS).start().advance(1), plant(DELAYS)
    m["u"] = 3
    saved = m.advance(3).fmu.getFMUstate()
    first = go_on(m)
    copy = other.fmu.deSerializeFMUstate(m.fmu.serializeFMUstate(saved))
    for instance, state in ((m, saved), (other, copy)):
        instance.fmu.setFMUstate(state)
        instance.time = 4.0
        assert go_on(instance) == first


def test_the_history_does_not_grow_with_the_run(plant):
    m = plant(DELAYS).start()
    early, late = (len(m.advance(x).fmu.serializeFMUstate(m.fmu.getFMUstate())) for x in (10.5, 4 * math.pi))
    assert late < 2 * early


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("longest", 1.9, "not between 0 and its longest"), ("T", 9, "has grown beyond")],
)
def test_a_delay_beyond_its_history_is_an_error(plant, name, value, message):
    m = plant(DELAYS).start().advance(12)
    m[name] = value
    with pytest.raises(FMICallException):
        m.advance(7)
    assert message in m.log[-1]
