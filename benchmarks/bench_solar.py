"""What a forecast of the sunshine is worth: `solar-forecast` through the daylight of each shipped day.

Each controller runs with and without the forecast. The optimum's flows are replayed on the same FMU.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure
from benchmarks.solar_optimum import INPUTS, OpenLoopOptimum
from cosim import load_study, run_study
from cosim.engine.rig import open_rig

DAYS = ("2017-05-27", "2017-05-29", "2017-06-19", "2017-07-04")
DAYLIGHT = 9 * 3600.0
LAWS = ("pnmpc", "adaptive-rhc")


def day_by_day() -> Iterator[dict[str, float]]:
    """The IAE of each controller, and of the optimum."""
    optimum = None
    for day in DAYS:
        files = {f"disturbances.{name}.file": f"data/graz-{day}.csv" for name in ("irradiance", "T_amb")}
        study = load_study("solar-forecast", files | {"simulation.stop": DAYLIGHT, "claims": []})
        runs = run_study(study, only=[law + suffix for law in LAWS for suffix in ("", "-blind")]).runs
        columns, step = runs["pnmpc-blind"].columns, study.simulation.step
        scored = (columns["time"] >= study.simulation.warmup) & (columns["time"] < DAYLIGHT)
        with open_rig(study) as rig:
            optimum = optimum or OpenLoopOptimum(rig.bench.loop.manipulated["q"], step, len(scored))
            inputs = {name: columns[name] for name in INPUTS} | {"q": optimum.flows(columns, scored)}
            errors = rig.bench.run(len(scored), inputs)["T_out"] - columns["T_out.setpoint"]
        least = step * float(np.abs(errors[scored]).sum())
        yield {name: run.scores["T_out"]["iae"] for name, run in runs.items()} | {"optimum": least}


def measure() -> Iterator[Figure]:
    days = []
    for day, iae in zip(DAYS, day_by_day(), strict=True):
        days.append(iae)
        detail = ", ".join(f"{name} {value:,.0f}" for name, value in iae.items())
        yield Figure(
            f"{day}: the optimum's IAE over pnmpc-blind's",
            iae["optimum"] / iae["pnmpc-blind"],
            "x",
            detail=detail,
        )
    optimum = sum(iae["optimum"] for iae in days)
    for law in LAWS:
        ahead, blind = (np.array([iae[name] for iae in days]) for name in (law, f"{law}-blind"))
        yield Figure(
            f"{law} with a forecast over itself without, IAE summed over the days",
            ahead.sum() / blind.sum(),
            "x",
            at_most=0.92,
            detail=f"by day {', '.join(f'{ratio:.2f}' for ratio in ahead / blind)}; "
            f"the optimum has {optimum / blind.sum():.3f}",
        )
