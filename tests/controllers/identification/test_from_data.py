import json

import numpy as np
import pytest
from scipy import signal

from controllers import Dataset, SettingsError
from controllers.identification import Identification, LinearModel, identify, validate
from controllers.identification.fitting.estimate import Knowledge
from controllers.identification.from_data import identify_experiment


def levels(samples, hold, seed=0):
    return np.repeat(np.random.default_rng(seed).normal(size=samples // hold + 1), hold)[:samples]


def noise(samples, size, seed=9):
    return size * np.random.default_rng(seed).normal(size=samples)


def lag(u, time_constant, delay=0):
    pole = np.exp(-1 / time_constant)
    return signal.lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], u)


def log(**signals):
    return Dataset(1.0, signals)


@pytest.fixture(scope="module")
def heater():
    u = levels(1200, 25)
    data = log(u=1e-3 * (u + 50), y=300 + 4 * lag(u, 20, delay=12) + noise(1200, 0.05))
    return data, identify(data, ["u"], ["y"])


def test_gain_lag_dead_time_and_order_need_no_hints(heater):
    model = heater[1].model
    assert (model.order, model.D.item(), heater[1].warnings) == (1, 0, [])
    assert model.gain().item() == pytest.approx(4e3, rel=0.01)
    assert -1 / np.log(model.A.item()) == pytest.approx(20, rel=0.02)
    assert model.dead_times.item() == pytest.approx(12, abs=0.3)
    assert heater[1].validation.rmse["y"] == pytest.approx(0.05, rel=0.1)
    assert model.y0 + model.gain() @ (0.05 - model.u0) == pytest.approx(300, abs=0.02)


def test_validation_outputs_after_the_lead_in_change_neither_the_model_nor_its_run(heater):
    data, found = heater
    spoilt = data["y"].copy()
    spoilt[600 + found.validation.lead_in :] += 5 * levels(550, 30, seed=5)
    again = identify(log(u=data["u"], y=spoilt), ["u"], ["y"])
    assert again.model.to_dict() == found.model.to_dict()
    assert np.array_equal(again.validation.simulated["y"], found.validation.simulated["y"])
    assert "The free run of y fits" in again.warnings[0]


def test_the_scores_follow_their_definitions(heater):
    checked = heater[1].validation
    y, error = checked.data["y"], checked.data["y"] - checked.simulated["y"]
    assert checked.fit["y"] == pytest.approx(100 * (1 - np.linalg.norm(error) / np.linalg.norm(y - y.mean())))
    assert checked.nrmse["y"] == pytest.approx(100 * np.sqrt(np.mean(error**2)) / np.ptp(y))


def test_the_result_survives_the_cache(heater):
    found = heater[1]
    again = Identification.from_dict(json.loads(json.dumps(found.to_dict())))
    assert (again.scores, again.summary) == (found.scores, found.summary)
    assert again.responses == found.responses


def test_residual_tests_pass_the_right_model_and_fail_a_wrong_one():
    u = levels(3000, 3)
    data = log(u=u, y=lag(u, 10) + noise(3000, 0.05))
    for time_constant, passes in ((10, True), (7, False)):
        pole = np.exp(-1 / time_constant)
        model = LinearModel(step=1.0, inputs=["u"], outputs=["y"], A=[[pole]], B=[[1 - pole]], C=[[1.0]])
        checked = validate(model, data, at_rest=True)
        for cause in (None, "u"):
            values, bound = checked.correlation("y", cause)
            assert (np.mean(np.abs(values[1:]) > bound) <= 0.1) == passes


def test_the_kalman_gain_predicts_coloured_noise_down_to_its_innovations():
    u, e = levels(4000, 10), noise(4000, 0.1)
    data = log(u=u, y=lag(u, 10) + signal.lfilter([1, -0.3], [1, -np.exp(-0.1)], e))
    checked = identify(data, ["u"], ["y"], order=1).validation
    assert checked.rmse["y"] > 0.15
    assert np.std(checked.data["y"] - checked.predicted["y"]) == pytest.approx(0.1, rel=0.05)


