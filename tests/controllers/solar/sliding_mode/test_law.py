import math

import numpy as np
import pytest

from controllers.solar.sliding_mode.law import SlidingLaw, reaching_trajectory

A, GAIN, POLE, DECAY, RATE, WEIGHT = 0.9, -0.08, 0.4, 0.6, 0.001, 2.0
LIMITS = {"pole": POLE, "before": 0.012, "gain": GAIN, "previous": 0.6, "lowest": 0.2, "change": math.inf}


def law(delay=1.5, correction=1.0):
    return SlidingLaw(
        horizon=6,
        moves=3,
        delay=delay,
        decay=DECAY,
        rate=RATE,
        correction=correction,
        move_weight=WEIGHT,
    )


def run_model(error, drives):
    errors = [error]
    for drive in drives:
        errors.append(A * errors[-1] + drive)
    return np.array(errors)


def pending(flow):
    """The drive that holds a zero error at a flow of 0.6, with `flow` still on its way for 1.5 periods."""
    return GAIN * (flow * np.array([1, 0.5, 0, 0, 0, 0, 0]) - 0.6)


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
    sliding = law()
    flows = sliding.solve(sliding.predict(A, 0.01, pending(0.6), np.zeros(7)), **LIMITS)
    np.testing.assert_allclose(flows, np.linalg.lstsq(slopes, -offset)[0], atol=1e-9)


@pytest.mark.parametrize("zeta", [1.0, 0.8])
def test_the_correction_is_the_error_of_the_p_step_prediction_of_the_present(zeta):
    rng = np.random.default_rng(0)
    known, unknown = rng.normal(size=(2, 7))
    past = run_model(0.3, known + unknown)
    errors = np.array([past[-1] - run_model(past[-1 - p], known[-p:])[-1] for p in range(1, 8)])
    corrected, plain = (
        law(correction=zeta).predict(A, past[-1], known, m)[0] for m in (unknown[::-1], np.zeros(7))
    )
    np.testing.assert_allclose((corrected - plain)[1:], zeta ** np.arange(7) * errors)


@pytest.mark.parametrize(("error", "limit"), [(1.0, 1.0), (-1.0, 0.2)])
def test_a_large_error_takes_the_flow_to_its_limit_at_its_rate(error, limit):
    sliding = law()
    prediction = sliding.predict(A, error, pending(0.6), np.zeros(7))
    assert sliding.solve(prediction, **LIMITS | {"pole": POLE, "before": error}) == pytest.approx([limit] * 3)
    slow = sliding.solve(prediction, **LIMITS | {"pole": POLE, "before": error, "change": 0.05})
    assert slow == pytest.approx(0.6 + error * np.array([0.05, 0.1, 0.15]))
