"""What the built-in compiler cannot do right, it must refuse: by name, with the place."""

import pytest

from fmu.errors import BuildError, UnsupportedModelError

PARTS = "model C Real y = 1; end C; model C2 extends C(y=2); end C2; model A replaceable C c; end A; "
PORTS = "connector P Real T; flow Real Q; end P; model C P p; equation p.Q = p.T; end C; C a[2], b[2]; "
FLUIDS = (
    "package A constant Real k = 1;\n model C Real y = k; end C; end A; package B extends A(k=2); end B; "
)

UNSUPPORTED = {
    "subscript or": PORTS + "equation for i in 1:2 loop\n connect(a[i].p, b[mod(i, 2) + 1].p); end for;",
    "condition of a `connect`": PORTS
    + "parameter Boolean on[1] = {false}; equation\n if on[1] then connect(a[1].p, b[1].p); end if;",
    "depends on a Real": PORTS + "parameter Real G = 1;\n equation if G > 2 then connect(a.p, b.p); end if;",
    "package that another extends": FLUIDS + "A.C a; B.C b;",
    "modified twice": "package A constant Real k = 1; end A; package B extends A(k=2); end B;\n"
    "package C extends B(k=3); end C; Real y = C.k;",
    "leaves out y": "model C Real y = 1; end C; model A replaceable model D = C(y=2); D d; end A;\n"
    "A a(redeclare model D = C);",
    "`terminate`": 'Real x = time; equation\n if x > 1 then terminate("done"); end if;',
    "higher index": "Real x, y, f; equation der(x) = f; der(y) = 1 - f;\n x^2 + y^2 = 1;",
    "repeats others": "parameter Real C = 2; Real a, b, i; equation\n"
    "C*der(a) - C*der(b) = i; C*der(b) - C*der(a) + b = 0; i = sin(time);",
    "derivative of an input": "input Real u; Real y; equation\n y = der(u);",
    "higher index, whose": "input Real u; Real x, f; equation der(x) = f;\n x = u;",
    "modifier of the class A": "package P constant Real k = 1; end P;"
    "model C replaceable package A = P; Real y; equation y = A.k; end C;\n C c(A(k=2));",
    "class that extends the one it replaces": PARTS.replace("C c", "model K = C; K c") + "extends A;\n"
    "redeclare model extends K end K;",
    "global name": "constant Real k = 1; package M constant Real k = 2; end M;\n Real y = .M.k;",
    "size `:`": "\nReal x[:] = cat(1, {1, 2}, {time});",
    "without a range": "Real x[2]; equation\n for i loop x[i] = time; end for;",
    "hides the built-in": "function abs input Real x; output Real y = 2; end abs;\n Real y = abs(time);",
    "`reinit` in an algorithm": "Real x; equation der(x) = 1; algorithm when x > 1 then\n"
    "reinit(x, 0); end when;",
    "second derivatives": "Real x; equation\n der(der(x)) = 1;",
    "`redeclare` inside": PARTS + "model B A a; end B;\n B b(a(redeclare C2 c));",
    "`redeclare` inside an": PARTS + "model B A a; end B;\n B b(a(replaceable C2 c));",
    "`redeclare` of a component": PARTS
    + "model B extends A; end B; model D\n extends B(redeclare C2 c); end D; D d;",
    "external functions": 'function f output Real y; external "C" y = g(); end f;\n Real y = time*f();',
    "expandable": "\nexpandable connector Bus Real x, y; end Bus; connector In = input Real;"
    "Bus bus; In u; equation connect(bus.x, u);",
}

