import numpy as np
import pytest
from scipy.optimize import nnls

from controllers.optimization.qp import QuadraticProgram


def assert_optimal(solution, hessian, gradient, rows, lower, upper):
    """The Karush-Kuhn-Tucker conditions, with multipliers found independently."""
    x = solution.x
    stacked = np.vstack([np.eye(len(x)), rows])
    values = stacked @ x
    assert (values >= lower - 1e-5).all() and (values <= upper + 1e-5).all()
    normals = np.vstack([stacked[values < lower + 1e-5], -stacked[values > upper - 1e-5], 0 * x])
    assert nnls(normals.T, hessian @ x + gradient)[1] < 1e-6
    assert solution.cost == pytest.approx(x @ hessian @ x / 2 + gradient @ x, abs=1e-6)


def test_warm_starts_stay_optimal_as_every_part_of_the_problem_changes():
    random = np.random.default_rng(0)
    hessian, rows = np.eye(5), random.normal(size=(7, 5))
    program = QuadraticProgram(hessian, rows)
    for trial in range(400):
        if trial % 3 == 0:
            root = random.normal(size=(6, 5))
            hessian = root.T @ root + 0.1 * np.eye(5)
            program.update(hessian=hessian)
        if trial % 5 == 0:
            rows = random.normal(size=(7, 5))
            program.update(rows=rows)
        inside = np.vstack([np.eye(5), rows]) @ random.normal(size=5)
        room = random.choice([0, 0.3, 1, np.inf], size=(2, 12), p=[0.15, 0.35, 0.25, 0.25])
        gradient, lower, upper = 5 * random.normal(size=5), inside - room[0], inside + room[1]
        assert_optimal(program.solve(gradient, lower, upper), hessian, gradient, rows, lower, upper)


@pytest.mark.parametrize(
    ("gradient", "lower", "upper"),
    [
        ([np.nan, 0], [-1, -1, -1], [1, 1, 1]),
        ([0, 0], [-1, np.nan, -1], [1, 1, 1]),
        ([0, 0], [2, -1, -1], [1, 1, 1]),
        ([0, 0], [-1, -1, 3], [1, 1, 4]),
    ],
)
def test_an_unsolvable_problem_gives_none_and_spoils_nothing(gradient, lower, upper):
    program = QuadraticProgram(np.eye(2), [[1, 1]])
    sound = ([-2, -2], [-1, -1, -1], [1, 1, 1])
    assert program.solve(*sound).x == pytest.approx([0.5, 0.5])
    assert program.solve(gradient, lower, upper) is None
    assert program.solve(*sound).x == pytest.approx([0.5, 0.5])


def test_bounds_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        QuadraticProgram(np.eye(2), [[1, 1]]).solve([0, 0], [0], [1])


def test_soft_rows_cost_their_squared_violation():
    random = np.random.default_rng(1)
    penalties, free = random.uniform(0.1, 100, 9), np.full(3, np.inf)
    program = QuadraticProgram(np.eye(3), np.ones((9, 3)), penalties)
    for trial in range(100):
        if trial % 4 == 0:
            rows = random.normal(size=(9, 3))
            program.update(rows=rows)
        gradient, lower = random.normal(size=3), random.normal(size=9)
        upper = lower + random.choice([0.5, np.inf], 9)
        x = program.solve(gradient, np.r_[-free, lower], np.r_[free, upper]).x
        violation = rows @ x - np.clip(rows @ x, lower, upper)
        assert x + gradient + rows.T @ (penalties * violation) == pytest.approx(0, abs=1e-3)
