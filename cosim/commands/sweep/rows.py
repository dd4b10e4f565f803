"""The rows of `runs.csv`."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.scoring.ranking import broken_limits, output_spans
from cosim.scoring.scored_run import ScoredRun
from cosim.study import Study

ScoreRow = dict[str, Any]
WORST_ERROR, WORST_VIOLATION = "worst_iae_over_span", "worst_violation_over_span"


def window_column(window: str, signal: str, score: str) -> str:
    return f"window.{window}.{signal}.{score}"


def score_rows(
    study: Study, runs: Sequence[ScoredRun], warnings: Mapping[str, Sequence[str]]
) -> list[ScoreRow]:
    """One for each controller of a case, with the figures by which `run` would rank them."""
    spans = output_spans([run for run in runs if run.ok], study.outputs)
    duration = study.simulation.stop - study.simulation.warmup
    rows = []
    for run in runs:
        row: ScoreRow = {"controller": run.name, "status": run.status, **run.flat_scores}
        if len(run.scores) > 1:
            row[WORST_ERROR] = max(scores["iae"] / spans[name] for name, scores in run.scores.items())
        if "cost" in row:
            row[WORST_VIOLATION] = max(broken_limits(run, spans, duration).values(), default=0.0)
        for window, by_signal in run.windows.items():
            for signal, scores in by_signal.items():
                row |= {window_column(window, signal, name): score for name, score in scores.items()}
        row |= {f"count.{event}": int(count) for event, count in run.diagnostics.counts.items()}
        rows.append(row | ({"warnings": " | ".join(warnings[run.name])} if warnings[run.name] else {}))
    return rows
