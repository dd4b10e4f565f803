"""Whether a log was taken under feedback, and whether it can still show the plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from controllers.identification.fitting.records import most_excited_rows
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
    reaction: float
    """Its sign is that of the input's first moves after the output has risen by chance."""


def detect_feedback(
    parts: Sequence[Dataset],
    inputs: Sequence[str],
    outputs: Sequence[str],
    setpoints: Mapping[str, str],
    naive: LinearModel | None = None,
) -> list[Feedback]:
    """The pairs in which the input reacts to the output. `setpoints` names the set point of some outputs.

    Without `naive`, the model that takes the loop to be open, only a controller that acts at once is found.
    """
    data = max(parts, key=len)
    rows = most_excited_rows(data.matrix(inputs), READINGS // (len(inputs) + len(outputs)))
    data = data.rows(rows.start, rows.stop)
    windows, m = affordable_windows(len(data)), len(inputs)
    first, u = WINDOWS[windows], data.matrix(inputs)

    def past(x: Array) -> Array:
        return past_means(x - x.mean(0), windows)[first:]

    history, found = past(u), []
    spare = len(history) - windows * (m + 2) - 1
    moves = unexplained(u[first:], history)
    runs = naive.simulate(u) if naive else np.empty((len(u), 0))
    for i, output in enumerate(outputs if spare > windows else ()):
        # The free run stands for what the output would else betray of the inputs' own past.
        y, run = data[output], past(runs[:, i : i + 1])
        before = unexplained(u[first:], history, run)
        both = unexplained(np.column_stack([u, y])[first:], history, run, past(y))
        news, error = both[:, m], data[setpoints[output]] - y if output in setpoints else None
        stepped = error is not None and np.nanstd(data[setpoints[output]]) > 1e-9 * y.std()
        for j in np.flatnonzero((np.ptp(u, axis=0) > 0) & (before.std(0) > 1e-6 * u.std(0))):
            left = both[:, j].var() / before[:, j].var()
            own = unexplained(both[:, j], news).var() / moves[:, j].var()
            foretold = (
                naive is not None
                and left < 1 - FORESIGHT
                and special.betainc(spare / 2, windows / 2, left) < SIGNIFICANCE
                and moves[:, j].std() > FORESEEN * u[:, j].std()
                and not _repeats(u[:, j])
            )
            at_once = own * moves[:, j].var() < (1 - FORESIGHT) * both[:, j].var()
            restless = _is_restless(u[:, j])
            steady = (
                own < UNEXCITED
                or (restless and _holds_one_set_point(u[:, j], y))
                or (foretold and _switches_at_one_level(u[:, j], y))
            )
            regulated = (
                (foretold and steady)
                or _lead(news, both[:, j]) > DECISIVE
                or (restless and steady and at_once and _is_undone(u[:, j], y))
                or (restless and error is not None and _obeys_pid(u[:, j], error))
            )
            if regulated or foretold:
                reaction = float(news[:-2] @ (u[first + 2 :, j] - u[first - 1 : -3, j]))
                found.append(
                    Feedback(inputs[j], output, bool(stepped or not steady), bool(regulated), reaction)
                )
    return found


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


def _is_undone(u: Array, y: Array) -> bool:
    """Whether the output answers at once, and then mostly returns, as the inverse of a PI controller does."""
    u, y, windows = u - u.mean(), y - y.mean(), affordable_windows(len(u))
    causes = np.column_stack([u, past_means(u, windows), past_means(y, windows), np.ones(len(u))])
    causes, y = causes[WINDOWS[windows] :], y[WINDOWS[windows] :]
    weights = damped_solve(causes.T @ causes, y @ causes, 1e-8)
    gain = weights[: windows + 1].sum() / (1 - weights[windows + 1 : -1].sum())
    return bool(weights[0] and gain / weights[0] < MOSTLY)


def _switches_at_one_level(u: Array, y: Array) -> bool:
    """Whether it goes on at one level of the output and off at one, as a thermostat does."""
    moves = np.sign(np.diff(u))
    if len(np.unique(u)) > 2 or np.count_nonzero(moves) < 4:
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
    moves, errors = np.diff(u)[2:], sliding_window_view(np.nan_to_num(error), 4)
    return bool(unexplained(moves, errors).var() < MOSTLY * moves.var())
