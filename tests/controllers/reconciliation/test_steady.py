"""Eq. 21 and the gross-error test, against cvxpy and against mass balances worked by hand."""

import numpy as np
import pytest

from controllers import SettingsError
from controllers.identification import LinearModel
from controllers.reconciliation import find_gross_errors, reconcile, redundant, steady_state_constraints

PAPERS_W = np.array([2.9914, 3.0297, 3.0216, 0.0605, 2.9852, 2.9808, 3, 3, 3, 3, 3])
# A feed splits in two; each branch passes a unit; the two join again.
NETWORK = np.array(
    [[1, -1, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 1, 0, -1, 0], [0, 0, 0, 1, 1, -1]], dtype=float
)
FLOWS = np.array([100.0, 64, 36, 64, 36, 100])


@pytest.mark.parametrize("missing", [[], [3], [1, 3, 7]])
@pytest.mark.parametrize("rank", [6, 4])
def test_eq_21_solves_the_problem_that_cvxpy_does(rank, missing):
    import cvxpy as cp

    random = np.random.default_rng(rank)
    M, read = random.normal(size=(6, rank)) @ random.normal(size=(rank, 11)), random.normal(size=11)
    weights = np.where(np.isin(np.arange(11), missing), 0, PAPERS_W)
    h = cp.Variable(11)
    cp.Problem(cp.Minimize(weights @ cp.square(h - read)), [M @ h == 0]).solve(solver=cp.CLARABEL)
    read[missing] = np.nan
    np.testing.assert_allclose(reconcile(M, read, PAPERS_W), h.value, atol=1e-6)


def test_two_meters_on_one_flow_give_their_weighted_mean():
    np.testing.assert_allclose(reconcile([1, -1], [10, 14], [3, 1]), [11, 11])


def test_a_missing_value_is_rebuilt_only_if_the_others_determine_it():
    read = np.where([0, 1, 1, 1, 1, 1], np.nan, FLOWS)
    np.testing.assert_allclose(reconcile(NETWORK, read), [100, *[np.nan] * 4, 100])
    assert np.isnan(reconcile(NETWORK, np.full(6, np.nan))).all()


def test_redundancy_follows_the_network():
    assert redundant(NETWORK).all()
    # With the branches' outlets and the product unmeasured, the feed and the inlets still check each other.
    assert redundant(NETWORK, [0, 0, 0, 1, 1, 1]).all()
    assert redundant(NETWORK, [1, 1, 0, 1, 0, 1]).tolist() == [False, False, True, False, True, False]


def test_the_units_of_a_signal_change_nothing():
    read, scale = FLOWS + np.array([1, -2, 0.5, np.nan, 1, 3]), np.array([1e6, 1, 1e-6, 1e-5, 1, 1e3])
    np.testing.assert_allclose(
        reconcile(NETWORK / scale, read * scale, scale**-2.0) / scale, reconcile(NETWORK, read)
    )


def test_an_integrator_constrains_its_inputs_and_is_not_itself_redundant():
    tank = LinearModel(
        step=1.0,
        inputs=["inflow", "outflow"],
        outputs=["level", "meter"],
        A=np.diag([1.0, 0.5]),
        B=[[0.1, -0.1], [1.0, 0.0]],
        C=np.eye(2),
    )
    M = steady_state_constraints(tank)
    assert redundant(M).tolist() == [False, True, True, True]
    np.testing.assert_allclose(reconcile(M, [7.0, np.nan, 1.0, 3.0]), [7, 4, 2, 2])


@pytest.mark.parametrize(
    ("values", "weights", "message"), [([1, 2, 3], 1, "2 columns"), ([1, 2], [1, 0], "positive")]
)
def test_bad_arguments_are_named(values, weights, message):
    for function in (reconcile, find_gross_errors):
        with pytest.raises(SettingsError, match=message):
            function([1, -1], values, weights)


@pytest.mark.parametrize("wrong", [{0: 12.0}, {3: -9.0}, {1: 15.0, 5: -20.0}])
def test_gross_errors_are_named_and_sized(wrong):
    read = FLOWS + 0.5 * np.random.default_rng(0).normal(size=6)
    read[list(wrong)] += list(wrong.values())
    found = find_gross_errors(NETWORK, read, 4.0)
    assert found.sizes == pytest.approx(wrong, abs=1.5)
    assert not any(found.rivals.values())


def test_two_meters_that_disagree_cannot_be_told_apart():
    found = find_gross_errors(NETWORK, [100, np.nan, np.nan, np.nan, np.nan, 120], 1.0)
    ((suspect, rivals),) = found.rivals.items()
    assert {suspect, *rivals} == {0, 5}


def test_false_alarms_are_as_rare_as_the_normal_distribution_says():
    noise = np.random.default_rng(1).normal(size=(2000, 2))
    alarms = [bool(find_gross_errors([1, -1], pair, 1.0, threshold=1.96).sizes) for pair in noise]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.015)
