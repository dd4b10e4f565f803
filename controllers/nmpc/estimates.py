"""What the estimator found: kept at each sample, and set beside the truth after the run."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.models.nonlinear import Augmented, Step
from controllers.signals import Array, Dataset, Loop
from controllers.tuning.settling import final_part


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
        model, inputs, sensors = (
            self._model,
            self._model.scales.inputs,
            self._model.scales.outputs[: self._sensors],
        )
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
    panels, rows, notes = [], list[list[str | float]](), list[Exhibit]()
    for signal in (*model.dynamics.parameters, *model.dynamics.hidden):
        name, label = signal.name, labelled(signal.name, signal.unit)
        curves, estimate = [Curve("estimate", run.time, traces[name])], np.array(traces[name])
        truth = np.full(len(run), np.nan)
        if name in run.signals and (unit := run.units.get(name, "")) not in ("", signal.unit) and signal.unit:
            panels.append(Panel(labelled(name, unit), [Curve("plant", run.time, run[name], "reference")]))
        elif name in run.signals:
            curves.append(Curve("plant", run.time, truth := run[name], "reference"))
        if limited := loop.measured.get(name):
            ends = [end for end in (limited.min, limited.max) if np.isfinite(end)]
            curves += [Curve("limit", run.time, np.full(len(run), end), "limit") for end in ends]
        panels.append(Panel(label, curves))
        error = float(np.sqrt(np.mean(final_part(estimate - truth) ** 2)))
        rows.append(
            [
                label,
                estimate[0] if np.isnan(signal.nominal) else signal.nominal,
                estimate[-1],
                truth[-1],
                error,
            ]
        )
    last = model.parameters.scaled(np.array([traces[name][-1] for name in model.parameters.names]))
    for name in np.compress(model.on_bounds(np.pad(last, (model.parts[1].start, 0))), model.parameters.names):
        text = f'"{name}" ended on a bound. Widen it, or look for physics that the model lacks.'
        notes.append(Note(text, warning=True))
    if not rows:
        return []
    columns = [
        "Variable",
        "At the start",
        "At the end",
        "The plant's at the end",
        "RMS error in the last quarter",
    ]
    caption = (
        "The plant's values are those of its variables with the same names. The controller never saw them."
    )
    return [*notes, Table("Estimates", columns, rows, caption), Chart("", panels)]
