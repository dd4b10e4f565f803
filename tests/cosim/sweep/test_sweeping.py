"""Sweeps on a real `dask scheduler` and two `dask worker` processes on loopback, and on local workers."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import cosim
from cosim.commands.sweep.packing import Packer
from cosim.commands.sweep.workspace import Workspace

pytestmark = pytest.mark.xdist_group("dask")

DYING = """
import os, pathlib, signal, cosim

class Dying(cosim.Controller):
    def step(self, sample):
        for order in pathlib.Path({folder!r}).glob("kill-*"):
            order.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return {{}}
"""
WARNS = """
model Warns
  parameter Integer n = 1;
  parameter Real limit = 9;
  input Real u;
  input Real d;
  output Real y = x[n];
  Real x[n](each start = 0, each fixed = true);
equation
  der(x) = fill(u + d, n) - x;
  assert(y < limit, "too warm", AssertionLevel.warning);
end Warns;
"""
PRICED = """
plant = { model = "Warns", source = "Warns.mo", parameters = { n = 2 } }
simulation = { step = 1, stop = 20 }
manipulated.u = { min = 0, max = 5, price = { file = "day.csv", column = "price" } }
controlled.y = { min = 1.5 }
disturbances.d = { file = "day.csv", column = "d" }
windows.late = { start = 10 }
controllers.off = { type = "hold.py:Hold", level = 0 }
controllers.on = { type = "hold.py:Hold", level = 4 }
"""
HOLD = """
import cosim
from dataclasses import dataclass

@dataclass
class Hold(cosim.Controller):
    level: float

    def step(self, sample):
        return {"u": self.level}
