"""Identification by experiment. The bench keeps each result until the plant or the experiment changes."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from controllers.bench import Bench
from controllers.errors import DesignError
from controllers.exhibits import Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.identification.experiments.brief import Brief
from controllers.identification.experiments.closed_loop import ClosedLoop
from controllers.identification.experiments.excitation import Excitation
from controllers.identification.experiments.experiment import (
    PLANT_STEPS,
    OpenLoop,
    gently,
    response_duration,
    safe_scale,
)
from controllers.identification.experiments.operating_point import survey_open_loop
from controllers.identification.experiments.pulses import WIDTH, Trial
from controllers.identification.experiments.scan import respond
from controllers.identification.experiments.survey import Survey, summarise
from controllers.identification.fitting.estimate import estimate, is_constant
from controllers.identification.options import options_of
from controllers.identification.result import Identification
from controllers.identification.validation.charts import thinned
from controllers.identification.validation.diagnosis import fit_warnings
from controllers.identification.validation.residuals import validate
from controllers.models.recursion import spectral_radius
from controllers.signals import Array, Dataset
from controllers.tuning.step_fit import StepModel, fit_step


def survey_plant(bench: Bench, at: Mapping[str, float] | None = None) -> Survey:
    """The operating point, gains and time scales of the controlled outputs. See `identify_plant` for `at`."""
    return _survey(_brief(bench, at))


def identify_plant(
    bench: Bench,
    *,
    at: Mapping[str, float] | None = None,
    outputs: Sequence[str] | None = None,
    excitation: Excitation | None = None,
    amplitude: float | Mapping[str, float] | None = None,
    order: int | None = None,
    refine: bool | None = None,
) -> Identification:
    """A validated model of `outputs` from the manipulated inputs and the measured disturbances.

    The outputs default to the controlled ones. The model's step is a whole multiple of the loop's.

    The plant is first brought to its set points. Inputs named in `at` are held at those values instead, and
    outputs named there brought to them. The other arguments replace the study's `[identification]` keys.
    """
    return _identification(
        _brief(bench, at, outputs, excitation=excitation, amplitude=amplitude, order=order, refine=refine)
    )


def step_responses(bench: Bench) -> tuple[Array, dict[tuple[str, str], Array]]:
    """Even times from zero, and by (output, input) the change of each controlled output after a unit step."""
    brief = _brief(bench)
    kept = bench.remember(_key("step responses", brief), lambda: _step_test(brief))
    curves = np.array(kept["curves"], float)
    pairs = {(y, u): curves[:, i, j] for i, y in enumerate(brief.outputs) for j, u in enumerate(brief.inputs)}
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

    brief = _brief(bench)
    pairs = [(y, u) for y in brief.outputs for u in brief.inputs]
    models = bench.remember(_key("step models", brief), fit)
    return {pair: StepModel(**model) for pair, model in zip(pairs, models, strict=True)}


def step_exhibits(bench: Bench) -> list[Exhibit]:
    """The step models beside the responses that they were fitted to."""
    survey, models, (time, responses) = survey_plant(bench), fit_step_models(bench), step_responses(bench)
    models = {pair: model for pair, model in models.items() if model.gain}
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


def _brief(
    bench: Bench, at: Mapping[str, float] | None = None, outputs: Sequence[str] | None = None, **options: Any
) -> Brief:
    point = {name: float(value) for name, value in (at or {}).items()}
    return Brief(bench, list(outputs or bench.loop.controlled), point, options_of(bench, **options))


def _key(what: str, brief: Brief, *options: str) -> str:
    chosen = {key: value for key, value in asdict(brief.options).items() if not options or key in options}
    return json.dumps([what, brief.outputs, brief.at, chosen], sort_keys=True)


def _survey(brief: Brief) -> Survey:
    if brief.bench.baseline():
        return _survey_of_model(brief, _identification(brief))
    return Survey(
        **brief.bench.remember(_key("survey", brief, "amplitude"), lambda: asdict(survey_open_loop(brief)))
    )


def _informed(brief: Brief, survey: Survey) -> Brief:
    return replace(brief, longest_step=survey.longest_step or math.inf)


def _identification(brief: Brief) -> Identification:
    return Identification.from_dict(
        brief.bench.remember(_key("model", brief), lambda: _identify(brief).to_dict())
    )


def _identify(brief: Brief) -> Identification:
    warnings: Sequence[str] = ()
    if baseline := brief.bench.baseline():
        experiment = ClosedLoop(brief, baseline).experiment()
    else:
        survey = _survey(brief)
        experiment, warnings = OpenLoop(_informed(brief, survey), survey).experiment(), survey.notes
    names = [*brief.inputs, *brief.outputs]
    joined = {name: np.concatenate([part[name] for part in experiment.fitting]) for name in names}
    if all(is_constant(joined[y]) for y in brief.outputs):
        raise DesignError(
            f"No input has any effect on {', '.join(brief.outputs)}. Check that the right variables are "
            "named."
        )
    found = estimate(
        experiment.fitting,
        list(brief.inputs),
        brief.outputs,
        brief.options.order,
        experiment.known,
        brief.options.refine,
    )
    checked = validate(found.model, experiment.validation, at_rest=True)
    return Identification(
        model=found.model,
        validation=checked,
        fitted=thinned(Dataset(found.model.step, joined)),
        singular_values=found.singular_values.tolist(),
        errors_by_order=found.errors,
        notes=[*experiment.notes, "It was validated on a separate run with an inverse-M sequence."],
        warnings=[*warnings, *fit_warnings(checked)],
    )


def _observed_time(found: Identification) -> float:
    """Seconds over which a model from closed-loop data can be trusted in open loop."""
    model = found.model
    growth = math.log(max(spectral_radius(model.A), 1 + 1e-12)) / model.step
    return max(min(len(found.validation.data) * model.step / 2, 1 / growth), 10 * model.step)


def _survey_of_model(brief: Brief, found: Identification) -> Survey:
    """A plant that cannot run open loop takes the pre-test through its model."""
    model = found.model.at_step(_observed_time(found) / WIDTH)
    point = dict(zip(model.inputs, model.u0.tolist(), strict=True))
    amplitudes = brief.amplitudes(point)
    curves = model.step_response(2 * WIDTH + 1) * list(amplitudes.values())
    curves[WIDTH:] -= curves[: WIDTH + 1].copy()
    # What is left of a fit's errors is not an effect.
    curves *= np.abs(curves).max(0) > 0.02 * np.abs(curves).max((0, 2))[:, None]
    responses = Trial(model.step, np.zeros(curves.shape[:2]), curves).read(final=True)
    survey = summarise(point, dict(zip(model.outputs, model.y0.tolist(), strict=True)), amplitudes, responses)
    return replace(survey, notes=found.warnings)


def _step_test(brief: Brief) -> dict[str, Any]:
    bench, survey = brief.bench, _survey(brief)
    # Early on, an unstable response still looks like an integrator's.
    duration = response_duration(survey, bench.loop.step) * (0.5 if survey.unstable else 1.3)
    step = brief.whole_step(np.clip(survey.rise / 8, duration / 600, duration / 150))
    samples = max(math.ceil(duration / step), 8) + 1

    def test(scale: float) -> Array:
        sizes = {u: scale * size for u, size in survey.amplitudes.items()}
        lead = math.ceil(survey.warmup / step) + 1
        trial = respond(
            _informed(brief, survey), survey.inputs, sizes, np.ones(samples), step, lead, PLANT_STEPS // 2
        )
        return trial.curves / list(sizes.values())

    if bench.baseline():
        curves = _identification(brief).model.at_step(step).step_response(samples)
    else:
        curves = gently(test, safe_scale(survey, duration))
    effective = np.array([[survey.peaks[y][u] > 0 for u in brief.inputs] for y in brief.outputs])
    return {"step": step, "curves": (curves * effective).tolist()}
