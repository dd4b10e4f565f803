import json
import shutil
import tomllib

import numpy as np
import pytest

import cosim
from benchmarks.bench_design import CASES, MODELS, attempt, final_error
from controllers import DesignError
from cosim.commands.design.draft import Draft
from cosim.commands.design.settling import judge_steps


def awkward(model):
    return cosim.build_fmu(f"Awkward.{model}", sources=[MODELS], compiler="builtin").path


@pytest.mark.parametrize(
    "name", ["milliseconds", "hours", "unstable", "swell", "static", "crossed", "more outputs"]
)
def test_both_controllers_settle_after_every_step(name):
    assert attempt(CASES[name])[0] < 0.02


def test_a_ripple_that_hides_the_settling_is_pointed_out():
    results = cosim.design_controllers(awkward("Pulsing"), {"u": (0, 1)}, ["y"])
    assert any(note.warning and "y swings by 0.0" in note.text for note in results.notes)


def test_another_tools_fmu(registry_fmu):
    results = cosim.design_controllers(registry_fmu("gemseo/add.fmu"), {"u1": (0, 1), "u2": (-5, 5)}, ["y"])
    assert final_error(results, ["y"]) < 0.02


def test_the_written_study_repeats_the_run_from_anywhere(thermoloop, heater_fmu, tmp_path, read_csv):
    folder = tmp_path / "mon étude"
    folder.mkdir()
    (folder / "study.toml").write_text("# my notes")
    arguments = ["--manipulate", "Q=0:5000", "--control", "T", "--set", "C=500", "--set", "T_amb=280"]
    status, printed = thermoloop("design", heater_fmu, *arguments, "-o", folder)
    assert status == 0, printed
    assert (folder / "study.1.toml").read_text() == "# my notes"
    assert "Set-point steps" in (folder / "report.html").read_text(encoding="utf-8")

    moved = shutil.move(folder, tmp_path / "moved")
    assert thermoloop("run", moved / "study.toml", "-o", "again")[0] == 0
    assert json.loads((tmp_path / "again" / "summary.json").read_text())["study"]["plant"]["parameters"] == {
        "C": 500
    }
    for name in ("pi.csv", "mpc.csv"):
        first, second = read_csv(moved / name), read_csv(tmp_path / "again" / name)
        assert first["T_amb"][0] == 280 and np.array_equal(first["T"], second["T"])


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [(["spare"], ["y"], r"\(spare\) has any effect on y"), (["u"], ["y", "idle"], "any effect on idle")],
)
def test_a_plant_that_cannot_be_controlled_says_why(inputs, outputs, message):
    with pytest.raises(DesignError, match=message):
        cosim.design_controllers(awkward("Valve"), dict.fromkeys(inputs, (0, 1)), outputs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--control T", "Name an input to manipulate"),
        ("--manipulate Q=0:1", "Name an output to control"),
        ("--manipulate Q=5 --control T", "as in Q=0:5000"),
        ("--manipulate Q=9:1 --control T", "finite MIN below its MAX"),
        ("--manipulate Q=0:inf --control T", "finite MIN below its MAX"),
        ("--manipulate Q=0:1 T_am=0:1 --control T", 'Did you mean "T_amb"?'),
        ("--manipulate Q=0:1 --control T Q", "both manipulated and controlled"),
        ("--manipulate Q=0:1 --control T,Q", '"Q" is both manipulated and controlled'),
        ("--manipulate Q=0:1 --control T --set Q=1", "both manipulated and set"),
    ],
)
def test_bad_arguments_get_a_remedy(thermoloop, heater_fmu, arguments, message):
    status, printed = thermoloop("design", heater_fmu, *arguments.split())
    assert (status, message in printed) == (2, True), printed


def draft_of(tmp_path, u="u", y="y"):
    return Draft(tmp_path / "a.fmu", {}, {u: (0, 1)}, {}, 0.1, {u: 0.5}, ({y: 0.0}, {y: 1.0}), 100, 100)


def test_any_variable_name_survives_the_study_file(tmp_path):
    draft = draft_of(tmp_path, "a.b[1, 2]", "'é \"x\"\\\n# y'")
    assert tomllib.loads(draft.text()) == {key: value for key, value in draft.document().items() if value}


@pytest.mark.parametrize(
    ("response", "u", "trouble"),
    [
        (1 - np.exp(-np.arange(100) / 5), 0.5, None),
        (1 - np.exp(-np.arange(100) / 50), 0.5, "is still on its way"),
        (1 - 0.1 * np.cos(np.arange(100) / 2), 0.5, "oscillates"),
        (np.full(100, 0.8), 1.0, "is held back by an input limit"),
        (0.8 * (1 - np.exp(-np.arange(100) / 2000)), 1.0, "is held back by an input limit"),
        (1.2 * (1 - np.exp(-np.arange(100) / 2000)), 1.0, "is still on its way"),
    ],
)
def test_a_step_is_judged_by_how_it_ends(tmp_path, response, u, trouble):
    step = judge_steps(draft_of(tmp_path), {"y": np.r_[np.zeros(100), response], "u": np.full(200, u)})[1]
    assert (None if step.settled else step.trouble) == trouble
    assert trouble or step.settling == np.ceil(5 * np.log(50))
