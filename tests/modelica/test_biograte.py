"""The BioGrate boiler against conservation laws and eqs. 1 to 6 of Sarkar et al. 2017."""

import numpy as np
import pytest
from scipy.integrate import simpson

from cosim import simulate_fmu
from cosim.tables import write_table
from fmu.export import build_fmu

INPUTS = ["fuel", "primary_air", "secondary_air", "moisture", "steam_demand"]
STATES = ["bed_height", "grate.water", "power", "drum.filteredDemand", "pressure", "oxygen"]
INNER = ["grate.water", "grate.m_gas", "grate.m_vapour", "furnace.Q_unburnt", "furnace.m_burnt"]
INNER += ["drum.filteredDemand", "drum.T", "drum.Q_steam", "drum.Q_relief"]
BED = 150 * 15  # kg of dry fuel for each metre


@pytest.fixture(scope="module")
def boiler():
    return build_fmu("ThermoLoop.BioGrate.Boiler").path


@pytest.fixture(scope="module")
def rest(boiler):
    return {name: column[0] for name, column in simulate_fmu(boiler, 1, 1, record=INPUTS + INNER).items()}


@pytest.fixture
def driven(boiler, tmp_path):
    def run(step, inputs, **values):
        time = step * np.arange(len(inputs))
        write_table(tmp_path / "in.csv", {"time": time, **dict(zip(INPUTS, inputs.T, strict=True))})
        return simulate_fmu(boiler, step, time[-1], inputs=tmp_path / "in.csv", values=values, record=INNER)

    return run


@pytest.mark.parametrize("feedback", [0.3, 0.0, -0.3])
def test_it_rests_at_the_papers_set_points(boiler, feedback):
    run = simulate_fmu(boiler, 100, 7500, values={"bedFeedback": feedback})
    for name, value in {"bed_height": 0.5, "power": 15, "pressure": 50, "oxygen": 4}.items():
        np.testing.assert_allclose(run[name], value, rtol=1e-5)


def test_the_oxygen_at_rest_follows_from_the_elements_of_wood(rest):
    dry, air = rest["fuel"] * 0.45, rest["air_flow"] / 28.96
    dioxide = dry * 0.50 / 12.011
    left = 0.2095 * air + dry * 0.43 / 32.0 - dioxide - dry * 0.06 / 4.032
    assert 100 * left / (left + dioxide + 0.7905 * air) == pytest.approx(4, abs=0.005)


@pytest.mark.parametrize(
    "after", [[2.5, 3.2, 4.0, 62, 12], [2.0, 5.0, 0.5, 40, 8]], ids=["ordinary", "starved and blowing off"]
)
def test_fuel_water_and_energy_balance(driven, rest, after):
    inputs = np.tile(np.array(after, float), (2402, 1))
    inputs[0] = [rest[name] for name in INPUTS]
    run = {name: column[1:] for name, column in driven(0.25, inputs).items()}
    time, water_fed = 600.0, after[0] * after[3] / 100

    def change(name):
        return run[name][-1] - run[name][0]

    def total(name):
        return simpson(run[name], dx=0.25)

    dry_fed = (after[0] - water_fed) * time
    assert dry_fed == pytest.approx(BED * change("bed_height") + total("grate.m_gas"), rel=1e-4)
    assert water_fed * time == pytest.approx(change("grate.water") + total("grate.m_vapour"), rel=1e-4)
    stored = 18.5 * BED * change("bed_height") - 2.44 * change("grate.water") + 5 * change("power")
    stored += 50 * change("drum.T")
    out = total("drum.Q_steam") + total("drum.Q_relief") + total("furnace.Q_unburnt")
    assert 18.5 * dry_fed - 2.44 * water_fed * time == pytest.approx(stored + out, rel=1e-4)
    assert run["oxygen"].min() > -1e-6
    assert (total("furnace.Q_unburnt") > 0) == (total("drum.Q_relief") > 0) == (after[2] == 0.5)


@pytest.mark.parametrize("feedback", [0.3, -0.3])
def test_it_linearises_to_eqs_1_to_6(driven, rest, feedback):
    """With u1 the dry fuel and d1 its water. A and B are fitted to the response to small random moves."""
    from scipy.linalg import logm

    step, point = 2.0, np.array([rest[name] for name in INPUTS])
    moves = np.repeat(np.random.default_rng(0).uniform(-1, 1, (60, 5)), 10, axis=0)
    moves[0] = 0
    runs = [driven(step, point * (1 + sign * 0.002 * moves), bedFeedback=feedback) for sign in (1, -1)]

    def signals(run):
        water = run["fuel"] * run["moisture"] / 100
        inputs = [run["fuel"] - water, run["primary_air"], run["secondary_air"], water, run["steam_demand"]]
        return np.column_stack([*(run[name] for name in STATES), *inputs])

    z = (signals(runs[0]) - signals(runs[1])) / 2  # even powers cancel
    fitted = np.linalg.lstsq(z[:-1], z[1:, :6], rcond=None)[0].T
    found = logm(np.vstack([fitted, np.eye(11)[6:]])).real[:6] / step

    c_ds, c_thd, c_wev, q_wf = feedback * 0.9666 / 0.5, 0.276, 1 / 120, 18.5
    alpha = 50 * 25 * 50**-0.75  # MJ/bar
    per_fuel, per_air = -100 * (0.04307 - 0.04 * 0.00144) / 1.2, (20.95 - 4) / 28.96 / 1.2
    flue = (7.104 / 28.96 - 0.00144 * 0.9666) / 1.2
    expected = np.zeros((6, 11))
    expected[0, [0, 6, 7]] = np.array([c_ds, 1, -c_thd]) / BED
    expected[1, [1, 9]] = -c_wev, 1
    expected[2, [0, 1, 2, 7]] = np.array([-q_wf * c_ds, -2.44 * c_wev, -1, q_wf * c_thd]) / 5
    expected[3, [3, 10]] = -1 / 15, 1 / 15
    expected[4, [2, 3]] = 1 / alpha, -1 / alpha
    expected[5, [0, 5, 7, 8]] = -per_fuel * c_ds, -flue, per_fuel * c_thd + per_air, per_air
    np.testing.assert_allclose(found[expected != 0], expected[expected != 0], rtol=0.03)
    terms = np.abs(found) * z.std(axis=0)
    assert (terms * (expected == 0) < 0.01 * terms.max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize(
    "values", [{"fuel": 0}, {"primary_air": 0, "secondary_air": 0}, {"steam_demand": 35}]
)
def test_neglect_leaves_it_within_physical_bounds(boiler, values):
    run = simulate_fmu(boiler, 20, 6000, values=values)
    assert run["bed_height"].min() > -1e-6
    assert -1e-6 < run["oxygen"].min() <= run["oxygen"].max() < 20.951
    assert 0 <= run["pressure"].min() <= run["pressure"].max() < 66


def test_the_example_rides_out_both_steps():
    example = build_fmu("ThermoLoop.BioGrate.Examples.LoadAndMoistureSteps").path
    run = simulate_fmu(example, 10, 4000, record=["plant.power", "plant.pressure", "plant.bed_height"])
    assert run["plant.power"][-1] == pytest.approx(12, abs=0.01)
    assert run["plant.power"][30:200].min() < 12
    assert np.abs(run["plant.pressure"] - 50).max() < 1.5
    assert 0.47 < run["plant.bed_height"][-1] < 0.499
