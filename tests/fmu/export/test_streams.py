"""Stream connectors, through zero and reversed flow."""

import math

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

NETWORK = """
connector Port Real p; flow Real m; stream Real h, X[2]; end Port;
model Feed
  parameter Real h;
  input Real m;
  Port port;
  Real seen = inStream(port.h), salt = inStream(port.X[2]), heat = port.m*actualStream(port.h);
equation
  port.m = -m; port.h = h; port.X = {1, h/100};
end Feed;
model Pipe
  Port a, b;
equation
  a.m + b.m = 0; a.p = b.p;
  a.h = inStream(b.h); b.h = inStream(a.h); a.X = inStream(b.X); b.X = inStream(a.X);
end Pipe;
model Header "A junction inside a component"
  Port ports[3];
  Pipe pipe;
equation
  connect(ports[1], pipe.a); connect(ports[2], pipe.a); connect(pipe.b, ports[3]);
end Header;
model Tank
  Port port;
  Real h(start = 50, fixed = true), mass(start = 10, fixed = true), heat = port.m*actualStream(port.h);
equation
  port.p = 1; port.h = h; port.X = {0, h/100};
  der(mass) = port.m;
  mass*der(h) = heat - port.m*h;
end Tank;
model M
  input Real a, b;
  parameter Real swing = 0;
  Feed hot(h = 100, m = a + swing*sin(time)), cold(h = 20, m = b);
  Header header;
  Tank tank, closed;
  Real alone = inStream(closed.port.h);
equation
  connect(hot.port, header.ports[1]); connect(cold.port, header.ports[2]);
  connect(header.ports[3], tank.port);
end M;"""
flows = st.just(0.0) | st.floats(1e-3, 5) | st.floats(-5, -1e-3)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(a=flows, b=flows)
def test_a_junction_mixes_what_enters_and_keeps_the_energy(plant, a, b):
    m = plant(NETWORK).start(a=a, b=b)
    supplies = {20: max(b, 0), 50: max(-a - b, 0)}
    total = sum(supplies.values())
    mixture = sum(h * flow for h, flow in supplies.items()) / total if total else 35
    assert [m["hot.seen"], m["hot.salt"], m["alone"]] == approx([mixture, mixture / 100, 50])
    assert m["hot.heat"] + m["cold.heat"] + m["tank.heat"] == approx(0, abs=1e-9)


def test_a_tank_fills_and_drains_through_zero_flow(build, simulate):
    last = simulate(build(NETWORK).path, 2 * math.pi, math.pi, ["tank.h", "tank.mass"], swing=5)[-1]
    assert [last["tank.h"], last["tank.mass"]] == approx([75, 10], rel=1e-5)
