"""A model given by its equations, and its predictions for a controller and for an estimator.

    dx/dt = f(x, u, d, p) + L w        y = h(x, u, d, p) + o

The loads w and the offsets o stand for all that the equations lack. The parameters p are those to estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from controllers.exhibits import Note
from controllers.models.horizon import Horizon, Response
from controllers.models.scaling import Scales, Scaling
from controllers.signals import Array, Loop, Signal

AT_BOUND = 1e-3
"""A scaled parameter this close to a bound is on it."""


class Dynamics(Protocol):
    """Equations that are bound to a loop. Their inputs are u, d and p, in the signals' own units.

    x holds the states and the algebraic variables, each scaled to about one.
    """

    @property
    def parameters(self) -> Sequence[Signal]:
        """Each with its value as `nominal`, and its Modelica nominal as `typical`."""

    @property
    def sensors(self) -> Sequence[Signal]:
        """The first outputs: the controlled ones, and the other measured ones that the model has."""

    @property
    def hidden(self) -> Sequence[Signal]:
        """The other outputs, which have no sensor, beginning with those that were asked for."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Of x."""

    @property
    def notes(self) -> Sequence[Note]: ...

    def initial(self, inputs: Array) -> Array:
        """x by the model's initial equations. Raises `DesignError` if they have no solution."""

    def input_slopes(self, x: Array, inputs: Array) -> Array:
        """The Jacobian of f in the inputs."""

    def simulate(
        self, times: Array, values: Array, seeds: Array, x: Array, dx: Array, loads: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """Integrate over the intervals between `times`, which may have no length. `loads` is L.

        `values` is intervals by 3 by inputs and w: they run straight from the first row to the second, and
        the outputs are read with the third. `seeds` and `dx` are the derivatives of `values` and `x` in some
        directions. Returns x and dx at the end, and for each interval until the model fails, if it does,
        the outputs by their value and derivatives.
        """


@runtime_checkable
class NonlinearModel(Protocol):
    def bind(self, loop: Loop, parameters: Sequence[str], hidden: Sequence[str]) -> Dynamics:
        """Raises `SettingsError` if a name or a unit does not fit."""


class Step(NamedTuple):
    """From one sample to the next. All but the times are scaled."""

    start: float
    end: float
    u: Array
    held: Array
    """The disturbances that were held with u."""
    d: Array
    y: Array
    """The disturbances and the sensors' readings at the end. NaN is no reading."""

    def at_end(self) -> "Step":
        return self._replace(start=self.end, held=self.d)


class Transition(NamedTuple):
    """What an `Augmented` model makes of a step. Both Jacobians are in the state before it."""

    state: Array
    A: Array
    innovation: Array
    """The readings less the outputs."""
    C: Array
    hidden: Array
    """The outputs with no sensor, in their own units."""


@dataclass(frozen=True, eq=False)
class Augmented:
    """The state is [x; p; w; o], and all is scaled. A load is in the scale of its manipulated input."""

    dynamics: Dynamics
    scales: Scales
    """Its outputs are the first of the dynamics'."""
    parameters: Scaling
    parameter_bounds: Array
    """Two rows, not scaled."""
    loads: Array
    """L."""
    fading: Array
    """What a sample leaves of [w; o]."""
    tolerance: float

    @cached_property
    def parts(self) -> tuple[slice, slice, slice, slice]:
        """Of the state: x, p, w and o."""
        n, m = self.loads.shape
        ends = np.cumsum([n, len(self.parameters), m, len(self.dynamics.sensors)]).tolist()
        return slice(ends[0]), slice(*ends[:2]), slice(*ends[1:3]), slice(*ends[2:])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        free = np.full(len(self.fading), np.inf)
        (low, high), (least, most) = self.dynamics.bounds, self.parameters.scaled(self.parameter_bounds)
        return np.concatenate([low, least, -free]), np.concatenate([high, most, free])

    def on_bounds(self, parameters: Array) -> np.ndarray:
        (low, high), p = self.bounds, self.parts[1]
        return np.minimum(parameters - low[p], high[p] - parameters) < AT_BOUND

    @cached_property
    def inputs(self) -> Scaling:
        """From [u; d; p; w] to the values that the dynamics take."""
        parts, m = (self.scales.inputs, self.scales.disturbances, self.parameters), self.loads.shape[1]
        return Scaling(
            tuple(name for part in parts for name in part.names),
            np.concatenate([*(part.offset for part in parts), np.zeros(m)]),
            np.concatenate([*(part.scale for part in parts), np.ones(m)]),
        )

    def advance(self, state: Array, step: Step) -> Transition | None:
        """None if the model fails."""
        (x, p, w, o), m = self.parts, len(step.u)
        values = np.empty((1, 3, len(self.inputs.scale)))
        values[0] = np.concatenate([step.u, step.held, state[p.start : w.stop]])
        values[0, 2, m : m + len(step.d)] = step.d
        seeds, identity, A, C, sensors = self._constants
        after, slopes, read = self.dynamics.simulate(
            np.array([step.start, step.end]),
            self.inputs.offset + self.inputs.scale * values,
            seeds,
            state[x],
            identity,
            self.loads,
            self.tolerance,
        )
        if not len(read):
            return None
        A, C, sensed = A.copy(), C.copy(), read[0, : len(C)]
        A[x, : w.stop], C[:, : w.stop] = slopes, sensed[:, 1:] / sensors.scale[:, None]
        following = np.concatenate([after, state[p], self.fading.dot(state[w.start :])])
        return Transition(
            following, A, step.y - sensors.scaled(sensed[:, 0]) - state[o], C, read[0, len(C) :, 0]
        )

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array, Array, Scaling]:
        x, _, w, o = self.parts
        width, sensors = len(self.inputs.scale), o.stop - o.start
        seeds = np.zeros((1, 3, width, w.stop))
        seeds[..., x.stop :] = np.diag(self.inputs.scale)[:, width - (w.stop - x.stop) :]
        A = np.eye(o.stop)
        A[w.start :, w.start :] = self.fading
        return (
            seeds,
            np.eye(x.stop, w.stop),
            A,
            np.eye(sensors, o.stop, o.start),
            self.scales.outputs[:sensors],
        )


