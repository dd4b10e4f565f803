"""Adaptive RHC and sliding-mode MPC in closed loop with the FMUs."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from controllers import Chart, Loop, Note, SettingsError, controller_class
from controllers.optimization.condensed import CondensedSolver
from controllers.optimization.qp import QuadraticProgram
from controllers.optimization.statement import CvxpySolver
from cosim import load_study, run_study
from cosim.engine.rig import open_rig
from cosim.errors import InputError
from cosim.study import parse_study

both = pytest.mark.parametrize("kind", ["adaptive-rhc", "sliding-mode-mpc"])
NOMINAL = {
    "controlled.T_out.nominal": 236.6,
    "disturbances.T_in.nominal": 196.0,
    "disturbances.irradiance.nominal": 774.0,
}


def faults_study(kind, options=(), **overrides):
    """The Fresnel field. It keeps its nominal values, so runs at its sample time share one design."""
    keys = {"simulation.stop": 1200, "claims": [], "controllers.own": {"type": kind, **dict(options)}}
    return load_study(
        "solar-faults", keys | {key.replace("__", "."): v for key, v in overrides.items()} | NOMINAL
    )


def run_own(study):
    run = run_study(study, only=["own"]).runs["own"]
    assert run.status == "ok"
    return run


def titles(run):
    assert not [note.text for note in run.exhibits if isinstance(note, Note) and note.warning]
    return {chart.title for chart in run.exhibits if isinstance(chart, Chart)}


@pytest.mark.parametrize("name", ["adaptive-rhc-60", "adaptive-rhc-180"])
def test_the_papers_configurations_learn_the_efficiency_and_the_profile(name):
    run = run_study("solar-adaptive", only=[name], overrides={"claims": []}).runs[name]
    traces, settled = run.diagnostics.traces, run.columns["time"] > 2000
    assert traces["efficiency"][0] == 1.4
    assert np.array(traces["efficiency"])[settled] == pytest.approx(1, abs=0.06)
    for place in ("T_quarter", "T_half", "T_three_quarters"):
        assert np.sqrt(np.mean((traces[f"{place}.estimated"] - run.columns[place])[settled] ** 2)) < 0.8
    assert run.windows["learned"]["T_out"]["mae"] < 0.1
    assert run.windows["cloud"]["T_out"]["peak"] < 4
    assert {"Estimated efficiency", "The profile along the tube"} <= titles(run)


def test_the_efficiency_estimate_follows_a_loss_of_the_mirrors():
    run = run_own(faults_study("adaptive-rhc", simulation__stop=9000))
    efficiency = run.diagnostics.traces["efficiency"]
    assert efficiency[-1] / efficiency[290] == pytest.approx(0.48 / 0.6, abs=0.01)


def test_sliding_mode_rides_through_the_faults_of_its_study():
    runs = run_study("solar-faults", only=["sliding-mode-mpc", "pi"], overrides={"claims": []}).runs
    run = runs["sliding-mode-mpc"]
    assert run.scores["T_out"]["mse"] < 0.3 * runs["pi"].scores["T_out"]["mse"]
    assert run.windows["lost samples"]["T_out"]["peak"] < 1
    assert len(set(run.diagnostics.traces["model"])) > 2
    assert {"Clusters of the simulated days", "Switching among the models"} <= titles(run)


@both
@pytest.mark.parametrize("step", [4, 60])
def test_a_set_point_step_settles_at_any_sample_time(kind, step):
    keys = {"simulation__step": step, "simulation__stop": 2700, "faults": []}
    keys |= {"controlled__T_out": {"setpoint": [[0, 238], [300, 248]]}, "disturbances__T_in": {"value": 196}}
    run = run_own(faults_study(kind, disturbances__irradiance={"value": 800}, **keys))
    last = run.columns["time"] > 2100
    assert run.columns["T_out"][last] == pytest.approx(248, abs=0.15)
    assert np.ptp(run.columns["q"][last]) < 2e-4


@both
def test_the_pump_idles_through_a_night_and_sudden_sun_brings_little_overshoot(kind):
    sun = {"value": [[0, 0], [3000, 850]]}
    run = run_own(faults_study(kind, disturbances__irradiance=sun, simulation__stop=4500))
    assert run.columns["T_out"][149] < run.columns["T_in"][149]  # so more flow would lessen the error
    assert run.columns["q"][5:150] == pytest.approx(0.003)
    assert (run.columns["T_out"] - run.columns["T_out.setpoint"]).max() < 6


@both
def test_a_cold_field_in_other_units_is_kept_under_its_ceiling_through_clouds_and_a_blind_spell(kind):
    keys = {
        "plant": {"model": "OddField", "source": "OddField.mo"},
        "simulation": {"step": 15, "stop": 9000},
        "manipulated": {"V": {"min": 0, "max": 10, "initial": 1, "rate": 0.1}},
        "controlled": {"Tret": {"setpoint": [[0, 500], [5400, 450]]}},
        "disturbances": {
            "G": {"value": [[0, 0], [600, 0.9], [3000, 0.1], [3600, 0.9]]},
            "supply": {"value": 400},
        },
        "faults": [
            {"sensor": "Tret", "kind": "missing", "stop": 60},
            {"sensor": "Tret", "kind": "missing", "start": 5700, "stop": 7200},
            {"sensor": "G", "kind": "missing", "probability": 0.2},
        ],
        "controllers": {"own": {"type": kind}},
    }
    run = run_own(parse_study(keys, Path(__file__).parent / "models"))
    outlet = run.columns["Tret"]
    lost = np.isnan(run.columns["Tret.measured"] + run.columns["G.measured"])
    assert 475 < outlet.max() < 480
    assert outlet[470:480] == pytest.approx(450, abs=3)  # late in the blind spell
    assert outlet[-20:] == pytest.approx(450, abs=0.1)
    assert run.diagnostics.counts["missing readings"] == np.count_nonzero(lost) > 104


@pytest.mark.parametrize("points", [0, 1, 8, 20])
def test_adaptive_rhc_works_with_any_number_of_points(points):
    assert run_own(faults_study("adaptive-rhc", {"points": points})).scores["T_out"]["peak"] < 0.6


@both
def test_failed_solves_are_counted_and_leave_a_usable_flow(kind, monkeypatch):
    monkeypatch.setattr(QuadraticProgram, "solve", lambda *_: None)
    run = run_own(faults_study(kind))
    assert run.diagnostics.counts["failed solves"] == 61
    assert run.diagnostics.counts.get("fallbacks to u*") == (61 if kind == "adaptive-rhc" else None)
    assert run.scores["T_out"]["peak"] < (1 if kind == "adaptive-rhc" else 5)


@pytest.mark.parametrize("kind", ["pnmpc", "sliding-mode-mpc"])
def test_each_program_solves_its_cvxpy_statement(kind, monkeypatch):
    solve, gaps = CondensedSolver.solve, []

    def checked(solver, response, goals):
        moves, blank = solve(solver, response, goals), np.zeros((len(response.free), 1))
        whole = goals._replace(targets=blank, prices=np.hstack([blank, blank]))
        gaps.append(moves - CvxpySolver(solver._problem, response.forced).solve(response.free, whole))
        return moves

    monkeypatch.setattr(CondensedSolver, "solve", checked)
    run_own(
        faults_study(kind, {"moves": 3}, simulation__stop=60, simulation__warmup=0, faults=[], windows={})
    )
    assert len(gaps) == 4
    assert np.abs(gaps).max() < 1e-4


@pytest.mark.parametrize("kind", ["pnmpc", "adaptive-rhc", "sliding-mode-mpc"])
def test_kept_predictions_come_true_after_a_set_point_step(kind):
    keys = {"controlled__T_out__setpoint": [[0, 238], [400, 243]], "disturbances__T_in": {"value": 196}}
    run = run_own(faults_study(kind, {"predictions": 99}, disturbances__irradiance={"value": 800}, **keys))
    kept = run.diagnostics.predictions[20]
    came = np.interp(kept.times, run.columns["time"], run.columns["T_out"])
    assert np.ptp(came) > 3
    assert kept.signals["T_out"] == pytest.approx(came, abs=1.5)
    assert kept.signals["q"][0] == pytest.approx(run.columns["q"][20], rel=0.05)


@both
def test_a_designed_controller_can_be_pickled_and_forgets_its_last_run(kind):
    with open_rig(faults_study(kind)) as rig:
        controller = controller_class(kind)()
        controller.design(rig.bench)
        twin = pickle.loads(pickle.dumps(controller))
        flows = [rig.bench.run(30, controller=each)["q"] for each in (controller, controller, twin)]
    assert np.ptp(flows[0]) > 1e-4
    assert np.ptp(flows, axis=0).max() == 0


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("adaptive-rhc", {"horizon": 12}, "horizon: 12 s does not suit .* in seconds"),
        ("adaptive-rhc", {"points": 21}, "points.*20"),
        ("adaptive-rhc", {"adaptation_time": float("inf")}, "adaptation_time"),
        ("sliding-mode-mpc", {"horizon": 1e6}, "horizon: give at most 10000 s"),
        ("sliding-mode-mpc", {"forgetting": 1.5}, "forgetting"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(InputError, match=message):
        run_own(faults_study(kind, options))


def test_a_profile_signal_that_is_not_recorded_gets_a_warning():
    run = run_own(faults_study("adaptive-rhc", {"profile": {"T_mid": 0.5}}))
    assert any("Add [recorded.T_mid]" in note.text for note in run.exhibits if isinstance(note, Note))


@pytest.mark.parametrize("kind", ["feedback-linearization", "pnmpc", "adaptive-rhc", "sliding-mode-mpc"])
def test_a_start_before_the_design_names_the_remedy(kind):
    with pytest.raises(SettingsError, match=r"call design\(bench\)"):
        controller_class(kind)().start(Loop(step=1.0, manipulated={}, controlled={}))
