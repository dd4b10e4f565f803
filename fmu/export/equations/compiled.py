"""Compile a model's equations, through the cache, and call them."""

import ctypes
import functools
import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fmu import cache
from fmu.export.build import Build
from fmu.export.equations.terminal import Terminal
from fmu.export.literals import ParameterValue
from fmu.toolchain import find_toolchain

Array = NDArray[np.float64]
_HERE = Path(__file__).parent
_ARRAYS = ("times", "values", "seeds", "constants", "load_slopes", "y", "dy", "outputs")


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("intervals", "directions", "loads")),
        ("tolerance", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )


@dataclass(frozen=True)
class Equations:
    """The unknowns y are the states and then the algebraic variables, each divided by its scale."""

    library: Path
    unknowns: list[str]
    scales: list[float]
    starts: list[float]
    low: list[float]
    high: list[float]
    """The last three are the unknowns' Modelica attributes, not scaled."""
    constants: list[str]
    states: int
    inputs: int
    outputs: int
    scratch: int

    def simulate(
        self,
        times: Array,
        values: Array,
        seeds: Array,
        y: Array,
        dy: Array,
        constants: Array,
        load_slopes: Array,
        tolerance: float,
    ) -> tuple[Array, Array, Array]:
        """Integrate over the intervals between `times`, which may have no length.

        `values` is intervals by 3 by inputs and loads: they run straight from the first row to the second,
        and the outputs are read with the third. `load_slopes @ loads` is added to the equations. `seeds` and
        `dy` are the derivatives of `values` and `y`, with a last axis for the directions.

        Returns y and dy at the end, and the outputs: intervals by outputs by their value and derivatives.
        If the model fails, only the intervals before that are there.
        """
        (unknowns, loads), intervals, directions = load_slopes.shape, len(times) - 1, dy.shape[1]
        given = (seeds.shape, values.shape, y.shape, len(dy), unknowns, len(constants))
        shape, n = (intervals, 3, self.inputs + loads), len(self.unknowns)
        if given != ((*shape, directions), shape, (n,), n, n, len(self.constants)):
            raise ValueError(f"The arrays do not suit the model: their shapes are {given}.")
        y, dy = np.array(y, np.float64), np.array(dy, np.float64, order="C")
        outputs = np.zeros((intervals, self.outputs, 1 + directions))
        arrays = [np.ascontiguousarray(x, np.float64) for x in (times, values, seeds, constants, load_slopes)]
        job = _Job(
            intervals, directions, loads, tolerance, *(x.ctypes.data for x in (*arrays, y, dy, outputs))
        )
        return y, dy, outputs[: _loaded(self.library).simulate(ctypes.byref(job))]

    def input_slopes(self, time: float, y: Array, inputs: Array, constants: Array) -> Array:
        """How the rates answer the inputs while the constraints hold. The algebraic rows are zero."""
        n, states = len(self.unknowns), self.states
        y, table = np.array(y, np.float64).reshape(n), np.zeros((n, n + self.inputs))
        known = np.concatenate([inputs, constants], dtype=np.float64).reshape(
            self.inputs + len(self.constants)
        )
        arrays = (y, known, np.empty(self.scratch), table)
        _loaded(self.library).jacobian(ctypes.c_double(time), *(x.ctypes for x in arrays))
        rates, constraints = table[:states], table[states:]
        constraints /= np.abs(constraints[:, states:n]).max(axis=1, keepdims=True, initial=1e-100)
        algebraic = np.linalg.lstsq(constraints[:, states:n], constraints[:, n:], rcond=None)[0]
        return np.pad(rates[:, n:] - rates[:, states:n] @ algebraic, ((0, n - states), (0, 0)))


def compile_equations(
    build: Build,
    model: str,
    sources: Sequence[Path | str],
    parameters: Mapping[str, ParameterValue],
    inputs: Sequence[Terminal],
    outputs: Sequence[Terminal],
) -> Equations:
    """`build` is the built-in compiler's FMU of the next three arguments, and its name stands for them.

    The `inputs` may be parameters too. The parameters that `build` leaves to be set cost no new compilation.
    """

    def generate(path: Path) -> None:
        from fmu.export.builtin import build_dae
        from fmu.export.equations import source

        dae = build_dae(model, sources, {x: parameters[x] for x in parameters if x not in build.parameters})
        path.write_text(json.dumps(source.generate(dae, inputs, outputs)), encoding="utf-8")

    def compile_(path: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
            for name, text in (shell | generated["files"]).items():
                Path(folder, name).write_text(text, encoding="utf-8")
            path.write_bytes(find_toolchain(None).compile(Path(folder), cache.key_of(shell), "integrator.c"))

    files = [*(_HERE / "c").iterdir(), *(_HERE.parent / "codegen" / "c" / x for x in ("kernel.h", "model.h"))]
    shell = {path.name: path.read_text(encoding="utf-8") for path in files}
    entry = build.path.with_name(f"equations-{cache.key_of(build.path.name, inputs, outputs)}.json")
    cache.ensure(entry, generate)
    generated = json.loads(entry.read_bytes())
    cache.ensure(library := entry.with_suffix(".library"), compile_)
    return Equations(library, **generated["layout"])


@functools.cache
def _loaded(library: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(library))
