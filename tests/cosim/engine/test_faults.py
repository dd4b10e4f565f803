import re

import numpy as np
import pytest

import cosim

WINDOW = slice(20, 60)  # rows from 100 s up to 300 s


@pytest.fixture
def faulty(heater_study):
    def run(*faults, **overrides):
        listed = [{"start": 100, "stop": 300} | fault for fault in faults]
        return cosim.run_study(heater_study, overrides={"faults": listed, **overrides}).runs["own"]

    return run


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "bias", "size": 2}, lambda true, age: true + 2),
        ({"kind": "drift", "size": 0.1}, lambda true, age: true + 0.1 * age),
        ({"kind": "gain", "size": 1.01}, lambda true, age: 1.01 * true),
        ({"kind": "stuck"}, lambda true, age: np.full(40, true[0])),
        ({"kind": "stuck", "size": 300}, lambda true, age: np.full(40, 300)),
        ({"kind": "missing"}, lambda true, age: true * np.nan),
        (
            {"kind": "intermittent", "size": 3, "period": 50, "duty": 0.4},
            lambda true, age: true + 3 * (age % 50 < 20),
        ),
    ],
)
def test_a_sensor_fault_changes_the_reading_inside_its_window_only(faulty, fault, expected):
    columns = faulty({"sensor": "temperature"} | fault).columns
    wanted = columns["temperature"].copy()
    wanted[WINDOW] = expected(wanted[WINDOW], columns["time"][WINDOW] - 100)
    assert columns["temperature.measured"] == pytest.approx(wanted, nan_ok=True)


def test_spikes_come_at_their_rate_with_both_signs(faulty):
    spikes = {"sensor": "ambient", "kind": "spikes", "size": 5, "probability": 0.1, "start": 0, "stop": 1e9}
    columns = faulty(spikes, **{"simulation.stop": 10_000}).columns
    error = np.round(columns["ambient.measured"] - columns["ambient"], 6)
    assert set(error) == {-5, 0, 5}
    assert np.mean(error != 0) == pytest.approx(0.1, abs=0.025)


def test_an_actuator_fault_reaches_the_plant_and_is_kept_from_the_controller(faulty):
    columns = faulty({"actuator": "power", "kind": "gain", "size": 0.5}).columns
    assert columns["power"][WINDOW] == pytest.approx(columns["power.commanded"][WINDOW] / 2)
    assert columns["power.commanded"][20:22] == pytest.approx([1000, 1000], abs=3)
    assert columns["temperature"][21] == pytest.approx(303.15 + 10 * np.exp(-1 / 8), abs=0.01)


@pytest.mark.parametrize("kind", ["stuck", "missing"])
def test_an_actuator_that_gets_no_command_stays_where_it_is(faulty, kind):
    columns = faulty({"actuator": "power", "kind": kind}).columns
    assert set(columns["power"][WINDOW]) == {columns["power"][19]}
    assert columns["power"][60] == columns["power.commanded"][60] > 1500


def test_a_parameter_changes_for_its_window_and_returns_to_the_studys_value(faulty):
    overrides = {"controllers.own.gain": 0, "plant.parameters.G": 100, "plant.parameters.C": 500}
    temperature = faulty({"parameter": "G", "size": 25}, **overrides).columns["temperature"]
    assert temperature[[20, 60, 120]] == pytest.approx([303.15, 333.15, 303.15], abs=0.01)


def test_an_input_that_nothing_drives_stands_in_for_a_parameter(heater_study):
    study = re.sub(r"\[disturbances.ambient\][^\[]*", "", heater_study.read_text())
    heater_study.write_text(
        f'{study}gain = 0\n[[faults]]\nparameter = "T_amb"\nsize = 303.15\nstart = 100.0\n'
    )
    temperature = cosim.run_study(heater_study).runs["own"].columns["temperature"]
    assert temperature[[20, 120]] == pytest.approx([313.15, 323.15], abs=0.01)


def test_scores_use_the_true_value(faulty):
    run = faulty({"sensor": "temperature", "kind": "bias", "size": 50}, **{"controllers.own.gain": 0})
    assert run.scores["temperature"]["iae"] == pytest.approx(20 * 400)


def test_a_controller_can_be_run_fault_free(faulty):
    run = faulty({"sensor": "temperature", "kind": "missing"}, **{"controllers.own.faults": False})
    assert run.diagnostics.counts == {"blind": 0}
