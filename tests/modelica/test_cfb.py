import numpy as np
import pytest

from fmu import Assembly, Plant, Port, SimulationError
from fmu.export import build_fmu

INPUTS = ("fuel", "air", "feedwater", "valve")
OUTPUTS = ("power", "pressure", "enthalpy")
TABLE_2 = {
    "BMCR": ((81.7, 475.6, 527.8, 0.91), (655.0, 29.2, 2753.0)),
    "BECR": ((78.1, 458.2, 513.5, 0.92), (620.9, 27.3, 2721.7)),
    "THA100%": ((72.2, 423.2, 470.5, 0.84), (575.4, 27.7, 2738.0)),
    "THA75%": ((55.0, 321.3, 360.7, 0.82), (422.9, 20.9, 2726.0)),
    "THA50%": ((37.6, 225.7, 241.2, 0.82), (279.7, 13.8, 2765.0)),
    "THA40%": ((31.6, 221.3, 200.4, 0.81), (233.1, 11.7, 2790.0)),
}
FULL, LOW = TABLE_2["BMCR"][0], TABLE_2["THA40%"][0]


def respond(start, inputs, names=OUTPUTS, step=10.0, samples=800, model="Unit", **parameters):
    """A row for each of the named variables, after the inputs step at time 0."""
    assembly = Assembly.of(build_fmu(f"ThermoLoop.CFB.{model}").path, parameters=parameters)
    ports = [Port(name) for name in INPUTS[: len(start)]]
    with Plant(assembly, ports, [Port(name) for name in names], step, list(start)) as plant:
        plant.write(list(inputs))
        rows = [plant.read()]
        for _ in range(samples):
            plant.advance()
            rows.append(plant.read())
    return np.array(rows).T


def raised(start, name):
    """How the outputs change after a step of 3 % in one input."""
    before = respond(start, start, samples=0)
    return respond(start, np.where(np.array(INPUTS) == name, 1.03, 1) * start) - before


@pytest.mark.parametrize("row", TABLE_2)
def test_it_settles_on_table_2_from_its_default_start_and_can_start_there(row):
    inputs, outputs = TABLE_2[row]
    settled = respond(FULL, inputs, step=1000.0, samples=20)[:, -1]
    assert (np.abs(settled / outputs - 1) < [0.02, 0.02, 0.005]).all()
    np.testing.assert_allclose(respond(inputs, inputs, samples=50).T, np.tile(settled, (51, 1)), rtol=1e-5)


@pytest.mark.parametrize(
    "inputs", [LOW, (81.7, 250.0, 527.8, 0.3)], ids=["load drop", "starved of air, with the bypass open"]
)
def test_the_balances_of_mass_and_energy_close(inputs):
    names = ["evaporator.M", "superheater.M", "evaporator.E", "superheater.E"]
    names += ["furnace.E_bed", "furnace.carbon", "furnace.fuel", "furnace.Q_loss"]
    names += ["pump.m_flow", "turbine.m_turbine", "turbine.m_bypass", "superheater.h"]
    M1, M2, E1, E2, bed, carbon, fuel, loss, water, steam, bypass, h = respond(FULL, inputs, names, 0.5, 2000)
    assert (bypass.max() > 1) == (inputs != LOW)
    for stored, net in (
        (M1 + M2, water - steam - bypass),
        (E1 + E2 + bed + 32.8 * carbon, 17.7 * fuel + 0.9 * water - (steam + bypass) * h - loss),
    ):
        assert stored[-1] - stored[0] == pytest.approx(np.trapezoid(net, dx=0.5), abs=0.002 * np.ptp(stored))


def test_the_fire_burns_no_more_than_its_air_allows():
    heat, oxygen = respond(FULL, (81.7, 250.0, 527.8, 0.91), ["furnace.Q_burn", "furnace.oxygen"])
    assert oxygen.min() > 0
    assert 0.26 * heat[-1] == pytest.approx(250 * (1 - oxygen[-1] / 0.21), rel=1e-3)


@pytest.mark.parametrize("start", [FULL, LOW])
class TestStepResponses:
    def test_the_valve_gives_a_surge_that_fades_as_the_pressure_falls(self, start):
        power, pressure, _ = raised(start, "valve")
        assert power.argmax() < 10 and power.max() > 3
        assert abs(power[-1]) < 0.01 * power.max()
        assert (np.diff(pressure[:30]) < 0).all()

    def test_air_acts_sooner_than_fuel_and_fades_while_fuel_stays(self, start):
        by_air, by_fuel = raised(start, "air")[0], raised(start, "fuel")[0]
        assert (by_air[3:13] > 3 * by_fuel[3:13]).all()
        assert abs(by_air[-1]) < 0.15 * by_air.max()
        assert by_fuel[-1] == pytest.approx(by_fuel.max(), rel=1e-3) and by_fuel[-1] > by_air.max()

    def test_feedwater_lowers_the_enthalpy_as_table_2_implies(self, start):
        implied = 12034 * start[0] / start[2] * (1 / 1.03 - 1)
        assert raised(start, "feedwater")[2, -1] == pytest.approx(implied, rel=0.03)


@pytest.mark.parametrize("burnout", [540.0, 300.0])
def test_the_carbon_burns_out_in_the_stated_time(burnout):
    (carbon,) = respond(FULL, (0.0, *FULL[1:]), ["furnace.carbon"], burnoutTime=burnout)
    assert 300 / np.log(carbon[30] / carbon[60]) == pytest.approx(burnout, rel=0.01)


def test_a_dry_boiler_says_so():
    with pytest.raises(SimulationError, match="boiled dry"):
        respond(FULL, (81.7, 475.6, 0.0, 1.0))


def test_the_example_ends_with_more_power_at_the_first_enthalpy():
    names = ["plant.power", "plant.enthalpy"]
    power, enthalpy = respond((), (), names, 100.0, 160, "Examples.InputSteps")
    assert power[-1] / power[0] == pytest.approx(1.04, abs=0.01)
    assert enthalpy[-1] == pytest.approx(enthalpy[0], abs=3) and enthalpy.max() > enthalpy[0] + 60
