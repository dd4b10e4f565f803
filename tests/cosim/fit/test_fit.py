import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from cosim import InputError, build_fmu, fit_parameters
from cosim.commands.fit.least_squares import Problem
from cosim.tables import read_table, write_table
from fmu import SimulationError

MODEL = Path(__file__).parent / "models" / "Vessel.mo"
TIME = np.arange(200) * 10.0
POWER = np.where(TIME % 1000 < 500, 400.0, 100.0)
AMBIENT = {"T_amb": 293.15}


def rise(capacity, loss):
    """The exact response to held inputs."""
    decay = np.exp(-10 * loss / capacity)
    return lfilter([0, (1 - decay) / loss], [1, -decay], POWER)


@pytest.fixture(scope="module")
def vessel():
    return build_fmu(str(MODEL)).path


@pytest.fixture
def log(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.1, len(TIME))
    write_table(tmp_path / "log.csv", {"time": TIME, "Q": POWER, "T": 293.15 + rise(2500, 12) + noise})
    return tmp_path / "log.csv"


def test_the_command_recovers_the_parameters_and_reports_them(thermoloop, vessel, log, tmp_path):
    options = ["-p", "C=100:1e4,U", "-p", "colour", "--set", "T_amb=293.15", "--validate", log]
    status, printed = thermoloop("fit", vessel, log, *options, "-o", "out")
    assert status == 0, printed
    summary = json.loads((tmp_path / "out/fit.json").read_text())
    for name, truth in {"C": 2500, "U": 12}.items():
        low, high = summary["parameters"][name]["interval"]
        assert 0.99 * truth < low < truth < high < 1.01 * truth
    assert '"colour" has no effect' in printed
    assert summary["parameters"]["colour"]["value"] == 3
    assert summary["rmse"]["T"] == summary["validation"][0]["rmse"]["T"] == pytest.approx(0.1, rel=0.15)
    assert_allclose(
        read_table(tmp_path / "out/fit.csv").column("T.model"), 293.15 + rise(2500, 12), atol=0.05
    )
    assert "has no effect" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_log_with_its_own_names_units_gaps_and_a_false_start(tmp_path):
    temperature = 20 + rise(2500, 12)
    temperature[:5], temperature[50:80] = 90, np.nan
    columns = {"t [min]": TIME / 60, "heater [kW]": POWER / 1000, "probe [degC]": temperature}
    write_table(tmp_path / "log.csv", columns)
    fit = fit_parameters(
        MODEL,
        tmp_path / "log.csv",
        {"C": None, "U": None},
        columns={"Q": "heater", "T": "probe"},
        fixed=AMBIENT | {"A": 2, "C": 50_000},
        warmup=50,
    )
    assert fit.values == pytest.approx({"C": 2500, "U": 6}, rel=1e-3)
    assert fit.warnings == []


@pytest.mark.parametrize(("limit", "warns"), [(310, True), (340, False)])
def test_the_plant_warns_of_the_fitted_run_and_not_of_the_first_guess(vessel, log, limit, warns):
    fit = fit_parameters(vessel, log, {"C": None, "U": None}, fixed=AMBIENT | {"T_max": limit})
    assert ["too hot" in text for text in fit.warnings] == [True] * warns


def test_frames_serve_as_logs(vessel, log, tmp_path):
    frame = read_table(log).to_frame()
    fit = fit_parameters(vessel, frame, {"C": None, "U": None}, tmp_path, fixed=AMBIENT, validate=frame[:100])
    assert fit.values == pytest.approx({"C": 2500, "U": 12}, rel=0.01)
    assert fit.validation_rmse[0]["T"] == pytest.approx(0.1, rel=0.2)


def test_parameters_that_act_only_as_a_product_get_no_interval(vessel, log):
    fit = fit_parameters(vessel, log, dict.fromkeys(["C", "U", "A"]), fixed=AMBIENT)
    assert [estimate.status for estimate in fit.parameters.values()] == ["ok", *["not separable"] * 2]
    assert fit.parameters["U"].interval == (0, np.inf)
    assert fit.values["U"] * fit.values["A"] == pytest.approx(12, rel=0.01)


def test_a_bound_holds_and_is_reported_with_the_poor_fit(vessel, log):
    fit = fit_parameters(vessel, log, {"U": (1, 4)}, fixed=AMBIENT)
    assert fit.values["U"] == pytest.approx(4, rel=1e-3)
    assert "ended at a bound" in fit.warnings[0]
    assert "is poor" in fit.warnings[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-p", "color"], 'Did you mean "colour"'),
        (["-p", "C=5"], "NAME=MIN:MAX"),
        (["-p", "C=9:2"], "lower bound first"),
        (["-p", "Q"], '"Q" is an input'),
        (["-p", "C"], 'no column for the input "T_amb"'),
        (["-p", "C", "--set", "T_amb=290", "--column", "T=probe"], 'no column "probe"'),
        (["-p", "C", "--set", "T_amb=290", "--warmup", "9999"], "no readings after a warm-up"),
    ],
)
def test_bad_input_is_named(thermoloop, vessel, log, options, message):
    status, printed = thermoloop("fit", vessel, log, *options)
    assert (status, message in printed) == (2, True), printed


def test_a_log_is_never_overwritten(vessel, log):
    with pytest.raises(InputError, match="overwrite an input"):
        fit_parameters(vessel, log.rename(log.with_name("fit.csv")), {"C": None}, log.parent, fixed=AMBIENT)


def solve(simulate, measured, start):
    free = np.full(len(start), np.inf)
    problem = Problem(simulate, measured.reshape(len(measured), -1), -free, free, np.ones(len(start)))
    return problem.solve(np.array(start, dtype=float))


X = np.linspace(0, 1, 400)


def line(p):
    return (p[0] + p[1] * X)[:, None]


def test_intervals_in_white_noise_are_those_of_linear_regression():
    y = 2 + 3 * X + np.random.default_rng(0).normal(0, 0.5, len(X))
    solution, reference = solve(line, y, [0, 0]), stats.linregress(X, y)
    assert_allclose(solution.values, [reference.intercept, reference.slope], rtol=1e-5)
    assert_allclose(
        solution.margins, 1.966 * np.array([reference.intercept_stderr, reference.stderr]), rtol=0.1
    )


def test_intervals_still_cover_the_truth_in_correlated_noise():
    """Taking these errors for white would cover it about one time in three."""
    noises = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 0.1, (100, len(X))))
    solutions = [solve(line, 2 + 3 * X + noise, [0, 0]) for noise in noises]
    assert 85 <= sum(abs(s.values[1] - 3) < s.margins[1] for s in solutions) < 100


def test_a_precise_output_outweighs_a_noisy_one():
    noise = np.random.default_rng(0).normal(0, [1e-3, 1], (len(X), 2))
    solution = solve(lambda p: np.outer(X, [p[0], p[0]]), 3 * X[:, None] + noise, [1])
    assert solution.values[0] == pytest.approx(3, abs=3e-4)


def test_a_parameter_is_estimated_once_another_gives_it_an_effect():
    solution = solve(lambda p: p[0] * np.exp(-p[1] * X)[:, None], 2 * np.exp(-3 * X), [0, 1])
    assert_allclose(solution.values, [2, 3], rtol=1e-4)


def test_the_search_steps_back_from_values_at_which_the_model_fails():
    def fragile(p):
        if p[0] > 2.01:
            raise SimulationError("diverged")
        return p[0] ** 6 * X[:, None]

    assert solve(fragile, 64 * X, [1.2]).values[0] == pytest.approx(2, rel=1e-4)
