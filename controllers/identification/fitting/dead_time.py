"""A first estimate of each input's dead time, before anything else is known of the plant."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from controllers.identification.fitting.records import Flags, Record
from controllers.identification.fitting.regression import past_means
from controllers.models.recursion import delayed, propagate
from controllers.signals import Array

LAGS = 6
RELUCTANCE = 0.1
"""The share of the variance that the longest shift must explain. A periodic input fits at many."""


def estimate_delays(records: Sequence[Record], direct: Flags, windows: int, wary: bool) -> Array:
    """Whole samples for each input: the shift at which one lag, or a bank of them, explains the outputs best.

    Unless the records start at rest, that many `windows` of the outputs' own past take up the first state,
    drift and coloured noise. If `wary`, a dead time must pay for itself as a parameter.
    """
    record = max(records, key=len)
    length, m = record.u.shape
    poles = np.exp(-1 / np.geomspace(0.3, max(length / 8, 2), LAGS))
    u = record.u if record.at_rest else record.u - record.u[0]
    banks = propagate(np.diag(poles), u[:, :, None] * (1 - poles))
    longest = max(length // 4, 1)
    # What a log's inputs did before it is unknown, so its start is left out unless it holds the test.
    first = longest if not record.at_rest and (u[longest:].std(axis=0) > 0.7 * u.std(axis=0)).all() else 0
    given = np.empty((length, 0))
    if not record.at_rest:
        past = past_means(record.y - record.y[0], windows).reshape(length, -1)
        given = np.column_stack([np.ones(length), past, u[:, direct]])

    delays = np.zeros(m)
    for j in list(range(m)) * min(m, 2):
        others = [delayed(banks[:, i], np.full(LAGS, delays[i] + 1), 0.0) for i in range(m) if i != j]
        basis = np.linalg.qr(np.hstack([given, *others])[first:])[0]
        delays[j] = _best_shift(banks[:, j], record.y[first:], basis, longest, wary)
    return delays


def _best_shift(bank: Array, y: Array, basis: Array, longest: int, wary: bool) -> int:
    """By Schwarz's criterion, on what `basis` leaves of `y`. These go with the last rows of `bank`."""
    (rows, p), length, shifts = y.shape, len(bank), np.arange(1, longest + 2)
    left = y - basis @ (basis.T @ y)
    size = fft.next_fast_len(length + longest + 1, real=True)
    spectra = fft.rfft(np.pad(np.hstack([left, basis]).T, ((0, 0), (length - rows, 0))), size)
    products = fft.irfft(fft.rfft(bank.T, size).conj()[:, None] * spectra, size)[..., shifts].transpose(
        2, 0, 1
    )
    moments, overlaps = products[..., :p], products[..., p:]
    sums = np.cumsum(np.pad(bank[:, :, None] * bank[:, None], ((1, 0), (0, 0), (0, 0))), axis=0)
    grams = sums[length - shifts] - sums[np.maximum(length - rows - shifts, 0)]
    grams += 1e-9 * length * np.eye(LAGS) - overlaps @ overlaps.transpose(0, 2, 1)

    def criterion(explained: Array, weights: int) -> Array:
        variances = np.maximum((left**2).sum(0) - explained, 0) / rows + 1e-6
        return rows * np.log(variances).sum(-1) + weights * p * math.log(rows)

    alone = criterion(moments**2 / np.einsum("dii->di", grams)[..., None], 1).min(1)
    scores = np.minimum(alone, criterion((moments * np.linalg.solve(grams, moments)).sum(1), LAGS))
    scores += RELUCTANCE * rows * shifts / longest
    scores[0] -= wary * math.log(rows)
    return int(scores.argmin())
