import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import cosim
from cosim.parallel import once, side_by_side, worker_pool
from cosim.parallel.pickling import pickled
from cosim.parallel.scheduler import Scheduler
from cosim.progress import Display, say, showing

# The first of these waits until another process has begun the second, so the two surely run side by side.
CONTROLLERS = """
import os, pathlib, signal, time, cosim
from controllers import Diagnostics, Note

def meet(place, role):
    if role == "second":
        pathlib.Path(place).touch()
    while role == "first" and not pathlib.Path(place).exists():
        time.sleep(0.01)

class Pair(cosim.Controller):
    def __init__(self, role: str, stop: int = 0):
        self.role, self.stop = role, stop

    def design(self, bench):
        def identify():
            with open("identified", "a") as file:
                file.write("x")
            return bench.run(20, {"power": 2000.0})["temperature"][-1]

        meet("designing", self.role)
        self.level = bench.remember(f"level {os.getcwd()}", identify)
        return [Note(str(os.getpid()))]

    def step(self, sample):
        if sample.time == 50:
            print("hello from", self.role)
            meet("running", self.role)
            if self.stop and self.role == "first":
                os.kill(os.getpid(), self.stop)
            if self.stop and self.role:
                time.sleep(60)
        return {"power": sample.inputs["power"] + self.level - sample.measured["temperature"]}
"""


def pair(study, stop=0, roles=("first", "", "second")):
    (study.parent / "pair.py").write_text(CONTROLLERS)
    keys = [{"type": "pair.py:Pair", "role": role, "stop": stop} for role in roles]
    return {"controllers": dict(zip("abc", keys, strict=True)), "controlled.temperature.noise": 0.1}


@pytest.fixture
def two_cores(monkeypatch, tmp_path):
    monkeypatch.setenv("THERMOLOOP_CORES", "2")
    monkeypatch.setattr("cosim.parallel.pool.PATIENCE_SECONDS", 0)
    monkeypatch.setattr("cosim.parallel.pool._WORKING_MODULES", ())
    monkeypatch.chdir(tmp_path)
    before = set(psutil.Process().children())
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    yield
    signal.signal(signal.SIGINT, inherited)
    assert set(psutil.Process().children()) <= before


def apart(folder, here, elsewhere):
    """The results of two functions, of which the second is begun in another process."""
    flag = folder / f"begun {time.monotonic()}"

    def job(is_first):
        if not is_first:
            flag.touch()
            return elsewhere()
        while not flag.exists():
            time.sleep(0.005)
        return here()

    return side_by_side(job, [True, False])


def test_jobs_go_to_another_process_and_all_that_they_give_comes_back(two_cores, tmp_path, capsys):
    said, me = [], os.getpid()

    class Recording(Display):
        def say(self, text, warning):
            said.append(text)

    def talk():
        print("printed")
        say("said")
        warnings.warn("warned", RuntimeWarning, stacklevel=1)
        return os.getpid()

    def fail(text):
        raise cosim.InputError(text)

    def die():
        return "again" if os.getpid() == me else os._exit(1)

    with pytest.warns(RuntimeWarning, match="warned"), showing(Recording()), worker_pool():
        first, second = apart(tmp_path, os.getpid, talk)
        assert first == me != second
        assert (said, capsys.readouterr().out) == (["said"], "printed\n")

        with pytest.raises(cosim.InputError, match="second"):
            apart(tmp_path, int, partial(fail, "second"))
        with pytest.raises(cosim.InputError, match="first"):
            apart(tmp_path, lambda: time.sleep(0.2) or fail("first"), partial(fail, "second"))

        # A process that waits for a value helps with the jobs that it is made of.
        def nested():
            (tmp_path / "computing").touch()
            return apart(tmp_path, os.getpid, os.getpid)

        def wait_and_ask():
            while not (tmp_path / "computing").exists():
                time.sleep(0.005)
            return once("key", list)

        assert apart(tmp_path, wait_and_ask, lambda: once("key", nested)) == [[second, me]] * 2

        # What cannot travel, or kills its process, is done here.
        assert apart(tmp_path, int, lambda: (os.getpid(), threading.Lock()))[1][0] == me
        assert side_by_side(lambda lock: os.getpid(), [threading.Lock(), threading.Lock()]) == [me, me]
        assert apart(tmp_path, int, die) == [0, "again"]


