"""What the built-in compiler accepts, against closed forms."""

import math

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from pytest import approx
from scipy.linalg import expm


def test_components_connect_through_flow_connectors(plant):
    m = plant("""
        connector Port Real T; flow Real Q; end Port;
        partial model TwoPort Port a, b; equation a.Q + b.Q = 0; end TwoPort;
        model Wall extends TwoPort; parameter Real G = 1; equation a.Q = G*(a.T - b.T); end Wall;
        model Mass parameter Real C = 1, T0 = 0; Port p(T(start=T0, fixed=true));
          equation C*der(p.T) = p.Q; end Mass;
        model M
          parameter Real G = 4;
          Mass mass[2](C={2, 6}, T0={100, 20});
          Wall wall[2](each G=G);
          output Real mean = sum(mass.C .* mass.p.T)/sum(mass[:].C);
        equation
          connect(mass[1].p, wall[1].a); connect(wall[1].b, wall[2].a); connect(wall[2].b, mass[2].p);
        end M;""").start(G=6.0)
    m.advance(0.5)
    assert m["mass[1].p.T"] - m["mass[2].p.T"] == approx(80 * math.exp(-3 * (1 / 2 + 1 / 6) * 0.5), rel=1e-6)
    assert m["mean"] == approx(40)


def test_modifiers_reach_their_targets(build, load):
    text = """
        record Data parameter Real a = 1, b = 2; end Data;
        model Part parameter Data data; parameter Real k = 1; Real x(start=0);
          equation der(x) = data.a*data.b*k; end Part;
        model Base Part one(k=3, x.start=5, x.fixed=true); end Base;
        model M
          parameter Real gain = 1;
          parameter Data data(b=4);
          model Scaled = Part(x.start=1);
          extends Base(one.k=7, one.data=data);
          Scaled two(k=gain);
        end M;"""
    built = build(text, parameters={"data.b": 10, "gain": 6, "two.data.a": 2})
    assert len(built.parameters) == 3
    m = load(built.path).start(**built.parameters).advance(1)
    assert (m["one.x"], m["two.x"]) == approx((5 + 10 * 7, 1 + 2 * 2 * 6))


def test_every_cell_of_a_long_for_loop_has_its_equation(plant):
    m = plant("""
        model M
          parameter Integer n = 12;
          Real x[n](each start=0, each fixed=true), y[3, 4](each start=1, each fixed=true), a[n], b[n], c[n];
        equation
          der(x[1]) = 1 - x[1];
          for i in 2:n loop der(x[i]) = x[i-1] - x[i]; end for;
          for i in 1:3, j in 1:4 loop der(y[i, j]) = -i*y[i, j]/j; end for;
          for i in n:-1:1 loop der(a[i]) = i; der(b[i]) = a[i]; end for;
          for i in 1:n loop
            if i == 5 then c[i] = -1; elseif i > 9 then c[i] = x[i]; else c[i] = i^2; end if;
          end for;
        end M;""").start()
    m.advance(4)
    poisson = np.array([math.exp(-4) * 4**k / math.factorial(k) for k in range(12)])
    assert m["x"] == approx(1 - np.cumsum(poisson), abs=1e-6)
    assert m["y"] == approx([math.exp(-4 * i / j) for i in (1, 2, 3) for j in (1, 2, 3, 4)], abs=1e-6)
    assert m["b"] == approx(8.0 * np.arange(1, 13))
    assert m["c"] == approx([1, 4, 9, 16, -1, 36, 49, 64, 81, *m["x"][9:]])


