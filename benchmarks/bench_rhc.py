"""A step of `adaptive-rhc` with 26 moves, beside do-mpc on the same problem.

Both get the paper's model (three inner points, 180 s) with the flow limits and the terminal constraint.
They solve the same run of situations, through set-point steps and a cloud, each from its own previous plan.
"""

import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np

from benchmarks.harness import Figure, Timing, agree, speed_up
from controllers.solar.adaptive_rhc.collocation import Collocation
from controllers.solar.adaptive_rhc.observer import AdaptiveObserver, kalman_gain
from controllers.solar.adaptive_rhc.optimizer import LyapunovOptimizer, ProblemData, error_weights

MOVES, STEPS = 26, 120
STEP = 15 / 180
SLOWEST, FASTEST = 0.18, 1.08  # 2 and 12 l/s in the ACUREX field, in tube lengths a horizon
FLOW_WEIGHT = 0.01
TUBE = Collocation(3)
WEIGHTS, TERMINAL_WEIGHTS = error_weights(TUBE, 0.05)


def new_optimizer() -> LyapunovOptimizer:
    return LyapunovOptimizer(TUBE, MOVES, (SLOWEST, FASTEST, math.inf), FLOW_WEIGHT, 0.05)


def situations() -> list[ProblemData]:
    """A closed loop on the model itself, with a ripple on the sun so that no two problems are alike."""
    optimizer, rise, speed, cases = new_optimizer(), 0.9 * TUBE.positions, 0.7, []
    for k in range(STEPS):
        heating = (0.35 if 70 <= k < 90 else 0.7) * (1 + 0.05 * np.sin(k / 2))
        target = 1.1 if 35 <= k < 100 else 1.0
        cases.append(ProblemData(rise, speed, np.full((MOVES, len(TUBE)), heating), np.full(MOVES, target)))
        start = optimizer.pose(cases[-1])
        speed = (optimizer.solve(start) or start).speeds[0]
        rise = TUBE.modes.advance(rise, speed * STEP, heating * STEP)
    return cases


def ours(cases: list[ProblemData]) -> tuple[float, list[Any], list[float]]:
    """The observer is timed too, though do-mpc is given its state."""
    optimizer = new_optimizer()
    observer = AdaptiveObserver(
        TUBE, kalman_gain(TUBE), inlet=0.0, outlet=0.9, efficiency=1.0, forgetting=0.95, rise=1.0
    )
    plans: list[Any] = []
    bounds = []
    began = time.process_time()
    for case in cases:
        travel, sunshine = case.previous * STEP, case.heating[0] * STEP
        observer.update(travel=travel, inlet=0.0, sunshine=sunshine, loss=0.0, outlet=case.rise[-1])
        start = optimizer.pose(case)
        plans.append(optimizer.solve(optimizer.simulate(plans[-1].speeds) if plans else start) or start)
        bounds.append(optimizer.bound)
    return (time.process_time() - began) / len(cases), plans, bounds


def peer(cases: list[ProblemData], bounds: list[float]) -> tuple[float, list[float]]:
    import do_mpc

    line = casadi.DM(TUBE.positions)
    model = do_mpc.model.Model("continuous")
    rise, speed = model.set_variable("_x", "rise", (len(TUBE), 1)), model.set_variable("_u", "speed")
    names = ("heating", "target", "steady", "bound")
    heating, target, steady, _ = (model.set_variable("_tvp", name) for name in names)
    model.set_rhs("rise", heating - speed * (casadi.DM(TUBE.a) @ rise))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = MOVES, 1 / MOVES
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    # do-mpc charges the state at the start of each move, and ThermoLoop at its end. Only the first differs.
    tracking = casadi.bilin(casadi.DM(WEIGHTS), rise - target * line)
    mpc.set_objective(lterm=tracking + FLOW_WEIGHT * (speed - steady) ** 2, mterm=tracking)
    mpc.set_rterm(speed=0.0)
    mpc.bounds["lower", "_u", "speed"], mpc.bounds["upper", "_u", "speed"] = SLOWEST, FASTEST
    given = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: given)
    mpc.prepare_nlp()
    last = mpc.opt_x["_x", MOVES, 0, -1] - mpc.opt_p["_tvp", 0, "target"] * line
    mpc.nlp_cons.append(casadi.bilin(casadi.DM(TERMINAL_WEIGHTS), last) / mpc.opt_p["_tvp", 0, "bound"])
    mpc.nlp_cons_lb.append(-np.inf)
    mpc.nlp_cons_ub.append(1.0)
    mpc.create_nlp()
    mpc.x0, mpc.u0 = cases[0].rise, cases[0].previous
    mpc.set_initial_guess()

    seconds, costs = 0.0, []
    for case, bound in zip(cases, bounds, strict=True):
        sun, goal = case.heating[0, 0], case.target[0]
        given["_tvp", :] = casadi.DM([sun, goal, sun / goal, bound])
        began = time.process_time()
        mpc.make_step(case.rise)
        seconds += time.process_time() - began
        errors = casadi.hcat(mpc.opt_x_num["_x", 1:, 0, -1]).full().T - goal * TUBE.positions
        efforts = casadi.vcat(mpc.opt_x_num["_u", :, 0]).full().ravel() - sun / goal
        costs.append((np.vdot(errors @ WEIGHTS, errors) + FLOW_WEIGHT * efforts @ efforts) / MOVES)
    return seconds / len(cases), costs


def measure() -> Iterator[Figure]:
    cases = situations()
    our_times, peer_times = [], []
    for _ in range(3):  # in turns; each side times its steps and not its set-up
        seconds, plans, bounds = ours(cases)
        our_times.append(seconds)
        with warnings.catch_warnings(action="ignore"):  # do-mpc warns of its extras and of CasADi's changes
            seconds, peer_costs = peer(cases, bounds)
        peer_times.append(seconds)
    ratios = np.array([plan.cost for plan in plans]) / peer_costs
    agree("The cost of each plan over do-mpc's", ratios, 1.0, 0.01)
    quick, slow = (Timing(np.array(times), None) for times in (our_times, peer_times))
    remark = f"; costs within {np.abs(ratios - 1).max():.2%} at each of {STEPS} steps"
    yield speed_up("adaptive-rhc step with 26 moves, against do-mpc", quick, slow, 5, remark)
