import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controllers import DesignError, Sample, SettingsError
from controllers.hybrid.mld_mpc import MLDMPC
from controllers.soft_limits import CLEARANCE
from cosim import load_study, parse_study, run_study
from cosim.engine.rig import open_rig

MODELS = Path(__file__).parent / "models"


def cone(setpoint=1.0, stop=1500.0, rate=math.inf, **keys):
    inflow = {"min": 0.0, "max": 2.5, "initial": 1.0} | ({"rate": rate} if rate < math.inf else {})
    study = {
        "format": 1,
        "plant": {"model": "Tanks.Cone", "source": ["Tanks.mo"]},
        "simulation": {"step": 10.0, "stop": stop},
        "manipulated": {"inflow": inflow},
        "controlled": {"level": {"setpoint": setpoint, "nominal": 1.0}},
        "disturbances": {"spill": {"value": 0.0}},
        "controllers": {"hybrid": {"type": "mld-mpc"}},
    }
    return parse_study(study | keys, MODELS)


@pytest.fixture(scope="module")
def designed():
    """The controller that its type alone gives, its exhibits and its loop."""
    controller = MLDMPC()
    with open_rig(cone()) as rig:
        return controller, controller.design(rig.bench), rig.bench.loop


@pytest.fixture
def control(designed):
    def run(study, **options):
        controller = MLDMPC(models=designed[0]._models, **options)
        found = run_study(study, controllers={"hybrid": controller}).runs["hybrid"]
        assert found.status == "ok" and found.diagnostics.counts["failed solves"] == 0
        return found

    return run


def test_it_spreads_working_points_over_the_reachable_range_and_finds_their_gains(designed):
    models = designed[0]._models
    levels = np.array([model.y0[0] for model in models])
    assert len(levels) == 6 and levels[0] < 0.6 and levels[-1] > 5
    np.testing.assert_allclose(np.diff(levels), np.diff(levels).mean(), rtol=0.02)
    np.testing.assert_allclose([model.gain()[0, 0] for model in models], 2 * np.sqrt(levels), rtol=0.08)
    table = designed[1][0]
    assert [row[0] for row in table.rows] == [1, 2, 3, 4, 5, 6] and max(row[-1] for row in table.rows) < 5


def test_it_holds_every_set_point_across_the_regions(control):
    run = control(cone([[0, 1.0], [100, 4.0], [2000, 0.4]], 3500.0, rate=0.01))
    level, inflow = run.columns["level"], run.columns["inflow"]
    assert np.abs(inflow[:10] - 1).max() < 1e-6
    assert level[199] == pytest.approx(4.0, abs=0.01) and level[-1] == pytest.approx(0.4, abs=0.002)
    assert set(run.diagnostics.traces["region"]) == {1, 2, 3, 4, 5}
    assert run.diagnostics.counts["plans that change region"] > 10


def test_it_is_offset_free_on_a_border_with_a_changed_plant(designed, control):
    border = float(np.mean([model.y0[0] for model in designed[0]._models[1:3]]))
    plant = {"model": "Tanks.Cone", "source": ["Tanks.mo"], "parameters": {"drain": 1.25}}
    run = control(cone(border, plant=plant))
    assert np.abs(run.columns["level"][-30:] - border).max() < 1e-3
    assert np.ptp(run.columns["inflow"][-30:]) < 1e-3


def test_a_measured_disturbance_is_met_at_once(control):
    run = control(cone(disturbances={"spill": {"value": [[0, 0.0], [200, 0.3]]}}, stop=600.0))
    assert run.columns["inflow"][20] == pytest.approx(0.7, abs=0.06)
    assert np.abs(run.columns["level"] - 1).max() < 0.03


def test_following_a_ramp_removes_most_of_its_lag(control):
    ramp = cone({"points": [[0, 1.0], [1000, 3.0]], "interpolation": "linear"}, 1000.0)
    followed, lagging = (control(ramp, follow_ramps=on).scores["level"]["iae"] for on in (True, False))
    assert followed < lagging / 3


def test_it_rides_out_missing_readings(control):
    faults = [
        {"sensor": name, "kind": "missing", "start": start, "stop": start + 100.0}
        for name in ("level", "spill")
        for start in (0.0, 300.0)
    ]
    run = control(cone([[0, 1.0], [250, 2.0]], faults=faults))
    assert run.diagnostics.counts["samples with a missing reading"] == 20
    assert run.columns["level"].max() < 2.2 and run.columns["level"][-1] == pytest.approx(2.0, abs=1e-3)


@pytest.fixture(scope="module")
def models_with_outflow():
    controller = MLDMPC(working_points={"low": {"level": 1.0}, "high": {"inflow": 1.4}})
    with open_rig(cone(measured={"outflow": {"max": 1.3}})) as rig:
        controller.design(rig.bench)
    return controller._models


@pytest.mark.parametrize("limit", [{"max": 1.3}, {"max_above": {"spill": 1.3 / (1 - CLEARANCE)}}])
def test_a_soft_limit_on_another_output_wins_over_the_set_point(models_with_outflow, limit):
    study, controller = cone(2.5, 600.0, measured={"outflow": limit}), MLDMPC(models=models_with_outflow)
    outflow = run_study(study, controllers={"hybrid": controller}).runs["hybrid"].columns["outflow"]
    assert outflow.max() < 1.33 and outflow[-1] == pytest.approx(1.3, abs=0.005)


