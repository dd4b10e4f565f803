"""What the estimator found: kept at each sample, and set beside the truth after the run."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.models.nonlinear import Augmented, Step
from controllers.signals import Array, Dataset, Loop, Signal
from controllers.tuning.settling import final_part

COLUMNS = (
    "Variable",
    "At the start",
    "At the end",
    "The plant's at the end",
    "RMS error in the last quarter",
)
CAPTION = "The plant's values are those of its variables with the same names. The controller never saw them."


class EstimateLog:
    def __init__(self, model: Augmented, outputs: Array) -> None:
        """`outputs` are those at the operating point, which stand in until the first sample."""
        self._model, self._sensors = model, len(model.dynamics.sensors)
        self._names = [signal.name for signal in model.dynamics.hidden]
        self._hidden = outputs[self._sensors :]
        self._rows: list[Array] = []

    @property
    def hidden(self) -> dict[str, float]:
        """The latest estimates of the outputs that have no sensor."""
        return dict(zip(self._names, self._hidden.tolist(), strict=True))

    def add(self, state: Array, step: Step) -> None:
        model = self._model
        if self._names and (now := model.advance(state, step.at_end())):
            self._hidden = now.hidden
        self._rows.append(np.concatenate([state[model.parts[1].start :], self._hidden]))

    def traces(self) -> dict[str, Sequence[float]]:
        """In the signals' own units."""
        model = self._model
        inputs, sensors = model.scales.inputs, model.scales.outputs[: self._sensors]
        names = [
            *model.parameters.names,
            *(f"load on {name}" for name in inputs.names),
            *(f"offset of {name}" for name in sensors.names),
            *self._names,
        ]
        scale = np.concatenate(
            [model.parameters.scale, inputs.scale, sensors.scale, np.ones(len(self._names))]
        )
        offset = np.pad(model.parameters.offset, (0, len(names) - len(model.parameters)))
        table = offset + scale * np.reshape(self._rows, (-1, len(names)))
        return dict(zip(names, table.T.tolist(), strict=True))


def review_estimates(
    model: Augmented, loop: Loop, run: Dataset, traces: Mapping[str, Sequence[float]]
) -> list[Exhibit]:
    """`loop` has the limits of the hidden outputs."""
    panels, rows = list[Panel](), list[list[str | float]]()
    for signal in (*model.dynamics.parameters, *model.dynamics.hidden):
        label, estimate = labelled(signal.name, signal.unit), traces[signal.name]
        curves = [Curve("estimate", run.time, estimate), *_limits(loop.measured.get(signal.name), run)]
        truth, unit = np.full(len(run), np.nan), run.units.get(signal.name, "")
        if signal.name in run.signals:
            true = Curve("plant", run.time, run[signal.name], "reference")
            if unit and signal.unit and unit != signal.unit:
                panels.append(Panel(labelled(signal.name, unit), [true]))
            else:
                truth, curves = run[signal.name], [*curves, true]
        panels.append(Panel(label, curves))
        first = estimate[0] if np.isnan(signal.nominal) else signal.nominal
        rows.append(
            [label, first, estimate[-1], truth[-1], np.sqrt(np.mean(final_part(truth - estimate) ** 2))]
        )
    last = model.parameters.scaled(np.array([traces[name][-1] for name in model.parameters.names]))
    notes = [
        Note(f'"{name}" ended on a bound. Widen it, or look for physics that the model lacks.', warning=True)
        for name in np.compress(model.on_bounds(last), model.parameters.names)
    ]
    return [*notes, Table("Estimates", COLUMNS, rows, CAPTION), Chart("", panels)] if rows else []


def _limits(signal: Signal | None, run: Dataset) -> list[Curve]:
    ends = (signal.min, signal.max) if signal else ()
    return [Curve("limit", run.time, np.full(len(run), end), "limit") for end in ends if np.isfinite(end)]
