"""The parts of the MPC, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from controllers import DesignError, Loop, Sample, SettingsError, Signal
from controllers.estimation.offset_free import OffsetFreeFilter, augment, design_filter
from controllers.identification import LinearModel
from controllers.models.horizon import Horizon, spread
from controllers.models.state_space import LinearPrediction, scale_model
from controllers.mpc import MPC
from controllers.optimization.linear import LinearOptimizer


def random_case(seed, inputs=2, outputs=2, integrator=False):
    """A badly scaled model with a disturbance and dead times, and a loop with every kind of limit."""
    random = np.random.default_rng(seed)
    u_unit, y_unit = 10.0 ** random.integers(-3, 4, inputs + 1), 10.0 ** random.integers(-3, 4, outputs)
    u_unit[-1] = y_unit[0]
    u, y = [f"u{j}" for j in range(inputs)], [f"y{i}" for i in range(outputs)]
    C, D = random.normal(size=(outputs, 4)), np.zeros((outputs, inputs + 1))
    C[1:, 0], D[:, -1] = 0, 0.1
    model = LinearModel(
        step=2.0,
        inputs=[*u, "d"],
        outputs=y,
        A=np.diag([1.0 if integrator else 0.95, *random.uniform(0.2, 0.9, 3)]),
        B=0.1 * random.normal(size=(4, inputs + 1)) / u_unit,
        C=y_unit[:, None] * C,
        D=y_unit[:, None] * D / u_unit,
        u0=3 * u_unit,
        y0=7 * y_unit,
        dead_times=2.0 * random.integers(0, 3, inputs + 1),
    )
    controlled = {
        name: Signal(name=name, min=6.7 * k, max=7.5 * k) for name, k in zip(y, y_unit, strict=True)
    }
    controlled["y0"] = replace(controlled["y0"], max_above={"d": 7.4 * y_unit[0] - 3 * u_unit[-1]})
    manipulated = {
        name: Signal(name=name, min=2 * k, max=5 * k, rate=0.1 * k)
        for name, k in zip(u, u_unit, strict=False)
    }
    return model, Loop(
        step=2.0, manipulated=manipulated, controlled=controlled, disturbances={"d": Signal(name="d")}
    )


def first_order(**changes):
    model = LinearModel(step=1.0, inputs=["u"], outputs=["y"], A=[[0.9]], B=[[0.1]], C=[[2.0]], **changes)
    return model, Loop(
        step=1.0, manipulated={"u": Signal(name="u", min=-9, max=9)}, controlled={"y": Signal(name="y")}
    )


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_daqp_and_the_cvxpy_statement_find_the_same_moves(seed, inputs, outputs, integrator):
    model, loop = random_case(seed, inputs, outputs, integrator)
    fast, readable = (
        MPC(model=model, moves=5, response_time=10.0, solver=name) for name in ("daqp", "cvxpy")
    )
    fast.start(loop)
    readable.start(loop)
    random, u0 = np.random.default_rng(seed), model.u0[:-1]
    for k in range(4):
        y, r = (
            dict(zip(model.outputs, model.y0 * random.normal(1, 0.04, outputs), strict=True))
            for _ in range(2)
        )
        u = dict(zip(loop.manipulated, u0 * random.uniform(0.7, 1.6, inputs), strict=True))
        sample = Sample(2.0 * k, y | {"d": model.u0[-1] * random.normal(1, 0.1)}, r, u)
        ours, theirs = (np.array([*controller.step(sample).values()]) for controller in (fast, readable))
        assert ours / u0 == pytest.approx(theirs / u0, abs=5e-4)


@pytest.mark.parametrize("ramps", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_prediction_is_the_model_run_sample_by_sample(seed, ramps):
    model, loop = random_case(seed, integrator=seed == 0)
    plant, blocks, random = scale_model(model, loop), np.array([1, 2, 5, 40]), np.random.default_rng(seed)
    horizon = Horizon(2.0, blocks, np.union1d(spread(500, 48), [1, 2, 3, 4, 8, 9, 48]), ramps)
    moves, held = random.normal(size=(4, 2)), np.array([0.3, -0.2])
    forecast = random.normal(size=(len(horizon.times), 1))
    free, forced = LinearPrediction(plant, horizon).predict(np.zeros(len(plant.A)), held, forecast, moves)

    changes = np.zeros((501, 2))
    if ramps:
        changes[:48] = np.repeat(moves / np.c_[blocks], blocks, axis=0)
    else:
        changes[[0, 1, 3, 8]] = moves
    u = plant.scales.inputs.unscaled(held + changes.cumsum(axis=0))
    d = plant.scales.disturbances.unscaled(np.interp(range(501), horizon.times / 2, forecast[:, 0])[:, None])
    expected = model.simulate(np.column_stack([*u.values(), *d.values()]))[horizon.instants]
    assert free + forced @ moves.ravel() == pytest.approx(plant.scales.outputs.scaled(expected))


def test_a_long_unblocked_horizon_gives_the_linear_quadratic_regulator():
    model, loop = first_order()
    controller = MPC(model=model, horizon=45, moves=[1] * 45, output_weights={"y": 3}, move_weights={"u": 5})
    controller.start(loop)
    A, B = np.array([[0.9, 0.1], [0, 1]]), np.array([[0.1], [1]])
    P = linalg.solve_discrete_are(A, B, np.diag([3 * 2.0**2, 0]), 5)
    gain = np.linalg.solve(5 + B.T @ P @ B, B.T @ P @ A)
    move = controller.step(Sample(0, {"y": 0.0}, {"y": 1.0}, {"u": 0.0}))["u"]
    assert move == pytest.approx((gain @ [0.5, 0.5]).item(), rel=1e-6)


@pytest.mark.parametrize(("integrator", "on_inputs"), [(False, 0), (True, 1)])
def test_disturbances_move_to_the_inputs_where_outputs_fail_the_rank_test(integrator, on_inputs):
    model = augment(scale_model(*random_case(1, integrator=integrator)))
    assert sum(place.startswith("u") for place in model.places) == on_inputs
    assert np.linalg.matrix_rank(np.vstack([np.eye(len(model.A)) - model.A, model.C])) == len(model.A)


def test_the_filter_is_the_kalman_filter_also_through_missing_readings():
    model = augment(scale_model(*random_case(2, integrator=True)))
    kalman = design_filter(model, np.ones(2), np.array([2.0, 3.0]), np.array([9.0, 20.0]))
    P = linalg.solve_discrete_are(model.A.T, model.C.T, kalman.process_noise, np.diag(kalman.sensor_noise))
    estimator, z = OffsetFreeFilter(model, kalman), np.zeros(len(P))
    estimator.start(np.zeros(2), np.zeros(1), np.zeros(2))
    for k, (u, y) in enumerate(np.random.default_rng(0).normal(size=(80, 2, 2))):
        y[0], y[1] = np.nan if 10 < k < 25 else y[0], np.nan if 20 < k < 30 else y[1]
        z = model.A @ z + model.B @ u
        read = np.isfinite(y)
        C = model.C[read]
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.diag(kalman.sensor_noise[read]))
        z, P = z + gain @ (y[read] - C @ z), P - gain @ C @ P
        P = model.A @ P @ model.A.T + kalman.process_noise
        assert np.abs(estimator.update(u, np.zeros(1), y) - z).max() < 5e-3 * np.abs(z).max()


def test_at_its_set_points_it_starts_without_a_move_wherever_that_is():
    model, loop = random_case(3, integrator=True)
    controller = MPC(model=model)
    controller.start(loop)
    inputs, outputs = (
        {"u0": 1.2 * model.u0[0], "u1": 0.9 * model.u0[1]},
        dict(zip(model.outputs, 1.01 * model.y0, strict=True)),
    )
    assert controller.step(Sample(0, outputs | {"d": 2 * model.u0[2]}, outputs, inputs)) == pytest.approx(
        inputs
    )


def test_a_failed_solve_carries_on_with_the_last_plan_and_is_counted(monkeypatch):
    model, loop = first_order()
    plans = iter([np.array([0.1, 0.05])])
    monkeypatch.setattr(LinearOptimizer, "solve", lambda *_: next(plans, None))
    controller = MPC(model=model, moves=[1, 2])
    controller.start(loop)
    moves = [0.0]
    for k in range(5):
        moves.append(controller.step(Sample(k, {"y": 0.0}, {"y": 1.0}, {"u": moves[-1]}))["u"])
    assert np.array(moves[1:]) / 18 == pytest.approx([0.1, 0.125, 0.15, 0.15, 0.15])
    assert controller.diagnostics().counts["failed solves"] == 4


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ({"horizon": 5}, {"dead_times": [8.0]}, "longer than the model's dead time of 8 s"),
        ({"horizon": 1e300}, {}, "over the limit of 100,000,000 samples"),
        ({"moves": 5000}, {}, "5000 blocks are over the limit of 200"),
        ({"horizon": 5, "moves": [3, 3]}, {}, "the blocks cover 6 samples"),
        ({"output_weights": {"u": 1}}, {}, '"u" is not a controlled output'),
        ({"response_time": {"z": 1}}, {}, '"z" is not a controlled output'),
    ],
)
def test_options_that_do_not_suit_the_plant_are_refused(options, changes, message):
    model, loop = first_order(**changes)
    with pytest.raises(SettingsError, match=message):
        MPC(model=model, **options).start(loop)


def test_a_model_in_other_units_is_refused():
    model, loop = first_order(units={"y": "K"})
    with pytest.raises(SettingsError, match='"y" is in K in the model and in degC'):
        MPC(model=model).start(replace(loop, controlled={"y": Signal(name="y", unit="degC")}))


def test_an_output_that_no_input_moves_is_named():
    model, loop = random_case(4)
    with pytest.raises(DesignError, match='no manipulated input moves "y1"'):
        MPC(model=replace(model, C=model.C * [[1], [0]])).start(loop)
