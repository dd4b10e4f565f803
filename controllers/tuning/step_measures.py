"""Measures of a step response. A response starts from zero at the step, and times are in samples."""

import math

import numpy as np

from controllers.signals import Array


def time_to_reach(response: Array, level: float) -> float:
    """When the response's size first reaches `level`, between samples too; infinite if it never does."""
    size = np.abs(response)
    if not (size >= level).any():
        return math.inf
    after = int(np.argmax(size >= level))
    return after - float((size[after] - level) / (size[after] - size[after - 1])) if after else 0.0


def rise_time(response: Array, peak: float) -> float:
    """To 63 % of `peak`, or less where a fast part comes first: a lag makes 25 % in 1/3.5 of that time."""
    return min(time_to_reach(response, 0.63 * peak), 3.5 * time_to_reach(response, 0.25 * peak))


def mean_residence_time(response: Array) -> float:
    """The area between a settled response and its final value, over that value: all lags and delays."""
    return float(np.trapezoid(1 - response / response[-1]))


def overshoot(response: Array, final: float) -> float:
    """How far the response goes beyond `final`, as a share of it."""
    return float(np.max(response / final - 1, initial=0.0))
