"""`thermoloop identify` with its defaults on three public logs, beside SIPPY's best on each.

    python -m benchmarks.real_logs FOLDER

FOLDER holds hair_dryer.dat (DaISy, KU Leuven), cascaded_tanks.csv (Schoukens et al., doi 10.4121/12960104),
and tclab_sine.csv and tclab_step.csv (dowlinglab/pyomo-doe). The scores are computed here, from
validation.csv.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure

# SIPPY 1.0.1: the best of 15 methods and orders, picked in hindsight, with the first state from 50 samples.
PEER_DRYER_FIT, PEER_TANKS_RMSE, PEER_TCLAB_FIT = 85.8, 0.59, 58.6


def identify(log: Path, cause: str, effect: str, *options: object) -> tuple[float, float]:
    """The fit in percent and the RMSE of the free run."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["identify", log, "--inputs", cause, "--outputs", effect, *options, "-o", folder]
        command = [sys.executable, "-c", "from cosim.cli import main; main()", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        run = pd.read_csv(Path(folder) / "validation.csv")
    rmse = float(np.sqrt(np.mean((run[effect] - run[f"{effect}.model"]) ** 2)))
    return 100 * (1 - rmse / float(np.std(run[effect]))), rmse


def measure_logs(folder: Path) -> Iterator[Figure]:
    fit, _ = identify(folder / "hair_dryer.dat", "1", "2", "--step", 0.08)
    yield Figure("Hair dryer, second half: fit", fit, "%", at_least=PEER_DRYER_FIT)

    tanks = pd.read_csv(folder / "cascaded_tanks.csv")
    with tempfile.TemporaryDirectory() as scratch:
        fitting, checking = Path(scratch) / "Est.csv", Path(scratch) / "Val.csv"
        for path in (fitting, checking):
            pd.DataFrame({"u": tanks[f"u{path.stem}"], "y": tanks[f"y{path.stem}"]}).to_csv(path, index=False)
        _, rmse = identify(fitting, "u", "y", "--step", 4, "--validate", checking)
    yield Figure("Cascaded tanks: RMSE", rmse, "V", at_most=PEER_TANKS_RMSE)

    fit, _ = identify(folder / "tclab_sine.csv", "Q1", "T1", "--validate", folder / "tclab_step.csv")
    yield Figure("TCLab, sine to step: fit", fit, "%", at_least=PEER_TCLAB_FIT)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    figures = list(measure_logs(Path(sys.argv[1])))
    for figure in figures:
        peer = figure.at_least if np.isfinite(figure.at_least) else figure.at_most
        print(
            f"{figure.title} {figure.value:.4g} {figure.unit} (SIPPY "
            f"{peer:g}){'' if figure.met else ': MISSED'}"
        )
    sys.exit(not all(figure.met for figure in figures))
