import json
import shutil
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import cosim
from benchmarks.bench_design import CASES, MODELS, attempt, final_error
from controllers import DesignError
from cosim.commands.design.budget import Budget
from cosim.commands.design.commissioning import Commissioning
from cosim.commands.design.draft import Draft
from cosim.commands.design.sequence import LevelSequence
from cosim.commands.design.setpoints import SetpointRange
from cosim.commands.design.trials import Trial
from cosim.commands.design.verdict import Criterion, Trouble
from cosim.engine.bench import StudyBench
from cosim.engine.simulator import Simulator, filled

UNIT = {"u": (0, 1)}


def awkward(model):
    return cosim.build_fmu(f"Awkward.{model}", sources=[MODELS], compiler="builtin").path


def design(model, ranges=UNIT, parameters=None, **options):
    return cosim.design_controllers(awkward(model), ranges, ["y"], parameters=parameters, **options)


def extent(results):
    setpoints = results.runs["pi"].columns["y.setpoint"]
    return setpoints.min(), setpoints.max()


@pytest.mark.parametrize(("name", "budget"), [("swell", None), ("crossed", 9000), ("end stops", None)])
def test_both_controllers_settle_after_every_step(name, budget):
    assert attempt(CASES[name], budget)[0] < 0.02


def test_a_floor_that_takes_weeks_is_tested_over_most_of_its_range():
    results = design("Slab", budget=7000)
    assert results.ok and extent(results) == pytest.approx((285, 301), abs=0.2)


def test_a_plant_with_weather_is_tested_over_whole_days_within_what_can_be_held():
    results = design("Room", {"u": (0, 4000)}, step=600)
    swing = 6 / np.hypot(1, 5000 * 2 * np.pi / 86400)
    low, high = 8 + swing, 58 - swing
    assert results.ok
    assert extent(results) == pytest.approx((0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high), abs=0.3)
    columns = results.runs["mpc"].columns
    assert np.diff(columns["time"][np.flatnonzero(np.diff(columns["y.setpoint"]))]).min() > 86400


def test_a_heavy_building_is_tuned_to_keep_up_with_its_weather():
    results = design("Room", {"u": (0, 4000)}, {"C": 6e6, "swing": 15}, step=900)
    assert results.ok and all(
        keys.options["response_time"]["y"] <= 1800 for keys in results.study.controllers.values()
    )


def test_a_gain_that_varies_gets_a_schedule_that_follows_it():
    results = design("Valve")
    schedule = results.study.controllers["pi"].options["schedule"]["y"]
    slopes = 40 * np.log(50) * 50 ** (np.array(schedule["at"]) - 1)
    loop_gains = slopes * schedule["gain"] / schedule["integral_time"]
    assert results.ok and np.ptp(slopes) > 5 * slopes.min()
    assert loop_gains == pytest.approx(loop_gains.mean(), rel=0.1)


def test_a_range_that_passes_a_peak_is_cut_before_it():
    results = design("Shaped", parameters={"peak": 0.8}, budget=8000)
    assert results.ok and 0.5 < results.study.manipulated["u"].max < 0.625
    assert any("u is kept between 0 and" in note.text for note in results.notes)


def test_the_switch_that_an_input_waits_for_is_found():
    results = design("Room", {"u": (0, 4000)}, {"waits": 1, "swing": 0}, budget=5000)
    assert results.ok and list(results.study.disturbances) == ["u_enable"]


def test_what_the_user_knows_is_used():
    options = {"step": 300, "start": 5e4, "at": {"u": 1500}, "noise": {"y": 0.05}}
    results = design("Room", {"u": (0, 4000)}, {"swing": 0}, disturb={"draught": (0, 800)}, **options)
    study, columns = results.study, results.runs["pi"].columns
    assert results.ok and (study.simulation.step, study.simulation.start) == (300, 5e4)
    assert columns["y.setpoint"][0] == pytest.approx(8 + (1500 - 400) / 80, abs=0.1)
    assert np.std(columns["y.measured"] - columns["y"]) == pytest.approx(0.05, rel=0.2)
    for run in results.runs.values():  # fed forward: the heater answers before the room has warmed
        moment = np.flatnonzero(np.diff(run.columns["draught"]))[0]
        assert np.diff(run.columns["u"])[moment] < -200


