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


def logged(setpoint, reset=15.0, dither=0.0, law=None):
    random = np.random.default_rng(1)
    load = signal.lfilter([0.05], [1, -0.98], random.normal(size=ROWS)) + 0.01 * random.normal(size=ROWS)
    moves, rise, integral, readings = [0.0] * 6, 0.0, 0.0, []
    for target, disturbance in zip(setpoint, load, strict=True):
        rise = POLE * rise + 0.4 * (1 - POLE) * moves[-6]
        readings.append(rise + disturbance)
        integral += (target - readings[-1]) / reset
        move = 3 * (target - readings[-1] + integral) + dither * random.normal()
        moves.append(law(move, target - readings[-1], moves[-1]) if law else move)
    return Dataset(1.0, {"u": np.array(moves[6:]), "y": np.array(readings), "r": setpoint})


def thermostat(_, error, last):
    return 3.0 * np.sign(error) if abs(error) > 0.2 else last or 3.0


def coarse_valve(move, *_):
    return round(2 * move) / 2


def rounded(data, name, quantum):
    return Dataset(1.0, {**data.signals, name: np.round(data[name] / quantum) * quantum})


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
        (logged(0 * STEPS, law=thermostat), {}, False),
        (rounded(logged(0 * STEPS, law=thermostat), "y", 0.2), {}, False),
        (logged(0.4 * STEPS, law=thermostat), {"y": "r"}, True),
        (logged(0 * STEPS, law=coarse_valve), {}, False),
        (rounded(logged(0 * STEPS), "u", 0.5), {}, False),
        (rounded(logged(0 * STEPS), "y", 0.2), {}, False),
        (rounded(logged(STEPS), "y", 0.2), {"y": "r"}, True),
    ],
    ids=[
        "dither",
        "proportional",
        "proportional at rest",
        "smooth set point",
        "thermostat",
        "thermostat, rounded",
        "thermostat with a schedule",
        "coarse valve",
        "input rounded",
        "output rounded",
        "steps, rounded",
    ],
)
def test_feedback_is_found_and_its_excitation_judged(data, setpoints, excited):
    (loop,) = detect_feedback([data], ["u"], ["y"], setpoints, PLANT)
    assert loop.excited == excited


@pytest.mark.parametrize(
    "u",
    [
        STEPS,
        np.sign(np.sin(np.arange(ROWS) / 20)),
        np.tile(STEPS[::10], 10),
        np.random.default_rng(2).normal(size=ROWS),
    ],
    ids=["steps", "square wave", "repeated sequence", "noise"],
)
def test_an_open_loop_is_not_taken_for_a_closed_one(u):
    y = np.tanh(3 * PLANT.simulate(u)[:, 0]) / 3 + 0.003 * np.random.default_rng(3).normal(size=ROWS)
    assert not detect_feedback([Dataset(1.0, {"u": u, "y": y, "r": 0 * u})], ["u"], ["y"], {"y": "r"}, PLANT)


def test_an_input_that_shares_a_cause_with_the_output_keeps_its_direct_term():
    """Sunshine, which is not logged, reaches a wall's heat flux first and the air's temperature later."""
    weather, sun, noise = np.random.default_rng(4).normal(size=(3, 800))
    air = signal.lfilter([1], [1, -0.8], weather + np.r_[0, 0.5 * sun[:-1]])
    data = Dataset(1.0, {"u": air, "y": signal.lfilter([1], [1, -0.5], air) + 0.2 * sun + 0.02 * noise})
    found = identify(data, ["u"], ["y"])
    assert found.usable and not found.warnings
    assert found.model.D.item() == pytest.approx(1, abs=0.05)