def test_array_equations(plant):
    m = plant("""
        model M
          parameter Real A[2, 2] = [-1, 2; -3, -4];
          parameter Real v[:] = {1, 2, 3, 4};
          Real x[2](start={1, -1}, each fixed=true);
          Real joined[6] = cat(1, v[2:end], fill(time, 2), {sum(v[1:2:3])});
          Real square[2, 2] = transpose(A)*A + identity(2) - diagonal(x) + outerProduct(x, {1, 2});
          Real table[2, 3] = {{10*i + j for j in 1:3} for i in 1:2};
          Real misc[6] = {x*A*x, product(v), max(v), min(v[i]^2 for i in 2:3), size(table, 2), v[end - 1]};
          Real grid[3] = linspace(0, time, 3) .^ 2 ./ v[1:3] + cross(v[1:3], {0.0, 0.0, 1.0});
          Real column[2] = table[:, 2] + sin(x);
        equation
          der(x) = A*x;
        end M;""").start(tolerance=1e-9)
    m.advance(2)
    a = np.array([[-1.0, 2], [-3, -4]])
    x = expm(2 * a) @ [1, -1]
    assert m["x"] == approx(x, abs=1e-8)
    assert m["joined"] == approx([2, 3, 4, 2, 2, 4])
    assert m["square"] == approx((a.T @ a + np.eye(2) - np.diag(x) + np.outer(x, [1, 2])).ravel())
    assert m["table"] == approx([11, 12, 13, 21, 22, 23])
    assert m["misc"] == approx([x @ a @ x, 24, 4, 4, 3, 3], abs=1e-8)
    assert m["grid"] == approx([2, -0.5, 4 / 3])
    assert m["column"] == approx(np.sin(x) + np.array([12, 22]))


def test_functions(plant):
    m = plant("""
        record Oil Real rho; Real cp[2]; end Oil;
        function horner input Real c[:]; input Real x; input Real gain = 1; output Real y;
        algorithm
          y := 0;
          for i in size(c, 1):-1:1 loop y := y*x + c[i]; end for;
          y := gain*y;
        end horner;
        function clip input Real x; output Real y; output Real excess;
        algorithm
          if x > 1 then y := 1; elseif x < -1 then y := -1; else y := x; end if;
          excess := x - y;
        end clip;
        function lookup input Real x; input Real xs[:]; input Real ys[size(xs, 1)]; output Real y;
        algorithm
          y := ys[1];
          for i in 1:size(xs, 1) - 1 loop
            if x > xs[i] then
              y := ys[i] + (ys[i+1] - ys[i])*(min(x, xs[i+1]) - xs[i])/(xs[i+1] - xs[i]);
            end if;
          end for;
        end lookup;
        function capacity input Oil oil; input Real T; output Real c;
        algorithm c := oil.rho*horner(oil.cp, T); end capacity;
        function warm input Real T; output Oil oil; algorithm oil.rho := 900 - T; oil.cp := {T, 2}; end warm;
        function root input Real x; output Real y;
        algorithm
          if x < 0 then y := 0; return; end if;
          y := sqrt(x);
        end root;
        model M
          parameter Oil oil(rho=800, cp={2, 0.5});
          input Real u;
          Real y, excess;
          Oil hot = warm(u);
          Real values[5] = {horner({1, 2, 3}, u, gain=2), lookup(u, {0, 1, 4}, {5, 7, 1}), capacity(oil, u),
                            capacity(hot, 1), root(u)};
        equation
          (y, excess) = clip(u);
        end M;""").start()
    for u in (-3, 0.5, 2, 9):
        m["u"] = u
        assert (m["y"], m["excess"]) == approx((np.clip(u, -1, 1), u - np.clip(u, -1, 1)))
        table = np.interp(u, [0, 1, 4], [5, 7, 1])
        expected = [
            2 * (1 + 2 * u + 3 * u * u),
            table,
            800 * (2 + u / 2),
            (900 - u) * (u + 2),
            max(u, 0) ** 0.5,
        ]
        assert m["values"] == approx(expected)


def test_functions_that_search_and_iterate(plant):
    m = plant("""
        function interpolate input Real x, xs[:], ys[:]; output Real y;
        algorithm
          if x <= xs[1] then
            y := ys[1];
          else
            y := ys[end];
            for i in 2:size(xs, 1) loop
              if x < xs[i] then
                y := ys[i] + (ys[i] - ys[i-1])*(x - xs[i])/(xs[i] - xs[i-1]);
                break;
              end if;
            end for;
          end if;
        end interpolate;
        function halvings input Real x; output Integer count; output Real rest;
        algorithm
          count := 0; rest := x;
          while rest > 1 loop rest := rest/2; count := count + 1; end while;
        end halvings;
        model M
          input Real u;
          parameter Real known = interpolate(0.5, {0, 1}, {2, 4});
          Real y = interpolate(u, {0, 1, 4}, {5, 7, 1}), rest;
          Integer count;
        equation
          (count, rest) = halvings(u);
        end M;""").start()
    assert m["known"] == 3
    for u, count in ((-3, 0), (0.5, 0), (2.5, 2), (9, 4)):
        m["u"] = u
        assert (m["y"], m["count"], m["rest"]) == approx(
            (np.interp(u, [0, 1, 4], [5, 7, 1]), count, u / 2**count)
        )
    m["u"] = 1e60
    with pytest.raises(FMICallException):
        m.advance(1)
    assert "while loop needs more than 100 turns" in m.log[0]


