import numpy as np
import pytest

import cosim
from controllers import Controller, Signal, Table
from cosim.scoring.ranking import by_geometric_mean
from cosim.scoring.scores import input_scores, output_scores

TIME = np.arange(0, 60, 0.001)
EVERYTHING = np.ones(len(TIME), dtype=bool)


def test_the_integrals_of_an_exponential_error_match_their_closed_forms():
    columns = {"time": TIME, "y": 1 - np.exp(-TIME / 3), "y.setpoint": np.ones(len(TIME))}
    scores = output_scores(Signal(name="y"), columns, EVERYTHING, 0.0)
    expected = {"iae": 3, "ise": 1.5, "itae": 9, "itse": 2.25, "mse": 0.025, "peak": 1, "overshoot": 0}
    assert {name: scores[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_overshoot_is_that_of_a_second_order_step(direction):
    damping = 0.3
    turn = np.sqrt(1 - damping**2)
    response = 1 - np.exp(-damping * TIME) * np.sin(turn * TIME + np.arccos(damping)) / turn
    columns = {"time": TIME, "y": direction * response, "y.setpoint": np.full(len(TIME), direction)}
    scores = output_scores(Signal(name="y"), columns, EVERYTHING, 0.0)
    assert scores["overshoot"] == pytest.approx(np.exp(-np.pi * damping / turn), rel=1e-4)


def test_a_rise_limit_follows_the_other_signal():
    columns = {"time": TIME, "y": TIME, "y.setpoint": TIME, "inlet": TIME / 2}
    scores = output_scores(Signal(name="y", max_above={"inlet": 20}), columns, EVERYTHING, 0.0)
    assert (scores["violation"], scores["violation_time"]) == pytest.approx((10, 20), rel=1e-3)


def test_travel_and_time_on_a_limit():
    columns = {"u": np.clip(2 * np.sin(2 * np.pi * TIME / 60), -1, 1)}
    scores = input_scores(Signal(name="u", min=-1, max=1, initial=0), columns, EVERYTHING)
    assert (scores["travel"], scores["saturated"]) == pytest.approx((4, 2 / 3), rel=1e-3)


def test_the_geometric_mean_does_not_depend_on_the_outputs_units():
    assert by_geometric_mean({"a": {"y": 1, "z": 2000}, "b": {"y": 8, "z": 1000}}) == pytest.approx(
        {"a": 1, "b": 2}
    )


def test_warm_up_is_recorded_and_not_scored(heater_study):
    run = cosim.run_study(heater_study, overrides={"controllers.own.gain": 0, "simulation.warmup": 500}).runs[
        "own"
    ]
    assert run.columns["time"][0] == 0
    assert run.scores["temperature"]["iae"] == pytest.approx(20 * 100)
    assert run.scores["temperature"]["itae"] == pytest.approx(20 * 5 * sum(range(0, 100, 5)))


def test_spells_out_of_reach_are_found_from_the_plant_and_scored_apart(heater_study):
    overrides = {
        "controlled.temperature.setpoint": 313.15,
        "controllers.own.gain": 10,
        "manipulated.power.max": 2000,  # 40 K above ambient at most
        "disturbances.ambient.value": [[0, 293.15], [100, 274], [200, 272], [300, 293.15]],
        "windows.frost": {"unreachable": "temperature", "by": "ambient"},
    }
    results = cosim.run_study(heater_study, overrides=overrides)
    run = results.runs["own"]
    assert [(band.start, band.stop) for band in results.bands] == [(200, 300)]
    parts = [run.windows[name]["temperature"]["iae"] for name in ("frost", "not-frost")]
    assert sum(parts) == pytest.approx(run.scores["temperature"]["iae"])
    assert run.scores["temperature"]["rebound"] == pytest.approx(
        run.columns["temperature"][60:].max() - 313.15
    )


def test_claims_hold_fail_or_stay_untested(heater_study):
    claim = {"text": "", "signal": "temperature"}
    overrides = {
        "controllers.idle": {"type": "controllers.py:Integral", "gain": 0},
        "claims": [
            claim | {"controller": "own", "against": "idle"},
            claim | {"controller": "idle", "against": "own"},
            claim | {"controller": "idle", "scores": "peak", "below": 20.5},
            claim | {"controller": "own", "against": "absent"},
        ],
    }
    verdicts = cosim.run_study(heater_study, overrides=overrides).verdicts
    assert [verdict.holds for verdict in verdicts] == [True, False, True, None]


def test_a_claim_may_ask_for_a_lower_bound_or_for_the_total_cost(heater_study):
    claim = {"text": "", "controller": "own"}
    peak = claim | {"signal": "temperature", "scores": "peak"}
    overrides = {
        "controllers.own.gain": 0,
        "manipulated.power.price": 1e-3,
        "claims": [
            peak | {"above": 19},
            peak | {"above": 21},
            claim | {"scores": "cost", "above": 599, "below": 601},
        ],
    }
    verdicts = cosim.run_study(heater_study, overrides=overrides).verdicts
    assert [verdict.holds for verdict in verdicts] == [True, False, True]


@pytest.mark.parametrize("window", [None, "early"])
def test_a_claim_over_several_seeds_holds_only_if_it_does_with_each(heater_study, window):
    noisy = {"controlled.temperature.noise": 2.0, "windows.early.stop": 302}
    runs = [
        cosim.run_study(heater_study, overrides=noisy | {"simulation.seed": seed}).runs for seed in (4, 5, 6)
    ]
    iae = [each["own"].windows.get(window, each["own"].scores)["temperature"]["iae"] for each in runs]
    claim = {"text": "", "controller": "own", "signal": "temperature", "seeds": 3, "window": window}
    claims = [claim | {"below": max(iae) + 1}, claim | {"below": max(iae)}]
    results = cosim.run_study(heater_study, overrides=noisy | {"simulation.seed": 4, "claims": claims})
    assert [(verdict.holds, verdict.seeds_passed) for verdict in results.verdicts] == [(True, 3), (False, 2)]
    assert results.verdicts[0].spread == {"iae": iae}
    assert results.verdicts[0].figures == {"iae": max(iae)}


def test_a_claim_may_test_a_recorded_mean_or_a_figure_of_the_controllers_own(heater_study):
    class Tuned(Controller):
        def design(self, bench):
            return [Table("Tuning", ["clusters"], [[5]])]

        def step(self, sample):
            return {}

    claim = {"text": "", "controller": "own"}
    claims = [
        claim | {"signal": "loss", "scores": "mean", "above": 999, "below": 1001},
        claim | {"figure": "clusters", "above": 5.5},
        claim | {"figure": "absent"},
    ]
    overrides = {"recorded.loss": {}, "claims": claims}
    results = cosim.run_study(heater_study, controllers={"own": Tuned()}, overrides=overrides)
    assert [verdict.holds for verdict in results.verdicts] == [True, False, None]
