"""From the readings of one sample to those that the controller gets."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from controllers.identification import LinearModel
from controllers.reconciliation.balance_test import BalanceTest
from controllers.reconciliation.balances import Observer
from controllers.reconciliation.detectors import FROZEN, JUMP, FreezeDetector
from controllers.reconciliation.findings import Finding, Findings
from controllers.reconciliation.redundancy import OFFSET, Redundancy
from controllers.reconciliation.sensor_monitor import SensorMonitor
from controllers.reconciliation.steady import projection, steady_state_constraints
from controllers.signals import Array, Loop, Sample

TESTS_IN_WINDOW = 3
"""The smoothed imbalances change too slowly for more tests to tell anything new."""
RECOVERY = 8
"""Windows in which the imbalances forget that an input or an integrating output was not known."""
PAPERS_WEIGHT = 3.0
"""The entries of the paper's W, but for that of the sensor which is to fail."""
BETTER = 1.0
"""A sensor is overruled if its fault leaves a cost J that is so much less than the best load leaves."""
LOAD_FITS, LOAD_SHARE, LOAD_LEAD = 4.0, 0.25, 3.0
"""It is trusted again if a load leaves under the first, and under that share of the fault's J by the lead.

That asks far more than the overruling did, so the verdict does not chatter.
"""
FADING_DOUBT = 0.8
"""A model that is early or late errs by part of its own move. This share of that outlasts a sample."""


