import importlib.util
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pytest

from fmu import Assembly, FMUError, Plant, Port, Runner, SimulationError, inspect_fmu
from fmu.runtime.platforms import EXTENSION, PLATFORMS


@pytest.fixture(scope="module")
def runner():
    with Runner(isolated=True) as runner:
        yield runner


def blank():
    return np.full((10, 2), np.nan)


def ramp(assembly):
    def job(rows):
        with Plant(assembly, [Port("u")], [Port("z")], 1.0, [0.0]) as plant:
            for k in range(len(rows)):
                plant.write([10.0 * k])
                rows[k] = plant.time, *plant.read()
                plant.advance()
        return os.getpid()

    return job


def test_a_worker_gives_the_same_rows_and_is_reused(runner, lag):
    job, here, there = ramp(Assembly.of(lag())), blank(), blank()
    assert Runner(isolated=False).run(job, here) == os.getpid()
    assert runner.run(job, there) == runner.run(job, np.full((5000, 2), np.nan)) != os.getpid()
    assert (here == there).all()


def test_a_runner_works_inside_a_spawned_process(lag):
    """Which is how Windows and macOS start the processes of a pool."""
    path = lag()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(inspect_fmu, path).result().loads


def test_the_fmu_is_silent_and_a_controller_is_not(runner, lag, fault, capfd):
    job = ramp(Assembly.of(lag(), parameters=fault("chatter")))
    runner.run(lambda rows: (print("from the controller"), job(rows)), np.full((5000, 2), np.nan))
    assert capfd.readouterr() == ("from the controller\n", "")


def test_the_worker_follows_the_parent_and_is_sent_a_module_loaded_by_path(runner, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import os\ndef job(rows): return os.getcwd(), os.environ['PLANT']")
    spec = importlib.util.spec_from_file_location("_loaded_by_path", tmp_path / "mine.py")
    monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PLANT", "boiler")
    assert runner.run(module.job, blank()) == (os.getcwd(), "boiler")  # noqa: PTH109


@pytest.mark.parametrize(
    ("kind", "what"),
    [
        ("crash", r"crashed \(Segm"),
        ("exit", r"crashed \(exit status 0"),
        ("hang", "hung"),
        ("error", "failed"),
    ],
)
def test_a_failure_keeps_the_rows_and_tells_time_inputs_and_log(runner, lag, fault, monkeypatch, kind, what):
    monkeypatch.setattr(runner, "timeout", 1.0 if kind == "hang" else 60.0)
    rows = blank()
    message = rf"(?s)At t = 3 s, lag.fmu {what}.*Inputs: u = 30\..*valve 7 is stuck\n  printed by the FMU$"
    with pytest.raises(SimulationError, match=message):
        runner.run(ramp(Assembly.of(lag(), parameters=fault(kind, 3))), rows)
    assert rows[:4].tolist() == [[0, 0], [1, 10], [2, 20], [3, 30]]
    assert np.isnan(rows[4:]).all()


def test_a_slow_run_is_no_hang(runner, monkeypatch):
    def job(rows):
        for k in range(len(rows)):
            time.sleep(0.2)
            rows[k] = k
        return "done"

    monkeypatch.setattr(runner, "timeout", 1.5)
    assert runner.run(job, blank()) == "done"


def test_an_exception_keeps_its_type_and_retires_the_worker(runner):
    class Awkward(ValueError):
        def __init__(self, place, reason):
            super().__init__(f"{place}: {reason}")
            self.lock = threading.Lock()

    def job(rows):
        rows[0] = os.getpid()
        raise Awkward("here", "why")

    rows = blank()
    with pytest.raises(Awkward, match=r"^here: why$"):
        runner.run(job, rows)
    assert not psutil.pid_exists(int(rows[0, 0]))


def test_a_job_that_cannot_be_pickled_is_explained(runner):
    lock = threading.Lock()
    with pytest.raises(FMUError, match="cannot be sent to a worker"):
        runner.run(lambda rows: lock, blank())
    assert pickle.loads(pickle.dumps(runner)).isolated


def test_a_once_per_process_fmu_retires_the_worker_unless_all_of_it_can_be_unloaded(runner, lag, fault):
    once = {"<CoSimulation ": '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true" '}
    job = ramp(Assembly.of(lag(edits=once), parameters=fault("once")))
    assert runner.run(job, blank()) == runner.run(job, blank())
    path = lag("more.fmu", once, {f"binaries/{PLATFORMS[1]}/libsolver{EXTENSION}": ""})
    assert not psutil.pid_exists(runner.run(ramp(Assembly.of(path)), blank()))


def test_an_fmu_that_crashes_on_its_second_instance_gets_a_worker_for_each_run(lag, fault):
    job = ramp(Assembly.of(lag(), parameters=fault("once")))
    with Runner(isolated=True) as runner:
        runner.run(job, blank())
        second = runner.run(job, rows := blank())
        assert not psutil.pid_exists(second)
    assert rows[:, 1].tolist() == list(range(0, 100, 10))


def test_a_job_killed_from_outside_is_tried_three_times(runner, tmp_path):
    def dying(times, attempts):
        def job(rows):
            with attempts.open("a") as file:
                file.write("x")
            if len(attempts.read_text()) <= times:
                rows[:] = -1
                os.kill(os.getpid(), signal.SIGKILL)
            rows[0] = 1

        return job

    runner.run(dying(1, tmp_path / "once"), rows := blank())
    assert np.nansum(rows) == 2
    with pytest.raises(SimulationError, match="killed from outside"):
        runner.run(dying(9, tmp_path / "always"), blank())
    assert (tmp_path / "always").read_text() == "xxx"


SCRIPT = """
import os, sys
import numpy as np
from fmu import Assembly, Plant, Runner

def job(rows):
    import controllers
    with Plant(Assembly.of("lag.fmu", parameters={"fault": 2}), [], [], 1.0, []) as plant:
        rows[0] = 42
        print(os.getpid())
        plant.advance()

sys.path.insert(0, os.getcwd())
rows = np.full((2, 1), np.nan)
try:
    Runner(isolated=True).run(job, rows)
except KeyboardInterrupt:
    print(rows[0, 0])
"""


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_hung_worker_ends_with_its_parent_and_leaves_nothing(lag, tmp_path, ending):
    """The script also has no __main__ guard, and its folder has files named like our packages."""
    lag()
    for name in ("fmu.py", "controllers.py", "numpy.py"):
        (tmp_path / name).write_text("raise SystemExit('shadowed')")
    (temporary := tmp_path / "temporary").mkdir()
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{SCRIPT}"
    with subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(temporary)},
        stdout=subprocess.PIPE,
        text=True,
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(getattr(signal, ending))
        assert parent.stdout.read() == ("42.0\n" if ending == "SIGINT" else "")
    deadline = time.monotonic() + 20
    while alive(worker):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert list(temporary.iterdir()) == []


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
