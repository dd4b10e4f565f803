"""The report of a sweep."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllers import Chart, Curve, Note, Panel, Table
from controllers.exhibits import Exhibit
from controllers.signals import Array
from cosim.commands.sweep.cases import SEED
from cosim.commands.sweep.rows import WORST_ERROR, WORST_VIOLATION, ScoreRow, window_column
from cosim.commands.sweep.statistics import influence, is_numeric, quantile
from cosim.report import Section, write_report
from cosim.study import Study

LISTED_ROWS = 50
PLOTTED_KEYS = 6
MODELS = {
    "nominal": "Controllers kept the model of the nominal plant, so the spread shows their robustness.",
    "identify": "Controllers identified their models anew for each run.",
}


def write_sweep_report(path: Path, study: Study, varied: Sequence[str], rows: Sequence[ScoreRow]) -> None:
    column, label = _ranked_by(study, rows)
    by_controller = _by_controller(rows, column)
    runs = len(rows) // len(by_controller)
    values = {key: [row[key] for row in rows[:: len(by_controller)]] for key in varied}
    about = Note(
        f"{runs} runs over {', '.join(varied)}. {MODELS[study.sweep.models]} "
        "Look at one with: thermoloop rerun DIR RUN"
    )
    boxes = [Curve(name, [name] * len(cost), cost, "box") for name, cost in by_controller.items()]
    sections = [
        Section("Ranking", [sweep_ranking(study, rows), about]),
        Section("Spread", [Chart("", [Panel(label, boxes, log=_wide(by_controller))], x_label="")]),
        Section("What matters", _influences(values, by_controller, label)),
    ]
    if windows := _windows(study, rows):
        sections.append(Section("Windows", windows))
    failed = [row for row in rows if row["status"] != "ok"]
    sections.append(Section("Failures", _listed(rows, failed, varied, "status", "failed")))
    if warned := [row for row in rows if "warnings" in row]:
        sections.append(Section("The plant's warnings", _listed(rows, warned, varied, "warnings", "warned")))
    write_report(path, f"Sweep: {study.title or study.name}", sections)


def sweep_ranking(study: Study, rows: Sequence[ScoreRow]) -> Table:
    """Where there are prices, a controller that breaks the limits comes after those that keep them."""
    (column, label), table = _ranked_by(study, rows), []
    by_controller = _by_controller(rows, column)
    violations = _by_controller(rows, WORST_VIOLATION)  # without prices these are all alike

    def worst(name: str) -> tuple[int, float, float]:
        return np.isinf(by_controller[name]).sum(), violations[name].max(), by_controller[name].max()

    def median(name: str) -> tuple[float, float]:
        return quantile(violations[name], 0.5), quantile(by_controller[name], 0.5)

    by_worst = sorted(by_controller, key=worst)
    for rank, name in enumerate(sorted(by_worst, key=median), 1):
        cost = by_controller[name]
        figures = [_shown(quantile(cost, share)) for share in (0.5, 0.05, 0.95, 1.0)]
        broken = sum(_breaks_a_limit(row) for row in rows if row["controller"] == name)
        counts = [int(cost.argmax()), int(np.isinf(cost).sum()), broken]
        table.append([rank, by_worst.index(name) + 1, name, *figures, *counts])
    columns = ["Rank by median", "Rank by worst", "Controller", "Median", "5 %", "95 %", "Worst"]
    columns += ["Worst run", "Failed", "Broke a limit"]
    remark = "A failed run counts as worse than any that finished."
    if column == "cost":
        remark += " The others rank by how far they broke a limit, and then by cost."
    return Table(label, columns, table, remark)


def _ranked_by(study: Study, rows: Sequence[ScoreRow]) -> tuple[str, str]:
    """The column that ranks the controllers, as in a single run, and its label."""
    if any("cost" in row for row in rows):
        return "cost", "Cost"
    if len(study.controlled) > 1:
        return WORST_ERROR, "IAE of the worst output over its span"
    (output,) = study.controlled
    return f"{output}.iae", f"IAE of {output}"


def _by_controller(rows: Sequence[ScoreRow], column: str) -> dict[str, Array]:
    """A failed run counts as infinite."""
    names = np.array([row["controller"] for row in rows])
    figures = np.array([row.get(column, math.inf) for row in rows], dtype=float)
    return {name: figures[names == name] for name in dict.fromkeys(names.tolist())}


def _breaks_a_limit(row: ScoreRow) -> bool:
    if WORST_VIOLATION in row:  # the cheapest control grazes its limits, so a little is tolerated
        return bool(row[WORST_VIOLATION])
    return any(value > 0 for key, value in row.items() if key.endswith(".violation"))


def _shown(figure: float) -> str | float:
    return "failed" if math.isinf(figure) else figure


def _windows(study: Study, rows: Sequence[ScoreRow]) -> list[Exhibit]:
    table: list[list[str | float]] = []
    for window in [name for own in study.windows for name in (own, f"not-{own}")]:
        for output in study.controlled:
            column = window_column(window, output, "iae")
            if scored := [row for row in rows if column in row]:
                for name, iae in _by_controller(scored, column).items():
                    table.append([window, output, name, quantile(iae, 0.5), float(iae.max()), len(iae)])
    columns = ["Window", "Output", "Controller", "Median", "Worst", "Runs"]
    remark = "Over the finished runs in which the window occurs. runs.csv has its other scores."
    return [Table("IAE in each window", columns, table, remark)] if table else []


def _wide(by_controller: dict[str, Array]) -> bool:
    cost = np.concatenate(list(by_controller.values()))
    cost = cost[np.isfinite(cost)]
    return bool(cost.size and 0 < 30 * cost.min() < cost.max())


def _influences(values: dict[str, list[Any]], by_controller: dict[str, Array], label: str) -> list[Exhibit]:
    keys = [key for key in values if key != SEED] or list(values)
    shares = {key: [influence(values[key], cost) for cost in by_controller.values()] for key in keys}
    keys.sort(key=lambda key: -max(shares[key]))
    table = Table(
        "Share of the spread that each key explains alone [%]",
        ["Key", *by_controller],
        [[key, *(round(100 * share) for share in shares[key])] for key in keys],
        "Variance of the runs' ranks between groups of the key's values, less what chance would give.",
    )
    charts = []
    for key in keys[:PLOTTED_KEYS]:
        x = values[key] if is_numeric(values[key]) else [str(value) for value in values[key]]
        curves = [Curve(name, x, cost, "points") for name, cost in by_controller.items()]
        charts.append(Chart("", [Panel(label, curves, log=_wide(by_controller))], x_label=key))
    return [table, *charts]


def _listed(
    rows: Sequence[ScoreRow], chosen: Sequence[ScoreRow], varied: Sequence[str], column: str, verb: str
) -> list[Exhibit]:
    if not chosen:
        return [Note("None.")]
    return [
        Table(
            f"{len(chosen)} of {len(rows)} {verb}",
            ["Run", "Controller", *varied, column.capitalize()],
            [[row[key] for key in ("run", "controller", *varied, column)] for row in chosen[:LISTED_ROWS]],
            "runs.csv lists them all.",
        )
    ]
