"""One output's sensor: what it has done, and what is to be done about it."""

import math

import numpy as np

from controllers.reconciliation.balances import Observer
from controllers.reconciliation.detectors import CONFIRMATION, Jump, JumpDetector
from controllers.reconciliation.findings import Action, Evidence, Finding, Findings
from controllers.reconciliation.redundancy import Redundancy

SMALLEST_JUMP = 0.1
"""Of what typical moves do to the output. It matters only for a sensor with no noise."""
UNDONE = 0.25
"""A step that takes back a drift of at least this share of its size is the end of that drift."""
CORROBORATED = 0.7
"""Other outputs bear a step out if it leaves under this share of their imbalances: half of the square."""
ACTIONS: dict[str, Action] = {"rebuild": "rebuilt", "bridge": "jump removed", "name": "passed on"}


class SensorMonitor:
    def __init__(
        self, redundancy: Redundancy, index: int, noise: float, observer: Observer, findings: Findings
    ) -> None:
        balances = redundancy.balances
        self.name = balances.model.outputs[index]
        self.remedy = redundancy.remedies[self.name]
        self._index, self._observer, self._findings = index, observer, findings
        self._step, self._window = balances.model.step, balances.window
        self._jumps = JumpDetector(noise, SMALLEST_JUMP * redundancy.reach[index])
        self._following = float(balances.model.C[index] @ balances.gain[:, index])
        self._other_outputs = ~balances.followed / redundancy.reach
        self._side_effects = balances.model.C @ balances.shift[:, index] * self._other_outputs
        self._gap = math.inf
        self._pulled = self._passed = 0.0
        self.offset = 0.0
        """The jumps that are being taken out of the reading."""
        self.stepped = False
        """Whether a step was confirmed in this sample."""

    @property
    def confirming(self) -> bool:
        return self._jumps.confirming

    @property
    def moving(self) -> bool:
        return self.remedy == "rebuild" and self._jumps.moving(self._observer.imbalances.item(self._index))

    def examine(self, time: float, error: float, doubt: float, expected: float, upset: bool) -> float:
        """From the reading less the prediction, the error that the observer should take in: NaN for none.

        `upset` says that another output is moving unforeseen, so that a step may be the plant's own.
        """
        self.stepped = False
        if math.isnan(error):
            self._gap += 1
            return error
        error -= self.offset
        if self._gap > self._window:
            error = self._accept(error)
            self._jumps.reset()
        self._gap = 0
        jump = self._jumps(error, doubt)
        if self._jumps.confirming:
            return math.nan
        if jump is None:
            self._pulled += self._following * error
            return error
        if jump.kind == "spike":
            self._record(time, "spike", jump, "left out" if self.remedy == "bridge" else None, over=True)
        elif self.remedy == "rebuild":
            if jump.kind == "step" and not upset:
                self._judge_redundant(time, jump, expected)
        else:
            self._judge_alone(time, jump)
        return math.nan

    def _judge_redundant(self, time: float, jump: Jump, expected: float) -> None:
        """A step away from what the others say is a fault, and a step towards it the end of one."""
        self.stepped = True
        gap = self._accept(self._jumps.level) - expected
        if abs(gap) > abs(jump.size) / 2:
            self._record(time, "jump", jump)
        else:
            self._findings.clear(self.name, time)

    def _judge_alone(self, time: float, jump: Jump) -> None:
        """With no other sensor, a step is a fault unless it undoes an earlier one, or a model's drift."""
        size, detector = jump.size, self._jumps
        drifted = self._pulled + detector.level - size if self.remedy == "bridge" else 0.0
        if abs(self.offset + size) < abs(size) / 2:
            detector.level, self.offset = detector.level + self.offset, 0.0
            self._findings.clear(self.name, time)
        elif abs(self._passed + size) < abs(size) / 2:
            self._passed = 0.0
        elif not jump.certain:
            self._passed = size
        elif (drifted / size < -UNDONE or self._corroborated(size)) and not self.offset:
            self._passed = size
            self._record(time, "jump", jump, "passed on", over=True)
        else:
            detector.level, self.offset = detector.level - size, self.offset + size
            self._record(time, "jump", jump)
            return
        detector.level = self._accept(detector.level)

    def _corroborated(self, size: float) -> bool:
        """Whether other outputs have been saying that this level is where its reading has now jumped to."""
        said = self._observer.imbalances * self._other_outputs
        return bool(np.linalg.norm(said - size * self._side_effects) < CORROBORATED * np.linalg.norm(said))

    def _accept(self, error: float) -> float:
        left = self._observer.accept(self._index, error)
        self._pulled += error - left
        return left

    def _record(
        self, time: float, evidence: Evidence, jump: Jump, action: Action | None = None, over: bool = False
    ) -> None:
        began = time - (CONFIRMATION - 1) * self._step
        finding = Finding(self.name, evidence, action or ACTIONS[self.remedy], began, began, jump.size)
        if over:
            self._findings.note(finding, time)
        else:
            self._findings.suspect(finding)