def test_a_budget_is_kept_and_buys_the_same_design_every_time(monkeypatch):
    steps, run = [], Simulator.run

    def counted(simulator, scenario, controller, rows, *rest):
        log = run(simulator, scenario, controller, rows, *rest)
        steps.append(filled(rows))
        return log

    monkeypatch.setattr(Simulator, "run", counted)
    first = design("Lag", budget=2500)
    assert first.ok and sum(steps) <= 2500
    assert first.tests[-2].text == f"The plant took {sum(steps):,} steps."
    # Nor does the order of independent runs matter, as it varies with the number of cores.
    backwards = lambda _, function, items: [function(item) for item in list(items)[::-1]][::-1]  # noqa: E731
    monkeypatch.setattr(StudyBench, "side_by_side", backwards)
    assert design("Lag", budget=2500).study.document() == first.study.document()
    with pytest.raises(DesignError, match="budget of 300 steps ran out"):
        design("Lag", budget=300)


@pytest.mark.parametrize(
    ("tool", "variables", "grid", "variable_step", "steps", "hour"),
    [
        ("Dymola", 50, None, True, 1_000_000, 1),
        ("JModelica", 15_000, None, True, 40_000, 1),
        ("Simulink", 50, 0.001, False, 20_000_000, 3_600_000),
        ("20-sim", 50, None, True, 20_000_000, 18_000),
    ],
)
def test_the_default_budget_follows_what_an_fmu_costs(tool, variables, grid, variable_step, steps, hour):
    description = SimpleNamespace(
        tool=tool,
        variables=range(variables),
        interfaces={"co-simulation": SimpleNamespace(variable_step=variable_step)},
        experiment={"stepSize": 0.001},
    )
    member = SimpleNamespace(archive=SimpleNamespace(description=description), grid=lambda: (grid, True))
    budget = Budget.of(member, None)
    assert (budget.steps, budget.cost(1, 3600.0)) == (steps, hour)


@pytest.mark.parametrize(("hunts_below", "slowdown", "lowest"), [(0.6, 0.5**0.5, -1), (0.9, 0.5, -0.6)])
def test_a_loop_that_either_lags_or_hunts_is_tuned_between_or_kept_from_that_end(
    monkeypatch, hunts_below, slowdown, lowest
):
    """It lags at a slowdown of over 0.8, and hunts below -0.8 if it is quicker than `hunts_below`."""

    def tested(_, name, attempt):
        level = {"y": attempt.setpoints.extent("y")[0]}
        hunts = attempt.slowdown < hunts_below and level["y"] < -0.8
        trouble = Trouble.LAGS if attempt.slowdown > 0.8 else Trouble.OSCILLATES if hunts else None
        hold = SimpleNamespace(level=level, trouble=trouble, residual=2.0)
        return replace(
            attempt, trials=[Trial("", judged=[hold], trouble=trouble, margin=-1 if trouble else 1)]
        )

    monkeypatch.setattr(Commissioning, "_tested", tested)
    plan = SimpleNamespace(setpoints=SetpointRange({"y": 0.0}, [({"y": 1.0}, {"y": -1.0})], centred=True))
    bench = SimpleNamespace(budget=Budget(1), side_by_side=lambda function, items: list(map(function, items)))
    for found in Commissioning(plan, SimpleNamespace(first_slowdown=lambda _: 1.0), bench).run().values():
        assert not found.failed and found.slowdown == pytest.approx(slowdown)
        assert [level["y"] for level in found.setpoints.levels()[:3]] == [(1 + lowest) / 2, 1, lowest]


def test_a_test_that_the_budget_leaves_out_is_no_success(thermoloop, tmp_path):
    arguments = ["--manipulate", "u=0:1", "--control", "y", "--budget", "1800", "-o", tmp_path]
    status, printed = thermoloop("design", awkward("Lag"), *arguments)
    results = {row["Result"] for row in json.loads((tmp_path / "summary.json").read_text())["tests"]}
    assert (status, results) == (1, {"pass", "not run"}) and "Raise --budget" in " ".join(printed.split())


def test_an_input_is_kept_off_a_limit_at_which_the_plant_fails():
    results = design("Fan", budget=8000)
    assert results.ok and 0 < results.study.manipulated["u"].min < 0.01
    assert np.ptp(extent(results)) > 0.7 * 30 / 1.1


