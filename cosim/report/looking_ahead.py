"""What was expected of the future, drawn over what came."""

import math
from collections.abc import Sequence

import numpy as np

from controllers import Chart, Curve, Note, Panel, Prediction, Table
from controllers.exhibits import Exhibit, labelled
from controllers.signals import Array
from cosim.engine.outlook import Timeline
from cosim.scoring.results import ScoredStudy
from cosim.scoring.scored_run import ScoredRun
from cosim.study.signal_keys import Forecast

DRAWN = 8
"""More predictions or forecasts than this would hide the run beneath them."""
CHECKED = 2000
"""So many forecasts measure the error well enough."""


def perfect_forecast_notes(results: ScoredStudy) -> list[Note]:
    perfect = [
        name
        for name, keys in results.study.disturbances.items()
        if keys.forecast and _is_perfect(keys.forecast)
    ]
    text = f"The forecast of {' and of '.join(perfect)} is perfect. A real one would gain less."
    return [Note(text)] if perfect else []


def _is_perfect(forecast: Forecast) -> bool:
    return not forecast.issued and not forecast.error


def foresight_exhibits(results: ScoredStudy) -> list[Exhibit]:
    """What the study lets its controllers know, and the forecasts against what came."""
    study = results.study
    columns = max((run.columns for run in results.runs.values()), key=lambda each: len(each.get("time", ())))
    rows: list[list[str | float]] = [
        [
            name,
            "set point and limits" if getattr(keys, "setpoint", None) else "limits",
            keys.preview,
            math.nan,
        ]
        for name, keys in study.outputs.items()
        if keys.preview
    ]
    panels = []
    for name, timeline in results.forecasts.items():
        forecast, came = study.disturbances[name].forecast, columns.get(name, np.empty(0))
        assert forecast is not None
        error = _error_at_the_horizon(timeline, came)
        kind = "perfect" if _is_perfect(forecast) else "issued" if forecast.issued else "simulated"
        label = labelled(name, results.signals[name].unit)
        rows.append([label, f"{kind} forecast", forecast.horizon, error])
        if len(came) and not _is_perfect(forecast):
            issued = _joined(
                "forecast", _some_forecasts(name, timeline, columns["time"]), name, columns["time"][-1]
            )
            panels.append(Panel(label, [Curve("what came", columns["time"], came), *issued]))
    rows += [
        [name, "price", "the whole run", math.nan]
        for name, signal in results.signals.items()
        if signal.priced
    ]
    if not rows:
        return []
    blind = [
        name for name, keys in study.controllers.items() if name in results.runs and not keys.looks_ahead
    ]
    headings = ["Signal", "What is known", "How far ahead [s]", "RMS error that far ahead"]
    table = Table("", headings, rows, f"Withheld from {', '.join(blind)}." if blind else "")
    caption = "Each dotted line is the forecast that was issued at its dot."
    return [table, *([Chart("Forecasts against what came", panels, caption=caption)] if panels else [])]


def _error_at_the_horizon(timeline: Timeline, came: Array) -> float:
    if len(came) <= timeline.reach:
        return math.nan
    issues = _spread(len(came) - timeline.reach, CHECKED)
    expected = np.concatenate([timeline.known_at(k, np.array([timeline.reach])) for k in issues])
    return float(np.sqrt(np.mean((expected - came[issues + timeline.reach]) ** 2)))


def _some_forecasts(name: str, timeline: Timeline, time: Array) -> list[Prediction]:
    forecasts = []
    for k in _spread(len(time), DRAWN + 1)[:-1]:
        times = time[k : k + timeline.reach + 1]
        forecasts.append(Prediction(times, {name: timeline.known_at(k, np.arange(len(times)))}))
    return forecasts


def _spread(count: int, most: int) -> np.ndarray:
    """At most so many of `count` indices, evenly spread."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def prediction_charts(run: ScoredRun, results: ScoredStudy) -> list[Chart]:
    """A few of the predictions that the controller kept, evenly spread over its run."""
    kept = run.diagnostics.predictions
    if not kept:
        return []
    drawn = [kept[i] for i in _spread(len(kept), DRAWN)]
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
