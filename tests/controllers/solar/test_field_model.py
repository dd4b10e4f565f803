"""The reduced model, its delays and its predictor against a general ODE solver and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import dlsim

from controllers.solar.model import FieldModel
from controllers.solar.predictor import Predictor
from controllers.solar.reader import Reading
from controllers.solar.transport import TransportDelay

MODEL = FieldModel(cells=6, volume=2, pipe=0, delay=37, sun_lag=12, gain=4e-4, loss=3e-4, reference=200)


def rates(model, profile, flow, sun, inlet=180.0, ambient=25.0):
    entry = np.concatenate([[inlet], profile[:-1]])
    carried = flow * model.cells / model.volume * (profile - entry)
    return model.gain * sun - model.loss * ((profile + entry) / 2 - ambient) - carried


def at_rest(model, flow=0.008, sun=800.0):
    outlet = model.steady_profile(flow, sun, 180.0, 25.0, 200.0)[-1]
    return Reading(outlet=outlet, inlet=180, sun=sun, ambient=25, setpoint=230, ceiling=260, flow=flow)


def started(reading, pole=0.5):
    predictor = Predictor(MODEL, 15, pole)
    predictor.follow(reading)
    return predictor


@pytest.mark.parametrize("cells", [1, 6])
@pytest.mark.parametrize("seconds", [1, 15, 600])
def test_advance_is_exact_for_any_sample_time(cells, seconds):
    model = replace(MODEL, cells=cells)
    profile = start = np.random.default_rng(0).uniform(180, 240, cells)
    flows = np.array([0.002, 0.012, 0.005])
    for flow, ours in zip(flows, model.advance(start, seconds, flows, 600, 180, 25, 200), strict=True):
        solved = solve_ivp(lambda _, x, q=flow: rates(model, x, q, 600), (0, seconds), profile, rtol=1e-10)
        profile = solved.y[:, -1]
        assert ours == pytest.approx(profile, abs=1e-4)


def test_still_oil_heats_towards_stagnation():
    (profile,) = MODEL.advance(np.full(6, 100.0), 1000, np.zeros(1), 300, 180, 25, 200)
    assert profile == pytest.approx(425 - 325 * np.exp(-0.3))


def test_steady_flow_inverts_the_lumped_balance():
    model = replace(MODEL, cells=1, gain_slope=-1e-3, loss_slope=5e-3)
    flow = model.steady_flow(sun=700, inlet=180, outlet=240, ambient=25)
    assert model.steady_profile(flow, 700, 180, 25, 210) == pytest.approx(240)


def test_transport_delay_is_the_time_the_past_flow_took_to_fill_the_pipe():
    transport = TransportDelay(step=10, delay=0, pipe=1.0, flow=0.01, inlet=0.0)
    for k in range(1, 31):  # the inlet reads the time, and the flow falls at t = 200
        transport.record(0.01 if k <= 20 else 0.0035, 10.0 * k)
    assert transport.inlet == pytest.approx(200 - (1 - 0.35) / 0.01)
    for k in range(31, 1000):
        transport.record(0.0, 10.0 * k)
    assert transport.inlet == pytest.approx(135)


@pytest.mark.parametrize("forecast", [False, True])
def test_prediction_honours_the_dead_time_the_lag_and_the_forecast(forecast):
    def weather(time):
        held = time // 15 * 15 * forecast
        return 500 + 300 * np.sin(held / 40), 180 + held / 30, 25 - held / 20

    def plant(time, state):
        flow = 0.008 if time < 37 else 0.004 if time < 37 + 60 else 0.011
        sun, inlet, ambient = weather(time)
        return [*rates(MODEL, state[:-1], flow, state[-1], inlet, ambient), (sun - state[-1]) / 12]

    times = np.arange(15.0, 400, 15)
    start = [*MODEL.steady_profile(0.008, 800, 180, 25, 200), 800]
    expected = solve_ivp(plant, (0, 400), start, t_eval=times, max_step=0.5).y[-2]
    ahead = weather(np.append(0.0, times) if forecast else 0.0)
    predicted = started(at_rest(MODEL)).predict(
        times, np.array([0, 60]), np.array([[0.004], [0.011]]), *ahead
    )
    assert predicted[:, 0] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("cells", [1, 6, 16])
def test_no_prediction_passes_the_quick_bound_and_some_come_near_it(cells):
    model, rng, gaps = replace(MODEL, cells=cells, pipe=0.5), np.random.default_rng(0), []
    predictor, times = Predictor(model, 15), np.arange(15.0, 600, 15)
    for _ in range(30):
        flow, sun, inlet, planned, bright = rng.uniform([0, 0, 170, 0, 0], [0.012, 1000, 190, 0.012, 1000])
        for _ in range(rng.integers(1, 12)):
            predictor.follow(Reading(outlet=np.nan, flow=flow, sun=sun, inlet=inlet, ambient=25))
        peak = predictor.predict(times, np.array([0, 20]), np.array([[planned], [0.012]]), bright, inlet, 25)
        lacking = 0.012 * 37 + (0.012 - planned) * 20
        gaps.append(predictor.hottest(0.012, lacking, bright, inlet, 25) - peak.max())
    assert 0 <= min(gaps) < 8


@pytest.mark.parametrize("pole", [0.0, 0.5, 0.8])
def test_correction_removes_a_model_error_as_equation_7_says(pole):
    rest = at_rest(MODEL)
    predictor, errors = started(rest, pole), []
    for _ in range(60):
        errors.append(rest.outlet + 1 - predictor.outlet)
        predictor.follow(rest._replace(outlet=rest.outlet + 1))
    equation_7 = ([1, -(1 + pole**2), pole**2], [1, -2 * pole, pole**2], 1)
    assert errors == pytest.approx(dlsim(equation_7, np.ones(60))[1][:, 0], abs=1e-9)
    assert abs(errors[-1]) < 1e-4
