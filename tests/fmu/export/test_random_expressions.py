"""Random Modelica expressions, compiled into an FMU, against Python's own arithmetic."""

import math
import random

import pytest

# Modelica, and the same in Python. Each is defined for all reals, so that any nesting is too.
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} - {} - {})", lambda a, b, c: a - b - c),
    ("({}*{})", lambda a, b: a * b),
    ("({}/(1 + {}^2))", lambda a, b: a / (1 + b**2)),
    ("(-{}^2)", lambda a: -(a**2)),
    ("((1 + abs({}))^sin({}))", lambda a, b: (1 + abs(a)) ** math.sin(b)),
    ("sqrt(1 + abs({}))", lambda a: math.sqrt(1 + abs(a))),
    ("log(2 + cos({}))", lambda a: math.log(2 + math.cos(a))),
    ("log10(cosh(atan({})))", lambda a: math.log10(math.cosh(math.atan(a)))),
    ("exp(tanh({}))", lambda a: math.exp(math.tanh(a))),
    (
        "(asin(sin({})/2) + acos(cos({})/2))",
        lambda a, b: math.asin(math.sin(a) / 2) + math.acos(math.cos(b) / 2),
    ),
    ("atan2({} + 0.013, {})", lambda a, b: math.atan2(a + 0.013, b)),
    ("min({}, {})", min),
    ("max({{{}, {}, {}}})", max),
    ("sign({} + 0.013)", lambda a: math.copysign(1, a + 0.013)),
    ("floor({} + 0.013)", lambda a: math.floor(a + 0.013)),
    ("ceil({} + 0.013)", lambda a: math.ceil(a + 0.013)),
    ("mod({}, -0.713)", lambda a: a % -0.713),
    ("rem({}, 0.713)", lambda a: math.fmod(a, 0.713)),
    ("div({}, 0.713)", lambda a: math.trunc(a / 0.713)),
    ("(if {} > {} + 0.013 then {} else {})", lambda a, b, c, d: c if a > b + 0.013 else d),
    (
        "noEvent(if {} <= 0.013 or not {} < 0.013 then {} else 1)",
        lambda a, b, c: c if a <= 0.013 or b >= 0.013 else 1,
    ),
    ("smooth(0, {})", lambda a: a),
    ("semiLinear({}, {}, {})", lambda a, b, c: a * (b if a >= 0 else c)),
    ("({{{}, {}}}*{{2.0, {}}})", lambda a, b, c: 2 * a + b * c),
    ("pick({}, {})", lambda a, b: 3 * b if a > 0.013 else a - b),
]
PICK = """function pick input Real a, b; output Real y;
    algorithm y := a - b;
    if a > 0.013 then y := 0; for i in 1:2 loop y := y + i*b; end for; end if; end pick;"""


def expression(generator, depth):
    if depth == 0 or generator.random() < 0.15:
        leaf = generator.choice(["u", "w", "p", "u", "w", "2", "0.35", "(-1.5)"])
        return leaf, lambda values: values[leaf] if leaf in values else float(leaf.strip("()"))
    template, function = generator.choice(FORMS)
    texts, parts = zip(*(expression(generator, depth - 1) for _ in range(template.count("{}"))), strict=True)
    return template.format(*texts), lambda values: function(*(part(values) for part in parts))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("as_bindings", [False, True])  # which are parsed by us, and not by Rumoca
def test_random_expressions(plant, seed, as_bindings):
    generator = random.Random(seed)
    cases = [expression(generator, 3) for _ in range(60)]
    texts = {i: text for i, (text, _) in enumerate(cases, start=1)}
    bindings = "".join(f"Real z{i} = {text};\n" for i, text in texts.items()) * as_bindings
    equations = "".join(f"y[{i}] = {f'z{i}' if as_bindings else text};\n" for i, text in texts.items())
    m = plant(f"""{PICK}
        model M input Real u, w; parameter Real p = 1; output Real y[{len(cases)}];
        {bindings} equation {equations} end M;""").start()
    for _ in range(20):
        values = {name: generator.uniform(-3, 3) for name in "uwp"}
        for name, value in values.items():
            m[name] = value
        for computed, (text, expected) in zip(m["y"], cases, strict=True):
            assert computed == pytest.approx(expected(values), rel=1e-9, abs=1e-9), (text, values)