"""
RANDOM = '\n[sweep.random]\n"plant.parameters.G" = { uniform = [30, 70] }\n'
LONG = ["--vary", "simulation.seed=0,1,2,3,4,5,6,7", "--set", "simulation.stop=20000", "-o", "out"]


def wait_for(condition, pause=0.02):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause)


def has_a_run():
    return Path("out/journal.jsonl").exists() and Path("out/journal.jsonl").stat().st_size


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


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
        ["worker", "--nthreads", "1", "--no-nanny"],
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
            for each in (*process.children(recursive=True), process) if alive(process) else ():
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


def test_a_run_killed_from_outside_is_tried_again_and_never_kept_as_failed(sweep, read_csv):
    Path("dying.py").write_text(DYING.format(folder=str(Path.cwd())))
    options = ["--vary", "controllers.own={type='dying.py:Dying'}", "-o", "out"]
    for order in range(4):  # three attempts in the first sweep, and one in the second
        Path(f"kill-{order}").touch()
    status, printed = sweep(*options)
    assert (status, "killed from outside" in printed) == (1, True)
    assert sweep(*options)[0] == 0
    assert not list(Path().glob("kill-*"))


def test_a_sweep_scores_costs_and_windows_shows_warnings_and_can_be_moved(thermoloop, scheduler, read_csv):
    Path("here").mkdir()
    files = {"Warns.mo": WARNS, "study.toml": PRICED, "hold.py": HOLD}
    files |= {f"{name}.csv": f"time,d,price\n0,{d},2\n20,{d},2\n" for name, d in (("day", 0), ("hot", 1))}
    for name, text in files.items():
        Path("here", name).write_text(text)
    options = ["--vary", "disturbances.d.file=day.csv,hot.csv", "--set", "plant.parameters.limit=4.5"]
    status, printed = thermoloop("sweep", "here", *options, "--scheduler", scheduler, "-o", "here/out")
    assert (status, "The plant warns in 1 of 4, first in run 1: too warm" in printed) == (0, True)
    assert printed.index(" on ") < printed.index(" off ")  # which costs less, and leaves y below its limit
    rows = read_csv("here/out/runs.csv")
    assert list(rows["cost"]) == [0, 2 * 4 * 20] * 2
    assert rows["window.late.y.violation_integral"] == pytest.approx([15, 0, 5, 0], abs=1e-3)
    assert "too warm" in Path("here/out/report.html").read_text(encoding="utf-8")

    Path("here/out").rename("sent")
    shutil.rmtree("here")
    status, printed = thermoloop("rerun", "sent", 1)
    assert (status, "may differ" in printed) == (0, False)
    assert read_csv("sent/run-1/on.csv")["y"][-1] == pytest.approx(5)


def test_a_worker_without_thermoloop_or_with_another_is_named(sweep, scheduler):
    def pretend(found):
        import importlib.metadata

        def version(name):
            if found is None:
                raise importlib.metadata.PackageNotFoundError(name)
            return found

        hidden = sys.modules.get("cosim.commands.sweep.workspace")
        sys.modules["undo"] = importlib.metadata.version, hidden
        importlib.metadata.version, sys.modules["cosim.commands.sweep.workspace"] = version, None

    def undo():
        import importlib.metadata

        importlib.metadata.version, hidden = sys.modules.pop("undo")
        del sys.modules["cosim.commands.sweep.workspace"]
        sys.modules.update({hidden.__name__: hidden} if hidden else {})

    with Client(scheduler) as client:
        for found, late, complaint in [(None, False, "no ThermoLoop"), ("0.0.1", True, "ThermoLoop 0.0.1")]:
            client.run(pretend, found)
            with pytest.MonkeyPatch.context() as patch:
                if late:
                    patch.setattr(Client, "run", lambda *_, **__: {})
                status, printed = sweep("--samples", 2, "-o", "out")
            client.run(undo)
            assert status == 2
            assert re.match(rf"Error: The Dask worker tcp://\S+ has {complaint}", printed.splitlines()[-1])


def test_a_worker_that_joins_late_is_sent_the_files(sweep, monkeypatch):
    monkeypatch.setattr(Client, "run", lambda *_, **__: {})
    assert sweep("--samples", 1, "-o", "out")[0] == 0


def test_ctrl_c_ends_a_local_sweep_with_one_line(heater_study, monkeypatch):
    monkeypatch.chdir(heater_study.parent)
    command = [Path(sys.executable).with_name("thermoloop"), "sweep", heater_study, "--workers", "1"]
    command += ["--samples", "50", "--set", "simulation.stop=20000", "-o", "out"]
    with psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(has_a_run)
        children = process.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        printed = process.stderr.read()
    assert printed.partition("Sweeping 50 runs ...\n")[2].splitlines() == [
        "Interrupted. Finished runs are kept: the same command resumes."
    ]
    wait_for(lambda: not any(map(alive, children)))


def test_a_misspelt_key_stops_the_sweep_before_it_starts(sweep):
    status, printed = sweep("--vary", "plant.parameters.efficency=1,2", "-o", "out")
    assert (status, 'Did you mean "efficiency"?' in printed) == (2, True)


def test_a_killed_sweep_resumes_and_notices_a_changed_study(sweep, scheduler, read_csv):
    command = [Path(sys.executable).with_name("thermoloop"), "sweep", "study.toml", "--scheduler", scheduler]
    with subprocess.Popen([*command, *LONG], stderr=subprocess.DEVNULL) as process:
        wait_for(has_a_run)
        process.kill()
    assert not Path("out/runs.csv").exists()
    with Client(scheduler) as client:

        def traces(dask_worker):
            folders = list(Path(dask_worker.local_directory).glob("thermoloop-*"))
            return [
                *map(str, [*folders, *psutil.Process().children()]),
                *dask_worker.plugins.keys() - {"shuffle"},
            ]

        wait_for(lambda: not any(client.run(traces).values()), pause=1)
        assert client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 0
    status, printed = sweep(*LONG)
    assert (status, "Resuming" in printed) == (0, True)
    assert read_csv("out/runs.csv")["status"] == ["ok"] * 8
    Path("controllers.py").write_text(Path("controllers.py").read_text().replace("= 2.0", "= 1.0"))
    status, printed = sweep("--vary", "simulation.seed=0", *LONG[2:])
    assert (status, "8 earlier runs" in printed, "Resuming" in printed) == (0, True, False)


def test_a_killed_worker_loses_nothing(sweep, scheduler, read_csv):
    """It comes last of those that use the cluster, which it leaves with one worker."""

    def kill_one():
        with Client(scheduler, set_as_default=False) as client:
            pids = client.run(os.getpid)
            wait_for(lambda: all(client.processing().values()), pause=0.1)
        os.kill(min(pids.values()), signal.SIGKILL)

    (killer := threading.Thread(target=kill_one)).start()
    assert sweep(*LONG)[0] == 0
    killer.join()
    assert read_csv("out/runs.csv")["status"] == ["ok"] * 8
    with Client(scheduler) as client:
        assert len(client.nthreads()) == 1


def test_a_lost_scheduler_ends_the_sweep_with_one_line(thermoloop, heater_study, monkeypatch):
    monkeypatch.setattr("cosim.commands.sweep.cluster.CONNECT_SECONDS", 2)
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(n_workers=0, **here)
    closer = threading.Thread(target=lambda: (wait_for(lambda: cluster.scheduler.tasks), cluster.close()))
    closer.start()
    status, printed = thermoloop(
        "sweep", heater_study, "--samples", 2, "--scheduler", cluster.scheduler_address
    )
    closer.join()
    assert (status, printed.splitlines()[-1]) == (
        1,
        "Failed: The cluster failed: its scheduler no longer answers. The same command resumes the sweep.",
    )


def test_a_worker_outlives_an_fmu_that_dies_on_its_1022nd_instance(registry_fmu, tmp_path):
    (tmp_path / "hold.py").write_text(HOLD.replace('"u"', '"u1"'))
    names = tuple(f"hold{number}" for number in range(103))
    document = {
        "plant": {"fmu": str(registry_fmu("gemseo/add.fmu"))},
        "simulation": {"step": 1, "stop": 1},
        "manipulated": {"u1": {}},
        "controlled": {"y": {"setpoint": 0}},
        "controllers": {name: {"type": "hold.py:Hold", "level": 1} for name in names},
    }
    study, nominal, *_ = (packer := Packer(names)).pack(cosim.parse_study(document, tmp_path), None).texts
    with closing(Workspace(tmp_path / "worker", packer.copies.files)) as workspace:
        rows = [row for _ in range(10) for row in workspace.run(study, nominal, names)[0]]
    assert [row["status"] for row in rows] == ["ok"] * 1030
