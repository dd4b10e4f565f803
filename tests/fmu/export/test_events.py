"""Events, discrete variables and algorithm sections, against closed forms and by both interfaces."""

import math
import zipfile
from ctypes import c_double

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Model
from fmpy.validation import validate_fmu
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from fmu.export.builtin import build_dae

EVENTS = """model M
  parameter Real period = 0.1, first = 0, pulse = 1e-6, at = 7.3, bounce = 0.8;
  input Real u(start = 3);
  input Boolean on;
  input Integer gear;
  Real h(start = 20, fixed = true), v(start = 0, fixed = true), area, comb, T(start = 0, fixed = true);
  Integer hits, ticks, slow, together, switched, shifts, stage(start = 1, fixed = true), never, once;
  Integer changes, hidden;
  Boolean heating(start = true, fixed = true), relay[3];
  discrete Real held, filtered(start = 5), entered, next(start = 1, fixed = true);
  Real late = delay(T + ticks, 0.7), chained;
  Real ySample(start = 0, fixed = true), zoh, unitDelay(start = 0, fixed = true);
initial equation
  filtered = 2;
equation
  der(h) = v;
  der(v) = -10;
  when h < 0 then
    reinit(v, -bounce*pre(v));
    hits = pre(hits) + 1;
  end when;
  when sample(first, period) then
    ticks = pre(ticks) + 1;
    held = u*time;
    filtered = 0.5*pre(filtered);
  end when;
  when {sample(0, 100), initial()} then ySample = u; end when;
  zoh = pre(ySample);
  when sample(0, 100) then unitDelay = pre(zoh); end when;
  when sample(0, 0.3) then slow = pre(slow) + 1; end when;
  when change(ticks) and change(slow) then together = pre(together) + 1; end when;
  der(area) = if time > at and time < at + pulse then 1/pulse else 0;
  der(comb) = if mod(time, 2) < pulse then 1/pulse else 0;
  when time >= pre(next) then next = 2*pre(next); end when;

  heating = T < 3 or pre(heating) and T < 6;
  der(T) = if heating then 3 else -1;
  when time > 1 then
    stage = 2;
    entered = time;
  elsewhen {time > 1, time > 2.5} then
    stage = pre(stage) + 10;
    entered = time;
  end when;
  when time > -1 then never = pre(never) + 1; end when;
  when initial() then once = pre(once) + 1; end when;
  when noEvent(T > 4) then hidden = pre(hidden) + 1; end when;

  relay[1] = time > 3;
  for i in 2:3 loop relay[i] = pre(relay[i - 1]); end for;
  when edge(relay[3]) then chained = time; end when;
  when edge(on) then switched = pre(switched) + 1; end when;
  when change(gear) then shifts = pre(shifts) + gear; end when;
  when change(u) then
    changes = pre(changes) + 1;
    assert(u < 100, "A jump to " + String(u));
  end when;
end M;"""

ALGORITHMS = """model M
  record Pair Real low, high; end Pair;
  model Cell Real T; Real share; end Cell;
  function sorted input Real a, b; output Real low = min(a, b), high = max(a, b); end sorted;
  function positive input Real x; algorithm assert(x >= 0, "negative"); end positive;
  parameter Real ratio(fixed = false);
  Cell cell[3](T = {2, time, 1});
  Real hottest, root, x(start = 7), steps[3], upper, kept(start = 4), gain, other, count;
  Pair pair;
  Integer which;
  Boolean latched;
initial algorithm
  ratio := 1;
  for i in 1:3 loop ratio := 2*ratio; end for;
  x := ratio/2;
algorithm
  hottest := cell[1].T;
  which := 1;
  for i in 2:3 loop
    if cell[i].T > hottest then
      hottest := cell[i].T;
      which := i;
    end if;
  end for;
  for i in 1:3 loop cell[i].share := cell[i].T/hottest; end for;
  steps[which] := 1;
  (pair.low, pair.high) := sorted(time, 1.5);
  (, upper) := sorted(time, 1);
  if time > 100 then kept := 0; end if;
algorithm
  root := 1 + time;
  while abs(root^2 - (1 + time)) > 1e-12 loop root := (root + (1 + time)/root)/2; end while;
algorithm
  if time > 0.5 and time < 0.6 then latched := true; end if;
  when sample(0.25, 1) then
    count := count + 1;
    count := count + pre(count);
  end when;
equation
  der(x) = 1;
  positive(x);
  if change(which) or which == 2 then other = 1; gain = 10; else gain = 20; other = 2; end if;
end M;"""

