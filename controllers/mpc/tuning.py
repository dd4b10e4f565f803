"""Horizons, weights and the filter, all from one response time for each output."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.errors import DesignError, SettingsError
from controllers.estimation.offset_free import AugmentedModel, FilterDesign, augment, design_filter
from controllers.models.horizon import Horizon, spread
from controllers.models.state_space import LinearPrediction, StateSpace
from controllers.mpc.timing import measure_timing
from controllers.optimization.condensed import unconstrained_feedback
from controllers.optimization.levels import staged_inputs, switching_steps
from controllers.optimization.limits import InputLimits, soft_limits
from controllers.optimization.problem import LIMIT_WEIGHT, Problem
from controllers.optimization.spare_inputs import economic, lasting_gain, target_rows
from controllers.signals import Array, Loop
from controllers.tuning import margins

FILTER = 3.0
"""The filter follows an output this many times more slowly than the controller does its set point."""
DRIFT = 3.0
"""It blames an input for an offset this many times more slowly again, which keeps it well damped."""
OUTRUN = 6.0
"""An unstable mode must be outrun: it may grow e times in no fewer response times than this."""
FAR = 20.0
"""Response times, beyond which the weight of an output fades as its step response grows."""
INSTANTS = 48
"""Outputs are predicted at about this many, however long the horizon."""
BLOCKS, ECONOMIC_BLOCKS = 10, 24
"""The default counts. A plan that follows a tariff needs moves late in the horizon too."""
LONGEST_HORIZON = 10**8
"""Samples."""
DAY = 86400.0
"""A tariff repeats daily, so prices are looked at this far ahead."""
ECONOMY = 3.0
"""Over a response time, the dearest input's range costs this many times as much as moving across it."""
SWITCHING = 1e-3
"""A switch costs this share of a ramp over the response time. A dearer one would always be put off."""


@dataclass(frozen=True)
class Tuning:
    model: AugmentedModel
    prediction: LinearPrediction
    problem: Problem
    kalman: FilterDesign
    response_times: Array
    delays: Array
    """Both in samples, for each output."""
    runaway: float
    """The samples in which the most unstable mode grows e times."""
    margin: float = math.nan
    """The disk margin while no limit is active; zero if the loop is unstable."""


