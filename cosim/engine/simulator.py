"""A study's plant, wired and ready to meet any scenario."""

import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from controllers import Controller, Signal
from controllers.signals import Array
from cosim.engine.loop_ports import Wiring
from cosim.engine.master import MasterLog, cosimulate
from cosim.engine.scenario import Scenario
from cosim.parallel import is_waiting
from cosim.study import Study
from cosim.study.assembling import Assembled
from fmu import Runner
from fmu.runtime import fmu_log


@dataclass
class Simulator:
    study: Study
    plant: Assembled
    wiring: Wiring
    signals: dict[str, Signal]
    """Every signal's data sheet, with those that controllers do not see."""
    runner: Runner
    _runs: int = field(default=0, init=False)
    _filling: Array | None = field(default=None, init=False, repr=False)

    def empty_rows(self, samples: int) -> Array:
        return np.full((samples, len(self.wiring.columns)), np.nan)

    def run(
        self, scenario: Scenario, controller: Controller | None, rows: Array, wiring: Wiring | None = None
    ) -> MasterLog:
        """Fill `rows`, in a worker process if the plant is not to be trusted with ours."""
        self._runs, self._filling = self._runs + 1, rows
        try:
            log = self.runner.run(partial(cosimulate, wiring or self.wiring, scenario, controller), rows)
        finally:
            self._filling = None
        return replace(log, warnings=fmu_log.warnings())

    def renew_warnings(self) -> None:
        """OpenModelica's FMUs give each warning once in a process."""
        members = self.plant.assembly.members.values()
        if self.runner.has_warned and any(member.archive.from_openmodelica for member in members):
            self.runner.close()

    def progress(self) -> object:
        """A value that changes for as long as runs advance."""
        rows = self._filling
        if is_waiting() or (rows is not None and self.runner.isolated):  # others watch that work
            return time.monotonic()
        return self._runs, rows is not None and filled(rows)


def filled(rows: Array) -> int:
    """How many of a run's rows have been written."""
    return int(np.count_nonzero(~np.isnan(rows[:, 0])))
