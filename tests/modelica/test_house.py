import numpy as np
import pytest

import cosim


def test_the_house_stores_or_loses_all_the_heat_that_it_gets():
    house = cosim.build_fmu("ThermoLoop.Building.House").path
    values = {"power": 2500, "T_amb": -5, "irradiance": 100}
    run = cosim.simulate_fmu(house, 600, 200_000, values=values, record=["T", "T_water", "T_mass", "heat"])
    stored = 3e6 * run["T"] + 8e5 * run["T_water"] + 4e7 * run["T_mass"]
    gained = run["heat"] + 400 + 8 * 100 - 110 * (run["T"] + 5) - 90 * (run["T_mass"] + 5)
    assert stored[-1] - stored[0] == pytest.approx(np.trapezoid(gained, run["time"]), rel=1e-3)
    assert run["heat"][-1] / 2500 == pytest.approx(
        0.45 * (run["T_water"][-1] + 273.15) / (run["T_water"][-1] + 17), rel=1e-2
    )
