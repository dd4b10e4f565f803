"""Identification by experiment. The bench keeps each result until the plant or the experiment changes."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from controllers.base import Bench
from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.identification.experiments.closed_loop import ClosedLoop
from controllers.identification.experiments.conditions import Conditions
from controllers.identification.experiments.excitation import Excitation
from controllers.identification.experiments.experiment import (
    PLANT_STEPS,
    Experiment,
    OpenLoop,
    response_duration,
    safe_scale,
    with_backoff,
)
from controllers.identification.experiments.operating_point import survey_open_loop
from controllers.identification.experiments.options import options_of
from controllers.identification.experiments.pulses import WIDTH, PulseTest
from controllers.identification.experiments.survey import Survey, summarise
from controllers.identification.from_data import identify_experiment
from controllers.identification.result import Identification
from controllers.models.recursion import spectral_radius
from controllers.signals import Array
from controllers.tuning.step_fit import StepModel, fit_step

STEP_SAMPLES = 600
"""The least in a step response, unless the loop's own are fewer. They must show a small, fast first part."""


def survey_plant(bench: Bench, at: Mapping[str, float] | None = None) -> Survey:
    """The operating point, gains and time scales of the controlled outputs. See `identify_plant` for `at`."""
    return _survey(_conditions(bench, at))


def identify_plant(
    bench: Bench,
    *,
    at: Mapping[str, float] | None = None,
    outputs: Sequence[str] | None = None,
    excitation: Excitation | None = None,
    amplitude: float | Mapping[str, float] | None = None,
    order: int | None = None,
    refine: bool | None = None,
    fine: bool | None = None,
) -> Identification:
    """A validated model of `outputs` from the manipulated inputs and the measured disturbances.

    The plant is first brought to its set points. `excitation`, `amplitude`, `order`, `refine` and `fine`
    replace the study's `[identification]` keys.

    Parameters
    ----------
    bench
        The one that a controller's `design` is given.
    at
        Inputs to hold at these values, and outputs to bring to them, in place of the set points.
    outputs
        The outputs to model. The default is the controlled ones.
    excitation
        "steps", "m-sequence", "inverse-m", or "mixed" for steps and then an M sequence.
    amplitude
        The size of a test step: a share of each input's working range, or by name in its own unit.
    order
        The number of states, dead times apart. The default is chosen from the data.
    refine
        False keeps MON4SID's model as it is.
    fine
        Whether to sample a slow plant more finely, for a controller that moves on the scale of its step.

    Returns
    -------
    The `model`, whose step is a whole multiple of the loop's, with its `validation` and `warnings`.

    Examples
    --------
    >>> from controllers import Controller
    >>> class Integral(Controller):
    ...     def design(self, bench):
    ...         self.plant_gain = identify_plant(bench).model.gain().item()
    ...
    ...     def step(self, sample):
    ...         error = sample.setpoints["y"] - sample.measured["y"]
    ...         return {"u": sample.inputs["u"] + 0.01 * error / self.plant_gain}
    """
    return _identification(
        _conditions(
            bench,
            at,
            outputs,
            excitation=excitation,
            amplitude=amplitude,
            order=order,
            refine=refine,
            fine=fine,
        )
    )


def identify_surveyed(bench: Bench, survey: Survey) -> Identification:
    """As `identify_plant`, at the operating point and with the test steps and time scales of a survey."""
    conditions = _with_step_limit(_conditions(bench, outputs=list(survey.outputs)), survey)
    return _fit(conditions, OpenLoop(conditions, survey, brief=True).experiment(), [])


def step_responses(bench: Bench) -> tuple[Array, dict[tuple[str, str], Array]]:
    """Even times from zero, and by (output, input) the change of each controlled output after a unit step."""
    conditions = _conditions(bench)
    kept = bench.remember(_key("step responses", conditions), lambda: _step_test(conditions))
    curves = np.array(kept["curves"], float)
    pairs = {
        (y, u): curves[:, i, j]
        for i, y in enumerate(conditions.outputs)
        for j, u in enumerate(conditions.inputs)
    }
    return np.arange(len(curves), dtype=np.float64) * float(kept["step"]), pairs


def fit_step_models(bench: Bench) -> dict[tuple[str, str], StepModel]:
    """By (output, input), a lag, a dead time and if need be an integrator, fitted to `step_responses`."""

    def fit() -> list[dict[str, Any]]:
        survey, (time, responses) = survey_plant(bench), step_responses(bench)
        ramps = [*survey.integrating, *survey.unstable]
        models = (
            fit_step(time, curve, integrating=y in ramps and survey.gains[y][u] != 0)
            for (y, u), curve in responses.items()
        )
        return [
            {key: value for key, value in asdict(model).items() if not math.isnan(value)} for model in models
        ]

    conditions = _conditions(bench)
    pairs = [(y, u) for y in conditions.outputs for u in conditions.inputs]
    models = bench.remember(_key("step models", conditions), fit)
    return {pair: StepModel(**model) for pair, model in zip(pairs, models, strict=True)}


