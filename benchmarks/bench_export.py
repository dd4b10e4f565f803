"""The built-in compiler on the solar field: build time, growth with the cell count, and step time."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.by_hand import started
from benchmarks.harness import Figure, agree, in_turns, speed_up, time_ratio
from fmu import Assembly, Plant, Port
from fmu.export.frontend.sources import library_folders

MODEL = "ThermoLoop.Solar.Field"
CELLS = 50  # two states each, and eight more in the pump's dead time
STEP = 15.0
INPUTS = ("q", "irradiance")
WITH_LIBRARY = """model Heater
  parameter Integer n = 1;
  input Real flow_rate;
  Modelica.Blocks.Tables.CombiTable1Ds curve(table = [0, 0; 1, 2; 5, 5], u = flow_rate);
  Modelica.Blocks.Logical.Hysteresis hot(uLow = 300, uHigh = 310, u = mass.T);
  Modelica.Thermal.HeatTransfer.Components.HeatCapacitor mass(C = n);
  Modelica.Thermal.HeatTransfer.Sources.PrescribedHeatFlow heater(Q_flow = if hot.y then -1 else curve.y[1]);
equation
  connect(heater.port, mass.port);
end Heater;"""

_BUILD = """
import json, sys, psutil
from fmu.export import build_fmu
built = build_fmu(sys.argv[1], compiler="builtin", parameters={"n": int(sys.argv[2])})
try:
    import resource
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak *= 1 if sys.platform == "darwin" else 1024
except ImportError:
    peak = psutil.Process().memory_info().peak_wset
print(json.dumps([str(built.path), built.cached, peak]))
"""


@dataclass(frozen=True)
class Built:
    path: Path
    cached: bool
    megabytes: float


def build_in_new_process(cells: int, cache: Path, model: str = MODEL) -> Built:
    """So that its time has Python's start and every import in it."""
    command = [sys.executable, "-c", _BUILD, model, str(cells)]
    answer = subprocess.check_output(command, env=os.environ | {"THERMOLOOP_CACHE": str(cache)})
    path, cached, peak = json.loads(answer)
    return Built(Path(path), cached, peak / 2**20)


def scenario() -> list[list[float]]:
    """Two hours of clouds, with a flow that moves at every sample as under control."""
    time = STEP * np.arange(480)
    sun = 800 - 400 * (np.sin(time / 300) > 0.6) + 30 * np.sin(time / 47)
    return np.column_stack([0.008 + 0.002 * np.sin(time / 200), sun]).tolist()


def run(fmu: Path, interface: str) -> list[float]:
    """The outlet temperatures."""
    rows, outlet = scenario(), []
    assembly = Assembly.of(fmu, interface=interface)
    with Plant(assembly, [Port(name) for name in INPUTS], [Port("T_out")], STEP, rows[0]) as plant:
        for row in rows:
            plant.write(row)
            outlet += plant.read()
            plant.advance()
    return outlet


def reference(fmu: Path) -> list[float]:
    """The same run in steps a hundred times shorter."""
    rows, outlet = scenario(), []
    with started(fmu, dict(zip(INPUTS, rows[0], strict=True))) as (plant, references):
        for k, row in enumerate(rows):
            plant.setReal([references[name] for name in INPUTS], row)
            outlet += plant.getReal([references["T_out"]])
            for part in range(100):
                plant.doStep((k + part / 100) * STEP, STEP / 100)
    return outlet


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:

        def empty() -> Path:
            return Path(tempfile.mkdtemp(dir=folder))

        sizes = (partial(build_in_new_process, cells) for cells in (CELLS, 10 * CELLS))
        small, large = in_turns(*sizes, rounds=3, prepare=[empty, empty])
        yield Figure.median("First build of a 108-state field", small.seconds, "s", at_most=10)
        cache = small.answer.path.parents[1]
        (again,) = in_turns(partial(build_in_new_process, CELLS, cache))
        assert again.answer.cached
        yield Figure.median("The same from the cache", again.seconds, "s", at_most=0.3)

        if any(any(path.glob("Modelica*/Blocks")) for path in library_folders()):
            (file := Path(folder, "Heater.mo")).write_text(WITH_LIBRARY, encoding="utf-8")
            masses = itertools.count(1)  # so that only the shell is in the cache
            (heater,) = in_turns(lambda: build_in_new_process(next(masses), cache, str(file)), rounds=3)
            yield Figure.median("A small model with the standard library", heater.seconds, "s", at_most=4)

        yield time_ratio("Ten times the cells: build time", large, small, 15)
        more, less = large.answer.megabytes, small.answer.megabytes
        detail = f"{more:.0f} MB against {less:.0f} MB"
        yield Figure(
            "Ten times the cells: peak memory of the build", more / less, "x", at_most=15, detail=detail
        )

        runs = [(small, "co-simulation"), (large, "co-simulation"), (small, "model-exchange")]
        sides = (partial(run, built.answer.path, interface) for built, interface in runs)
        step, large_step, peer = (side.per(len(scenario())) for side in in_turns(*sides, rounds=3))
        yield time_ratio("Ten times the cells: step time", large_step, step, 15)

        exact = np.array(reference(small.answer.path))
        agree("outlet temperature", step.answer, peer.answer, 5e-3)
        ours, theirs = (np.max(np.abs(exact - side.answer)) for side in (step, peer))
        remark = f" a step; errors {ours:.0e} K and {theirs:.0e} K"
        yield speed_up("Co-simulation against model exchange with CVode", step, peer, 10, remark)
