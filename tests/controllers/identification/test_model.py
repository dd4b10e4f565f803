import json

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from controllers import SettingsError
from controllers.identification import LinearModel
from controllers.models.recursion import state_sequence

A = np.array([[-0.1, 0.5, 0.0], [-0.5, -0.1, 0.0], [1.0, 0.0, 0.0]])  # an oscillation that is integrated
B, C, D = np.array([[1.0, 0.0], [0.5, 2.0], [0.0, 1.0]]), np.array([[1.0, 0.0, 0.3]]), np.array([[0.0, 0.4]])


def sampled(step, **more):
    a, b, c, d, _ = signal.cont2discrete((A, B, C, D), step)
    return LinearModel(step=step, inputs=["u", "d"], outputs=["y"], A=a, B=b, C=c, D=d, **more)


@given(st.integers(1, 70), st.integers(0, 1000))
def test_the_recursion_matches_a_plain_loop(samples, seed):
    random = np.random.default_rng(seed)
    matrix, forcing, x = (
        random.normal(size=(3, 3)) / 2,
        random.normal(size=(samples, 3)),
        random.normal(size=3),
    )
    for state, push in zip(state_sequence(matrix, forcing, x), forcing, strict=True):
        assert state == pytest.approx(x, rel=1e-8, abs=1e-9)
        x = matrix @ x + push


def test_a_free_run_matches_scipy_about_the_operating_point():
    model = sampled(0.5, u0=[3.0, -1.0], y0=[20.0], dead_times=[1.5, 0.0])
    v = np.random.default_rng(0).normal(size=(50, 2))
    late = np.column_stack([np.r_[np.zeros(3), v[:-3, 0]], v[:, 1]])
    expected = signal.dlsim((model.A, model.B, model.C, model.D, 0.5), late)[1] + 20
    assert model.simulate(v + model.u0) == pytest.approx(expected)


@pytest.mark.parametrize("step", [0.1, 0.37, 1.0, 3.0])
def test_resampling_gives_the_zero_order_hold_of_the_same_plant(step):
    assert sampled(1.0).resampled(step).step_response(30) == pytest.approx(sampled(step).step_response(30))


@pytest.mark.parametrize("dead_times", [[2.0, 0.0], [0.3, 1.7]])
def test_dead_times_become_states_without_changing_the_response(dead_times):
    model = sampled(1.0, dead_times=dead_times)
    plain = model.resampled(1.0)
    assert not plain.dead_times.any()
    assert plain.step_response(20) == pytest.approx(model.step_response(20))


@pytest.mark.parametrize("pole", [0.0, -0.4])
def test_a_pole_without_a_logarithm_keeps_its_gain_at_a_shorter_step(pole):
    model = LinearModel(
        step=1.0, inputs=["u"], outputs=["y"], A=[[pole, 1], [0, 0.9]], B=[[1], [2]], C=[[1, 1]]
    )
    finer = model.resampled(0.25)
    assert finer.stable
    assert finer.gain() == pytest.approx(21 / (1 - pole) + 20)


def test_python_control_gets_the_same_named_system():
    model = sampled(1.0, dead_times=[2.5, 0.0])
    system = model.to_control()
    response = control.step_response(system, np.arange(15.0)).outputs
    assert (system.input_labels, system.output_labels) == (["u", "d"], ["y"])
    assert response.transpose(2, 0, 1) == pytest.approx(model.step_response(15))


def test_selecting_inputs_keeps_their_responses():
    model = sampled(1.0, dead_times=[2.0, 1.0])
    assert model.select(inputs=["d"]).step_response(9) == pytest.approx(model.step_response(9)[:, :, 1:])
    with pytest.raises(SettingsError, match='no input "x"'):
        model.select(inputs=["x"])


def test_json_keeps_a_model_to_the_bit():
    model = sampled(0.1, u0=[3.0, 1e-7], y0=[20.0], dead_times=[0.25, 0.0], K=[[0.1], [0.2], [0.3]])
    stored = json.dumps(model.to_dict())
    assert json.dumps(LinearModel.from_dict(json.loads(stored)).to_dict()) == stored


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"B": [[1.0]]}, "B has the shape"),
        ({"A": "text"}, "damaged"),
        ({"y0": [None]}, "not a finite number"),
        ({"step": 0}, "must be positive"),
        ({"inputs": ["u", "u"]}, "name of its own"),
        ({"inputs": [1, 2]}, "lists of names"),
    ],
)
def test_a_damaged_model_is_refused(change, message):
    with pytest.raises(SettingsError, match=message):
        LinearModel.from_dict(sampled(1.0).to_dict() | change)