INVALID = {
    r"M\.mo:2: m is continuous, .*when sample": "Real m; equation\n m = max(pre(m), sin(time));",
    r"M\.mo:2: nothing called 'typo'": "Real x; algorithm\n x := typo;",
    r"M\.mo:2: syntax error": "Real x; algorithm\n x := 1 +;",
    r"M\.mo:2: `reinit` takes a state": "Real x = time; equation when x > 1 then\n reinit(x, 0); end when;",
    r"M\.mo:2: a delay that varies needs": "Real x; equation\n x = delay(time, time/2);",
    "M has 1 equations for 2 unknowns": "Real x, y; equation der(x) = 1;",
    r"M\.mo:2: .*'typo'": "Real x; equation\n der(x) = typo;",
    r"M\.mo:2: ": "Real x; equation\n der(x) = 1 +;",
    r"M\.mo:2: .*none determines y": "Real x, y; equation\n x = 1; x = time;",
    r"M\.mo:2.*ask too much": "\nReal x(fixed=true); initial equation x = 2; equation der(x) = 1;",
    "Standard Library.*MODELICAPATH": "Modelica.Nothing part; Real x = part.u;",
    r"M\.mo:2: the parameter k has no value": "\nparameter Real k; Real x = k;",
    "no initial equation determines k|parameter.*k": "parameter Real k(fixed=false); Real x = k;",
    r"M\.mo:2: .*(outside|bounds)": "Real x[2]; equation\n for i in 1:2 loop der(x[i]) = x[i + 1]; end for;",
}


@pytest.mark.parametrize(("name", "body"), UNSUPPORTED.items(), ids=UNSUPPORTED)
def test_unsupported_features_are_named(build, name, body):
    with pytest.raises(UnsupportedModelError, match=rf"M\.mo:2: .*{name}.*Use OpenModelica"):
        build(f"model M {body} end M;")


@pytest.mark.parametrize(("message", "body"), INVALID.items(), ids=range(len(INVALID)))
def test_faults_in_the_model_are_explained(build, monkeypatch, message, body):
    monkeypatch.setattr("fmu.export.frontend.sources._standard_library", list)
    with pytest.raises(BuildError, match=message) as raised:
        build(f"model M {body} end M;")
    assert not isinstance(raised.value, UnsupportedModelError)


@pytest.mark.parametrize("model", ["model M {} C c[Q.n]; end M;", "{} model M C c[Q.n]; end M;"])
def test_an_array_of_components_is_not_taken_for_one(build, model):
    parts = "package Q constant Integer n = 3; end Q; model C Real y; equation der(y) = 1; end C;"
    with pytest.raises(UnsupportedModelError, match="array of components"):
        build(model.format(parts))


@pytest.mark.parametrize(
    ("body", "parameters"),
    [
        ("Real x[10000000];", {}),
        ("Real x = sum(fill(1.0, 10000000));", {}),
        (
            "model C Real y[n]; parameter Integer n; end C; parameter Integer n = 2; C c[n](each n = 2*n);",
            {"n": 400},
        ),
    ],
)
def test_a_model_that_is_too_large_is_refused(build, body, parameters):
    with pytest.raises(BuildError, match="200,000"):
        build(f"model M {body} end M;", parameters=parameters)


NESTED = "for i in 1:n loop for j in 1:n loop x := x + time; end for; end for;"
TWICE = """function f input Integer n; output Real y;
  algorithm y := if n < 2 then 1 else f(n - 1) + f(n - 2); end f;"""


@pytest.mark.parametrize(
    "body",
    [
        "parameter Integer n = 100000000; Real x[2]; equation\n for i in 1:n loop x[i] = time; end for;",
        "Real x; equation\n x = sum(time*i*j for i in 1:50000, j in 1:50000);",
        "Real x = p;\n parameter Integer p = sum(1:1000000000);",
        f"function f output Real x = 0; algorithm\n {NESTED.replace(':n', ':50000')} end f; Real p = f();",
        f"parameter Integer k[1] = {{50000}}, n = k[1]; Real x; algorithm\n {NESTED}",
        "parameter Real A[2, 2] = identity(2);\n Real x[2, 2] = time*A^1000000000;",
        "Real y = time;\n Real x = sum(outerProduct(fill(y, 1000), fill(y, 1000)));",
    ],
    ids=["for", "comprehension", "range", "function", "range not told at first", "power", "product"],
)
def test_too_much_work_is_refused_before_it_is_begun(build, body):
    with pytest.raises(BuildError, match=r"M\.mo:2: .*the limit is (1,000,000|200,000)"):
        build(f"model M {body} end M;")


def test_a_recursion_that_doubles_is_left_to_openmodelica(build, monkeypatch):
    monkeypatch.setattr("fmu.export.dae.evaluate._MAX_DEEP_CALLS", 100)
    with pytest.raises(UnsupportedModelError, match="recursion of more than 100 calls"):
        build(f"model M {TWICE} Real x = time*f(38); end M;")
