"""What a fit found, and the files that say so."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllers.exhibits import Band, Chart, Curve, Note, Panel, Table, labelled
from controllers.signals import Array
from cosim.commands.fit.least_squares import CONFIDENCE
from cosim.commands.fit.replay import Replay
from cosim.files import publishing, write_json
from cosim.tables import write_table

FORMAT = 1
FILES = SUMMARY, TRAJECTORIES, REPORT = "fit.json", "fit.csv", "report.html"


@dataclass(frozen=True)
class Estimate:
    """One parameter, in the FMU's unit. `interval` has 95 % confidence, and stays within `bounds`."""

    value: float
    interval: tuple[float, float]
    start: float
    bounds: tuple[float, float]
    unit: str
    status: str
    """One of "ok", "at a bound", "not separable" and "no effect"."""


@dataclass(frozen=True)
class Comparison:
    """One log beside the model, before and after the fit. A run that failed ends in NaN."""

    replay: Replay
    before: Array
    after: Array

    def rmse(self, simulated: Array) -> dict[str, float]:
        scored = self.replay.scored
        squares = np.where(np.isnan(scored), 0.0, (simulated - scored) ** 2)
        values = np.sqrt(squares.sum(axis=0) / np.isfinite(scored).sum(axis=0))
        return dict(zip((port.variable for port in self.replay.outputs), values.tolist(), strict=True))


@dataclass(frozen=True)
class Fit:
    parameters: Mapping[str, Estimate]
    warnings: Sequence[str]
    _comparisons: Sequence[Comparison]  # the fitted log, then those held out

    @property
    def values(self) -> dict[str, float]:
        """Ready for a study's `plant.parameters`."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    @property
    def rmse(self) -> dict[str, float]:
        """By output, on the fitted log after its warm-up."""
        return self._comparisons[0].rmse(self._comparisons[0].after)

    @property
    def validation_rmse(self) -> list[dict[str, float]]:
        """The same for each held-out log."""
        return [comparison.rmse(comparison.after) for comparison in self._comparisons[1:]]

    def tables(self) -> tuple[Table, Table]:
        """The estimates, and the errors on each log."""
        level = f"{CONFIDENCE:.0%}".replace("%", " %")
        estimates = Table(
            "Parameters",
            ["Parameter", "Start", "Estimate", f"{level} from", "to", "Status"],
            [
                [labelled(name, e.unit), e.start, e.value, *e.interval, e.status]
                for name, e in self.parameters.items()
            ],
            "The intervals allow for errors that persist from sample to sample, but take the model's "
            "equations to be right.",
        )
        errors: list[list[str | float]] = [
            [
                c.replay.path.name,
                "held out" if index else "fitted",
                labelled(port.variable, port.unit or ""),
                c.rmse(c.before)[port.variable],
                c.rmse(c.after)[port.variable],
            ]
            for index, c in enumerate(self._comparisons)
            for port in c.replay.outputs
        ]
        return estimates, Table(
            "Errors", ["Log", "Use", "Output", "RMSE at the start", "RMSE fitted"], errors
        )


def write_fit(fit: Fit, output: Path, title: str, provenance: Mapping[str, Any]) -> None:
    from cosim.report import Section, write_report

    fitted, *held_out = fit._comparisons
    replay = fitted.replay
    columns = {"time": replay.time}
    for index, port in enumerate(replay.outputs):
        columns[port.variable] = replay.measured[:, index]
        columns[f"{port.variable}.model"] = fitted.after[:, index]
    columns |= {port.variable: values for port, values in zip(replay.inputs, replay.applied.T, strict=True)}
    summary = {
        "format": FORMAT,
        "parameters": {name: asdict(estimate) for name, estimate in fit.parameters.items()},
        "rmse": fit.rmse,
        "validation": [{"log": c.replay.path, "rmse": c.rmse(c.after)} for c in held_out],
        "warnings": fit.warnings,
        **provenance,
    }
    sections = [
        Section("Result", [*(Note(text, warning=True) for text in fit.warnings), *fit.tables()]),
        Section("Fitted log", [_outputs_chart(fitted)]),
        Section("Held-out logs", [_outputs_chart(comparison) for comparison in held_out]),
        Section("Inputs", [_inputs_chart(replay)] if replay.inputs else [], folded=True),
    ]
    with publishing(output) as folder:
        write_json(folder / SUMMARY, summary)
        write_table(folder / TRAJECTORIES, columns)
        write_report(folder / REPORT, title, sections)


def _outputs_chart(comparison: Comparison) -> Chart:
    replay, panels = comparison.replay, []
    time = replay.time
    for index, port in enumerate(replay.outputs):
        measured, after = replay.measured[:, index], comparison.after[:, index]
        curves = [
            Curve("measured", time, measured, "reference"),
            Curve("fitted", time, after),
            Curve("at the start", time, comparison.before[:, index], "dashed"),
        ]
        panels += [
            Panel(labelled(port.variable, port.unit or ""), curves),
            Panel(f"{port.variable} error", [Curve("fitted", time, after - replay.scored[:, index])]),
        ]
    bands = [Band("warm-up", 0.0, replay.warmup)] if 0 < replay.warmup < math.inf else []
    return Chart(
        replay.path.name, panels, bands=bands, caption="The error is the model less the measurement."
    )


def _inputs_chart(replay: Replay) -> Chart:
    panels = [
        Panel(labelled(port.variable, port.unit or ""), [Curve("input", replay.time, values, "steps")])
        for port, values in zip(replay.inputs, replay.applied.T, strict=True)
    ]
    return Chart(replay.path.name, panels)
