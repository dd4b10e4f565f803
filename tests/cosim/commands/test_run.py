import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from tests.heaters import MODELS

SECOND = ["--set", "controllers.second.type=controllers.py:Integral"]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def test_a_run_writes_what_the_contract_lists_and_can_be_repeated_from_it(thermoloop, heater_study, read_csv):
    status, printed = thermoloop(
        "run", "study.toml", "-o", "out", "--set", "controlled.temperature.noise=0.1"
    )
    assert status == 0
    assert "IAE" in printed
    assert {path.name for path in Path("out").iterdir()} == {
        "report.html",
        "plant.fmu",
        "own.csv",
        "inputs.zip",
        "summary.json",
    }
    columns, stored = read_csv("out/own.csv"), summary()
    assert {"time", "power", "ambient", "temperature.measured", "controller.error"} <= set(columns)
    error = (columns["temperature.setpoint"] - columns["temperature"])[:-1]
    scores = stored["controllers"]["own"]["scores"]
    assert scores["temperature"]["iae"] == pytest.approx(5 * np.abs(error).sum())
    assert (
        stored["fmus"]["plant.fmu"]["sha256"]
        == hashlib.sha256(Path("out/plant.fmu").read_bytes()).hexdigest()
    )
    assert cosim.run_study(cosim.parse_study(stored["study"])).runs["own"].scores == scores


@pytest.mark.parametrize("isolated", [False, True])
def test_a_warning_of_the_plant_reaches_the_user_with_its_time(
    thermoloop, heater_study, monkeypatch, isolated
):
    monkeypatch.setattr("fmu.runtime.member.Member.trusted", not isolated)
    status, printed = thermoloop("run", "study.toml", "-o", "out", "--set", "plant.parameters.T_warn=323.15")
    (warning,) = summary()["warnings"]
    time = re.fullmatch(
        r"Under own the plant warns: the heater is hot \(.*Heater.mo:16, time (\S+) s\)", warning
    )
    assert (status, 200 < float(time[1]) < 600) == (0, True)
    assert "the heater is hot" in printed
    assert "the heater is hot" in Path("out/report.html").read_text(encoding="utf-8")
    assert not cosim.run_study("study.toml").summary()["warnings"]


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("blank", "finite numbers"),
        ("bare", "must return a dict"),
        ("typo", 'Did you mean "power"?'),
        ("unheard of", "KeyError: 'unheard of' (controllers.py, line"),
        ("interrupt", "interrupted"),
    ],
)
def test_a_failed_controller_keeps_its_rows_and_the_others_run(
    thermoloop, heater_study, read_csv, mishap, message
):
    status, _ = thermoloop(
        "run", "study.toml", "-o", "out", "--set", f"controllers.own.mishap={mishap}", *SECOND
    )
    assert status == 1
    assert message in summary()["controllers"]["own"]["status"]
    assert summary()["controllers"]["second"]["status"] == "ok"
    assert read_csv("out/own.csv")["time"][-1] == 95


def test_a_failed_plant_says_when_and_why(thermoloop, heater_study, read_csv):
    assert thermoloop("run", "study.toml", "-o", "out", "--set", "plant.parameters.T_trip=320")[0] == 1
    assert "the heater tripped" in summary()["controllers"]["own"]["status"]
    assert 318 < read_csv("out/own.csv")["temperature"][-1] < 320


def test_new_results_replace_the_old_ones_whole_or_not_at_all(thermoloop, heater_study, monkeypatch):
    thermoloop("run", "study.toml", "-o", "out", *SECOND)
    Path("out/notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("cosim.commands.results.write_report", interrupt)
        assert thermoloop("run", "study.toml", "-o", "out", "--set", "simulation.stop=50")[0] == 1
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before
    thermoloop("run", "study.toml", "-o", "out")
    assert {path.name for path in Path("out").iterdir()} == before.keys() - {"second.csv"}


def test_results_never_overwrite_the_studys_data(thermoloop, heater_study):
    Path("own.csv").write_text("time,ambient\n0,280\n600,280\n")
    status, printed = thermoloop("run", "study.toml", "-o", ".", "--set", "disturbances.ambient.file=own.csv")
    assert (status, "would overwrite an input" in printed) == (2, True)


def test_users_text_stays_text_in_an_offline_report(thermoloop, heater_study):
    name = "=</script><img src=x>[bold]"
    heater_study.write_text(
        heater_study.read_text() + f'\n[controlled."{name}"]\nvariable = "loss"\nsetpoint = 1\n'
    )
    status, printed = thermoloop("run", "study.toml", "-o", "out", "--set", "title=<h9>")
    assert (status, name in printed) == (0, True)
    page = Path("out/report.html").read_text(encoding="utf-8")
    ours = re.sub(r"<script>.*?</script>", "", page, count=1, flags=re.DOTALL)
    assert not re.search(r"<h9>|<img|https?://", ours)
    assert "'=</script>" in Path("out/own.csv").read_text()


def test_the_command_works_beside_a_users_controllers_py(heater_study):
    command = [Path(sys.executable).with_name("thermoloop"), "run", "study.toml", "--check-step"]
    done = subprocess.run(command, cwd=heater_study.parent, capture_output=True, text=True, check=True)
    assert "a finer solution changes temperature by" in done.stderr
    assert list(heater_study.parent.glob("results/*/report.html"))


def test_help_imports_nothing_heavy():
    code = "import sys, cosim.cli; cosim.cli._application(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert not {"numpy", "pydantic", "fmpy", "casadi", "distributed"} & set(loaded.split())


def test_the_worker_of_a_vendors_fmu_needs_nothing_of_the_study():
    code = "import sys, cosim.engine.master; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True)
    assert not {"pydantic", "scipy", "cosim.tables"} & set(loaded.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--step 0 --stop 5", "--step: should be greater than 0"),
        ("--step 5 --stop 1", "stop (1 s) must be at least one step"),
        ("--step 1 --stop 5 --timeout 0", "--timeout: should be greater than 0"),
        ("--step 1 --stop 5 --set Q=high", "--set Q: should be a valid number"),
        ("--step 1 --stop 5 --set C=[1]", "--set C: should be a valid number"),
        ("--step 1 --stop 5 --record zz", "--record: "),
    ],
)
def test_simulate_names_the_option_that_is_wrong(thermoloop, heater_study, arguments, message):
    status, printed = thermoloop("simulate", cosim.load_study(heater_study).plant.fmu, *arguments.split())
    assert status == 2
    assert f"Error: {message}" in printed


