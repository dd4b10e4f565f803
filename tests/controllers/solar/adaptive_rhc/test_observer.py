import math

import numpy as np
import pytest

from controllers.solar.adaptive_rhc.collocation import MAX_POINTS, Collocation
from controllers.solar.adaptive_rhc.observer import AdaptiveObserver, kalman_gain

INLET = 180.0


def observer_for(tube, gain=None, efficiency=1.0):
    gain = kalman_gain(tube) if gain is None else np.full(len(tube), gain)
    return AdaptiveObserver(
        tube, gain, inlet=INLET, outlet=INLET + 50, efficiency=efficiency, forgetting=0.95, rise=50.0
    )


def follow(observer, tube, travel, samples, lost=lambda k: False):
    """Show the observer the outlet of its own model at an efficiency of 0.8, as sun and flow change."""
    rise = 50 * tube.positions + 15 * np.sin(np.pi * tube.positions)
    for k in range(samples):
        moved, sunshine = travel * (1 + 0.2 * math.sin(k * travel)), travel * (70 + 9 * math.cos(k * travel))
        rise = tube.modes.advance(rise, moved, 0.8 * sunshine - 5 * travel)
        outlet = math.nan if lost(k) else INLET + rise[-1]
        observer.update(travel=moved, inlet=INLET, sunshine=sunshine, loss=5 * travel, outlet=outlet)
    return INLET + rise


@pytest.mark.parametrize(("points", "gain"), [(3, 15.0), (3, None), (0, None), (8, None)])
@pytest.mark.parametrize("travel", [0.05, 0.3])
def test_profile_and_efficiency_converge_from_the_outlet_alone(points, gain, travel):
    tube = Collocation(points)
    observer = observer_for(tube, gain, efficiency=1.5)
    truth = follow(observer, tube, travel, 400)
    assert observer.efficiency == pytest.approx(0.8, abs=0.005)
    np.testing.assert_allclose(observer.profile, truth, atol=0.2)


def test_it_converges_with_a_third_of_the_readings_lost():
    tube = Collocation(3)
    observer = observer_for(tube)
    truth = follow(observer, tube, 0.1, 400, lost=lambda k: k % 15 < 5)
    assert observer.efficiency == pytest.approx(0.8, abs=0.005)
    np.testing.assert_allclose(observer.profile, truth, atol=0.2)


def test_the_efficiency_stands_through_a_night_that_the_model_misjudges():
    observer = observer_for(Collocation(3), efficiency=0.9)
    for _ in range(2000):
        observer.update(travel=0.02, inlet=INLET, sunshine=0.0, loss=0.5, outlet=INLET - 60)
    assert observer.efficiency == 0.9


def test_the_default_gain_is_well_damped_for_every_number_of_points():
    for tube in map(Collocation, range(MAX_POINTS + 1)):
        closed = tube.a + np.outer(kalman_gain(tube), np.eye(len(tube))[-1])
        assert np.linalg.eigvals(closed).real.min() > 1
