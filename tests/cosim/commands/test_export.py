"""`export`, the FMU that it writes under plain FMPy, and `type = "fmu"`."""

import json
import math
import zipfile
from contextlib import contextmanager
from importlib.util import find_spec

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import cosim
from controllers import DesignError
from controllers.export import pi as pi_tables
from controllers.identification import LinearModel

POLE = math.exp(-5 / 40)
MODEL = LinearModel(
    step=5.0,
    inputs=["power", "ambient"],
    outputs=["temperature"],
    A=[[POLE]],
    B=[[(1 - POLE) / 50, 1 - POLE]],
    C=[[1.0]],
    u0=[1000.0, 293.15],
    y0=[313.15],
)
DRAWN = """\
model Drawn
  parameter Real k = 1;
  input Real y(unit="degC");
  input Real r(unit="degC");
  output Real u(unit="kW") = 1 + k*(r - y);
end Drawn;
"""


@pytest.fixture(scope="module")
def document(heater_fmu, tmp_path_factory):
    model = tmp_path_factory.mktemp("export") / "model.json"
    model.write_text(json.dumps(MODEL.to_dict()))
    return {
        "plant": {"fmu": str(heater_fmu)},
        "simulation": {"step": 5.0, "stop": 600.0},
        "manipulated": {"power": {"variable": "Q", "rate": 60.0}},
        "controlled": {
            "temperature": {
                "variable": "T",
                "setpoint": [[0, 313.15], [200, 333.15]],
                "preview": 30.0,
                "noise": 0.01,
            }
        },
        "disturbances": {"ambient": {"variable": "T_amb", "value": 293.15}},
        "faults": [{"sensor": "temperature", "kind": "missing", "start": 250.0, "stop": 270.0}],
        "controllers": {
            "pi": {"type": "pi", "gain": 100.0, "integral_time": 40.0},
            "mpc": {"type": "mpc", "model": str(model), "response_time": 20.0},
            "thermostat": {"type": "thermostat"},
        },
    }


@pytest.fixture(scope="module")
def exported(document, tmp_path_factory):
    folder, study = tmp_path_factory.mktemp("exported"), cosim.parse_study(document)
    return {name: cosim.export_controller(study, name, folder / f"{name}.fmu").path for name in ("pi", "mpc")}


@contextmanager
def instance(path, folder):
    """Gives step(size, **inputs), which returns the move and the status, and the instance itself."""
    description = fmpy.read_model_description(path)
    variables, clock = {each.name: each.valueReference for each in description.modelVariables}, [100.0]
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, folder), description)
    fmu.setupExperiment(startTime=clock[0])
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    def step(size=5.0, **inputs):
        for name, value in inputs.items():
            (fmu.setBoolean if name == "manual" else fmu.setReal)([variables[name]], [value])
        fmu.doStep(clock[0], size)
        clock[0] += size
        return fmu.getReal([variables["power"]])[0], fmu.getInteger([variables["status"]])[0]

    yield step, fmu
    fmu.terminate()
    fmu.freeInstance()


def test_exported_controllers_score_as_their_originals(document, exported):
    tables = {f"{name}-fmu": {"type": "fmu", "fmu": str(path)} for name, path in exported.items()}
    study = cosim.parse_study(document | {"controllers": document["controllers"] | tables})
    runs = cosim.run_study(study, only=[*exported, *tables]).runs
    for name in exported:
        assert runs[f"{name}-fmu"].columns["power"] == pytest.approx(runs[name].columns["power"], abs=5e-3)
        assert runs[f"{name}-fmu"].diagnostics.counts["missing readings"] == 4
    assert runs["mpc-fmu"].columns["power"][38] > 1100  # before the set point changes


def test_the_fmu_is_valid_and_has_its_sources(exported):
    for path in exported.values():
        assert validate_fmu(str(path)) == []
        assert {"sources/fmi2.c", "sources/step.c", "sources/model.c"} < set(zipfile.ZipFile(path).namelist())