def test_discrete_variables_enumerations_and_algorithm_sections(plant):
    m = plant("""
        type Fuel = enumeration(wood, peat);
        model M
          parameter Fuel fuel = Fuel.peat;
          parameter Real prices[3] = {5, 7, 11};
          input Boolean open; input Integer pumps(start=1); input Real u;
          output Boolean hot = u > 2 and not open;
          output Integer band = integer(u);
          Real price = prices[pumps], heat = if fuel == Fuel.wood then 1 else 2, limited;
        algorithm
          if u > 3 then limited := 3; else limited := u; end if;
        end M;""").start(u=3.5, pumps=3)
    assert [m[name] for name in ("hot", "band", "price", "heat", "limited")] == [True, 3, 11, 2, 3]
    m["open"], m["u"] = True, -0.5
    assert [m[name] for name in ("hot", "band", "limited")] == [False, -1, -0.5]


def test_the_derivative_of_an_expression_follows_the_chain_rule(plant):
    m = plant("""
        model Cell Real T(start=1, fixed=true); end Cell;
        model M
          parameter Real cp = 2;
          Real mass(start=1, fixed=true), T(start=10, fixed=true);
          Cell cell[2];
        equation
          der(mass) = 1; der(mass*cp*T) = cp*40;
          for i in 1:2 loop der(cell[i].T) = i; end for;
        end M;""").start()
    assert (m.advance(3)["T"], m["cell[2].T"]) == approx(((10 + 3 * 40) / 4, 7))


def test_states_that_are_tied_to_each_other(plant):
    m = plant("""
        connector Port Real T; flow Real Q; end Port;
        model Mass parameter Real C; Port p; Real T; equation T = p.T; C*der(T) = p.Q; end Mass;
        model Loss Port p; equation p.Q = 3*p.T; end Loss;
        model M
          Mass mass[3](C={1, 2, 3});
          Loss loss;
          Real T(start=1, fixed=true), U = T^3, heat = der(U), ramp = time^2, slope = der(ramp);
        initial equation
          mass[2].T = 10;
        equation
          for i in 1:3 loop connect(mass[i].p, loss.p); end for;
          der(T) = 1;
        end M;""").start()
    m.advance(2)
    assert [m["mass[3].T"], m["mass[3].p.Q"]] == approx([10 / math.e, -15 / math.e], rel=1e-6)
    assert (m["heat"], m["slope"]) == approx((27, 4))


def test_linear_and_nonlinear_loops(plant):
    m = plant("""
        model M
          input Real dp;
          Real x(start=1, fixed=true), a, b, z, q, w, volume;
        equation
          a + b = x; a - 2*b = 0;
          z^3 + z = b^3 + b;
          der(x) = -3*z;
          q*abs(q) = dp; der(volume) = q;
          w + sign(w) = 2 + x;
        end M;""").start()
    m.advance(1)  # at dp = 0 the flow equation is singular
    assert (m["x"], m["a"], m["w"], m["q"]) == approx(
        (1 / math.e, 2 / 3 / math.e, 1 + 1 / math.e, 0), abs=1e-6
    )
    for dp in (4, -9, 0, 1e6):
        m["dp"] = dp
        assert m["q"] == approx(np.sign(dp) * abs(dp) ** 0.5, abs=1e-6)
        m.advance(1)
    assert m["volume"] == approx(2 - 3 + 1000)


