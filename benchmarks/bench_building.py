"""The economic `mpc` on a linear house with perfect forecasts, beside the best plan for the whole week.

That plan is a linear programme on the FMU's pulse response, solved by HiGHS. It shares nothing with `mpc`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, optimize

import cosim
from benchmarks.bench_mpc import WithOsqp, compare
from benchmarks.harness import Figure
from controllers import Controller, Sample
from controllers.mpc import MPC
from controllers.signals import Array

DAY = 86400.0
LINEAR = {
    "plant.parameters.fixedCOP": 3.0,
    "controlled.T.noise": 0.0,
    "disturbances.T_amb.forecast": {"horizon": DAY},
    "disturbances.irradiance.forecast": {"horizon": DAY},
    "claims": [],
}
ON_OFF = {
    "manipulated.power.levels": [0.0, 3500.0],
    "manipulated.power.dwell": 1800.0,
    "manipulated.power.initial": 0.0,
}


class Pulse(Controller):
    """So many watts for the first sample, and then none."""

    def __init__(self, power: float) -> None:
        self.power = power

    def step(self, sample: Sample) -> dict[str, float]:
        return {"power": self.power * (sample.time == 0)}


class Recording(MPC):
    def start(self, loop: Any) -> None:
        super().start(loop)
        self.samples: list[Sample] = []

    def step(self, sample: Sample) -> Any:
        self.samples.append(sample)
        return super().step(sample)


def least_cost(overrides: dict[str, Any]) -> float:
    """With any power between the ends, so it bounds an on/off heat pump's cost from below."""
    overrides = {key: value for key, value in overrides.items() if not key.endswith(("levels", "dwell"))}
    results = cosim.run_study(
        "house-tariff", only=[], controllers={"off": Pulse(0.0), "on": Pulse(1000.0)}, overrides=overrides
    )
    off, on = (results.runs[name].columns for name in ("off", "on"))
    pulse: Array = (on["T"] - off["T"])[1:]  # for each kilowatt
    response = linalg.toeplitz(pulse, np.zeros(len(pulse)))
    room = np.concatenate([(results.loop.controlled["T"].max - off["T"])[1:], (off["T"] - off["T.min"])[1:]])
    costs = 1000 * results.loop.step * off["power.price"][:-1]
    largest = results.loop.manipulated["power"].max / 1000
    return float(optimize.linprog(costs, np.vstack([response, -response]), room, bounds=(0, largest)).fun)


def measure() -> Iterator[Figure]:
    for kind, overrides, allowed in (("a modulating", LINEAR, 1.05), ("an on/off", LINEAR | ON_OFF, 1.2)):
        controller, best = Recording(), least_cost(overrides)
        results = cosim.run_study(
            "house-tariff", only=[], controllers={"mpc": controller}, overrides=overrides
        )
        run = results.runs["mpc"]
        detail = f"{run.cost:.2f} against {best:.2f}"
        yield Figure(
            f"Cost with {kind} heat pump, over the least",
            run.cost / best,
            "x",
            at_most=allowed,
            detail=detail,
        )
        discomfort = run.scores["T"]["violation_integral"] / 3600 / (run.columns["time"][-1] / DAY)
        yield Figure(f"Discomfort with {kind} heat pump", discomfort, "K h a day", at_most=0.5)
        if overrides is LINEAR:
            title = "mpc step with a day's preview against cvxpy + OSQP"
            yield compare(title, controller, WithOsqp, results.loop, controller.samples[:200], 30)
        else:
            failed = f"{run.diagnostics.counts['failed solves']} failed solves"
            yield Figure(
                "Longest on/off step", 1e3 * run.seconds["longest_step"], "ms", at_most=50, detail=failed
            )
