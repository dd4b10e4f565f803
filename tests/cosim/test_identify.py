import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from cosim import InputError, identify_log, load_model

SOURCE = Path(__file__).parents[1] / "controllers" / "identification" / "models" / "Trials.mo"


def write_log(path, seed=0, start=0.0, header="time,Q,T", **options):
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(0, 100, 40), 10).round(1)
    y = (20 + signal.lfilter([0, 0.05], [1, -0.9], u) + random.normal(0, 0.1, 400)).round(2)
    pd.DataFrame(np.column_stack([start + 2.0 * np.arange(400), u, y])).to_csv(
        path, header=header.split(","), index=False, **options
    )
    return path


def test_a_log_gives_a_model_a_report_and_a_free_run_of_that_model(thermoloop, tmp_path):
    log = pd.read_csv(write_log(tmp_path / "log.csv", start=1000.0))
    status, printed = thermoloop("identify", "log.csv", "--inputs", "Q", "--outputs", "T", "-o", "out")
    assert status == 0, printed
    model, run = load_model("out"), pd.read_csv("out/validation.csv")
    assert model.gain().item() == pytest.approx(0.5, rel=0.01)
    assert run[["time", "Q", "T"]].to_numpy() == pytest.approx(log[200:].to_numpy())
    # Once the first state has faded, the column is the model's answer to the input alone.
    assert run["T.model"][130:].to_numpy() == pytest.approx(model.simulate(run[["Q"]])[130:, 0], abs=1e-4)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for heading in ("Free-run NRMSE", "One-step fit", "Step responses", "Singular values", "Residual tests"):
        assert heading in page


def test_a_second_log_is_validated_whole(tmp_path):
    first, second = write_log(tmp_path / "a.csv"), write_log(tmp_path / "b.csv", seed=1)
    found = identify_log(first, "Q", "T", validate=second)
    assert found.validation.data["T"] == pytest.approx(pd.read_csv(second)["T"].to_numpy())
    assert found.validation.fit["T"] > 97
    assert "flatter" in identify_log(first, "Q", "T", validate=first).warnings[0]


def test_a_continental_export_gives_the_same_model_and_its_names_stay_text(tmp_path):
    clean = identify_log(write_log(tmp_path / "a.csv"), "Q", "T").model
    odd = write_log(
        tmp_path / "b.csv", header="Zeit [s],Q [%],=<b>T</b>", sep=";", decimal=",", encoding="utf-16"
    )
    model = identify_log(odd, "Q", "=<b>T</b>", tmp_path / "out").model
    assert model.step_response(20) == pytest.approx(clean.step_response(20))
    assert model.units["Q"] == "%"
    assert "<b>T" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "validation.csv").read_text(encoding="utf-8").startswith("time,'=")


def test_a_study_is_identified_by_experiment(thermoloop, tmp_path):
    (tmp_path / "study.toml").write_text(
        f"""format = 1
        plant = {{ model = "Trials.Linear", source = ["{SOURCE.as_posix()}"] }}
        simulation = {{ step = 5.0, stop = 100.0 }}
        manipulated.u = {{ min = -1.0, max = 1.0, initial = 0.0 }}
        controlled.y = {{ setpoint = 1.0 }}
        """,
        encoding="utf-8",
    )
    status, printed = thermoloop("identify", "study.toml", "--set", "plant.parameters.gain=4", "-o", "out")
    assert status == 0, printed
    assert load_model("out/model.json").gain().item() == pytest.approx(4, rel=1e-3)
    run = pd.read_csv("out/validation.csv")
    assert run["y.model"].to_numpy() == pytest.approx(run["y"].to_numpy(), abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv"], "columns of log.csv are: time, Q, T"),
        (["log.csv", "--inputs", "Qq", "--outputs", "T"], 'Did you mean "Q"'),
        (["log.csv", "--inputs", "Q", "--outputs", "Q"], "named twice"),
        (["log.csv", "--inputs", "Q", "--outputs", "T", "--order", "0"], "between 1 and"),
        (["log.csv", "--inputs", "Q", "--outputs", "T", "--step", "500"], "Too little data"),
        (["log.csv", "--inputs", "Q", "--outputs", "T", "--fmu", "x.fmu"], "--fmu is for a study"),
        (["absent.csv", "--inputs", "Q", "--outputs", "T"], "absent.csv"),
        (["solar-clouds", "--validate", "log.csv"], "--validate is for a log"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(thermoloop, tmp_path, arguments, message):
    write_log(tmp_path / "log.csv")
    status, printed = thermoloop("identify", *arguments)
    assert status == 2
    assert message in printed
    assert [path.name for path in tmp_path.rglob("*")] == ["log.csv"]


def test_a_log_is_never_overwritten(tmp_path):
    with pytest.raises(InputError, match="overwrite an input"):
        identify_log(write_log(tmp_path / "validation.csv"), "Q", "T", tmp_path)


@pytest.mark.parametrize(("text", "message"), [("time,u", "is not JSON"), ("[1]", "not a ThermoLoop model")])
def test_a_file_that_is_no_model_is_refused(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path)


def test_a_frame_is_a_log_and_its_set_point_column_shows_a_proportional_loop(tmp_path):
    y = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=300))
    frame = pd.DataFrame({"TIC1.OP": 50 - 2 * y, "TIC1.PV": 20 + y, "TIC1.SP": 20.0})
    found = identify_log(frame, "TIC1.OP", "TIC1.PV", tmp_path, step=1.0)
    assert json.loads((tmp_path / "model.json").read_text(encoding="utf-8"))["usable"] is False
    assert not found.usable and "closed loop" in found.warnings[0]
    told = identify_log(frame, "TIC1.OP", "TIC1.PV", step=1.0, open_loop=True)
    assert told.usable and "If a proportional controller" in told.warnings[-1]
