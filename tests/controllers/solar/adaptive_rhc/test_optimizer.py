import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from controllers.optimization.statement import CvxpySolver
from controllers.solar.adaptive_rhc.collocation import Collocation
from controllers.solar.adaptive_rhc.optimizer import (
    TERMINAL_SLACK,
    LyapunovOptimizer,
    ProblemData,
    error_weights,
)

TUBE = Collocation(3)
Z = TUBE.positions
WEIGHTS, TERMINAL = error_weights(TUBE, 0.05)
FLOW_WEIGHT = 0.01
HUMP = Z + np.array([0, 0.1, 0, -0.1])


def case(rise=Z, heating=0.7, target=1.0, inlet_slope=0.0):
    """At rest, unless told otherwise."""
    heating, target, inlet_slope = (np.ones(10) * each for each in (heating, target, inlet_slope))
    return ProblemData(rise, 0.7, np.outer(heating, np.ones(4)), target, inlet_slope[:, None])


def posed(data, moves, rate=math.inf):
    optimizer = LyapunovOptimizer(TUBE, moves, (0.2, 1.2, rate), FLOW_WEIGHT, 0.05)
    return optimizer, optimizer.pose(data)


def solve(data, moves, rate=math.inf):
    optimizer, start = posed(data, moves, rate)
    return optimizer.solve(start), optimizer.bound


def simulate(data, speeds):
    """The error at 10 instants, by matrix exponentials."""
    rise, errors = data.rise, []
    for k, speed in enumerate(np.repeat(speeds, 10 // len(speeds))):
        steady = np.linalg.solve(speed * TUBE.a, data.heating[k] - data.inlet_slope[k])
        rise = steady + expm(-speed * TUBE.a / 10) @ (rise - steady)
        errors.append(rise - data.target[k] * Z)
    return np.array(errors)


def u_star(data):
    return data.heating[:, 0] / data.target


def cost(data, speeds):
    errors, effort = simulate(data, speeds), np.repeat(speeds, 10 // len(speeds)) - u_star(data)
    return np.vdot(errors @ WEIGHTS, errors) / 10 + FLOW_WEIGHT * np.mean(effort**2)


def terminal(data, speeds):
    last = simulate(data, speeds)[-1]
    return last @ TERMINAL @ last


@pytest.mark.parametrize("moves", [2, 5])
@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_as_good_as_a_general_solvers(moves, seed):
    rng = np.random.default_rng(seed)
    data = case(Z + rng.normal(0, 0.08, 4), rng.uniform(0.3, 1.1))
    if seed > 2:  # with a forecast and a preview
        data = case(data.rise, np.linspace(0.9, 0.4, 10), np.repeat([1, 1.1], 5), rng.normal(0, 0.1, 10))
    steady = u_star(data).reshape(moves, -1).mean(axis=1)
    expected_bound = terminal(data, steady) + TERMINAL_SLACK
    best = minimize(
        lambda speeds: cost(data, speeds) / cost(data, steady),
        steady,
        bounds=[(0.2, 1.2)] * moves,
        constraints={"type": "ineq", "fun": lambda speeds: 1 - terminal(data, speeds) / expected_bound},
    )
    plan, bound = solve(data, moves)
    assert bound == pytest.approx(expected_bound)
    assert terminal(data, plan.speeds) <= 1.01 * bound
    assert plan.cost == pytest.approx(cost(data, plan.speeds))
    assert plan.cost == pytest.approx(cost(data, best.x), rel=0.01)


@pytest.mark.parametrize(("rise", "moves"), [(HUMP, 2), (0.8 * Z, 5)])
def test_a_gauss_newton_step_solves_its_cvxpy_statement(rise, moves):
    optimizer, start = posed(case(rise), moves, rate=2.0)
    (free, forced), goals = optimizer.linearize(start)

    def terminal_constraint(inputs, outputs):
        return [cp.norm(optimizer.terminal_rows @ outputs[-1]) <= optimizer.bound**0.5]

    goals = goals._replace(prices=np.zeros((10, 5)))
    expected = CvxpySolver(optimizer.problem, forced, terminal_constraint).solve(free, goals)
    step = optimizer.gauss_newton(start)
    assert step.multiplier > 0
    assert step.speeds == pytest.approx(0.7 + expected.cumsum(), abs=3e-3)


def test_the_terminal_constraint_binds_where_the_cost_alone_would_break_it():
    data = case(HUMP)
    greedy = minimize(lambda speeds: 1e3 * cost(data, speeds), np.full(2, 0.7), bounds=[(0.2, 1.2)] * 2).x
    plan, bound = solve(data, 2)
    assert terminal(data, greedy) > 1.1 * bound
    assert terminal(data, plan.speeds) == pytest.approx(bound, rel=0.01)


def test_v_falls_under_any_steady_flow():
    assert np.linalg.eigvalsh(TUBE.a.T @ TERMINAL + TERMINAL @ TUBE.a).min() > 0


def test_at_the_equilibrium_the_plan_is_u_star():
    np.testing.assert_allclose(solve(case(), 5)[0].speeds, 0.7, atol=1e-6)


@pytest.mark.parametrize(
    ("heating", "target", "speed"),
    [(0.6, 1.5, 0.4), (0.1, 1.0, 0.2), (2.0, 1.0, 1.2), (-0.1, 1.0, 0.2), (0.0, 0.0, 0.2), (0.5, -1.0, 1.2)],
)
def test_u_star_is_guarded_without_sun_or_with_a_set_point_under_the_inlet(heating, target, speed):
    optimizer, under_u_star = posed(case(heating=heating, target=target), 5)
    assert under_u_star.speeds == pytest.approx(speed)
    speeds = optimizer.solve(under_u_star).speeds
    assert ((speeds > 0.2 - 1e-6) & (speeds < 1.2 + 1e-6)).all()


def test_the_plan_keeps_the_rate_limit():
    speeds = solve(case(heating=0.3), 10, rate=0.5)[0].speeds
    np.testing.assert_allclose(speeds[:3], [0.65, 0.6, 0.55], atol=1e-6)
    assert np.abs(np.diff(speeds)).max() <= 0.05 + 1e-6