def test_simulate_follows_an_input_file_and_parameters(thermoloop, heater_study, read_csv):
    Path("in.csv").write_text("time,Q\n0,1000\n20,2000\n100,2000\n")
    arguments = ["heater.fmu", "--step", 2, "--stop", 100, "--input", "in.csv", "-o", "out.csv"]
    assert thermoloop("simulate", *arguments, "--set", "C=1000", "--set", "T_amb=273.15")[0] == 0
    columns = read_csv("out.csv")
    assert columns["T"] == pytest.approx(
        313.15 - 20 * np.exp(-np.maximum(columns["time"] - 20, 0) / 20), abs=0.01
    )
    assert 'Did you mean "T_amb"?' in thermoloop("simulate", *arguments, "--set", "Tamb=1")[1]
    assert thermoloop("simulate", *arguments, "--set", "T_trip=320")[0] == 1
    assert 20 < read_csv("out.csv")["time"][-1] < 100


def test_build_and_inspect(thermoloop):
    source = MODELS / "Heater.mo"
    assert "builtin compiler" in thermoloop("build", "Heater", "--source", source)[1]
    assert "Loads here" in thermoloop("inspect", "Heater.fmu")[1]
    variables = json.loads(thermoloop("inspect", "Heater.fmu", "--json")[1])["variables"]
    assert [(v["unit"], v["maximum"]) for v in variables if v["name"] == "Q"] == [("W", 5000)]


def test_init_gives_a_study_on_its_own_copy_and_spares_an_existing_one(thermoloop):
    assert "ThermoLoop.Solar.Field" in thermoloop("list")[1]
    assert thermoloop("init", "solar-clouds", "my étude")[0] == 0
    study = cosim.load_study("my étude")
    assert study.plant.source == [Path("my étude/modelica").absolute()]
    assert study.disturbances["irradiance"].file.is_relative_to(Path("my étude").absolute())
    assert thermoloop("init", "solar-clouds", "my étude")[0] == 2


def test_runs_and_scores_come_as_data_frames(heater_study, tmp_path):
    broken = {"controllers.broken": {"type": "controllers.py:Integral", "mishap": "blank"}}
    results = cosim.run_study(heater_study, overrides=broken)
    results.write(tmp_path / "out")
    written = pd.read_csv(tmp_path / "out" / "own.csv", index_col="time")
    pd.testing.assert_frame_equal(
        results.runs["own"].to_frame(), written, check_dtype=False, check_index_type=False
    )
    scores = results.to_frame()
    assert scores.loc["own", "temperature.iae"] == results.runs["own"].scores["temperature"]["iae"]
    assert scores["power.travel"].isna().to_dict() == {"own": False, "broken": True}


def test_a_result_folder_runs_again_after_it_has_moved_and_its_sources_are_gone(thermoloop, heater_study):
    Path("project").mkdir()
    for name in ("study.toml", "controllers.py", MODELS / "Heater.mo"):
        shutil.copy(name, "project")
    Path("project/log.csv").write_text("time,ambient,price\n0,280,1\n600,290,2\n")
    overrides = {
        "plant": {"model": "Heater", "source": "Heater.mo", "parameters": {"C": 1500.0}},
        "disturbances.ambient.file": "log.csv",
        "manipulated.power.price": {"file": "log.csv"},
    }
    before = cosim.run_study("project", "project/out", overrides=overrides).summary()
    Path("project/out").rename("sent away")
    shutil.rmtree("project")
    Path("controllers.py").unlink()
    assert thermoloop("run", "sent away", "-o", "out")[0] == 0
    assert summary()["controllers"]["own"]["scores"] == before["controllers"]["own"]["scores"]
    Path("sent away/inputs.zip").write_bytes(b"PK")
    assert "inputs.zip is damaged" in thermoloop("run", "sent away")[1]
