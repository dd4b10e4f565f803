"""`dr-mpc` on plants that it was not made for."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import cosim
from controllers import Note
from controllers.reconciliation.dr_mpc import ReconcilingMPC
from cosim.study import parse_study

MODELS = Path(__file__).parent / "models"
BIAS = {"sensor": "T3", "kind": "bias", "size": 2.0, "start": 500, "stop": 1200}
DRIFT = BIAS | {"kind": "drift", "size": 0.005}


def rooms(witnesses=("T1", "T2"), faults=(), stove=0.0, noise=0.02, own=None, **options):
    study = {
        "plant": {"model": "Rooms", "source": [str(MODELS / "Rooms.mo")]},
        "simulation": {"step": 5.0, "stop": 2000.0},
        "manipulated": {"Q": {}},
        "controlled": {"T3": {"setpoint": [[0, 292.8], [800, 295.0]], "noise": noise}},
        "measured": {name: {"noise": noise} for name in witnesses},
        "disturbances": {"stove": {"value": [[0, 0], [500, stove]], "measured": False}},
        "faults": list(faults),
        "controllers": {"mpc": {"type": "mpc"}, "dr-mpc": {"type": "dr-mpc", **options}},
    }
    runs = cosim.run_study(parse_study(study, MODELS), controllers=own).runs
    return runs["mpc"], runs["dr-mpc"]


def notes(run):
    return " ".join(exhibit.text for exhibit in run.exhibits if isinstance(exhibit, Note))


def test_with_one_sensor_it_is_plain_mpc_and_says_so():
    plain, run = rooms(witnesses=(), faults=[BIAS])
    np.testing.assert_array_equal(run.columns["Q"], plain.columns["Q"])
    assert "No signal can be rebuilt" in notes(run)
    assert "Suspect sensor: T3. Its fault began at about 500 s" in notes(run)


@pytest.mark.parametrize("noise", [0.02, 0.0])
def test_a_load_that_only_one_sensor_sees_is_still_rejected(noise):
    plain, run = rooms(stove=200.0, noise=noise)
    assert run.scores["T3"]["iae"] == pytest.approx(plain.scores["T3"]["iae"], rel=0.02)
    assert run.columns["T3"][-1] == pytest.approx(295, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "options"),
    [(BIAS, {}), (DRIFT, {"overrule": ["T3"]}), (BIAS, {"witnesses": (), "overrule": ["T3"]})],
    ids=["bias", "drift", "no witness"],
)
def test_a_fault_is_taken_out_while_the_set_point_moves(fault, options):
    clean, _ = rooms(options.get("witnesses", ("T1", "T2")))
    plain, run = rooms(faults=[fault], **options)
    plain_gap, gap = (np.abs(r.columns["T3"] - clean.columns["T3"]).mean() for r in (plain, run))
    assert gap < 0.1 * plain_gap


def test_the_report_lists_what_can_be_rebuilt():
    assert "can be rebuilt from the others: T3, T1, T2." in notes(rooms()[1])


def test_a_frozen_reading_no_longer_winds_the_loop_up():
    plain, run = rooms(witnesses=(), faults=[{"sensor": "T3", "kind": "stuck", "start": 500, "stop": 1500}])
    assert run.scores["T3"]["iae"] < 0.2 * plain.scores["T3"]["iae"]


def test_the_papers_steady_balances_remove_a_bias_at_rest():
    _, run = rooms(faults=[BIAS], balances="steady", weights={"T3": 0.0605})
    assert run.columns["T3"][155] == pytest.approx(292.8, abs=0.1)


def test_it_runs_on_a_given_model_and_after_pickling():
    class Travelled(ReconcilingMPC):
        def design(self, bench):
            first = ReconcilingMPC()
            first.design(bench)
            self.model = pickle.loads(pickle.dumps(first))._checker.balances.model

    plain, run = rooms(faults=[BIAS], own={"dr-mpc": Travelled()})
    assert run.scores["T3"]["iae"] < 0.3 * plain.scores["T3"]["iae"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overrule": ["T4"]}, 'overrule: "T4" is not an output with a sensor'),
        ({"weights": {"T3": 1.0}}, 'set balances = "steady"'),
        ({"balances": "steady", "window": 60.0}, "take no overrule and no window"),
        ({"window": 1.0}, "no shorter than the step"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        rooms(**options)
