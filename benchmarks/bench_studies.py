"""Wall time of the shipped studies from the command line, with an empty cache and again."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Figure, best_of

FIRST_RUN_SECONDS = {
    "solar-clouds": 30,
    "biograte-sensor-fault": 30,
    "biograte-sensor-loss": 30,
    "cfb-ramps": 120,
}
REPEAT_SECONDS = {"solar-clouds": 10}


def measure() -> Iterator[Figure]:
    for study, limit in FIRST_RUN_SECONDS.items():
        with tempfile.TemporaryDirectory() as folder:
            run = partial(
                subprocess.run,
                [Path(sys.executable).with_name("thermoloop"), "run", study],
                cwd=folder,
                env=os.environ | {"THERMOLOOP_CACHE": str(Path(folder, "cache"))},
                check=True,
                capture_output=True,
            )
            yield Figure(
                f"`{study}`, first run", best_of(1, run)[0], "s", at_most=limit, detail="empty cache"
            )
            if study in REPEAT_SECONDS:
                yield Figure(f"`{study}`, repeat", best_of(1, run)[0], "s", at_most=REPEAT_SECONDS[study])
