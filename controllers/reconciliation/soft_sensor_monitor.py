"""Soft sensors, worked out again from the reconciled readings, so that a fault does not spread into them."""

import copy
import math

from controllers.errors import SettingsError
from controllers.reconciliation.detectors import JUMP
from controllers.reconciliation.findings import Finding, Findings
from controllers.signals import Loop, Sample, SoftSensor


class SoftSensorMonitor:
    def __init__(self, loop: Loop, findings: Findings) -> None:
        self._findings = findings
        self._sensors = [
            (name, _fresh(loop, name), _fresh(loop, name), JUMP * loop.signals[name].noise)
            for name in loop.soft_sensors
            if not _reads_itself(loop, name)
        ]

    def __call__(self, raw: Sample, reconciled: Sample) -> None:
        """Update `reconciled`. A soft sensor is itself a suspect if its formula does not give its reading."""
        for name, as_read, as_reconciled, allowed in self._sensors:
            reconciled.measured[name] = as_reconciled.read(reconciled)
            due = as_read.read(raw)
            error = raw.measured[name] - due
            if math.isnan(due) or abs(error) <= allowed + 1e-9 * abs(due):
                self._findings.clear(name, raw.time)
            elif name not in self._findings.wrong:
                self._findings.suspect(Finding(name, "formula", "recomputed", raw.time, raw.time, error))


def _fresh(loop: Loop, name: str) -> SoftSensor:
    sensor = copy.deepcopy(loop.soft_sensors[name])
    sensor.start(loop)
    return sensor


def _reads_itself(loop: Loop, name: str) -> bool:
    """As a filter does that takes its source's name. The source is then gone, so it cannot be recomputed."""
    others = {other: 1.0 for other in loop.signals if other != name}
    sample = Sample(0.0, others, {}, dict.fromkeys(loop.manipulated, 1.0))
    try:
        _fresh(loop, name).read(sample)
    except SettingsError:
        return True
    return False
