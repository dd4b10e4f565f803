"""Which controller did best."""

import math
from collections.abc import Mapping, Sequence
from statistics import median_high

import numpy as np

from cosim.scoring.scored_run import ScoredRun
from cosim.study.signal_keys import Measured

TOLERATED_VIOLATION = 0.005
"""Of an output's span, on average over the run. The cheapest control rides a limit, and so grazes it."""
NEGLECT = 2.0
"""Times the least IAE. Up to that, a little more error is a fair price for a lower cost."""


def output_spans(runs: Sequence[ScoredRun], outputs: Mapping[str, Measured]) -> dict[str, float]:
    """The range against which each output's errors are judged: the study's, else that of a middling run."""
    return {
        name: keys.span or median_high(_span(run, name, keys) for run in runs) or 1.0
        for name, keys in outputs.items()
        if runs
    }


def _span(run: ScoredRun, name: str, keys: Measured) -> float:
    """That of the output together with its set point, or with its limits where it has none."""
    columns = run.columns
    if getattr(keys, "setpoint", None) is not None:
        aims = [columns[f"{name}.setpoint"]]
    else:
        aims = [
            np.atleast_1d(columns.get(f"{name}.{key}", keys.constant_limit(key))) for key in ("min", "max")
        ]
    values = np.concatenate([columns[name], *aims])
    values = values[np.isfinite(values)]
    return float(np.ptp(values)) if values.size else 0.0


def by_error(runs: Sequence[ScoredRun], spans: Mapping[str, float]) -> dict[str, float]:
    """Each controller is judged by its worst output, so making another one better still buys nothing."""
    errors = {
        run.name: sorted((scores["iae"] / spans[name] for name, scores in run.scores.items()), reverse=True)
        for run in runs
    }
    return _over_the_first({name: errors[name][0] for name in sorted(errors, key=errors.__getitem__)})


def by_cost(runs: Sequence[ScoredRun], spans: Mapping[str, float], duration: float) -> dict[str, float]:
    """Those that keep the limits, cheapest first; then the others, by how badly they break them."""

    def order(run: ScoredRun) -> tuple[float, float]:
        return max(broken_limits(run, spans, duration).values(), default=0.0), run.cost

    return _over_the_first({run.name: run.cost for run in sorted(runs, key=order)})


def broken_limits(run: ScoredRun, spans: Mapping[str, float], duration: float) -> dict[str, float]:
    """The outputs whose mean violation is more than is tolerated, with that mean over their span."""
    shares = {
        name: scores["violation_integral"] / duration / spans[name]
        for name, scores in (run.scores | run.limits).items()
    }
    return {name: share for name, share in shares.items() if share > TOLERATED_VIOLATION}


def neglected_setpoints(
    cheapest: ScoredRun, runs: Sequence[ScoredRun], spans: Mapping[str, float], duration: float
) -> list[str]:
    """The outputs whose set points a rival follows far better. A ranking by cost takes no account of that."""
    return [
        name
        for name, scores in cheapest.scores.items()
        if f"{name}.setpoint" in cheapest.columns
        and scores["iae"] > NEGLECT * min(run.scores[name]["iae"] for run in runs)
        and scores["iae"] > TOLERATED_VIOLATION * spans[name] * duration
    ]


def by_geometric_mean(iae: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """Each controller's IAE over the best one's, as a geometric mean over the outputs; best first."""
    if not iae:
        return {}
    table = np.array([list(by_output.values()) for by_output in iae.values()])
    table = np.maximum(table, 1e-12 * table.max(axis=0) + 1e-300)
    merit = np.exp(np.log(table / table.min(axis=0)).mean(axis=1))
    return dict(sorted(zip(iae, (merit / merit.min()).tolist(), strict=True), key=lambda item: item[1]))


def _over_the_first(figures: Mapping[str, float]) -> dict[str, float]:
    """More is worse, also where the first figure is negative, as the cost of a plant that earns is."""
    first = next(iter(figures.values()), 0.0)
    return {
        name: 1.0
        if figure == first
        else 1 + (figure - first) / abs(first)
        if first
        else math.copysign(math.inf, figure)
        for name, figure in figures.items()
    }
