"""The tables of `c/filter.c` and `c/mpc.c`.

All that the optimiser does before it solves is affine in one vector, `given`: the estimate, what the reader
knows but for the outputs, the reachable targets and the weighed prices. Those functions are tabulated from
the Python controller's own, so the two cannot drift apart.
"""

from collections.abc import Callable

import numpy as np

from controllers.errors import SettingsError
from controllers.estimation import offset_free
from controllers.export.ports import Ports
from controllers.export.qp import Affine, add_affine, add_program
from controllers.export.signals import add_guards
from controllers.export.text import Tables
from controllers.mpc import MPC
from controllers.optimization.limits import AT_LIMIT
from controllers.optimization.linear import tabulate
from controllers.optimization.prices import reduced_costs
from controllers.optimization.problem import Goals
from controllers.optimization.reader import SampleReader
from controllers.optimization.spare_inputs import lasting_gain
from controllers.signals import Array, Loop

MOST_PRICED_INPUTS = 10
"""With prices and set points, there is a table for each choice of the inputs that are on a limit."""


def add_mpc(tables: Tables, mpc: MPC, loop: Loop, ports: Ports) -> None:
    mpc.start(loop)
    reader, estimator, _ = mpc.parts()
    add_guards(tables, loop, ports, dict(reader.guards))
    _add_reader(tables, reader, ports)
    _add_filter(tables, estimator, reader)
    _Optimizer(mpc, loop).add_to(tables)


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


class _Optimizer:
    def __init__(self, mpc: MPC, loop: Loop) -> None:
        self._reader, estimator, self._optimizer = mpc.parts()
        self._problem, self._prediction = self._reader.problem, mpc.tuning(loop).prediction
        self._states, self._inputs = len(estimator.model.A), len(loop.manipulated)
        self._tracked, scales = self._problem.output_weights > 0, self._reader.scales
        self._priced = np.array(
            [loop.signals[name].priced for name in scales.inputs.names + scales.outputs.names]
        )
        if self._tracked.any():  # all prices are then laid on the inputs
            self._priced = np.arange(len(self._priced)) < self._inputs
        self._at_targets = self._states + len(self._reader.offset) - self._reader.y.stop
        self._at_prices = self._at_targets + self._inputs
        instants = len(self._problem.horizon.instants) if self._problem.price_weight else 0
        self._size = self._at_prices + instants * len(self._priced)

    def add_to(self, tables: Tables) -> None:
        condensed, blocks = self._optimizer.condensed, self._problem.horizon.blocks
        tables.heading("The plan: a move for each block and input")
        tables.counts(BLOCKS=len(blocks), AT_TARGETS=self._at_targets, AT_PRICES=self._at_prices)
        tables.integers(BLOCK_ENDS=np.cumsum(blocks))
        vectors = tabulate(self._plan_vectors, self._size)
        add_program(tables, "PLAN", condensed.hessian, condensed.rows, condensed.penalties, vectors)
        tables.lengths |= {"GIVEN": self._size, "PLANNED": len(condensed.hessian)}
        self._add_targets(tables)
        self._add_prices(tables)

    def _situation(self, given: Array) -> tuple[Array, Goals]:
        """The free response, and the goals as the study states them."""
        known = np.concatenate([np.zeros(self._reader.y.stop), given[self._states : self._at_targets]])
        goals, disturbances = self._reader.goals(known)
        no_moves = np.zeros(self._prediction.forced.shape[2])
        return self._prediction.predict(
            given[: self._states], goals.previous, disturbances, no_moves
        ).free, goals

    def _tabulated(self, function: Callable[[Array, Goals], Array]) -> Affine:
        return tabulate(lambda given: function(*self._situation(given)), self._at_targets)

    def _plan_vectors(self, given: Array) -> Array:
        free, goals = self._situation(given)
        targets, prices = given[self._at_targets : self._at_prices], given[self._at_prices :]
        goals = goals._replace(targets=np.broadcast_to(targets, goals.targets.shape))
        if len(prices):
            goals = goals._replace(prices=prices.reshape(goals.prices.shape) * self._priced)
        return np.concatenate(self._optimizer.condensed.vectors(free, goals))

    def _add_targets(self, tables: Tables) -> None:
        m, limits, needed = self._inputs, self._problem.input_limits, len(self._problem.target_rows) > 0
        hessian, vectors = np.eye(m), (np.zeros((3 * m, 1)), np.zeros(3 * m))
        if needed:
            target, to_inputs = self._optimizer.spare_inputs.steady_state_target(self._prediction.forced)
            wish = target.pull.T @ target.pull

            def target_vectors(free: Array, goals: Goals) -> Array:
                u, error = goals.previous, to_inputs @ (free[-1] - goals.setpoints[-1])[self._tracked]
                gradient = target.gain.T @ error + wish @ (u - goals.targets[0])
                return np.concatenate([gradient, limits.lowest - u, limits.highest - u])

            hessian, vectors = target.gain.T @ target.gain + wish, self._tabulated(target_vectors)
        tables.heading("The steady-state target of spare inputs")
        tables.counts(HAS_TARGETS=needed)
        add_program(tables, "TARGET", hessian, np.empty((0, m)), np.empty(0), vectors)

    def _add_prices(self, tables: Tables) -> None:
        m, weight, gain = (
            self._inputs,
            self._problem.price_weight,
            lasting_gain(self._prediction.forced, self._inputs),
        )
        reduced = bool(weight and self._tracked.any())
        if reduced and m > MOST_PRICED_INPUTS:
            raise SettingsError(
                f"prices with set points can be exported for at most {MOST_PRICED_INPUTS} inputs, not {m}."
            )
        frees = [(choice >> np.arange(m)) % 2 == 1 for choice in range(2**m if reduced else 0)]
        prices = (
            self._tabulated(lambda _, goals: goals.prices.ravel())
            if weight
            else (np.zeros((0, 1)), np.zeros(0))
        )
        tables.heading("Prices")
        tables.counts(HAS_PRICES=bool(weight), HAS_SETPOINTS=reduced, PRICES=self._size - self._at_prices)
        tables.scalars(PRICE_WEIGHT=weight)
        tables.reals(LASTING_GAIN=gain.T)
        tables.reals(REDUCTIONS=[reduced_costs(np.eye(m), gain[self._tracked], free).T for free in frees])
        add_affine(tables, "PRICE", prices)
