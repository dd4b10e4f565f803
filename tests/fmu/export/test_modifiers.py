"""Which modifier wins, and what its names mean. Rumoca alone gets such cases wrong, or refuses them."""

import random

import pytest

PARTS = """
    function twice input Real x; output Real y; algorithm y := 2*x; end twice;
    package Data constant Real c = 4, table[2] = {5, 6}; end Data;
    record Size parameter Real D = 1, A = D*D; end Size;
    model Tube
      parameter Real L = 1, k = 2;
      parameter Size size;
      Real T(start = 3, fixed = true), Q;
    equation
      der(T) = 0;
    end Tube;
    model Base Tube tube(Q = 7, T(start = twice(Data.c))); end Base;
    model Cells
      parameter Integer n = 2;
      parameter Boolean on = true;
      Real w[n], u;
    equation
      for i in 1:n loop w[i] = i; end for;
      if on then u = Data.table[2]; else u = 9; end if;
    end Cells;
    model Slot replaceable parameter Real k = 1; replaceable Real y = 2; end Slot;"""

CASES = {
    "as OMEdit writes a value": (
        'extends Tube(Q = 0, L(displayUnit = "mm") = 0.2, size(D(displayUnit = "cm") = p));',
        {"L": 0.2, "size.A": 100},
    ),
    "a label on top of a value": (
        'extends Base(tube(Q(displayUnit = "kW"), T(unit = "K")));',
        {"tube.Q": 7, "tube.T": 8},
    ),
    "a namesake of an inherited variable": (
        "model A Real T(start = 4); Tube t(Q = 0, T(start = 5)); equation der(T) = 0; end A;"
        "model B extends A; end B; B t;",
        {"t.T": 4, "t.t.T": 5},
    ),
    "a short class sees the names around it": (
        "parameter Real k = p; model Long = Tube(L = k, k = 3*k + Data.c, Q = 0); Long a;",
        {"a.L": 10, "a.k": 34},
    ),
    "a whole record over its fields": (
        "model A Tube t(Q = 0, size(D = 2)); end A; parameter Size s(D = p);"
        "A a(t(size = s)), b(t(size = Size(3)));",
        {"a.t.size.A": 100, "b.t.size.A": 9},
    ),
    "a list of records": ("parameter Size s[2] = {Size(2), Size(D = p)};", {"s[1].A": 4, "s[2].A": 100}),
    "the value in a redeclaration": (
        "Slot s(redeclare parameter Real k = p, redeclare Real y = 3);",
        {"s.k": 10, "s.y": 3},
    ),
    "a constraint outlasts a redeclaration": (
        "model A replaceable Tube t(L = 5) constrainedby Tube(k = 6, Q = 0); end A; A a(redeclare Tube t);",
        {"a.t.L": 1, "a.t.k": 6},
    ),
    "a size and a switch that are passed on": (
        "extends Cells(n = 3, on = false); Cells c[2](each n = n, each on = on);",
        {"c[2].w[3]": 3, "c[1].u": 9},
    ),
    "a scalar with an array for a namesake": (
        "model A parameter Real k[2] = {1, 2}, h = 1; Real z; equation z = h; end A;"
        "parameter Real k = twice(p); model B = A(h = k); B b;",
        {"b.h": 20, "b.z": 20},
    ),
    "equations that Rumoca miscounts": (
        "parameter Integer m[2] = ones(2); Real a[3]; equation a[{1, 3}] = p*m; a[2] = 0;",
        {"a[3]": 10},
    ),
}


@pytest.mark.parametrize(("body", "expected"), CASES.values(), ids=CASES)
def test_the_right_modifier_wins_and_follows_a_new_parameter(plant, body, expected):
    m = plant(f"{PARTS} model M parameter Real p = -1; {body} end M;").start(p=10)
    assert {name: m[name] for name in expected} == pytest.approx(expected)


class Hierarchy:
    """Random models that extend and hold one another, with few names so that namesakes abound.

    A class is a dict from each of its variables to a sum: a number, and perhaps another variable.
    """

    def __init__(self, seed):
        self.random, self.classes, self.text = random.Random(seed), {}, ""
        for name in ("A", "B", "C", "M"):
            self.add(name)

    def value(self, scope):
        names = [name for name in scope if not name.endswith("x")]
        number, name = self.random.randrange(1000), self.random.choice([None, *names])
        return (number, name), f"{number} + {name}" if name else str(number)

    def modified(self, kind, prefix, scope):
        """The variables of a part of that class, and the text that modifies some of them."""
        variables = {
            prefix + name: (number, x and prefix + x) for name, (number, x) in self.classes[kind].items()
        }
        arguments = []
        for name in self.random.sample(sorted(self.classes[kind]), 2):
            label = self.random.choice(['displayUnit = "K"', "nominal = 2"])
            if self.random.random() < 0.25:
                arguments.append(f"{name}({label})")
                continue
            variables[prefix + name], text = self.value(scope)
            forms = [f"(start = {text})"] if name.endswith("x") else [f" = {text}", f"({label}) = {text}"]
            arguments.append(name + self.random.choice(forms))
        return variables, f"({', '.join(arguments)})"

    def add(self, name):
        scope, lines = ({"p": (0, None)}, ["parameter Real p = -1;"]) if name == "M" else ({}, [])
        if self.classes and self.random.random() < 0.6:
            base = self.random.choice(list(self.classes))
            variables, modifier = self.modified(base, "", scope)
            scope |= variables
            lines.append(f"extends {base}{modifier};")
        for own in (x for x in "kj" if x not in scope):
            scope[own], text = self.value(scope)
            lines.append(f"parameter Real {own} = {text};")
        for part in (
            x for x in "ab" if self.classes and f"{x}.k" not in scope and self.random.random() < 0.6
        ):
            kind = self.random.choice(list(self.classes))
            variables, modifier = self.modified(kind, f"{part}.", scope)
            scope |= variables
            lines.append(f"{kind} {part}{modifier};")
        if "x" not in scope:
            scope["x"], text = self.value(scope)
            lines.append(f"Real x(start = {text}, fixed = true); equation der(x) = 0;")
        self.classes[name] = scope
        self.text += f"model {name} {' '.join(lines)} end {name};\n"

    def expected(self, name):
        number, other = self.classes["M"][name]
        return number + (self.expected(other) if other else 0)


@pytest.mark.parametrize("seed", range(12))
def test_random_hierarchies_agree_with_plain_overriding(plant, seed):
    hierarchy = Hierarchy(seed)
    m = plant(hierarchy.text).start(p=0)
    assert {name: m[name] for name in hierarchy.classes["M"]} == {
        x: hierarchy.expected(x) for x in hierarchy.classes["M"]
    }
