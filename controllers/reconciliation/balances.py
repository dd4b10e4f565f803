"""Eq. 19 for a plant that moves: one imbalance for each sensor, zero whenever the data fit the model.

For an output that settles, it is the reading less the model's free run. An output that integrates (or
runs away) has no free run, so an observer follows its reading, and the imbalance is the error of its slope.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from controllers.errors import DesignError
from controllers.estimation.kalman import predictor_gain
from controllers.identification import LinearModel
from controllers.signals import Array

SLOW = 400
"""Samples. A mode with a longer time constant is followed by the observer."""
RAMP = 1.6
"""An integrating output's step response grows by more than this between SLOW/2 and SLOW samples."""


@dataclass(frozen=True)
class Balances:
    """The model, and what follows from it alone."""

    model: LinearModel
    """At the loop's step, with the dead times as states."""
    window: float
    """Samples over which imbalances are smoothed."""
    integrating: NDArray[np.bool_]
    gain: Array
    """The observer's. Its columns for other outputs are zero, so that their faults reach nothing else."""
    shift: Array
    """The change of the slow states that moves each integrating output by one."""
    rest: Array
    """The other states at rest, for each unit input."""
    effects: Array
    """The lasting imbalances when each input is greater by one than it is thought to be."""
    memory: float
    """The longest time constant of the modes that the observer leaves alone, in samples."""

    @property
    def followed(self) -> NDArray[np.bool_]:
        """The outputs whose readings the observer follows."""
        return np.asarray(self.gain.any(axis=0))


def derive_balances(model: LinearModel, step: float, window: float, moves: Array) -> Balances:
    """`moves` holds a typical change of each input."""
    model = model.resampled(step)
    A, B, C, n = model.A, model.B, model.C, model.order
    sizes = np.linalg.norm(model.step_response(SLOW) * moves, axis=2)
    integrating = sizes[-1] > RAMP * sizes[: SLOW // 2].max(axis=0)
    T, Z, slow = linalg.schur(A, sort=lambda re, im: math.hypot(re, im) > math.exp(-1 / SLOW))

    # A mode that never settles must be followed by something, even if no output is mainly made of it.
    for followed in (integrating, sizes[-1] > 0):
        gain, shift = np.zeros((2, n, len(C)))
        if slow and followed.any():
            scale = sizes[-1, followed]
            kalman, unit = _follow(T[:slow, :slow], (C @ Z[:, :slow])[followed] / scale[:, None], window)
            gain[:, followed], shift[:, followed] = Z[:, :slow] @ kalman / scale, Z[:, :slow] @ unit / scale
        observed = A - gain @ C
        radii = np.abs(np.linalg.eigvals(observed))
        if radii.max(initial=0.0) < 1 - 1e-9:
            break
    else:
        raise DesignError("the model has a mode that never settles, and no sensor shows it.")
    return Balances(
        model=model,
        window=window,
        integrating=integrating,
        gain=gain,
        shift=shift,
        rest=Z[:, slow:] @ np.linalg.solve(np.eye(n - slow) - T[slow:, slow:], Z[:, slow:].T @ B),
        effects=C @ np.linalg.solve(np.eye(n) - observed, B - gain @ model.D) + model.D,
        memory=-1 / math.log(radii.max(initial=0.5)),
    )


def _follow(A: Array, C: Array, window: float) -> tuple[Array, Array]:
    """The Kalman gain that follows each output within `window`, or zero if there is none, and C's inverse."""
    unit = np.asarray(np.linalg.pinv(C, rtol=1e-6), float)
    drift = (unit @ unit.T + 1e-9 * np.sum(unit**2) * np.eye(len(A))) / window**2
    gain = predictor_gain(A, C, drift)
    return np.zeros_like(unit) if gain is None else gain, unit


class Observer:
    """Runs the balances. All signals are deviations from the model's operating point."""

    def __init__(self, balances: Balances, manipulated: int, inputs: Array) -> None:
        model = balances.model
        self._balances, self._manipulated = balances, manipulated
        self._state = np.concatenate([balances.rest @ inputs, inputs])
        self._advance = np.hstack([model.A, model.B])
        self._output = np.hstack([model.C, model.D])
        self._correction = np.zeros(model.order)
        self._share = -math.expm1(-1 / balances.window)
        # The observer lags the imbalances that it follows. The others get as much lag, so that all keep pace.
        self._first_share = np.where(balances.followed, 1.0, self._share)
        self._lagged = np.zeros(len(model.C))
        self.imbalances = np.zeros(len(model.C))

    def predict(self, inputs: Array) -> Array:
        """The outputs now, from the moves held since the last sample and the disturbances now."""
        state, n, m = self._state, len(self._correction), self._manipulated
        state[n : n + m] = inputs[:m]
        state[:n] = self._advance.dot(state) + self._correction
        state[n:] = inputs
        return self._output.dot(state)

    def correct(self, errors: Array) -> None:
        """Take in the readings less the predictions. NaN leaves an imbalance as it was."""
        if math.isfinite(errors.dot(errors)):
            self._correction = self._balances.gain.dot(errors)
        else:
            read = np.isfinite(errors)
            self._correction = self._balances.gain.dot(np.where(read, errors, 0.0))
            errors = np.where(read, errors, self.imbalances)
        self._lagged += self._first_share * (errors - self._lagged)
        self.imbalances += self._share * (self._lagged - self.imbalances)

    def accept(self, output: int, error: float) -> float:
        """Take in a sudden change of one error without delay, and return what is left of it.

        An integrating output moves to its reading, since a level that was not known is no error of its slope.
        """
        if self._balances.followed[output]:
            self._state[: len(self._correction)] += self._balances.shift[:, output] * error
            return 0.0
        self._lagged[output] = self.imbalances[output] = error
        return error


def imbalance_spread(balances: Balances, manipulated: int, inputs: Array, outputs: Array) -> Array:
    """The RMS of each imbalance over a record of deviations that starts at rest and has no fault."""
    observer, total = Observer(balances, manipulated, np.zeros(inputs.shape[1])), np.zeros(outputs.shape[1])
    known = inputs.copy()
    known[1:, :manipulated], known[0, :manipulated] = inputs[:-1, :manipulated], 0.0
    for u, y in zip(known, outputs, strict=True):
        observer.correct(y - observer.predict(u))
        total += observer.imbalances**2
    return np.sqrt(total / len(outputs))
