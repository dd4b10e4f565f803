"""The report of a study's run."""

import numpy as np

from controllers import Chart, Curve, Note, Panel, Signal, Table
from controllers.exhibits import Exhibit, labelled
from cosim.report.looking_ahead import foresight_exhibits, perfect_forecast_notes, prediction_charts
from cosim.report.page import Section
from cosim.report.score_tables import (
    claims_table,
    effort_table,
    output_tables,
    ranking_table,
    recorded_tables,
    window_tables,
)
from cosim.scoring.results import ScoredStudy, versions
from cosim.scoring.scored_run import ScoredRun
from cosim.scoring.scores import limits_of
from cosim.scoring.windows import bands


def study_sections(results: ScoredStudy) -> list[Section]:
    failures = [
        Note(f"{run.name}: {run.status}", warning=True) for run in results.runs.values() if not run.ok
    ]
    description = [Note(" ".join(results.study.description.split()))] if results.study.description else []
    verdicts = results.verdicts
    return [
        Section("Stress tests", results.tests),
        Section(
            "Ranking",
            [
                ranking_table(results),
                *results.ranking_notes,
                *failures,
                *results.notes,
                *perfect_forecast_notes(results),
                *description,
            ],
        ),
        Section("Claims", [claims_table(verdicts)] if verdicts else []),
        Section("Closed loop", _closed_loop(results)),
        Section("What was known ahead", foresight_exhibits(results)),
        Section(
            "Scores",
            [
                *output_tables(results),
                effort_table(results),
                *recorded_tables(results),
                *window_tables(results),
            ]
            if results.ranking
            else [],
        ),
        *(Section(f"Inside {run.name}", _inside(run, results)) for run in results.runs.values()),
        Section("To repeat this run", [_provenance(results)], folded=True),
    ]


def _closed_loop(results: ScoredStudy) -> list[Exhibit]:
    runs = [run for run in results.runs.values() if run.columns and len(run.columns["time"])]
    if not runs:
        return []
    loop, study = results.loop, results.study
    longest = max(runs, key=lambda run: len(run.columns["time"])).columns
    time = longest["time"]

    def panel(name: str) -> Panel:
        signal = results.signals[name]
        if name in study.disturbances:
            return Panel(labelled(name, signal.unit), [Curve("", time, longest[name], "line")])
        style = "steps" if name in loop.manipulated else "line"
        curves = [Curve(run.name, run.columns["time"], run.columns[name], style) for run in runs]  # type: ignore[arg-type]
        if name in loop.controlled and not signal.zone:
            curves.append(Curve("set point", time, longest[f"{name}.setpoint"], "reference"))
        if name in loop.manipulated and not np.isnan(signal.target):
            curves.append(Curve("target", time, longest[f"{name}.target"], "reference"))
        return Panel(labelled(name, signal.unit), curves + _limits_in_view(signal, runs, longest))

    prices = [
        Panel(f"price of {name}", [Curve("", time, longest[f"{name}.price"], "steps")])
        for name, signal in results.signals.items()
        if signal.priced and np.ptp(longest[f"{name}.price"]) > 0
    ]
    varying = [name for name in study.disturbances if np.ptp(longest[name]) > 0]
    constant = [
        f"{name} = {longest[name][0]:g} {results.signals[name].unit}".strip()
        for name in study.disturbances
        if name not in varying
    ]
    shaded = [*bands("warm-up", time, time < study.simulation.warmup), *results.bands]
    caption = "True values, as scored." + (f" Constant: {', '.join(constant)}." if constant else "")
    caption += "".join(
        f' In the "{name}" spells, {window.by} puts the set point of {window.unreachable} out of reach.'
        for name, window in study.windows.items()
        if window.by
    )
    exhibits: list[Exhibit] = [
        Chart(
            "",
            [panel(name) for name in (*loop.controlled, *loop.manipulated)]
            + prices
            + [panel(name) for name in varying],
            bands=shaded,
            caption=caption,
        )
    ]
    if faulty := _faulty_signals(results, runs):
        exhibits.append(
            Chart("What the faults did", faulty, bands=shaded, caption="A gap is a missing reading.")
        )
    if loop.measured:
        exhibits.append(Chart("Other measurements", [panel(name) for name in loop.measured], bands=shaded))
    return exhibits


def _limits_in_view(signal: Signal, runs: list[ScoredRun], columns: dict[str, np.ndarray]) -> list[Curve]:
    """Limits far from all the curves would only flatten them."""
    curves, time = [run.columns[signal.name] for run in runs], columns["time"]
    margin = 0.25 * np.ptp(np.concatenate(curves))
    limits = list(limits_of(signal, columns))
    limits += [columns[other] + most for other, most in signal.max_above.items()]
    return [
        Curve("limit", time, limit, "limit")
        for limit in limits
        if (signal.zone and np.isfinite(limit[0]))
        or any((np.abs(limit[: len(curve)] - curve) <= margin).any() for curve in curves)
    ]


def _faulty_signals(results: ScoredStudy, runs: list[ScoredRun]) -> list[Panel]:
    panels = []
    for name, suffix in dict.fromkeys(
        (f.target, ".measured" if f.sensor else ".commanded") for f in results.study.faults if not f.parameter
    ):
        curves = [
            Curve(run.name, run.columns["time"], run.columns[name + suffix] - run.columns[name])
            for run in runs
        ]
        panels.append(Panel(labelled(f"{name}: {suffix[1:]} less true", results.signals[name].unit), curves))
    return panels


def _inside(run: ScoredRun, results: ScoredStudy) -> list[Exhibit]:
    """The controller's own exhibits. Traces that none of its charts shows get one of their own."""
    drawn = {
        id(curve.y)
        for chart in run.exhibits
        if isinstance(chart, Chart)
        for panel in chart.panels
        for curve in panel.curves
    }
    panels = [
        Panel(name, [Curve("", np.arange(len(values)) * results.loop.step, values)])
        for name, values in run.diagnostics.traces.items()
        if id(values) not in drawn
    ]
    inner = [Chart("Inner signals", panels, bands=results.bands)] if panels else []
    return [*run.exhibits, *prediction_charts(run, results), *inner]


def _provenance(results: ScoredStudy) -> Table:
    simulation = results.study.simulation
    clock = f"; the plant's clock starts at {simulation.start:.10g} s" if simulation.start else ""
    rows = [
        *(
            ["FMU", f"{results.plant.origins[name]}; SHA-256 {digest}"]
            for name, digest in results.plant.hashes.items()
        ),
        [
            "Time",
            f"step {simulation.step:g} s, stop {simulation.stop:g} s, warm-up {simulation.warmup:g} s{clock}",
        ],
        ["Seed", str(simulation.seed)],
        ["Versions", ", ".join(f"{name} {version}" for name, version in versions().items())],
    ]
    return Table(
        "",
        ["What", "Which"],
        rows,
        "summary.json holds the whole study as it was run, and `thermoloop run FOLDER` repeats it.",
    )