class DynamicReconciler:
    """Passes every reading on as it is, until there is evidence against one."""

    _balance_test: BalanceTest

    def __init__(
        self, redundancy: Redundancy, loop: Loop, overrule: Collection[str], findings: Findings
    ) -> None:
        self._redundancy, self._loop, self._overrule, self._findings = redundancy, loop, overrule, findings
        model = self._model = redundancy.balances.model
        self._freezes = {
            name: FreezeDetector(loop.signals[name].noise)
            for name in (*model.outputs, *model.inputs[len(loop.manipulated) :])
        }
        self._redundant = "rebuild" in redundancy.remedies.values()
        self._interval = max(round(redundancy.balances.window / TESTS_IN_WINDOW), 1)
        noise = np.array([loop.signals[name].noise for name in model.inputs])
        self._sudden = np.maximum(JUMP * math.sqrt(2) * noise, OFFSET * redundancy.moves)
        self._sudden[: len(loop.manipulated)] = math.inf
        self._samples = 0
        self._inputs = np.zeros(len(model.inputs))
        self._expected, self._doubt = np.zeros((2, len(model.outputs)))
        self._distrusted: list[int] = []
        self._unknown_until: dict[int, float] = {}

    def __call__(self, sample: Sample) -> dict[str, float]:
        time = sample.time
        readings = self._read(sample)
        predicted = self._predict(time, {**sample.inputs, **readings})
        moving = {monitor.name for monitor in self._monitors if monitor.moving}
        errors = [
            monitor.examine(
                time, readings[monitor.name] - prediction, doubt, expected, bool(moving - {monitor.name})
            )
            for monitor, prediction, doubt, expected in zip(
                self._monitors, predicted, self._doubt.tolist(), self._expected.tolist(), strict=True
            )
        ]
        self._observer.correct(np.array(errors))
        if self._redundant:
            self._weigh(time)
        self._samples += 1

        for i, monitor in enumerate(self._monitors):
            if monitor.remedy == "bridge":
                readings[monitor.name] = (
                    math.nan if monitor.confirming else readings[monitor.name] - monitor.offset
                )
            elif monitor.remedy == "rebuild" and i in self._distrusted:
                readings[monitor.name] = predicted[i] + self._expected.item(i)
        return readings

    def _read(self, sample: Sample) -> dict[str, float]:
        """A frozen reading is no reading."""
        readings, time, absent = dict(sample.measured), sample.time, self._findings.absent
        for name, detector in self._freezes.items():
            readings[name] = detector(readings[name])
            if not math.isnan(readings[name]):
                if name in absent:
                    self._findings.regain(name, time)
            elif name not in absent:
                rebuilt = self._redundancy.remedies.get(name) == "rebuild"
                began = time - (FROZEN - 1) * self._loop.step * detector.frozen
                self._findings.lose(
                    Finding(
                        name,
                        "frozen" if detector.frozen else "no reading",
                        "rebuilt" if rebuilt else "left out",
                        began,
                        time,
                    )
                )
        return readings

    def _predict(self, time: float, values: Mapping[str, float]) -> list[float]:
        model = self._model
        inputs = np.array([values[name] for name in model.inputs]) - model.u0
        if self._findings.absent:
            inputs = np.where(np.isfinite(inputs), inputs, self._inputs)
        if not self._samples:
            self._begin(inputs)
        predicted = self._observer.predict(inputs) + model.y0
        if self._samples:
            self._doubt = np.maximum(np.abs(predicted - self._predicted), FADING_DOUBT * self._doubt)
            sudden = np.abs(inputs - self._inputs) > self._sudden
            if np.count_nonzero(sudden):
                self._balance_test.jumped[len(predicted) :][sudden] = time
        else:
            first = np.array([values[name] for name in model.outputs]) - predicted
            # An integrating output starts at its first reading, whose noise then looks like a slope.
            noise = np.array([self._loop.signals[name].noise for name in model.outputs])
            self._balance_test = BalanceTest(
                self._redundancy, np.where(self._redundancy.balances.followed, noise / 2, first)
            )
        self._predicted: Array = predicted
        self._inputs = inputs
        return predicted.tolist()

    def _begin(self, inputs: Array) -> None:
        self._observer = Observer(self._redundancy.balances, len(self._loop.manipulated), inputs)
        self._monitors = [
            SensorMonitor(self._redundancy, i, self._loop.signals[name].noise, self._observer, self._findings)
            for i, name in enumerate(self._model.outputs)
        ]

    def _weigh(self, time: float) -> None:
        """Test the balances when that is due, and work out what the distrusted sensors should read."""
        test, findings, imbalances = self._balance_test, self._findings, self._observer.imbalances
        absent = [test.names.index(name) for name in findings.absent]
        for i in absent:
            if i >= len(imbalances) or self._redundancy.balances.followed[i]:
                self._unknown_until[i] = self._samples + RECOVERY * self._redundancy.balances.window
        absent = sorted({*absent, *(i for i, until in self._unknown_until.items() if self._samples < until)})
        due = self._samples % self._interval == 0 or any(monitor.stepped for monitor in self._monitors)
        if due:
            self._test(time, absent)
        distrusted = absent + [
            i
            for i, monitor in enumerate(self._monitors)
            if monitor.remedy == "rebuild"
            and (
                monitor.confirming
                or (monitor.name in findings.wrong and findings.wrong[monitor.name].action == "rebuilt")
            )
        ]
        if distrusted and (due or distrusted != self._distrusted):
            self._expected = test.expected(imbalances, distrusted)
        self._distrusted = distrusted

    def _test(self, time: float, absent: list[int]) -> None:
        findings, remedies = self._findings, self._redundancy.remedies
        suspects = [
            name
            for name, finding in findings.wrong.items()
            if finding.evidence == "balances" or finding.action == "rebuilt"
        ]
        blamed = self._balance_test.test(time, self._observer.imbalances, self._inputs, absent, suspects)
        for name in suspects:
            if name not in blamed and name not in findings.absent:
                findings.clear(name, time)
        for name, finding in blamed.items():
            if name in self._overrule and remedies[name] == "rebuild":
                self._rule_on(finding, absent, blamed)
            findings.suspect(finding)

    def _rule_on(self, finding: Finding, absent: list[int], blamed: Collection[str]) -> None:
        """The balances alone overrule a sensor only while its fault explains them better than any load."""
        test, earlier = self._balance_test, self._findings.wrong.get(finding.signal)
        own, loads = [test.names.index(finding.signal)], list(map(test.names.index, self._loop.manipulated))
        if earlier is None or earlier.action != "rebuilt":
            unknown = absent + [test.names.index(name) for name in blamed if name != finding.signal]
            if not finding.rivals and test.cost(unknown + own) + BETTER < test.cost(unknown + loads):
                finding.action = "rebuilt"
                finding.began = earlier.began if earlier else finding.began
        elif earlier.evidence != "jump" and test.cost(absent + loads) < min(
            LOAD_SHARE * test.cost(absent + own) - LOAD_LEAD, LOAD_FITS
        ):
            self._findings.clear(finding.signal, finding.detected)


class SteadyReconciler:
    """The paper's method: eq. 21 at every sample, with fixed weights, as if the plant were always at rest."""

    def __init__(self, model: LinearModel, weights: Mapping[str, float]) -> None:
        self._outputs, self._names = model.outputs, [*model.outputs, *model.inputs]
        self._constraints, self._point = steady_state_constraints(model), np.concatenate([model.y0, model.u0])
        self._spread = np.array([weights.get(name, PAPERS_WEIGHT) for name in self._names]) ** -0.5
        self._known = b""

    def __call__(self, sample: Sample) -> dict[str, float]:
        values = {**sample.inputs, **sample.measured}
        h = np.array([values[name] for name in self._names]) - self._point  # eq. 16
        known = np.isfinite(h)
        if known.tobytes() != self._known:
            self._known, self._matrix = known.tobytes(), projection(self._constraints, self._spread, known)
        reconciled = self._matrix.dot(np.where(known, h, 0.0)) + self._point
        return sample.measured | dict(zip(self._outputs, reconciled.tolist(), strict=False))
