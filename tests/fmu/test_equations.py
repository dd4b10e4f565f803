import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fmu.export import build_fmu
from fmu.export.equations.compiled import compile_equations
from fmu.export.equations.terminal import Terminal

# The loop's first equation has no slope in `a` where b = 0, so the factors must pivot.
SOURCE = """model Stiff
  parameter Real k = 2;
  parameter Real rate = 1e4;
  input Real u;
  Real a(start=1), b(start=0);
  Real slow(start=1, fixed=true, nominal=4), fast(start=0, fixed=true);
  output Real y = fast + (if time > 100 then 1 else 0);
equation
  a*b + b^3 + 2*b = 0;
  a + b = u + slow;
  der(slow) = -k*a*slow + 1;
  der(fast) = rate*(sqrt(slow) - fast);
end Stiff;
"""
TIMES = np.array([0.0, 0.0, 0.3, 1.0, 3.0])
NO_LOADS = np.empty((4, 0))


@pytest.fixture(scope="module")
def equations(tmp_path_factory):
    path = tmp_path_factory.mktemp("equations") / "Stiff.mo"
    path.write_text(SOURCE)
    inputs = [Terminal("u", scale=10.0, offset=5.0), Terminal("k")]
    return compile_equations(build_fmu(path), str(path), (), {}, inputs, [Terminal("y"), Terminal("a", 2.0)])


def simulate(equations, directions, tolerance=1e-8, times=TIMES):
    """u ramps from 0 at t = 0.3 to `directions[0]` at t = 1. Then come k and the first `slow`."""
    height, k, first = directions
    shares = np.array([[0, 0, 0], [0, 0, 0], [0, 1, 1], [1, 1, 1]])
    values, seeds = np.full((4, 3, 2), k, float), np.zeros((4, 3, 2, 3))
    values[..., 0], seeds[..., 0, 0], seeds[..., 1, 1] = 5 + 10 * height * shares, 10 * shares, 1
    start = dict(zip(equations.unknowns, equations.starts, strict=True)) | {"slow": first}
    dy = np.zeros((4, 3))
    dy[equations.unknowns.index("slow"), 2] = 1 / 4
    y = np.divide(list(start.values()), equations.scales)
    return equations.simulate(times, values, seeds, y, dy, np.array([1e4]), NO_LOADS, tolerance)[2]


def test_a_stiff_model_with_an_algebraic_loop_follows_a_second_solver(equations):
    def rates(t, x):
        u = 2 * np.clip((t - 0.3) / 0.7, 0, 1)
        return [-2 * (u + x[0]) * x[0] + 1, 1e4 * (np.sqrt(x[0]) - x[1])]

    slow, fast = solve_ivp(rates, (0, 3), [1, 0], "Radau", TIMES[1:], rtol=1e-9, atol=1e-11).y
    read = simulate(equations, [2.0, 2.0, 1.0])[..., 0]
    assert read[:, 0] == pytest.approx(fast, abs=1e-6)
    assert read[:, 1] == pytest.approx(2 * (slow + np.array([0, 0, 2, 2])), abs=1e-6)


def test_derivatives_are_those_of_the_trajectory(equations):
    point = np.array([2.0, 2.0, 1.0])
    differences = [
        (simulate(equations, point + nudge) - simulate(equations, point - nudge))[..., 0] / 2e-3
        for nudge in 1e-3 * np.eye(3)
    ]
    assert simulate(equations, point)[..., 1:] == pytest.approx(np.stack(differences, -1), abs=1e-4)


def test_conditions_are_evaluated_where_they_stand(equations):
    early, late = (simulate(equations, [2.0, 2.0, 1.0], times=TIMES + t)[:, 0, 0] for t in (0, 200))
    assert late - early == pytest.approx(1, abs=1e-5)


def test_a_failure_leaves_the_intervals_before_it(equations):
    assert len(simulate(equations, [-500.0, 2.0, 1.0])) == 2  # `slow` runs away once u has fallen


def test_arrays_that_do_not_suit_never_reach_the_c_code(equations):
    with pytest.raises(ValueError, match="do not suit"):
        simulate(equations, [2.0, 2.0, 1.0], times=np.arange(9.0))
