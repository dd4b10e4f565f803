"""`thermoloop design` on plants that are awkward in every way it promises to cope with."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import cosim
from benchmarks.harness import Figure
from controllers import DesignError
from cosim.commands.results import Results

MODELS = Path(__file__).parents[1] / "tests" / "cosim" / "models" / "Awkward.mo"
UNIT, BOTH = {"u": (0.0, 1.0)}, {"u1": (0.0, 1.0), "u2": (0.0, 1.0)}
PAIR = ("y1", "y2")


class Case(NamedTuple):
    model: str
    parameters: dict[str, float] = {}  # noqa: RUF012
    ranges: dict[str, tuple[float, float]] = UNIT
    outputs: Sequence[str] = ("y",)


def coupled(gains: Sequence[float], lags: Sequence[float]) -> Case:
    names = [letter + pair for letter in "kT" for pair in ("11", "12", "21", "22")]
    return Case("Coupled", dict(zip(names, [*gains, *lags], strict=True)), BOTH, PAIR)


CASES = {
    "lag": Case("Lag"),
    "milliseconds": Case("Lag", {"T": 0.004, "deadTime": 0.0005, "gain": -30}),
    "hours": Case("Lag", {"T": 20_000, "deadTime": 1500}),
    "dead time": Case("Lag", {"T": 5, "deadTime": 100}),
    "tiny input": Case("Lag", {"gain": -4e9, "offset": 2e7}, {"u": (0, 2e-5)}),
    "tiny output": Case("Lag", {"gain": 1e-12, "offset": 1e-3}, {"u": (1e6, 5e6)}),
    "inverse response": Case("SecondOrder", {"lead": -20}),
    "overshoot": Case("SecondOrder", {"lead": 50}),
    "resonance": Case("SecondOrder", {"T": 0.05, "damping": 0.1}, {"u": (-10, 10)}),
    "level": Case("Level", {}, {"u": (0, 0.01)}),
    "swell": Case("Level", {"swell": 30}, {"u": (0, 0.01)}),
    "integrator": Case("Integrator", {}, {"u": (-1, 1)}),
    "static": Case("Valve"),
    "spare input": Case("Valve", {}, {"u": (0, 1), "spare": (0, 1)}),
    "titration": Case("Neutraliser"),
    "furnace": Case("Furnace", {}, {"u": (0, 80_000)}),
    "unstable": Case("Runaway", {}, {"u": (-1, 1)}),
    "crossed": Case("Coupled", {}, BOTH, PAIR),
    "ill-conditioned": coupled([87.8, -86.4, 108.2, -109.6], [75, 75, 75, 75]),
    "fast and slow": coupled([1, 0.3, 0.5, 1], [2, 3, 800, 1000]),
    "all crosstalk": coupled([1, 1, -1, 1], [10, 30, 20, 15]),
    "four tanks": Case("FourTanks", {}, {"u1": (0, 6), "u2": (0, 6)}, PAIR),
    "mixer": Case("Mixer", {}, {"u1": (0, 0.03), "u2": (0, 0.03)}, PAIR),
    "three zones": Case("Zones", {}, {f"u{i}": (0, 1000) for i in (1, 2, 3)}, ("y1", "y2", "y3")),
    "more inputs": Case("Zones", {}, {f"u{i}": (0, 1000) for i in (1, 2, 3)}, ("y2",)),
    "more outputs": Case("Zones", {}, {"u1": (0, 1000)}, PAIR),
    "weather": Case("Room", {}, {"u": (0, 4000)}),
    "switch": Case("Room", {"waits": 1, "swing": 0}, {"u": (0, 4000)}),
    "minutes and weeks": Case("Slab"),
    "convector": Case("Convector"),
    "dead band": Case("Shaped", {"deadBand": 0.7}),
    "peak": Case("Shaped", {"peak": 0.8}),
    "fails on a limit": Case("Fan"),
    "end stops": Case("Cistern"),
}


def final_error(results: Results, outputs: Sequence[str]) -> float:
    """The largest error in the last fifth of any hold, as a share of that output's smallest step."""
    errors = [0.0 if results.ok else np.inf]
    for run in filter(lambda run: run.ok, results.runs.values()):
        setpoints = np.column_stack([run.columns[f"{name}.setpoint"] for name in outputs])
        values, steps = np.column_stack([run.columns[name] for name in outputs]), np.diff(setpoints, axis=0)
        smallest = np.where(steps != 0, np.abs(steps), np.inf).min(axis=0)
        for hold in np.split((values - setpoints) / smallest, np.flatnonzero(steps.any(axis=1)) + 1):
            errors.append(np.abs(hold[-len(hold) // 5 :]).max())
    return max(errors)


def attempt(case: Case, budget: int | None = None) -> tuple[float, float]:
    """The final error, and the CPU seconds taken."""
    fmu = cosim.build_fmu(f"Awkward.{case.model}", sources=[MODELS]).path
    began = time.process_time()
    try:
        results = cosim.design_controllers(
            fmu, case.ranges, case.outputs, parameters=case.parameters, budget=budget
        )
    except DesignError as error:
        print(error, file=sys.stderr)
        return np.inf, time.process_time() - began
    return final_error(results, case.outputs), time.process_time() - began


def measure() -> Iterator[Figure]:
    with patch.dict(os.environ, THERMOLOOP_CORES="1"):  # so that this process's time is all of it
        outcomes = {name: attempt(case) for name, case in CASES.items()}
    missed = [name for name, (error, _) in outcomes.items() if not error <= 0.05]
    yield Figure(
        "design: plants on which both controllers pass every test",
        len(CASES) - len(missed),
        "plants",
        at_least=len(CASES),
        detail=f"missed: {', '.join(missed) or 'none'}",
    )
    slowest = max(outcomes, key=lambda name: outcomes[name][1])
    yield Figure("design: time for the slowest plant", outcomes[slowest][1], "s", at_most=20, detail=slowest)
    yield Figure.median("design: time for a plant", [seconds for _, seconds in outcomes.values()], "s")
