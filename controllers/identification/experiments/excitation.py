"""Test signals of unit amplitude, a row a sample and a column a channel."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from controllers.errors import SettingsError
from controllers.signals import Array

Excitation = Literal["mixed", "steps", "m-sequence", "inverse-m"]

# For each register length, the feedback stages of a primitive polynomial.
TAPS = {
    3: (3, 2), 4: (4, 3), 5: (5, 3), 6: (6, 5), 7: (7, 6), 8: (8, 6, 5, 4), 9: (9, 5),
    10: (10, 7), 11: (11, 9), 12: (12, 11, 10, 4), 13: (13, 12, 11, 8), 14: (14, 13, 12, 2),
}  # fmt: skip


def m_sequence(stages: int, channels: int = 1) -> Array:
    """One period, 2^stages - 1 bits, of a maximum-length sequence. The channels are evenly shifted copies.

    Parameters
    ----------
    stages
        The length of the shift register, from 3 to 14.
    channels
        How many inputs it is for.

    Returns
    -------
    Values of 1 and -1, with a row for each bit and a column for each channel.

    Examples
    --------
    >>> m_sequence(3)[:, 0].tolist()
    [1.0, 1.0, 1.0, -1.0, -1.0, 1.0, -1.0]
    """
    if stages not in TAPS:
        raise SettingsError(f"An M sequence needs {min(TAPS)} to {max(TAPS)} stages, not {stages}.")
    bits = [1] * stages
    while len(bits) < 2**stages - 1:
        bits.append(sum(bits[-tap] for tap in TAPS[stages]) % 2)
    sequence = 2.0 * np.array(bits) - 1
    return np.column_stack([np.roll(sequence, j * len(bits) // channels) for j in range(channels)])


def inverse_m_sequence(stages: int, channels: int = 1) -> Array:
    """An M sequence with every other bit inverted: twice the period, and a mean of zero.

    Parameters
    ----------
    stages
        The length of the shift register, from 3 to 14.
    channels
        How many inputs it is for.

    Returns
    -------
    Values of 1 and -1, with a row for each bit and a column for each channel.

    Examples
    --------
    >>> sequence = inverse_m_sequence(3, channels=2)
    >>> sequence.shape, float(sequence.sum())
    ((14, 2), 0.0)
    """
    twice = np.tile(m_sequence(stages, channels), (2, 1))
    twice[1::2] *= -1
    return twice


def staggered_steps(spacings: Sequence[int]) -> Array:
    """Each channel in turn steps up, down and back, and waits its own number of samples after each step.

    Parameters
    ----------
    spacings
        For each channel, the samples between its steps.

    Returns
    -------
    Values of 1, -1 and 0, with a row for each sample and a column for each channel.

    Examples
    --------
    >>> staggered_steps([2, 1]).astype(int).T.tolist()
    [[1, 1, -1, -1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, -1, 0]]
    """
    unit = np.eye(len(spacings))
    return np.vstack(
        [np.outer(np.repeat([1, -1, 0], spacing), unit[j]) for j, spacing in enumerate(spacings)]
    )


def fitting_signal(kind: Excitation, settling: Sequence[int], rise: float) -> Array:
    """For each channel's settling time and the fastest rise time, in samples."""
    if kind == "steps":
        return staggered_steps(settling)
    slowest, channels = max(settling), len(settling)
    bit = max(round(np.clip(rise / 2, slowest / 40, slowest / 8)), 1)
    # Shifted copies are uncorrelated over lags shorter than the shift, which must outlast the plant's memory.
    stages = max(math.ceil(math.log2(channels * slowest / bit + 1)), 5)
    if kind == "inverse-m":
        return np.repeat(inverse_m_sequence(stages, channels), bit, axis=0)
    sequence = np.repeat(m_sequence(stages, channels), bit, axis=0)
    if kind == "m-sequence":
        return np.tile(sequence, (2, 1))
    # Steps show the gains, and the sequence the fast modes; together, neither needs its full length.
    return np.vstack([staggered_steps([math.ceil(0.6 * samples) for samples in settling]), sequence])


def validation_signal(settling: Sequence[int]) -> Array:
    """An inverse-M sequence run backwards, which makes it another sequence than any fitting signal."""
    channels = len(settling)
    stages = max(math.ceil(math.log2(4 * channels)), 5)
    return np.repeat(inverse_m_sequence(stages, channels)[::-1], max(max(settling) // 12, 2), axis=0)