@pytest.mark.parametrize("seed", range(5))
def test_the_verdict_agrees_with_the_rows(seed):
    """The rows are read without the product's own test of settling."""
    random = np.random.default_rng(seed)
    lag, wave = 10 ** random.uniform(-1, 4), [0, 0.1, 0.35, 0.42, 0.7][seed]
    parameters = {
        "gain": random.choice([-1, 1]) * 10 ** random.uniform(-1, 3),
        "T": lag,
        "second": lag * random.uniform(0.02, 0.5),
        "power": random.uniform(0.6, 2),
        "deadBand": random.uniform(0, 0.4),
        "away": random.uniform(-1, 2),
        "wave": wave,
        "period": lag * random.uniform(15, 40),
    }
    try:
        results = design("Shaped", parameters=parameters, budget=12_000)
    except DesignError as error:
        assert wave > 0.45 and "too weak" in str(error)
        return
    for name, run in results.runs.items():
        time, setpoint, y = (run.columns[column] for column in ("time", "y.setpoint", "y"))
        starts = np.flatnonzero(np.diff(setpoint)) + 1
        steps, errors = np.abs(np.diff(setpoint)[starts - 1]), []
        for start, stop, step in zip(starts, [*starts[1:], len(time)], steps, strict=True):
            last = max((time[stop - 1] - time[start]) / 5, 0.9 * parameters["period"] * bool(wave))
            rows = (time > time[stop - 1] - last) & (time <= time[stop - 1])
            errors.append(np.abs(y - setpoint)[rows].max() / step)
        verdicts = [row["Result"] for row in results.summary()["tests"] if row["Controller"] == name]
        assert run.ok == (set(verdicts) == {"pass"})
        if verdicts[0] == "pass":
            assert max(errors) <= 0.05 and steps.min() > 0.015 * abs(parameters["gain"])
        else:
            assert wave and max(errors) > 0.02


def test_another_tools_fmu(registry_fmu):
    results = cosim.design_controllers(
        registry_fmu("gemseo/add.fmu"), {"u1": (0, 1), "u2": (-5, 5)}, ["y"], budget=8000
    )
    assert final_error(results, ["y"]) < 0.02


def test_the_written_study_repeats_the_run_from_anywhere(thermoloop, heater_fmu, tmp_path, read_csv):
    folder = tmp_path / "mon étude"
    folder.mkdir()
    (folder / "study.toml").write_text("# my notes")
    arguments = ["--manipulate", "Q=0:5000", "--control", "T", "--set", "C=500", "--set", "T_amb=280"]
    status, printed = thermoloop("design", heater_fmu, *arguments, "-o", folder)
    assert status == 0, printed
    assert (folder / "study.1.toml").read_text() == "# my notes"
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("Added delay") < page.index("<h2>Ranking")

    moved = shutil.move(folder, tmp_path / "moved")
    assert thermoloop("run", moved / "study.toml", "-o", "again")[0] == 0
    assert json.loads((tmp_path / "again" / "summary.json").read_text())["study"]["plant"]["parameters"] == {
        "C": 500
    }
    for name in ("pi.csv", "mpc.csv"):
        first, second = read_csv(moved / name), read_csv(tmp_path / "again" / name)
        assert first["T_amb"][0] == 280 and np.array_equal(first["T"], second["T"])


@pytest.mark.parametrize(
    ("model", "ranges", "outputs", "parameters", "message"),
    [
        ("Valve", {"spare": (0, 1)}, ["y"], {}, r"\(spare\) has any effect on y"),
        ("Valve", UNIT, ["y", "idle"], {}, "any effect on idle"),
        ("Room", {"u": (0, 800)}, ["y"], {}, "too weak .* moves y by (10|9.9).*swings by 11"),
        ("Shaped", UNIT, ["y"], {"threshold": 0.83}, r"only as on or off.* above 0.83.* levels = \[0, 1\]"),
        ("Level", {"u": (0, 0.01)}, ["y"], {"outflow": 0}, "balance lies on .* no input makes it fall"),
    ],
)
def test_a_plant_that_cannot_be_controlled_says_why(model, ranges, outputs, parameters, message):
    with pytest.raises(DesignError, match=message):
        cosim.design_controllers(awkward(model), ranges, outputs, parameters=parameters)


