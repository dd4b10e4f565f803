import math

import numpy as np
import pytest

from controllers import SettingsError
from controllers.estimation.rls import RecursiveLeastSquares


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_equals_weighted_least_squares_on_the_whole_record(forgetting):
    rng = np.random.default_rng(0)
    regressors, weights = rng.normal(size=(80, 3)), rng.uniform(0.1, 2, 80)
    targets = regressors @ [1.0, -2.0, 0.5] + rng.normal(size=80)
    estimator = RecursiveLeastSquares(np.zeros(3), covariance=10.0, forgetting=forgetting, bound=math.inf)
    for row in zip(regressors, targets, weights, strict=True):
        estimator.update(*row)

    weighted = regressors.T * weights * forgetting ** np.arange(79, -1, -1)
    information = weighted @ regressors + forgetting**80 / 10 * np.eye(3)
    np.testing.assert_allclose(estimator.parameters, np.linalg.solve(information, weighted @ targets))
    np.testing.assert_allclose(estimator.covariance, np.linalg.inv(information))


def test_a_quiet_spell_winds_up_only_an_unbounded_covariance():
    bounded = RecursiveLeastSquares([1.0, 1.0], covariance=1.0, forgetting=0.95)
    unbounded = RecursiveLeastSquares([1.0, 1.0], covariance=1.0, forgetting=0.95, bound=math.inf)
    for estimator in (bounded, unbounded):
        for _ in range(400):
            estimator.update([1.0, 0.0], 1.0)
        estimator.update([1.0, 1e-3], 1.1)

    assert abs(unbounded.parameters[1] - 1) > 50
    assert bounded.parameters[1] == pytest.approx(1, abs=1e-3)
    assert np.linalg.eigvalsh(bounded.covariance).max() <= 1 + 1e-12


def test_the_excited_direction_keeps_tracking_while_another_sits_at_the_bound():
    estimator = RecursiveLeastSquares([0.0, 0.0], covariance=1.0, forgetting=0.9)
    for _ in range(300):
        estimator.update([1.0, 1.0], 2.0)
    errors = [estimator.update([1.0, 1.0], 3.0) for _ in range(10)]
    np.testing.assert_allclose(errors, 0.9 ** np.arange(10), rtol=1e-6)


@pytest.mark.parametrize(("regressor", "target"), [([math.nan], 1.0), ([1.0], math.nan), ([1.0], math.inf)])
def test_a_lost_sample_changes_nothing(regressor, target):
    estimator = RecursiveLeastSquares([2.0], covariance=1.0, forgetting=0.5, bound=9.0)
    assert math.isnan(estimator.update(regressor, target))
    assert (estimator.parameters[0], estimator.covariance[0, 0]) == (2.0, 1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forgetting": 0.0}, "forgetting factor"),
        ({"forgetting": 1.01}, "forgetting factor"),
        ({"covariance": -1.0}, "initial covariance"),
        ({"covariance": 10.0, "bound": 1.0}, "within the bound"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(SettingsError, match=message):
        RecursiveLeastSquares([0.0], **options)
