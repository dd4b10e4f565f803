"""Testing a study's `[[claims]]` on its runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.scoring.scored_run import ScoredRun
from cosim.study.schema import Claim


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    figures: dict[str, float]
    """By what was compared; NaN where a run or a score is absent."""

    @property
    def holds(self) -> bool | None:
        """None when it could not be tested."""
        if any(math.isnan(figure) for figure in self.figures.values()):
            return None
        return all(figure < self.claim.below for figure in self.figures.values())


def judge(claim: Claim, runs: Mapping[str, ScoredRun]) -> Verdict:
    def score(controller: str, window: str | None, name: str) -> float:
        run = runs.get(controller)
        if run is None or not run.ok:
            return math.nan
        scores = run.windows.get(window, {}) if window else run.scores | run.limits | run.inputs
        return scores.get(claim.signal, {}).get(name, math.nan)

    figures: dict[str, float] = {}
    for name in claim.scores:
        own = score(claim.controller, claim.window, name)
        if not claim.against and not claim.against_window:
            figures[name] = own
        for rival in claim.against or [claim.controller] * bool(claim.against_window):
            theirs = score(rival, claim.against_window or claim.window, name)
            label = f"{name} over {rival}'s" + (f" in {claim.against_window}" if claim.against_window else "")
            figures[label] = own / theirs if theirs else (math.inf if own else 1.0)
    return Verdict(claim, figures)
