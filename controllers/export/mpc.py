"""The tables of `c/filter.c` and `c/mpc.c`. They are the Python controller's own, so the two agree."""

import numpy as np

from controllers.errors import SettingsError
from controllers.estimation import offset_free
from controllers.export.ports import Ports
from controllers.export.qp import add_affine, add_program
from controllers.export.signals import add_guards
from controllers.export.text import Tables
from controllers.mpc import MPC
from controllers.optimization.limits import AT_LIMIT
from controllers.optimization.linear import LinearOptimizer
from controllers.optimization.parametric import Affine, ParametricProgram
from controllers.optimization.prices import reduced_costs
from controllers.optimization.problem import Problem
from controllers.optimization.reader import SampleReader
from controllers.signals import Loop

MOST_PRICED_INPUTS = 10
"""With prices and set points, there is a table for each choice of the inputs that are on a limit."""


def add_mpc(tables: Tables, mpc: MPC, loop: Loop, ports: Ports) -> None:
    mpc.start(loop)
    reader, estimator, optimizer = mpc.parts()
    add_guards(tables, loop, ports, dict(reader.guards))
    _add_reader(tables, reader, ports)
    _add_filter(tables, estimator, reader)
    _add_optimizer(tables, optimizer, reader.problem)


def _add_reader(tables: Tables, reader: SampleReader, ports: Ports) -> None:
    scales, horizon = reader.scales, reader.problem.horizon
    sources = np.zeros(len(reader.offset), int)
    sources[reader.y] = [ports.readings[name] for name in scales.outputs.names]
    sources[reader.d] = [ports.readings[name] for name in scales.disturbances.names]
    for name, times, place in reader.entries:
        sources[place] = ports.ahead(name, times)
    records, lows, highs = [], list[int](), list[int]()
    for _, now, (name, times, place) in reader.clipped:
        records.append({"output": now - reader.r.start, "place": place.start, "first_limit": len(lows)})
        lows += ports.ahead(f"{name}.min", times)
        highs += ports.ahead(f"{name}.max", times)
    tables.heading("What is known at a sample, and its scaling")
    tables.counts(OUTPUTS=len(scales.outputs), DISTURBANCES=len(scales.disturbances), KNOWN=len(sources))
    tables.counts(AT_U=reader.u.start, AT_D=reader.d.start, AT_R=reader.r.start)
    tables.counts(INSTANTS=len(horizon.instants), LIMITED_PREVIEW_COUNT=len(records))
    tables.counts(WATCHES_LIMITS=reader.watches_limits)
    tables.reals(OFFSET=reader.offset, SCALE=reader.scale)
    tables.records("LimitedPreview", "LIMITED_PREVIEWS", records)
    tables.integers(SOURCE=sources, LOW_AHEAD=lows, HIGH_AHEAD=highs)
    tables.lengths |= {"KNOWN": len(sources), "DISTURBANCES": len(scales.disturbances)}


def _add_filter(tables: Tables, estimator: offset_free.OffsetFreeFilter, reader: SampleReader) -> None:
    model, design, limits = estimator.model, estimator.design, reader.problem.input_limits
    plant, trace = model.plant, design.covariance.trace()
    y, u, d = (np.eye(reader.d.stop)[part] for part in (reader.y, reader.u, reader.d))
    tables.heading("The model z+ = A z + B u + E d, y = C z + F d, and its filter")
    tables.counts(STATES=len(model.A), ANTI_WINDUP=estimator.pinned is not None)
    tables.reals(A=model.A, B=model.B, E=model.E, C=model.C, F=model.F)
    tables.reals(PROCESS_NOISE=design.process_noise, SENSOR_NOISE=design.sensor_noise)
    tables.reals(STEADY_COVARIANCE=design.covariance, STEADY_GAIN=design.gain)
    tables.reals(AT_REST=model.at_rest(plant.B @ u + plant.E @ d, y - plant.F @ d))
    tables.reals(RELEASE=estimator.release.T, AS_INPUT_OFFSETS=estimator.as_input_offsets)
    tables.reals(LOWEST=limits.lowest, HIGHEST=limits.highest)
    tables.scalars(AT_LIMIT=AT_LIMIT, DOUBT=offset_free.DOUBT, SETTLED_TRACE=offset_free.SETTLED * trace)
    tables.scalars(OVERFLOWING_TRACE=offset_free.OVERFLOWING * trace)
    tables.lengths["COVARIANCES"] = model.A.size


def _add_optimizer(tables: Tables, optimizer: LinearOptimizer, problem: Problem) -> None:
    plan, blocks, m = optimizer.plan, problem.horizon.blocks, len(problem.move_weights)
    given = plan.table.matrix.shape[1]
    tables.heading("The plan: a move for each block and input")
    tables.counts(BLOCKS=len(blocks), AT_TARGETS=optimizer.at_targets, AT_PRICES=optimizer.at_prices)
    tables.integers(BLOCK_ENDS=np.cumsum(blocks))
    add_program(tables, "PLAN", plan)
    tables.lengths |= {"GIVEN": given, "PLANNED": len(plan.hessian)}

    tables.heading("The steady-state target of spare inputs")
    tables.counts(HAS_TARGETS=optimizer.target is not None)
    unused = ParametricProgram(np.eye(m), np.empty((0, m)), np.empty(0), _zeros(3 * m))
    add_program(tables, "TARGET", optimizer.target or unused)

    weight, tracked = problem.price_weight, problem.output_weights > 0
    reduced = bool(weight and tracked.any())
    if reduced and m > MOST_PRICED_INPUTS:
        raise SettingsError(
            f"prices with set points can be exported for at most {MOST_PRICED_INPUTS} inputs, not {m}."
        )
    frees = [(choice >> np.arange(m)) % 2 == 1 for choice in range(2**m if reduced else 0)]
    tables.heading("Prices")
    tables.counts(HAS_PRICES=bool(weight), HAS_SETPOINTS=reduced, PRICES=given - optimizer.at_prices)
    tables.scalars(PRICE_WEIGHT=weight)
    tables.reals(LASTING_GAIN=optimizer.gain.T)
    tables.reals(REDUCTIONS=[reduced_costs(np.eye(m), optimizer.gain[tracked], free).T for free in frees])
    add_affine(tables, "PRICE", optimizer.prices if weight else _zeros(0))


def _zeros(count: int) -> Affine:
    return Affine(np.zeros((count, 1)), np.zeros(count))
