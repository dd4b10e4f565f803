"""PNMPC and feedback linearisation in closed loop with the FMUs."""

import copy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import step as step_response

from controllers import Sample, SettingsError
from controllers.solar.fitting import fit_field
from controllers.solar.pnmpc import PNMPC
from controllers.solar.roles import find_roles
from cosim import load_study, run_study
from cosim.engine.rig import open_rig
from cosim.errors import InputError
from cosim.study import parse_study

MODELS = Path(__file__).parent / "models"
both = pytest.mark.parametrize("kind", ["pnmpc", "feedback-linearization"])


def study(model="Field", setpoint=235, sun=800, stop=2400, flow=(), **tables):
    keys = {
        "plant": {"model": f"ThermoLoop.Solar.{model}"},
        "simulation": {"step": 15, "stop": stop},
        "manipulated": {"q": {"min": 0.002, "max": 0.012, "initial": 0.008, "nominal": 0.008} | dict(flow)},
        "controlled": {"T_out": {"setpoint": setpoint, "nominal": 235}},
        "disturbances": {
            "irradiance": {"value": sun, "nominal": 800},
            "T_in": {"value": 183},
            "T_amb": {"value": 25},
        },
    }
    return parse_study(keys | tables, MODELS)


def loop(kind, options=(), **keys):
    run = run_study(study(controllers={"c": {"type": kind, **dict(options)}}, **keys)).runs["c"]
    assert run.status == "ok"
    return run


@cache
def lumped_fit():
    with open_rig(study("LumpedField")) as rig:
        return fit_field(rig.bench, find_roles(rig.bench.loop))


def test_fit_recovers_the_lumped_plants_physics():
    model = lumped_fit().model
    assert model.cells == 1
    assert (model.volume, model.pipe) == pytest.approx((6e-4 * 1720, 6e-4 * 1720), rel=0.05)
    assert model.delay == pytest.approx(30, abs=2)
    assert model.coefficients(200)[0] == pytest.approx(0.43 * 1.83 / (768.6 * 2515.6 * 6e-4), rel=0.02)


def test_fit_finds_the_field_distributed_even_if_the_study_starts_at_night():
    night = {"irradiance": {"value": 0}, "T_in": {"value": 20}}
    with open_rig(study(disturbances=night)) as rig:
        fit = fit_field(rig.bench, find_roles(rig.bench.loop))
    assert fit.model.cells > 1
    assert fit.rmse < 0.6


def test_the_fit_meets_the_sensors_noise_if_the_study_asks_for_it():
    noisy = {"controlled": {"T_out": {"setpoint": 235, "noise": 1.0}}, "identification": {"noise": True}}
    with open_rig(study("LumpedField", **noisy)) as rig:
        fit = fit_field(rig.bench, find_roles(rig.bench.loop), "lumped")
    assert fit.rmse == pytest.approx(np.hypot(1.0, lumped_fit().rmse), rel=0.2)
    assert fit.model.volume == pytest.approx(lumped_fit().model.volume, rel=0.05)


def test_linearised_loop_is_the_i_p_law_around_an_integrator_at_any_flow():
    gain, integral_time = 0.005, 800
    time = np.arange(0, 3000, 15.0)
    _, expected = step_response(([gain / integral_time], [1, gain, gain / integral_time]), T=time)
    for sun, flow in [(900, 0.011), (550, 0.006)]:
        keys = {"model": "LumpedField", "sun": sun, "stop": 9000, "flow": {"initial": flow}}
        options = {"gain": gain, "integral_time": integral_time}
        run = loop("feedback-linearization", options, setpoint=[[0, 225], [6000, 230]], **keys)
        assert (run.columns["T_out"][400:600] - 225) / 5 == pytest.approx(expected, abs=0.12)


def test_unconstrained_pnmpc_is_equation_11_on_the_plants_own_responses():
    options = {"horizon": 225, "moves": 1, "move_weight": 2e7}
    with open_rig(study("LumpedField")) as rig:
        controller = PNMPC(**options)
        controller.design(rig.bench)
        free = rig.bench.run(17)["T_out"][2:]
        nudged = rig.bench.run(17, {"q": [0.008] + [0.00801] * 16})["T_out"][2:]
    jacobian = (nudged - free) / 1e-5
    controller.start(rig.bench.loop)
    measured = {"T_out": free[0], "irradiance": 800, "T_in": 183, "T_amb": 25}
    flow = controller.step(Sample(0, measured, {"T_out": free[0] + 2}, {"q": 0.008}))["q"]
    assert flow - 0.008 == pytest.approx(2 * jacobian.sum() / (jacobian @ jacobian + 2e7), rel=0.03)


