"""How safe a linear loop is, and the search for the fastest tuning that is safe enough."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from controllers.exhibits import Note
from controllers.signals import Array

Response = NDArray[np.complex128]
"""A frequency response: frequencies by outputs by inputs."""

DISK_MARGIN = 0.85
"""The margin aimed at: the gain of every channel may change 2.5 times, or its phase by 46 degrees."""
JITTER = 0.02
"""The standard deviation that sensor noise may cause in an input, as a share of its range."""
SLOWEST = 2.0**10
"""The most that a loop is slowed down."""


def frequency_grid(slowest: float, count: int = 150) -> Array:
    """Radians per sample, from well below the time scale `slowest`, in samples, up to pi."""
    return np.geomspace(0.02 / slowest, math.pi, count)


def frequency_response(A: Array, B: Array, C: Array, frequencies: Array) -> Response:
    """C (zI - A)^-1 B, by back-substitution in the Schur form at all frequencies at once."""
    T, Z = linalg.schur(A, output="complex")
    z = np.exp(1j * frequencies)[:, None]
    states = np.repeat((Z.conj().T @ B)[:, None, :], len(z), axis=1)
    for row in reversed(range(len(T))):
        states[row] += np.tensordot(T[row, row + 1 :], states[row + 1 :], 1)
        states[row] /= z - T[row, row]
    return np.tensordot(C @ Z, states, 1).transpose(1, 0, 2)


def disk_margin(plant: Response, controller: Response) -> float:
    """The balanced disk margin of a stable loop u = -controller y, for changes in all inputs or all outputs.

    It is 1 / mu(S - I/2) (Seiler, Packard and Gahinet 2020). The Perron root bounds mu, whatever the units.
    """
    peak = 0.0
    for loop in (controller @ plant, plant @ controller):
        identity = np.eye(loop.shape[-1])
        skewed = np.linalg.inv(identity + loop) - identity / 2
        peak = max(peak, np.abs(np.linalg.eigvals(np.abs(skewed))).max())
    return float(1 / peak)


def describe_margin(margin: float) -> Note:
    if margin == 0:
        return Note("On the measured response of the plant, this tuning is unstable.", warning=True)
    gain = f"{(2 + margin) / (2 - margin):.1f} times" if margin < 1.9 else "any number of times"
    return Note(
        f"Disk margin {margin:.2f}: near the operating point, the loop stays stable if the plant's gains "
        f"change {gain} or its phases by {math.degrees(2 * math.atan(margin / 2)):.0f} degrees.",
        warning=margin < DISK_MARGIN / 2,
    )


def safety(plant: Response, controller: Response, frequencies: Array, noise: Array, ranges: Array) -> float:
    """One or more if a stable loop has its margin, and the sensors' `noise` does not shake the inputs."""
    noise_to_input = controller @ np.linalg.inv(np.eye(len(noise)) + plant @ controller)
    variances = np.trapezoid(np.abs(noise_to_input) ** 2 @ noise**2, frequencies, axis=0) / math.pi
    jitter = float(np.max(np.sqrt(variances) / ranges))
    return min(disk_margin(plant, controller) / DISK_MARGIN, JITTER / jitter if jitter else math.inf)


def least_slowdown(safety_at: Callable[[Array], float], free: NDArray[np.bool_]) -> Array:
    """The factors to slow each `free` loop by, so that `safety_at` them is one or near the best there is.

    All loops are slowed together, and then each wins back what it can.
    """
    factors = np.ones(len(free))
    if not free.any():
        return factors
    tried: dict[float, float] = {}
    factor = 1.0
    while factor <= SLOWEST and max(tried.values(), default=0.0) < 1:
        tried[factor] = safety_at(np.where(free, factor, 1.0))
        factor *= 2
    # An unstable plant may never have the margin; one that hardly gains by slowing down is not made to crawl.
    worthwhile = max(tried, key=lambda factor: min(tried[factor], 1) / factor**0.1)
    needed = min(max(found for factor, found in tried.items() if factor <= 2 * worthwhile), 1.0)
    needed *= 1 if needed == 1 else 0.95
    factors[free] = next(factor for factor, found in tried.items() if found >= needed)
    for stride in (2, 2**0.5, 2**0.25):
        for loop in np.flatnonzero(free):
            while factors[loop] > 1.01:
                faster = factors.copy()
                faster[loop] /= stride
                if (stride == 2 and free.sum() == 1) or safety_at(faster) < needed:
                    break
                factors = faster
                if stride < 2:
                    break
    return factors
