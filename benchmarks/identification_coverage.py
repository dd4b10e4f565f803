"""How often the 95 % intervals of `identify` cover the truth, on simulated logs of a heater.

    python -m benchmarks.identification_coverage [LOGS]

The heater has a gain of 0.4, a lag of 15 samples and a dead time of 5. Each log is identified anew.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy import signal

from controllers import Dataset
from controllers.identification import identify

GAIN, LAG, DEAD_TIME, ROWS = 0.4, 15.0, 5, 1200
POLE = np.exp(-1 / LAG)
PLANT = np.r_[np.zeros(DEAD_TIME + 1), GAIN * (1 - POLE)], np.array([1, -POLE])


def levels(random: np.random.Generator, hold: int) -> np.ndarray:
    return np.repeat(random.normal(size=ROWS // hold), hold)


def coloured(random: np.random.Generator, size: float, pole: float) -> np.ndarray:
    noise = signal.lfilter([size * np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=2 * ROWS))
    return noise[ROWS:] + 0.01 * random.normal(size=ROWS)


def open_loop(random: np.random.Generator, pole: float) -> Dataset:
    u = levels(random, 20)
    return Dataset(1.0, {"u": u, "y": signal.lfilter(*PLANT, u) + coloured(random, 0.05, pole)})


def closed_loop(random: np.random.Generator) -> Dataset:
    """Under a PI controller, with steps of a set point that the log does not hold."""
    controller, load = (np.array([3 + 3 / LAG, -3]), np.array([1, -1])), coloured(random, 0.3, 0.98)
    forward = np.convolve(controller[0], PLANT[0])
    lags = np.convolve(controller[1], PLANT[1])
    characteristic = forward + np.pad(lags, (0, len(forward) - len(lags)))
    u = signal.lfilter(np.convolve(controller[0], PLANT[1]), characteristic, levels(random, 60) - load)
    return Dataset(1.0, {"u": u, "y": signal.lfilter(*PLANT, u) + load})


KINDS: dict[str, Callable[[np.random.Generator], Dataset]] = {
    "White noise": lambda random: open_loop(random, 0.0),
    "Coloured noise, pole 0.95": lambda random: open_loop(random, 0.95),
    "Closed loop, pole 0.98": closed_loop,
}


def main(logs: int) -> None:
    print(f"{'Covered [%]':28}{'gain':>6}{'lag':>6}{'dead':>6}{'mean gain':>11}{'margin':>8}{'feedback':>10}")
    for title, make in KINDS.items():
        rows = []
        for seed in range(logs):
            found = identify(make(np.random.default_rng(seed)), ["u"], ["y"])
            (pair,), fed_back = found.responses, any("closed loop" in text for text in found.warnings)
            truths = zip((pair.gain, pair.time_constant, pair.dead_time), (GAIN, LAG, DEAD_TIME), strict=True)
            hits = [interval is not None and truth in interval for interval, truth in truths]
            rows.append(
                [*hits, fed_back, *((pair.gain.value, pair.gain.margin) if pair.gain else [np.nan] * 2)]
            )
        *shares, gain, margin = np.nanmean(rows, axis=0)
        cells = "".join(f"{100 * share:6.0f}" for share in shares[:3])
        print(f"{title:28}{cells}{gain:11.3f}{margin:8.3f}{100 * shares[3]:10.0f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
