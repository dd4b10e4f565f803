"""`thermoloop identify` from a CSV file to its report, on a short log and on a very long one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.harness import Figure, agree
from cosim import load_model


def write_log(path: Path, rows: int) -> None:
    """Of a heater with a gain of 0.4, a lag of 60 s and a dead time of 20 s."""
    random, pole = np.random.default_rng(0), np.exp(-2 / 60)
    power = np.repeat(random.uniform(20, 80, rows // 25), 25).round(2)
    rise = signal.lfilter([0] * 11 + [0.4 * (1 - pole)], [1, -pole], power - 50)
    temperature = (41 + rise + random.normal(0, 0.1, rows)).round(3)
    pd.DataFrame({"time": 2 * np.arange(rows), "power": power, "T": temperature}).to_csv(path, index=False)


def measure() -> Iterator[Figure]:
    for rows, seconds in ((1000, 3), (1_000_000, 15)):
        with tempfile.TemporaryDirectory() as folder:
            write_log(log := Path(folder) / "log.csv", rows)
            arguments = ["identify", str(log), "--inputs", "power", "--outputs", "T", "-o", folder]
            command = [sys.executable, "-c", "from cosim.cli import main; main()", *arguments]
            runs = [
                os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2] for _ in range(3)
            ]
            model = load_model(folder)
        agree("gain and dead time", [model.gain().item() / 0.4, model.dead_times.item() / 20], [1, 1], 0.02)
        title = f"`identify` on {rows:,} rows"
        yield Figure.median(
            f"{title}: CPU time", [run.ru_utime + run.ru_stime for run in runs], "s", at_most=seconds
        )
        yield Figure.median(f"{title}: memory", [run.ru_maxrss / 1024 for run in runs], "MB", at_most=500)
