"""The built-in compiler on the solar field: build time, growth with the cell count, and step time."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.by_hand import started
from benchmarks.harness import Figure, agree, best_of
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
    seconds: float


def build_in_new_process(cells: int, cache: Path, model: str = MODEL) -> Built:
    """Timed from outside, so with Python's start and every import."""
    command = [sys.executable, "-c", _BUILD, model, str(cells)]
    began = perf_counter()
    answer = subprocess.check_output(command, env=os.environ | {"THERMOLOOP_CACHE": str(cache)})
    seconds = perf_counter() - began
    path, cached, peak = json.loads(answer)
    return Built(Path(path), cached, peak / 2**20, seconds)


def scenario() -> list[list[float]]:
    """Two hours of clouds, with a flow that moves at every sample as under control."""
    time = STEP * np.arange(480)
    sun = 800 - 400 * (np.sin(time / 300) > 0.6) + 30 * np.sin(time / 47)
    return np.column_stack([0.008 + 0.002 * np.sin(time / 200), sun]).tolist()


def run(fmu: Path, interface: str) -> tuple[float, list[float]]:
    """The time for a step in seconds, and the outlet temperatures."""
    rows, outlet = scenario(), []
    assembly = Assembly.of(fmu, interface=interface)
    with Plant(assembly, [Port(name) for name in INPUTS], [Port("T_out")], STEP, rows[0]) as plant:
        began = perf_counter()
        for row in rows:
            plant.write(row)
            outlet += plant.read()
            plant.advance()
        return (perf_counter() - began) / len(rows), outlet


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
        small = build_in_new_process(CELLS, Path(folder, "small"))
        yield Figure("First build of a 108-state field", small.seconds, "s", at_most=10, detail="empty cache")
        seconds, again = best_of(5, lambda: build_in_new_process(CELLS, Path(folder, "small")))
        assert again.cached
        yield Figure("The same from the cache", seconds, "s", at_most=0.3, detail="with Python's start")

        if any(any(path.glob("Modelica*/Blocks")) for path in library_folders()):
            (file := Path(folder, "Heater.mo")).write_text(WITH_LIBRARY, encoding="utf-8")
            heater = build_in_new_process(1, Path(folder, "small"), str(file))
            detail = "a table, a hysteresis and two thermal parts; the shell is cached"
            yield Figure(
                "A small model with the standard library", heater.seconds, "s", at_most=4, detail=detail
            )

        large = build_in_new_process(10 * CELLS, Path(folder, "large"))
        step, outlet = min(run(small.path, "co-simulation") for _ in range(5))
        large_step, _ = min(run(large.path, "co-simulation") for _ in range(3))
        for what, more, less, unit in (
            ("build time", large.seconds, small.seconds, "s"),
            ("peak memory of the build", large.megabytes, small.megabytes, "MB"),
            ("step time", 1e6 * large_step, 1e6 * step, "us"),
        ):
            detail = f"{more:.4g} {unit} against {less:.4g} {unit}"
            yield Figure(f"Ten times the cells: {what}", more / less, "x", at_most=15, detail=detail)

        peer_step, peer_outlet = min(run(small.path, "model-exchange") for _ in range(2))
        exact = np.array(reference(small.path))
        agree("outlet temperature", outlet, peer_outlet, 5e-3)
        errors = [np.max(np.abs(exact - answer)) for answer in (outlet, peer_outlet)]
        detail = f"{1e6 * step:.0f} us against {1e6 * peer_step:.0f} us a step"
        detail += f"; errors {errors[0]:.0e} K and {errors[1]:.0e} K"
        yield Figure(
            "Co-simulation's speed over model exchange with CVode", peer_step / step, "x", 10, detail=detail
        )
