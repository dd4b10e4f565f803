"""Logs of a heater (gain 0.4, lag 15, dead time 5) under a controller that fights a wandering load."""

import numpy as np
import pytest
from scipy import signal

from controllers import Dataset
from controllers.identification import LinearModel, identify
from controllers.identification.fitting.feedback import detect_feedback

ROWS, POLE = 1200, np.exp(-1 / 15)
STEPS = np.repeat(np.random.default_rng(0).normal(size=ROWS // 60), 60)
PLANT = LinearModel(
    step=1.0, inputs=["u"], outputs=["y"], A=[[POLE]], B=[[0.4 * (1 - POLE)]], C=[[1.0]], dead_times=[5.0]
)


def logged(setpoint, reset=15.0, dither=0.0):
    random = np.random.default_rng(1)
    load = signal.lfilter([0.05], [1, -0.98], random.normal(size=ROWS)) + 0.01 * random.normal(size=ROWS)
    moves, rise, integral, readings = [0.0] * 6, 0.0, 0.0, []
    for target, disturbance in zip(setpoint, load, strict=True):
        rise = POLE * rise + 0.4 * (1 - POLE) * moves[-6]
        readings.append(rise + disturbance)
        integral += (target - readings[-1]) / reset
        moves.append(3 * (target - readings[-1] + integral) + dither * random.normal())
    return Dataset(1.0, {"u": np.array(moves[6:]), "y": np.array(readings), "r": setpoint})


def test_set_point_steps_give_the_plant_though_they_were_not_logged():
    found = identify(logged(STEPS), ["u"], ["y"])
    (pair,) = found.responses
    assert found.usable and "closed loop" in found.warnings[0]
    assert 0.4 in pair.gain and pair.sign_known
    assert pair.dead_time.value == pytest.approx(5, abs=0.5)


def test_a_constant_set_point_gives_no_model_and_asks_for_steps():
    found = identify(logged(0 * STEPS), ["u"], ["y"])
    assert not found.usable and not found.model.D.any()
    assert "feedback" in found.warnings[0] and "steps of the set point" in found.warnings[0]


@pytest.mark.parametrize(
    ("data", "setpoints", "excited"),
    [
        (logged(0 * STEPS, dither=0.3), {}, True),
        (logged(STEPS, reset=np.inf), {}, True),
        (logged(0 * STEPS, reset=np.inf), {"y": "r"}, False),
        (logged(signal.lfilter([0.01], [1, -1.8, 0.81], STEPS)), {"y": "r"}, True),
    ],
    ids=["dither", "proportional", "proportional at rest", "smooth set point"],
)
def test_feedback_is_found_and_its_excitation_judged(data, setpoints, excited):
    (loop,) = detect_feedback([data], ["u"], ["y"], setpoints, PLANT)
    assert loop.excited == excited


@pytest.mark.parametrize(
    "u", [STEPS, np.sign(np.sin(np.arange(ROWS) / 20)), np.random.default_rng(2).normal(size=ROWS)]
)
def test_an_open_loop_is_not_taken_for_a_closed_one(u):
    y = PLANT.simulate(u)[:, 0] + 0.003 * np.random.default_rng(3).normal(size=ROWS)
    assert not detect_feedback([Dataset(1.0, {"u": u, "y": y, "r": 0 * u})], ["u"], ["y"], {"y": "r"}, PLANT)
