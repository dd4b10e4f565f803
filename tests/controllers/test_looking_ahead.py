"""Previews, zones, targets, prices and levels around a real FMU, whose best answers are known."""

import math
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cosim
from controllers.hybrid.mld_mpc import MLDMPC
from controllers.identification import LinearModel
from controllers.mpc import MPC
from controllers.optimization.limits import InputLimits
from controllers.optimization.statement import CvxpySolver
from controllers.optimization.target import SteadyStateTarget
from controllers.pi import PI
from controllers.reconciliation.dr_mpc import ReconcilingMPC
from controllers.thermostat import Thermostat

STEP, POLE = 100.0, math.exp(-100 / 2000)
MODEL = LinearModel(
    step=STEP,
    inputs=["pump", "heater", "outdoor"],
    outputs=["T", "meter"],
    A=[[POLE]],
    B=[[(1 - POLE) / 100, (1 - POLE) / 100, 1 - POLE]],
    C=[[1.0], [0.0]],
    D=[[0, 0, 0], [1 / 3, 1, 0]],
    u0=[1000, 0, 10],
    y0=[20, 1000 / 3],
)
LAWS = {
    "mpc": lambda: MPC(model=MODEL),
    "dr-mpc": lambda: ReconcilingMPC(model=MODEL),
    "mld-mpc": lambda: MLDMPC(models=[MODEL]),
}
EACH_LAW = pytest.mark.parametrize("law", LAWS)
SETBACK = {"min": [[0, 15.0], [6000, 21.0]], "max": 24.0}
ON_OFF = {"levels": [0.0, 2000.0], "dwell": 300.0, "initial": 0.0}


def run(controller, T, pump=(), heater=None, outdoor=(), stop=12_000, **more):
    inputs = {"pump": ({} if "levels" in pump else {"min": 0, "max": 2000, "initial": 1000}) | dict(pump)}
    if heater is not None:
        inputs["heater"] = {"min": 0, "max": 2000, "initial": 0} | heater
    study = {
        "plant": {"model": "Room", "source": Path(__file__).parent / "models" / "Room.mo"},
        "simulation": {"step": STEP, "stop": stop},
        "manipulated": inputs,
        "controlled": {"T": T},
        "disturbances": {"outdoor": {"value": 10.0} | dict(outdoor)},
    }
    controller = LAWS[controller]() if isinstance(controller, str) else controller
    found = cosim.run_study(cosim.parse_study(study | more), controllers={"tested": controller}).runs[
        "tested"
    ]
    assert found.status == "ok" and not found.diagnostics.counts.get("failed solves")
    return found


@EACH_LAW
def test_a_previewed_step_is_met_halfway(law):
    blind, ahead = (run(law, {"setpoint": [[0, 20], [6000, 25]], "preview": seen}) for seen in (0, 3000))
    assert blind.columns["T"][60] == pytest.approx(20, abs=1e-3) and ahead.columns["T"][60] > 22
    assert ahead.scores["T"]["iae"] < 0.7 * blind.scores["T"]["iae"]


@EACH_LAW
def test_a_forecast_frost_is_heated_for_beforehand(law):
    frost = {"value": [[0, 10], [6000, -10], [7000, 10]]}
    blind, ahead = (
        run(law, {"setpoint": 20}, outdoor=frost | known) for known in ({}, {"forecast": {"horizon": 3000}})
    )
    assert ahead.columns["T"][60] > 21 and ahead.scores["T"]["ise"] < 0.5 * blind.scores["T"]["ise"]


@EACH_LAW
@pytest.mark.parametrize(("setpoint", "heater"), [(25, 0), (35, 500)])
def test_a_spare_input_returns_to_its_target_as_far_as_the_set_point_allows(law, setpoint, heater):
    last = (
        run(law, {"setpoint": setpoint}, heater={"target": 0, "initial": 700}, stop=30_000)
        .to_frame()
        .iloc[-1]
    )
    assert last["T"] == pytest.approx(setpoint, abs=1e-3) and last["heater"] == pytest.approx(heater, abs=2)


@EACH_LAW
@pytest.mark.parametrize(("setpoint", "heater"), [(25, 0), (35, 500)])
def test_a_price_picks_the_cheaper_input_and_leaves_no_offset(law, setpoint, heater):
    meter = {"meter": {"price": 1e-7}}
    found = run(law, {"setpoint": setpoint}, heater={"initial": 700}, stop=30_000, measured=meter)
    assert found.columns["T"][-1] == pytest.approx(setpoint, abs=2e-3)
    assert found.columns["heater"][-1] == pytest.approx(heater, abs=2)


@EACH_LAW
def test_a_zone_is_entered_just_in_time_at_the_least_cost(law):
    found = run(law, SETBACK | {"preview": 6000}, pump={"price": 1e-7})
    T = found.columns["T"]
    late = 0.25 if law == "mld-mpc" else 0.1  # it sees its outputs only at the ends of steps of five samples
    assert (
        T[30] == pytest.approx(15, abs=0.3)
        and T[60:].min() > 21 - late
        and T[-1] == pytest.approx(21, abs=0.05)
    )