def step_exhibits(bench: Bench, models: Mapping[tuple[str, str], StepModel] | None = None) -> list[Exhibit]:
    """The step `models`, by default those of `fit_step_models`, beside the responses."""
    survey, (time, responses) = survey_plant(bench), step_responses(bench)
    models = {pair: model for pair, model in (models or fit_step_models(bench)).items() if model.gain}
    rows: list[Sequence[str | float]] = [
        (y, u, "integrating" if m.integrating else "settling", m.gain, m.time_constant, m.dead_time, m.fit)
        for (y, u), m in models.items()
    ]
    panels = []
    for y in survey.outputs:
        curves = []
        for u, size in survey.amplitudes.items():
            if (y, u) in models:
                label = f"{u} + {size:.3g}"
                curves += [
                    Curve(label, time, size * responses[y, u]),
                    Curve(label, time, size * models[y, u].response(time), "dashed"),
                ]
        panels.append(Panel(labelled(y, bench.loop.signals[y].unit), curves))
    source = "the model identified under the baseline loops" if bench.baseline() else "the plant"
    return [
        *(Note(text, warning=True) for text in survey.notes),
        Table(
            "Step models",
            ["Output", "Input", "Form", "Gain", "Time constant [s]", "Dead time [s]", "Fit [%]"],
            rows,
        ),
        Chart(
            "Step tests",
            panels,
            caption=f"Full lines are responses of {source}; dashed lines are the step models.",
        ),
    ]


def _conditions(
    bench: Bench, at: Mapping[str, float] | None = None, outputs: Sequence[str] | None = None, **options: Any
) -> Conditions:
    point = {name: float(value) for name, value in (at or {}).items()}
    return Conditions(bench, list(outputs or bench.loop.controlled), point, options_of(bench, **options))


def _key(what: str, conditions: Conditions, *options: str) -> str:
    chosen = {
        key: value for key, value in asdict(conditions.options).items() if not options or key in options
    }
    return json.dumps([what, conditions.outputs, conditions.at, chosen], sort_keys=True)


def _survey(conditions: Conditions) -> Survey:
    if conditions.bench.baseline():
        return _survey_of_model(conditions, _identification(conditions))
    return Survey(
        **conditions.bench.remember(
            _key("survey", conditions, "amplitude"), lambda: asdict(survey_open_loop(conditions))
        )
    )


def _with_step_limit(conditions: Conditions, survey: Survey) -> Conditions:
    return replace(conditions, longest_step=survey.longest_step or math.inf)


def _identification(conditions: Conditions) -> Identification:
    return Identification.from_dict(
        conditions.bench.remember(_key("model", conditions), lambda: _identify(conditions).to_dict())
    )


def _identify(conditions: Conditions) -> Identification:
    if baseline := conditions.bench.baseline():
        return _fit(conditions, ClosedLoop(conditions, baseline).experiment(), [])
    survey = _survey(conditions)
    return _fit(conditions, OpenLoop(_with_step_limit(conditions, survey), survey).experiment(), survey.notes)


def _fit(conditions: Conditions, experiment: Experiment, warnings: Sequence[str]) -> Identification:
    return identify_experiment(
        experiment.fitting,
        experiment.validation,
        list(conditions.inputs),
        conditions.outputs,
        experiment.known,
        order=conditions.options.order,
        refine=conditions.options.refine,
        notes=[*experiment.notes, "It was validated on a separate run with an inverse-M sequence."],
        warnings=warnings,
    )


def _observed_time(found: Identification) -> float:
    """Seconds over which a model from closed-loop data can be trusted in open loop."""
    model = found.model
    growth = math.log(max(spectral_radius(model.A), 1 + 1e-12)) / model.step
    return max(min(len(found.validation.data) * model.step / 2, 1 / growth), 10 * model.step)


def _survey_of_model(conditions: Conditions, found: Identification) -> Survey:
    """A plant that cannot run open loop takes the pre-test through its model."""
    model = found.model.at_step(_observed_time(found) / WIDTH)
    point = dict(zip(model.inputs, model.u0.tolist(), strict=True))
    amplitudes = conditions.amplitudes(point)
    curves = model.step_response(2 * WIDTH + 1) * list(amplitudes.values())
    curves[WIDTH:] -= curves[: WIDTH + 1].copy()
    # What is left of a fit's errors is not an effect.
    curves *= np.abs(curves).max(0) > 0.02 * np.abs(curves).max((0, 2))[:, None]
    responses = PulseTest(model.step, np.zeros(curves.shape[:2]), curves).read(final=True)
    survey = summarise(point, dict(zip(model.outputs, model.y0.tolist(), strict=True)), amplitudes, responses)
    return replace(survey, notes=found.warnings)


def _step_test(conditions: Conditions) -> dict[str, Any]:
    bench, survey = conditions.bench, _survey(conditions)
    # Early on, an unstable response still looks like an integrator's.
    duration = response_duration(survey, bench.loop.step) * (0.5 if survey.unstable else 1.3)
    step = conditions.whole_step(duration / STEP_SAMPLES)
    samples = max(math.ceil(duration / step), 8) + 1

    def test(scale: float) -> Array:
        sizes = {u: scale * size for u, size in survey.amplitudes.items()}
        lead = math.ceil(survey.warmup / step) + 1
        steps = _with_step_limit(conditions, survey).step_test(survey.inputs, step, lead, PLANT_STEPS // 2)
        return steps.responses(sizes, np.ones(samples)) / list(sizes.values())

    if bench.baseline():
        curves = _identification(conditions).model.at_step(step).step_response(samples)
    else:
        curves = with_backoff(test, safe_scale(survey, duration))
    effective = np.array([[survey.peaks[y][u] > 0 for u in conditions.inputs] for y in conditions.outputs])
    return {"step": step, "curves": (curves * effective).tolist()}
