"""Whether a log was taken under feedback, and whether it can still show the plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from controllers.identification.fitting.records import is_constant, most_excited_rows
from controllers.identification.fitting.regression import (
    WINDOWS,
    affordable_windows,
    damped_solve,
    past_means,
    unexplained,
)
from controllers.models.linear import LinearModel
from controllers.signals import Array, Dataset

READINGS = 200_000
"""The most that are examined."""
SIGNIFICANCE, FORESIGHT = 1e-4, 0.03
"""Of the test that earlier outputs predict an input; and the least share of its variance that matters."""
DECISIVE = 0.3
"""The log-likelihood ratio that tells which signal moved first. A binary input alone can give 0.2."""
MOSTLY = 0.5
UNEXCITED = 0.01
"""An input has no moves of its own if an output explains all but this share of their variance."""
FORESEEN = 1e-3
"""An input whose own past tells it to within this share of its spread is a planned signal, as a sweep is."""
REPEATED = 0.05
"""So is one that repeats itself but for this share of its variance."""
NOTHING = 1e-12
"""The share of a variance that is left of it by floating-point arithmetic alone."""
LAW_SPAN = 20
"""The samples over which an input's changes are compared with a control law, so that rounding counts less."""
ROUNDING = 3.0
"""Rounding errors may have this many times the variance of white ones, for they last while a signal rests."""
FEWEST_LEVELS = 5
"""An input with fewer was switched, not rounded."""


@dataclass(frozen=True)
class Feedback:
    input: str
    output: str
    excited: bool
    """Whether a set point or anything else moved the input, besides the output."""
    regulated: bool
    """Whether a controller shows. If not, the output only foretells the input, as under a common cause."""


