"""MON4SID, ARX, the step fits and the parts of the refinement, each against something independent."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from controllers import Dataset, SettingsError
from controllers.identification import LinearModel, fit_arx, fit_step, mon4sid
from controllers.identification.fitting.candidate import Structure
from controllers.identification.fitting.observers import mirror_gain
from controllers.identification.fitting.prediction_error import Problem, shared_filter
from controllers.identification.fitting.records import Record
from controllers.identification.fitting.subspace import BLOCK, Mon4sid
from controllers.models.recursion import propagate

PLANT = LinearModel(
    step=2.0,
    inputs=["a", "b"],
    outputs=["y", "z"],
    A=[[0.8, 0.3, 0], [-0.3, 0.8, 0], [0, 0, 0.5]],
    B=[[1, 0], [0, 1e3], [1, -2e3]],
    C=[[1, 0, 1], [0, 1e-3, 2e-3]],
    D=[[0, 500], [0, 0]],
    u0=[5, 0.01],
    y0=[300, -1],
)
REST = dict(zip("abyz", [*PLANT.u0, *PLANT.y0], strict=True))


def run_of(samples):
    u = PLANT.u0 + np.random.default_rng(0).normal(size=(samples, 2)) * [1, 1e-3]
    return Dataset(2.0, dict(zip("abyz", np.hstack([u, PLANT.simulate(u)]).T.copy(), strict=True)))


def test_mon4sid_recovers_a_badly_scaled_plant_exactly():
    model = mon4sid(run_of(400), "ab", "yz", order=3, horizon=6, steady_state=REST)
    assert np.sort_complex(model.poles) == pytest.approx([0.5, 0.8 - 0.3j, 0.8 + 0.3j])
    assert model.step_response(30) == pytest.approx(PLANT.step_response(30), rel=1e-6, abs=1e-6)


def test_the_blockwise_factor_gives_the_singular_values_of_the_whole_projection():
    random, horizon = np.random.default_rng(1), 3
    u, y = random.normal(size=(2, 2 * BLOCK + 50, 1))
    y[1:] += u[:-1]
    columns = len(u) - 2 * horizon + 1
    (u_past, u_future), (y_past, y_future) = (
        np.split(np.array([x[row : row + columns, 0] for row in range(2 * horizon)]), 2) for x in (u, y)
    )

    def along(rows, basis):
        return np.linalg.lstsq(basis.T, rows.T)[0].T @ basis

    past = np.vstack([u_past, y_past])
    projection = along(y_future - along(y_future, u_future), past - along(past, u_future))  # (A12)
    expected = linalg.svdvals(projection) / np.sqrt(columns)
    assert Mon4sid([(u, y)], horizon).singular_values == pytest.approx(expected)


def test_mon4sid_finds_the_kalman_gain_of_an_innovation_model():
    u, e = np.random.default_rng(2).normal(size=(2, 20_000))
    y = signal.lfilter([0, 1], [1, -0.9], u) + signal.lfilter([1, -0.4], [1, -0.9], e)
    model = mon4sid(Dataset(1.0, {"u": u, "y": y}), ["u"], ["y"], order=1, horizon=10)
    assert (model.C @ model.K).item() == pytest.approx(0.9 - 0.4, abs=0.02)


def test_mon4sid_needs_no_more_memory_for_a_longer_record():
    peaks = []
    for data in (run_of(10_000), run_of(100_000)):
        tracemalloc.start()
        mon4sid(data, "ab", "yz", order=3, horizon=5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


def test_arx_recovers_its_coefficients_and_predicts_with_them():
    random = np.random.default_rng(3)
    u, e = random.normal(size=(2, 20_000))
    y = 7 + signal.lfilter([0, 0, 0, 1, 0.5], [1, -1.5, 0.7], u) + signal.lfilter([0.1], [1, -1.5, 0.7], e)
    y[100] = np.nan
    model = fit_arx(Dataset(0.5, {"u": u + 2, "y": y}), ["u"], ["y"], na=2, nb=2, delay=2)
    assert model.K.ravel() == pytest.approx([1.5, -0.7], abs=2e-3)
    assert model.B.ravel() == pytest.approx([1, 0.5], abs=5e-3)
    assert model.dead_times == pytest.approx([1.0])
    assert model.simulate(np.full((200, 1), 2.0))[-1] == pytest.approx(7, abs=0.02)


def test_arx_handles_several_signals():
    strict = replace(PLANT, D=np.zeros((2, 2)))
    data = run_of(300)
    data.signals.update(zip("yz", strict.simulate(data.matrix("ab")).T, strict=True))
    assert fit_arx(data, "ab", "yz").step_response(20) == pytest.approx(strict.step_response(20), abs=1e-6)


@pytest.mark.parametrize(
    ("lags", "integrating"),
    [([40], False), ([40, 12], False), ([25, 25], False), ([], True), ([15], True), ([20, 5], True)],
)
@pytest.mark.parametrize("unit", [1e-3, 3600])
def test_a_step_fit_recovers_gain_lags_and_dead_time(lags, integrating, unit):
    time = np.arange(300.0)
    denominator = np.poly1d([1, 0] if integrating else [1])
    for lag in lags:
        denominator *= np.poly1d([lag, 1])
    response = np.r_[np.zeros(17), signal.step(([-3e-4], denominator.coeffs), T=time)[1][:-17]]
    model = fit_step(unit * time, response, order=len(lags), integrating=integrating)
    assert model.gain * (unit if integrating else 1) == pytest.approx(-3e-4, rel=1e-3)
    times = np.array([model.dead_time, model.time_constant, model.second_time_constant]) / unit
    assert times == pytest.approx([17, *lags, 0, 0][:3], rel=0.02)
    assert model.fit > 99.9


def test_a_step_fit_says_when_it_has_too_little():
    with pytest.raises(SettingsError, match="at least 4 readings"):
        fit_step([0, 1, 2], [0, 1, 1])


def test_the_mirror_gain_reflects_the_unstable_poles_alone():
    A, C = np.array([[1.25, 1, 0], [0, 0.5, 1], [0, 0, -2.0]]), np.array([[1.0, 0, 1]])
    assert np.sort(np.linalg.eigvals(A - mirror_gain(A, C, 1.0) @ C).real) == pytest.approx([-0.5, 0.5, 0.8])


def test_a_recursion_that_is_long_enough_to_be_halved_equals_the_plain_loop():
    drive = np.random.default_rng(5).normal(size=(3001, 2, 3))
    expected = list(itertools.accumulate(drive, lambda x, now: x @ PLANT.A.T + now))
    assert np.allclose(propagate(PLANT.A, drive.copy()), expected)


@pytest.mark.parametrize(
    "A", [PLANT.A, np.eye(3), np.eye(3) + np.eye(3, k=1)], ids=["ringing", "repeated poles", "chained"]
)
def test_one_shared_filter_gives_each_outputs_own(A):
    u = np.random.default_rng(6).normal(size=(50, 1))
    F, entry, mixes = shared_filter(A, PLANT.C)
    for row, mix in zip(PLANT.C, mixes, strict=True):
        assert np.allclose(propagate(F, u * entry) @ mix, propagate(A, u * row))


@pytest.mark.parametrize("at_rest", [True, False])
def test_refinement_finds_the_plant_and_its_dead_time_from_a_rough_start(at_rest):
    u = np.repeat(np.random.default_rng(4).normal(size=60), 8)[:, None]
    u[:10] = 0
    y = signal.lfilter([0, 0, 0, 0.7 * 0.2, 0.3 * 0.2], [1, -0.8], u, axis=0)
    terms = Structure(direct=np.array([False]), delayed=np.array([True]))
    problem = Problem([Record(u, y + (not at_rest), at_rest)], terms, fed_back=np.array([False]))
    start = problem.fitted(problem.blank(terms, np.array([[0.5]]), np.ones((1, 1)), np.ones(1)))
    model = problem.refined(start, 20, 1e-6)
    assert (model.A.item(), model.delays.item()) == pytest.approx((0.8, 2.3), abs=1e-5)
