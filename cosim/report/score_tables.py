"""A study's scores as tables, for the report and the terminal."""

import math
from collections.abc import Mapping

import numpy as np

from controllers import Signal, Table
from controllers.events import FORMER_NAMES
from controllers.exhibits import labelled
from cosim.report.numbers import cell_text
from cosim.scoring.claims import Verdict
from cosim.scoring.ranking import TOLERATED_VIOLATION
from cosim.scoring.results import ScoredStudy
from cosim.scoring.scored_run import ScoredRun
from cosim.scoring.scores import Scores

HEADINGS = {
    "iae": "IAE",
    "ise": "ISE",
    "itae": "ITAE",
    "itse": "ITSE",
    "mse": "MSE",
    "mae": "Mean error",
    "peak": "Peak error",
    "overshoot": "Overshoot",
    "rebound": "Overshoot after a spell",
    "violation": "Worst violation",
    "violation_time": "In violation [s]",
    "violation_integral": "Integral of violation",
    "cost": "Cost",
}
DAY = 86400.0
NO_BREAK = "\N{NO-BREAK SPACE}"
IN_WINDOWS = ("iae", "mse", "mae", "peak", "overshoot")


def ranking_table(results: ScoredStudy) -> Table:
    outputs, broken, geometric_mean = results.loop.controlled, results.broken_limits, results.geometric_mean
    runs = [results.runs[name] for name in results.ranking]
    columns: dict[str, list[str | float]] = {
        "Rank": list(range(1, len(runs) + 1)),
        "Controller": [run.name for run in runs],
        "Against the first": [round(merit, 2) for merit in results.ranking.values()],
    }
    if results.priced:
        columns["Cost"] = [run.cost for run in runs]
    for name, signal in outputs.items():
        unit, seconds = _integral_unit(results, signal.unit) if signal.zone else (f"{signal.unit} s", 1.0)
        heading = f"{'Violation' if signal.zone else 'IAE'} of {labelled(name, NO_BREAK.join(unit.split()))}"
        columns[heading] = [run.scores[name]["iae"] / seconds for run in runs]
    if len(outputs) > 1 and not results.priced:
        columns["Geometric mean"] = [round(geometric_mean[run.name], 2) for run in runs]
    columns["Output limits"] = [_limits_verdict(run, broken[run.name]) for run in runs]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    rows += [
        ["", run.name, "failed", *[math.nan] * (len(columns) - 4), ""]
        for run in results.runs.values()
        if not run.ok
    ]
    return Table("", list(columns), rows, _ranking_rule(results))


def _integral_unit(results: ScoredStudy, unit: str) -> tuple[str, float]:
    """A run of days is told in hours, as in "K h". The number is the seconds in that unit of time."""
    return (f"{unit} h", 3600.0) if results.study.simulation.stop >= DAY else (f"{unit} s", 1.0)


def _limits_verdict(run: ScoredRun, broken: list[str]) -> str:
    grazed = [
        name for name, s in (run.scores | run.limits).items() if s["violation"] > 0 and name not in broken
    ]
    findings = [
        f"{what}: {', '.join(names)}" for what, names in (("broken", broken), ("grazed", grazed)) if names
    ]
    return "; ".join(findings) or "kept"


def _ranking_rule(results: ScoredStudy) -> str:
    scores = next((run.scores | run.limits for run in results.runs.values() if run.ok), {})
    spans = ", ".join(
        f"{name} {cell_text(span)} {results.signals[name].unit}".strip()
        for name, span in results.spans.items()
        if name in scores
    )
    if results.priced:
        rule = "Ranked by cost among those that do not break the limits, then by violation."
        if not any(math.isfinite(s.min) or math.isfinite(s.max) for s in results.loop.controlled.values()):
            rule += " No controlled output has a limit, so the errors from the set points do not count."
    elif len(results.loop.controlled) > 1:
        rule = "Ranked by each controller's worst output: its integral of absolute error over its span."
    else:
        rule = "Ranked by the integral of absolute error."
    if any(s["violation"] > 0 for run in results.runs.values() for s in (run.scores | run.limits).values()):
        rule += f" A mean violation under {100 * TOLERATED_VIOLATION:g} % of the span only grazes a limit."
    return f"{rule} Spans: {spans}." if "span" in rule and spans else rule