class NonlinearPrediction:
    """The outputs over a horizon, linearised about a plan. They are NaN from where the model fails."""

    def __init__(self, model: Augmented, horizon: Horizon) -> None:
        self._model, self._horizon = model, horizon
        self.now = 0.0
        """The time of the present sample."""
        m, instants = len(model.scales.inputs), horizon.instants
        # An input that climbs in stairs through a span is taken to run straight from the first to the last.
        steps = np.column_stack([instants - horizon.spans + 1, instants, instants])
        self._travel = np.kron(horizon.shares(steps.ravel()), np.eye(m))
        seeds = self._travel.reshape(len(instants), 3, m, -1) * model.scales.inputs.scale[:, None]
        self._seeds = np.pad(seeds, ((0, 0), (0, 0), (0, len(model.inputs.scale) - m), (0, 0)))
        self._unmoved = np.zeros((len(model.loads), self._seeds.shape[3]))
        # A disturbance is held through each sample, so the last one of a span is yet to reach its end.
        before, after = np.eye(len(instants), len(instants) + 1), np.eye(len(instants), len(instants) + 1, 1)
        rows = [before, after + (before - after) / horizon.spans[:, None], after]
        self._forecast = np.stack(rows, axis=1).reshape(-1, len(instants) + 1)

    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        model, (x, p, w, o), m = self._model, self._model.parts, len(inputs)
        values, known = np.empty((len(self._forecast), len(model.inputs.scale))), m + disturbances.shape[1]
        values[:, :m] = inputs + self._travel.dot(moves).reshape(-1, m)
        values[:, m:known] = self._forecast.dot(disturbances)
        values[:, known:] = state[p.start : w.stop]
        *_, read = model.dynamics.simulate(
            self.now + self._horizon.times,
            (model.inputs.offset + model.inputs.scale * values).reshape(self._seeds.shape[:3]),
            self._seeds,
            state[x],
            self._unmoved,
            model.loads,
            model.tolerance,
        )
        outputs = model.scales.outputs
        if failed := len(self._seeds) - len(read):
            read = np.pad(read, ((0, failed), (0, 0), (0, 0)), constant_values=np.nan)
        forced = read[:, : len(outputs), 1:] / outputs.scale[:, None]
        free = outputs.scaled(read[:, : len(outputs), 0])
        free -= forced.reshape(-1, len(moves)).dot(moves).reshape(free.shape)
        free[:, : o.stop - o.start] += state[o]
        return Response(free, forced)
