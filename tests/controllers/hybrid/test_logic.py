import itertools

import numpy as np
import pytest

from controllers.hybrid.logic import Logic

XS = np.linspace(-3, 5, 17)


def holds(logic, *values):
    rows, constants = logic.matrix(logic.inequalities)
    return bool((rows @ values + constants <= 1e-12).all())


@pytest.mark.parametrize("slope, offset", [(2.0, -1.0), (-1.5, 3.0), (1.0, 10.0), (1.0, -10.0)])
@pytest.mark.parametrize(
    "rule, truth",
    [
        ("require_both", lambda low, on: low and on),
        ("require_either", lambda low, on: low or on),
        ("require_implication", lambda low, on: on or not low),
    ],
)
def test_a_rule_admits_just_what_its_statement_does(rule, truth, slope, offset):
    logic = Logic(1e-6)
    f = logic.real(-3, 5) * slope + offset
    getattr(logic, rule)(f, logic.binary())
    for x, on in itertools.product(XS, (0, 1)):
        assert holds(logic, x, on) == bool(truth(slope * x + offset <= 0, on))


def test_positive_excludes_zero():
    logic = Logic(1e-6)
    logic.require_positive(logic.real(-3, 5) - 1.0)
    assert [holds(logic, x) for x in XS] == list(XS > 1)


@pytest.mark.parametrize("offset", [-10.0, -1.0, 10.0])
def test_an_indicator_is_on_just_when_its_function_is_not_positive(offset):
    logic = Logic(1e-6)
    logic.indicator(logic.real(-3, 5) + offset)
    for x, on in itertools.product(XS, (0, 1)):
        assert holds(logic, x, on) == (on == (x + offset <= 0))


def test_a_conjunction_is_the_product_of_a_binary_and_a_negated_one():
    logic = Logic(1e-6)
    logic.conjunction(logic.binary(), 1.0 - logic.binary())
    for a, b, c in itertools.product((0, 1), repeat=3):
        assert holds(logic, a, b, c) == (c == a * (1 - b))


@pytest.mark.parametrize("offset", [-12.0, 1.0, 12.0])
def test_a_product_leaves_one_value(offset):
    logic = Logic(1e-6)
    f = logic.real(-3, 5) * -2.0 + offset
    logic.product(logic.binary(), f)
    for x, on, z in itertools.product(XS, (0, 1), range(-25, 25)):
        assert holds(logic, x, on, z) == (z == on * (offset - 2 * x))


def test_bounds_are_met_at_corners_of_the_box():
    logic = Logic(1e-6)
    f = logic.real(-3, 5) * 2.0 - logic.real(1, 4) * 3.0 + 7.0
    corners = [2 * a - 3 * b + 7 for a in (-3, 5) for b in (1, 4)]
    assert logic.bounds(f) == (min(corners), max(corners))
