import numpy as np
import pytest

import cosim
from tests.heaters import MODELS


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("simulation.stpo=5", 'simulation.stpo: unknown key. Did you mean "stop"?'),
        ("manipulated.power.maximum=5", "manipulated.power.maximum: unknown key."),
        ("controlers.pi.type=pi", 'controlers: unknown key. Did you mean "controllers"?'),
        (
            "manipulated.power.variable=q",
            'manipulated.power.variable: heater.fmu has no input "q". Did you mean "Q"?',
        ),
        ("manipulated.power.min=6000", "manipulated.power: min (6000) must be below max (5000)"),
        ("manipulated.power.initial=-1", "initial (-1) must lie between"),
        ("manipulated.power.unit=bar", "manipulated.power.unit:"),
        ("simulation.step=0", "simulation.step: should be greater than 0"),
        ("simulation.step=fast", "simulation.step: should be a valid number"),
        ("simulation.stop=nan", "simulation.stop: should be a finite number"),
        ("simulation.stop=1e12", "at most 10,000,000 steps"),
        ("simulation.warmup=600", "must end before stop"),
        ("plant.fmu=gone.fmu", "plant.fmu: there is no file"),
        ("plant.parameters.efficency=2", 'Did you mean "efficiency"?'),
        ("disturbances.ambient.file=gone.csv", "gone.csv"),
        ("disturbances.ambient.variable=Q", 'manipulated.power already drives "Q"'),
        ("controlled.temperature.setpoint=[[5,1],[0,2]]", "the times must not decrease"),
        ("controlled.temperature.max_above.ambent=3", 'Did you mean "ambient"?'),
        ("controllers.own.type=mcp", 'Did you mean "mpc"?'),
        ("controllers.own.type=controllers.py:Integrl", 'Did you mean "Integral"?'),
        ("controllers.own.gian=3", 'controllers.own.gian: unknown key. Did you mean "gain"?'),
        ("controllers.own.gain=high", "controllers.own.gain: should be a valid number"),
        ('controllers."../up".type=pi', "this name becomes a file's"),
        ("controllers.OWN.type=pi", "would share a file"),
        ("recorded.power.variable=loss", "has the same name"),
        (
            'faults=[{sensor="temprature",kind="missing"}]',
            "faults.0.sensor: the study has no measured signal",
        ),
        ('faults=[{sensor="temperature",kind="bias"}]', "faults.0: give a size"),
        ("plant.parameters.C=[1,2]", "plant.parameters.C: should be a valid number"),
        ("controlled.temperature={variable='T'}", "give a setpoint, or a min or max"),
        (
            "controlled.temperature={variable='T', min=[[0,300],[250,330]], max=320}",
            "controlled.temperature: min (330) must be below max (320), but is not at t = 250 s",
        ),
        (
            "controlled.temperature.min={pionts=[[0,1]]}",
            'temperature.min.pionts: unknown key. Did you mean "points"?',
        ),
        ("controlled.temperature.min=cold", "controlled.temperature.min: should be a valid number"),
        ("controlled.temperature.min={points=[[0,1],[9,2]], repeat=5}", "times from 0 to at most 5 s"),
        ("controlled.temperature.preview=1", "temperature.preview: 1 s is less than one step"),
        ("controlled.temperature.preview=1e12", "at most 1,000,000 steps ahead"),
        ("manipulated.power.levels=[0,5000]", "initial (1000) must be one of the levels: 0, 5000"),
        ("manipulated.power.levels=[1000]", "at least two different values"),
        ("manipulated.power.levels=[1000,6000]", "each level (6000) must lie between"),
        ("manipulated.power.target=[[0,0],[50,9000]]", "power.target: 9000 at t = 50 s is outside"),
        ("disturbances.ambient.forecast={error=1}", "ambient.forecast.horizon: this key is required"),
        ("disturbances.ambient.forecast={horizon=60, column='a'}", "needs a forecast.file"),
        ("controllers.own.look_ahead=no", "controllers.own.look_ahead: should be a valid boolean"),
        ("controllers.own.lookahead=false", 'Did you mean "look_ahead"?'),
        ("format=2", "Upgrade ThermoLoop"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(thermoloop, heater_study, setting, message):
    status, printed = thermoloop("run", "study.toml", "-o", "out", "--set", setting)
    assert (status, printed.count("Error: study.toml: ")) == (2, 1)
    assert message in printed
    assert not list(heater_study.parent.glob("out/*"))


def test_setting_a_fault_that_the_study_lacks_says_so(thermoloop, heater_study):
    status, printed = thermoloop("run", "study.toml", "--set", "faults.0.size=1")
    assert (status, "this list has 0 entries" in printed) == (2, True)


def test_broken_toml_and_a_broken_controller_file_are_placed_by_line(thermoloop, heater_study):
    (heater_study.parent / "controllers.py").write_text("\n\n1 / 0\n")
    assert (
        "ZeroDivisionError: division by zero (controllers.py, line 3)" in thermoloop("run", "study.toml")[1]
    )
    heater_study.write_text("format = 1\n[plant\n")
    assert "line 2" in thermoloop("run", "study.toml")[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_is_the_same_study(heater_study, encoding):
    clean = cosim.load_study(heater_study).document()
    heater_study.write_bytes(heater_study.read_text().replace("\n", "\r\n").encode(encoding))
    assert cosim.load_study(heater_study).document() == clean


@pytest.fixture
def ambient_from(heater_study):
    def run(text, **keys):
        (heater_study.parent / "day.csv").write_text(text)
        overrides = {
            f"disturbances.ambient.{key}": value for key, value in {"file": "day.csv", **keys}.items()
        }
        return cosim.run_study(heater_study, overrides=overrides | {"simulation.stop": 20})

    return run


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("time,ambient\n0,280\n10,290\n20,270\n", {}, [280, 280, 290, 290, 270]),
        (
            "time,air\n0,280\n10,290\n20,270\n",
            {"column": "air", "interpolation": "linear"},
            [280, 285, 290, 280, 270],
        ),
        ("time,ambient\n0,280\n10,290\n30,270\n", {"start": 10}, [290, 290, 290, 290, 270]),
        ("time,ambient\n0,280\n10,\n20,300\n", {"interpolation": "linear"}, [280, 285, 290, 295, 300]),
        ("time,ambient [degC]\n0,10\n20,20\n", {}, [283.15] * 4 + [293.15]),
        ("time,Ambient [degC]\n0,10\n20,20\n", {}, [283.15] * 4 + [293.15]),
        ("time,air [degC]\n0,10\n20,20\n", {"column": 2}, [283.15] * 4 + [293.15]),
    ],
)
def test_a_disturbance_file_is_held_or_interpolated(ambient_from, text, keys, expected):
    assert ambient_from(text, **keys).runs["own"].columns["ambient"] == pytest.approx(expected)


