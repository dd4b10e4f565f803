import math

import numpy as np
import pytest

from controllers import Loop, Sample, SettingsError, Signal
from controllers.identification import LinearModel, StepModel
from controllers.pi import PI, Schedule
from controllers.pi.feedforward import design_feedforward
from controllers.pi.pairing import pair, relative_gains
from controllers.pi.responses import StepResponses, model_responses
from controllers.pi.tuning import tune
from controllers.tuning.step_fit import fit_fast_part, fit_step

WOOD_BERRY = np.array([[12.8, -18.9], [6.6, -19.4]])


def loop_of(inputs=("u",), outputs=("y",), step=1.0, **limits):
    return Loop(
        step=step,
        manipulated={u: Signal(name=u, **limits) for u in inputs},
        controlled={y: Signal(name=y) for y in outputs},
        disturbances={"d": Signal(name="d")},
    )


def moves_for(controller, loop, errors, first, disturbances=None):
    controller.start(loop)
    moves = [first]
    for k, error in enumerate(errors):
        measured = {"y": -error, "d": 0.0 if disturbances is None else disturbances[k]}
        moves.append(controller.step(Sample(k, measured, {"y": 0.0}, {"u": moves[-1]}))["u"])
    return np.array(moves[1:])


def measured(models):
    time = np.arange(1500.0)
    return StepResponses(1.0, time, {key: model.response(time) for key, model in models.items()}, models)


def test_the_law_is_andrades_equation_20():
    errors, loop = 30 * np.sin(np.arange(200) / 9) + 4, loop_of(step=15.0, min=0.002, max=0.012)
    wanted = [0.009]
    for k in range(1, 200):
        excess = np.clip(wanted[-1], 0.002, 0.012) - wanted[-1]
        wanted.append(
            wanted[-1] - 0.0002 * (errors[k] - errors[k - 1] + 15 / 185 * errors[k - 1]) + 0.25 * excess
        )
    moves = moves_for(PI(gain=-0.0002, integral_time=185, tracking_time=60), loop, errors, 0.009)
    assert moves == pytest.approx(np.clip(wanted, 0.002, 0.012))
    assert moves.min() == 0.002 and moves.max() == 0.012


def test_it_leaves_a_limit_as_soon_as_the_error_turns():
    moves = moves_for(PI(gain=1, integral_time=10), loop_of(min=0, max=1, rate=0.2), [3] * 500 + [-0.1], 0.5)
    assert moves[-2] == 1 and moves[-1] == pytest.approx(0.8)


def test_missing_readings_hold_the_move_and_a_late_first_one_causes_no_bump():
    controller = PI(gain=2, integral_time=4, feedforward={"u": {"d": -3}})
    nan = math.nan
    moves = moves_for(controller, loop_of(), [nan, 1, nan, nan, 1, 1], 5, [nan, 10, 10, 11, nan, 11])
    assert moves == pytest.approx([5, 5, 5.5, 2.5, 2.5, 3])
    assert controller.diagnostics().counts["missing readings"] == 3


@pytest.mark.parametrize(("resting", "gain", "integral_time"), [(0, 1, 10), (3, 2, 30), (9, 3, 50)])
def test_a_schedule_gives_the_gains_for_where_the_input_rests(resting, gain, integral_time):
    controller = PI(schedule={"y": Schedule(at=[2, 4], gain=[1, 3], integral_time=[10, 50])})
    moves = moves_for(controller, loop_of(), [0, 1e-3, 1e-3], resting)
    assert np.diff(moves) == pytest.approx([1e-3 * gain, 1e-3 * gain / integral_time], rel=0.1)


@pytest.mark.parametrize(
    ("at", "gain", "message"),
    [([1], [1, 2], "for each"), ([2, 1], [1, 2], "rise"), ([1, 2], [1, -2], "sign")],
)
def test_a_schedule_that_is_no_function_is_refused(at, gain, message):
    with pytest.raises(SettingsError, match=message):
        Schedule(at, gain, [5.0, 5.0])


@pytest.mark.parametrize(("pole", "gain", "lag"), [(math.exp(-4 / 60), 2.0, 60), (1.0, 0.25, 0)])
def test_a_model_gives_the_responses_that_step_tests_would(pole, gain, lag):
    B = [[2 * (1 - pole) or 1.0]]
    model = LinearModel(step=4.0, inputs=["u"], outputs=["y"], A=[[pole]], B=B, C=[[1]], dead_times=[12])
    found = model_responses(model, 1.0).models["y", "u"]
    assert found.integrating == (pole == 1)
    assert (found.gain, found.time_constant, found.dead_time) == pytest.approx((gain, lag, 12), abs=0.01)


