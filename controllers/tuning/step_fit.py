"""First- and second-order models with dead time, fitted to a step response."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.errors import SettingsError
from controllers.signals import Array

FIRST_RISE = 0.1
"""Of a response's peak."""


@dataclass(frozen=True, kw_only=True)
class StepModel:
    """A gain, a dead time and up to two lags in series, followed by an integrator if `integrating`."""

    gain: float
    time_constant: float = 0.0
    second_time_constant: float = 0.0
    """The shorter of the two."""
    dead_time: float = 0.0
    integrating: bool = False
    fit: float = math.nan
    """To the response that it came from, in percent."""

    def response(self, time: ArrayLike) -> Array:
        """To a unit step at time zero."""
        t = np.maximum(np.asarray(time, float) - self.dead_time, 0)
        slow, fast = self.time_constant, self.second_time_constant
        if slow == 0:
            return self.gain * (t if self.integrating else 1.0 * (t > 0))
        fast = min(fast, slow * (1 - 1e-6))  # the partial fractions need distinct poles
        shape = t.copy() if self.integrating else np.ones_like(t)
        for own, other in ((slow, fast), (fast, slow)):
            if own > 0:
                left = -own * np.expm1(-t / own) if self.integrating else np.exp(-t / own)
                shape -= own / (own - other) * left
        return self.gain * shape


def fit_step(time: ArrayLike, response: ArrayLike, order: int = 1, integrating: bool = False) -> StepModel:
    """The least-squares fit to the change of an output after a unit step of an input at time zero.

    Parameters
    ----------
    time
        Seconds since the step.
    response
        The change of the output at those times, per unit of the step. Missing readings are NaN.
    order
        The number of lags: 1 or 2, or also 0 beside an integrator.
    integrating
        Whether the response ends as a ramp. The gain is then its slope.

    Returns
    -------
    A model with a `gain`, a `time_constant`, a `second_time_constant`, a `dead_time` and a `fit` in percent.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.arange(300.0)
    >>> model = fit_step(time, 2 * (1 - np.exp(-np.maximum(time - 10, 0) / 50)))
    >>> round(model.gain, 2), round(model.time_constant), round(model.dead_time)
    (2.0, 50, 10)
    """
    from scipy.optimize import least_squares

    t, y = np.asarray(time, float), np.asarray(response, float)
    if order not in (1, 2) and not (integrating and order == 0):
        raise SettingsError(f"A step fit has 1 or 2 lags, or none beside an integrator, not {order}.")
    if t.ndim != 1 or t.shape != y.shape:
        raise SettingsError("A step fit needs one response value for each time.")
    kept = np.isfinite(y) & (t > 0)
    t, y = t[kept], y[kept]
    if len(t) < order + 3:
        raise SettingsError(f"A step fit needs at least {order + 3} readings after the step.")
    size, span = np.abs(y).max(), t.max()
    if size == 0:
        return StepModel(gain=0.0, integrating=integrating)

    def model(times: Array) -> StepModel:
        """For the dead time and the lags as shares of the record, with the best gain."""
        slow, fast, *_ = (*sorted((span * times[1:]).tolist(), reverse=True), 0.0, 0.0)
        unit = StepModel(
            gain=1.0,
            time_constant=slow,
            second_time_constant=fast,
            dead_time=float(span * times[0]),
            integrating=integrating,
        )
        shape = unit.response(t)
        return replace(unit, gain=float(shape @ y / (shape @ shape)))

    def errors(times: Array) -> Array:
        return (model(times).response(t) - y) / size

    onset = min(max(t[np.argmax(np.abs(y) > 0.05 * size)] / span, 0), 0.8)
    delays = {0.0, onset / 2, 0.9 * onset, 0.1, 0.3}
    lags = itertools.combinations([1e-4, 3e-3, 0.02, 0.07, 0.2, 0.7], order)
    starts = [np.array([delay, *lag]) for lag, delay in itertools.product(lags, sorted(delays))]
    starts.sort(key=lambda start: np.linalg.norm(errors(start)))
    bounds = [0.0] + [1e-7] * order, [0.9] + [100.0] * order
    best = min(
        (least_squares(errors, start, bounds=bounds, gtol=1e-12) for start in starts[:2]),
        key=lambda r: r.cost,
    )
    spread = np.linalg.norm(np.append(y, 0) - y.sum() / (len(y) + 1)) / size
    times = np.where(best.x * span < 1e-3 * t.min(), 0, best.x)
    return replace(model(times), fit=float(100 * (1 - np.linalg.norm(errors(times)) / spread)))


def fit_fast_part(time: Array, response: Array, whole: StepModel | None = None) -> StepModel:
    """One lag with dead time that is right early on, where a feedback loop works.

    A room's air answers in minutes and its walls in days. The fit to the `whole` record sees only the walls,
    so the record is halved while the fit has made under half of the response's first rise. That is no fault
    if the fit waits out a dead time: the response then starts gently, as that of many lags in series does.
    """
    fitted = whole or fit_step(time, response)
    first = int(np.argmax(response * np.sign(fitted.gain) >= FIRST_RISE * np.abs(response).max()))
    behind = abs(fitted.response(time[first])) < abs(response[first]) / 2
    if behind and fitted.dead_time < time[first] / 2 and len(time) >= 24:
        return fit_fast_part(time[: len(time) // 2], response[: len(time) // 2])
    return fitted
