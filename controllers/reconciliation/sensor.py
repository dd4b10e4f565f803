"""The case of one output's sensor: what it has done, and what is to be done about it."""

import math

import numpy as np

from controllers.reconciliation.balances import Observer
from controllers.reconciliation.findings import Action, Evidence, Finding, Findings
from controllers.reconciliation.plan import Plan
from controllers.reconciliation.watch import PROBATION, Jump, JumpWatch

SMALLEST_JUMP = 0.1
"""Of what typical moves do to the output. It matters only for a sensor with no noise."""
ACTIONS: dict[str, Action] = {"rebuild": "rebuilt", "bridge": "jump removed", "name": "passed on"}


class SensorCase:
    def __init__(self, plan: Plan, index: int, noise: float, observer: Observer, findings: Findings) -> None:
        balances = plan.balances
        self.name = balances.model.outputs[index]
        self.remedy = plan.remedies[self.name]
        self._index, self._observer, self._findings = index, observer, findings
        self._step, self._window = balances.model.step, balances.window
        self._watch = JumpWatch(noise, SMALLEST_JUMP * plan.reach[index])
        self._following = float(balances.model.C[index] @ balances.gain[:, index])
        self._witnesses = ~balances.followed / plan.reach
        self._side_effects = balances.model.C @ balances.shift[:, index] * self._witnesses
        self._gap = math.inf
        self._pulled = self._passed = 0.0
        self.offset = 0.0
        """The jumps that are being taken out of the reading."""
        self.stepped = False
        """Whether a step was confirmed in this sample."""

    @property
    def on_trial(self) -> bool:
        return self._watch.on_trial

    @property
    def moving(self) -> bool:
        return self.remedy == "rebuild" and self._watch.moving(self._observer.imbalances.item(self._index))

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
            self._watch.reset()
        self._gap = 0
        jump = self._watch(error, doubt)
        if self._watch.on_trial:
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
        gap = self._accept(self._watch.level) - expected
        if abs(gap) > abs(jump.size) / 2:
            self._record(time, "jump", jump)
        else:
            self._findings.clear(self.name, time)

    def _judge_alone(self, time: float, jump: Jump) -> None:
        """With no witness, a step is a fault unless it undoes an earlier one, or a drift from the model."""
        size, watch = jump.size, self._watch
        drifted = self._pulled + watch.level - size if self.remedy == "bridge" else 0.0
        if abs(self.offset + size) < abs(size) / 2:
            watch.level, self.offset = watch.level + self.offset, 0.0
            self._findings.clear(self.name, time)
        elif abs(self._passed + size) < abs(size) / 2:
            self._passed = 0.0
        elif not jump.bold:
            self._passed = size
        elif (drifted / size < -1 / 4 or self._witnessed(size)) and not self.offset:
            self._passed = size
            self._record(time, "jump", jump, "passed on", over=True)
        else:
            watch.level, self.offset = watch.level - size, self.offset + size
            self._record(time, "jump", jump)
            return
        watch.level = self._accept(watch.level)

    def _witnessed(self, size: float) -> bool:
        """Whether other outputs have been saying that this store is where its reading has now jumped to."""
        said = self._observer.imbalances * self._witnesses
        return bool(np.linalg.norm(said - size * self._side_effects) < 0.7 * np.linalg.norm(said))

    def _accept(self, error: float) -> float:
        left = self._observer.accept(self._index, error)
        self._pulled += error - left
        return left

    def _record(
        self, time: float, evidence: Evidence, jump: Jump, action: Action | None = None, over: bool = False
    ) -> None:
        began = time - (PROBATION - 1) * self._step
        finding = Finding(self.name, evidence, action or ACTIONS[self.remedy], began, began, jump.size)
        if over:
            self._findings.note(finding, time)
        else:
            self._findings.suspect(finding)
