"""Horizons, weights and the filter, all from one response time for each output."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError, SettingsError
from controllers.mpc.estimator import AugmentedPlant, KalmanFilter, augment, design_filter
from controllers.mpc.plant import ScaledPlant
from controllers.mpc.prediction import Samples, predict, spread
from controllers.mpc.problem import Problem, input_limits, soft_limits
from controllers.mpc.timing import measure_timing
from controllers.signals import Array, Loop
from controllers.tuning import margins

LIMIT_WEIGHT = 1000.0
"""A violation of a soft limit costs this many times as much as an error of the same size."""
FILTER = 3.0
"""The filter follows an output this many times more slowly than the controller does its set point."""
DRIFT = 3.0
"""It blames an input for an offset this many times more slowly again, which keeps it well damped."""
FAR = 20.0
"""Response times, beyond which the weight of an output fades as its step response grows."""


@dataclass(frozen=True)
class Tuning:
    model: AugmentedPlant
    problem: Problem
    kalman: KalmanFilter
    response_times: Array
    delays: Array
    """Both in samples, for each output."""
    margin: float = math.nan
    """The disk margin while no limit is active; zero if the loop is unstable."""


class Tuner:
    def __init__(
        self,
        plant: ScaledPlant,
        loop: Loop,
        model_step: float,
        horizon: float | None,
        moves: int | Sequence[int],
        lag_growth: float = 1.0,
    ) -> None:
        self._lag_growth = lag_growth
        self._plant, self._loop, self._model = plant, loop, augment(plant)
        self._timing = timing = measure_timing(plant)
        self._moves = moves
        self._horizon = None if horizon is None else max(1, round(horizon / loop.step))
        self._check_effects()
        # Faster than this, a loop would lean on what the experiment could not show.
        floor = max(1.5, model_step / loop.step)
        self._fastest = np.maximum(np.maximum(np.minimum(timing.brisk, 50), timing.delay / 6), floor)
        self._frequencies = margins.frequency_grid(10 * max(timing.settling.max(), self._fastest.max()))
        self._response = margins.frequency_response(plant.A, plant.B, plant.C, self._frequencies)
        self._noise = (
            np.array([loop.signals[name].noise for name in plant.outputs.names]) / plant.outputs.scale
        )

    def tune(
        self,
        response_times: Mapping[str, float],
        output_weights: Mapping[str, float],
        move_weights: Mapping[str, float],
    ) -> Tuning:
        """Response times not given are the fastest safe ones. Given weights then replace the defaults."""
        outputs, inputs = self._plant.outputs, self._plant.inputs
        given = np.array([response_times.get(name, math.nan) for name in outputs.names]) / self._loop.step
        times = np.where(np.isnan(given), self._fastest, given)
        times *= margins.least_slowdown(
            lambda slower: self._safety(self._at(times * slower)), np.isnan(given)
        )
        tuning = self._at(times)
        problem = tuning.problem
        tracking = outputs.weights(problem.output_weights, output_weights)
        moving = inputs.weights(problem.move_weights, move_weights)
        # Limits keep their lead over whatever has become dearer.
        lead = max(1.0, *(tracking / problem.output_weights), *(moving / problem.move_weights))
        problem = replace(
            problem, output_weights=tracking, move_weights=moving, limit_weights=lead * problem.limit_weights
        )
        tuning = replace(tuning, problem=problem)
        controller = self._controller(tuning)
        return replace(
            tuning, margin=0.0 if controller is None else margins.disk_margin(self._response, controller)
        )

    def _at(self, times: Array) -> Tuning:
        """What a unit move does within the response time costs as much as that move, spread over it."""
        tracked = len(self._loop.controlled)
        effort = _balance(self._timing.reach(times)[:tracked])

        def size(after: Array) -> Array:
            sizes = np.linalg.norm(self._timing.reach(after) * effort, axis=-1)
            return np.where(sizes > 0, sizes, 1.0)

        weights = (size(times) * times) ** -2
        prediction = predict(self._model, *self._horizons(times))
        ahead = np.maximum(prediction.instants[:, None] - self._timing.delay, times)
        # Or a quick integrator, seen over a slow loop's horizon, would leave the Hessian singular.
        fading = np.minimum(size(FAR * times) / size(ahead), 1) ** 2
        lowest, highest, rates = input_limits(self._plant, self._loop)
        problem = Problem(
            plant=self._plant,
            prediction=prediction,
            spans=np.diff(prediction.instants, prepend=0)[:, None] * fading,
            output_weights=weights[:tracked],
            move_weights=effort**-2,
            limit_weights=LIMIT_WEIGHT * weights,
            lowest=lowest,
            highest=highest,
            rates=rates,
            limits=soft_limits(self._plant, self._loop),
        )
        drift = size(DRIFT * FILTER * times)
        # For a plant that may be slower than its model, less of an error is taken to last and more to pass.
        growth = self._lag_growth
        passing = min(growth - 1, 1) * np.minimum(DRIFT * FILTER * times, self._timing.settling).min()
        kalman = design_filter(
            self._model, effort / growth, drift / growth, FILTER * drift * times, passing * effort
        )
        return Tuning(self._model, problem, kalman, times, self._timing.delay)

    def _horizons(self, times: Array) -> tuple[int, Samples]:
        timing, delay = self._timing, self._timing.delay.max()
        horizon = self._horizon
        if horizon is None:
            # A slow actuator needs time to brake; an unstable mode soon swamps the prediction.
            braking = 0.25 / input_limits(self._plant, self._loop)[2].min()
            ahead = max(
                np.clip(timing.settling, 10 * times, 60 * times).max(), min(braking, 60 * times.max())
            )
            horizon = math.ceil(delay + min(ahead, max(8 * timing.runaway, 4)))
        elif horizon <= delay:
            raise SettingsError(
                f"horizon: it must be longer than the model's dead time of {delay * self._loop.step:g} s."
            )
        if isinstance(self._moves, int):
            return horizon, np.diff(spread(math.ceil((horizon - delay) / 2), self._moves), prepend=0)
        if self._horizon is not None and sum(self._moves) > horizon:
            raise SettingsError(
                f"moves: the blocks cover {sum(self._moves)} samples, but the horizon has {horizon}. "
                "Shorten them, or lengthen the horizon."
            )
        return max(horizon, sum(self._moves)), np.array(self._moves)

    def _safety(self, tuning: Tuning) -> float:
        controller = self._controller(tuning)
        if controller is None:
            return 0.0
        return margins.safety(self._response, controller, self._frequencies, self._noise, np.ones(1))

    def _controller(self, tuning: Tuning) -> margins.Response | None:
        """The response from -y to u while no limit is active; None if it does not stabilise the model."""
        model, L = self._model, tuning.kalman.gain
        (n, m), plant_states = model.B.shape, len(self._plant.A)
        hessian, gradient = tuning.problem.cost()
        feedback = -np.linalg.solve(hessian, gradient)[:m, : n + m] / tuning.problem.prediction.blocks[0]
        command = feedback + np.eye(m, n + m, n)
        advance = np.pad(model.A, (0, m)) + np.vstack([model.B, np.eye(m)]) @ command
        regulated = np.r_[:plant_states, n : n + m]
        # Spare inputs leave poles at exactly one.
        if np.abs(np.linalg.eigvals(advance[np.ix_(regulated, regulated)])).max() > 1 + 1e-7:
            return None
        from_reading = np.pad(L, ((0, m), (0, 0)))
        correct = np.eye(n + m) - from_reading @ np.pad(model.C, ((0, 0), (0, m)))
        dynamic = margins.frequency_response(
            advance @ correct, advance @ from_reading, command @ correct, self._frequencies
        )
        return -(dynamic + command @ from_reading)

    def _check_effects(self) -> None:
        for name, peaks in zip(self._loop.controlled, self._timing.peaks[-1], strict=False):
            if peaks.max() < 1e-9:
                raise DesignError(f'In the model, no manipulated input moves "{name}".')


def _balance(reach: Array) -> Array:
    """Factors on the inputs' ranges. When every input is needed, a weak one is made cheaper to move."""
    effort = np.ones(reach.shape[1])
    if reach.shape[1] <= reach.shape[0]:
        for _ in range(3):
            shares = reach * effort / np.linalg.norm(reach * effort, axis=1, keepdims=True)
            effort /= np.maximum(np.linalg.norm(shares, axis=0), 0.01)
            effort = np.minimum(effort / effort.min(), 100.0)
    return effort
