"""Experiments on real FMUs whose gains and time constants are known in closed form."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from controllers import DesignError, ExperimentError, SettingsError
from controllers.identification import fit_step_models, identify_plant, survey_plant
from controllers.identification.experiments.step_test import StepTest
from cosim.engine.rig import open_rig
from cosim.study import parse_study

BASELINE = {
    "identification": {"baseline": "pi"},
    "controllers": {"pi": {"type": "pi", "gain": {"y": 2.0}, "integral_time": {"y": 80.0}}},
}


@contextmanager
def bench_of(model, *, step=1.0, u=(-1, 1, 0), setpoint=0.0, d=None, tables=None, **parameters):
    study = {
        "format": 1,
        "plant": {"model": f"Trials.{model}", "source": ["models/Trials.mo"], "parameters": parameters},
        "simulation": {"step": step, "stop": 10 * step},
        "manipulated": {"u": dict(zip(("min", "max", "initial"), u, strict=True))},
        "controlled": {"y": {"setpoint": setpoint}},
        "disturbances": {} if d is None else {"d": {"value": d}},
    }
    for name, table in (tables or {}).items():
        study[name] = study.get(name, {}) | table
    with open_rig(parse_study(study, Path(__file__).parent)) as rig:
        yield rig.bench


def time_constants(model):
    return np.sort(-model.step / np.log(np.abs(model.poles)))


def spy_on(bench):
    """The list to which every later run of the bench is added."""
    runs, run = [], bench.run
    bench.run = lambda *arguments, **options: runs.append(run(*arguments, **options)) or runs[-1]
    return runs


@pytest.mark.parametrize("slow", [5e-3, 100.0, 2e4])
def test_the_survey_finds_the_time_scale_whatever_the_step(slow):
    with bench_of("Linear", gain=-1e-4, slow=slow, fast=slow / 100, bias=300, setpoint=300) as bench:
        survey = survey_plant(bench)
    assert survey.gains["y"]["u"] == pytest.approx(-1e-4, rel=0.01)
    assert survey.settling == pytest.approx(np.log(50) * slow, rel=0.3)
    assert survey.rise == pytest.approx(slow, rel=0.2)
    assert not (survey.integrating or survey.unstable or survey.static or survey.notes)


def test_an_inverse_response_is_identified_from_a_start_far_from_rest():
    with bench_of("Linear", lead=-60, fast=30, away=20, setpoint=1.0) as bench:
        found = identify_plant(bench)
    model = found.model
    t = np.arange(60) * model.step
    expected = 2 * (1 - 160 / 70 * np.exp(-t / 100) + 90 / 70 * np.exp(-t / 30))
    assert model.step_response(60)[:, 0, 0] == pytest.approx(expected, abs=0.01)
    assert (model.u0.item(), model.y0.item()) == pytest.approx((0.5, 1.0), abs=2e-3)
    assert found.validation.fit["y"] > 99


@pytest.mark.parametrize("excitation", ["steps", "m-sequence", "inverse-m"])
def test_each_excitation_identifies_the_plant_with_mon4sid_alone(excitation):
    with bench_of("Linear", step=4.0) as bench:
        model = identify_plant(bench, excitation=excitation, refine=False).model
    assert time_constants(model) == pytest.approx([10, 100], rel=0.01)


def test_sensor_noise_can_be_left_on():
    tables = {"controlled": {"y": {"setpoint": 0.0, "noise": 0.01}}, "identification": {"noise": True}}
    with bench_of("Linear", step=4.0, tables=tables) as bench:
        found = identify_plant(bench)
    assert found.validation.rmse["y"] == pytest.approx(0.01, rel=0.15)
    assert found.model.gain().item() == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("damping", [0.01, 0.0, -0.02])
def test_an_oscillation_is_identified_whether_it_fades_slowly_or_never(damping):
    with bench_of("Spring", step=0.1, damping=damping) as bench:
        model = identify_plant(bench).model
    assert np.log(max(model.poles, key=np.imag)) / model.step == pytest.approx(-2 * damping + 2j, abs=1e-3)


def test_ringing_that_the_plant_starts_with_is_not_taken_for_noise():
    with bench_of("Spring", damping=0.0, plucked=1.0) as bench:
        assert survey_plant(bench).unstable == ["y"]


@pytest.mark.parametrize("scale", [1, 300])
def test_a_dead_time_is_neither_missed_nor_taken_for_a_runaway(scale):
    with bench_of("Pipe", delay=60 * scale, lag=30 * scale) as bench:
        step_model = fit_step_models(bench)["y", "u"]
        assert not survey_plant(bench).unstable
    expected = (-4, 30 * scale, 60 * scale)
    assert (step_model.gain, step_model.time_constant, step_model.dead_time) == pytest.approx(
        expected, rel=0.15
    )


def test_a_static_plant_answers_its_input_a_sample_later_and_its_disturbance_at_once():
    with bench_of("Static", u=(0, 5, 1), setpoint=4.0, d=1.0) as bench:
        assert survey_plant(bench).static
        model = identify_plant(bench).model
    assert model.step_response(3)[:, 0] == pytest.approx(np.array([[0, -2], [3, -2], [3, -2]]), abs=1e-3)


def test_a_lag_that_is_far_slower_than_the_first_pulse_is_no_integrator():
    for slow in (150, 300, 600, 1200):
        with bench_of("Linear", slow=slow, fast=slow / 5) as bench:
            assert survey_plant(bench).settling > 3 * slow


def test_a_direct_term_before_a_slow_lag_is_no_integrator():
    with bench_of("Linear", step=0.2, gain=3, direct=-1, fast=0.1) as bench:
        survey = survey_plant(bench)
    assert (survey.integrating, survey.gains["y"]["u"]) == ([], pytest.approx(2, rel=0.01))


def test_an_effect_that_fades_is_refused():
    with bench_of("Linear", gain=1, direct=-1) as bench, pytest.raises(DesignError, match="fades to nothing"):
        survey_plant(bench)


def test_a_coarse_sensor_gets_larger_steps():
    with bench_of("Coarse", step=4.0, u=(0, 1, 0.5), setpoint=12.5) as bench:
        assert survey_plant(bench).amplitudes["u"] > 0.1
        model = identify_plant(bench).model
    expected = 25 * (1 - np.exp(-np.arange(100) * model.step / 60))
    assert model.step_response(100)[:, 0, 0] == pytest.approx(expected, abs=0.5)


def test_an_input_with_no_effect_is_named():
    spare = {"manipulated": {"unused": {"min": 0, "max": 1, "initial": 0.5}}}
    with bench_of("Linear", step=4.0, tables=spare) as bench:
        found = identify_plant(bench)
    assert found.model.gain()[0] == pytest.approx([2, 0], rel=1e-3)
    assert "unused has no effect" in found.warnings[0]
    with bench_of("Linear", gain=0) as bench, pytest.raises(DesignError, match=r"\(u\) has any effect on y"):
        survey_plant(bench)


def test_coupled_loops_in_very_different_units():
    tables = {
        "manipulated": {"v": {"min": -1e4, "max": 1e4, "initial": 0}},
        "controlled": {"z": {"setpoint": 0.0}},
    }
    with bench_of("Column", step=20.0, setpoint=1.01e5, tables=tables) as bench:
        model = identify_plant(bench).model
    gain = np.array([[12.8e3, -1.89], [6.6e-6, -1.94e-9]])
    assert model.gain() / gain == pytest.approx(1, rel=0.01)
    assert model.u0 == pytest.approx(np.linalg.solve(gain, [1e3, 0]), rel=0.01)


@pytest.mark.parametrize("sun", [800.0, 0.0])
def test_a_nonlinear_plant_is_linearised_at_its_set_point_even_from_a_dark_start(sun):
    with bench_of("Collector", step=16.0, u=(0.2, 5, 4.5), setpoint=100.0, d=sun) as bench:
        found = identify_plant(bench)
    assert found.model.u0 == pytest.approx([0.8, 800], rel=1e-3)
    assert found.model.gain()[0] == pytest.approx([-125, 0.125], rel=0.01)
    assert time_constants(found.model) == pytest.approx([250], rel=0.01)
    assert any("d = 800" in warning for warning in found.warnings) == (sun == 0)


def test_a_set_point_out_of_reach_is_reported():
    with bench_of("Collector", step=64.0, u=(0.2, 5, 4.5), setpoint=1000.0, d=800.0) as bench:
        assert "No inputs within their limits" in survey_plant(bench).notes[0]


def test_a_given_point_on_a_limit_is_kept_and_the_limit_is_respected(empty_cache):
    with bench_of("Collector", step=8.0, u=(0.2, 2, 1), setpoint=100.0, d=800.0) as bench:
        runs = spy_on(bench)
        model = identify_plant(bench, at={"u": 2.0}, amplitude={"u": 0.02}).model
    assert max(run["u"].max() for run in runs) == 2
    assert (model.u0[0], model.y0[0], model.gain()[0, 0]) == pytest.approx((2, 40, -20), rel=0.015)


@pytest.mark.parametrize("tables", [None, BASELINE], ids=["open loop", "baseline"])
def test_an_integrator_is_balanced_and_gets_a_pole_at_one(tables):
    with bench_of("Store", u=(0, 4, 1), setpoint=5.0, d=2.0, capacity=2, tables=tables) as bench:
        survey, model = survey_plant(bench), identify_plant(bench).model
        step_model = fit_step_models(bench)["y", "u"]
    assert survey.integrating == ["y"]
    assert survey.inputs["u"] == pytest.approx(2, abs=1e-3)
    assert np.sort(model.poles) == pytest.approx([np.exp(-1 / 8), 1], abs=1e-4)
    assert model.poles.max() == 1
    assert step_model.integrating
    assert (step_model.gain, step_model.time_constant) == pytest.approx((1 / 50, 8), rel=0.01)


@pytest.mark.parametrize("tables", [None, BASELINE], ids=["open loop", "baseline"])
def test_an_unstable_plant_keeps_its_unstable_pole(tables):
    with bench_of("Store", u=(0, 4, 1), setpoint=5.0, d=2.0, feedback=0.01, tables=tables) as bench:
        assert survey_plant(bench).unstable == ["y"]
        found = identify_plant(bench)
    assert time_constants(found.model) == pytest.approx([-100, 8], rel=0.01)
    assert found.validation.fit["y"] > 95


def test_an_fmu_that_fails_at_long_steps_is_tested_at_short_ones(empty_cache):
    with bench_of("Linear", step=4.0, slow=300, fast=30) as bench:
        run = bench.run

        def fragile(*arguments, step, **options):
            if step > 5:
                raise ExperimentError("the solver failed")
            return run(*arguments, step=step, **options)

        bench.run = fragile
        assert time_constants(identify_plant(bench).model) == pytest.approx([30, 300], rel=0.01)


def test_a_result_is_reused_until_the_plant_or_the_experiment_changes(empty_cache):
    def runs_needed(gain, **options):
        with bench_of("Linear", step=8.0, gain=gain) as bench:
            runs = spy_on(bench)
            assert identify_plant(bench, **options).model.gain().item() == pytest.approx(gain, rel=1e-3)
            return len(runs)

    gain = 1.5
    assert runs_needed(gain) > 0
    assert runs_needed(gain) == 0
    assert runs_needed(gain, amplitude=0.1) > 0
    assert runs_needed(2 * gain) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplitude": 5.0}, "share of the range"),
        ({"amplitude": {"x": 1.0}}, 'no input or set point "x"'),
        ({"excitation": "chirp"}, "none of mixed"),
        ({"outputs": ["u"]}, 'no output "u"'),
        ({"order": 0}, "between 1 and"),
    ],
)
def test_wrong_options_are_refused_before_any_run(options, message):
    with bench_of("Linear") as bench, pytest.raises(SettingsError, match=message):
        identify_plant(bench, **options)


def test_a_step_response_leaves_out_the_motion_that_the_plant_starts_with():
    with bench_of("Linear", away=20) as bench:
        response, step = StepTest(bench, {"u": 0.0}, ["y"], 1.0).settled_response({"u": 0.5}, 100, 1e5)
    t = np.arange(100) * step
    assert step == 9
    assert response[:, 0] == pytest.approx(1 - (10 * np.exp(-t / 100) - np.exp(-t / 10)) / 9, abs=1e-3)
