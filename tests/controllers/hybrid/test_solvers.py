import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from controllers.hybrid.basis import Family
from controllers.hybrid.branching import BranchAndBound
from controllers.hybrid.problem import VIOLATION_WEIGHT, Problem, Situation
from controllers.hybrid.reference import solve_mixed_integer
from controllers.identification import LinearModel


@pytest.fixture(scope="module")
def problem():
    """Three narrow regions whose gains and lags differ widely, so that the sequence matters."""
    models = [
        LinearModel(
            step=1.0,
            inputs=["a", "b"],
            outputs=["y", "z"],
            A=np.diag([pole, 0.6]),
            B=np.array([[gain, -0.3], [0.2, 0.5 / gain]]),
            C=np.eye(2),
            y0=np.array([level, 0.0]),
        )
        for level, pole, gain in [(-2, 0.5, 1.2), (0, 0.85, 0.3), (2, 0.7, 0.8)]
    ]
    return Problem(
        model=Family.of(models, 0).incremental(),
        horizon=5,
        blocks=(1, 2),
        Q1=np.array([0.05, 0.1]),
        Q2=np.array([1.0, 0.5]),
        R=np.array([0.3, 0.2]),
        lower=np.array([-3.0, -2.0]),
        upper=np.array([2.0, 3.0]),
        rate=np.array([1.0, 0.7]),
        soft_rows=np.array([[0.0, 1.0]]),
    )


def situation(seed):
    """Every other one starts on a border, and every third aims at one."""
    rng = np.random.default_rng(seed)
    x, y_r = rng.uniform(-2, 2, 4), rng.uniform(-3, 3, 2)
    if seed % 2:
        x[2] = rng.choice([-1.0, 1.0])
    if seed % 3 == 0:
        y_r[0] = rng.choice([-1.0, 1.0])
    u, u_r, push = rng.uniform(-2, 2, 2), rng.uniform(-2, 2, (3, 2)), rng.normal(size=4) / 10
    ramp = np.outer(range(5), rng.normal(size=2) / 5) * (seed % 3 == 1)
    return Situation(x, u, y_r + ramp, u_r, np.array([2.0]), push)


def cost_by_simulation(problem, now, moves, regions=None, norm=2):
    """The cost, and the scheduled output at the start of each step."""

    def sized(errors, weights):
        return (np.linalg.norm(errors * np.sqrt(weights), norm, axis=1) ** (2 if norm == 2 else 1)).sum()

    model, du, x = problem.model, problem.pace @ moves, [now.x]
    for j, move in enumerate(du):
        i = regions[j] if regions else model.region(x[-1])
        x.append(model.A[i] @ x[-1] + model.B[i] @ move + (j == 0) * now.push)
    y, u = np.array(x)[:, -2:], now.u + du.cumsum(axis=0)[:3]
    assert (u >= problem.lower - 1e-5).all() and (u <= problem.upper + 1e-5).all()
    assert (np.abs(du) <= problem.rate + 1e-5).all()
    s = max(y[1:, 1].max() - 2, 0)
    cost = sized(y[1:] - now.y_r, problem.Q2) + sized(u - now.u_r, problem.Q1) + sized(du, problem.R)
    return cost + VIOLATION_WEIGHT * (s + (norm == 2) * s**2), y[:-1, 0]


def assert_plan_is_what_it_says(problem, now, plan, norm=2):
    cost, levels = cost_by_simulation(problem, now, plan.moves, plan.regions, norm)
    assert plan.cost == pytest.approx(cost, rel=1e-3, abs=5e-3)
    edges, regions = np.array([-np.inf, *problem.model.borders, np.inf]), np.array(plan.regions)
    assert (levels >= edges[regions] - 1e-4).all() and (levels <= edges[regions + 1] + 1e-4).all()


def test_branching_reaches_the_optimum_of_the_miqp(problem):
    search = BranchAndBound(problem)
    switching = 0
    for seed in range(12):
        now = situation(seed)
        ours, theirs = search.solve(now), solve_mixed_integer(problem, now)
        assert ours.proven and theirs.proven
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-4, abs=1e-3)
        np.testing.assert_allclose(ours.moves, theirs.moves, atol=0.02)
        assert_plan_is_what_it_says(problem, now, ours)
        switching += len(set(ours.regions)) > 1
    assert switching >= 6


def test_pruning_loses_nothing_against_trying_every_sequence(problem):
    search = BranchAndBound(problem)
    for seed in range(100, 140):
        now = situation(seed)
        cost = search.solve(now).cost
        nodes = [search._begin(now)]
        for _ in range(problem.horizon - 1):
            nodes = [search._extend(node, region) for node in nodes for region in range(3)]
        assert cost == pytest.approx(
            min(found.cost for found in map(search._relax, nodes) if found), rel=1e-5
        )


def test_one_region_is_an_ordinary_quadratic_program(problem):
    model = problem.model
    linear = replace(problem, model=replace(model, A=model.A[:1], B=model.B[:1], f=model.f[:1], borders=()))
    now = situation(2)._replace(u=np.zeros(2), x=np.zeros(4), y_r=np.tile([1.0, -0.5], (5, 1)))
    direct = minimize(
        lambda v: cost_by_simulation(linear, now, v.reshape(2, 2))[0], np.zeros(4), bounds=[(-0.6, 0.6)] * 4
    )
    linear = replace(linear, rate=np.full(2, 0.6))
    for plan in (BranchAndBound(linear).solve(now), solve_mixed_integer(linear, now)):
        assert plan.cost == pytest.approx(direct.fun, rel=1e-3)


def test_a_time_limit_returns_a_feasible_plan(problem):
    gaps = []
    for seed in range(12):
        now = situation(seed)
        hurried = BranchAndBound(problem, time_limit=-1).solve(now)
        assert not hurried.proven
        assert_plan_is_what_it_says(problem, now, hurried)
        gaps.append(hurried.cost - BranchAndBound(problem).solve(now).cost)
    assert min(gaps) >= -1e-9 and max(gaps) > 0.1


@pytest.mark.parametrize("norm", [1, math.inf])
def test_a_linear_cost_is_least_at_its_own_plan(problem, norm):
    now = situation(4)
    plan = solve_mixed_integer(problem, now, norm)
    assert_plan_is_what_it_says(problem, now, plan, norm)
    quadratic = BranchAndBound(problem).solve(now)
    assert plan.cost < cost_by_simulation(problem, now, quadratic.moves, quadratic.regions, norm)[0] - 1e-3
