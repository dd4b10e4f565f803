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
from cosim.commands.sweep.statistics import costs, influence, is_numeric, quantile
from cosim.report import Section, write_report
from cosim.study import Study

Rows = Sequence[dict[str, Any]]
LISTED_FAILURES = 50
PLOTTED_KEYS = 6
MODELS = {
    "nominal": "Controllers kept the model of the nominal plant, so the spread shows their robustness.",
    "identify": "Controllers identified their models anew for each run.",
}


def write_sweep_report(path: Path, study: Study, varied: Sequence[str], rows: Rows) -> None:
    label, by_controller = _cost_label(study), _costs_by_controller(study, rows)
    runs = len(rows) // len(by_controller)
    values = {key: [row[key] for row in rows[:: len(by_controller)]] for key in varied}
    about = Note(
        f"{runs} runs over {', '.join(varied)}. {MODELS[study.sweep.models]} "
        "Look at one with: thermoloop rerun DIR RUN"
    )
    boxes = [Curve(name, [name] * len(cost), cost, "box") for name, cost in by_controller.items()]
    sections = [
        Section("Ranking", [ranking_table(study, rows), about]),
        Section("Spread", [Chart("", [Panel(label, boxes, log=_wide(by_controller))], x_label="")]),
        Section("What matters", _influences(values, by_controller, label)),
        Section("Failures", _failures(rows, varied)),
    ]
    write_report(path, f"Sweep: {study.title or study.name}", sections)


def ranking_table(study: Study, rows: Rows) -> Table:
    by_controller = _costs_by_controller(study, rows)
    by_worst = sorted(
        by_controller, key=lambda name: (np.isinf(by_controller[name]).sum(), by_controller[name].max())
    )
    table: list[list[str | float]] = []
    for rank, name in enumerate(sorted(by_worst, key=lambda name: quantile(by_controller[name], 0.5)), 1):
        cost = by_controller[name]
        figures = [quantile(cost, share) for share in (0.5, 0.05, 0.95, 1.0)]
        violations = sum(
            any(value > 0 for key, value in row.items() if key.endswith(".violation"))
            for row in rows
            if row["controller"] == name
        )
        shown: list[str | float] = ["failed" if math.isinf(figure) else figure for figure in figures]
        table.append(
            [
                rank,
                by_worst.index(name) + 1,
                name,
                *shown,
                int(cost.argmax()),
                int(np.isinf(cost).sum()),
                violations,
            ]
        )
    columns = [
        "Rank by median",
        "Rank by worst",
        "Controller",
        "Median",
        "5 %",
        "95 %",
        "Worst",
        "Worst run",
        "Failed",
        "Broke a limit",
    ]
    return Table(_cost_label(study), columns, table, "A failed run counts as worse than any that finished.")


def _cost_label(study: Study) -> str:
    return (
        f"IAE of {next(iter(study.controlled))}"
        if len(study.controlled) == 1
        else "IAE over the median, mean of the outputs"
    )


def _costs_by_controller(study: Study, rows: Rows) -> dict[str, Array]:
    cost, names = costs(rows, list(study.controlled)), np.array([row["controller"] for row in rows])
    return {name: cost[names == name] for name in dict.fromkeys(names.tolist())}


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


def _failures(rows: Rows, varied: Sequence[str]) -> list[Exhibit]:
    failed = [row for row in rows if row["status"] != "ok"]
    if not failed:
        return [Note("None.")]
    listed = [
        [row[key] for key in ("run", "controller", *varied, "status")] for row in failed[:LISTED_FAILURES]
    ]
    return [
        Table(
            f"{len(failed)} of {len(rows)} failed",
            ["Run", "Controller", *varied, "Status"],
            listed,
            "runs.csv lists them all.",
        )
    ]
