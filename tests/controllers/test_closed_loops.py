"""`pi` and `mpc` around real FMUs."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cosim
from controllers.identification.experiments.range_test import lag_growth
from controllers.mpc import MPC
from controllers.pi import PI
from cosim.engine.rig import open_rig

AWKWARD = Path(__file__).parents[1] / "cosim" / "models" / "Awkward.mo"
BOTH = pytest.mark.parametrize("kind", [PI, MPC])


def heater(fmu, temperature=None, power=None, ambient=None, **more):
    return cosim.parse_study(
        {
            "plant": {"fmu": fmu, "parameters": {"C": 2000.0}},
            "simulation": {"step": 5, "stop": 1500},
            "manipulated": {"Q": {"min": 0, "max": 5000, "initial": 1000} | (power or {})},
            "controlled": {"T": {"setpoint": [[0, 313.15], [200, 333.15]]} | (temperature or {})},
            "disturbances": {"T_amb": {"value": 293.15} | (ambient or {})},
        }
        | more
    )


def run(study, controller):
    outcome = cosim.run_study(study, controllers={"tested": controller}).runs["tested"]
    assert outcome.status == "ok"
    return outcome


@BOTH
def test_no_offset_remains_after_an_unmeasured_load_and_lost_readings(heater_fmu, kind):
    load = {"value": [[0, 293.15], [600, 278.15]], "measured": False}
    faults = [{"sensor": "T", "kind": "missing", "start": start, "stop": start + 60} for start in (0, 220)]
    signals = run(heater(heater_fmu, power={"rate": 20}, ambient=load, faults=faults), kind()).columns
    assert signals["T"][-1] == pytest.approx(333.15, abs=0.01)
    assert signals["T"].max() < 336


@pytest.mark.parametrize("make", [lambda on: PI(feedforward=on), lambda on: MPC(feedforward=on)])
def test_feedforward_answers_a_measured_disturbance(heater_fmu, make):
    study = heater(heater_fmu, {"setpoint": 313.15}, ambient={"value": [[0, 293.15], [600, 283.15]]})
    without, with_it = (
        np.abs(run(study, make(on)).columns["T"][115:] - 313.15).sum() for on in (False, True)
    )
    assert with_it < 0.3 * without


@BOTH
def test_a_set_point_beyond_the_allowed_rise_is_not_followed(heater_fmu, kind):
    signals = run(heater(heater_fmu, {"max_above": {"T_amb": 30}, "noise": 0.02}), kind()).columns
    assert 29 < (signals["T"] - signals["T_amb"]).max() < 30
    assert np.ptp(signals["Q"][-100:]) < 100


@BOTH
def test_it_does_not_wind_up_while_the_set_point_is_out_of_reach(heater_fmu, kind):
    signals = run(heater(heater_fmu, {"setpoint": [[0, 313.15], [50, 500], [900, 333.15]]}), kind()).columns
    assert signals["Q"][179] == pytest.approx(5000) and signals["Q"][183] < 500
    assert signals["T"][-1] == pytest.approx(333.15, abs=0.01)


@BOTH
def test_noise_slows_the_default_tuning_and_a_design_can_be_pickled(heater_fmu, kind):
    times = []
    for noise in (0.0, 6.0):
        with open_rig(heater(heater_fmu, {"noise": noise})) as rig:
            controller = kind()
            controller.design(rig.bench)
            times.append(pickle.loads(pickle.dumps(controller)).response_times(rig.bench.loop)["T"])
    assert times[1] > 1.5 * times[0]


def test_mpc_keeps_a_measured_output_within_its_limit():
    study = cosim.parse_study(
        {
            "plant": {"model": "Awkward.Zones", "source": AWKWARD},
            "simulation": {"step": 20, "stop": 8000},
            "manipulated": {u: {"min": 0, "max": 1000, "initial": 200} for u in ("u1", "u3")},
            "controlled": {"y2": {"setpoint": [[0, 45], [2000, 70]]}},
            "measured": {"y1": {"max": 68}},
        }
    )
    signals = run(study, MPC()).columns
    assert 67 < signals["y1"][100:].max() < 68.2
    assert signals["y2"][-1] == pytest.approx(70, abs=0.05)


def test_a_saved_model_at_another_sample_time_needs_no_experiment(heater_fmu, tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.engine.bench.StudyBench.run", None)
    model = {
        "format": 1,
        "step": 10,
        "inputs": ["Q"],
        "outputs": ["T"],
        "A": [[0.8]],
        "B": [[0.004]],
        "C": [[1]],
    }
    (tmp_path / "model.json").write_text(json.dumps(model))
    study = heater(heater_fmu, controllers={"mpc": {"type": "mpc", "model": str(tmp_path / "model.json")}})
    assert cosim.run_study(study).runs["mpc"].columns["T"][-1] == pytest.approx(333.15, abs=0.01)


def test_given_gains_need_no_experiment(heater_fmu, monkeypatch):
    monkeypatch.setattr("cosim.engine.bench.StudyBench.run", None)
    signals = run(heater(heater_fmu), PI(gain=100, integral_time=40)).columns
    assert signals["T"][-1] == pytest.approx(333.15, abs=0.01)


def test_a_users_cvxpy_constraint_is_kept(heater_fmu):
    class Gentle(MPC):
        def constraints(self, plan):
            return [plan.inputs["Q"] <= 7.5 * plan.disturbances["T_amb"]]

    study = heater(heater_fmu, simulation={"step": 5, "stop": 400})
    assert run(study, MPC()).columns["Q"].max() > 3000
    assert run(study, Gentle(solver="cvxpy")).columns["Q"].max() == pytest.approx(7.5 * 293.15, rel=1e-4)
    with pytest.raises(ValueError, match='need solver = "cvxpy"'):
        Gentle()


@BOTH
def test_a_solar_field_tuned_in_full_sun_stops_ringing_at_low_flow(kind):
    study = cosim.parse_study(
        {
            "plant": {"model": "ThermoLoop.Solar.Field"},
            "simulation": {"step": 15, "stop": 6000},
            "manipulated": {"q": {"min": 0.002, "max": 0.012, "initial": 0.008}},
            "controlled": {"T_out": {"setpoint": 235}},
            "disturbances": {"irradiance": {"value": [[0, 800], [600, 420]]}, "T_in": {"value": 183}},
        }
    )
    signals = run(study, kind(feedforward=True)).columns
    assert signals["q"][-1] < 0.004
    assert np.abs(signals["T_out"][-70:] - 235).max() < 0.15


def test_a_linear_plant_is_no_slower_elsewhere(heater_fmu):
    with open_rig(heater(heater_fmu)) as rig:
        assert lag_growth(rig.bench) == 1


def test_mpc_does_not_mistake_a_cold_start_for_a_load():
    study = cosim.parse_study(
        {
            "plant": {"model": "Awkward.Zones", "source": AWKWARD},
            "simulation": {"step": 20, "stop": 3000},
            "manipulated": {"u2": {"min": 0, "max": 1000, "initial": 500}},
            "controlled": {"y2": {"setpoint": 65}},
        }
    )
    temperature = run(study, MPC()).columns["y2"]
    assert temperature[0] == 20 and 65 <= temperature.max() < 66.5