def test_coupled_outputs_on_different_scales_are_each_fitted():
    a, b = levels(2000, 20), levels(2000, 31, seed=1)
    ringing = signal.lfilter([0, 0.1], [1, -1.8, 0.9], b)
    y, z = (
        1e6 * (lag(a, 15) + ringing + noise(2000, 0.02)),
        1e-6 * (lag(a, 15) - lag(b, 4) + noise(2000, 0.02, 8)),
    )
    model = identify(log(a=a, b=b, y=y, z=z), ["a", "b"], ["y", "z"]).model
    assert model.order == 4
    assert model.gain() * [[1e-6], [1e6]] == pytest.approx(np.array([[1, 1], [1, -1]]), abs=0.01)


def test_a_heavily_oversampled_log_gives_the_slow_plant():
    u = levels(60_000, 1500)
    model = identify(log(u=u, y=lag(lag(u, 900), 300) + noise(60_000, 0.1)), ["u"], ["y"]).model
    assert model.step == 1.0
    assert model.step_response(5000)[:, 0, 0] == pytest.approx(lag(lag(np.ones(5000), 900), 300), abs=0.03)


def test_an_integrator_gets_its_slope_and_its_point_of_balance():
    u = levels(1000, 15)
    found = identify(log(u=u + 3, y=np.cumsum(0.1 * lag(u, 5)) + noise(1000, 0.01)), ["u"], ["y"])
    assert found.validation.fit["y"] > 90
    assert np.diff(found.model.step_response(40)[-2:, 0, 0]).item() == pytest.approx(0.1, rel=0.03)
    assert found.model.u0.item() == pytest.approx(3, abs=0.02)


def test_a_long_dead_time_is_found_though_the_log_lacks_the_inputs_before_it():
    u = levels(1300, 20)
    y = lag(u, 12, delay=90) + noise(1300, 0.03)
    model = identify(log(u=u[300:], y=y[300:]), ["u"], ["y"]).model
    assert (model.order, model.dead_times.item()) == (1, pytest.approx(90, abs=0.5))


def test_a_static_relation_is_a_direct_term():
    u = levels(400, 1)
    model = identify(log(u=u, y=2 * u + noise(400, 0.01)), ["u"], ["y"]).model
    assert model.step_response(10) == pytest.approx(2, abs=0.02)


def test_gaps_and_spikes_leave_the_model_as_it_was(heater):
    data, clean = heater
    u, y = data["u"].copy(), data["y"].copy()
    u[250:300], y[250:300], y[400], y[900:920] = np.nan, np.nan, 9999, np.nan
    found = identify(log(u=u, y=y), ["u"], ["y"])
    assert found.model.step_response(100) == pytest.approx(clean.model.step_response(100), abs=80)
    assert found.validation.fit["y"] > 95
    assert np.isfinite(found.validation.simulated["y"]).all()
    assert "lone spikes" in found.warnings[0]


def test_spikes_in_the_validation_data_count_but_are_not_blamed_on_the_model(heater):
    data, clean = heater
    y = data["y"].copy()
    y[[610, 800, 801]] += 200
    found = identify(log(u=data["u"], y=y), ["u"], ["y"])
    assert found.validation.simulated["y"] == pytest.approx(clean.validation.simulated["y"], abs=0.02)
    assert found.validation.rmse["y"] == pytest.approx(200 * np.sqrt(3 / 600), rel=0.01)
    (warning,) = found.warnings
    assert "spikes in the validation data, 3 in all" in warning


@pytest.mark.parametrize(("drift", "slow_gain"), [(4, 0), (0, 3)])
def test_a_drift_is_no_part_of_the_gain_and_a_slow_response_is(drift, slow_gain):
    u = levels(1600, 20, seed=2)
    y = 2 * lag(u, 8) + slow_gain * lag(u, 300) + np.linspace(0, drift, 1600) + noise(1600, 0.05)
    found = identify(log(u=u, y=y), ["u"], ["y"])
    assert found.model.gain().item() == pytest.approx(2 + slow_gain, rel=0.05)
    assert any("drifts in a way" in warning for warning in found.warnings) == bool(drift)
    assert found.validation.fit["y"] > 85


def test_an_unstable_model_is_run_in_pieces_and_says_so():
    model = LinearModel(step=1.0, inputs=["u"], outputs=["y"], A=[[1.05]], B=[[1.0]], C=[[1.0]])
    dither = noise(2000, 1.0)
    y = signal.lfilter([0, 1], [1, -0.55], dither)
    checked = validate(model, log(u=dither - 0.5 * y, y=y), at_rest=True)
    assert checked.restart == int(2 / np.log(1.05))
    assert checked.fit["y"] == pytest.approx(100)


