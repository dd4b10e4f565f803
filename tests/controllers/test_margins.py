import control
import numpy as np
import pytest

from controllers.tuning import margins

FREQUENCIES = margins.frequency_grid(100, 2000)
Z = np.exp(1j * FREQUENCIES)


def test_the_frequency_response_solves_the_state_equation():
    A, B, C = 0.3 * np.random.default_rng(0).normal(size=(3, 5, 5))
    direct = C[:2] @ np.linalg.solve(Z[:, None, None] * np.eye(5) - A, B[:, :3] + 0j)
    assert margins.frequency_response(A, B[:, :3], C[:2], FREQUENCIES) == pytest.approx(direct)


def test_the_disk_margin_of_one_loop_is_python_controls():
    plant, law = control.tf([0.1], [1, -0.9, 0, 0], 1), control.tf([1.5, -1.3], [1, -1], 1)
    ours = margins.disk_margin(plant(Z)[:, None, None], law(Z)[:, None, None])
    assert ours == pytest.approx(control.disk_margins(plant * law, FREQUENCIES)[0], rel=1e-6)


def test_the_disk_margin_does_not_depend_on_units():
    plant = np.array([[1, 0.6], [-0.4, 1]]) * (0.1 / (Z - 0.9))[:, None, None]
    law = np.eye(2) * (1 + 0.1 / (Z - 1))[:, None, None]
    y_unit, u_unit = np.array([1e5, 1e-2]), np.array([3, 1e4])
    rescaled = margins.disk_margin(y_unit[:, None] * plant / u_unit, u_unit[:, None] * law / y_unit)
    assert rescaled == pytest.approx(margins.disk_margin(plant, law))


def test_only_the_loop_that_needs_it_stays_slowed():
    factors = margins.least_slowdown(lambda slower: min(slower[0] / 5, 2), np.array([True, True, False]))
    assert 5 <= factors[0] < 6 and factors[1:].tolist() == [1, 1]


def test_a_margin_that_cannot_be_had_does_not_make_the_loop_crawl():
    assert margins.least_slowdown(lambda slower: 0.7 + 0.01 * np.log2(slower[0]), np.array([True])) == [1]