@both
def test_starts_without_a_bump(kind):
    with open_rig(study()) as rig:
        rest = rig.bench.run(2)["T_out"][0]
    assert loop(kind, setpoint=rest, stop=600).columns["q"] == pytest.approx(0.008, rel=0.01)


@both
def test_leaves_no_offset_after_a_weak_pump_and_dirty_mirrors(kind):
    faults = [{"actuator": "q", "kind": "gain", "size": 0.85, "start": 300}]
    faults += [{"parameter": "eta", "size": 0.33, "start": 900}]
    assert loop(kind, stop=4500, faults=faults).columns["T_out"][-20:] == pytest.approx(235, abs=0.15)


@both
@pytest.mark.parametrize("flow", [{}, {"min": 0}, {"rate": 5e-5}], ids=["plain", "pump stops", "slow pump"])
def test_keeps_the_rise_under_80_kelvin_when_clouds_end(kind, flow):
    sun = [[0, 900], [900, 50], [1200, 900], [2100, 450], [3300, 900], [3900, 0], [6000, 900]]
    run = loop(kind, setpoint=290, sun=sun, stop=8400, flow=flow)
    rise = run.columns["T_out"] - 183
    assert rise.max() < 80
    assert rise[-1] > 73  # and not by staying far below
    assert not run.diagnostics.counts.get("failed solves")


@both
def test_does_not_wind_up_through_a_night(kind):
    outlet = loop(kind, sun=[[0, 0], [7200, 800]], stop=9600).columns["T_out"]
    assert outlet.max() < 245
    assert outlet[-40:] == pytest.approx(235, abs=0.5)


@both
def test_rides_through_lost_readings_on_its_model(kind):
    faults = [{"sensor": "T_out", "kind": "missing", "stop": 60}, {"sensor": "T_in", "kind": "missing"}]
    faults += [{"sensor": "T_out", "kind": "missing", "start": 1200}]
    run = loop(kind, sun=[[0, 800], [1500, 600]], stop=3600, faults=faults)
    assert run.columns["T_out"][-1] == pytest.approx(235, abs=1.5)
    assert run.diagnostics.counts["missing readings"] == 241


def odd_field(kind, **parameters):
    keys = {
        "plant": {"model": "OddField", "source": "OddField.mo", "parameters": parameters},
        "simulation": {"step": 30, "stop": 9000},
        "manipulated": {"V": {"min": 1, "max": 10, "initial": 1}},
        "controlled": {"Tret": {"setpoint": 450}},
        "disturbances": {"G": {"value": [[0, 0], [600, 0.9]]}, "supply": {"value": 400}},
        "controllers": {"c": {"type": kind}},
    }
    return run_study(parse_study(keys, MODELS)).runs["c"]


@both
def test_works_on_another_makers_field(kind):
    outlet = odd_field(kind).columns["Tret"]
    assert outlet.max() < 465
    assert outlet[-20:] == pytest.approx(450, abs=0.1)


def test_refuses_a_plant_that_is_no_collector():
    assert 'does not settle lower when "G" falls' in odd_field("pnmpc", sign=-1.0).status


def test_refuses_a_horizon_within_the_dead_time():
    with pytest.raises((InputError, SettingsError), match="horizon: 15 s ends before the flow acts"):
        loop("pnmpc", {"horizon": 15})


def test_a_designed_controller_can_be_copied_and_forgets_its_last_run():
    with open_rig(study()) as rig:
        controller = PNMPC()
        controller.design(rig.bench)
        twin = copy.deepcopy(controller)
        runs = [rig.bench.run(30, controller=each)["q"] for each in (controller, controller, twin)]
    assert np.ptp(runs[0]) > 1e-4
    assert np.ptp(runs, axis=0).max() < 1e-12


def test_the_papers_claim_holds_with_its_tuning():
    runs = run_study("solar-pnmpc", only=["pnmpc", "feedback-linearization", "pi"]).runs
    for score in ("iae", "itae", "ise", "itse"):
        assert min(runs, key=lambda name: runs[name].windows["tracking"]["T_out"][score]) == "pnmpc"


def test_pnmpc_beats_pi_with_feedforward_under_measured_clouds():
    names = ["pnmpc", "pi-feedforward"]
    runs = run_study(load_study("solar-clouds", {"simulation.stop": 7800}), only=names).runs
    ours, baseline = (runs[name].scores["T_out"] for name in names)
    assert ours["iae"] < 0.9 * baseline["iae"]
    assert ours["rebound"] < 5