@pytest.mark.parametrize("parts", [1, 3, 50])
def test_it_keeps_its_sample_time_and_moves_within_the_step(exported, tmp_path, parts):
    with instance(exported["pi"], tmp_path) as (step, _):
        for reading, move in [(313.15, 1000.0), (312.15, 1100.0), (312.15, 1112.5), (313.15, 1025.0)]:
            moves = [step(5 / parts, temperature=reading if i == 0 else 0.0)[0] for i in range(parts)]
            assert moves == pytest.approx([move] * parts)


@pytest.mark.parametrize("name", ["pi", "mpc"])
def test_manual_follows_the_operator_and_returns_without_a_bump(exported, tmp_path, name):
    with instance(exported[name], tmp_path) as (step, _):
        step(temperature=313.15, ambient=293.15)
        assert step(manual=True) == (1000.0, 4)
        assert step(power_manual=9e3) == (5000.0, 4)
        for _ in range(100):
            step(power_manual=2000.0, temperature=333.15, temperature_setpoint=333.15)
        error = 2.0 if name == "pi" else 0.0  # which an mpc would rightly answer at once
        assert step(manual=False, temperature=333.15 - error) == (pytest.approx(2000.0, abs=0.1), 0)
        assert step(temperature=math.nan)[1] == 1


def test_a_saved_state_repeats_the_move(exported, tmp_path):
    with instance(exported["mpc"], tmp_path) as (step, fmu):
        step(temperature=313.15, ambient=293.15)
        saved = fmu.getFMUstate()
        first = step(temperature=313.0)
        fmu.setFMUstate(saved)
        fmu.freeFMUstate(saved)
        fmu.setReal([0], [313.0])
        fmu.doStep(105.0, 5.0)
        assert step(0.0) == first != (1000.0, 0)


def test_an_export_that_disagrees_is_not_written(document, tmp_path, monkeypatch):
    monkeypatch.setattr(pi_tables, "by_output", lambda *_: {"temperature": 500.0})  # another tracking time
    with pytest.raises(DesignError, match=r'At t = 2\d\d s the exported pi differs .* "power"'):
        cosim.export_controller(cosim.parse_study(document), "pi", tmp_path / "pi.fmu")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "output", "options", "message"),
    [
        ("thermostat", "x.fmu", {}, 'controllers.thermostat.type: "thermostat" cannot be exported'),
        ("pid", "x.fmu", {}, 'Did you mean "pi"'),
        ("pi", "study.toml", {}, "ends in .fmu"),
        ("pi", "x", {"format": "c", "target": "windows"}, "leave it out"),
    ],
)
def test_a_bad_request_is_refused(document, tmp_path, name, output, options, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.export_controller(cosim.parse_study(document), name, tmp_path / output, **options)


def test_the_plant_is_not_overwritten(document, heater_fmu):
    with pytest.raises(cosim.InputError, match="overwrite an input"):
        cosim.export_controller(cosim.parse_study(document), "pi", heater_fmu)


@pytest.mark.skipif(not find_spec("ziglang"), reason="needs ziglang")
def test_a_target_adds_its_binary(document, tmp_path):
    done = cosim.export_controller(cosim.parse_study(document), "pi", tmp_path / "pi.fmu", target="windows")
    assert zipfile.ZipFile(done.path).read("binaries/win64/pi_controller.dll").startswith(b"MZ")


def test_a_controller_drawn_in_modelica_is_matched_by_names_and_units(document, tmp_path):
    (tmp_path / "Drawn.mo").write_text(DRAWN)

    def run(**names):
        table = {
            "type": "fmu",
            "model": "Drawn",
            "source": "Drawn.mo",
            "parameters": {"k": 0.05},
            "names": names,
        }
        changes = {"controllers": {"drawn": table}, "manipulated": {"power": {"variable": "Q"}}}
        return cosim.run_study(cosim.parse_study(document | changes, tmp_path)).runs["drawn"].columns

    columns = run(temperature="y", temperature_setpoint="r", power="u")
    readings = columns["temperature.measured"].copy()
    readings[np.isnan(readings)] = readings[49]
    assert columns["power"] == pytest.approx(1000 + 50 * (columns["temperature.setpoint"] - readings))
    with pytest.raises(cosim.InputError, match='drawn: nothing feeds the input "r"'):
        run(temperature="y", power="u")
