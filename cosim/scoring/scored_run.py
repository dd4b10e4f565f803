"""A controller's run with its scores."""

import math
from dataclasses import dataclass, field

import numpy as np

from cosim.engine.closed_loop import ControllerRun
from cosim.engine.rig import Rig
from cosim.engine.time_series import during
from cosim.scoring.scores import Scores, input_scores, limit_scores, output_scores, total_cost
from cosim.scoring.windows import Windows


@dataclass
class ScoredRun(ControllerRun):
    """One controller's result. A run that failed has its rows so far, and no scores."""

    scores: dict[str, Scores] = field(default_factory=dict)
    """By controlled output."""
    inputs: dict[str, Scores] = field(default_factory=dict)
    """Travel, switches, cost and the share of time on a limit, by manipulated input."""
    limits: dict[str, Scores] = field(default_factory=dict)
    """Violations and cost, by measured outputs that have limits or a price."""
    recorded: dict[str, Scores] = field(default_factory=dict)
    """The mean of each signal that is only recorded."""
    windows: dict[str, dict[str, Scores]] = field(default_factory=dict)
    """Scores by window and signal."""

    @property
    def by_signal(self) -> dict[str, Scores]:
        """All of the whole run's scores."""
        return self.scores | self.recorded | self.limits | self.inputs

    @property
    def cost(self) -> float:
        """Of all the signals that have a price; NaN where none has."""
        return total_cost(self.by_signal)

    @property
    def flat_scores(self) -> Scores:
        """The whole run's scores by `SIGNAL.SCORE`, after its total `cost` if it has one."""
        return ({} if math.isnan(self.cost) else {"cost": self.cost}) | {
            f"{signal}.{name}": score
            for signal, scores in self.by_signal.items()
            for name, score in scores.items()
        }


def score(rig: Rig, unscored: ControllerRun, windows: Windows) -> ScoredRun:
    run = ScoredRun(**vars(unscored))
    if not run.ok:
        return run
    loop, warmup = rig.wiring.loop, rig.study.simulation.warmup
    scored = during(rig.time, warmup, rig.time[-1])

    def outputs(mask: np.ndarray, since: float) -> dict[str, Scores]:
        return {
            name: output_scores(signal, run.columns, mask, since, windows.shortfall.get(name))
            for name, signal in loop.controlled.items()
        }

    def inputs(mask: np.ndarray) -> dict[str, Scores]:
        return {name: input_scores(signal, run.columns, mask) for name, signal in loop.manipulated.items()}

    def limits(mask: np.ndarray) -> dict[str, Scores]:
        return {
            name: limit_scores(signal, run.columns, mask)
            for name, signal in loop.measured.items()
            if signal.priced or signal.max_above or np.isfinite([signal.min, signal.max]).any()
        }

    def recorded(mask: np.ndarray) -> dict[str, Scores]:
        return {name: {"mean": float(run.columns[name][mask].mean())} for name in rig.study.recorded}

    run.recorded = recorded(scored)
    run.scores, run.inputs, run.limits = outputs(scored, warmup), inputs(scored), limits(scored)
    for name, mask in windows.masks.items():
        if (inside := mask & scored).any():
            run.windows[name] = (
                outputs(inside, float(rig.time[inside][0]))
                | inputs(inside)
                | limits(inside)
                | recorded(inside)
            )
    return run
