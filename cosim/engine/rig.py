"""A study made ready to run: its plant built, its signals matched and sampled."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from controllers import Controller, Signal
from controllers.signals import Array
from cosim.engine.bench import StudyBench
from cosim.engine.master import Outcome, Scenario, Wiring, cosimulate
from cosim.engine.time_series import Sampler
from cosim.engine.wiring import wire, with_faults
from cosim.errors import at
from cosim.study import Study
from cosim.study.assembling import Assembled, assemble
from fmu import Runner
from fmu.runtime import journal


@dataclass
class Rig:
    study: Study
    plant: Assembled
    wiring: Wiring
    signals: dict[str, Signal]
    time: Array
    scenario: Scenario
    fault_free: Scenario
    runner: Runner
    warnings: list[str]

    @cached_property
    def bench(self) -> StudyBench:
        return StudyBench(self)

    def scenario_for(self, controller: str) -> Scenario:
        keys = self.study.controllers.get(controller)
        return self.scenario if keys is None or keys.faults else self.fault_free

    def empty_rows(self, samples: int) -> Array:
        return np.full((samples, len(self.wiring.columns)), np.nan)

    def run(
        self, scenario: Scenario, controller: Controller | None, rows: Array, wiring: Wiring | None = None
    ) -> Outcome:
        """Fill `rows`, in a worker process if the plant is not to be trusted with ours."""
        outcome = self.runner.run(partial(cosimulate, wiring or self.wiring, scenario, controller), rows)
        return replace(outcome, warnings=journal.warnings())


@contextmanager
def open_rig(study: Study) -> Iterator[Rig]:
    plant = assemble(study)
    with at(study.place("plant")):
        isolated = not plant.assembly.trusted
    with Runner(isolated=isolated, timeout=study.plant.timeout) as runner:
        yield make_rig(study, plant, runner)


def make_rig(study: Study, plant: Assembled, runner: Runner) -> Rig:
    with at(study.place("plant")):
        warnings = plant.assembly.check(study.simulation.step)
    sampler = Sampler(np.arange(study.simulation.samples, dtype=np.float64) * study.simulation.step)
    wiring, fault_free, signals = wire(study, plant.assembly, sampler)
    scenario = with_faults(study, wiring, fault_free, sampler.time)
    warnings = [*study.notes, *warnings, *sampler.warnings]
    return Rig(study, plant, wiring, signals, sampler.time, scenario, fault_free, runner, warnings)
