import math

import numpy as np
import pytest

from controllers.optimization.limits import InputLimits
from controllers.solar.sliding_mode.law import SlidingLaw, reaching_trajectory

A, GAIN, POLE, DECAY, RATE, WEIGHT = 0.9, -0.08, 0.4, 0.6, 0.001, 2.0
KEYS = {"pole": POLE, "before": 0.012, "gain": GAIN, "previous": 0.6}


def law(delay=1.5, correction=1.0, change=math.inf):
    return SlidingLaw(
        horizon=6,
        moves=3,
        delay=delay,
        decay=DECAY,
        rate=RATE,
        correction=correction,
        move_weight=WEIGHT,
        limits=InputLimits(*np.array([[0.2], [1.0], [change]])),
    )


def run_model(error, drives):
    errors = [error]
    for drive in drives:
        errors.append(A * errors[-1] + drive)
    return np.array(errors)


def planned_flows(sliding, error, **keys):
    return 0.6 + sliding.solve(*sliding.predict(A, GAIN, error, np.zeros(7)), **KEYS | keys).cumsum()


@pytest.mark.parametrize("start", [1.0, -1.0])
def test_the_reaching_law_comes_to_the_surface_and_stays(start):
    expected = start * np.array([0.4, 0.1, 0, 0, 0])
    np.testing.assert_allclose(reaching_trajectory(start, 5, decay=0.5, rate=0.1), expected, atol=1e-12)


def test_within_its_limits_the_law_is_the_least_squares_solution_of_equation_19():
    def residuals(flows):
        halves = np.concatenate([[0.6] * 3, np.repeat(flows, 2), [flows[-1]] * 5])
        errors = run_model(0.01, GAIN * (halves.reshape(-1, 2).mean(axis=1) - 0.6))
        surface, wanted = errors[1:] - POLE * errors[:-1], []
        for _ in range(6):
            wanted.append(max(DECAY * (wanted[-1] if wanted else surface[0]) - RATE, 0))
        return np.append(surface[1:] - wanted, WEIGHT**0.5 * GAIN * np.diff(flows, prepend=0.6))

    offset = residuals(np.zeros(3))
    slopes = np.column_stack([residuals(unit) - offset for unit in np.eye(3)])
    flows = planned_flows(law(), 0.01)
    np.testing.assert_allclose(flows, np.linalg.lstsq(slopes, -offset)[0], atol=1e-9)


@pytest.mark.parametrize("zeta", [1.0, 0.8])
def test_the_correction_is_the_error_of_the_p_step_prediction_of_the_present(zeta):
    rng = np.random.default_rng(0)
    known, unknown = rng.normal(size=(2, 7))
    past = run_model(0.3, known + unknown)
    errors = np.array([past[-1] - run_model(past[-1 - p], known[-p:])[-1] for p in range(1, 8)])
    correction = law(correction=zeta).feedback_correction(A, unknown[::-1])
    np.testing.assert_allclose(correction[1:], zeta ** np.arange(7) * errors)


@pytest.mark.parametrize(("error", "limit"), [(1.0, 1.0), (-1.0, 0.2)])
def test_a_large_error_takes_the_flow_to_its_limit_at_its_rate(error, limit):
    assert planned_flows(law(), error, before=error) == pytest.approx([limit] * 3)
    slow = planned_flows(law(change=0.05), error, before=error)
    assert slow == pytest.approx(0.6 + error * np.array([0.05, 0.1, 0.15]))
