"""What a pre-test tells of a plant: where it can work, how fast it is, and what moves what."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.exhibits import Exhibit, Table, labelled
from controllers.identification.experiments.pulses import Response
from controllers.signals import Loop

MINOR = 0.1
"""An input with less than this share of the largest effect on an output does not set the time scale."""


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Tables are by output, then input. Times are in seconds, and zero for an instant or absent response."""

    inputs: Mapping[str, float]
    """The operating point: manipulated inputs, then measured disturbances."""
    outputs: Mapping[str, float]
    amplitudes: Mapping[str, float]
    """The size of each input's test step."""
    gains: Mapping[str, Mapping[str, float]]
    """Per second for an output that integrates or is unstable; then zero for an effect that settles."""
    peaks: Mapping[str, Mapping[str, float]]
    """The largest change of the output during a test step."""
    rise_times: Mapping[str, Mapping[str, float]]
    """To 63 % of the peak, or less where a fast part comes first; for an integrator, of its slope."""
    settling_times: Mapping[str, Mapping[str, float]]
    """To within 2 %; for an integrator, of its slope; if unstable, how long it can be left alone."""
    integrating: Sequence[str] = ()
    unstable: Sequence[str] = ()
    warmup: float = 0.0
    """From a fresh start at `inputs` to rest."""
    longest_step: float | None = None
    """For an FMU whose solver fails at longer ones."""
    notes: Sequence[str] = ()

    @property
    def settling(self) -> float:
        return max(time for row in self.settling_times.values() for time in row.values())

    @property
    def rise(self) -> float:
        """The shortest rise time among the effects that matter."""
        return min(
            (
                self.rise_times[y][u]
                for y, row in self.peaks.items()
                for u, peak in row.items()
                if peak > MINOR * max(row.values())
            ),
            default=0.0,
        )

    @property
    def static(self) -> bool:
        return self.settling == 0 and not self.integrating and not self.unstable

    @property
    def no_effect(self) -> list[str]:
        """The inputs that move no output."""
        return [u for u in self.inputs if not any(row[u] for row in self.peaks.values())]

    @property
    def integrators(self) -> int:
        """Their number, which is smaller than that of the integrating outputs if some show the same state."""
        slopes = np.array(
            [[self.gains[y][u] * self.amplitudes[u] for u in self.inputs] for y in self.integrating]
        )
        if not slopes.any():
            return 0
        slopes = slopes[slopes.any(axis=1)]
        return int(np.linalg.matrix_rank(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), tol=0.01))

    def exhibits(self, loop: Loop) -> list[Exhibit]:
        def behaviour(y: str) -> str:
            return "unstable" if y in self.unstable else "integrates" if y in self.integrating else "settles"

        rows: list[Sequence[str | float]] = [
            (y, u, behaviour(y), self.gains[y][u], self.rise_times[y][u], self.settling_times[y][u])
            if self.peaks[y][u]
            else (y, u, "no effect", 0.0, math.nan, math.nan)
            for y in self.outputs
            for u in self.inputs
        ]
        point: list[Sequence[str | float]] = [
            (labelled(name, loop.signals[name].unit), value, self.amplitudes.get(name, math.nan))
            for name, value in {**self.inputs, **self.outputs}.items()
        ]
        return [
            Table("Operating point", ["Signal", "Value", "Test step"], point),
            Table(
                "Pre-test",
                ["Output", "Input", "Response", "Gain", "Rise time [s]", "Settling time [s]"],
                rows,
                "The gain is per second where the output does not settle.",
            ),
        ]


def summarise(
    inputs: Mapping[str, float],
    outputs: Mapping[str, float],
    amplitudes: Mapping[str, float],
    responses: Sequence[Sequence[Response]],
) -> Survey:
    """`responses` is by output, then by input."""
    rows = {y: dict(zip(inputs, row, strict=True)) for y, row in zip(outputs, responses, strict=True)}
    unstable = [y for y, row in rows.items() if any(r.kind == "runs away" for r in row.values())]
    integrating = [y for y, row in rows.items() if any(r.kind == "integrates" for r in row.values())]

    def gain(y: str, u: str) -> float:
        passing = rows[y][u].kind == "settles" and y in integrating + unstable
        return 0.0 if passing else rows[y][u].gain / amplitudes[u]

    def table(figure: str) -> dict[str, dict[str, float]]:
        return {y: {u: float(getattr(r, figure)) for u, r in row.items()} for y, row in rows.items()}

    return Survey(
        inputs=dict(inputs),
        outputs=dict(outputs),
        amplitudes=dict(amplitudes),
        gains={y: {u: gain(y, u) for u in inputs} for y in outputs},
        peaks=table("peak"),
        rise_times=table("rise"),
        settling_times=table("settling"),
        integrating=[y for y in integrating if y not in unstable],
        unstable=unstable,
    )