def test_a_flow_reverses_through_its_singular_point(plant):
    m = plant("model M Real q, volume; equation q*abs(q) = sin(time); der(volume) = q; end M;").start()
    half_wave = math.sqrt(math.pi) * math.gamma(3 / 4) / math.gamma(5 / 4)
    assert m.advance(3 * math.pi)["volume"] == approx(half_wave, rel=1e-5)
    assert m.advance(math.pi / 2)["q"] == approx(-1)


def test_stiff_kinetics_match_radau(plant):
    from scipy.integrate import solve_ivp

    m = plant("""
        model M
          Real a(start=1, fixed=true), b(start=0, fixed=true, nominal=1e-5), c;
        equation
          der(a) = -0.04*a + 1e4*b*c; der(b) = 0.04*a - 1e4*b*c - 3e7*b^2; a + b + c = 1;
        end M;""").start()
    m.advance(400)

    def rates(_, x):
        back = 1e4 * x[1] * (1 - x[0] - x[1])
        return [-0.04 * x[0] + back, 0.04 * x[0] - back - 3e7 * x[1] ** 2]

    reference = solve_ivp(rates, (0, 400), [1, 0], "Radau", rtol=1e-8, atol=1e-13).y[:, -1]
    assert [m["a"], m["b"]] == approx(reference, rel=1e-5)


SWITCHES = """
    model M
      Real pulse, square, wave, saw, clamped, level(start=1, fixed=true), filled(start=0, fixed=true);
    equation
      der(pulse) = if time > 40 and time < 40.01 then 100 else 0;
      der(square) = if mod(time, 7) < 0.5 then 1 else 0;
      der(wave) = if sin(time) > 0.5 then 1 else 0;
      der(saw) = floor(time/30);
      if clamped < 2 then der(clamped) = 0.3; else der(clamped) = 0; end if;
      der(level) = if level > 0 then -sqrt(level) else 0;
      der(filled) = 1 - sqrt(filled);
    end M;"""
SWITCHED = {
    "pulse": 1,
    "square": 7.5,
    "wave": 32 * math.pi / 3,
    "saw": 120,
    "clamped": 2,
    "level": 0,
    "filled": 1,
}


@pytest.mark.parametrize("steps", [1, 200])
def test_switches_are_located_whatever_the_step(plant, steps):
    m = plant(SWITCHES).start()
    for _ in range(steps):
        m.advance(100 / steps)
    assert {name: m[name] for name in SWITCHED} == approx(SWITCHED, abs=1e-4)


def test_model_exchange_signals_the_same_switches(build):
    path = build(SWITCHES).path
    result = fmpy.simulate_fmu(
        path, fmi_type="ModelExchange", stop_time=100, output_interval=0.5, output=list(SWITCHED)
    )
    assert {name: result[name][-1] for name in SWITCHED} == approx(SWITCHED, abs=1e-3)


def test_a_pulse_reaches_a_plant_at_rest(plant):
    m = plant("model M Real x; equation der(x) = if sin(time) > 0.9 then 1 else 0; end M;").start()
    assert m.advance(200 * math.pi)["x"] == approx(200 * math.acos(0.9), rel=1e-5)


def test_a_plant_resting_on_a_threshold_does_not_chatter(plant):
    m = plant("""
        model M
          Real T[3](each start=400, each fixed=true);
        equation
          for i in 1:3 loop der(T[i]) = (293.15 - T[i])*(if T[i] > 293.15 then i else 0.1); end for;
        end M;""").start()
    for _ in range(100):
        m.advance(10)
    assert m["T"] == approx([293.15] * 3)


def test_a_parameter_that_decides_nested_while_loops_is_compiled_in(build, load):
    text = """function count input Real x; output Real n = 0; protected Real a = x, b;
    algorithm
      while a > 1 loop
        b := a;
        while b > 1 loop b := b/2; n := n + 1; end while;
        a := a/2;
      end while;
    end count;
    model M parameter Real p = 2, k = 1; output Real y = k*count(p); end M;"""
    built = build(text, parameters={"p": 8.0, "k": 2.0})
    assert built.parameters == {"k": 2.0}
    assert load(built.path).start(k=2.0)["y"] == 2 * (3 + 2 + 1)
