"""The verdict in words, and the table and charts of the tests."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllers import Chart, Curve, Loop, Panel, Table
from controllers.exhibits import labelled
from cosim.commands.design.trials import Trial
from cosim.commands.design.verdict import Criterion, Hold, Trouble

COLUMNS = ["Controller", "Test", "Result", "Margin left [%]", "Settling time [s]", "Cause"]


def study_trials(judged: Sequence[Hold], outputs: Sequence[str], extent: str) -> list[Trial]:
    """The study's own run, as a trial of its set-point steps and one of its disturbance steps."""
    loads = [
        h for h in judged[1:] if any(v != judged[0].level[n] for n, v in h.level.items() if n not in outputs)
    ]
    count = judged.index(loads[-1]) + 2 if loads else 1
    parts = {
        f"Set-point steps, {extent}": [judged[0], *judged[count:]],
        "Steps of the measured disturbances": judged[1:count],
    }
    return [
        Trial(
            title,
            judged=holds,
            trouble=next((hold.trouble for hold in holds if hold.trouble), None),
            margin=1 - max(hold.residual for hold in holds),
        )
        for title, holds in parts.items()
        if holds
    ]


def status(trials: Sequence[Trial], step: float) -> str:
    """Only a controller that has run every test and passed it is ok."""
    unrun = ", ".join(f'"{trial.title}"' for trial in trials if not trial.has_run)
    lacking = [f"the budget did not reach to {unrun}. Raise --budget"] if unrun else []
    failed = [f'failed the test "{trial.title}": {cause(trial, step)}' for trial in trials if trial.trouble]
    return "; ".join([*(failed[:1] or ["is not fully tested"]), *lacking]) if failed or unrun else "ok"


def cause(trial: Trial, step: float) -> str:
    worst = next((hold for hold in trial.judged if hold.trouble == trial.trouble), None)
    if trial.trouble is None or worst is None:
        return f"the loop {trial.trouble}" if trial.trouble else ""
    when = (
        f"after {worst.description} at {worst.start * step:g} s"
        if worst.description
        else "at the operating point"
    )
    reached = ", ".join(f"{y} = {value:.5g}" for y, value in worst.reached.items())
    advice = "; the input is too weak to hold that" if trial.trouble == Trouble.SATURATES else ""
    return f"{when} the loop {trial.trouble}, with {reached}{advice}"


def tests_table(trials: Mapping[str, Sequence[Trial]], criterion: Criterion, step: float) -> Table:
    rows: list[list[str | float]] = []
    for name, own in trials.items():
        for trial in own:
            if not trial.has_run:
                rows.append([name, trial.title, "not run", "", "", "the budget did not reach to it"])
                continue
            holds = [hold for hold in trial.judged if hold.start]
            settling = step * max(hold.settling for hold in holds) if holds and not trial.trouble else ""
            margin = math.floor(100 * trial.margin) if math.isfinite(trial.margin) else ""
            rows.append(
                [name, trial.title, "FAIL" if trial.trouble else "pass", margin, settling, cause(trial, step)]
            )
    bands = ", ".join(f"{y} within {band:.3g}" for y, band in criterion.bands.items())
    caption = (
        f"A test is passed if the true outputs stay near their set points ({bands}) for the last quarter of "
        f"every hold{', and for a whole cycle of the plant' * bool(criterion.cycle)}. Under noise the "
        "band is 5 % of the step, and no input may shake by over 10 % of its range. The margin is the share "
        "of that allowance which is left."
    )
    return Table("", COLUMNS, rows, caption)


def steps_table(judged: Sequence[Hold], step: float) -> Table:
    rows: list[list[str | float]] = [
        [
            hold.start * step,
            hold.description,
            f"not settled: it {hold.trouble}" if hold.trouble else hold.settling * step,
            round(100 * hold.overshoot, 1),
        ]
        for hold in judged[1:]
    ]
    return Table("Set-point steps", ["At [s]", "Step", "Settling time [s]", "Overshoot [%]"], rows)


def stress_charts(trials: Sequence[Trial], loop: Loop) -> list[Chart]:
    """The errors, since the trials need not share their set points or their holds."""
    shown = [(trial, trial.data) for trial in trials if trial.data and trial.judged]

    def panel(name: str) -> Panel:
        curves = []
        for trial, data in shown:
            aims = [hold.level[name] if name in loop.controlled else 0 for hold in trial.judged]
            aim = np.repeat(aims, [hold.length for hold in trial.judged])
            curves.append(Curve(trial.title, data.time, data[name] - aim))
        error = " less its set point" * (name in loop.controlled)
        return Panel(labelled(name + error, loop.signals[name].unit), curves)

    return (
        [Chart("Stress tests", [panel(name) for name in (*loop.controlled, *loop.manipulated)])]
        if shown
        else []
    )
