"""Reading pulse responses: a stable output returns, an integrating one stays, an unstable one runs on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controllers.signals import Array
from controllers.tuning.settling import BAND, has_settled, noise_level, samples_to_rest, settling_samples
from controllers.tuning.step_measures import rise_time

WIDTH = 60
"""Samples of the pulse, and again of the wait after it."""
END = WIDTH // 3
"""The last samples of either, which show where the response is heading."""

Kind = Literal["silent", "settles", "integrates", "runs away", "moving"]


@dataclass(frozen=True)
class Response:
    """What one pulse did to one output. Times are in seconds."""

    kind: Kind
    gain: float = 0.0
    """For a test step upwards; per second, unless the response settles."""
    peak: float = 0.0
    rise: float = 0.0
    settling: float = 0.0


@dataclass(frozen=True)
class PulseTest:
    """A pulse on each input, at one time scale."""

    step: float
    hold: Array
    """The outputs with no pulse, from the start of the run."""
    curves: Array
    """Samples since the pulse began, by outputs, by inputs."""

    def read(self, final: bool = False) -> list[list[Response]]:
        """By output, then by input. A `final` reading settles on a kind for those still moving."""
        rows = []
        for hold, curves in zip(self.hold.T, self.curves.transpose(1, 2, 0), strict=True):
            largest = np.abs(curves).max()
            floor = 1e-9 * np.abs(hold).max() + 1e-6 * np.ptp(hold) + 1e-4 * largest
            noises = [_noise(curve, hold) for curve in curves]
            driven = np.ptp(hold[-END:]) > largest / 10
            rows.append(
                [
                    _read(c, self.step, floor, n, largest, final, driven)
                    for c, n in zip(curves, noises, strict=True)
                ]
            )
        return rows

    def kinds(self, final: bool = False) -> np.ndarray:
        return np.array([[response.kind for response in row] for row in self.read(final)])

    def shows(self, kind: Kind, final: bool = False) -> bool:
        return bool((self.kinds(final) == kind).any())

    @property
    def drifts(self) -> bool:
        return self.shows("integrates", final=True) or self.shows("runs away", final=True)

    def masked(self, output: int, inputs: int) -> bool:
        """Whether noise, a coarse sensor or a dead band hides the effect of the first `inputs` inputs."""
        curves = self.curves[:, output, :inputs].T
        return all(np.abs(curve).max() <= 20 * _noise(curve, self.hold[:, output]) for curve in curves)

    @property
    def warmup(self) -> float:
        """Seconds until the outputs that can settle have done so by themselves, beside what a pulse does."""
        samples = 0
        for i in np.flatnonzero(~np.isin(self.kinds(final=True), ["integrates", "runs away"]).any(axis=1)):
            band = 0.003 * np.abs(self.curves[:, i]).max()
            samples = max(samples, samples_to_rest(self.hold[:, i], band))
        return samples * self.step

    @property
    def longest_warmup(self) -> float:
        """A warm-up beyond this has not been seen to end."""
        return 0.7 * len(self.hold) * self.step

    @property
    def may_hide_more(self) -> bool:
        """Whether a long dead time, or a slow start, could show in a longer trial."""
        silent = self.kinds() == "silent"
        return bool(silent.all(axis=0).any() or silent.all(axis=1).any() or self.warmup > self.longest_warmup)


def _noise(curve: Array, hold: Array) -> float:
    """Noise is there without the pulse too, unlike a fast oscillation. Coarse readings count as noise."""
    levels = np.unique(np.round(curve / (np.abs(curve).max() or 1), 6))
    grain = np.diff(levels).min(initial=1)
    coarse = (
        len(levels) > 2 and grain > 0.025 and np.abs(levels / grain - np.round(levels / grain)).max() < 1e-3
    )
    return max(min(noise_level(curve), 2 * noise_level(hold)), coarse * grain * np.abs(curve).max() / 2)


def _read(
    curve: Array, step: float, floor: float, noise: float, largest: float, final: bool, driven: bool
) -> Response:
    """`largest` is the greatest effect of any input on this output: beside it, small tails do not matter.

    A plant that is `driven` by its own weather has a gain that varies in time, so only the return counts.
    """
    peak = float(np.abs(curve).max())
    if peak <= floor + 5 * noise and abs(curve[WIDTH - END : WIDTH].mean()) <= floor + 1.5 * noise:
        return Response("silent")
    during, after = curve[:WIDTH], curve[WIDTH:]
    slope = float(np.polyfit(np.arange(END), during[-END:], 1)[0])
    # Sampled coarsely, ringing passes for noise. True noise obeys no recursion, so it needs no allowance.
    if np.ptp(after) > 0.1 * largest and _rings(after):
        return Response("runs away", float(during.mean()) / (WIDTH * step), peak, WIDTH * step, WIDTH * step)
    returned = driven and has_settled(after, BAND / 2 * np.abs(during).max())
    kind = "settles" if returned else _kind(during, after, slope, max(peak, 0.2 * largest), noise, final)
    if kind == "runs away":
        return Response(kind, slope / step, peak, WIDTH * step, WIDTH * step)
    if kind == "integrates":
        # What an integrator still gathers after the pulse shows the lags in front of it.
        index = np.arange(len(after))
        lagging = after - np.polyval(np.polyfit(index[-END:], after[-END:], 1), index)
        height, band = np.abs(lagging).max(), 1e-5 * peak + 4 * noise
        rise, settling = (settling_samples(lagging, share * height + band) for share in (0.37, BAND))
        return Response(kind, slope / step, peak, rise * step, settling * step)
    top, height = float(during[-END // 2 :].mean()), float(np.abs(during).max())
    settling = settling_samples(during - top, BAND * max(height, 0.2 * largest) + 3 * noise)
    # Noise hides the end of a response, which for a lag takes four times its rise.
    onset = rise_time(during, height - noise)
    hidden = min(4 * onset, WIDTH) if noise > BAND / 3 * height else 0
    return Response(kind, top, height, onset * step, max(settling, hidden) * step)


def _rings(after: Array) -> bool:
    """Whether an oscillation goes on undamped. Like a runaway, it would never settle in a longer trial."""
    change = np.diff(after)
    windows = sliding_window_view(change, 7)
    recursion = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-4)[0]
    poles = np.roots(np.r_[1, -recursion[::-1]])
    return bool(
        np.count_nonzero(np.diff(np.sign(change))) >= 4
        and np.linalg.norm(windows[:, :-1] @ recursion - windows[:, -1]) < 0.05 * np.linalg.norm(change)
        and np.abs(poles[poles.imag > 0]).max(initial=0) > 0.97 ** (1 / WIDTH)
    )


def _kind(during: Array, after: Array, slope: float, scale: float, noise: float, final: bool) -> Kind:
    def flat(part: Array, band: float) -> bool:
        return bool(np.ptp(part[-36:].reshape(6, -1).mean(axis=1)) <= band + 2 * noise)

    left, midway, last = abs(after[-END // 2 :].mean()), abs(after[WIDTH // 2]), abs(after[-1])
    peak = max(np.abs(during).max(), np.abs(after).max())
    gathers = abs(slope) * WIDTH > 0.3 * left > 0.003 * scale + noise
    if gathers and left > 30 * noise and flat(after, 2e-4 * left):
        return "integrates"
    if (
        flat(during, 0.01 * scale)
        and flat(after, 0.01 * scale)
        and np.abs(during).max() > peak / 2
        and not gathers
    ):
        return "settles"
    # The start of a slow response grows as a power of time, ever more slowly; an exponential keeps its rate.
    first, second, third = (
        np.abs(part[-END:]).max() for part in (during, after[: WIDTH // 2], after[:WIDTH])
    )
    if (
        third > 100 * second
        and first > 5 * noise
        and np.log(third / second) > 0.93 * np.log(second / first) > 0
    ):
        return "runs away"
    if not final:
        return "moving"
    if last > 1.15 * midway + 5 * noise and last > 0.9 * peak:
        return "runs away"
    return "integrates" if gathers and last > 0.8 * midway else "settles"