def test_a_disturbance_that_the_input_cannot_offset_fails_with_that_cause(thermoloop):
    arguments = "--manipulate u=0:1000 --control y --disturb draught=-900:900 --set swing=0 --budget 9000"
    status, printed = thermoloop("design", awkward("Room"), *arguments.split())
    assert status == 1 and "held back by an input limit" in printed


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
        ("--manipulate Q=0:1 --control T --disturb Q=0:1", "both manipulated and disturbed"),
        ("--manipulate Q=0:1 --control T --at Q=2", "inside its range"),
        ("--manipulate Q=0:1 --control T --at T_amb=2", "neither manipulated nor disturbed"),
        ("--manipulate Q=0:1 --control T --noise T=loud", "takes a number for T"),
        ("--manipulate Q=0:1 --control T --noise T=-1", "cannot be -1"),
        ("--manipulate Q=0:1 --control T --step 0", "positive number of seconds"),
        ("--manipulate Q=0:1 --control T --budget 0", "positive number of steps"),
        ("--manipulate Q=0:1 --control T --budget 1000000001", "up to 1,000,000,000"),
        ("--manipulate Q=0:1 --control T --noise T=1e300", "cannot be 1e+300"),
    ],
)
def test_bad_arguments_get_a_remedy(thermoloop, heater_fmu, arguments, message):
    status, printed = thermoloop("design", heater_fmu, *arguments.split())
    assert (status, message in printed) == (2, True), printed


def test_any_variable_name_survives_the_study_file(tmp_path):
    u, y = "a.b[1, 2]", "'é \"x\"\\\n# y'"
    draft = Draft(
        fmu=tmp_path / "a.fmu", ranges={u: (0, 1)}, outputs=[y], step=0.1, initial={u: 0.5}, levels=[{y: 0.0}]
    )
    assert tomllib.loads(draft.text()) == {key: value for key, value in draft.document().items() if value}


K = np.arange(100)


@pytest.mark.parametrize(
    ("response", "u", "cycle", "trouble"),
    [
        (1 - np.exp(-K / 5), 0.5, 0, None),
        (1 - np.exp(-K / 50), 0.5, 0, Trouble.CREEPS),
        (1 - 0.1 * np.cos(K / 2), 0.5, 0, Trouble.OSCILLATES),
        (np.full(100, 0.8), 1.0, 0, Trouble.SATURATES),
        (0.8 * (1 - np.exp(-K / 2000)), 1.0, 0, Trouble.SATURATES),
        (1.2 * (1 - np.exp(-K / 2000)), 1.0, 0, Trouble.CREEPS),
        (np.where(K == 90, np.nan, 1), 0.5, 0, Trouble.FAILS),
        (1 + 0.1 * (np.abs(K - 50) < 5), 0.5, 0, None),
        (1 + 0.1 * (np.abs(K - 50) < 5), 0.5, 60, Trouble.LAGS),
        (1 + 0.1 * (np.abs(K - 50) < 5), 0.0, 60, Trouble.SATURATES),
        (K / 300 + 0.1 * np.sin(K * np.pi / 30), 1.0, 60, Trouble.CREEPS),
        (0.7 + 0.1 * np.sin(K * np.pi / 30), 1.0, 60, Trouble.SATURATES),
    ],
)
def test_a_step_is_judged_by_how_it_ends(response, u, cycle, trouble):
    columns = {"y": np.r_[np.zeros(100), response], "u": np.full(200, u)}
    judged = Criterion({"y": 0.02}, UNIT, cycle).judge([{"y": 0}, {"y": 1}], [100, 100], columns)
    assert [hold.trouble for hold in judged] == [None, trouble]


LONG = np.arange(2000)


@pytest.mark.parametrize(
    ("error", "cycle", "length", "trouble"),
    [
        (0 * LONG, 0, (30, 30), None),
        (np.exp(-LONG / 8), 0, (60, 68), None),  # at rest after 8 ln(200) samples
        (np.exp(-LONG / 100), 0, (613, 680), None),  # within half the band after 100 ln(100)
        (np.full(2000, 0.015), 0, (100, 110), None),
        (0.1 * np.cos(LONG / 2), 0, (200, 220), Trouble.OSCILLATES),
        (0.3 * np.cos(LONG / 2) * np.exp(-LONG / 100), 0, (360, 520), None),
        (0 * LONG, 80, (100, 100), None),
        (np.exp(-LONG / 20), 80, (172, 192), None),
        (0.03 * (np.abs(LONG % 80 - 60) < 5), 80, (100, 100), Trouble.LAGS),
    ],
)
def test_a_level_is_held_until_its_verdict_is_clear(error, cycle, length, trouble):
    sequence = LevelSequence([{"y": 0.0}], Criterion({"y": 0.02}, UNIT, cycle), shortest=30, usual=100)
    sequence.replay({"y": error, "u": np.full(2000, 0.5)}, 2000)
    (hold,) = sequence.judged
    assert length[0] <= hold.length <= length[1] and hold.trouble == trouble
