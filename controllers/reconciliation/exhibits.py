"""What the report says of the reconciliation."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

import numpy as np

from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.reconciliation.findings import Finding
from controllers.reconciliation.redundancy import Redundancy
from controllers.signals import Dataset, Loop

EVIDENCE = {
    "no reading": "it gave no reading",
    "frozen": "its reading froze",
    "jump": "its reading jumped",
    "spike": "its reading spiked",
    "balances": "it broke the balances",
    "formula": "it differed from its formula",
}
MOST_ROWS = 12
"""For each signal."""


def describe_redundancy(redundancy: Redundancy, loop: Loop, overrule: Collection[str]) -> list[Exhibit]:
    rebuilt = [name for name, remedy in redundancy.remedies.items() if remedy == "rebuild"]
    drift = "named if the balances show it" if rebuilt else "not seen"
    answers = {
        "rebuild": ["yes", "rebuilt", "rebuilt", drift],
        "bridge": ["no", "left to the MPC's model", "jump removed", drift],
        "name": ["no", "left to the MPC's model", "named", drift],
    }
    rows = [
        [name, *(["yes", *["rebuilt"] * 3] if name in rebuilt and name in overrule else answers[remedy])]
        for name, remedy in redundancy.remedies.items()
    ]
    rows += [
        [name, "no", "held", drift, drift] for name in loop.disturbances if name not in loop.soft_sensors
    ]
    rows += [[name, "from its formula", *["recomputed"] * 3] for name in loop.soft_sensors]
    if rebuilt:
        text = f"These signals can be rebuilt from the others: {', '.join(rebuilt)}."
    else:
        text = (
            "No signal can be rebuilt: whatever the sensors read, a load on the plant could explain it. "
            "That takes more sensors than manipulated inputs."
        )
    columns = ["Signal", "Can be rebuilt", "If missing or frozen", "If it jumps", "If it drifts"]
    return [Note(text), Table("Redundancy", columns, rows)]


def describe_findings(findings: Sequence[Finding], loop: Loop) -> list[Exhibit]:
    if not findings:
        return [Note("No sensor came under suspicion.")]
    order = list(dict.fromkeys(finding.signal for finding in findings))
    notes: list[Exhibit] = []
    rows: list[list[str | float]] = []
    for name, group in groupby(sorted(findings, key=lambda f: order.index(f.signal)), lambda f: f.signal):
        periods = list(group)
        notes.append(Note(_summary(periods, name in loop.manipulated), warning=True))
        rows += [
            [
                " or ".join([labelled(name, loop.signals[name].unit), *period.rivals]),
                period.evidence,
                period.began,
                period.detected,
                "never" if math.isnan(period.ended) else period.ended,
                "" if math.isnan(period.size) else period.size,
                period.action,
            ]
            for period in periods[:MOST_ROWS]
        ]
    columns = ["Suspect", "Evidence", "Began [s]", "Detected [s]", "Trusted again [s]", "Size", "Reading"]
    caption = f"The first {MOST_ROWS} periods of each signal." if len(rows) < len(findings) else ""
    return [*notes, Table("Suspects", columns, rows, caption)]


def _summary(periods: Sequence[Finding], actuator: bool) -> str:
    first = periods[0]
    what = "actuator, or a load that acts like it" if actuator else "sensor"
    text = (
        f"Suspect {what}: {first.signal}. Its fault began at about {first.began:.0f} s and was detected at "
        f"{first.detected:.0f} s: {EVIDENCE[first.evidence]}."
    )
    if first.rivals:
        text += f" A fault of {' or '.join(first.rivals)} would look the same."
    return text + (f" It was distrusted {len(periods)} times." if len(periods) > 1 else "")


def chart_repairs(run: Dataset, traces: Mapping[str, Sequence[float]]) -> list[Exhibit]:
    panels = []
    for trace, values in traces.items():
        name = trace.removesuffix(".reconciled")
        read = run.signals.get(f"{name}.measured")
        if name != trace and read is not None and not np.allclose(read, values, equal_nan=True):
            curves = [Curve("as read", run.time, read), Curve("reconciled", run.time, values)]
            if not np.array_equal(run[name], read, equal_nan=True):
                curves.append(Curve("true", run.time, run[name], "reference"))
            panels.append(Panel(labelled(name, run.units.get(name, "")), curves))
    return [Chart("Readings that were changed", panels)] if panels else []