def test_data_shorter_than_the_run_is_refused(ambient_from):
    with pytest.raises(cosim.InputError, match=r"disturbances\.ambient: day\.csv is shorter .* 15 s of 20 s"):
        ambient_from("time,ambient\n0,280\n15,290\n")


def test_a_long_gap_is_refused_by_row_until_it_is_allowed(ambient_from):
    text = "time,ambient\n" + "".join(f"{t},{'' if 2 < t < 18 else 280}\n" for t in range(21))
    with pytest.raises(cosim.InputError, match=r"row 5: .* no value for 16 s"):
        ambient_from(text)
    assert "bridged 15 missing" in ambient_from(text, max_gap=16).notes[0].text


def test_another_fmu_with_other_names_and_units_gives_the_same_run(thermoloop, heater_study, read_csv):
    cosim.build_fmu("VendorHeater", heater_study.parent / "vendor.fmu", sources=[MODELS / "VendorHeater.mo"])
    names = {
        "manipulated.power": "duty",
        "controlled.temperature": "inside",
        "disturbances.ambient": "outside",
    }
    heater_study.write_text(heater_study.read_text() + "\n[recorded.loss]\n")
    assert thermoloop("run", "study.toml", "-o", "ours")[0] == 0
    mapped = [f"--set={signal}.variable={variable}" for signal, variable in names.items()]
    status, printed = thermoloop("run", "study.toml", "-o", "theirs", "--fmu", "vendor.fmu", *mapped)
    assert status == 0
    assert "plant.parameters.C is left out" in printed
    ours, theirs = read_csv("ours/own.csv"), read_csv("theirs/own.csv")
    assert np.abs(ours["temperature"] - theirs["temperature"]).max() < 0.01


