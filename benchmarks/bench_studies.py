"""First runs of the shipped studies from the command line, beside those of the first release.

That release is taken from git. Each side runs its own study of that name, with the controllers that the
release has in it, from an empty cache and with its bytecode compiled. The time is that of the wall clock.
"""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Figure, in_turns, long_rounds, processor_seconds, time_ratio

RELEASE = "6bd360d"
ROOT = Path(__file__).parents[1]
PACKAGES = ("cosim", "controllers", "fmu")
STUDIES = ("solar-clouds", "biograte-sensor-fault", "biograte-sensor-loss", "cfb-ramps")


def unpack_release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE, *PACKAGES, "modelica"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def first_run(source: Path, study: str, controllers: list[str]) -> float:
    """The processor time of all its processes."""
    began = processor_seconds()
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-P",
            "-c",
            "from cosim.cli import main; main()",
            "run",
            study,
            "-o",
            "out",
        ]
        subprocess.run(
            command + [f"--only={name}" for name in controllers],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source), "THERMOLOOP_CACHE": str(Path(folder, "cache"))},
            check=True,  # so every run has finished
            capture_output=True,
        )
    return processor_seconds() - began


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(release := Path(folder))
        for source in (ROOT, release):
            for package in PACKAGES:
                compileall.compile_dir(source / package, quiet=1)
        for study in STUDIES:
            text = (release / "cosim" / "studies" / f"{study}.toml").read_text(encoding="utf-8")
            controllers = list(tomllib.loads(text)["controllers"])
            sides = (partial(first_run, source, study, controllers) for source in (ROOT, release))
            ours, released = in_turns(*sides, rounds=long_rounds(), clock=time.perf_counter)
            remark = f"; processor time {ours.answer:.0f} s against {released.answer:.0f} s"
            yield time_ratio(f"First run of `{study}`, over the first release's", ours, released, 0.5, remark)
