"""A closed-loop study beside the script that a user would write with FMPy and cvxpy.

Both get the built FMU and the tuned `mpc` of solar-clouds. Each then reads the weather, sets its solver up,
runs the day and scores it. The script's problem is parametrised and warm-started, which is cvxpy at its best.
"""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import cosim
from benchmarks.bench_mpc import WithOsqp
from benchmarks.by_hand import started
from benchmarks.harness import Figure, agree, in_turns, speed_up
from controllers import Bench, Loop, Sample
from controllers.mpc import MPC
from cosim.study import Study


class Tuned(MPC):
    """Designed by its first run only."""

    designed = False

    def design(self, bench: Bench) -> list:
        if not self.designed:
            super().design(bench)
            self.designed = True
        return []


def script(study: Study, fmu: Path, controller: MPC, loop: Loop) -> float:
    time = np.arange(study.simulation.samples) * loop.step
    with study.disturbances["irradiance"].file.open(encoding="utf-8") as file:
        logged = {name: np.array(cells, float) for name, *cells in zip(*csv.reader(file), strict=True)}
    weather = [np.interp(time, logged["time"], logged[name]).tolist() for name in ("irradiance", "T_amb")]
    inlet, setpoint = study.disturbances["T_in"].value, loop.controlled["T_out"].initial
    law = WithOsqp(model=controller._identified)
    law._tuned = controller._tuned
    law.start(loop)
    flow, errors = loop.manipulated["q"].initial, []
    initial = {"q": flow, "irradiance": weather[0][0], "T_amb": weather[1][0], "T_in": inlet}
    with started(fmu, initial) as (plant, references):
        for now, irradiance, ambient in zip(time.tolist(), *weather, strict=True):
            plant.setReal([references["irradiance"], references["T_amb"]], [irradiance, ambient])
            (outlet,) = plant.getReal([references["T_out"]])
            measured = {"T_out": outlet, "irradiance": irradiance, "T_amb": ambient, "T_in": inlet}
            flow = law.step(Sample(now, measured, {"T_out": setpoint}, {"q": flow}))["q"]
            plant.setReal([references["q"]], [flow])
            plant.doStep(now, loop.step)
            errors.append(abs(setpoint - outlet))
    return loop.step * sum(errors[:-1])


def measure() -> Iterator[Figure]:
    study = cosim.load_study(
        "solar-clouds", {"controlled.T_out.noise": 0, "simulation.warmup": 0, "windows": {}}
    )
    controller = Tuned()
    job = partial(cosim.run_study, study, only=[], controllers={"mpc": controller})
    results = job()  # which builds the FMU and designs the controller
    fmu = results.plant.assembly.members["plant"].path
    script(
        cosim.load_study(study, {"simulation.stop": 150}), fmu, controller, results.loop
    )  # for its imports
    ours, peer = in_turns(job, partial(script, study, fmu, controller, results.loop))
    agree("IAE", ours.answer.runs["mpc"].scores["T_out"]["iae"], peer.answer, 0.01 * peer.answer)
    title = "Closed-loop study against an FMPy + cvxpy script"
    yield speed_up(title, ours, peer, 30, f" for {study.simulation.samples} steps")
