import json

import numpy as np
import pytest

import cosim
from controllers import Controller
from cosim.scoring.ranking import by_error, by_geometric_mean, output_spans
from cosim.scoring.scored_run import ScoredRun
from cosim.study.signal_keys import Controlled


class Constant(Controller):
    def __init__(self, power):
        self.power = power

    def step(self, sample):
        return {"power": self.power}


def lagging(name, **errors):
    """A run whose outputs follow a unit step, and are off by so much for one of its two seconds."""
    columns = {}
    for output, error in errors.items():
        columns |= {output: np.array([0, 1 - error]), f"{output}.setpoint": np.array([0.0, 1.0])}
    return ScoredRun(
        name, columns=columns, scores={output: {"iae": error} for output, error in errors.items()}
    )


@pytest.mark.parametrize("others", [[], [lagging("wild", y=0.9, z=50.0)], [lagging("twin", y=0.0, z=0.14)]])
def test_driving_one_error_to_zero_does_not_buy_first_place(others):
    runs = [lagging("lopsided", y=1e-9, z=0.13), lagging("balanced", y=0.1, z=0.1), *others]
    spans = output_spans(runs, dict.fromkeys("yz", Controlled(setpoint=1)))
    assert list(by_error(runs, spans).items())[:2] == [("balanced", 1), ("lopsided", pytest.approx(1.3))]
    iae = {run.name: {name: s["iae"] for name, s in run.scores.items()} for run in runs}
    assert next(iter(by_geometric_mean(iae))) != "balanced"


def test_a_span_in_the_study_says_which_output_matters():
    runs = [lagging("a", y=0.1, z=0.3), lagging("b", y=0.2, z=0.2)]
    for span, first in ((None, "b"), (10, "a")):
        outputs = {"y": Controlled(setpoint=1), "z": Controlled(setpoint=1, span=span)}
        assert next(iter(by_error(runs, output_spans(runs, outputs)))) == first


def test_with_prices_the_cheapest_that_keeps_the_limits_wins(heater_study, tmp_path):
    overrides = {
        "controlled.temperature": {"variable": "T", "min": [[0, 300], [300, 313.2]], "max": 340},
        "manipulated.power.price": [[0, 1e-3], [200, 3e-3]],
        "measured.loss": {"price": 1e-3},
    }
    powers = {"off": 0, "warm": 1500, "cool": 900, "grazing": 1000}  # 1000 W hold 313.15 K
    controllers = {name: Constant(power) for name, power in powers.items()}
    results = cosim.run_study(
        heater_study, tmp_path / "out", only=[], controllers=controllers, overrides=overrides
    )
    assert list(results.ranking) == ["grazing", "warm", "cool", "off"]
    stored = json.loads((tmp_path / "out" / "summary.json").read_text())
    grazing = stored["controllers"]["grazing"]
    assert grazing["inputs"]["power"]["cost"] == pytest.approx(200 + 3 * 400)
    assert grazing["cost"] == pytest.approx(1400 + 600)
    scores = grazing["scores"]["temperature"]
    assert scores["violation_integral"] == pytest.approx(0.05 * 300) == scores["iae"]
    assert [run["keeps_limits"] for run in stored["controllers"].values()] == [False, True, False, True]
    assert cosim.parse_study(stored["study"]).document() == results.study.document()


@pytest.mark.parametrize(("cheap", "warned"), [(500, True), (880, False)])
def test_a_cheapest_controller_that_neglects_its_set_point_is_named(heater_study, cheap, warned):
    overrides = {"controlled.temperature.setpoint": 313.15, "manipulated.power.price": 1e-3}
    controllers = {"near": Constant(900), "cheap": Constant(cheap)}  # 1000 W hold the set point
    summary = cosim.run_study(heater_study, only=[], controllers=controllers, overrides=overrides).summary()
    assert summary["ranking"] == ["cheap", "near"]
    assert any("cheap is ranked first by cost" in text for text in summary["warnings"]) == warned
