"""Step measures and the test of settling, against closed forms."""

import math

import numpy as np
import pytest

from controllers.tuning.settling import has_settled, noise_level, settling_samples
from controllers.tuning.step_fit import fit_fast_part
from controllers.tuning.step_measures import mean_residence_time, overshoot, rise_time

T = np.arange(1000.0)
LAG = -3 * (1 - np.exp(-np.maximum(T - 10, 0) / 40))


def test_the_times_of_a_lag_behind_a_dead_time():
    assert rise_time(LAG, 3) == pytest.approx(10 - 40 * math.log(0.37), abs=0.01)
    assert mean_residence_time(LAG) == pytest.approx(50, abs=0.01)
    assert settling_samples(LAG + 3, 0.06) == math.ceil(10 + 40 * math.log(50))


def test_the_overshoot_of_a_damped_oscillation():
    response = -2 * (1 - np.exp(-0.01 * T) * (np.cos(0.02 * T) + 0.5 * np.sin(0.02 * T)))
    assert overshoot(response, -2) == pytest.approx(math.exp(-math.pi / 2), rel=1e-4)


@pytest.mark.parametrize(("row", "value", "settled"), [(74, 2, True), (75, 2, False), (99, math.nan, False)])
def test_every_signal_must_be_in_its_band_for_the_last_quarter(row, value, settled):
    errors = np.full((100, 2), [5.0, 0.5])
    errors[row, 1] = value
    assert has_settled(errors, [10, 1]) == settled


def test_noise_is_told_from_the_curve_under_it():
    assert noise_level(LAG + np.random.default_rng(0).normal(0, 0.1, len(T))) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(("walls", "lags"), [(0, (4.9, 5.1)), (3, (5, 25))])
def test_the_fit_for_feedback_is_that_of_the_air_and_not_of_the_walls(walls, lags):
    fitted = fit_fast_part(T, 1 - np.exp(-T / 5) + walls * (1 - np.exp(-T / 400)))
    assert lags[0] < fitted.time_constant < lags[1]
