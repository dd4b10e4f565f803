"""A one-state plant with a closed-form response, and a study on it, to test the master and the commands."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

MODELS = Path(__file__).parent / "cosim" / "models"

STUDY = """\
format = 1

[plant]
fmu = "heater.fmu"
parameters = { C = 2000.0 }

[simulation]
step = 5.0
stop = 600.0

[manipulated.power]
variable = "Q"
min = 0.0
max = 5000.0
initial = 1000.0

[controlled.temperature]
variable = "T"
setpoint = [[0, 313.15], [200, 333.15]]

[disturbances.ambient]
variable = "T_amb"
value = 293.15

[controllers.own]
type = "controllers.py:Integral"
"""

CONTROLLERS = """\
import math
import os
import time

from controllers import Controller, Diagnostics


class Integral(Controller):
    def __init__(self, gain: float = 2.0, mishap: str = "", at: float = 100.0):
        self.gain, self.mishap, self.at = gain, mishap, at

    def start(self, loop):
        self.errors = []

    def step(self, sample):
        if self.mishap and sample.time >= self.at:
            if self.mishap == "exit":
                os._exit(9)
            if self.mishap == "hang":
                time.sleep(600)
            if self.mishap == "interrupt":
                raise KeyboardInterrupt
            return {"blank": {"power": math.nan}, "typo": {"powr": 1.0}, "bare": 3.0}[self.mishap]
        error = sample.setpoints["temperature"] - sample.measured["temperature"]
        self.errors.append(error)
        return {} if math.isnan(error) else {"power": sample.inputs["power"] + self.gain * error}

    def diagnostics(self):
        return Diagnostics(traces={"error": self.errors}, counts={"blind": sum(map(math.isnan, self.errors))})


class Inverse(Controller):
    '''Pure feedforward from a measured gain: exact on the plant it was designed on, and only there.'''

    def design(self, bench):
        low, high = (bench.run(2, {"power": power})["temperature"][-1] for power in (1000.0, 2000.0))
        self.rest, self.gain = low, (high - low) / 1000

    def step(self, sample):
        return {"power": 1000 + (sample.setpoints["temperature"] - self.rest) / self.gain}
"""


@pytest.fixture(scope="session")
def heater_fmu(private_cache):
    from fmu.export import build_fmu

    return build_fmu("Heater", sources=[MODELS / "Heater.mo"], compiler="builtin").path


@pytest.fixture
def heater_study(tmp_path, heater_fmu):
    """The path of a study file, beside its FMU and a controllers.py."""
    shutil.copyfile(heater_fmu, tmp_path / "heater.fmu")
    (tmp_path / "controllers.py").write_text(CONTROLLERS)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def read_csv():
    """Columns by name, read without the product's own reader."""

    def column(cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return list(cells)

    def read(path):
        with Path(path).open(encoding="utf-8", newline="") as file:
            return {name: column(cells) for name, *cells in zip(*csv.reader(file), strict=True)}

    return read
