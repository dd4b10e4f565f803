"""The `dr-mpc` controller."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import PositiveFloat

from controllers.base import Bench, Diagnostics
from controllers.errors import DesignError, SettingsError
from controllers.exhibits import Exhibit, Note
from controllers.identification import LinearModel
from controllers.models.scaling import modelled_outputs
from controllers.mpc.controller import MPC, identify_for
from controllers.options import check_names
from controllers.reconciliation.exhibits import chart_repairs, describe_findings, describe_redundancy
from controllers.reconciliation.findings import Finding, Findings
from controllers.reconciliation.reconciler import DynamicReconciler, SteadyReconciler
from controllers.reconciliation.redundancy import Redundancy, assess_redundancy, hard_outputs
from controllers.reconciliation.soft_sensor_monitor import SoftSensorMonitor
from controllers.signals import Dataset, Loop, Sample

WINDOW = 15.0
"""Samples."""


@dataclass(kw_only=True)
class ReconcilingMPC(MPC):
    """`mpc`, with all its options and unchanged, fed with reconciled readings (Sarkar et al. 2017)."""

    overrule: list[str] = field(default_factory=list)
    """Outputs that no unmeasured load acts on alone, so that the model may overrule their sensors."""
    window: PositiveFloat | None = None
    """Seconds over which the balances are smoothed."""
    balances: Literal["dynamic", "steady"] = "dynamic"
    """The paper's are steady."""
    weights: dict[str, PositiveFloat] = field(default_factory=dict)
    """W of eq. 18 for the steady balances, per squared unit of each signal."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights and self.balances == "dynamic":
            raise SettingsError(
                'weights: dynamic balances find their own. Remove them, or set balances = "steady".'
            )
        if self.balances == "steady" and (self.overrule or self.window):
            raise SettingsError("Steady balances take no overrule and no window. Remove them.")
        self._source: tuple[LinearModel, Dataset | None] | None = None
        self._assessed: list[Redundancy | None] = []
        self._findings = Findings()

    @property
    def findings(self) -> list[Finding]:
        """The suspects of the last run, in the order of their detection."""
        return list(self._findings)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._check_options(loop)
        exhibits = super().design(bench)
        self._source, self._assessed = None, []
        try:
            if self.model is None:
                self._source = _identify(bench)
            redundancy = self._redundancy(loop)
        except DesignError as error:
            self._assessed = [None]
            text = f"No signal can be rebuilt, and this is plain MPC: {error}"
            return [Note(text, warning=True), *exhibits]
        return [*(describe_redundancy(redundancy, loop, self.overrule) if redundancy else ()), *exhibits]

    def start(self, loop: Loop) -> None:
        super().start(loop)
        self._check_options(loop)
        self._loop, self._findings = loop, Findings()
        self._reconcile: Callable[[Sample], dict[str, float]] = lambda sample: dict(sample.measured)
        if self.balances == "steady":
            if self._source or self.model:
                self._reconcile = SteadyReconciler(self._sensed(loop)[0], self.weights)
        elif redundancy := self._redundancy(loop):
            self._reconcile = DynamicReconciler(redundancy, loop, self.overrule, self._findings)
        self._recompute = SoftSensorMonitor(loop, self._findings)
        self._traces = {name: array("d") for name in (*loop.controlled, *loop.measured)}

    def step(self, sample: Sample) -> Mapping[str, float]:
        reconciled = Sample(
            sample.time, self._reconcile(sample), sample.setpoints, sample.inputs, sample.outlook
        )
        self._recompute(sample, reconciled)
        for name, trace in self._traces.items():
            trace.append(reconciled.measured[name])
        return super().step(reconciled)

    def diagnostics(self) -> Diagnostics:
        own = super().diagnostics()
        spells = Counter(f"spells of distrust in {finding.signal}" for finding in self._findings)
        return replace(
            own,
            traces={**own.traces, **{f"{name}.reconciled": trace for name, trace in self._traces.items()}},
            counts={**own.counts, **spells},
            exhibits=[
                *(describe_findings(self.findings, self._loop) if self.balances == "dynamic" else ()),
                *own.exhibits,
            ],
        )

    def review(self, run: Dataset, diagnostics: Diagnostics) -> Sequence[Exhibit]:
        return chart_repairs(run, diagnostics.traces)

    def _check_options(self, loop: Loop) -> None:
        check_names("overrule", self.overrule, hard_outputs(loop), "an output with a sensor of its own")
        signals = [*hard_outputs(loop), *loop.manipulated, *loop.disturbances]
        check_names("weights", self.weights, signals, "an input, or an output with a sensor of its own")
        if self.window is not None and not loop.step <= self.window < math.inf:
            raise SettingsError(
                f"window: it must be finite, and no shorter than the step of {loop.step:g} s."
            )

    def _sensed(self, loop: Loop) -> tuple[LinearModel, Dataset | None]:
        """The model of the outputs that have sensors, and a run to test it on."""
        model, record = self._source or (self.model, None)
        assert model is not None, "MPC has checked that there is one"
        inputs = [*loop.manipulated, *(name for name in loop.disturbances if name in model.inputs)]
        outputs = [name for name in hard_outputs(loop) if name in model.outputs]
        if not outputs:
            raise DesignError("no output has a sensor of its own.")
        return model.select(inputs, outputs), record

    def _redundancy(self, loop: Loop) -> Redundancy | None:
        if self.balances == "steady":
            return None
        if not self._assessed:
            model, record = self._sensed(loop)
            window = self.window / loop.step if self.window else WINDOW
            self._assessed.append(assess_redundancy(model, loop, record, window, self.overrule))
        return self._assessed[0]


def _identify(bench: Bench) -> tuple[LinearModel, Dataset]:
    """The MPC's own model, if that has every sensor."""
    outputs, sensed = modelled_outputs(bench.loop), hard_outputs(bench.loop)
    found = identify_for(bench, outputs if set(sensed) <= set(outputs) else sensed)
    return found.model, found.validation.data
