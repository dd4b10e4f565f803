"""Telling a sensor's step from the plant's own motion."""

import numpy as np
import pytest

from controllers.reconciliation.detectors import JumpDetector

SINCE = np.maximum(np.arange(100.0) - 59, 0)


def jumps(shape, seed):
    detector, errors = (
        JumpDetector(noise=1.0, floor=0.0),
        shape + np.random.default_rng(seed).normal(size=len(shape)),
    )
    return [jump for error in errors.tolist() if (jump := detector(error, 0.0))]


@pytest.mark.parametrize("slope", [1.0, 1.5, 2.0, 3.0, -5.0, 10.0, 1000.0])
def test_a_ramp_or_a_lag_is_never_a_bold_step(slope):
    for shape in (slope * SINCE, -5 * slope * np.expm1(-SINCE / 5)):
        assert not any(jump.certain for seed in range(100) for jump in jumps(shape, seed))


def test_steps_and_spikes_are_told_apart_and_sized():
    for seed in range(100):
        (step,), (spike,) = jumps(-20.0 * (SINCE > 0), seed), jumps(20.0 * (SINCE == 1), seed)
        assert (step.kind, step.certain, spike.kind) == ("step", True, "spike")
        assert step.size == pytest.approx(-20, abs=3)
