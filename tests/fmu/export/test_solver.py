"""The solver and the kernels of the built-in compiler, against closed forms and SciPy."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fmu.export.codegen.elimination import plan_elimination
from fmu.export.codegen.kernels import write_kernel


@pytest.mark.parametrize("seed", range(4))
def test_the_plan_of_elimination_has_room_for_all_fill_and_solves_the_system(seed):
    generator, size = np.random.default_rng(seed), 25
    matrix = generator.normal(size=(size, size)) * (generator.random((size, size)) < 0.1) + 6 * np.eye(size)
    plan = plan_elimination(ca.sparsify(ca.DM(matrix)).sparsity())
    factors, order = matrix.copy(), np.argsort(plan.ranks)
    for rank, pivot in enumerate(order):
        later = order[rank + 1 :]
        factors[later, pivot] /= factors[pivot, pivot]
        factors[np.ix_(later, later)] -= np.outer(factors[later, pivot], factors[pivot, later])
        factors[pivot, later] /= factors[pivot, pivot]
    assert len(plan.columns) == np.count_nonzero(factors)
    solution = (given := generator.normal(size=size)).copy()
    for sweep, pivots in ((plan.forward, np.diag(factors)), (plan.backward, 1)):
        for row, column, _ in sweep:
            solution[row] -= factors[row, column] * solution[column]
        solution /= pivots
    assert matrix @ solution == pytest.approx(given)


def test_cells_become_loops_with_even_strides():
    t, y, k = ca.SX.sym("t"), ca.SX.sym("y", 60), ca.SX.sym("k", 2)
    oil, wall = ca.sin(y[:30]), ca.sin(y[30:])
    rates = ca.horzcat((oil[1:] - oil[:-1]) / k[0], (wall[1:] - oil[1:]) / k[0]).T
    code = write_kernel("f", ca.Function("f", [t, y, k], [ca.vec(rates)]), reciprocals=True).code
    assert ("table" in code, code.count("for ("), code.count("/")) == (False, 3, 1)


def test_a_stiff_nonlinear_plant_that_is_driven_by_time_keeps_the_tolerance(plant):
    m = plant("""model M Real x[3](start={1, 0, 0}, each fixed=true, nominal={1, 1e-5, 1}), z(start=1);
        equation der(x[1]) = -0.04*z*x[1] + 1e4*x[2]*x[3]; der(x[3]) = 3e7*x[2]^2;
        der(x[2]) = 0.04*z*x[1] - 1e4*x[2]*x[3] - 3e7*x[2]^2; z^3 + z = (2 + sin(time))^3 + 2 + sin(time);
        end M;""").start()

    def robertson(t, x):
        slow, fast = 0.04 * (2 + np.sin(t)) * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [-slow, slow - fast, fast]

    exact = solve_ivp(robertson, (0, 20), [1, 0, 0], "LSODA", [5, 10, 15, 20], rtol=1e-10, atol=1e-14).y.T
    assert np.array([m.advance(5)["x"] for _ in exact]) == pytest.approx(exact, rel=1e-5)


def test_pivots_that_vanish_or_are_tiny_do_not_cost_accuracy(plant):
    """Whichever unknown each loop equation is matched to, some setting takes its coefficient away."""
    m = plant("""model M parameter Real own = 1, cross = 0; Real x[2](start={1, 0}, each fixed=true), z[2];
        equation own*z[1] + cross*z[2] + 1e-30*sin(z[1]*z[2]) = x[1];
        cross*z[1] + own*z[2] + 1e-30*cos(z[1]*z[2]) = x[2];
        der(x) = {-x[2], x[1]}; end M;""")
    for own, cross in ((1, 0), (0, 1), (1, 1e-13), (1e-13, 1)):
        m.fmu.reset()
        exact = np.linalg.solve([[own, cross], [cross, own]], [np.cos(1), np.sin(1)])
        assert m.start(own=own, cross=cross).advance(1)["z"] == pytest.approx(exact, rel=1e-5)
