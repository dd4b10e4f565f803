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
    """`mpc`, with all its options and unchanged, fed with reconciled readings (Sarkar et al. 2017).

    Parameters
    ----------
    overrule
        Outputs that no unmeasured load acts on alone, so that the model may overrule their sensors.
    window
        Seconds over which the dynamic balances are smoothed. By default 15 samples.
    balances
        "dynamic", or "steady" for the paper's method: eq. 21 at every sample, with no test.
    weights
        W of eq. 18 for the steady balances, per squared unit of each signal.

    Examples
    --------
    >>> from controllers import controller_class
    >>> controller = controller_class("dr-mpc")(overrule=["oxygen"], response_time=10.0)
    """

    overrule: list[str] = field(default_factory=list)
    window: PositiveFloat | None = None
    balances: Literal["dynamic", "steady"] = "dynamic"
    weights: dict[str, PositiveFloat] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights and self.balances == "dynamic":
            raise SettingsError(
                'weights: dynamic balances find their own. Remove them, or set balances = "steady".'
            )
        if self.balances == "steady" and (self.overrule or self.window):
            raise SettingsError("Steady balances take no overrule and no window. Remove them.")
        self._checker: LinearModel | Redundancy | None = None
        """What the readings are checked against. For steady balances that is the model alone."""
        self._designed = False
        self._findings = Findings()

    @property
    def findings(self) -> list[Finding]:
        """The suspects of the last run, in the order of their detection."""
        return list(self._findings)

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self._check_options(loop)
        exhibits = super().design(bench)
        self._checker, self._designed = None, True
        try:
            self._checker = self._assess(loop, *((self.model, None) if self.model else _identify(bench)))
        except DesignError as error:
            text = f"No signal can be rebuilt, and this is plain MPC: {error}"
            return [Note(text, warning=True), *exhibits]
        if isinstance(self._checker, Redundancy):
            return [*describe_redundancy(self._checker, loop, self.overrule), *exhibits]
        return exhibits

    def start(self, loop: Loop) -> None:
        super().start(loop)
        self._check_options(loop)
        self._loop, self._findings = loop, Findings()
        self._reconcile: Callable[[Sample], dict[str, float]] = lambda sample: dict(sample.measured)
        checker = self._assess(loop, self.model, None) if self.model and not self._designed else self._checker
        if isinstance(checker, Redundancy):
            self._reconcile = DynamicReconciler(checker, loop, self.overrule, self._findings)
        elif checker:
            self._reconcile = SteadyReconciler(checker, self.weights)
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

    def _assess(self, loop: Loop, model: LinearModel, record: Dataset | None) -> LinearModel | Redundancy:
        """`record` is a run to measure the model's error on."""
        inputs = [*loop.manipulated, *(name for name in loop.disturbances if name in model.inputs)]
        outputs = [name for name in hard_outputs(loop) if name in model.outputs]
        if not outputs:
            raise DesignError("no output has a sensor of its own.")
        model = model.select(inputs, outputs)
        if self.balances == "steady":
            return model
        window = self.window / loop.step if self.window else WINDOW
        return assess_redundancy(model, loop, record, window, self.overrule)


def _identify(bench: Bench) -> tuple[LinearModel, Dataset]:
    """The MPC's own model, if that has every sensor."""
    outputs, sensed = modelled_outputs(bench.loop), hard_outputs(bench.loop)
    found = identify_for(bench, outputs if set(sensed) <= set(outputs) else sensed)
    return found.model, found.validation.data
