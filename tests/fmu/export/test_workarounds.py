"""Each workaround's fault, shown in bare Rumoca on valid Modelica.

When a new version of Rumoca fails one of these tests, it has been mended there. A module of `workarounds`
can go once all of its tests fail.
"""

import json
import pkgutil

import pytest
import rumoca

from fmu.export.frontend import workarounds

PORTS = "connector P Real T; flow Real Q; end P; model C P p; equation p.Q = p.T; end C; "
LAG = "model A parameter Real k = 1; Real x(start = 0); equation der(x) = k; end A; "
PARTS = "model C Real y = 1; end C; model C2 extends C(y = 2); end C2; model A replaceable C c; end A; "
CONSTANT = "package A constant Real k = 1; end A; "
ROW = "model W parameter Integer n = 1; Real x[n]; equation for i in 1:n loop x[i] = time; end for; end W; "
MEDIA = "".join(
    f"package P{k} function h input Real x; output Real y = {k}*x; algorithm end h; end P{k}; "
    f"model C{k} replaceable package Medium = P{k}; Real h = Medium.h(time); end C{k}; "
    for k in (1, 2)
)
STREAMS = """connector P Real p; flow Real m; stream Real h; end P;
model Ends P ports[2]; equation connect(ports[1], ports[2]); end Ends;
model Source P port; equation port.p = 1; port.h = 1; end Source;
model Sink P port; equation port.m = 1; port.h = 2; end Sink; """
LOOP = """function f input Real x; output Real y; algorithm
y := 0; for i in 1:3 loop if x > i then break; end if; y := y + 1; end for; end f; """

# The module, what comes before the model, the model's body, and Rumoca's complaint.
REFUSED = [
    ("balance", "", "Real x, y; equation x = 1;", "unbalanced"),  # as if the rest had been withheld
    ("component_arrays", "", "package Q constant Integer n = 3; end Q; model C Real y; equation der(y) = 1; "
     "end C; C c[Q.n];", "1 equations, 3 unknowns"),
    ("comprehensions", "", "Real x[2, 3] = {i + j*time for j in 1:3, i in 1:2};", "shape mismatch"),
    ("connect_ranges", PORTS, "C a[2], b[3]; equation connect(a[:].p, b[2:3].p);", "connection subscript"),
    ("function_bodies", LOOP, "Real y = f(time);", "function loop"),
    ("integer_fills", "", "parameter Integer k[2] = zeros(2); Real x = time;", "type mismatch"),
    ("loop_sizes", ROW, "extends W(n = 3); W w[2](each n = n);", "5 equations, 9 unknowns"),
    ("negative_constants", "package K constant Real a = 1, c = -a/2; end K; ", "Real y = K.c;", "unresolved"),
    ("outer_variables", "model U outer Real t; Real y = t; end U; ", "inner Real t = time; U u;",
     "3 unknowns"),
    ("withheld_code", "", "Real y; algorithm y := time; for i in 1:2 loop y := y + i; end for;", "algorithm"),
    ("withheld_code", "", "Real y; equation y = delay(time, time/2, 3);", "delayMax"),
    ("withheld_code", "", "Integer k; equation 2*k = 4;", "discrete solved form"),
    ("withheld_code", "package K constant Real h = 2, sigma = 1/h^3; end K; ",
     "parameter Real h[2] = {1, 1}; Real y = K.sigma*h[1];", "unresolved Flat reference"),
    ("withheld_code", CONSTANT, "import A.*; Real x = time;", "unresolved import"),
    ("withheld_code", STREAMS, "Ends e; Source a; Sink b; equation connect(a.port, e.ports[1]); "
     "connect(e.ports[2], b.port);", "inStream"),
]  # fmt: skip


def written(name, key="binding"):
    """The number that Rumoca gives a variable, where it gives one."""
    return lambda tree: next(iter(tree["variables"][name][key]["Literal"]["value"].values()))


def connections(tree):
    return sum("Connection" in equation["origin"] for equation in tree["equations"])


# The same, with what to look at in the flat tree, and the wrong value that is there.
MISREAD = [
    ("attributes_first", LAG, 'extends A(k(displayUnit = "K") = 2);', written("k"), 1),
    ("bare_replaceable", PARTS, "extends A(replaceable C2 c);", written("c.y"), 1),
    ("bindings", LAG, "parameter Real g = 2; model B = A(k = g); B b;", written("b.k"), 2),  # and not g
    ("classes", CONSTANT + "package B = A(k = 2); ", "Real a = A.k, b = B.k;", written("a"), 2),
    ("confused_calls", MEDIA, "C1 a; C2 b;", lambda tree: len(tree["functions"]), 1),
    ("connect_guards", PORTS, "C a, b; parameter Boolean on[1] = {false}; equation "
     "if on[1] then connect(a.p, b.p); end if;", connections, 1),
    ("global_names", CONSTANT, "package A constant Real k = 2; end A; Real y = .A.k;", written("y"), 2),
    ("modifiers", LAG, "A a(x.start = 1);", written("a.x", "start"), 0),
    ("redeclarations", PARTS + "model B A a; end B; ", "B b(a(redeclare C2 c));", written("b.a.c.y"), 1),
    ("withheld_code", "", 'Real x = time; equation if x > 1 then assert(x < 2, "high"); end if;',
     lambda tree: len(tree["assert_equations"]), 0),
]  # fmt: skip


def flat_tree(classes, body, folder):
    (file := folder / "M.mo").write_text(f"{classes}model M {body} end M;")
    return json.loads(rumoca.Session([]).load(file, model="M").to_json("flat"))


@pytest.mark.parametrize(("module", "classes", "body", "complaint"), REFUSED, ids=[x[0] for x in REFUSED])
def test_rumoca_still_refuses(tmp_path, module, classes, body, complaint):
    with pytest.raises(rumoca.RumocaError, match=complaint):
        flat_tree(classes, body, tmp_path)


@pytest.mark.parametrize(("module", "classes", "body", "look", "wrong"), MISREAD, ids=[x[0] for x in MISREAD])
def test_rumoca_still_misreads(tmp_path, module, classes, body, look, wrong):
    assert look(flat_tree(classes, body, tmp_path)) == wrong


def test_every_workaround_shows_its_fault():
    modules = {module.name for module in pkgutil.iter_modules(workarounds.__path__)}
    assert modules == {case[0] for case in REFUSED + MISREAD}
