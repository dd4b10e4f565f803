from pathlib import Path

import numpy as np
import pytest

from fmu import Assembly, Member, Plant, Port, SimulationError

UNITLESS = {' unit="W"': "", ' unit="K"': ""}


@pytest.fixture
def wired(lag):
    """Lags a and b with the given connections and options."""
    path = lag(edits=UNITLESS)
    return lambda connections, a, b: Assembly({"b": Member(path, **b), "a": Member(path, **a)}, connections)


def two_lags(t):
    """The step response of lags of 1 s and 2 s in series."""
    return 1 + np.exp(-t) - 2 * np.exp(-t / 2)


@pytest.mark.parametrize(
    ("first", "second", "tolerance"),
    [(None, None, 3e-4), (0.125, 0.5, 6e-3), (1 / 30, 0.05, 4e-3), (0.1, 0.01, 2e-2)],
)
def test_a_chain_with_its_own_steps_matches_the_closed_form(wired, respond, first, second, tolerance):
    assembly = wired([("a.y", "b.u")], {"step": first}, {"step": second, "parameters": {"tau": 2}})
    rows = respond(assembly, {"a.u": 1.0}, ["b.y", "a.steps", "b.steps"], 1.0, 8, initial=[0.0])
    assert rows[:, 0] == pytest.approx(two_lags(np.arange(9.0)), abs=tolerance)
    assert rows[-1, 1:] == pytest.approx([8 / (first or 0.1), 8 / (second or 0.1)])


def test_a_chain_converges_at_second_order(wired, respond):
    assembly = wired([("a.y", "b.u")], {}, {"parameters": {"tau": 2}})
    coarse, fine = (
        abs(respond(each, {"a.u": 1.0}, ["b.y"], 1.0, 8)[:, 0] - two_lags(np.arange(9.0))).max()
        for each in (assembly, assembly.halved(1.0))
    )
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_a_slow_member_holds_its_outputs_and_never_runs_ahead(wired, respond):
    assembly = wired([("a.y", "b.u")], {"step": 2.0}, {})
    assert "held between" in assembly.check(1.0)[0]
    rows = respond(assembly, {"a.u": 1.0}, ["a.y"], 1.0, 4)
    assert rows[:, 0] == pytest.approx(1 - np.exp(-np.array([0, 0, 2, 2, 4])))


def test_a_member_initialises_from_the_one_before_it(wired, respond, fault):
    steady = {"parameters": {"gain": 3, **fault("steady")}}
    rows = respond(wired([("a.y", "b.u")], steady, steady), {"a.u": 2.0}, ["b.y"], 1.0, 1)
    assert rows[:, 0] == pytest.approx([18, 18])


def test_feedthrough_has_no_delay_and_converts_units(lag):
    source = Member(lag("a.fmu", {'<Real unit="K" relativeQuantity="true"/>': '<Real unit="kW"/>'}))
    assembly = Assembly({"b": Member(lag()), "a": source}, [("a.z", "b.u")])
    with Plant(assembly, [Port("a.u")], [Port("b.z")], 1.0, [0.0]) as plant:
        plant.write([2.0])
        assert plant.read() == [2000]
        plant.set_parameter("a.gain", 3)
        assert plant.read() == [6000]


def test_an_algebraic_loop_is_solved_or_reported(wired, respond):
    loop = [("a.z", "b.u"), ("b.z", "a.u")]
    rows = respond(wired(loop, {"parameters": {"gain": 0.5, "bias": 1}}, {}), {}, ["a.z"], 1.0, 1)
    assert rows[:, 0] == pytest.approx([2, 2])
    with pytest.raises(SimulationError, match=r"algebraic loop.*does not converge"):
        respond(wired(loop, {"parameters": {"gain": -2, "bias": 1}}, {}), {}, ["a.z"], 1.0, 1)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_an_actuator_in_front_of_a_boiler_matches_the_single_fmu(interface):
    from fmu.export import build_fmu

    source = Path(__file__).parent / "models" / "Coupled.mo"
    actuator, boiler, whole = (
        build_fmu(f"Coupled.{model}", sources=[source]).path for model in ("Actuator", "Boiler", "Whole")
    )
    parts = Assembly(
        {"feeder": Member(actuator, step=0.25, interface=interface), "boiler": Member(boiler, step=1.0)},
        [("feeder.flow_rate", "boiler.fuel")],
    )
    assert parts.trusted

    def run(assembly, demand, pressure):
        with Plant(assembly, [Port(demand, "%")], [Port(pressure, "bar")], 5.0, [40.0]) as plant:
            pressures = []
            for k in range(60):
                pressures += plant.read()
                plant.write([90.0 if 5 <= k < 30 else 40.0])
                plant.advance()
        return np.array(pressures)

    expected = run(Assembly.of(whole), "demand", "pressure")
    assert np.ptp(expected) > 5
    assert run(parts, "feeder.demand", "boiler.pressure") == pytest.approx(
        expected, abs=1e-3 * np.ptp(expected)
    )
