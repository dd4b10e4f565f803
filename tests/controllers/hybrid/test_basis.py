from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.hybrid.basis import Family, Lead
from controllers.identification import LinearModel

CANONICAL = [Lead(0, 1), Lead(1, 1), Lead(0, 0), Lead(1, 0)]


def local_model(rng, order=4, level=0.0):
    return LinearModel(
        step=1.0,
        inputs=["a", "b"],
        outputs=["y", "z"],
        A=np.diag(np.linspace(0.3, 0.95, order) + rng.uniform(-0.03, 0.03, order)),
        B=rng.normal(size=(order, 2)) / 10,
        C=np.tile(np.eye(2), 3)[:, :order] + rng.uniform(-0.2, 0.2, (2, order)),
        u0=rng.normal(size=2),
        y0=np.array([level, 3.0]),
    )


def in_another_basis(rng, model):
    T = rng.normal(size=model.A.shape) + 3 * np.eye(model.order)
    return replace(model, A=T @ model.A @ np.linalg.inv(T), B=T @ model.B, C=model.C @ np.linalg.inv(T))


def affine_run(family, u, u0, y0):
    pwa = family.affine()
    return pwa.simulate(u[:-1], family.at_rest(u0, y0)) @ pwa.C.T


@given(st.integers(0, 10_000))
def test_both_forms_answer_like_the_local_model(seed):
    rng = np.random.default_rng(seed)
    model = local_model(rng)
    family = Family.of([model], 0, CANONICAL)
    u = model.u0 + rng.normal(size=(30, 2))
    np.testing.assert_allclose(affine_run(family, u, model.u0, model.y0), model.simulate(u), atol=1e-4)
    pwa = family.incremental()
    moves = np.diff(u, axis=0, prepend=[model.u0])
    np.testing.assert_allclose(
        pwa.simulate(moves[:-1], model.y0 @ pwa.C) @ pwa.C.T, model.simulate(u), atol=1e-4
    )


def test_consecutive_leads_give_the_observability_canonical_form():
    rng = np.random.default_rng(0)
    models = [local_model(rng, level=level) for level in (0, 1)]
    for A, model in zip(Family.of(models, 0, CANONICAL, pooling=0).A, models, strict=True):
        np.testing.assert_allclose(A[2:], np.eye(2, 4), atol=1e-8)
        np.testing.assert_allclose(np.sort(np.linalg.eigvals(A).real), np.diag(model.A), atol=1e-8)


@given(st.integers(0, 10_000))
def test_switching_between_realisations_of_one_system_leaves_no_trace(seed):
    rng = np.random.default_rng(seed)
    model = local_model(rng)
    shifts = np.outer([-0.5, 0, 0.5], np.linalg.pinv(model.gain()[:1])[:, 0])
    copies = [
        in_another_basis(rng, replace(model, u0=model.u0 + shift, y0=model.y0 + model.gain() @ shift))
        for shift in shifts
    ]
    family = Family.of(copies, 0, CANONICAL)
    u = model.u0 + np.repeat(4 * shifts[[2, 0]], 80, axis=0) + rng.normal(size=(160, 2)) / 10
    y = model.simulate(u)
    assert y[:, 0].min() < family.borders[0] < family.borders[1] < y[:, 0].max()
    np.testing.assert_allclose(affine_run(family, u, model.u0, model.y0), y, atol=1e-3)


@given(st.integers(0, 10_000))
def test_models_of_different_orders_stay_stable_and_keep_their_steady_states(seed):
    rng = np.random.default_rng(seed)
    models = [local_model(rng, order, 1000.0 * order) for order in (5, 1, 3)]
    family = Family.of(models, 0)
    assert family.borders == (2000, 4000)
    assert np.abs(np.linalg.eigvals(family.A)).max() < 1
    for model in models:
        settled = affine_run(family, np.tile(model.u0 + 1, (1000, 1)), model.u0, model.y0)[-1]
        assert settled == pytest.approx(model.y0 + model.gain().sum(axis=1), abs=1e-4)


def test_chosen_leads_describe_a_dead_time():
    model = replace(local_model(np.random.default_rng(3)), dead_times=np.array([6.0, 0.0])).resampled(1.0)
    u = np.tile(model.u0 + np.array([1, 0]), (100, 1))
    y = model.simulate(u)
    error = affine_run(Family.of([model], 0), u, model.u0, model.y0) - y
    assert (np.abs(error).max(axis=0) < 0.05 * np.ptp(y, axis=0)).all()
