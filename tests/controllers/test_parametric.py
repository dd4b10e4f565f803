import numpy as np
import pytest

from controllers.optimization.parametric import Affine, ParametricProgram
from controllers.optimization.qp import QuadraticProgram


@pytest.mark.parametrize("seed", range(5))
def test_the_laws_of_active_sets_give_the_solvers_answer_and_spare_it(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    root, rows, penalties = rng.normal(size=(4, 4)), rng.normal(size=(5, 4)), np.array([3.0, 50.0])
    hessian, moving = root @ root.T + np.eye(4), 0.1 * rng.normal(size=(9, 2))
    lower, upper = -np.ones(9), np.r_[np.ones(8), np.inf]
    matrix = np.vstack([10 * rng.normal(size=(4, 2)), moving, moving * np.isfinite(upper)[:, None]])
    program = ParametricProgram(hessian, rows, penalties, Affine(matrix, np.r_[np.zeros(4), lower, upper]))
    angles = np.linspace(0, 12, 600)
    path = np.column_stack([np.sin(angles), np.sin(2 * angles)])
    expected = [QuadraticProgram(hessian, rows, penalties).solve(*program.vectors(at)).x for at in path]

    solves, solve = [], QuadraticProgram.solve
    monkeypatch.setattr(QuadraticProgram, "solve", lambda *given: solves.append(1) or solve(*given))
    assert np.array([program.solve(at) for at in path]) == pytest.approx(np.array(expected), abs=1e-5)
    assert 10 < len(solves) < len(path) / 3
    assert program.solve(np.array([np.nan, 0.0])) is None
