from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from controllers.optimization.qp import QuadraticProgram
from controllers.solar.adaptive_rhc.collocation import Collocation
from controllers.solar.adaptive_rhc.horizon import TERMINAL_SLACK, Horizon, Situation, error_weights

TUBE = Collocation(3)
Z = TUBE.positions
WEIGHTS, TERMINAL = error_weights(TUBE, 0.05)
AT_REST = Situation(rise=Z, heating=0.7, target=1.0, slowest=0.2, fastest=1.2, previous=0.7, flow_weight=0.01)


def planner(moves):
    return Horizon(TUBE, moves, WEIGHTS, TERMINAL)


def simulate(case, speeds):
    """The error at 10 nodes, by matrix exponentials."""
    rise, errors = case.rise, []
    for speed in np.repeat(speeds, 10 // len(speeds)):
        steady = np.linalg.solve(speed * TUBE.a, np.full(4, case.heating))
        rise = steady + expm(-speed * TUBE.a / 10) @ (rise - steady)
        errors.append(rise - case.target * Z)
    return np.array(errors)


def cost(case, speeds):
    errors = simulate(case, speeds)
    return np.vdot(errors @ WEIGHTS, errors) / 10 + case.flow_weight * np.mean(
        (speeds - case.steady_speed) ** 2
    )


def terminal(case, speeds):
    last = simulate(case, speeds)[-1]
    return last @ TERMINAL @ last


@pytest.mark.parametrize("moves", [2, 5])
@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_as_good_as_a_general_solvers(moves, seed):
    rng = np.random.default_rng(seed)
    case = replace(AT_REST, rise=Z + rng.normal(0, 0.08, 4), heating=rng.uniform(0.3, 1.1))
    steady = np.full(moves, case.steady_speed)
    bound = terminal(case, steady) + TERMINAL_SLACK
    best = minimize(
        lambda speeds: cost(case, speeds) / cost(case, steady),
        steady,
        bounds=[(0.2, 1.2)] * moves,
        constraints={"type": "ineq", "fun": lambda speeds: 1 - terminal(case, speeds) / bound},
    )
    plan = planner(moves).solve(case)
    assert not plan.fallback
    assert plan.bound == pytest.approx(bound)
    assert terminal(case, plan.speeds) <= 1.01 * bound
    assert plan.cost == pytest.approx(cost(case, plan.speeds))
    assert plan.cost == pytest.approx(cost(case, best.x), rel=0.01)


def test_the_terminal_constraint_binds_where_the_cost_alone_would_break_it():
    case = replace(AT_REST, rise=Z + np.array([0, 0.1, 0, -0.1]))
    greedy = minimize(lambda speeds: 1e3 * cost(case, speeds), np.full(2, 0.7), bounds=[(0.2, 1.2)] * 2).x
    plan = planner(2).solve(case)
    assert terminal(case, greedy) > 1.1 * plan.bound
    assert terminal(case, plan.speeds) == pytest.approx(plan.bound, rel=0.01)


def test_v_falls_under_any_steady_flow():
    assert np.linalg.eigvalsh(TUBE.a.T @ TERMINAL + TERMINAL @ TUBE.a).min() > 0


def test_at_the_equilibrium_the_plan_is_u_star():
    np.testing.assert_allclose(planner(6).solve(AT_REST).speeds, 0.7, atol=1e-6)


@pytest.mark.parametrize(
    ("heating", "target", "speed"),
    [(0.6, 1.5, 0.4), (0.1, 1.0, 0.2), (2.0, 1.0, 1.2), (-0.1, 1.0, 0.2), (0.0, 0.0, 0.2), (0.5, -1.0, 1.2)],
)
def test_u_star_is_guarded_without_sun_or_with_a_set_point_under_the_inlet(heating, target, speed):
    case = replace(AT_REST, heating=heating, target=target)
    assert case.steady_speed == pytest.approx(speed)
    speeds = planner(6).solve(case).speeds
    assert ((speeds > 0.2 - 1e-6) & (speeds < 1.2 + 1e-6)).all()


def test_the_plan_keeps_the_rate_limit():
    case = replace(AT_REST, heating=0.3, first_change=0.02, change=0.05)
    speeds = planner(12).solve(case).speeds
    np.testing.assert_allclose(speeds[:3], [0.68, 0.63, 0.58], atol=1e-6)
    assert np.abs(np.diff(speeds)).max() <= 0.05 + 1e-6


def test_a_failed_solve_falls_back_to_u_star(monkeypatch):
    monkeypatch.setattr(QuadraticProgram, "solve", lambda *_: None)
    plan = planner(6).solve(replace(AT_REST, rise=0.8 * Z), guess=np.full(6, 0.3))
    assert plan.fallback
    np.testing.assert_allclose(plan.speeds, 0.7)
