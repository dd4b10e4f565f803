"""Models built from reusable parts, in which one name means different things in different places."""

import math

import pytest


def scale(name, factor):
    return f"function {name} input Real x; output Real y; algorithm y := {factor}*x; end {name};"


NAMESAKES = f"""
package Pumps {scale("eta", 2)} record Data Real a = 1; end Data;
  function read input Data data; output Real a = data.a; algorithm end read;
  model Unit Real y = eta(time) + 10*read(Data()); end Unit;
end Pumps;
package Fans
  function eta input Real x; input Real k = 3; output Real y = k*x; algorithm end eta;
  record Data Real a = 2; end Data;
  function read input Data data; output Real a = data.a; algorithm end read;
  model Unit Real y; equation y = eta(time) + 10*read(Data()); end Unit;
end Fans;
package Water constant Real cp = 4; {scale("h", "cp")} end Water;
package Oil extends Water(cp = 2); end Oil;
package Gas {scale("h", 2)} end Gas;
package Salt = Water(cp = 3);
model Pipe replaceable package Medium = Water; Real h = Medium.h(time); end Pipe;
model Tank replaceable package Medium = Gas; Real h = Medium.h(time); end Tank;
model M
  Pumps.Unit pump; Fans.Unit fan;
  Pipe pipe, salty(redeclare package Medium = Salt), own(redeclare package Medium = Water(cp = 7));
  Tank tank;
  Real cp[3] = {{Water.cp, Oil.cp, Salt.cp}};
end M;"""

MODIFIERS = """
model Part parameter Real k = 1, j = 1; Real x(start = 0, fixed = true); equation der(x) = k*j; end Part;
model Holder replaceable model Kind = Part; Kind part; end Holder;
model User outer parameter Real ambient; Real y = ambient; end User;
model M
  parameter Real gain = 2, sizes[3] = {1, 2, 3}, grid[2, 3] = {10*i + j for j in 1:3, i in 1:2};
  inner parameter Real ambient = 3*gain;
  model Tuned = Part(k = gain);
  Tuned short;
  Holder fixed(redeclare model Kind = Part(k = 7)), bound(redeclare model Kind = Part(k = gain));
  replaceable Part limited(k = 3) constrainedby Part(k = 4, j = gain);
  Part row[3](k = gain*sizes, j = gain/2, x(start = linspace(0, gain, 3)));
  User user;
end M;"""

UNRELATED = """
package Hot
  package Base constant Real cp = 1; end Base;
  package Medium = Base(cp = 2);
  package Parts constant Real k = 1; end Parts;
  package MoreParts extends Parts; end MoreParts;
  model Pipe replaceable package Medium = Base(cp = 3); Real cp = Medium.cp; end Pipe;
end Hot;
package Cold
  package Medium constant Real cp = 4; end Medium;
  package Brine extends Medium(cp = 5); end Brine;
  package Parts model Tank replaceable package Medium = Cold.Medium; Real cp = Medium.cp; end Tank; end Parts;
end Cold;
package Physics constant Real h = 2, c = 3; constant Real sigma = 1/(h^3*c^2); end Physics;
model Glow parameter Real h[2] = {1, 1}, c = 7, G = 144*Physics.sigma; Real y;
equation y = 72*Physics.sigma*h[1]; end Glow;
model M
  Hot.Pipe pipe;
  Cold.Parts.Tank tank(redeclare package Medium = Cold.Brine);
  Real cp = Hot.Medium.cp;
  extends Glow;
end M;"""

WALL = """
model Wall
  parameter Real C = 0;
  Real T(start = 0);
initial equation
  if C > 0 then T = 0; end if;
equation
  if C > 0 then C*der(T) = 1 - T; else T = 1; end if;
end Wall;
model M parameter Real mass = 0, lag = 0, k = 1; Wall wall[2](C = {0, 2*mass}); Real z(fixed = lag > 0);
equation der(z) = 0; end M;"""


def test_functions_records_and_media_of_one_name_stay_apart(plant):
    m = plant(NAMESAKES).start().advance(1.0)
    assert [m["pump.y"], m["fan.y"]] == [12, 23]
    assert [m[f"{name}.h"] for name in ("pipe", "tank", "salty", "own")] == [4, 2, 3, 7]
    assert list(m["cp"]) == [4, 2, 3]


def test_unrelated_packages_and_constants_may_share_a_name(plant):
    m = plant(UNRELATED).start()
    assert [m[name] for name in ("pipe.cp", "tank.cp", "cp", "G", "y")] == pytest.approx([3, 5, 2, 2, 1])


def test_modifiers_reach_their_parts_and_follow_a_changed_parameter(plant):
    m = plant(MODIFIERS).start(gain=5.0).advance(1.0)
    parts = ("short", "fixed.part", "bound.part", "limited", "row[1]", "row[3]")
    assert [m[f"{part}.x"] for part in parts] == pytest.approx([5, 7, 5, 15, 12.5, 42.5])
    assert [m["user.y"], m["grid[1,3]"], m["grid[2,1]"]] == [15, 13, 21]


def test_a_parameter_that_picks_a_components_equations_is_compiled_in(build, load):
    built = build(WALL, parameters={"mass": 1.0, "k": 2.0, "lag": 1.0})
    assert built.parameters == {"k": 2.0}
    m = load(built.path).start().advance(1.0)
    assert [m["wall[1].T"], m["wall[2].T"]] == pytest.approx([1, 1 - math.exp(-0.5)], rel=1e-5)


def test_a_stiff_plant_leaves_zero_flow(plant):
    m = plant(
        """model M Real x(start=1, fixed=true), z(start=0, fixed=true), q[2](each start=1), dp(start=1);
        equation der(x) = -z; der(z) = 1e8*(x - z);
        dp = q[1]*abs(q[1]); dp = 4*q[2]*abs(q[2]); sum(q) = 3*time; end M;"""
    )
    m.start().advance(1.0)
    assert [m["x"], m["q[1]"]] == pytest.approx([math.exp(-1), 2], rel=1e-4)
