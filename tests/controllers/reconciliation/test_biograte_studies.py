"""The two shipped studies, and other faults on the same boiler."""

import numpy as np
import pytest

import cosim
from benchmarks.biograte_faults import Trials, error, fault, load, moisture
from controllers import Note

pytestmark = pytest.mark.xdist_group("biograte")  # one identification for all
SHORT = {"start": 60.0, "stop": 460.0}
MOVING = load(12.0, 150.0) | moisture(60.0, 250.0) | {"simulation.stop": 560.0}


@pytest.fixture(scope="module")
def trials():
    return Trials()


def test_case_one_meets_its_claims_and_names_the_probe():
    claims = cosim.load_study("biograte-sensor-fault").document()["claims"]
    ours = [claim | {"seeds": 1} for claim in claims if claim["controller"] == "dr-mpc"]
    results = cosim.run_study(
        "biograte-sensor-fault",
        only=["pi", "mpc-no-fault", "mpc", "dr-mpc"],
        overrides={"simulation.stop": 1700, "claims": ours},
    )
    assert [verdict.holds for verdict in results.verdicts] == [True] * 4
    notes = [exhibit.text for exhibit in results.runs["dr-mpc"].exhibits if isinstance(exhibit, Note)]
    (suspect,) = [note for note in notes if note.startswith("Suspect")]
    assert suspect.startswith("Suspect sensor: oxygen. Its fault began at about 501 s")
    # Believing in 2 points more oxygen than there are is believing that 2/19 less fuel burns.
    columns = results.runs["pi"].columns
    assert np.mean((columns["power"] - columns["power.measured"])[560:600]) == pytest.approx(1.9, abs=0.15)


def test_case_two_is_survived_by_every_controller():
    names, short = ["pi", "mpc", "dr-mpc-paper", "dr-mpc"], {"simulation.stop": 1100, "claims": []}
    runs = cosim.run_study("biograte-sensor-loss", only=names, overrides=short).runs
    assert np.isnan(runs["dr-mpc"].columns["power.measured"][500:1000]).all()
    assert np.isfinite(runs["dr-mpc"].diagnostics.traces["power.reconciled"]).all()
    assert all(run.ok for run in runs.values())
    assert all(error(runs[name]) < 0.3 for name in ("pi", "mpc", "dr-mpc"))


def test_with_no_fault_it_makes_the_moves_of_plain_mpc(trials):
    (plain, _), (run, findings) = (trials.run(name, MOVING, {"faults": []}) for name in ("mpc", "dr-mpc"))
    assert not findings
    np.testing.assert_array_equal(run.columns["secondary_air"], plain.columns["secondary_air"])


def test_the_noise_of_the_first_reading_raises_no_alarm(trials):
    for seed in range(8):
        assert not trials.run("dr-mpc", {"faults": [], "simulation.stop": 60, "simulation.seed": seed})[1]


@pytest.mark.parametrize(
    ("sensor", "kind", "size", "scored"),
    [
        ("oxygen", "bias", -3.0, "oxygen"),
        ("oxygen", "drift", 0.008, "oxygen"),
        ("oxygen", "stuck", 0.0, "oxygen"),
        ("air_flow", "gain", 1.2, "pressure"),
        ("power", "bias", 3.0, "pressure"),
        ("pressure", "bias", 2.0, "pressure"),
        ("bed_height", "bias", -0.1, "bed_height"),
    ],
)
def test_a_fault_is_named_and_taken_out_while_load_and_moisture_move(trials, sensor, kind, size, scored):
    change = fault(sensor, kind, size, **SHORT) | MOVING
    (plain, _), (run, findings) = trials.run("mpc", change), trials.run("dr-mpc", change)
    assert error(run, scored) < 0.25 * error(plain, scored)
    assert {finding.signal for finding in findings} == {sensor}
    assert findings[0].began == pytest.approx(60, abs=20)
    assert findings[-1].ended == pytest.approx(460, abs=10)


@pytest.mark.parametrize(
    ("signal", "kind", "size", "on"),
    [
        ("secondary_air", "bias", 0.8, "actuator"),
        ("gasYield", None, 0.25, "parameter"),
        ("steam_demand", "bias", 2.0, "sensor"),
        ("pressure", "drift", 0.004, "sensor"),
    ],
)
def test_what_it_cannot_mend_it_does_not_make_worse(trials, signal, kind, size, on):
    change = fault(signal, kind, size, on, **SHORT)
    (plain, _), (run, findings) = trials.run("mpc", change), trials.run("dr-mpc", change)
    assert {finding.action for finding in findings} == {"passed on"}
    for name in ("oxygen", "pressure"):
        assert error(run, name) < error(plain, name) + 0.01


def test_the_end_of_a_drift_that_the_models_own_drift_hides_is_no_new_fault(trials):
    change = (
        fault("bed_height", "drift", 3e-5, start=60.0, stop=2000.0)
        | load(18.0, 100.0)
        | moisture(62.0, 100.0)
    )
    (plain, _), (run, findings) = trials.run("mpc", change), trials.run("dr-mpc", change)
    assert [finding.action for finding in findings if finding.evidence == "jump"] == ["passed on"]
    assert run.columns["bed_height"][-1] == pytest.approx(plain.columns["bed_height"][-1], abs=0.002)


@pytest.mark.parametrize("controller", ["pi", "mpc", "dr-mpc"])
@pytest.mark.parametrize("gaps", [{"start": 0, "stop": 60}, {"start": 30, "stop": 100, "probability": 0.5}])
def test_no_nan_is_sent_when_every_sensor_fails(trials, controller, gaps):
    sensors = ["bed_height", "pressure", "oxygen", "air_flow", "moisture", "steam_demand"]
    faults = [{"sensor": name, "kind": "missing", **gaps} for name in sensors]
    run, _ = trials.run(controller, {"faults": faults, "simulation.stop": 150})
    assert all(np.isfinite(run.columns[name]).all() for name in ("fuel", "primary_air", "secondary_air"))
    assert run.scores["oxygen"]["peak"] < 0.3


def test_the_pipeline_also_works_with_a_stable_bed():
    trials = Trials({"plant.parameters.bedFeedback": -0.3, "identification.refine": False})
    assert error(trials.run("dr-mpc", fault("oxygen", "bias", 2.0, **SHORT), MOVING)[0]) < 0.1