def test_a_shipped_study_runs_on_a_vendors_field_as_on_the_same_field_of_ours(tmp_path):
    vendor = cosim.build_fmu("VendorField", sources=[MODELS.parents[1] / "fmu/models/VendorField.mo"]).path
    variables = {
        "manipulated.q": "oilFlow",
        "controlled.T_out": "outlet",
        "disturbances.irradiance": "DNI",
        "disturbances.T_in": "inlet",
        "disturbances.T_amb": "air",
    }
    mapped = {f"{signal}.variable": variable for signal, variable in variables.items()}
    short = {"simulation.stop": 3600}
    theirs = cosim.run_study("solar-clouds", only=["pnmpc"], overrides=short | mapped, fmu=vendor)
    lumped = {"plant.model": "ThermoLoop.Solar.LumpedField"}
    ours = cosim.run_study("solar-clouds", only=["pnmpc"], overrides=short | lumped)
    assert theirs.runs["pnmpc"].columns["T_out"] == pytest.approx(
        ours.runs["pnmpc"].columns["T_out"], abs=0.3
    )


def test_points_replace_a_set_point_that_was_a_list(heater_study):
    study = cosim.load_study(heater_study, {"controlled.temperature.points": [[0, 300.0]]})
    assert study.controlled["temperature"].setpoint.points == [(0, 300.0)]


@pytest.mark.parametrize(("key", "value"), [("column", "b"), ("file", "b.csv")])
def test_a_set_points_key_changes_alike_in_a_file_and_in_a_loaded_study(heater_study, key, value):
    first = {"controlled.temperature.file": "a.csv", "controlled.temperature.column": "a"}
    then = {f"controlled.temperature.{key}": value}
    as_a_sweep_does = cosim.load_study(cosim.load_study(heater_study, first), then)
    assert as_a_sweep_does.controlled == cosim.load_study(heater_study, first | then).controlled


def test_a_key_set_beside_a_value_table_wins(heater_study):
    overrides = {
        "disturbances.ambient.value": {"file": "day.csv", "column": "old"},
        "disturbances.ambient.column": "new",
    }
    assert cosim.load_study(heater_study, overrides).disturbances["ambient"].column == "new"


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a = " + "[" * 40 + "]" * 40, "a." * 200_000 + "a = 1"],
    ids=["lists", "forty lists", "dotted key"],
)
def test_nesting_has_a_limit(thermoloop, heater_study, text):
    assert "nested at most 32 deep" in thermoloop("run", "study.toml", "--set", text.replace(" ", ""))[1]
    heater_study.write_text(f"{heater_study.read_text()}\n{text}")
    assert "study.toml: tables and lists may be nested at most 32 deep" in thermoloop("run", "study.toml")[1]


def test_a_study_too_large_to_run_is_refused_as_it_is_read(heater_study):
    many = {f"r{i}": {"variable": "loss"} for i in range(20)}
    with pytest.raises(cosim.InputError, match="10,000,000 steps of 23 signals are over the limit"):
        cosim.load_study(heater_study, {"simulation.stop": 5e7, "recorded": many})
    with pytest.raises(cosim.InputError, match="windows: a study may have 1,000 of these"):
        cosim.load_study(heater_study, {"windows": {f"w{i}": {} for i in range(1001)}})


def test_results_in_a_folder_named_after_a_shipped_study_do_not_hide_it(heater_study, monkeypatch):
    monkeypatch.chdir(heater_study.parent)
    cosim.run_study(heater_study, "cfb-ramps")
    assert cosim.load_study("cfb-ramps").plant.model == "ThermoLoop.CFB.Unit"
    assert cosim.load_study("./cfb-ramps").plant.fmu.name == "plant.fmu"


@pytest.mark.parametrize(
    "overrides",
    [{"plant.step": 1e-12}, {"manipulated.power.dwell": 1e300, "manipulated.power.levels": [0, 1000]}],
)
def test_a_step_or_a_dwell_beyond_all_use_is_refused(heater_study, overrides):
    with pytest.raises(cosim.InputError, match=rf"{next(iter(overrides))}: .* at most"):
        cosim.load_study(heater_study, overrides)
