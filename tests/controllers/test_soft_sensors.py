"""The soft sensors against the states of the boiler that they estimate."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.engine.rig import open_rig
from cosim.study import parse_study

SENSORS = {
    "heat": {
        "type": "combustion-power",
        "heating_value": 18.5,
        "air_demand": 5.954,
        "flue_ratio": 0.993,
        "drying_time": 120,
        "lag": 5,
    },
    "water": {"type": "furnace-moisture", "drying_time": 120},
    "steam": {"type": "filtered-demand", "lag": 15},
}


def boiler(sensors=SENSORS, faults=(), demand_unit="MW"):
    study = cosim.load_study("biograte-sensor-fault")
    tables = {
        "plant": {"model": "ThermoLoop.BioGrate.Boiler"},
        "simulation": {"step": 1.0, "stop": 600.0},
        "manipulated": {name: {} for name in study.manipulated},
        "controlled": {
            name: {"setpoint": y} for name, y in [("bed_height", 0.5), ("pressure", 50), ("oxygen", 4)]
        },
        "recorded": {
            "power": {},
            "x2": {"variable": "grate.water"},
            "x4": {"variable": "drum.filteredDemand"},
        },
        "disturbances": {
            "moisture": {"value": [[0, 55], [200, 62]]},
            "steam_demand": {"value": [[0, 15], [50, 12]], "unit": demand_unit},
        },
        "soft_sensors": sensors,
        "faults": list(faults),
        "controllers": {"pi": {"type": "pi", **study.controllers["pi"].options}},
    }
    return cosim.run_study(parse_study(tables, Path())).runs["pi"].columns


def test_they_follow_the_plant_through_steps_of_load_and_moisture():
    run = boiler()
    np.testing.assert_allclose(run["heat"], run["power"], atol=0.05)
    assert run["heat"][0] == pytest.approx(15, abs=2e-3)
    np.testing.assert_allclose(run["water"], run["x2"], rtol=2e-3)
    # A reading is taken to have held over the sample before it, so the estimate is a sample early.
    np.testing.assert_allclose(run["steam"][:-1], run["x4"][1:], atol=1e-3)


def test_power_is_lost_with_oxygen_but_not_with_moisture():
    faults = [
        {"sensor": "oxygen", "kind": "missing", "start": 10, "stop": 20},
        {"sensor": "moisture", "kind": "missing", "start": 100, "stop": 190},
    ]
    run = boiler(faults=faults)
    assert np.flatnonzero(np.isnan(run["heat"])).tolist() == list(range(10, 20))
    np.testing.assert_allclose(run["water"], run["x2"], rtol=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensors": {"heat": {"type": "combustion-power", "oxygen": "O2"}}}, 'oxygen: "O2" is not'),
        ({"sensors": {"heat": {"type": "combustion-power", "air": []}}}, "at least one air flow"),
        ({"demand_unit": "kW"}, 'Give that signal unit = "MW"'),
    ],
)
def test_wrong_sources_are_explained(keys, message):
    with pytest.raises(ValueError, match=message):
        boiler(**keys)


def test_a_study_that_gives_no_constants_runs_and_is_told_what_was_assumed():
    older = cosim.load_study(
        "biograte-sensor-fault", {"soft_sensors.filtered_demand": {"type": "filtered-demand"}}
    )
    with open_rig(older) as rig:
        (warning,) = rig.warnings
    assert "soft_sensors.filtered_demand lacks constants" in warning
    assert "lag = 15" in warning
