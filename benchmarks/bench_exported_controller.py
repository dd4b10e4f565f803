"""The BioGrate boiler's `mpc` as C: a step's time, its size, and what exporting costs."""

import ctypes
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, agree, in_turns, processor_seconds
from cosim import export_controller, load_study, run_study

REPLAY = """\
#include "mpc_controller.c"
long state_size(void) { return sizeof(State); }
void replay(int samples, const double *in, double *out)
{
    static State state;
    mpc_controller_init(&state, NULL);
    for (int k = 0; k < samples; k++) mpc_controller_step(&state, in + k * INPUTS, out + k * MOVES);
}
"""


def measure() -> Iterator[Figure]:
    study = load_study("biograte-sensor-fault", {"claims": []})
    moves = len(study.manipulated)
    run_study(study, only=["mpc"])
    with tempfile.TemporaryDirectory() as scratch:
        folder, began = Path(scratch), processor_seconds()
        done = export_controller(study, "mpc", folder, format="c")  # the run has left its model in the cache
        exporting = processor_seconds() - began
        (folder / "replay.c").write_text(REPLAY)
        command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "-s", "replay.c", "-lm", "-o", "replay.so"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(folder / "replay.so"))
        code, state = (folder / "replay.so").stat().st_size / 1e3, library.state_size() / 1e3
        vector = np.loadtxt(folder / "test_vector.csv", delimiter=",", skiprows=1)
    inputs, outputs = vector[:, 1:-moves].copy(), np.empty((len(vector), moves))

    (replay,) = in_turns(lambda: library.replay(len(vector), inputs.ctypes, outputs.ctypes))
    agree("moves", outputs, vector[:, -moves:], 5e-6)
    steps = 1e6 * replay.seconds / len(vector)
    yield Figure.median("An exported mpc step, in processor time", steps, "us", at_most=50)
    yield Figure(
        "Its binary and its state", code + state, "kB", at_most=300, detail=f"{code:.0f} + {state:.0f}"
    )
    detail = f"{done.samples} samples, which agree within {done.difference:.1g}"
    yield Figure("Exporting and proving it, in processor time", exporting, "s", at_most=10, detail=detail)
