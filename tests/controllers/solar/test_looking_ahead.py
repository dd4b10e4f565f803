"""Previews, forecasts and the cold field."""

import math

import numpy as np
import pytest

from controllers import Sample
from controllers.solar.forecast import ForecastFilter
from cosim import run_study
from cosim.study import parse_study

predictive = pytest.mark.parametrize("kind", ["pnmpc", "adaptive-rhc", "sliding-mode-mpc"])


def runs(controllers, outlet=(), stop=1200, **disturbances):
    """With the same data sheets, tests share one design."""
    weather = {"irradiance": {"value": 700}, "T_in": {"value": 183}, "T_amb": {"value": 25}} | disturbances
    keys = {
        "plant": {"model": "ThermoLoop.Solar.Field"},
        "simulation": {"step": 15, "stop": stop, "warmup": 300},
        "manipulated": {"q": {"min": 0.002, "max": 0.012, "initial": 0.007}},
        "controlled": {"T_out": {"setpoint": 235} | dict(outlet)},
        "disturbances": weather,
        "controllers": controllers,
    }
    found = run_study(parse_study(keys)).runs
    assert all(run.ok for run in found.values())
    return found.values()


def with_and_without(kind, **keys):
    return runs({"ahead": {"type": kind}, "blind": {"type": kind, "look_ahead": False}}, **keys)


@predictive
@pytest.mark.parametrize(
    "keys",
    [
        {"outlet": {"setpoint": [[0, 235], [750, 243]], "preview": 600}},
        {"irradiance": {"value": [[0, 700], [750, 500]], "forecast": {"horizon": 600}}},
    ],
    ids=["set point", "sunshine"],
)
def test_a_change_that_is_known_ahead_leaves_less_error(kind, keys):
    ahead, blind = with_and_without(kind, **keys)
    assert ahead.scores["T_out"]["ise"] < 0.7 * blind.scores["T_out"]["ise"]


@predictive
def test_the_outlet_comes_down_before_its_limit_does(kind):
    ahead, blind = with_and_without(kind, outlet={"max": [[0, 260], [750, 228]], "preview": 600})
    assert ahead.scores["T_out"]["violation_integral"] < 0.5 * blind.scores["T_out"]["violation_integral"]


@pytest.mark.parametrize("kind", ["pnmpc", "adaptive-rhc"])
@pytest.mark.parametrize(("name", "now", "then"), [("T_in", 183, 170), ("T_amb", 25, -25)])
def test_the_prediction_takes_in_a_forecast_of_the_inlet_and_the_air(kind, name, now, then):
    source = {"value": [[0, now], [30, then]], "forecast": {"horizon": 600}}
    controllers = {"c": {"type": kind, "horizon": 400.0, "moves": 10}}
    controllers["blind"] = controllers["c"] | {"look_ahead": False}
    ahead, blind = (run.diagnostics.predictions[0] for run in runs(controllers, stop=330, **{name: source}))
    assert ahead.signals["q"][-8:].mean() < 0.985 * blind.signals["q"][-8:].mean()


@pytest.mark.parametrize("kind", ["pnmpc", "adaptive-rhc"])
def test_the_pump_idles_under_a_long_cloud_unless_told_to_keep_the_field_warm(kind):
    controllers = {"idle": {"type": kind}, "warm": {"type": kind, "keep_warm": True}}
    idle, warm = runs(controllers, stop=2400, irradiance={"value": [[0, 700], [150, 0], [1650, 700]]})
    dark, cold = slice(10, 110), idle.columns["T_out"] < 180
    assert cold[109:112].all()
    assert idle.columns["q"][dark] == pytest.approx(0.002)
    assert idle.columns["q"][cold] == pytest.approx(0.002)
    assert idle.columns["T_out"][-1] == pytest.approx(235, abs=1)
    assert warm.columns["q"][100] == pytest.approx(0.012)


def filtered_changes(error, changes):
    """What is left of forecast changes 60 s ahead, once such forecasts have been off by `error`."""
    screen = ForecastFilter("sun", step=15, longest=60)

    def issue(k, change):
        reading = math.nan if k == 30 else 800.0
        sample = Sample(
            15.0 * k, {"sun": reading}, {}, {}, lambda name, now, times: 800 + change * times / 60
        )
        return screen.filtered(sample).ahead("sun", [0, 60]) - 800

    for k in range(50):
        issue(k, error * (-1) ** k)
    return np.array([issue(50 + k, change) for k, change in enumerate(changes)])


def test_a_forecast_change_counts_only_beyond_the_forecasts_own_error():
    assert filtered_changes(50, [90]).tolist() == [[0, pytest.approx(0)]]
    assert filtered_changes(50, [-500]).tolist() == [[0, pytest.approx(-480)]]
    assert filtered_changes(0, [5]).tolist() == [[0, pytest.approx(5)]]