def test_a_room_is_tuned_on_its_air_and_not_on_its_walls():
    time = np.arange(1500.0)
    curve = StepModel(gain=0.2, time_constant=5).response(time) - np.expm1(-time / 400)
    fast = fit_fast_part(time, curve)
    tests = StepResponses(1.0, time, {("y", "u"): curve}, {("y", "u"): fast})
    gains, margin = tune(tests, loop_of(), {"y": "u"}, {}, {}, {})
    assert fit_step(time, curve).time_constant > 250 and fast.time_constant < 100
    assert margin >= 0.85 and gains["y"].integral_time < 40


def test_a_coarse_model_is_not_trusted_between_its_samples():
    """A tenth of the response comes within the model's step, so perhaps at once. That bounds the gain."""
    pole = math.exp(-1 / 17)
    A, B = np.diag([pole, 0]), [[0.9 * (1 - pole)], [0.1]]
    model = LinearModel(step=14.0, inputs=["u"], outputs=["y"], A=A, B=B, C=[[1, 1]])
    gains, _ = tune(model_responses(model, 1.0), loop_of(), {"y": "u"}, {}, {}, {})
    assert 0.1 < 0.1 * gains["y"].gain < 1 / 2.3


def test_a_gentle_start_is_not_taken_for_a_fast_part():
    time = np.arange(43.0)
    curve = np.minimum(time / 18, 1) ** 1.1  # a pipe, heated along its length
    assert fit_fast_part(time, curve) == fit_step(time, curve)


def test_relative_gains_of_the_wood_berry_column():
    assert relative_gains(WOOD_BERRY)[0] == pytest.approx([2.009, -1.009], abs=1e-3)


@pytest.mark.parametrize(
    ("gains", "given", "expected"),
    [
        (WOOD_BERRY, {}, {"a": "u", "b": "v"}),
        (WOOD_BERRY[:, ::-1] * [[1e6], [1]], {}, {"a": "v", "b": "u"}),
        (WOOD_BERRY, {"b": "u"}, {"a": "v", "b": "u"}),
        (np.array([[0.1, 5.0]]), {}, {"a": "v"}),
    ],
)
def test_pairing_follows_the_relative_gains_unless_given(gains, given, expected):
    assert pair(gains, gains, ["a", "b"][: len(gains)], ["u", "v"], given) == expected


def test_the_measured_frequency_response_is_the_sampled_plants():
    frequencies = np.geomspace(1e-3, 3, 30)
    z, a = np.exp(1j * frequencies), math.exp(-1 / 20)
    tests = measured({("y", "u"): StepModel(gain=3, time_constant=20, dead_time=4)})
    assert tests.response(["y"], ["u"], frequencies)[:, 0, 0] == pytest.approx(3 * (1 - a) / (z - a) / z**4)


def test_a_given_response_time_gives_the_simc_gains():
    tests = measured({("y", "u"): StepModel(gain=-2, time_constant=60, dead_time=8.5)})
    gains, _ = tune(tests, loop_of(), {"y": "u"}, {}, {}, {"y": 21})
    assert (gains["y"].gain, gains["y"].integral_time) == pytest.approx((63 / (-2 * 30), 63))


@pytest.mark.parametrize(("share", "stable"), [(0.9, True), (1.1, False), (-0.1, False)])
def test_stability_ends_at_the_ultimate_gain(share, stable):
    tests = measured({("y", "u"): StepModel(gain=0.01, dead_time=19.5, integrating=True)})
    ultimate = math.pi / (2 * 0.01 * 20)
    _, margin = tune(tests, loop_of(), {"y": "u"}, {"y": share * ultimate}, {"y": math.inf}, {})
    assert (margin > 0) == stable


def test_feedforward_inverts_first_order_responses():
    tests = measured(
        {
            ("y", "u"): StepModel(gain=2, time_constant=40, dead_time=5),
            ("y", "d"): StepModel(gain=3, time_constant=60, dead_time=25),
        }
    )
    disturbance, setpoint = design_feedforward(tests, {"y": "u"}, ["d", "y"])
    found = (disturbance.gain, disturbance.lead, disturbance.lag, disturbance.delay)
    assert found == pytest.approx((-1.5, 40, 60, 20), rel=1e-3)
    assert setpoint.gain == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": {"w": 1}}, 'gain: "w" is not a controlled output'),
        ({"pairing": {"y": "u", "z": "u"}}, '"u" is given to 2 outputs'),
        ({"pairing": {"y": "d"}}, '"d" is not a manipulated input'),
        ({"feedforward": ["u"]}, '"u" is not a measured disturbance or a set point'),
        ({"gain": 1, "response_time": 5}, "both a gain and a response_time"),
        ({"gain": 1, "schedule": {"y": Schedule([0], [1], [5])}}, '"y" has a schedule'),
        ({"gain": 1, "integral_time": 5}, "PI is not tuned"),
    ],
)
def test_options_that_do_not_suit_the_loop_are_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        PI(**options).start(loop_of(("u", "v"), ("y", "z")))
