"""What each release offered and stored, as `record.py` took it from that release. None of it may break."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import cosim
from cosim.tables import read_table
from tests.stored.interface import describe

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    """Work in a copy of the release's folder. Returns a reader of its JSON files."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))
    return lambda name: json.loads(Path(name).read_text(encoding="utf-8"))


def keys_of(data, place=""):
    if not isinstance(data, dict):
        return set()
    return {
        found for key, value in data.items() for found in {f"{place}{key}"} | keys_of(value, f"{place}{key}.")
    }


def positional(arguments):
    return [name for name, (kind, _) in arguments.items() if kind.startswith("POSITIONAL")]


def test_every_call_that_was_valid_still_is(stored):
    now, breaks = describe()["calls"], []
    for name, before in stored("interface.json")["calls"].items():
        if name not in now:
            breaks.append(f"{name} is gone")
            continue
        after = now[name]
        if positional(after)[: len(positional(before))] != positional(before):
            breaks.append(f"{name} takes {positional(after)}, not {positional(before)}")
        for argument in before.keys() | after.keys():
            was, default = (each.get(argument, [None, "absent"])[1] for each in (before, after))
            if default == "absent" or (default == "required" and was != "required"):
                breaks.append(f"{name}: {argument} was {was}, and is {default}")
    assert breaks == []


@pytest.mark.parametrize("part", ["bases", "flags", "keys"])
def test_errors_commands_and_study_keys_are_all_still_there(stored, part):
    now = describe()[part]
    lost = {
        name: set(before) - set(now.get(name, ())) for name, before in stored("interface.json")[part].items()
    }
    assert {name: missing for name, missing in lost.items() if missing} == {}


def test_a_stored_model_is_the_heater(stored):
    model = cosim.load_model("model")
    assert model.gain().ravel() == pytest.approx([20, 1], rel=1e-3)  # K/kW from G = 50 W/K, and K/K


def test_stored_results_are_repeated_from_their_summary_and_written_with_all_their_keys(stored):
    before, columns = stored("run/summary.json"), read_table("run/own.csv")
    results = cosim.run_study(cosim.parse_study(before["study"]), "run")
    assert results.ok
    assert [verdict.holds for verdict in results.verdicts] == [True]
    scores = before["controllers"]["own"]["scores"]["temperature"]
    assert {name: results.runs["own"].scores["temperature"][name] for name in scores} == pytest.approx(
        scores, rel=1e-4
    )
    assert keys_of(before) - keys_of(stored("run/summary.json")) == {"study.controlled.temperature.max"}
    assert set(columns.names) <= set(read_table("run/own.csv").names)


def test_a_stored_study_and_one_that_design_wrote_run(stored):
    assert cosim.run_study("study.toml", "run", only="own").ok
    shutil.copy("run/plant.fmu", "designed")
    assert cosim.run_study("designed").ok


def test_a_run_of_a_stored_sweep_is_repeated(stored):
    with Path("sweep/runs.csv").open(encoding="utf-8") as file:
        (row,) = [row for row in csv.DictReader(file) if (row["run"], row["controller"]) == ("1", "own")]
    results = cosim.rerun_case("sweep", 1, only=["own"])
    assert results.runs["own"].scores["temperature"]["iae"] == pytest.approx(
        float(row["temperature.iae"]), rel=1e-4
    )