NAMES = [
    "h", "hits", "ticks", "slow", "together", "held", "filtered", "area", "comb", "T", "stage", "entered",
    "never", "once", "chained", "next", "hidden", "unitDelay",
]  # fmt: skip


@pytest.mark.parametrize("step", [10, 0.25])
def test_events_follow_the_language_whatever_the_step(build, simulate, step):
    last = simulate(build(EVENTS).path, 10, step, NAMES)[-1]
    flight = 10 - (2 + 3.2 + 2.56 + 2.048)  # since the fourth bounce
    expected = {
        "h": 20 * 0.8**4 * flight - 5 * flight**2, "hits": 4, "ticks": 101, "slow": 34, "together": 34,
        "held": 30, "area": 1, "comb": 5, "T": 6, "stage": 12, "entered": 2.5, "never": 0, "once": 1,
        "chained": 3, "next": 16, "hidden": 3, "filtered": 2 * 0.5**101, "unitDelay": 3,
    }  # fmt: skip
    assert {name: last[name] for name in NAMES} == approx(expected, rel=1e-4, abs=1e-40)


def test_samples_keep_to_their_own_clock_after_a_late_start(build, simulate):
    rows = simulate(build(EVENTS).path, 1e6 + 2, 1, NAMES, start=1e6, first=0.25, period=0.5)
    assert list(rows["ticks"]) == [0, 2, 4]
    assert rows["held"][-1] == 3 * (1e6 + 1.75)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    period=st.floats(0.01, 3),
    first=st.floats(0, 2),
    pulse=st.floats(1e-7, 1),
    at=st.floats(0, 7),
    steps=st.lists(st.floats(1e-3, 1), min_size=1, max_size=6),
)
def test_no_tick_or_pulse_is_missed(plant, period, first, pulse, at, steps):
    m = plant(EVENTS).start(period=period, first=first, pulse=pulse, at=at)
    for step in steps:
        m.advance(step * 9.123 / sum(steps))
    assert m["ticks"] == math.floor((9.123 - first) / period) + 1
    assert [m["area"], m["comb"]] == approx([1, 5], rel=1e-5)


def test_a_new_input_is_an_event(plant):
    m = plant(EVENTS).start(on=True, gear=1)
    for on, gear, u in ((True, 1, 3), (False, 2, 4), (True, 2, 4), (True, 5, 3)):
        m["on"], m["gear"], m["u"] = on, gear, u
        m.advance(1)
    assert [m["switched"], m["shifts"], m["changes"]] == [1, 7, 2]
    m["u"] = 200
    with pytest.raises(FMICallException):
        m.advance(1)
    assert m.log[-1].startswith("A jump to 200 (assertion at M.mo:")


def test_a_restored_state_repeats_its_events(plant):
    def go_on(m):
        return [[m.advance(0.77)[name] for name in NAMES] for _ in range(8)]

    m, other = plant(EVENTS).start().advance(1.95), plant(EVENTS)
    saved = other.fmu.deSerializeFMUstate(m.fmu.serializeFMUstate(m.fmu.getFMUstate()))
    other.fmu.setFMUstate(saved)
    other.time = m.time
    assert go_on(other) == go_on(m)


def test_a_restored_state_repeats_its_events_and_delays_by_model_exchange(build, tmp_path):
    path = build(EVENTS).path
    description = fmpy.read_model_description(path, validate=False)
    references = [x.valueReference for x in description.modelVariables if x.type == "Real"]
    count, folder = description.numberOfContinuousStates, fmpy.extract(path, tmp_path / "unpacked")
    one, other = (FMU2Model(guid=description.guid, unzipDirectory=folder, modelIdentifier="M") for _ in "ab")

    def settle(m):
        while m.newDiscreteStates()[0]:
            pass
        m.enterContinuousTimeMode()

    def euler(m, steps):
        """Steps of 0.05 s, each followed by an event."""
        rows, x, rates = [], (c_double * count)(), (c_double * count)()
        for step in steps:
            m.getContinuousStates(x, count)
            m.getDerivatives(rates, count)
            m.setTime(0.05 * step)
            m.setContinuousStates((c_double * count)(*(np.array(x) + 0.05 * np.array(rates))), count)
            m.completedIntegratorStep()
            m.enterEventMode()
            settle(m)
            rows.append(m.getReal(references))
        return rows

    for m in (one, other):
        m.instantiate()
    one.setupExperiment(startTime=0.0)
    one.enterInitializationMode()
    one.exitInitializationMode()
    settle(one)
    euler(one, range(1, 30))
    saved = one.getFMUstate()
    other.setFMUstate(other.deSerializeFMUstate(one.serializeFMUstate(saved)))
    expected = euler(one, range(30, 90))
    one.setFMUstate(saved)
    assert euler(one, range(30, 90)) == euler(other, range(30, 90)) == expected
    assert expected[0] != expected[-1]


