import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controllers.solar.adaptive_rhc.collocation import MAX_POINTS, Collocation


def test_three_points_give_the_printed_matrix():
    printed = [
        [3.87298, 2.06559, -1.29099, 0.67621],
        [-3.22749, 0.00000, 3.22749, -1.50000],
        [1.29099, -2.06559, -3.87298, 5.32379],
        [-1.87836, 2.66667, -14.78831, 13.00000],
    ]
    tube = Collocation(3)
    np.testing.assert_allclose(tube.positions, [0.113, 0.5, 0.887, 1], atol=5e-4)
    np.testing.assert_allclose(tube.a, printed, atol=5e-6)


@pytest.mark.parametrize("points", [0, 1, 2, 5, 12, 40])
def test_polynomials_are_differentiated_interpolated_and_averaged_exactly(points):
    tube, degree = Collocation(points), points + 1
    z, between = tube.positions, np.linspace(0, 1, 7)
    np.testing.assert_allclose(tube.a @ (z**degree + 5) + tube.b * 5, degree * z**points, atol=1e-9)
    np.testing.assert_allclose(tube.interpolation(between) @ z**degree, between**degree, atol=1e-11)
    assert tube.mean @ z**points == pytest.approx(1 / degree)
    assert z**degree @ tube.mean_square @ z**degree == pytest.approx(1 / (2 * degree + 1))


def test_the_model_is_stable_for_every_number_of_points():
    assert all(Collocation(points).modes.rates.real.min() > 0 for points in range(MAX_POINTS + 1))


@pytest.mark.parametrize("points", [0, 3, 4, MAX_POINTS])
@pytest.mark.parametrize("travel", [0.0, 0.07, 2.5])
def test_the_closed_form_matches_an_ode_solver(points, travel):
    tube = Collocation(points)
    start, ramp = np.sin(3 * tube.positions), travel * tube.positions**2
    solved = solve_ivp(
        lambda t, x: -travel * tube.a @ x + 0.4 + ramp * t, (0, 1), start, rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(tube.modes.advance(start, travel, 0.4, ramp), solved.y[:, -1], atol=2e-5)


def test_more_points_come_closer_to_the_transport_equation():
    def error(points):
        # Sunshine on a cold tube: oil warms until it leaves, so the rise is min(z, travel).
        tube = Collocation(points)
        rise = tube.modes.advance(np.zeros(len(tube)), 0.6, 0.6)
        return np.sqrt(np.mean((rise - np.minimum(tube.positions, 0.6)) ** 2))

    assert error(16) < error(6) < error(2) < error(0)
    assert error(16) < 0.004
