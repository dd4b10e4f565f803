"""Files as released versions stored them. They must keep opening: a new format gets a new folder."""

from pathlib import Path

import pytest

import cosim

FORMAT_1 = Path(__file__).parent / "format-1"


def test_a_format_1_model_is_the_heater():
    model = cosim.load_model(FORMAT_1)
    assert model.gain().ravel() == pytest.approx([20, 1])  # K/kW from G = 50 W/K, and K/K


def test_a_format_1_study_runs_on_its_saved_model():
    results = cosim.run_study(FORMAT_1)
    assert [verdict.holds for verdict in results.verdicts] == [True]


def test_a_format_1_sweep_reruns(monkeypatch):
    monkeypatch.chdir(FORMAT_1)
    results = cosim.rerun_case(".", 1)
    assert results.ok
    assert 45 < results.study.plant.parameters["G"] < 55
