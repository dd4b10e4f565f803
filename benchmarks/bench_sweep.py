"""A sweep's throughput with one worker and with two, and its memory as it grows."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.harness import Figure, long_rounds

SWEEP = ["sweep", "solar-clouds"]


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    """The peak of the command's process and all its descendants together."""
    table: str


def sweep(controller: str, samples: int, workers: int) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--only", controller, "--samples", str(samples), "--workers", str(workers), "-o", folder]
        command = [Path(sys.executable).with_name("thermoloop"), *SWEEP, *options]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
                )
            time.sleep(0.25)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return Measured(
            time.perf_counter() - began, peak / 1e6, Path(folder, "runs.csv").read_text(encoding="utf-8")
        )


def measure() -> Iterator[Figure]:
    for controller in ("pnmpc", "pi"):
        sweep(controller, 1, 1)  # so that every timed sweep finds the FMU and the model in the cache
    rounds = [[sweep("pnmpc", 200, workers) for workers in (1, 2)] for _ in range(long_rounds())]
    one, two = rounds[-1]
    if one.table != two.table:
        raise AssertionError("runs.csv depends on the number of workers")
    detail = f"200 runs in {two.seconds:.0f} s against {one.seconds:.0f} s, start-up included"
    ratios = [one.seconds / two.seconds for one, two in rounds]
    yield Figure.median("Sweep throughput, two workers over one", ratios, "x", at_least=1.7, detail=detail)
    few, many = (sweep("pi", samples, 2) for samples in (100, 1000))
    detail = f"{many.megabytes:.0f} MB against {few.megabytes:.0f} MB, all processes"
    yield Figure(
        "Sweep memory, 1,000 runs over 100", many.megabytes / few.megabytes, "x", at_most=1.1, detail=detail
    )
