"""A study made ready to run: its plant built, its signals matched and sampled."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from controllers.signals import Array
from cosim.engine.bench import StudyBench
from cosim.engine.loop_ports import Wiring
from cosim.engine.scenario import Scenario
from cosim.engine.simulator import Simulator
from cosim.engine.time_series import Sampler
from cosim.engine.wiring import wire, with_faults, without_forecasts, without_previews
from cosim.errors import at
from cosim.parallel import in_turn
from cosim.study import Study
from cosim.study.assembling import Assembled, assemble
from cosim.study.former_defaults import assumption_warnings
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
        first_values = {
            name: float(timeline.values[0])
            for name, timeline in self.scenario.timelines.items()
            if name not in self.signals and name.endswith((".price", ".target"))
        }
        return StudyBench(self, first_values)

    def looks_ahead(self, controller: str) -> bool:
        keys = self.study.controllers.get(controller)
        return keys is None or keys.looks_ahead

    def bench_for(self, controller: str) -> StudyBench:
        return self.bench if self.looks_ahead(controller) else self.bench.without_previews()

    def wiring_for(self, controller: str) -> Wiring:
        wiring = self.wiring
        return wiring if self.looks_ahead(controller) else replace(wiring, loop=without_previews(wiring.loop))

    def scenario_for(self, controller: str) -> Scenario:
        keys = self.study.controllers.get(controller)
        scenario = self.scenario if keys is None or keys.faults else self.fault_free
        return (
            scenario
            if self.looks_ahead(controller)
            else without_forecasts(self.study, self.wiring.loop, scenario)
        )


@contextmanager
def open_rig(
    study: Study, tables: Mapping[Path, Table] | None = None, runner: Runner | None = None
) -> Iterator[Rig]:
    """`tables` stand in for the data files of those paths. A `runner` that is given is left open."""
    plant = assemble(study)
    with at(study.place("plant")):
        isolated = not plant.assembly.trusted
    isolated |= any(keys.type == "fmu" for keys in study.controllers.values())  # it may be a vendor's
    with (
        nullcontext(runner) if runner else Runner(isolated=isolated, timeout=study.plant.timeout) as used,
        in_turn(any(member.starts_a_tool for member in plant.assembly.members.values())),
    ):
        yield make_rig(study, plant, used, tables)


def make_rig(
    study: Study, plant: Assembled, runner: Runner, tables: Mapping[Path, Table] | None = None
) -> Rig:
    with at(study.place("plant")):
        warnings = plant.assembly.check(study.simulation.step, study.simulation.start)
    sampler = Sampler(np.arange(study.simulation.samples, dtype=np.float64) * study.simulation.step, tables)
    wiring, fault_free, signals = wire(study, plant.assembly, sampler)
    scenario = with_faults(study, wiring, fault_free, sampler.time)
    warnings = [*study.notes, *warnings, *sampler.warnings, *assumption_warnings(study)]
    return Rig(study, plant, wiring, signals, runner, sampler.time, scenario, fault_free, warnings)