U = levels(400, 10)
Y = lag(U, 8) + noise(400, 0.02)
SINE, STEP = np.sin(np.arange(400) / 9), 1.0 * (np.arange(400) > 230)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"u": U, "v": np.full(400, 0.1), "y": Y}, "v is constant"),
        ({"u": U, "v": 3 - 2 * U, "y": Y}, "u, v are collinear"),
        ({"u": SINE, "y": lag(SINE, 8)}, "single sine"),
        ({"u": STEP, "y": lag(STEP, 8) + noise(400, 0.01)}, "changes only once"),
        ({"u": U, "y": noise(400, 1.0)}, "The free run of y fits"),
    ],
)
def test_weak_data_is_named_plainly(signals, message):
    found = identify(log(**signals), list(signals)[:-1], ["y"])
    assert any(message in warning for warning in found.warnings)
    assert np.abs(found.model.step_response(50)).max() < 2


@pytest.mark.parametrize(
    ("signals", "inputs", "message"),
    [
        ({"u": 0 * U, "y": Y}, ["u"], "No excitation"),
        ({"u": U, "y": 0 * Y}, ["u"], '"y" is constant'),
        ({"u": U[:25], "y": Y[:25]}, ["u"], "Too little data"),
        ({"u": U, "y": Y}, ["u", "y"], "named twice"),
        ({"u": U, "y": Y}, ["x"], 'no signal "x"'),
        ({"u": U, "y": Y}, [], "at least one input"),
    ],
)
def test_hopeless_data_is_refused(signals, inputs, message):
    with pytest.raises(SettingsError, match=message):
        identify(log(**signals), inputs, ["y"])


def test_the_intervals_hold_the_truth_and_are_as_wide_as_theory_says(heater):
    data, found = heater
    (pair,) = found.responses
    assert 4e3 in pair.gain and 20 in pair.time_constant and 12 in pair.dead_time
    u = (data["u"][:600] - 0.05) * 1e3
    jacobian = np.column_stack(
        [lag(u, 20, 12), lag(u, 20.1, 12) - lag(u, 20, 12), lag(u, 20, 13) - lag(u, 20, 12), np.ones(600)]
    )
    least = 1.96 * 0.05 * 1e3 * np.sqrt(np.linalg.inv(jacobian.T @ jacobian)[0, 0])  # Cramér and Rao's
    assert 0.5 * least < pair.gain.margin < 2.5 * least


def test_a_model_that_is_worse_than_a_constant_is_unusable(heater):
    found = identify(log(u=U, y=Y), ["u"], ["y"], validation=log(u=U, y=-Y))
    assert heater[1].usable and not found.usable
    assert found.summary.startswith("The model is UNUSABLE")


def test_an_input_without_effect_has_no_known_sign():
    found = identify(log(u=U, v=levels(400, 7, seed=3), y=Y), ["u", "v"], ["y"])
    assert [pair.sign_known for pair in found.responses] == [True, False]
    assert "sign of the gain from v to y" in found.warnings[0]


def test_each_pair_keeps_its_own_dead_time_at_any_step():
    y, z = lag(U, 8, delay=3), lag(U, 4, delay=11)
    found = identify(log(u=U, y=y + noise(400, 0.01), z=z + noise(400, 0.01, 8)), ["u"], ["y", "z"])
    assert [pair.dead_time.value for pair in found.responses] == pytest.approx([3, 11], abs=0.2)
    expected = np.column_stack([lag(np.ones(61), 8, delay=3), lag(np.ones(61), 4, delay=11)])
    assert found.model.step_response(61)[:, :, 0] == pytest.approx(expected, abs=0.03)
    assert found.model.resampled(2.5).step_response(25)[::2, :, 0] == pytest.approx(expected[::5], abs=0.1)


def test_a_long_experiment_keeps_the_fast_lags_that_decimation_hides():
    u = np.r_[0, levels(9999, 250)]
    run = log(u=u, y=0.9 * lag(lag(u, 250), 3.5) + 0.1 * lag(lag(u, 3.5), 1.2))
    known = Knowledge(rest={"u": 0.0, "y": 0.0}, held=["u"])
    model = identify_experiment([run], run, ["u"], ["y"], known).model
    assert model.step_response(30)[:, 0, 0] == pytest.approx(
        0.9 * lag(lag(np.ones(30), 250), 3.5) + 0.1 * lag(lag(np.ones(30), 3.5), 1.2), abs=0.003
    )