def output_tables(results: ScoredStudy) -> list[Table]:
    ranked = [results.runs[name] for name in results.ranking]
    return [
        _table(
            results.signals[name],
            {run.name: (run.scores | run.limits)[name] for run in ranked},
        )
        for name in (ranked[0].scores | ranked[0].limits if ranked else ())
    ]


def recorded_tables(results: ScoredStudy) -> list[Table]:
    names = list(results.study.recorded)
    headings = [labelled(name, results.signals[name].unit) for name in names]
    rows: list[list[str | float]] = [
        [controller, *(results.runs[controller].recorded[name]["mean"] for name in names)]
        for controller in results.ranking
    ]
    return [Table("Means of the recorded signals", ["Controller", *headings], rows)] if names else []


def window_tables(results: ScoredStudy) -> list[Table]:
    ranked = [results.runs[name] for name in results.ranking]
    if not ranked or not ranked[0].windows:
        return []
    return [
        Table(
            f"{labelled(name, signal.unit)}, by window",
            ["Window", "Controller", *(HEADINGS[score] for score in IN_WINDOWS)],
            [
                [
                    window if run is ranked[0] else "",
                    run.name,
                    *(run.windows[window][name][score] for score in IN_WINDOWS),
                ]
                for window in ranked[0].windows
                for run in ranked
            ],
        )
        for name, signal in results.loop.controlled.items()
    ]


def effort_table(results: ScoredStudy) -> Table:
    runs = [results.runs[name] for name in results.ranking]
    columns: dict[str, list[str | float]] = {"Controller": [run.name for run in runs]}
    for name, signal in results.loop.manipulated.items():
        scores = [run.inputs[name] for run in runs]
        if signal.priced:
            columns[f"Cost of {name}"] = [each["cost"] for each in scores]
        if signal.levels or signal.dwell:
            columns[f"Switches of {name}"] = [each["switches"] for each in scores]
        if not signal.levels:
            columns[f"Travel of {labelled(name, signal.unit)}"] = [each["travel"] for each in scores]
            columns[f"{name} on a limit [%]"] = [round(100 * each["saturated"], 1) for each in scores]
    columns |= {
        "Mean step [ms]": [1e3 * run.seconds["mean_step"] for run in runs],
        "Longest step [ms]": [1e3 * run.seconds["longest_step"] for run in runs],
        "Design [s]": [round(run.seconds["design"], 2) for run in runs],
        "Events": [_events(run) for run in runs],
    }
    return Table("Effort", list(columns), list(zip(*columns.values(), strict=True)))


def _events(run: ScoredRun) -> str:
    counts = run.diagnostics.counts
    return ", ".join(f"{event}: {count}" for event, count in counts.items() if event not in FORMER_NAMES)


def claims_table(verdicts: list[Verdict]) -> Table:
    return Table(
        "",
        ["Claim", "Verdict", "Measured", "Must be", "In the paper"],
        [
            [
                verdict.claim.text,
                _verdict_text(verdict),
                "; ".join(f"{label}: {_range_text(figures)}" for label, figures in verdict.spread.items()),
                " and ".join(
                    f"{word} {cell_text(bound)}"
                    for word, bound in zip(("over", "under"), verdict.claim.bounds, strict=True)
                    if math.isfinite(bound)
                ),
                math.nan if verdict.claim.paper is None else verdict.claim.paper,
            ]
            for verdict in verdicts
        ],
    )


def _verdict_text(verdict: Verdict) -> str:
    seeds = verdict.claim.seeds
    if verdict.holds is None:
        return "not tested"
    if verdict.holds:
        return "holds" if seeds == 1 else f"holds with all {seeds} seeds"
    return "FAILS" if seeds == 1 else f"FAILS with {seeds - verdict.seeds_passed} of {seeds} seeds"


def _range_text(figures: list[float]) -> str:
    return " to ".join(dict.fromkeys(cell_text(end) for end in (np.min(figures), np.max(figures))))


def _table(signal: Signal, by_controller: Mapping[str, Scores]) -> Table:
    """A zone's errors are its violations, and an output without limits has none of those."""
    limited = bool(signal.max_above) or math.isfinite(signal.min) or math.isfinite(signal.max)
    names = [
        name
        for name in next(iter(by_controller.values()))
        if (limited if name.startswith("violation") else name == "cost" or not signal.zone)
    ]
    rows: list[list[str | float]] = [
        [controller, *(scores[name] for name in names)] for controller, scores in by_controller.items()
    ]
    return Table(
        labelled(signal.name, signal.unit), ["Controller", *(HEADINGS[name] for name in names)], rows
    )