def test_discrete_variables_are_described_as_such(build, load):
    assert validate_fmu(str(build(EVENTS).path)) == []
    variables = load(build(EVENTS).path).variables
    assert [variables[x].variability for x in ("held", "chained", "h")] == [
        "discrete",
        "discrete",
        "continuous",
    ]


def test_a_steady_start_leaves_discrete_variables_at_their_start_values(plant):
    m = plant("""model M Boolean tripped(start = false); Real x(start = 1), w(start = 1);
        initial equation der(x) = 0; der(w) = 0;
        equation der(x) = w - x; der(w) = (if tripped then 0 else 4) - delay(x^2, 1);
        when x > 3 then tripped = true; end when; end M;""").start()
    assert [m["x"], m["w"], m["tripped"]] == approx([2, 2, 0])


def test_an_event_that_never_ends_stops_the_run(plant):
    m = plant("model M Boolean on; equation\n on = time > 1 and not pre(on); end M;").start()
    with pytest.raises(FMICallException):
        m.advance(2)
    assert "At time 1 s an event does not end: the value at M.mo:2" in m.log[-1]


def test_algorithm_sections(build, simulate):
    names = ["hottest", "which", "cell[3].share", "pair.low", "pair.high", "upper", "root", "x", "kept"]
    names += ["latched", "count", "gain", "other", "steps[1]", "steps[2]"]
    rows = simulate(build(ALGORITHMS).path, 3, 1.5, names)
    assert np.array([list(row)[1:] for row in rows[["time", *names]]], float) == approx(
        np.array(
            [
                [2, 1, 1 / 2, 0, 1.5, 1, 1, 4, 4, 0, 0, 20, 2, 1, 0],
                [2, 1, 1 / 2, 1.5, 1.5, 1.5, 2.5**0.5, 5.5, 4, 1, 3, 20, 2, 1, 0],
                [3, 2, 1 / 3, 1.5, 3, 3, 2, 7, 4, 1, 7, 10, 1, 0, 1],
            ]
        )
    )


def test_the_equations_tell_whether_they_have_events_or_delays(tmp_path):
    (source := tmp_path / "P.mo").write_text("""package P
      model Plain parameter Integer n = 1; parameter Real k = 1; Real x[n];
      equation der(x) = fill(if time > 1 then k else 0, n); end Plain;
      model Late Real x = delay(time, 1); Boolean b = sample(0, 1); end Late;
    end P;""")
    plain, late = build_dae("P.Plain", [source], {"n": 3, "k": 2}), build_dae("P.Late", [source])
    assert (len(plain.states), plain.by_name["k"].default) == (3, 2)
    assert (plain.has_events, plain.has_delays, late.has_events, late.has_delays) == (
        False,
        False,
        True,
        True,
    )


def test_an_unused_wildcard_import_a_when_beside_a_connect_and_a_search(build, load):
    built = build("""package P
      package Unused type T = Real; end Unused;
      package Constants constant Real limit = 1; end Constants;
      connector Flag = input Boolean;
      function row input Real x[:], u; output Integer i = 1;
      algorithm while i < size(x, 1) and u >= x[i + 1] and u > x[i] loop i := i + 1; end while; end row;
      model M
        import P.Unused.*;
        import P.Constants.*;
        parameter Boolean resets = true;
        Real x(start = 0, fixed = true), y = row({0, 0.2, 0.4, 0.6}, x);
        protected Flag full, reset;
      equation
        der(x) = 1;
        when x > limit then full = true; end when;
        if resets then connect(full, reset); when reset then reinit(x, 0); end when; end if;
      end M;
    end P;""", "P.M")  # fmt: skip
    m = load(built.path).start().advance(1.5)
    assert [m["x"], m["y"]] == approx([0.5, 3])
    with zipfile.ZipFile(built.path) as archive:
        assert b"needs more than 100 turns" not in archive.read("sources/model.c")