def detect_feedback(
    parts: Sequence[Dataset],
    inputs: Sequence[str],
    outputs: Sequence[str],
    setpoints: Mapping[str, str],
    naive: LinearModel | None = None,
) -> list[Feedback]:
    """The pairs in which the input reacts to the output. `setpoints` names the set point of some outputs.

    Without `naive`, the model that takes the loop to be open, only the plainest controllers are found.
    """
    data = max(parts, key=len)
    rows = most_excited_rows(data.matrix(inputs), READINGS // (len(inputs) + len(outputs)))
    data = data.rows(rows.start, rows.stop)
    windows, u = affordable_windows(len(data)), data.matrix(inputs)
    first = WINDOWS[windows]
    spare = len(data) - first - windows * (len(inputs) + 2) - 1

    def past(x: Array) -> Array:
        return past_means(x - x.mean(0), windows)[first:]

    history, found = past(u), []
    moves = unexplained(u[first:], history).var(0)
    runs = naive.simulate(u) if naive else np.empty((len(u), 0))
    for i, output in enumerate(outputs if spare > windows else ()):
        # The free run stands for what the output would else betray of the inputs' own past.
        y, run = data[output], past(runs[:, i : i + 1])
        before = unexplained(u[first:], history, run).var(0)
        news = unexplained(np.column_stack([u, y])[first:], history, run, past(y))
        for j, name in enumerate(inputs):
            if is_constant(u[:, j]) or before[j] < NOTHING * u[:, j].var():
                continue
            left = news[:, j].var() / before[j]
            foretold = (
                naive is not None
                and left < 1 - FORESIGHT
                and special.betainc(spare / 2, windows / 2, left) < SIGNIFICANCE
                and not (moves[j] < FORESEEN**2 * u[:, j].var() or _repeats(u[:, j]))
            )
            target = data[setpoints[output]] if output in setpoints else None
            if verdict := _judged(np.roll(u, -j, axis=1), y, target, news[:, [j, -1]], moves[j], foretold):
                found.append(Feedback(name, output, *verdict))
    return found


def _judged(
    inputs: Array, y: Array, setpoint: Array | None, news: Array, moves: float, foretold: bool
) -> tuple[bool, bool] | None:
    """Whether the first input's loop is excited and whether it is regulated; None if there is none.

    `news` is what the past leaves of it and of `y`, and `moves` the variance that the inputs' past leaves.
    """
    u = inputs[:, 0]
    own, restless = unexplained(*news.T).var(), _is_restless(u)
    at_once = own < (1 - FORESIGHT) * news[:, 0].var()
    inverse = at_once and _is_undone(inputs, y)
    steady = (
        own < UNEXCITED * moves
        or (restless and _holds_one_set_point(u, y))
        or (foretold and _switches_at_one_level(u, y))
    )
    stepped = setpoint is not None and np.nanstd(setpoint) > 1e-9 * y.std()
    error = None if setpoint is None else np.nan_to_num(setpoint - y)
    regulated = (
        (steady and (foretold or (restless and inverse)))
        or _lead(news[:, 1], news[:, 0]) > DECISIVE
        or (error is not None and restless and _obeys_pid(u, error))
        or (error is not None and stepped and _switches_at_one_level(u, error))
    )
    # An effect that comes at once and stays is the plant's. Then a common cause foretells the input.
    if regulated or (foretold and (inverse or not at_once)):
        return bool(stepped or not steady), bool(regulated)
    return None


def _lead(cause: Array, effect: Array) -> float:
    """The log-likelihood ratio a sample that `cause` moves `effect`, not the reverse, for Laplace noise."""

    def size(first: Array, second: Array) -> float:
        return float(np.abs(first).mean() * np.abs(unexplained(second, first)).mean()) + 1e-300

    return math.log(size(effect, cause) / size(cause, effect))


def _repeats(u: Array) -> bool:
    """Whether it comes back to itself after some time, of up to half its length."""
    u, lags = u - u.mean(), np.arange(1, len(u) // 2 + 1)
    products = fft.irfft(np.abs(fft.rfft(u, 2 * len(u))) ** 2)[lags]
    squares = np.cumsum(u**2)
    distances = (
        (squares[-1 - lags] + squares[-1] - squares[lags - 1] - 2 * products) / (len(u) - lags) / u.var()
    )
    return bool((distances[np.maximum.accumulate(distances) > 1] < REPEATED).any())


def _is_undone(inputs: Array, y: Array) -> bool:
    """Whether `y` follows the first input at once and then mostly returns, like the inverse of a PI."""
    windows, signals = affordable_windows(len(y)), np.column_stack([inputs, y])
    signals = (signals - signals.mean(0))[:, :, None]
    table = np.concatenate([signals, past_means(signals[..., 0], windows)], axis=2)[WINDOWS[windows] :]
    effect, table[:, -1, 0] = table[:, -1, 0].copy(), 1.0  # a constant takes its place among the causes
    causes = table.reshape(len(table), -1)
    weights = damped_solve(causes.T @ causes, effect @ causes, 1e-8).reshape(table.shape[1:])
    direct, gain = weights[0, 0], weights[0].sum() / (1 - weights[-1, 1:].sum())
    return bool(direct and gain / direct < MOSTLY)


def _switches_at_one_level(u: Array, y: Array) -> bool:
    """Whether it goes on at one level of the output and off at one, as a thermostat does, and by no clock."""
    moves = np.sign(np.diff(u))
    holds = np.diff(np.flatnonzero(moves))
    if len(np.unique(u)) > 2 or len(holds) < 3 or np.gcd.reduce(holds) > 1:
        return False
    return all(y[1:][moves == way].std() < MOSTLY * y.std() for way in (1, -1))


def _quantum(values: Array, fewest: int) -> float:
    """The usual distance between neighbouring levels, if there are that many."""
    levels = np.unique(values)
    return float(np.median(np.diff(levels))) if len(levels) >= fewest else 0.0


def _is_restless(u: Array) -> bool:
    """Whether it moves as a controller's output does: at most samples, or else by one rounding step."""
    moves = np.abs(np.diff(u))
    return bool(
        max(np.mean(moves > 0), np.mean(moves[moves > 0] < 1.5 * _quantum(u, FEWEST_LEVELS))) > MOSTLY
    )


def _holds_one_set_point(u: Array, y: Array) -> bool:
    """Whether a PID law on the output alone gives the input, to within the rounding of both."""
    span = min(LAW_SPAN, len(u) // 10)
    terms = np.column_stack([sliding_window_view(y, 4), np.cumsum(y - y.mean())[3:], u[3:]])
    changes = terms[span:] - terms[:-span]
    changes -= changes.mean(0)
    gains = damped_solve(changes[:, :-1].T @ changes[:, :-1], changes[:, -1] @ changes[:, :-1])
    # A rounding error has the variance q² / 12, and a change holds two.
    passed = (gains[:-1].sum() ** 2 + span * gains[-1] ** 2 / 2) * _quantum(y, 2) ** 2
    rounding = (_quantum(u, FEWEST_LEVELS) ** 2 + passed) / 6
    left = np.var(changes[:, -1] - changes[:, :-1] @ gains)
    return bool(left < UNEXCITED * np.var(np.diff(u)) + ROUNDING * rounding)


def _obeys_pid(u: Array, error: Array) -> bool:
    """Whether a PID law on the control error, acting at once or a sample late, explains the input's moves."""
    moves, errors = np.diff(u)[2:], sliding_window_view(error, 4)
    return bool(unexplained(moves, errors).var() < MOSTLY * moves.var())
