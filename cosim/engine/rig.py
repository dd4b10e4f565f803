"""A study made ready to run: its plant built, its signals matched and sampled."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.engine.bench import StudyBench
from cosim.engine.scenario import Scenario
from cosim.engine.simulator import Simulator
from cosim.engine.time_series import Sampler
from cosim.engine.wiring import wire, with_faults
from cosim.errors import at
from cosim.study import Study
from cosim.study.assembling import Assembled, assemble
from cosim.tables import Table
from fmu import Runner


@dataclass
class Rig(Simulator):
    """The plant with the study's own scenario, and the bench on which its controllers are designed."""

    time: Array
    scenario: Scenario
    fault_free: Scenario
    warnings: list[str]

    @cached_property
    def bench(self) -> StudyBench:
        return StudyBench(self)

    def scenario_for(self, controller: str) -> Scenario:
        keys = self.study.controllers.get(controller)
        return self.scenario if keys is None or keys.faults else self.fault_free


@contextmanager
def open_rig(study: Study, tables: Mapping[Path, Table] | None = None) -> Iterator[Rig]:
    """`tables` stand in for the data files of those paths."""
    plant = assemble(study)
    with at(study.place("plant")):
        isolated = not plant.assembly.trusted
    with Runner(isolated=isolated, timeout=study.plant.timeout) as runner:
        yield make_rig(study, plant, runner, tables)


def make_rig(
    study: Study, plant: Assembled, runner: Runner, tables: Mapping[Path, Table] | None = None
) -> Rig:
    with at(study.place("plant")):
        warnings = plant.assembly.check(study.simulation.step, study.simulation.start)
    sampler = Sampler(np.arange(study.simulation.samples, dtype=np.float64) * study.simulation.step, tables)
    wiring, fault_free, signals = wire(study, plant.assembly, sampler)
    scenario = with_faults(study, wiring, fault_free, sampler.time)
    warnings = [*study.notes, *warnings, *sampler.warnings]
    return Rig(study, plant, wiring, signals, runner, sampler.time, scenario, fault_free, warnings)
