"""The test of settling: a signal has settled once it stays within a band."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controllers.signals import Array

BAND = 0.02
"""The customary band, as a share of the step."""
FINAL_SHARE = 0.25
"""A record shows settling only if the signal is in the band for this last share of it."""


def settling_samples(errors: ArrayLike, band: ArrayLike) -> int:
    """The samples until `errors` stay within ±`band`; all of them if they end outside it or are missing.

    With a column and a band for each of several signals, it is the time until all have settled.
    """
    outside = ~(np.abs(np.asarray(errors, float)) <= band)
    return int(np.nonzero(outside)[0].max(initial=-1)) + 1


def has_settled(errors: ArrayLike, band: ArrayLike) -> bool:
    """Whether `errors` stay within ±`band` for the last quarter of the record."""
    samples = len(np.asarray(errors))
    return samples > 0 and settling_samples(errors, band) <= samples - len(final_part(np.asarray(errors)))


def final_part(values: Array) -> Array:
    """The rows by which `has_settled` judges."""
    return values[-max(int(FINAL_SHARE * len(values)), 1) :]


def samples_to_rest(values: Array, band: float) -> int:
    """Until `values` stay within the band of where they end, noise and rounding apart."""
    allowance = 5 * noise_level(values) + 1e-9 * np.abs(values).max()
    return settling_samples(values - values[-8:].mean(), band + allowance)


def noise_level(values: Array) -> float:
    """The standard deviation of white noise on a curve that is smooth in most places.

    A fourth difference removes the curve and multiplies the variance by 70. The median ignores corners.
    """
    return float(np.median(np.abs(np.diff(values, 4))) / (0.6745 * math.sqrt(70)))
