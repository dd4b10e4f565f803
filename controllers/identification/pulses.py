"""The open-loop pre-test: a pulse on each input, at ever longer and shorter time scales until all is seen.

After a pulse a stable output returns, an integrating one stays, and an unstable one runs on. Each response is taken
against a run without the pulse, so the plant need not start at rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controllers.bench import Bench
from controllers.errors import ExperimentError
from controllers.signals import Array

WIDTH = 60
"""Samples of the pulse, and again of the wait after it."""
SHORTEST_STEP, LONGEST_PULSE = 1e-6, 2e6
LONGEST_SILENCE = 2e4
"""Seconds, or 300 sample times if that is longer: no dead time is looked for beyond."""
SETTLED = 0.02
RESOLVED = 6
"""A time is measured well enough once it spans this many samples."""

Kind = Literal["silent", "settles", "integrates", "runs away", "moving"]


@dataclass(frozen=True)
class Response:
    """What one pulse did to one output. Times are in seconds; a zero means faster than could be seen."""

    kind: Kind
    gain: float = 0.0
    """For a test step upwards; per second, unless the response settles."""
    peak: float = 0.0
    rise: float = 0.0
    settling: float = 0.0


@dataclass(frozen=True)
class Trial:
    """The pulses at one time scale."""

    step: float
    hold: Array
    """The outputs with no pulse, from the start of the run."""
    curves: Array
    """Samples since the pulse began, by outputs, by inputs."""

    @property
    def responses(self) -> list[list[Response]]:
        return self.read(final=False)

    def read(self, final: bool) -> list[list[Response]]:
        """By output, then by input. A `final` reading takes the nearest kind for a response that is still moving."""
        rows = []
        for hold, curves in zip(self.hold.T, self.curves.transpose(1, 2, 0), strict=True):
            largest = np.abs(curves).max()
            floor = 1e-9 * np.abs(hold).max() + 1e-6 * np.ptp(hold) + 1e-4 * largest
            rows.append([read_response(curve, self.step, floor, largest, final) for curve in curves])
        return rows

    def warmup(self, outputs: Sequence[int]) -> float:
        """Seconds until the outputs with no pulse are at rest, beside what a pulse does to them."""
        samples = 0
        for i in outputs:
            hold = self.hold[:, i]
            band = 0.003 * np.abs(self.curves[:, i]).max() + 5 * noise_level(hold) + 1e-9 * np.abs(hold).max()
            samples = max(samples, last_outside(hold - hold[-4:].mean(), band))
        return samples * self.step


def noise_level(values: Array) -> float:
    """The standard deviation of white noise on a curve that is smooth in most places."""
    return float(np.median(np.abs(np.diff(values, 4))) / (0.6745 * math.sqrt(70)))


def last_outside(values: Array, band: float) -> int:
    """How many samples pass before `values` stays within the band about zero."""
    return int(np.flatnonzero(np.abs(values) > band).max(initial=-1)) + 1


def read_response(curve: Array, step: float, floor: float, largest: float, final: bool) -> Response:
    """`largest` is the greatest effect of any input on this output: beside it, small tails do not matter."""
    noise = noise_level(curve)
    peak = float(np.abs(curve).max())
    if peak <= floor + 5 * noise:
        return Response("silent")
    third = WIDTH // 3
    up, back = curve[: WIDTH + 1], curve[WIDTH:]
    top, left = up[-third // 2 :].mean(), back[-third // 2 :].mean()
    scale = max(peak, 0.2 * largest)

    def flat(part: Array, band: float) -> bool:
        return bool(np.ptp(part[-2 * (third - 2) :].reshape(6, -1).mean(1)) <= band + 2 * noise)

    slope = float(np.polyfit(np.arange(third) * step, up[-third:], 1)[0])
    climbing = abs(slope) * WIDTH * step > 0.3 * abs(left) > 0.003 * scale + 3 * noise
    if climbing and abs(left) > 30 * noise and flat(back, 2e-4 * abs(left)):
        kind: Kind = "integrates"
    elif (
        flat(up, 0.01 * scale) and flat(back, 0.01 * scale) and np.abs(up).max() > 0.5 * peak and not climbing
    ):
        kind = "settles"
    elif abs(back[-1]) > 100 * abs(back[WIDTH // 2]) > 100 * abs(up[-1]) > 100 * (1e-9 * peak + 5 * noise):
        kind = "runs away"
    elif not final:
        kind = "moving"
    elif abs(back[-1]) > 1.15 * abs(back[WIDTH // 2]) and abs(back[-1]) > 0.9 * peak:
        kind = "runs away"
    else:
        kind = "integrates" if climbing and abs(back[-1]) > 0.8 * abs(back[WIDTH // 2]) else "settles"

    if kind in ("settles", "moving"):
        height = float(np.abs(up).max())
        settling = last_outside(up - top, SETTLED * max(height, 0.2 * largest) + 4 * noise) * step
        return Response(kind, float(top), height, time_to_reach(up, 0.63 * height) * step, settling)
    if kind == "runs away":
        return Response(kind, slope, peak, WIDTH * step, WIDTH * step)
    # What an integrator still gathers after the pulse shows the lags in front of it.
    lagging = back - np.polyval(
        np.polyfit(np.arange(WIDTH - third, WIDTH + 1), back[-third - 1 :], 1), np.arange(WIDTH + 1)
    )
    height = float(np.abs(lagging).max())
    band = 1e-5 * peak + 4 * noise
    rise = last_outside(lagging, 0.37 * height + band)
    return Response(kind, slope, peak, rise * step, last_outside(lagging, SETTLED * height + band) * step)


def time_to_reach(curve: Array, level: float) -> float:
    """In samples, interpolated; infinite if it never does."""
    size = np.abs(curve)
    if not (size >= level).any():
        return math.inf
    after = int(np.argmax(size >= level))
    return after - float((size[after] - level) / (size[after] - size[after - 1])) if after else 0.0


@dataclass(frozen=True)
class Pulser:
    """Runs the pulses about one operating point."""

    bench: Bench
    point: Mapping[str, float]
    amplitudes: Mapping[str, float]
    outputs: Sequence[str]

    def respond(self, step: float, lead: int, shape: Array) -> Trial:
        """Each input in turn follows `shape` after `lead` samples, towards the side on which it has room."""
        samples = lead + len(shape)
        hold = self.bench.run(samples, self.point, step=step).matrix(self.outputs)
        curves = []
        for name, size in self.amplitudes.items():
            value, signal = self.point[name], self.bench.loop.signals[name]
            above, below = signal.max - value, value - signal.min
            move = min(size, above) if above >= min(size, below) else -min(size, below)
            moved = {**self.point, name: value + move * np.r_[np.zeros(lead), shape]}
            change = (
                self.bench.run(samples, moved, step=step).matrix(self.outputs) - hold if move else 0 * hold
            )
            curves.append(change[lead:] * size / (move or 1))
        if not (np.isfinite(curves).all() and np.abs(curves).max() < 1e100):
            raise ExperimentError("An output of the plant ran away, or gave no reading.")
        return Trial(step, hold, np.stack(curves, axis=-1))

    def trial(self, step: float, warmup: float) -> Trial:
        lead = int(np.clip(math.ceil(warmup / step), 1, 4 * WIDTH))
        return self.respond(step, lead, np.repeat([1.0, 0.0], [WIDTH, WIDTH + 1]))

    def slowest(self, step: float, warmup: float = 0.0) -> Trial:
        """The trial at the first time scale, from `step` upwards, that shows where every response ends."""
        trial = self._first(step, warmup)
        patience = 2
        while trial.step * WIDTH < LONGEST_PULSE:
            kinds = np.array([[response.kind for response in row] for row in trial.responses])
            if (kinds == "runs away").any():
                break
            if not (kinds == "moving").any():
                stable = np.flatnonzero(~(kinds == "integrates").any(1)).tolist()
                silent = (kinds == "silent").all(0).any() or (kinds == "silent").all(1).any()
                if (kinds == "silent").all():
                    if trial.step * WIDTH > max(LONGEST_SILENCE, 300 * self.bench.loop.step):
                        break
                elif patience and (silent or trial.warmup(stable) > 0.7 * len(trial.hold) * trial.step):
                    patience -= 1  # a long dead time, or a slow start, may still be hiding
                else:
                    break
            try:
                longer = self.trial(4 * trial.step, warmup)
            except ExperimentError:
                break
            if _hit_a_stop(trial, longer):
                break
            trial = longer
        return trial

    def _first(self, step: float, warmup: float) -> Trial:
        """A plant that fails in the first trial may be a fast one that drifted out of its range."""
        try:
            return self.trial(step, warmup)
        except ExperimentError as error:
            while (step := step / 8) >= SHORTEST_STEP:
                try:
                    return self.trial(step, 0.0)
                except ExperimentError:
                    continue
            raise error from None

    def resolved(self, top: Trial, warmup: float) -> list[list[Response]]:
        """The responses of `top`, with the times that were too short for it measured at finer steps."""
        best = top.read(final=True)
        step = top.step
        while True:
            shown = [response for row in best for response in row if response.kind != "silent"]
            slowest = max((response.settling for response in shown), default=0.0)
            blurred = any(r.settling < RESOLVED * step or r.rise < RESOLVED / 3 * step for r in shown)
            if not blurred or step / 8 < SHORTEST_STEP or step < slowest / 500:
                break
            try:
                finer = self.trial(step / 8, warmup)
            except ExperimentError:
                break
            step = finer.step
            best = [
                [
                    _sharper(old, new, finer.curves[: WIDTH + 1, i, j], step)
                    for j, (old, new) in enumerate(zip(*rows, strict=True))
                ]
                for i, rows in enumerate(zip(best, finer.responses, strict=True))
            ]
        return [
            [
                replace(r, rise=r.rise * (r.rise > step), settling=r.settling * (r.settling > step))
                for r in row
            ]
            for row in best
        ]


def _hit_a_stop(short: Trial, long: Trial) -> bool:
    """Whether an output that was gathering the pulses has run into an end stop, such as an empty tank."""
    for i, row in enumerate(short.read(final=True)):
        if any(response.kind == "integrates" for response in row):
            before, after = (np.abs(trial.curves[WIDTH, i]).max() for trial in (short, long))
            if after < 0.5 * before:
                return True
    return False


def _sharper(old: Response, new: Response, curve: Array, step: float) -> Response:
    if old.kind == "settles":
        old = replace(old, rise=min(old.rise, time_to_reach(curve, 0.63 * old.peak) * step))
    if new.kind != old.kind or abs(new.gain - old.gain) > 0.05 * max(
        abs(old.gain), old.peak * (old.kind == "settles")
    ):
        return old
    return replace(old, rise=min(old.rise, new.rise), settling=min(old.settling, new.settling))
