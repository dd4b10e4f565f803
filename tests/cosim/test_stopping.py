import signal
from pathlib import Path

import pytest

from cosim.files import replacing
from cosim.stopping import Terminated, stopping_on_sigterm

CONTROLLERS = """
import pathlib, signal, cosim

class First(cosim.Controller):
    def step(self, sample):
        if sample.time == 10 and pathlib.Path("armed").exists():
            signal.raise_signal(signal.SIGTERM)
        return {}

class Second(cosim.Controller):
    def step(self, sample):
        pathlib.Path("second ran").touch()
        return {}
"""


def test_sigterm_skips_the_other_controllers_and_leaves_earlier_results(thermoloop, heater_study):
    Path("two.py").write_text(CONTROLLERS)
    options = ["--set", "controllers.a.type=two.py:First", "--set", "controllers.b.type=two.py:Second"]
    options += ["--only", "a", "--only", "b", "--set", "simulation.stop=20", "-o", "out"]
    assert thermoloop("run", heater_study, *options)[0] == 0
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    Path("second ran").rename("armed")
    status, printed = thermoloop("run", heater_study, *options)
    assert (status, printed.splitlines()[-1]) == (1, "Terminated. Earlier results are as they were.")
    assert not Path("second ran").exists()
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before


def test_nothing_is_written_after_a_sigterm_that_was_swallowed(tmp_path):
    (path := tmp_path / "result").write_text("old")
    with stopping_on_sigterm(1):
        with pytest.raises(Terminated):
            signal.raise_signal(signal.SIGTERM)
        with pytest.raises(Terminated), replacing(path) as draft:
            draft.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
