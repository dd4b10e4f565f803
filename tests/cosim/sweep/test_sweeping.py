"""Sweeps on a real `dask scheduler` and two `dask worker` processes on loopback, and on local workers."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client

pytestmark = pytest.mark.xdist_group("dask")

RANDOM = '\n[sweep.random]\n"plant.parameters.G" = { uniform = [30, 70] }\n'


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Its workers have a folder and a cache of their own, as on another machine."""
    folder = tmp_path_factory.mktemp("cluster")
    common = [
        "--scheduler-file",
        "at.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    commands = [
        ["scheduler", "--port", "0"],
        ["worker", "--nthreads", "1"],
        ["worker", "--nthreads", "2", "--no-nanny"],
    ]
    environment = os.environ | {
        "THERMOLOOP_CACHE": str(folder / "cache"),
        "DASK_TEMPORARY_DIRECTORY": str(folder),
    }
    processes = [
        psutil.Popen(
            [sys.executable, "-m", "dask", *command, *common],
            cwd=folder,
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(folder / "at.json"), timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield json.loads((folder / "at.json").read_text())["address"]
    finally:
        for process in processes:
            for each in (*process.children(recursive=True), process):
                each.kill()
            process.wait()


@pytest.fixture
def sweep(thermoloop, heater_study, scheduler):
    heater_study.write_text(heater_study.read_text() + RANDOM)
    return lambda *arguments: thermoloop("sweep", "study.toml", "--scheduler", scheduler, *arguments)


def test_results_do_not_depend_on_the_workers_and_a_row_reruns_alone(sweep, thermoloop, read_csv):
    options = [
        "--samples",
        3,
        "--vary",
        "controllers.own.gain=1,3",
        "--set",
        "controlled.temperature.noise=0.3",
    ]
    assert sweep(*options, "-o", "cluster")[0] == 0
    assert thermoloop("sweep", "study.toml", *options, "--workers", 1, "-o", "local")[0] == 0
    assert Path("cluster/runs.csv").read_text() == Path("local/runs.csv").read_text()
    scores = read_csv("local/runs.csv")["temperature.iae"]
    assert len(set(scores)) == 6
    assert thermoloop("rerun", "local", 4)[0] == 0
    again = json.loads(Path("local/run-4/summary.json").read_text())["controllers"]["own"]
    assert again["scores"]["temperature"]["iae"] == pytest.approx(scores[4], rel=1e-12)


def test_controllers_keep_the_nominal_model_or_identify_anew(sweep, read_csv):
    options = ["--vary", "plant.parameters.G=50", "--vary", "plant.parameters.G=100"]
    options += ["--set", "controllers.own.type=controllers.py:Inverse"]
    for models, offsets in (("nominal", [0, 20]), ("identify", [0, 0])):
        assert sweep(*options, "--set", "simulation.warmup=590", "--models", models, "-o", models)[0] == 0
        assert read_csv(f"{models}/runs.csv")["temperature.peak"] == pytest.approx(offsets, abs=0.01)


def test_a_run_that_crashes_or_hangs_is_one_failed_row(sweep, read_csv):
    status, _ = sweep(
        "--vary", 'controllers.own.mishap="exit","","hang"', "--set", "plant.timeout=2", "-o", "out"
    )
    assert status == 1
    assert [status == "ok" for status in read_csv("out/runs.csv")["status"]] == [False, True, False]
    assert "2 of 3 failed" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_misspelt_key_stops_the_sweep_before_it_starts(sweep):
    status, printed = sweep("--vary", "plant.parameters.efficency=1,2", "-o", "out")
    assert (status, 'Did you mean "efficiency"?' in printed) == (2, True)


def test_a_killed_sweep_resumes_and_notices_a_changed_study(sweep, scheduler, read_csv):
    options = ["--samples", "12", "--set", "simulation.stop=10000", "-o", "out"]
    command = [Path(sys.executable).with_name("thermoloop"), "sweep", "study.toml", "--scheduler", scheduler]
    with subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: Path("out/journal.jsonl").exists() and Path("out/journal.jsonl").stat().st_size)
        process.kill()
    assert not Path("out/runs.csv").exists()
    status, printed = sweep(*options)
    assert (status, "Resuming" in printed) == (0, True)
    assert read_csv("out/runs.csv")["status"] == ["ok"] * 12
    Path("controllers.py").write_text(Path("controllers.py").read_text().replace("= 2.0", "= 1.0"))
    status, printed = sweep(*options)
    assert (status, "has changed" in printed, "Resuming" in printed) == (0, True, False)


def test_a_killed_worker_loses_nothing(sweep, scheduler, read_csv):
    command = [Path(sys.executable).with_name("thermoloop"), "sweep", "study.toml", "--scheduler", scheduler]
    with Client(scheduler) as client:
        (victim,) = {
            pid
            for pid, nanny in client.run(lambda dask_worker: (os.getpid(), dask_worker.nanny)).values()
            if nanny
        }
    with subprocess.Popen(
        [*command, "--samples", "12", "--set", "simulation.stop=10000", "-o", "out"]
    ) as process:
        wait_for(Path("out/journal.jsonl").exists)
        psutil.Process(victim).kill()
    assert process.returncode == 0
    assert read_csv("out/runs.csv")["status"] == ["ok"] * 12


def test_one_worker_outlives_an_fmu_that_dies_on_its_1022nd_instance(thermoloop, registry_fmu, read_csv):
    Path("hold.py").write_text(
        "import cosim\nclass Hold(cosim.Controller):\n    def step(self, sample):\n        return {}\n"
    )
    Path("add.toml").write_text(
        f'plant.fmu = "{registry_fmu("gemseo/add.fmu")}"\nsimulation = {{ step = 1, stop = 2 }}\n'
        'manipulated.u1 = {}\ncontrolled.y.setpoint = 0\ncontrollers.hold.type = "hold.py:Hold"\n'
    )
    assert thermoloop("sweep", "add.toml", "--samples", 1100, "--workers", 1, "-o", "out")[0] == 0
    assert read_csv("out/runs.csv")["status"] == ["ok"] * 1100