class Tuner:
    def __init__(
        self,
        plant: StateSpace,
        loop: Loop,
        model_step: float,
        horizon: float | None,
        moves: int | Sequence[int] | None,
        lag_growth: float = 1.0,
    ) -> None:
        self._lag_growth = lag_growth
        self._plant, self._loop, self._model = plant, loop, augment(plant)
        self._timing = timing = measure_timing(plant)
        self._moves = moves
        if horizon is not None and not horizon <= LONGEST_HORIZON * loop.step:
            raise SettingsError(f"horizon: {horizon:g} s is over the limit of {LONGEST_HORIZON:,} samples.")
        self._horizon = None if horizon is None else max(1, round(horizon / loop.step))
        self._input_limits = InputLimits.of(loop, plant.scales.inputs, loop.step)
        self._soft_limits = soft_limits(loop, plant.scales)
        self._staged = staged_inputs(loop, plant.scales.inputs)
        self._controlled = np.arange(len(plant.C)) < len(loop.controlled)
        self._zones = np.array([loop.signals[name].zone for name in plant.scales.outputs.names])
        self._check_effects()
        # Faster than this, a loop would lean on what the experiment could not show.
        floor = max(1.5, model_step / loop.step)
        # A zone has no set-point steps to take gently, and its limits are kept only by a quick filter.
        brisk = np.where(self._zones, 0, np.minimum(timing.brisk, min(50, timing.runaway / OUTRUN)))
        self._fastest = np.maximum(np.maximum(brisk, timing.delay / 6), floor)
        self._frequencies = margins.frequency_grid(10 * max(timing.settling.max(), self._fastest.max()))
        self._response = margins.frequency_response(plant.A, plant.B, plant.C, self._frequencies)
        outputs = plant.scales.outputs
        self._noise = np.array([loop.signals[name].noise for name in outputs.names]) / outputs.scale

    def tune(
        self,
        response_times: Mapping[str, float],
        output_weights: Mapping[str, float],
        move_weights: Mapping[str, float],
    ) -> Tuning:
        """Response times not given are the fastest safe ones. Given weights then replace the defaults."""
        outputs, inputs = self._plant.scales.outputs, self._plant.scales.inputs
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
        dearer = tracking[self._controlled] / problem.output_weights[self._controlled]
        lead = max(1.0, *dearer, *(moving / problem.move_weights))
        # Targets and prices keep their place beside the moves.
        effort = float(np.min(moving / problem.move_weights))
        problem = replace(
            problem,
            output_weights=tracking,
            move_weights=moving,
            limit_weights=lead * problem.limit_weights,
            target_rows=math.sqrt(effort) * problem.target_rows,
        )
        tuning = replace(tuning, problem=problem)
        controller = self._controller(tuning)
        margin = 0.0 if controller is None else margins.disk_margin(self._response, controller)
        # The margin is that of a loop whose inputs move freely and whose zones are on a limit.
        slowest, switching = times[self._controlled].max(), moving.copy()
        switching[[each.place for each in self._staged]] *= SWITCHING / slowest
        spare = self._target_rows(tuning.prediction, times, self._controlled & ~self._zones)
        problem = replace(problem, move_weights=switching, target_rows=math.sqrt(effort) * spare)
        return replace(
            tuning, problem=economic(problem, self._loop, effort * ECONOMY / slowest**2), margin=margin
        )

    def _at(self, times: Array) -> Tuning:
        """What a unit move does within the response time costs as much as that move, spread over it.

        A zone is tuned as if it had a set point, which it has while it is on a limit.
        """
        effort = _balance(self._timing.reach(times)[self._controlled])

        def size(after: Array) -> Array:
            sizes = np.linalg.norm(self._timing.reach(after) * effort, axis=-1)
            return np.where(sizes > 0, sizes, 1.0)

        weights = (size(times) * times) ** -2
        horizon = self._choose_horizon(times)
        prediction = LinearPrediction(self._model, horizon)
        ahead = np.maximum(horizon.instants[:, None] - self._timing.delay, times)
        problem = Problem(
            horizon=horizon,
            input_limits=self._input_limits,
            soft_limits=self._soft_limits,
            output_weights=weights * self._controlled,
            move_weights=effort**-2,
            limit_weights=LIMIT_WEIGHT * weights,
            target_rows=self._target_rows(prediction, times, self._controlled),
            # Or a quick integrator, seen over a slow loop's horizon, would leave the Hessian singular.
            output_shares=np.minimum(size(FAR * times) / size(ahead), 1) ** 2,
        )
        drift = size(DRIFT * FILTER * times)
        # For a plant that may be slower than its model, less of an error is taken to last and more to pass.
        growth = self._lag_growth
        passing = min(growth - 1, 1) * np.minimum(DRIFT * FILTER * times, self._timing.settling).min()
        kalman = design_filter(
            self._model, effort / growth, drift / growth, FILTER * drift * times, passing * effort
        )
        return Tuning(
            self._model, prediction, problem, kalman, times, self._timing.delay, self._timing.runaway
        )

    def _target_rows(self, prediction: LinearPrediction, times: Array, tracked: np.ndarray) -> Array:
        gain = lasting_gain(prediction.forced, len(self._loop.manipulated))
        return target_rows(gain[tracked], self._loop, times[self._controlled].max())

    def _choose_horizon(self, times: Array) -> Horizon:
        loop, timing, delay = self._loop, self._timing, self._timing.delay.max()
        samples = self._horizon
        if samples is None:
            # A slow actuator needs time to brake; an unstable mode soon swamps the prediction.
            braking = 0.25 / self._input_limits.rates.min()
            known = max(loop.preview, DAY * loop.priced) / loop.step
            ahead = max(
                np.clip(timing.settling, 10 * times, 60 * times).max(),
                min(braking, 60 * times.max()),
                min(known, timing.settling.max()),
            )
            samples = math.ceil(delay + min(ahead, max(8 * timing.runaway, 4)))
        elif samples <= delay:
            raise SettingsError(
                f"horizon: it must be longer than the model's dead time of {delay * loop.step:g} s."
            )
        if isinstance(self._moves, Sequence):
            ends = np.cumsum(self._moves)
            if self._horizon is not None and ends[-1] > samples:
                raise SettingsError(
                    f"moves: the blocks cover {ends[-1]} samples, but the horizon has {samples}. "
                    "Shorten them, or lengthen the horizon."
                )
        else:
            # A plan for a future that stays as it is has little to do in the horizon's second half.
            covered = (samples - delay) / (1 if loop.preview or loop.priced else 2)
            ends = spread(math.ceil(covered), self._moves or (ECONOMIC_BLOCKS if loop.priced else BLOCKS))
        if self._staged:
            ends = np.union1d(ends, switching_steps(self._staged))
            samples = max(samples, int(delay) + 3 * max(each.dwell for each in self._staged))
        instants = np.union1d(spread(max(samples, ends[-1]), INSTANTS), ends)
        if self._staged:  # its moves are jumps, and the response is worked out from instant to instant
            instants = np.union1d(instants, ends[:-1] + 1)
        return Horizon(loop.step, np.diff(ends, prepend=0), instants, ramps=not self._staged)

    def _safety(self, tuning: Tuning) -> float:
        controller = self._controller(tuning)
        if controller is None:
            return 0.0
        return margins.safety(self._response, controller, self._frequencies, self._noise, np.ones(1))

    def _controller(self, tuning: Tuning) -> margins.Response | None:
        """The response from -y to u while no limit is active; None if it does not stabilise the model."""
        model, L = self._model, tuning.kalman.gain
        (n, m), plant_states = model.B.shape, len(self._plant.A)
        free = tuning.prediction.from_present[:, :, : n + m]
        feedback = unconstrained_feedback(tuning.problem, tuning.prediction.forced, free, np.eye(m, n + m, n))
        command = feedback + np.eye(m, n + m, n)
        advance = np.pad(model.A, (0, m)) + np.vstack([model.B, np.eye(m)]) @ command
        regulated = np.r_[:plant_states, n : n + m]
        # Spare inputs that only prices decide leave poles at exactly one.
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
