"""Testing a study's `[[claims]]` on its runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from controllers import Table
from cosim.scoring.scored_run import ScoredRun
from cosim.scoring.scores import total_cost
from cosim.study.schema import Claim

Runs = Mapping[str, ScoredRun]


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    by_seed: list[dict[str, float]]
    """For each seed, the figures by what was compared; NaN where a run or a score is absent."""

    @property
    def figures(self) -> dict[str, float]:
        """Each figure with the seed that is worst for the claim."""
        return {label: min(figures, key=self._margin) for label, figures in self.spread.items()}

    @property
    def spread(self) -> dict[str, list[float]]:
        """Each figure with every seed."""
        return {label: [figures[label] for figures in self.by_seed] for label in self.by_seed[0]}

    @property
    def seeds_passed(self) -> int:
        return sum(all(self._margin(figure) > 0 for figure in each.values()) for each in self.by_seed)

    @property
    def holds(self) -> bool | None:
        """Whether it holds with every seed. None when it could not be tested."""
        if any(math.isnan(figure) for figure in self.figures.values()):
            return None
        return self.seeds_passed == len(self.by_seed)

    def _margin(self, figure: float) -> float:
        """How far the figure is inside the claim's bounds."""
        if math.isnan(figure):
            return -math.inf
        low, high = self.claim.bounds
        return min(
            figure - low if math.isfinite(low) else math.inf,
            high - figure if math.isfinite(high) else math.inf,
        )


def judge(claim: Claim, runs: Runs, repeats: Sequence[Runs] = ()) -> Verdict:
    """`repeats` are the runs with the seeds that follow the study's."""
    available = [runs, *repeats]
    return Verdict(
        claim, [_figures(claim, available[i] if i < len(available) else {}) for i in range(claim.seeds)]
    )


def _figures(claim: Claim, runs: Runs) -> dict[str, float]:
    if claim.figure is not None:
        return {claim.figure: _tabled(runs.get(claim.controller), claim.figure)}

    def score(controller: str, window: str | None, name: str) -> float:
        run = runs.get(controller)
        if run is None or not run.ok:
            return math.nan
        scores = run.windows.get(window, {}) if window else run.by_signal
        if claim.signal is None:
            return total_cost(scores)
        return scores.get(claim.signal, {}).get(name, math.nan)

    figures: dict[str, float] = {}
    for name in claim.scores:
        own = score(claim.controller, claim.window, name)
        if not claim.against and not claim.against_window:
            figures[name] = own
        for rival in claim.against or [claim.controller] * bool(claim.against_window):
            theirs = score(rival, claim.against_window or claim.window, name)
            label = f"{name} over {rival}'s" + (f" in {claim.against_window}" if claim.against_window else "")
            figures[label] = own / theirs if theirs else (own * math.inf if own else 1.0)
    return figures


def _tabled(run: ScoredRun | None, heading: str) -> float:
    """The number under this heading in one of the controller's own tables that has a single row."""
    for table in run.exhibits if run else ():
        if isinstance(table, Table) and len(table.rows) == 1:
            cell = dict(zip(table.columns, table.rows[0], strict=False)).get(heading)
            if isinstance(cell, Real):
                return float(cell)
    return math.nan
