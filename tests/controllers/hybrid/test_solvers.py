import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from controllers.hybrid import branching
from controllers.hybrid.basis import Family
from controllers.hybrid.branching import BranchAndBound, Situation
from controllers.hybrid.statement import solve_mixed_integer
from controllers.identification import LinearModel
from controllers.models.horizon import Horizon
from controllers.models.piecewise_affine import SwitchedPrediction
from controllers.optimization.limits import InputLimits, SoftLimit
from controllers.optimization.problem import Goals, Problem

Q1, Q2, R, LIMIT = np.array([0.05, 0.1]), np.array([1.0, 0.5]), np.array([0.3, 0.2]), 100.0
PACE = np.array([[1, 0], [0, 0.5], [0, 0.5], [0, 0], [0, 0]])
PROBLEM = Problem(
    horizon=Horizon(1.0, np.array([1, 2]), np.arange(1, 6)),
    input_limits=InputLimits(np.array([-3.0, -2.0]), np.array([2.0, 3.0]), np.array([1.0, 0.7])),
    soft_limits=(SoftLimit(1, np.array([0.0, 1.0]), np.zeros(1), -math.inf, 2.0),),
    output_weights=Q2,
    move_weights=R,
    limit_weights=np.full(2, LIMIT),
    target_rows=np.diag(np.sqrt(Q1)),
    target_shares=np.array([1.0, 1, 1, 0, 0]),
)


@pytest.fixture(scope="module")
def prediction():
    """Three narrow regions whose gains and lags differ widely, so that the sequence matters."""
    models = [
        LinearModel(
            step=1.0,
            inputs=["a", "b", "d"],
            outputs=["y", "z"],
            A=np.diag([pole, 0.6]),
            B=np.array([[gain, -0.3, 0.2], [0.2, 0.5 / gain, -0.4]]),
            C=np.eye(2),
            y0=np.array([level, 0.0]),
        )
        for level, pole, gain in [(-2, 0.5, 1.2), (0, 0.85, 0.3), (2, 0.7, 0.8)]
    ]
    return SwitchedPrediction(Family.of(models, 0).incremental(), PROBLEM.horizon, 2)


def situation(seed):
    """Every other one starts on a border, and every third aims at one."""
    rng = np.random.default_rng(seed)
    x, y_r = rng.uniform(-2, 2, 4), rng.uniform(-3, 3, 2)
    if seed % 2:
        x[2] = rng.choice([-1.0, 1.0])
    if seed % 3 == 0:
        y_r[0] = rng.choice([-1.0, 1.0])
    u, u_r, changes = rng.uniform(-2, 2, 2), rng.uniform(-2, 2, (5, 2)), rng.normal(size=(5, 1)) / 4
    ramp = np.outer(range(5), rng.normal(size=2) / 5) * (seed % 3 == 1)
    low, high = np.full((5, 1), -math.inf), np.full((5, 1), 2.0)
    return Situation(x, changes, Goals(u, y_r + ramp, u_r, low, high, np.zeros((5, 4))))


def cost_by_simulation(model, now, moves, regions=None, norm=2):
    """The cost, and the scheduled output at the start of each step."""

    def sized(errors, weights):
        return (np.linalg.norm(errors * np.sqrt(weights), norm, axis=1) ** (2 if norm == 2 else 1)).sum()

    du, x, limits = PACE @ moves.reshape(2, 2), [now.x], PROBLEM.input_limits
    for j, change in enumerate(np.hstack([du, now.changes])):
        i = regions[j] if regions else model.region(x[-1])
        x.append(model.A[i] @ x[-1] + model.B[i] @ change)
    y, u = np.array(x)[:, -2:], now.goals.previous + du.cumsum(axis=0)[:3]
    assert (u >= limits.lowest - 1e-5).all() and (u <= limits.highest + 1e-5).all()
    assert (np.abs(du) <= limits.rates + 1e-5).all()
    cost = sized(y[1:] - now.goals.setpoints, Q2) + sized(u - now.goals.targets[:3], Q1) + sized(du, R)
    return (cost + sized(np.maximum(y[1:, 1:] - 2, 0), LIMIT)) / 2, y[:-1, 0]


