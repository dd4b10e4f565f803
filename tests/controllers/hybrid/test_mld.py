import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from controllers.errors import SettingsError
from controllers.hybrid.mld import MixedLogical
from controllers.models.piecewise_affine import PiecewiseAffine


def random_pair(rng, regions, n, m):
    A = rng.normal(size=(regions, n, n))
    pwa = PiecewiseAffine(
        A=0.9 * A / np.abs(A).sum(axis=2, keepdims=True),
        B=rng.uniform(-1, 1, (regions, n, m)),
        f=rng.uniform(-1, 1, (regions, n)),
        outputs=min(n, 2),
        schedule=0,
        borders=tuple(np.sort(rng.uniform(-1, 1, regions - 1))),
    )
    return pwa, MixedLogical.from_pwa(pwa, (np.full(n, -40.0), np.full(n, 40.0)), (-np.ones(m), np.ones(m)))


@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_mld_and_piecewise_affine_simulations_agree(seed, regions, n, m, on_border):
    rng = np.random.default_rng(seed)
    pwa, mld = random_pair(rng, regions, n, m)
    u, x0 = rng.uniform(-1, 1, (40, m)), rng.normal(size=n)
    if on_border and regions > 1:
        x0[pwa.scheduling_state] = rng.choice(pwa.borders)
    np.testing.assert_allclose(mld.simulate(u, x0), pwa.simulate(u, x0), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_general_solver_finds_no_other_next_state(seed):
    rng = np.random.default_rng(seed)
    pwa, mld = random_pair(rng, 4, 3, 2)
    x, u = rng.uniform(-1, 1, 3), rng.uniform(-1, 1, 2)
    binary = np.r_[np.ones(3), np.zeros(mld.B3.shape[1])]
    rows = LinearConstraint(np.hstack([mld.E2, mld.E3]), ub=mld.E1 @ u + mld.E4 @ x + mld.E5)
    bounds = Bounds(np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf))
    effect, direction = np.hstack([mld.B2, mld.B3]), rng.normal(size=3)
    for sign in (1, -1):
        extreme = milp(sign * direction @ effect, constraints=rows, integrality=binary, bounds=bounds).x
        following = mld.A @ x + mld.B1 @ u + effect @ extreme + mld.B5
        np.testing.assert_allclose(following, pwa.simulate(u[None], x)[1], atol=1e-5)


def test_a_state_outside_the_bounds_is_refused():
    _, mld = random_pair(np.random.default_rng(0), 3, 2, 1)
    with pytest.raises(SettingsError, match="At sample 0 the MLD model is outside the bounds"):
        mld.simulate(np.zeros((3, 1)), np.array([41.0, 0.0]))


@given(st.integers(0, 10_000))
def test_no_run_leaves_the_reachable_boxes(seed):
    rng = np.random.default_rng(seed)
    pwa, _ = random_pair(rng, 4, 3, 2)
    centre, spread, largest = rng.normal(size=3), rng.normal(size=(3, 2)) / 5, rng.uniform(0, 0.3, (6, 2))
    lower, upper = np.array(list(pwa.reachable(centre, spread, largest))).transpose(1, 0, 2)
    for signs in rng.choice([-1, 1], (20, 7, 2)):
        states = pwa.simulate(signs[1:] * largest, centre + spread @ signs[0])[:-1]
        assert (lower <= states).all() and (states <= upper).all()


def test_a_lifted_step_is_several_samples_in_one_region():
    rng = np.random.default_rng(1)
    pwa, _ = random_pair(rng, 1, 3, 2)
    u, x0, shares = rng.normal(size=(4, 2)), rng.normal(size=3), rng.uniform(size=(5, 2))
    spread = np.vstack([shares * move for move in u])
    np.testing.assert_allclose(pwa.lifted(shares).simulate(u, x0), pwa.simulate(spread, x0)[::5])