def test_a_copy_for_another_process_keeps_the_layout_on_which_rounding_depends():
    matrix = np.random.default_rng(0).normal(size=(200, 60))
    for view in (matrix[:, 7], matrix.T[::2, ::-1], matrix[5:, :9], np.broadcast_to(matrix[0], (3, 60))):
        copy = pickle.loads(pickled(view))
        assert (copy.strides, copy.tolist()) == (view.strides, view.tolist())
        assert np.array_equal(copy.T @ copy, view.T @ view)


def test_without_a_pool_and_in_a_quick_command_no_process_starts(two_cores, monkeypatch):
    monkeypatch.setattr("cosim.parallel.pool.PATIENCE_SECONDS", 60)
    monkeypatch.setattr("fmu.runtime.child.launch", launched := [].append)
    assert side_by_side(abs, [-1, 2]) == [1, 2]
    with worker_pool(2):
        assert side_by_side(abs, [-1, 2]) == [1, 2]
    assert not launched.__self__
    monkeypatch.setenv("THERMOLOOP_CORES", "all")
    with pytest.raises(cosim.InputError, match="whole number"), worker_pool():
        pass


@pytest.mark.parametrize("needs_tool", [False, True])
def test_an_fmu_that_starts_a_tool_has_one_instance_at_a_time(
    two_cores, heater_study, monkeypatch, needs_tool
):
    offers = []
    monkeypatch.setattr("cosim.parallel.pool.PATIENCE_SECONDS", 60)
    monkeypatch.setattr("fmu.runtime.member.Member.starts_a_tool", needs_tool)
    monkeypatch.setattr(Scheduler, "offer", lambda *job, offer=Scheduler.offer: offers.append(offer(*job)))
    assert cosim.run_study(heater_study, overrides={"controllers.more.type": "controllers.py:Integral"}).ok
    assert bool(offers) != needs_tool


def test_a_script_without_a_guard_gets_the_same_results_from_two_cores(heater_study, monkeypatch):
    folder = heater_study.parent
    (folder / "script.py").write_text(f"""
import os, cosim
class Own(cosim.Controller):
    def step(self, sample):
        self.last = sample.time
        return {{}}
print("started")
own = Own()
results = cosim.run_study("study.toml", overrides={pair(heater_study)!r})
assert results.runs["a"].exhibits[0].text == str(os.getpid()) != results.runs["c"].exhibits[0].text
results.runs["c"].to_frame().to_pickle("c.pickle")
cosim.run_study("study.toml", controllers={{"mine": own}})
assert own.last == 600
""")
    threads = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    printed = subprocess.check_output(
        [sys.executable, "-P", "script.py"], cwd=folder, env=threads | {"THERMOLOOP_CORES": "2"}, text=True
    )
    assert (printed.count("started"), printed.count("hello from second")) == (1, 1)
    assert (folder / "identified").read_text() == "x"
    monkeypatch.chdir(folder)
    monkeypatch.setenv("THERMOLOOP_CORES", "1")
    alone = cosim.run_study(heater_study, overrides=pair(heater_study, roles=("", "", "")))
    assert alone.runs["c"].to_frame().equals(np.load("c.pickle", allow_pickle=True))


def test_ctrl_c_ends_the_runs_in_every_process_and_the_others_go_on(two_cores, heater_study, read_csv):
    with pytest.raises(KeyboardInterrupt, match="The results so far"):
        cosim.run_study(heater_study, "out", overrides=pair(heater_study, signal.SIGINT.value))
    assert [read_csv(f"out/{name}.csv")["time"][-1] for name in "abc"] == [45, 600, 45]


def test_sigterm_ends_every_process_and_writes_nothing(two_cores, thermoloop, heater_study):
    options = ["-o", "out"]
    for name, keys in pair(heater_study, signal.SIGTERM.value)["controllers"].items():
        options += ["--only", name, *(f"--set=controllers.{name}.{key}={x}" for key, x in keys.items())]
    status, printed = thermoloop("run", heater_study, *options)
    assert (status, "Running c ..." in printed, "Terminated" in printed) == (1, True, True)
    assert not list(Path("out").iterdir())
