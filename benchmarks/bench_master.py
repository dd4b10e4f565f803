"""The master with a controller that does nothing, beside a bare FMPy set/get/step loop on the same FMU."""

from collections.abc import Iterator, Mapping
from time import perf_counter

import cosim
from benchmarks.by_hand import started
from benchmarks.harness import Figure, agree, best_of
from controllers import Sample
from cosim.engine.rig import Rig, open_rig

REPEATS = 15


class Idle(cosim.Controller):
    def step(self, sample: Sample) -> Mapping[str, float]:
        return {}


def by_hand(rig: Rig) -> tuple[float, list[float]]:
    """The time of the loop alone, without unpacking and initialising, and the outlet temperatures."""
    rows = [[*rig.scenario.initial, *row] for row in rig.scenario.disturbances.tolist()]
    step, outlet = rig.wiring.loop.step, []
    fmu = rig.plant.assembly.members["plant"].path
    with started(fmu, dict(zip(rig.wiring.inputs, rows[0], strict=True))) as (plant, references):
        inputs, outputs = [references[name] for name in rig.wiring.inputs], [references["T_out"]]
        began = perf_counter()
        for k, row in enumerate(rows):
            plant.setReal(inputs, row)
            outlet.append(plant.getReal(outputs)[0])
            plant.doStep(k * step, step)
        return perf_counter() - began, outlet


def measure() -> Iterator[Figure]:
    with open_rig(cosim.load_study("solar-clouds")) as rig:
        rows = rig.empty_rows(len(rig.time))
        ours, _ = best_of(REPEATS, lambda: rig.run(rig.scenario, Idle(), rows))
        peer, outlet = min(by_hand(rig) for _ in range(REPEATS))
        agree("outlet temperature", rows[:, rig.wiring.columns.index("T_out")], outlet, 1e-6)
    detail = f"{1e6 * ours / len(rows):.0f} us against {1e6 * peer / len(rows):.0f} us a step"
    yield Figure(
        "Master's time over a hand-written FMPy loop's", ours / peer, "x", at_most=1.5, detail=detail
    )
