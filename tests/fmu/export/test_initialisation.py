import math

import pytest
from fmpy.fmi1 import FMICallException
from pytest import approx
from scipy.optimize import brentq


def test_steady_start_follows_the_initial_inputs(plant):
    m = plant("""
        model M
          input Real sun;
          parameter Real C = 5e4;
          output Real T(start=300, min=0);
          Real U;
        initial equation
          der(T) = 0;
        equation
          U = C*T;
          der(U) = sun - 5.67e-8*(T^4 - 280^4) - 2*(T - 280);
        end M;""")
    for sun in (0, 1, 1e3, 1e7):
        m.fmu.reset()
        m.start(sun=sun)
        expected = brentq(lambda T, sun=sun: sun - 5.67e-8 * (T**4 - 280**4) - 2 * (T - 280), 0, 1e5)
        assert m["T"] == approx(expected, rel=1e-9)
        assert m.advance(1e4)["T"] == approx(expected, rel=1e-9)


def test_a_start_that_newton_misses_is_reached_by_settling(plant):
    """From x = -2 Newton stalls at the hump of the cubic, and from y = -1 finds a root below the minimum."""
    m = plant("""
        model M
          Real x(start=-2), y(start=0.1, min=0), held(start=7);
          input Real q;
        initial equation
          der(x) = 0; der(y) = 0; der(held) = 0;
        equation
          der(x) = 3*x - x^3 + 18; der(y) = (y + 1)*(4 - y); der(held) = q*(1 - held);
        end M;""").start()
    assert (m["x"], m["y"], m["held"]) == approx((3, 4, 7))


def test_homotopy_chooses_the_root(plant):
    m = plant("""
        model M Real x(start=1);
        initial equation der(x) = 0;
        equation der(x) = homotopy(x^2 - 4, simplified=-x - 3); end M;""").start()
    assert m["x"] == approx(-2)


def test_mixed_initial_conditions(plant):
    m = plant("""
        model M
          parameter Real UA(fixed=false, start=1), T0 = 350;
          parameter Real twice = 2*UA;
          input Real Q(start=100);
          Real T(start=T0, fixed=true), free(start=3), U, Tu(start=10, fixed=true), bare, alias(start=5), lag;
        initial equation
          der(T) = 0; lag = Q/4;
        equation
          der(T) = Q - UA*(T - 300); der(free) = 0; U = 7*Tu; der(U) = 0; der(bare) = 0; alias = bare;
          der(lag) = twice;
        end M;""").start(T0=320.0)
    assert [m[x] for x in ("UA", "twice", "free", "U", "bare", "lag")] == approx([5, 10, 3, 70, 5, 25])
    m["Q"] = 0
    assert (m.advance(0.1)["T"], m["lag"]) == approx((300 + 20 * math.exp(-0.5), 26))
    m.fmu.reset()
    assert m.start(free=8.0)["free"] == 8


def test_the_steady_state_may_lie_on_another_branch_than_the_guess(plant):
    m = plant("""
        model M Real T(start=0);
        initial equation der(T) = 0;
        equation der(T) = 100 - (if T > 10 then 10 + 3*(T - 10) else T); end M;""").start()
    assert m["T"] == approx(40)


def test_no_steady_state_is_an_error_with_the_place(plant):
    m = plant("""model M Real a, b;
        initial equation der(a) = 0; der(b) = 0;
        equation der(a) = 1 + b - a; der(b) = a - b; end M;""")
    with pytest.raises(FMICallException):
        m.start()
    assert "No initial state was found: the equation at M.mo:2" in m.log[0]
