"""Does the plant give the same answer when it takes two half steps for each step?"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controllers import Note
from controllers.signals import Array
from cosim.engine.rig import Rig
from cosim.engine.scenario import Scenario, stacked
from cosim.progress import stage
from fmu import FMUError, SimulationError

TOLERANCE = 0.01
"""Of an output's range over the run."""


def check_step(rig: Rig, scenario: Scenario, columns: Mapping[str, Array]) -> Note:
    """Replay a finished run's inputs with every FMU's step halved, and compare the outputs."""
    wiring = rig.wiring
    finer_plant = wiring.assembly.halved(wiring.loop.step)
    if finer_plant == wiring.assembly:
        return Note("Step check: not possible, since the plant's step is fixed.", warning=True)
    moves = stacked([columns[name] for name in wiring.loop.manipulated], scenario.samples)
    rows = rig.empty_rows(scenario.samples)
    try:
        with stage("Checking the step size"):
            halved = replace(wiring, assembly=finer_plant)
            rig.run(replace(scenario, moves=moves, actuators={}), None, rows, halved)
    except (FMUError, SimulationError) as error:
        return Note(f"Step check: the plant does not run at half the step: {error}", warning=True)
    finer = dict(zip(wiring.columns, rows.T, strict=True))
    changes = {
        name: np.abs(finer[name] - columns[name]).max()
        / (np.ptp(finer[name]) + 1e-4 * np.abs(finer[name]).max() + 1e-12)
        for name in wiring.outputs
    }
    worst = max(changes, key=lambda name: changes[name])
    finding = f"Step check: a finer solution changes {worst} by {100 * changes[worst]:.2g} % of its range"
    if changes[worst] > TOLERANCE:
        return Note(f"{finding}. The results depend on the step: give the plant a shorter one.", warning=True)
    return Note(f"{finding}, and no output by more.")
