"""The master with a controller that does nothing, beside a bare FMPy set/get/step loop on the same FMU.

Each side loads the FMU, initialises it and runs it through the weather of solar-clouds.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import cosim
from benchmarks.by_hand import started
from benchmarks.harness import Figure, agree, in_turns, time_ratio
from controllers import Sample
from cosim.engine.rig import Rig, open_rig

ROUNDS = 15


class Idle(cosim.Controller):
    def step(self, sample: Sample) -> Mapping[str, float]:
        return {}


def by_hand(rig: Rig) -> list[float]:
    """The outlet temperatures."""
    rows = [[*rig.scenario.initial, *row] for row in rig.scenario.disturbances.tolist()]
    step, outlet = rig.wiring.loop.step, []
    fmu = rig.plant.assembly.members["plant"].path
    with started(fmu, dict(zip(rig.wiring.inputs, rows[0], strict=True))) as (plant, references):
        inputs, outputs = [references[name] for name in rig.wiring.inputs], [references["T_out"]]
        for k, row in enumerate(rows):
            plant.setReal(inputs, row)
            outlet.append(plant.getReal(outputs)[0])
            plant.doStep(k * step, step)
    return outlet


def measure() -> Iterator[Figure]:
    with open_rig(cosim.load_study("solar-clouds")) as rig:
        rows = rig.empty_rows(len(rig.time))
        sides = partial(rig.run, rig.scenario, Idle(), rows), partial(by_hand, rig)
        ours, peer = (side.per(len(rows)) for side in in_turns(*sides, rounds=ROUNDS))
        agree("outlet temperature", rows[:, rig.wiring.columns.index("T_out")], peer.answer, 1e-6)
    yield time_ratio("Master's time over a hand-written FMPy loop's", ours, peer, 1.5, " a step")
