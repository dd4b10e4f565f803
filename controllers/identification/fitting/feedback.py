"""Whether a log was taken under feedback, and whether it can still show the plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from controllers.identification.fitting.records import most_excited_rows
from controllers.identification.fitting.regression import WINDOWS, affordable_windows, past_means, unexplained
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


@dataclass(frozen=True)
class Feedback:
    input: str
    output: str
    excited: bool
    """Whether a set point or anything else moved the input, besides the output."""


def detect_feedback(
    parts: Sequence[Dataset], naive: LinearModel, setpoints: Mapping[str, str]
) -> list[Feedback]:
    """The pairs in which the input reacts to the output, given the model that takes the loop to be open.

    `setpoints` names the set point of some outputs.
    """
    data = max(parts, key=len)
    rows = most_excited_rows(data.matrix(naive.inputs), READINGS // (len(naive.inputs) + len(naive.outputs)))
    data = data.rows(rows.start, rows.stop)
    u, y = data.matrix(naive.inputs), data.matrix(naive.outputs)
    windows = affordable_windows(len(data))
    first = WINDOWS[windows]
    spare = len(data) - first - windows * (u.shape[1] + 2) - 1

    def past(x: Array) -> Array:
        return past_means(x - x.mean(0), windows)[first:]

    found, history = [], past(u)
    moves = unexplained(u[first:], history)
    for i, (output, run) in enumerate(zip(naive.outputs, naive.simulate(u).T, strict=True)):
        # The free run stands for the inputs' distant past, which the output would else betray.
        before = unexplained(u[first:], history, past(run))
        news = unexplained(np.column_stack([u, y[:, i]])[first:], history, past(run), past(y[:, i]))
        error = data[setpoints[output]] - y[:, i] if output in setpoints else None
        for j in np.flatnonzero(before.std(0) > 1e-6 * u.std(0)) if spare > windows else ():
            left = news[:, j].var() / before[:, j].var()
            own = unexplained(news[:, j], news[:, -1]).var() / moves[:, j].var()
            restless = np.mean(np.diff(u[:, j]) != 0) > MOSTLY
            if (
                (left < 1 - FORESIGHT and special.betainc(spare / 2, windows / 2, left) < SIGNIFICANCE)
                or _lead(news[:, -1], news[:, j]) > DECISIVE
                or (restless and own < MOSTLY and _is_undone(naive.D[i, j], naive.gain()[i, j]))
                or (restless and error is not None and _obeys_pid(u[:, j], error))
            ):
                stepped = error is not None and np.nanstd(data[setpoints[output]]) > 1e-9 * y[:, i].std()
                found.append(Feedback(naive.inputs[int(j)], output, bool(stepped or own > UNEXCITED)))
    return found


def _lead(cause: Array, effect: Array) -> float:
    """The log-likelihood ratio a sample that `cause` moves `effect`, not the reverse, for Laplace noise."""

    def size(first: Array, second: Array) -> float:
        return float(np.abs(first).mean() * np.abs(unexplained(second, first)).mean()) + 1e-300

    return math.log(size(effect, cause) / size(cause, effect))


def _is_undone(direct: float, gain: float) -> bool:
    """Whether an effect comes at once and then mostly goes, as in the inverse of a PI controller."""
    return bool(direct and gain / direct < MOSTLY)


def _obeys_pid(u: Array, error: Array) -> bool:
    """Whether a PID law on the control error, acting at once or a sample late, explains the input's moves."""
    moves, errors = np.diff(u)[2:], sliding_window_view(np.nan_to_num(error), 4)
    return bool(unexplained(moves, errors).var() < MOSTLY * moves.var())
