"""What was expected of the future, drawn over what came."""

from collections.abc import Sequence

import numpy as np

from controllers import Chart, Curve, Panel, Prediction
from controllers.exhibits import labelled
from cosim.scoring.results import ScoredStudy
from cosim.scoring.scored_run import ScoredRun

DRAWN = 8
"""More predictions or forecasts than this would hide the run beneath them."""


def prediction_charts(run: ScoredRun, results: ScoredStudy) -> list[Chart]:
    """A few of the predictions that the controller kept, evenly spread over its run."""
    kept = run.diagnostics.predictions
    if not kept:
        return []
    drawn = [kept[i] for i in np.unique(np.linspace(0, len(kept) - 1, DRAWN).round().astype(int))]
    time, panels = run.columns["time"], []
    for name, signal in {
        **results.loop.controlled,
        **results.loop.measured,
        **results.loop.manipulated,
    }.items():
        if expected := _joined("predicted", drawn, name, time[-1]):
            came = Curve(
                "what came", time, run.columns[name], "steps" if name in results.loop.manipulated else "line"
            )
            panels.append(Panel(labelled(name, signal.unit), [came, *expected]))
    caption = "Each dotted line begins at a dot, and is what the controller expected then of its whole plan."
    return [Chart("Predictions", panels, bands=results.bands, caption=caption)] if panels else []


def _joined(label: str, predictions: Sequence[Prediction], name: str, stop: float) -> list[Curve]:
    """The predictions of one signal up to `stop`, and a dot where each begins."""
    curves = []
    for prediction in predictions:
        if name in prediction.signals:
            times, values = np.asarray(prediction.times), np.asarray(prediction.signals[name])
            shown = min(int(np.searchsorted(times, stop, side="right")), len(values))
            curves.append(Curve(label, times[:shown], values[:shown], "dashed"))
            curves.append(Curve(label, times[:1], values[:1], "points"))
    return curves
