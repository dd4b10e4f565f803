"""The local models: their regressors, their fit, and the switching among them."""

import numpy as np
import pytest

from controllers import Dataset, DesignError
from controllers.solar.model import FieldModel
from controllers.solar.roles import Roles
from controllers.solar.sliding_mode.bank import fit_bank
from controllers.solar.sliding_mode.regressors import FLOW, Regression
from controllers.solar.sliding_mode.switching import Supervisor

TUBE = FieldModel(cells=16, volume=100, pipe=0, delay=25, sun_lag=0, gain=1, loss=1, reference=205)
REGRESSION = Regression(model=TUBE, period=10, rise=50, flow=1, sun=800)
ROLES = Roles(flow="q", outlet="y", inlet="x", irradiance="sun")
BANK = np.array([[-0.05, -0.08, 0.07, 0.0], [-0.10, -0.12, 0.09, 0.02]])
FREE_RUNNING, REASSIGNED = 2, 3


@pytest.mark.parametrize("flow", [1.0, 0.25])
def test_a_change_stops_acting_when_the_tube_has_been_flushed(flow):
    sun = np.repeat([0.0, 800.0], 100)
    sun_then = REGRESSION.table(np.zeros(200), np.full(200, flow), sun, np.zeros(200))[6]
    assert (sun / 800 - sun_then).sum() * 10 == pytest.approx(100 / flow, rel=1e-6)


def day(a, b, flow, sun, seed):
    """The paper's eq. 7, with a dead time of two periods."""
    rng = np.random.default_rng(seed)
    flows, suns = flow + 0.02 * rng.normal(size=400), sun + 15 * rng.normal(size=400)
    outlet = [230.0]
    for k in range(399):
        outlet.append(
            230 + a * (outlet[-1] - 230) + b * (flows[max(k - 2, 0)] - flow) + 0.004 * (suns[k] - sun)
        )
    return Dataset(
        10.0, {"q": flows, "y": np.array(outlet) + sun / 40, "x": np.full(400, 180.0), "sun": suns}
    )


def test_the_bank_recovers_the_model_of_each_operating_region():
    bank = fit_bank([day(0.9, -5, 0.8, 850, 0), day(0.96, -3, 0.3, 400, 1)], ROLES, REGRESSION, None)
    found = [REGRESSION.factors(theta) for theta in bank.parameters]
    for factors, (a, b) in zip(found, [(0.96, -3), (0.9, -5)], strict=True):
        assert [factors[name] for name in ("outlet", "flow", "sun")] == pytest.approx([a, b, 0.004], rel=0.01)
        assert factors["flow then"] == pytest.approx(0, abs=0.02)
    assert bank.delay == pytest.approx(20)
    assert bank.nearest(0.7) == 1


def test_a_bank_in_which_flow_heats_is_refused():
    with pytest.raises(DesignError, match='more "q" does not cool "y"'):
        fit_bank([day(0.9, 5, 0.8, 850, 0), day(0.96, -3, 0.3, 400, 1)], ROLES, REGRESSION, None)


def show(supervisor, theta, samples):
    rng = np.random.default_rng(samples)
    for _ in range(samples):
        regressors = np.append(rng.normal(size=3), 1.0)
        supervisor.update(regressors, regressors @ theta)


def test_a_change_of_region_switches_models_and_reassigns_one_adaptive_model():
    supervisor = Supervisor(BANK, first=0, window=5, forgetting=0.95)
    show(supervisor, BANK[0], 30)
    assert supervisor.active == 0
    show(supervisor, BANK[1], 7)
    np.testing.assert_allclose(supervisor.model, BANK[1])
    np.testing.assert_allclose(supervisor.parameters[REASSIGNED], BANK[1])
    assert np.abs(supervisor.parameters[FREE_RUNNING] - BANK[1]).max() > 0.01


def test_an_adaptive_model_takes_over_a_fault_that_no_fixed_model_knows():
    supervisor, faulty = Supervisor(BANK, first=0, window=5, forgetting=0.95), BANK[0] * [1, 0.7, 0.6, 1]
    show(supervisor, faulty, 100)
    assert supervisor.active in (FREE_RUNNING, REASSIGNED)
    np.testing.assert_allclose(supervisor.model, faulty, atol=1e-3)


def test_no_data_makes_an_adaptive_model_believe_that_flow_heats():
    supervisor = Supervisor(BANK, first=0, window=5, forgetting=0.95)
    show(supervisor, -BANK[0], 100)
    assert (supervisor.parameters[:, FLOW] <= -0.04).all()