def test_the_cvxpy_solver_makes_the_same_moves(control):
    study = cone(2.2, 30.0)
    ours, theirs = (control(study, steps=4, solver=solver, time_limit=100.0) for solver in ("daqp", "cvxpy"))
    np.testing.assert_allclose(ours.columns["inflow"], theirs.columns["inflow"], atol=2e-3)


@pytest.mark.parametrize("norm", [1, "inf"])
def test_a_linear_cost_reaches_the_set_point(control, norm):
    run = control(cone(1.5, 150.0), steps=3, horizon=90.0, norm=norm)
    assert run.columns["level"][-1] == pytest.approx(1.5, abs=0.02)


@pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
def test_it_still_moves_the_right_way_without_time_to_search(control, solver):
    run = control(cone(2.0, 30.0), solver=solver, steps=6, time_limit=1e-9)
    assert run.diagnostics.counts["searches cut short"] == 4
    assert run.columns["level"][-1] > 1.3


def test_the_cfb_unit_follows_a_ramp_through_a_border():
    shipped = load_study("cfb-ramps", overrides={"simulation.stop": 3600.0, "windows": {}, "claims": []})
    points = shipped.controllers["mld-mpc"].options["working_points"]
    controller = MLDMPC(working_points={name: points[name] for name in ("BECR", "THA75%")})
    run = run_study(shipped, only=["hybrid"], controllers={"hybrid": controller}).runs["hybrid"]
    assert set(run.diagnostics.traces["region"]) == {1, 2}
    for name, error in {"power": 1.5, "pressure": 0.1, "enthalpy": 4.0}.items():
        assert run.scores[name]["mae"] < error


def test_a_linear_plant_gets_one_model():
    study = cone(plant={"model": "Tanks.Linear", "source": ["Tanks.mo"]}, stop=300.0, setpoint=2.0)
    run = run_study(study, controllers={"hybrid": MLDMPC(working_points=2)}).runs["hybrid"]
    assert set(run.diagnostics.traces["region"]) == {1}
    assert run.columns["level"][-1] == pytest.approx(2.0, abs=1e-3)


def test_a_chosen_point_that_fails_is_left_out():
    with open_rig(cone(plant={"model": "Tanks.Spilling", "source": ["Tanks.mo"]})) as rig:
        exhibits = MLDMPC(working_points=4).design(rig.bench)
    assert sum("is left out" in getattr(exhibit, "text", "") for exhibit in exhibits) == 1


def test_an_integrating_plant_is_sent_to_mpc():
    with (
        open_rig(cone(plant={"model": "Tanks.Pumped", "source": ["Tanks.mo"]})) as rig,
        pytest.raises(DesignError, match='Use type = "mpc"'),
    ):
        MLDMPC().design(rig.bench)


def test_its_own_moves_keep_to_the_range_and_the_rate(designed):
    """The master would enforce both, so this asks the controller directly."""
    controller, loop = MLDMPC(models=designed[0]._models, steps=4), designed[2]
    limited = replace(loop.manipulated["inflow"], rate=0.01)
    controller.start(replace(loop, manipulated={"inflow": limited}))
    inflows = [1.0]
    for k in range(45):
        sample = Sample(10.0 * k, {"level": 1.0, "spill": 0.0}, {"level": 9.0}, {"inflow": inflows[-1]})
        inflows.append(controller.step(sample)["inflow"])
    assert np.diff(inflows).max() == pytest.approx(0.1) and 2.45 < max(inflows) <= 2.5


def test_a_designed_controller_can_be_sent_to_another_process(designed):
    controller, _, loop = designed
    assert pickle.loads(pickle.dumps(controller)).tuning(loop).margin == controller.tuning(loop).margin > 0.5


@pytest.mark.parametrize(
    "options, message",
    [
        ({"norm": 3}, "norm: 3 is not 1, 2"),
        ({"norm": 1, "solver": "daqp"}, 'needs solver = "cvxpy"'),
        ({"moves": [8, 8]}, "the blocks cover 16 steps"),
        ({"working_points": {}}, "there are 0"),
        ({"schedule": "levl"}, 'schedule: "levl" is not a controlled output'),
        ({"input_weights": {"level": 1.0}}, "not a manipulated input"),
        ({"working_points": {"a": {"flow": 1.0}}}, 'working_points.a: "flow"'),
        ({"working_points": {"a": {"inflow": 3.0}}}, "outside the input's range"),
        ({"working_points": {"a": {"inflow": 1.0}, "b": {"inflow": 1.0}}}, "cannot tell them apart"),
        ({"working_points": {"a": {"inflow": 1.0}}, "output_weights": {"level": 0.0}}, "all zero"),
    ],
)
def test_bad_options_are_named(options, message):
    with open_rig(cone()) as rig, pytest.raises(SettingsError, match=message):
        MLDMPC(**options).design(rig.bench)
