"""What a report shows of an identified model."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.exhibits import Band, Chart, Curve, Exhibit, Panel, Table, labelled
from controllers.identification.validation.intervals import Response
from controllers.identification.validation.residuals import Validation
from controllers.models.linear import LinearModel
from controllers.signals import Dataset

POINTS = 2000
RAN_AWAY = 500.0
"""Percent. Errors this large would leave the others no room on a chart."""

Contender = tuple[str, str, int, float]
"""A model that was compared: its outputs, family and order, and its cross-validated error in percent."""


def thinned(data: Dataset, names: Sequence[str] | None = None) -> Dataset:
    stride = math.ceil(len(data) / POINTS)
    return Dataset(
        data.step * stride, {name: data[name][::stride] for name in names or data.signals}, data.units
    )


def _label(model: LinearModel, name: str) -> str:
    return labelled(name, model.units.get(name, ""))


def score_table(model: LinearModel, checked: Validation) -> Table:
    scores = checked.fit, checked.nrmse, checked.rmse, checked.one_step_fit
    return Table(
        "Validation",
        ["Output", "Free-run fit [%]", "Free-run NRMSE [% of range]", "Free-run RMSE", "One-step fit [%]"],
        [(_label(model, y), *(score[y] for score in scores)) for y in model.outputs],
        "A fit of 100 % is perfect, and 0 % no better than the mean. Judge the model by the free run: the "
        "one-step prediction knows every earlier reading, and is good for almost any model.",
    )


def _data_panels(model: LinearModel, data: Dataset, names: Sequence[str]) -> list[Panel]:
    return [
        Panel(
            _label(model, name),
            [Curve("measured", data.time, data[name], "steps" if name in model.inputs else "line")],
        )
        for name in names
    ]


def free_run(model: LinearModel, checked: Validation) -> Chart:
    data, run = thinned(checked.data), thinned(checked.simulated)
    panels = [
        Panel(
            _label(model, y),
            [Curve("measured", data.time, data[y]), Curve("model", run.time, run[y], "dashed")],
        )
        for y in model.outputs
    ]
    caption = (
        "This data was used neither for fitting nor for choosing the order. The model sees only the inputs"
    )
    caption += ", and the outputs of the lead-in for its first state." if checked.lead_in else "."
    if checked.restart:
        caption += (
            f" Being unstable, it starts anew from the readings every {checked.restart * model.step:g} s."
        )
    bands = [Band("lead-in", 0.0, checked.lead_in * checked.data.step)] if checked.lead_in else []
    return Chart(
        "Free run on the validation data",
        panels + _data_panels(model, data, model.inputs),
        None,
        bands,
        caption,
    )


def fitted_data(model: LinearModel, data: Dataset) -> Chart:
    return Chart("Data used for fitting", _data_panels(model, data, [*model.outputs, *model.inputs]))


def operating_point(model: LinearModel) -> Table:
    names, values = [*model.inputs, *model.outputs], [*model.u0, *model.y0]
    rows = [(_label(model, name), value) for name, value in zip(names, values, strict=True)]
    return Table("Operating point", ["Signal", "Value"], rows, "A steady state of the model.")


def gain_table(model: LinearModel, responses: Sequence[Response]) -> Table:
    rows = [
        (
            _label(model, each.output),
            _label(model, each.input),
            str(each.gain or "does not settle") + ("" if each.sign_known else " (sign unknown)"),
            str(each.dead_time) if each.dead_time.value else "none",
            str(each.time_constant or ""),
            ", ".join(map(str, each.modes)),
        )
        for each in responses
    ]
    return Table(
        "Gains, with 95 % intervals",
        ["Output", "Input", "Gain", "Dead time [s]", "Time constant [s]", "Slowest modes [s]"],
        rows,
        "The time constant runs from the end of the dead time until 63 % of the gain is reached.",
    )


def step_responses(model: LinearModel, responses: Sequence[Response], data: Dataset) -> Chart:
    curves: dict[str, list[Curve]] = {y: [] for y in model.outputs}
    for each in responses:
        size = float(f"{np.ptp(data[each.input]) / 2:.2g}") or 1.0
        label = f"{each.input} + {size:g} {model.units.get(each.input, '')}".strip()
        curve, margins = size * np.array([each.curve, each.margins])
        curves[each.output] += [
            Curve(label, each.time, curve),
            *(Curve(label, each.time, curve + side, "dashed") for side in (margins, -margins)),
        ]
    return Chart(
        "Step responses of the model",
        [Panel(_label(model, y), lines) for y, lines in curves.items() if lines],
        caption="The change of each output after one input's step. Dashed lines bound its 95 % interval.",
    )


def orders(singular_values: Sequence[float], candidates: Sequence[Contender]) -> Chart:
    values = np.maximum(singular_values[:12], 1e-16)
    points: dict[str, dict[str, list[tuple[int, float]]]] = {}
    for outputs, family, order, error in candidates:
        if error < RAN_AWAY:
            points.setdefault(outputs, {}).setdefault(family, []).append((order, error))
    panels = [
        Panel(
            f"Error of {outputs} [%]",
            [
                Curve(name, [n for n, _ in each], [error for _, error in each], "points")
                for name, each in families.items()
            ],
            log=True,
        )
        for outputs, families in points.items()
    ]
    panels.append(
        Panel("Singular value", [Curve("MON4SID", 1 + np.arange(len(values)), values, "points")], True)
    )
    return Chart(
        "Singular values and the models compared",
        panels,
        x_label="Order",
        caption="Errors are cross-validated within the fitting data, as a share of the outputs' spread. They "
        "are those of a free run, or under feedback of a one-step prediction. Runaways are left out.",
    )


def residual_tests(model: LinearModel, checked: Validation) -> list[Exhibit]:
    return [_residual_table(model, checked), _residual_chart(model, checked)]


def _residual_table(model: LinearModel, checked: Validation) -> Table:
    def row(y: str, cause: str | None) -> Sequence[str | float]:
        values, bound = checked.correlation(y, cause)
        values = np.abs(values if cause else values[1:])
        passed = (values > bound).mean() <= 0.1
        return y, cause or "its own past", values.max(), bound, "passed" if passed else "failed"

    return Table(
        "Residual tests",
        ["Error of", "Correlated with", "Largest correlation", "99 % bound", "Test"],
        [row(y, cause) for y in model.outputs for cause in (None, *model.inputs)],
        "A test passes if at most a tenth of the lags lie outside the bound. A failure means that the "
        "one-step errors still hold some structure. They always do without noise, however small they are, "
        "and under a disturbance that is slower than the plant.",
    )


def _residual_chart(model: LinearModel, checked: Validation) -> Chart:
    panels = []
    for y in model.outputs:
        own, bound = checked.correlation(y)
        lags = np.arange(len(own))
        curves = [Curve("its own past", lags[1:], own[1:], "points")]
        curves += [Curve(u, lags, checked.correlation(y, u)[0]) for u in model.inputs]
        curves += [
            Curve("99 % bound for white noise", lags[[0, -1]], [side, side], "reference")
            for side in (bound, -bound)
        ]
        panels.append(Panel(y, curves))
    return Chart("Correlation of the one-step errors", panels, x_label="Lag [samples]")
