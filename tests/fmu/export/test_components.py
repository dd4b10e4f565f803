"""Models of nested components, in which Rumoca alone would take one thing for another."""

import math

import pytest
from pytest import approx

from fmu.errors import UnsupportedModelError

TUBE = """
    record Size parameter Real D = 1, E = 5; parameter Integer n = 1; end Size;
    model Tube parameter Size size; parameter Real L = 0; Real z = size.D + 100*size.E; end Tube;"""
PORTS = """
    connector Port Real T; flow Real Q; end Port;
    model Store Port a; equation der(a.T) = a.Q; end Store;
    model Source parameter Real Q = 1; Port a; equation a.Q = -Q; end Source;"""


def test_a_modifier_does_not_reach_its_namesake_further_in(plant):
    m = plant(
        TUBE
        + """
        model Bundle
          parameter Size size;
          Tube own(size(D=2*size.D)), other(size(E=7)), beside(L=size.D), passed(size=size);
          Real z[4] = {own.z, other.z, beside.z, passed.z};
        end Bundle;
        model Mass Real T(start=1); equation der(T) = 0; end Mass;
        model Wall Real T = 0; Mass core(T(start=2, fixed=true)); end Wall;
        model Probe input Real T; end Probe;
        model Room Real T; Wall wall(T(start=3)); Probe probe(T=T); equation der(T) = 0; end Room;
        model M
          parameter Real D = 3;
          parameter Size size(D=4);
          Bundle a(size(D=D)), b(size=size);
          Room room( // a comment, in the way
            T(start=9, fixed=true), wall(core(T(nominal=2))));
        end M;"""
    ).start()
    assert m["a.z"] == approx([506, 701, 501, 503])
    assert m["b.z"] == approx([508, 701, 501, 504])
    assert [m["room.T"], m["room.probe.T"], m["room.wall.core.T"]] == [9, 9, 2]


def test_a_parameter_that_is_passed_on_follows_a_new_value(plant):
    m = plant(
        TUBE
        + """
        model Bundle
          parameter Real L = 1;
          parameter Size hot, cold;
          Tube a(L(min=0)=L, size=hot), b(L=L, size=cold);
        end Bundle;
        model Swapped
          parameter Real L;
          parameter Size hot, cold;
          Bundle x(L=L, hot=cold, cold=hot);
        end Swapped;
        model M Swapped s(L=3, hot(D=6), cold(D=7)); end M;"""
    ).start(**{"s.L": 4})
    assert [m["s.x.a.L"], m["s.x.b.L"], m["s.x.a.z"], m["s.x.b.z"]] == [4, 4, 507, 506]


def test_modifiers_of_extends_are_merged_with_those_of_the_base(plant):
    text = (
        TUBE
        + """
        model Tank Tube tube; Real T; equation der(T) = 0; end Tank;
        model Base Tank tank(T(start=300), tube(L=2, size(D=3))); end Base;
        model Middle extends Base(tank(T(fixed=true), tube(size(E=4)))); end Middle;
        model M extends Middle(tank.tube.L = 6); end M;"""
    )
    m = plant(text, parameters={"tank.tube.size.n": 2}).start()
    assert [m[f"tank.{name}"] for name in ("T", "tube.L", "tube.z", "tube.size.n")] == [300, 6, 403, 2]


@pytest.mark.parametrize(
    ("message", "model"),
    [
        (
            r"modifiers that set p\.a\.size\.n",
            "model B Pair p(a(size(n=2))); end B; model M extends B(p(a(L=1))); end M;",
        ),
        ("array of components", "model M Row r[2](each a(k={1, 2})); end M;"),
    ],
)
def test_modifiers_that_cannot_be_mended_are_refused(build, message, model):
    parts = """model Pair Tube a; end Pair; model Row Lag a[2]; end Row;
        model Lag parameter Real k = 1; Real x; equation der(x) = k - x; end Lag;"""
    with pytest.raises(UnsupportedModelError, match=message):
        build(TUBE + parts + model)


def test_a_compiled_in_parameter_does_not_reach_its_namesake(build):
    text = (
        TUBE + "model Bundle parameter Size size; Tube tube(size(n=2)); end Bundle; model M Bundle b; end M;"
    )
    with pytest.raises(UnsupportedModelError, match=r"modifiers that set b\.tube\.size\.n"):
        build(text, parameters={"b.size.n": 3})


def test_slices_constants_and_outer_variables(plant):
    m = plant(
        PORTS
        + """
        package Icons package Parts end Parts; end Icons;
        package Lib
          constant Real k = 4, rate = -k^2/8;
          package Parts
            extends Icons.Parts;
            model Wall
              outer Real ambient;
              Port a[2];
            equation
              der(a.T) = a.Q + {ambient, rate};
            end Wall;
          end Parts;
        end Lib;
        model M
          inner Real ambient = 6*time;
          Lib.Parts.Wall wall;
          Store store[5];
          Source a[2](Q={1, 2}), b[2](Q={3, 4});
        equation
          connect(a.a, store[2:-1:1].a);
          connect(store[4:5].a, b[:].a);
        end M;"""
    ).start()
    m.advance(1)
    assert [m[f"store[{i}].a.T"] for i in range(1, 6)] == approx([2, 1, 0, 3, 4])
    assert [m["wall.a[1].T"], m["wall.a[2].T"]] == approx([3, -2])


def test_a_list_as_the_subscript_of_a_connection_is_refused(build):
    text = PORTS + "model M Store c[2]; Source s[2]; equation connect(s[:].a, c[{2, 1}].a); end M;"
    with pytest.raises(UnsupportedModelError, match=r"M\.mo:4: .*subscript"):
        build(text)


def test_two_inertias_on_one_geared_shaft(plant):
    m = plant("""
        connector Flange Real phi; flow Real tau; end Flange;
        model Inertia
          parameter Real J;
          Flange a;
          Real phi = a.phi, w = der(phi);
        equation
          J*der(w) = a.tau - w;
        end Inertia;
        model Gear
          parameter Real ratio = 3;
          Flange a, b;
        equation
          a.phi = ratio*b.phi;
          0 = ratio*(a.tau + 1) + b.tau;
        end Gear;
        model M
          Inertia motor(J=1, w(fixed=true), phi(fixed=true)), load(J=8);
          Gear gear;
        equation
          connect(motor.a, gear.a);
          connect(gear.b, load.a);
        end M;""").start(**{"gear.ratio": 2})
    inertia, damping = 1 + 8 / 2**2, 1 + 1 / 2**2
    assert m.advance(1)["load.w"] == approx((1 - math.exp(-damping / inertia)) / damping / 2, rel=1e-5)
