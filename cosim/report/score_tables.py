"""A study's scores as tables, for the report and the terminal."""

import math
from collections.abc import Mapping

from controllers import Table
from controllers.events import FORMER_NAMES
from controllers.exhibits import labelled
from cosim.report.numbers import cell_text
from cosim.scoring.claims import Verdict
from cosim.scoring.results import ScoredStudy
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
}
NO_BREAK = "\N{NO-BREAK SPACE}"
IN_WINDOWS = ("iae", "mse", "mae", "peak", "overshoot")


def ranking_table(results: ScoredStudy) -> Table:
    outputs = results.loop.controlled
    rows: list[list[str | float]] = []
    for rank, (name, merit) in enumerate(results.ranking.items(), 1):
        run = results.runs[name]
        broken = [signal for signal, scores in (run.scores | run.limits).items() if scores["violation"] > 0]
        limits = f"exceeded: {', '.join(broken)}" if broken else "kept"
        rows.append([rank, name, round(merit, 2), *(run.scores[output]["iae"] for output in outputs), limits])
    rows += [
        ["", run.name, "failed", *[math.nan] * len(outputs), ""]
        for run in results.runs.values()
        if not run.ok
    ]
    headings = [
        f"IAE of {labelled(name, NO_BREAK.join([*signal.unit.split(), 's']))}"
        for name, signal in outputs.items()
    ]
    caption = "Ranked by the integral of absolute error" + (
        ", as a geometric mean over the outputs." if len(outputs) > 1 else "."
    )
    return Table("", ["Rank", "Controller", "Against the best", *headings, "Output limits"], rows, caption)


def output_tables(results: ScoredStudy) -> list[Table]:
    ranked = [results.runs[name] for name in results.ranking]
    return [
        _table(
            labelled(name, results.signals[name].unit),
            {run.name: (run.scores | run.limits)[name] for run in ranked},
        )
        for name in (ranked[0].scores | ranked[0].limits if ranked else ())
    ]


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
    inputs = results.loop.manipulated
    columns = ["Controller"]
    for name, signal in inputs.items():
        columns += [f"Travel of {labelled(name, signal.unit)}", f"{name} on a limit [%]"]
    rows: list[list[str | float]] = []
    for name in results.ranking:
        run = results.runs[name]
        moves = [
            figure
            for scores in run.inputs.values()
            for figure in (scores["travel"], round(100 * scores["saturated"], 1))
        ]
        events = ", ".join(
            f"{event}: {count}"
            for event, count in run.diagnostics.counts.items()
            if event not in FORMER_NAMES
        )
        times = [
            1e3 * run.seconds["mean_step"],
            1e3 * run.seconds["longest_step"],
            round(run.seconds["design"], 2),
        ]
        rows.append([name, *moves, *times, events])
    return Table("Effort", [*columns, "Mean step [ms]", "Longest step [ms]", "Design [s]", "Events"], rows)


def claims_table(verdicts: list[Verdict]) -> Table:
    words = {True: "holds", False: "FAILS", None: "not tested"}
    return Table(
        "",
        ["Claim", "Verdict", "Measured", "Must be under", "In the paper"],
        [
            [
                verdict.claim.text,
                words[verdict.holds],
                "; ".join(f"{label}: {cell_text(figure)}" for label, figure in verdict.figures.items()),
                verdict.claim.below,
                math.nan if verdict.claim.paper is None else verdict.claim.paper,
            ]
            for verdict in verdicts
        ],
    )


def _table(title: str, by_controller: Mapping[str, Scores]) -> Table:
    names = list(next(iter(by_controller.values())))
    rows: list[list[str | float]] = [
        [controller, *scores.values()] for controller, scores in by_controller.items()
    ]
    return Table(title, ["Controller", *(HEADINGS[name] for name in names)], rows)
