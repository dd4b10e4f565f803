"""A first estimate of each input's dead time, before anything else is known of the plant."""

from collections.abc import Sequence

import numpy as np

from controllers.identification.fitting.records import Record
from controllers.models.recursion import propagate
from controllers.signals import Array

LAGS = 6
ROUNDS = 2


def estimate_delays(records: Sequence[Record]) -> Array:
    """Whole samples for each input: the shift at which a bank of lags explains the outputs best."""
    record = max(records, key=len)
    length, m = record.u.shape
    poles = np.exp(-1 / np.geomspace(0.7, max(length / 8, 2), LAGS))
    u = record.u if record.at_rest else record.u - record.u[0]
    banks = propagate(np.diag(poles), u[:, :, None] * (1 - poles))
    longest = max(length // 4, 1)
    # What a log's inputs did before it is unknown, so its start is left out unless it holds the test.
    first = longest if not record.at_rest and (u[longest:].std(axis=0) > 0.5 * u.std(axis=0)).all() else 0
    y, given = record.y[first:], np.empty((length - first, 0))
    if not record.at_rest:
        given = np.hstack([np.r_[poles[1::2], 1] ** np.arange(len(y))[:, None], u[first:]])

    def shifted(j: int, delay: int) -> Array:
        return np.vstack([np.zeros((delay + 1, LAGS)), banks[: length - delay - 1, j]])[first:]

    def best(j: int) -> int:
        others = np.linalg.qr(np.hstack([given, *(shifted(i, delays[i]) for i in range(m) if i != j)]))[0]
        left = y - others @ (others.T @ y)

        def misfit(delay: int) -> float:
            bank = shifted(j, delay)
            bank -= others @ (others.T @ bank)
            weights = np.linalg.solve(bank.T @ bank + 1e-9 * length * np.eye(LAGS), bank.T @ left)
            return float(np.log(((left - bank @ weights) ** 2).mean(0) + 1e-6).sum())

        coarse = np.unique(np.r_[0, np.geomspace(1, longest, 32).astype(int)])
        misfits = np.array([misfit(delay) for delay in coarse])
        at = int(misfits.argmin())
        if misfits[at] > misfits[0] - 0.03 - 10 * y.shape[1] / len(y):
            return 0
        near = np.linspace(coarse[at - 1], coarse[min(at + 1, len(coarse) - 1)], 11).astype(int)
        return min(map(int, np.unique(near)), key=misfit)

    delays = np.zeros(m, dtype=int)
    for j in list(range(m)) * (ROUNDS if m > 1 else 1):
        delays[j] = best(j)
    return delays.astype(float)
