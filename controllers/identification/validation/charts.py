"""What a report shows of an identified model."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from controllers.exhibits import Band, Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.identification.validation.residuals import Validation
from controllers.models.linear import UNIT_CIRCLE, LinearModel
from controllers.models.recursion import spectral_radius
from controllers.signals import Dataset

if TYPE_CHECKING:
    from controllers.identification.result import Identification

POINTS = 2000


def thinned(data: Dataset, names: Sequence[str] | None = None) -> Dataset:
    stride = math.ceil(len(data) / POINTS)
    return Dataset(
        data.step * stride, {name: data[name][::stride] for name in names or data.signals}, data.units
    )


def model_exhibits(found: "Identification") -> list[Exhibit]:
    model, checked = found.model, found.validation
    return [
        *(Note(text, warning=True) for text in found.warnings),
        Note(found.summary),
        found.scores,
        _free_run(model, checked),
        _signals(model),
        _step_responses(model, checked.data, max(len(found.fitted) * found.fitted.step, 20 * model.step)),
        _order(found),
        _residual_tests(model, checked),
        _residual_chart(model, checked),
        Chart("Data used for fitting", _data_panels(model, found.fitted, [*model.outputs, *model.inputs])),
    ]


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


def _free_run(model: LinearModel, checked: Validation) -> Chart:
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


def _signals(model: LinearModel) -> Table:
    gains = model.gain() if model.stable else np.empty((0, len(model.inputs)))
    blank = [math.nan] * (1 + len(gains))
    rows: list[Sequence[str | float]] = [
        (_label(model, u), model.u0[j], model.dead_times[j], *gains[:, j]) for j, u in enumerate(model.inputs)
    ]
    rows += [(_label(model, y), model.y0[i], *blank) for i, y in enumerate(model.outputs)]
    columns = [
        "Signal",
        "Operating point",
        "Dead time [s]",
        *(f"Gain to {y}" for y in model.outputs[: len(gains)]),
    ]
    return Table("Model", columns, rows, _modes(model))


def _modes(model: LinearModel) -> str:
    def describe(pole: complex) -> str:
        rate = math.log(max(abs(pole), 1e-9)) / model.step
        if abs(pole - 1) <= UNIT_CIRCLE:
            return "an integrator"
        text = f"{1 / abs(rate):.4g} s" + (" (unstable)" if rate > 0 else "") if rate else "undamped"
        return (
            f"{text} with a period of {2 * math.pi * model.step / np.angle(pole):.4g} s"
            if pole.imag
            else text
        )

    poles = sorted((complex(pole) for pole in model.poles if pole.imag >= 0), key=abs, reverse=True)
    return f"Time constants: {'; '.join(map(describe, poles))}."


def _step_responses(model: LinearModel, data: Dataset, longest: float) -> Chart:
    sizes = np.abs(model.poles)
    fading = -8 * model.step / math.log(max(sizes[sizes < 1 - UNIT_CIRCLE].max(initial=0), 0.7))
    growing = 2 * model.step / math.log(max(spectral_radius(model.A), 1 + UNIT_CIRCLE))
    duration = max(min(fading, growing, longest) + model.dead_times.max(), 10 * model.step)
    coarse = model.at_step(model.step * math.ceil(duration / model.step / 300))
    responses = coarse.step_response(math.ceil(duration / coarse.step) + 1)
    if model.stable:
        moving = np.abs(responses - responses[-1]) > 0.01 * np.abs(responses).max(axis=0)
        responses = responses[: max(int(1.2 * np.nonzero(moving)[0].max(initial=0)), 10)]
    time = np.arange(len(responses)) * coarse.step
    steps = [float(f"{np.ptp(data[u]) / 2:.2g}") or 1.0 for u in model.inputs]
    labels = [
        f"{u} + {size:g} {model.units.get(u, '')}".strip()
        for u, size in zip(model.inputs, steps, strict=True)
    ]
    panels = [
        Panel(
            _label(model, y),
            [Curve(label, time, responses[:, i, j] * steps[j]) for j, label in enumerate(labels)],
        )
        for i, y in enumerate(model.outputs)
    ]
    return Chart(
        "Step responses of the model", panels, caption="The change of each output after one input's step."
    )


def _order(found: "Identification") -> Chart:
    values = np.maximum(found.singular_values[: max(12, 2 * found.model.order)], 1e-16)
    errors = found.errors_by_order
    return Chart(
        "Singular values and order",
        [
            Panel(
                "Singular value",
                [Curve("MON4SID", np.arange(1, len(values) + 1), values, "points")],
                log=True,
            ),
            Panel(
                "Error [%]",
                [Curve("refined model", list(errors), [100 * e for e in errors.values()], "points")],
                log=True,
            ),
        ],
        x_label="Order",
        caption="The error is that of a simulation of the fitted data, as a share of the outputs' spread.",
    )


def _residual_tests(model: LinearModel, checked: Validation) -> Table:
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
        "one-step errors still hold some structure. Without noise they always do, however small they are.",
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