def assert_plan_is_what_it_says(model, now, plan, norm=2):
    cost, levels = cost_by_simulation(model, now, plan.moves, plan.regions, norm)
    assert plan.cost == pytest.approx(cost, rel=1e-3, abs=5e-3)
    edges, regions = np.array([-np.inf, *model.borders, np.inf]), np.array(plan.regions)
    assert (levels >= edges[regions] - 1e-4).all() and (levels <= edges[regions + 1] + 1e-4).all()


def test_branching_reaches_the_optimum_of_the_miqp(prediction):
    search = BranchAndBound(PROBLEM, prediction)
    switching = 0
    for seed in range(12):
        now = situation(seed)
        ours, theirs = search.solve(now), solve_mixed_integer(PROBLEM, prediction, now)
        assert ours.proven and theirs.proven
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-4, abs=1e-3)
        np.testing.assert_allclose(ours.moves, theirs.moves, atol=0.02)
        assert_plan_is_what_it_says(prediction.model, now, ours)
        switching += len(set(ours.regions)) > 1
    assert switching >= 6


def test_pruning_loses_nothing_against_trying_every_sequence(prediction):
    search = BranchAndBound(PROBLEM, prediction)
    for seed in range(100, 140):
        now = situation(seed)
        cost = search.solve(now).cost
        first = prediction.model.region(now.x)
        plans = [search._relax((first, *later)) for later in product(range(3), repeat=4)]
        assert cost == pytest.approx(min(plan.cost for plan in plans if plan), rel=1e-5)


def test_the_budget_shrinks_while_no_search_ends_within_it_and_then_recovers(prediction, monkeypatch):
    monkeypatch.setattr(branching, "LARGEST_BUDGET", 8)
    monkeypatch.setattr(branching, "LEAST_BUDGET", 2)
    search, hard, budgets = BranchAndBound(PROBLEM, prediction), situation(3), []
    far = hard.goals._replace(setpoints=np.tile([9.0, 0.0], (5, 1)))
    easy = hard._replace(x=np.array([0.0, 0.0, 9.0, 0.0]), goals=far)
    for now in [hard] * 3 + [easy] * 3:
        assert search.solve(now).proven == (now is easy)
        budgets.append(search._budget)
    assert budgets == [4, 2, 2, 4, 8, 8]


def test_one_region_is_an_ordinary_quadratic_program(prediction):
    model = prediction.model
    model = replace(model, A=model.A[:1], B=model.B[:1], f=model.f[:1], borders=())
    linear, now = SwitchedPrediction(model, PROBLEM.horizon, 2), situation(2)
    goals = now.goals._replace(previous=np.zeros(2), setpoints=np.tile([1.0, -0.5], (5, 1)))
    now = now._replace(x=np.zeros(4), goals=goals)
    bounds = [(-0.6, 0.6)] * 2 + [(-1.2, 1.2)] * 2
    direct = minimize(lambda moves: cost_by_simulation(model, now, moves)[0], np.zeros(4), bounds=bounds)
    problem = replace(PROBLEM, input_limits=replace(PROBLEM.input_limits, rates=np.full(2, 0.6)))
    for plan in (BranchAndBound(problem, linear).solve(now), solve_mixed_integer(problem, linear, now)):
        assert plan.cost == pytest.approx(direct.fun, rel=1e-3)


def test_a_time_limit_returns_a_feasible_plan(prediction):
    gaps = []
    for seed in range(12):
        now = situation(seed)
        hurried = BranchAndBound(PROBLEM, prediction, time_limit=-1).solve(now)
        assert not hurried.proven
        assert_plan_is_what_it_says(prediction.model, now, hurried)
        gaps.append(hurried.cost - BranchAndBound(PROBLEM, prediction).solve(now).cost)
    assert min(gaps) >= -1e-9 and max(gaps) > 0.1


@pytest.mark.parametrize("norm", [1, math.inf])
def test_a_linear_cost_is_least_at_its_own_plan(prediction, norm):
    now = situation(4)
    plan = solve_mixed_integer(PROBLEM, prediction, now, norm)
    assert_plan_is_what_it_says(prediction.model, now, plan, norm)
    quadratic = BranchAndBound(PROBLEM, prediction).solve(now)
    assert (
        plan.cost
        < cost_by_simulation(prediction.model, now, quadratic.moves, quadratic.regions, norm)[0] - 1e-3
    )
