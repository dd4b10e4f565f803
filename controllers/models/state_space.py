"""A linear model as a predictive controller uses it: at the loop's sample time, and scaled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.errors import DesignError, SettingsError
from controllers.models.horizon import Horizon, Response
from controllers.models.linear import LinearModel
from controllers.models.scaling import Scales, Scaling, modelled_outputs
from controllers.signals import Array, Loop


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x+ = A x + B u + E d, y = C x + F d in scaled deviations: eq. 7 of Sarkar et al. 2017."""

    A: Array
    B: Array
    E: Array
    C: Array
    F: Array
    scales: Scales


class LinearPrediction:
    """Eq. 8 of Sarkar et al. 2017: the outputs over a horizon as matrices on what is known and planned."""

    def __init__(self, model: StateSpace, horizon: Horizon) -> None:
        self._model, self._horizon = model, horizon
        m = model.B.shape[1]
        shares = horizon.shares(np.concatenate([[0], horizon.instants]))
        # The input that acts in a step has already made that step's part of its move.
        self.from_present, self.forced = self._respond(
            np.hstack([model.B, model.E]),
            np.hstack([np.zeros((len(model.C), m)), model.F]),
            np.kron(shares[:, None, :], np.eye(m + model.E.shape[1], m)),
            lead=1.0,
        )
        """On [x; u(k-1); d] if d stays as it is, and on the moves."""

    def predict(self, state: Array, inputs: Array, disturbances: Array, moves: Array) -> Response:
        free = self.from_present @ np.concatenate([state, inputs, disturbances[0]])
        if (changes := disturbances[1:] - disturbances[0]).any():
            free += self._from_forecast @ changes.ravel()
        return Response(free, self.forced)

    @cached_property
    def _from_forecast(self) -> Array:
        model, count = self._model, len(self._horizon.instants)
        knots = np.kron(np.eye(count + 1, count, -1)[:, None, :], np.eye(model.E.shape[1]))
        return self._respond(model.E, model.F, knots, lead=0.0)[1]

    def _respond(self, B: Array, D: Array, knots: np.ndarray, lead: float) -> tuple[Array, Array]:
        """The outputs' matrices on [x; v], and on unknowns that change v by `knots` at the horizon's times.

        v runs straight from one time to the next.
        """
        A, C, (n, k) = self._model.A, self._model.C, B.shape
        advance = np.eye(n + 2 * k)  # one sample of [x; v; its slope]
        advance[:n] = np.hstack([A, B, lead * B])
        advance[n : n + k, n + k :] = np.eye(k)
        state, observe, outputs = np.eye(n + 2 * k, n + k + knots.shape[2]), np.hstack([C, D]), []
        state[n + k :] = 0.0
        for span, change in zip(self._horizon.spans.tolist(), np.diff(knots, axis=0), strict=True):
            state[n + k :, n + k :] = change / span
            state = np.linalg.matrix_power(advance, span) @ state
            outputs.append(observe @ state[: n + k])
        present, planned = np.split(np.array(outputs), [n + k], axis=2)
        return present, planned


def scale_model(
    model: LinearModel, loop: Loop, feedforward: bool = True, outputs: Sequence[str] = ()
) -> StateSpace:
    """A disturbance that the model lacks, or any without `feedforward`, has no effect in the result."""
    inputs, disturbances, outputs = (
        list(loop.manipulated),
        list(loop.disturbances),
        outputs or modelled_outputs(loop),
    )
    known = [name for name in disturbances if feedforward and name in model.inputs]
    model = model.select(inputs + known, outputs).resampled(loop.step)
    _check_units(model, loop)
    m = len(inputs)
    spread = np.array([[name == other for other in disturbances] for name in known], float)
    spread = spread.reshape(len(known), len(disturbances))

    u0, d0 = model.u0[:m], model.u0[m:] @ spread
    u_scale, d_scale = np.split(input_sizes(loop, np.concatenate([u0, d0])), [m])

    # Outputs are read before the move, so a direct effect of an input shows a sample later: it is a state.
    A = np.pad(model.A, (0, m))
    B = np.vstack([model.B[:, :m], np.diag(model.D[:, :m].any(axis=0))]) * u_scale
    E = np.pad(model.B[:, m:] @ spread, ((0, m), (0, 0))) * d_scale
    C = np.hstack([model.C, model.D[:, :m]])
    F = model.D[:, m:] @ spread * d_scale

    x_scale = _reach(A, np.hstack([B, E]))
    moving = x_scale > 0
    if not moving.any():
        raise DesignError("In the model, no input has any effect.")
    x_scale = x_scale[moving, None]
    A, C = A[np.ix_(moving, moving)] * x_scale.T / x_scale, C[:, moving] * x_scale.T
    y_scale = _size(np.linalg.norm(C, axis=1))
    return StateSpace(
        A=A,
        B=B[moving] / x_scale,
        E=E[moving] / x_scale,
        C=C / y_scale[:, None],
        F=F / y_scale[:, None],
        scales=Scales(
            Scaling(tuple(inputs), u0, u_scale),
            Scaling(tuple(disturbances), d0, d_scale),
            Scaling(tuple(outputs), model.y0, y_scale),
        ),
    )


def input_sizes(loop: Loop, values: Array) -> Array:
    """The scales of u and d, whose `values` these are: a manipulated input's range, else its value."""
    ranges = np.zeros(len(values))
    ranges[: len(loop.manipulated)] = [signal.max - signal.min for signal in loop.manipulated.values()]
    return np.where(np.isfinite(ranges) & (ranges > 0), ranges, _size(values))


def _size(values: Array) -> Array:
    return np.where(values != 0, np.abs(values), 1.0)


def _reach(A: Array, B: Array) -> Array:
    """How far unit steps move each state in the first samples."""
    states, reach = np.zeros_like(B), np.zeros(len(A))
    for _ in range(len(A) + 16):
        states = A @ states + B
        reach = np.maximum(reach, np.abs(states).max(axis=1))
    return reach


def _check_units(model: LinearModel, loop: Loop) -> None:
    for name in (*model.inputs, *model.outputs):
        in_model, in_study = model.units.get(name), loop.signals[name].unit
        if in_model and in_study and in_model != in_study:
            raise SettingsError(
                f'model: "{name}" is in {in_model} in the model and in {in_study} in the study. '
                f'Give the signal unit = "{in_model}", or identify the model again.'
            )
