"""ARX models by least squares."""

from collections.abc import Sequence

import numpy as np

from controllers.errors import SettingsError
from controllers.models.linear import LinearModel
from controllers.signals import Dataset


def fit_arx(
    data: Dataset, inputs: Sequence[str], outputs: Sequence[str], na: int = 2, nb: int = 2, delay: int = 0
) -> LinearModel:
    """The model y[k] = sum of a_i y[k-i], i = 1..na, + sum of b_i u[k-delay-i], i = 1..nb, + c + e[k].

    It comes in observer form: the a_i fill the first block column of A and also K, and the b_i fill B. The
    constant sets the operating point. Rows that touch a missing value are left out.
    """
    if na < 0 or nb < 1 or delay < 0:
        raise SettingsError("An ARX model needs na >= 0, nb >= 1 and delay >= 0.")
    u, y = data.matrix(inputs), data.matrix(outputs)
    m, p = len(inputs), len(outputs)
    now = np.arange(max(na, nb + delay), len(data))
    causes = np.hstack(
        [y[now - lag] for lag in range(1, na + 1)] + [u[now - delay - lag] for lag in range(1, nb + 1)]
    )
    whole = np.isfinite(causes).all(1) & np.isfinite(y[now]).all(1)
    causes, effects = causes[whole], y[now][whole]
    if len(causes) <= causes.shape[1] + 1:
        raise SettingsError(
            f"Too little data: this ARX model needs more than {causes.shape[1] + 1} complete rows."
        )
    centre, spread = causes.mean(0), np.where(np.ptp(causes, axis=0) > 0, causes.std(0), np.inf)
    theta = (
        np.linalg.lstsq((causes - centre) / spread, effects - effects.mean(0), rcond=None)[0]
        / spread[:, None]
    )
    constant = effects.mean(0) - centre @ theta

    blocks = max(na, nb)
    a, b = np.zeros((blocks, p, p)), np.zeros((blocks, p, m))
    a[:na] = theta[: na * p].reshape(na, p, p).transpose(0, 2, 1)
    b[:nb] = theta[na * p :].reshape(nb, m, p).transpose(0, 2, 1)
    A = np.eye(blocks * p, k=p)
    A[:, :p] = a.reshape(-1, p)

    # The steady state nearest to the means: an integrating plant has none at the mean input.
    balance = np.hstack([np.eye(p) - a.sum(0), -b.sum(0)])
    means, spreads = np.nanmean(np.hstack([y, u]), axis=0), np.nanstd(np.hstack([y, u]), axis=0)
    point = means + spreads * np.linalg.lstsq(balance * spreads, constant - balance @ means, rcond=None)[0]
    return LinearModel(
        step=data.step,
        inputs=inputs,
        outputs=outputs,
        A=A,
        B=b.reshape(-1, m),
        C=np.eye(p, blocks * p),
        K=a.reshape(-1, p),
        u0=point[p:],
        y0=point[:p],
        dead_times=np.full(m, delay * data.step),
        units={name: data.units.get(name, "") for name in (*inputs, *outputs)},
    )