@EACH_LAW
def test_heat_is_stored_before_the_price_rises(law):
    found = run(law, {"min": 18.0, "max": 24.0}, pump={"price": [[0, 1e-7], [6000, 9e-7]]})
    assert found.columns["T"][60] > 23 and found.columns["pump"][62:66].max() < 50


def test_the_unit_of_money_changes_nothing():
    cents, millions = (run("mpc", SETBACK, pump={"price": price}).columns["pump"] for price in (1e-2, 1e-13))
    assert cents == pytest.approx(millions, abs=1e-3)


def test_the_cvxpy_statement_makes_the_same_moves_with_all_of_it():
    everything = {
        "T": SETBACK | {"preview": 3000},
        "pump": {"price": [[0, 1e-7], [500, 3e-7]]},
        "heater": {"target": 100},
        "outdoor": {"value": [[0, 10], [400, -5]], "forecast": {"horizon": 2000}},
        "measured": {"meter": {"price": 2e-7}},
    }
    ours, theirs = (run(MPC(model=MODEL, solver=name), stop=4000, **everything) for name in ("daqp", "cvxpy"))
    assert np.ptp(ours.columns["pump"]) > 500
    assert ours.columns["pump"] == pytest.approx(theirs.columns["pump"], abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_the_steady_state_target_is_that_of_its_statement(seed):
    random = np.random.default_rng(seed)
    gain = random.normal(size=(2, 3))
    target = SteadyStateTarget(
        gain, np.linalg.svd(gain)[2][2:], InputLimits(-np.ones(3), np.ones(3), np.ones(3))
    )
    given = random.uniform(-1, 1, 3), random.normal(size=2), random.normal(size=3)
    statement = target.statement(*given)
    statement.solve(solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13)
    assert target(*given) == pytest.approx(statement.variables()[0].value, abs=1e-3)


@pytest.mark.parametrize("make", [LAWS["mpc"], lambda: PI(gain=150.0, integral_time=1500.0)])
def test_an_on_off_input_holds_the_mean_and_asks_only_for_what_it_may(make):
    controller, asked = make(), []
    step = controller.step
    controller.step = lambda sample: asked.append(step(sample)) or asked[-1]
    found = run(controller, {"setpoint": 22}, ON_OFF, stop=30_000)
    assert (
        found.columns["T"][100:].mean() == pytest.approx(22, abs=0.2)
        and np.ptp(found.columns["T"][100:]) < 3.5
    )
    assert [move["pump"] for move in asked] == found.columns["pump"].tolist()


def test_the_search_over_levels_finds_the_optimum_of_the_mixed_integer_statement():
    checked = []

    class Checked(MPC):
        def start(self, loop):
            super().start(loop)
            optimizer, tuning, solve = self._optimizer, self.tuning(loop), self._optimizer.solve

            def both(state, known):
                moves, (free, goals) = solve(state, known), optimizer.situation(state, known)
                choice = lambda inputs, _: optimizer.search.constraints(inputs, goals.previous)  # noqa: E731
                scip = CvxpySolver(tuning.problem, tuning.prediction.forced, choice, solver=cp.SCIP)
                checked.append((moves[0], scip.solve(free, goals)[0]))
                return moves

            optimizer.solve = both

    run(Checked(model=MODEL, horizon=600.0, moves=1), {"setpoint": 21}, ON_OFF, stop=400)
    ours, theirs = np.array(checked).T
    assert np.count_nonzero(ours.round()) >= 2 and ours == pytest.approx(theirs, abs=1e-4)


def test_an_on_off_input_keeps_a_zone():
    found = run("mpc", SETBACK | {"preview": 6000}, ON_OFF | {"price": 1e-7})
    assert found.scores["T"]["violation"] < 0.05 and found.columns["T"][70:].mean() < 22.7


def test_pi_holds_a_priced_zone_just_inside_its_cheap_limit_and_heats_early():
    T = run(
        PI(gain=800.0, integral_time=800.0, lead_time=2500), SETBACK | {"preview": 3000}, {"price": 1}
    ).columns["T"]
    assert T[33] < 16 and T[60] > 21 and T[-1] == pytest.approx(21.27, abs=0.01)


def test_a_thermostat_swings_through_its_hysteresis():
    T = run(Thermostat(hysteresis=2.0), {"setpoint": 20}, {"initial": 0}).columns["T"]
    assert 21 < T.max() < 21.5 and 18.5 < T.min() < 19


@EACH_LAW
def test_kept_predictions_are_spread_over_the_run_and_come_true_on_an_exact_model(law):
    found = run(law, {"setpoint": 28})
    predictions = found.diagnostics.predictions
    assert 6 <= len(predictions) <= 12 and len(set(np.diff([each.times[0] for each in predictions]))) == 1
    came = np.interp(predictions[0].times[:20], found.columns["time"], found.columns["T"])
    assert np.ptp(came) > 5 and predictions[0].signals["T"][:20] == pytest.approx(came, abs=0.3)
