"""`cfb-ramps` with 15 minutes of preview, beside PI and beside a plan that knows the whole run.

That plan is made without any controller. A linear programme corrects the inputs within a trust region, the
FMU is run on them, and so on. It starts from the PI's inputs, and gives a local optimum with the study's
priorities on absolute errors.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

import cosim
from benchmarks.harness import Figure
from controllers import Controller, Loop, Sample
from controllers.identification import LinearModel
from controllers.signals import Array
from cosim.study import Study

STRIDE = 12
"""Samples between the plan's corners."""
ROUNDS, FIRST_TRUST = 10, 0.08


class Replay(Controller):
    def __init__(self, times: Array, inputs: dict[str, Array]) -> None:
        self.times, self.inputs = times, inputs

    def step(self, sample: Sample) -> dict[str, float]:
        return {name: np.interp(sample.time, self.times, values) for name, values in self.inputs.items()}


def correction(
    model: LinearModel, loop: Loop, u: Array, errors: Array, weights: Array, trust: float
) -> Array:
    low, high, rate = np.array([(s.min, s.max, s.rate) for s in loop.manipulated.values()]).T
    shares, x = cp.Variable(u.shape, bounds=[-trust, trust]), cp.Variable((len(u), model.order))
    change = shares @ np.diag(high - low)
    constraints = [
        x[0] == 0,
        shares[0] == 0,
        x[1:] == x[:-1] @ model.A.T + (change[:-1] + change[1:]) / 2 @ model.B.T,
        u + change >= low[None],
        u + change <= high[None],
        cp.abs(cp.diff(u + change)) <= model.step * rate[None],
    ]
    cost = cp.sum(cp.abs((errors + x @ model.C.T + change @ model.D.T) @ np.diag(weights)))
    with np.errstate(invalid="ignore"):
        cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return np.asarray(change.value)


def best_plan(study: Study, loop: Loop, columns: dict[str, Array]) -> dict[str, float]:
    """The IAE of each output under the best plan found."""
    model = cosim.identify_study(study).model.resampled(STRIDE * loop.step)
    weights = np.sqrt([study.controllers["mpc"].options["output_weights"][y] for y in loop.controlled])
    best, least, trust = {}, np.inf, FIRST_TRUST
    for _ in range(ROUNDS):
        u = np.column_stack([columns[name][::STRIDE] for name in loop.manipulated])
        errors = np.column_stack([(columns[y] - columns[f"{y}.setpoint"])[::STRIDE] for y in loop.controlled])
        u = u + correction(model, loop, u, errors, weights, trust)
        plan = Replay(columns["time"][::STRIDE], dict(zip(loop.manipulated, u.T, strict=True)))
        run = cosim.run_study(study, only=[], controllers={"plan": plan}).runs["plan"]
        found = {y: run.scores[y]["iae"] for y in loop.controlled}
        if (cost := weights @ list(found.values())) < least:
            best, least, columns = found, cost, run.columns
        else:
            trust /= 2
    return best


def measure() -> Iterator[Figure]:
    study = cosim.load_study("cfb-ramps", {"claims": []})
    results = cosim.run_study(study, only=["pi", "mpc", "mld-mpc"])
    pi = results.runs["pi"]
    best = best_plan(study, results.loop, pi.columns)
    for name in ("mpc", "mld-mpc"):
        for output, allowed in {"power": 0.6, "pressure": 1.0, "enthalpy": 1.0}.items():
            ours, theirs = (run.scores[output]["iae"] for run in (results.runs[name], pi))
            detail = f"{ours:,.0f} against {theirs:,.0f}; knowing the whole run, {best[output]:,.0f}"
            yield Figure(
                f"{name}: IAE of {output} over PI's", ours / theirs, "x", at_most=allowed, detail=detail
            )
