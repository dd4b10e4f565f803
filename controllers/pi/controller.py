"""The `pi` controller: its options, its design and its law."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import FiniteFloat, NonNegativeFloat, PositiveFloat

from controllers import identification
from controllers.base import Bench, Controller, Diagnostics
from controllers.errors import DesignError, SettingsError
from controllers.events import MISSING_READINGS
from controllers.exhibits import Exhibit, Note, Table, labelled
from controllers.models.linear import LinearModel
from controllers.options import by_output, check_names
from controllers.pi.feedforward import Feedforward, Filter, design_feedforward
from controllers.pi.law import Law
from controllers.pi.modulation import Modulator
from controllers.pi.pairing import pair, relative_gains
from controllers.pi.responses import StepResponses, measure_responses, model_responses
from controllers.pi.schedule import Schedule
from controllers.pi.tuning import Gains, tightest, tune
from controllers.signals import Loop, Sample
from controllers.soft_limits import SetpointGuard, inside_limit
from controllers.tuning.margins import describe_margin

RECOVERY = 2.8
"""After an input limit, a loop that no feedforward warns looks this many times further ahead."""

Seconds = PositiveFloat | dict[str, PositiveFloat] | None


@dataclass(frozen=True)
class Settings:
    """All that the law needs. Loops go by the name of their output."""

    pairing: Mapping[str, str]
    gains: Mapping[str, Gains]
    feedforward: Sequence[Feedforward]


@dataclass(kw_only=True)
class PI(Controller):
    """u = gain (e + integral of e / integral_time) + feedforward, with e = set point - output, for each loop.

    A number is for all loops, and a table is by controlled output. What is not given is tuned from step
    tests; with the pairing, the gains and the integral times all given, there is no experiment.

    Parameters
    ----------
    pairing
        The input for each output. The default follows the relative gains.
    gain
        Input per unit of error: negative where more input lowers the output.
    integral_time
        Seconds; infinite for proportional control.
    tracking_time
        How fast the integral follows a limited input. The default is two thirds of the integral time.
    response_time
        The closed-loop time constant to tune for. The default is the shortest that keeps a safe margin.
    feedforward
        True for all measured disturbances, a list of disturbances and set points, or gains by input and
        source.
    schedule
        By output, a `Schedule` of gains that vary with the loop's input.
    model
        A linear model to tune on, in place of step tests.
    lead_time
        Seconds by which the previewed limit of a zone is met early.

    Examples
    --------
    >>> from controllers import Loop, Sample, Signal
    >>> pi = PI(gain=2.0, integral_time=10.0)
    >>> pi.start(Loop(step=1.0, manipulated={"u": Signal(name="u")}, controlled={"y": Signal(name="y")}))
    >>> [pi.step(Sample(t, {"y": 0.0}, {"y": t}, {"u": 0.0}))["u"] for t in (0.0, 1.0, 2.0)]
    [0.0, 2.0, 4.2]
    """

    pairing: dict[str, str] = field(default_factory=dict)
    gain: FiniteFloat | dict[str, FiniteFloat] | None = None
    integral_time: Seconds = None
    tracking_time: Seconds = None
    response_time: Seconds = None
    feedforward: bool | list[str] | dict[str, dict[str, FiniteFloat]] = False
    schedule: dict[str, Schedule] = field(default_factory=dict)
    model: LinearModel | None = None
    lead_time: NonNegativeFloat = 0.0

    def __post_init__(self) -> None:
        self.settings: Settings | None = None

    def design(self, bench: Bench) -> Sequence[Exhibit]:
        loop = bench.loop
        self.settings = self._given(loop)
        if self.settings:
            return _describe(self.settings, loop)

        if self.model:
            known = [*loop.manipulated, *(d for d in loop.disturbances if d in self.model.inputs)]
            responses = model_responses(self.model.select(known, list(loop.controlled)), loop.step)
        else:
            responses = measure_responses(bench)
        pairing, exhibits = self._paired(responses, loop)
        gain, integral_time = self._fixed(loop, pairing)
        response_time = by_output("response_time", self.response_time, loop.controlled)
        gains, margin = tune(responses, loop, pairing, gain, integral_time, response_time)
        if margin == 0 and not gain and self.response_time is None:
            loops = ", ".join(f"{y} by {u}" for y, u in pairing.items())
            raise DesignError(
                f"No PI tuning is stable on the plant's measured response, controlling {loops}. "
                f'Use type = "mpc"{", or give another pairing" if len(loop.manipulated) > 1 else ""}.'
            )
        paths = self._given_paths()
        if sources := self._sources(loop):
            check_names(
                "feedforward", sources, [*loop.disturbances, *pairing], "a disturbance or a paired output"
            )
            modelled = {u for _, u in responses.models} | set(pairing)
            paths = design_feedforward(responses, pairing, [each for each in sources if each in modelled])
        self.settings = Settings(pairing, self._scheduled(gains), paths)
        described = _describe(self.settings, loop)
        if self.model is None:
            exhibits += (
                identification.identify_plant(bench).exhibits
                if responses.unstable
                else identification.step_exhibits(bench, responses.models)
            )
        return [*described, describe_margin(margin), *exhibits]

    def response_times(self, loop: Loop) -> dict[str, float]:
        """In seconds, of the loops that were tuned."""
        gains = self.settings.gains if self.settings else {}
        return {
            y: gains[y].response_time for y in loop.controlled if y in gains and gains[y].response_time > 0
        }

    def start(self, loop: Loop) -> None:
        settings = self.settings or self._given(loop)
        if settings is None:
            raise SettingsError(
                "PI is not tuned: give all its gains, or call design(bench) before start(loop)."
            )
        self.in_use = settings
        tracking = by_output("tracking_time", self.tracking_time, loop.controlled)
        self.filters = [Filter(path, loop.step) for path in settings.feedforward]
        self._laws = {
            u: (y, Law(loop.manipulated[u], settings.gains[y], tracking.get(y), loop.step))
            for y, u in settings.pairing.items()
        }
        warned = {path.input for path in settings.feedforward if path.source in loop.disturbances}
        self.guards = {y: SetpointGuard(signal, loop.step) for y, signal in loop.controlled.items()}
        for y, u in settings.pairing.items():
            time = settings.gains[y].look_ahead
            recovery = time if u in warned else RECOVERY * time
            self.guards[y] = SetpointGuard(loop.controlled[y], loop.step, time, recovery)
        self._unpaired = {
            path.input: Law(loop.manipulated[path.input], Gains(0.0, math.inf), None, loop.step)
            for path in settings.feedforward
            if path.input not in self._laws
        }
        self._modulators = {u: Modulator(s, loop.step) for u, s in loop.manipulated.items() if s.levels}
        self.cheap_sides = _cheap_sides(settings, loop)
        self._loop, self._counts = loop, Counter[str]()

    def step(self, sample: Sample) -> Mapping[str, float]:
        measured, moves = sample.measured, dict(sample.inputs)
        setpoints = {y: guard.clip(guard.setpoint(sample), measured) for y, guard in self.guards.items()}
        for y, lower in self.cheap_sides.items():
            setpoints[y] = inside_limit(
                sample, self._loop.controlled[y], lower, self.lead_time, self._loop.step
            )
        ahead = dict.fromkeys(moves, 0.0)
        for answer in self.filters:
            source = answer.path.source
            ahead[answer.path.input] += answer(setpoints[source] if source in setpoints else measured[source])
        if not all(math.isfinite(measured[y]) for y, _ in self._laws.values()):
            self._counts[MISSING_READINGS] += 1
        for u, (y, law) in self._laws.items():
            setpoint = self.guards[y](setpoints[y], measured, law.limited)
            moves[u] = law(setpoint - measured[y], ahead[u], moves[u])
        for u, law in self._unpaired.items():
            moves[u] = law(0.0, ahead[u], moves[u])
        for u, modulator in self._modulators.items():
            moves[u] = modulator(moves[u], sample.inputs[u])
        return moves

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(counts=self._counts)

    def _given(self, loop: Loop) -> Settings | None:
        """Checks the options, and returns the settings if they leave nothing to tune."""
        gains, integral_times, response_times, _ = (
            by_output(option, getattr(self, option), loop.controlled)
            for option in ("gain", "integral_time", "response_time", "tracking_time")
        )
        if both := [y for y in gains if y in response_times]:
            raise SettingsError(f'"{both[0]}" has both a gain and a response_time. Give only one of them.')
        check_names("schedule", self.schedule, loop.controlled, "a controlled output")
        if both := [y for y in self.schedule if y in gains | integral_times | response_times]:
            raise SettingsError(
                f'"{both[0]}" has a schedule, which sets its gain, integral_time and response_time. Leave '
                "those out, or the schedule."
            )
        check_names("pairing", self.pairing, loop.controlled, "a controlled output")
        check_names("pairing", self.pairing.values(), loop.manipulated, "a manipulated input")
        for u, uses in Counter(self.pairing.values()).items():
            if uses > 1:
                raise SettingsError(
                    f'pairing: "{u}" is given to {uses} outputs. An input can serve only one.'
                )
        sources = [*self._sources(loop), *(path.source for path in self._given_paths())]
        check_names(
            "feedforward",
            sources,
            [*loop.disturbances, *loop.controlled],
            "a measured disturbance or a set point",
        )
        if isinstance(self.feedforward, dict):
            check_names("feedforward", self.feedforward, loop.manipulated, "a manipulated input")

        pairing = self._evident_pairing(loop)
        if pairing is None or self._sources(loop):
            return None
        gains, integral_times = self._fixed(loop, pairing)
        if any(y not in gains or y not in integral_times for y in pairing):
            return None
        fixed = {y: Gains(gains[y], integral_times[y]) for y in pairing}
        return Settings(pairing, self._scheduled(fixed), self._given_paths())

    def _fixed(self, loop: Loop, pairing: Mapping[str, str]) -> tuple[dict[str, float], dict[str, float]]:
        """The gains and the integral times that are given; of a schedule, those at the operating point."""
        gains = by_output("gain", self.gain, loop.controlled)
        integral_times = by_output("integral_time", self.integral_time, loop.controlled)
        for y in self.schedule.keys() & pairing.keys():
            schedule, nominal = self.schedule[y], loop.manipulated[pairing[y]].nominal
            gains[y], integral_times[y] = schedule(nominal if math.isfinite(nominal) else schedule.at[0])
        return gains, integral_times

    def _scheduled(self, gains: Mapping[str, Gains]) -> dict[str, Gains]:
        return {y: replace(each, schedule=self.schedule.get(y)) for y, each in gains.items()}

    def _evident_pairing(self, loop: Loop) -> dict[str, str] | None:
        outputs = [y for y in loop.controlled if y not in self.pairing]
        inputs = [u for u in loop.manipulated if u not in self.pairing.values()]
        if outputs and inputs and len(outputs) + len(inputs) > 2:
            return None
        return self.pairing | dict(zip(outputs, inputs, strict=False))

    def _paired(self, responses: StepResponses, loop: Loop) -> tuple[dict[str, str], list[Exhibit]]:
        outputs, inputs = list(loop.controlled), list(loop.manipulated)
        ranges = np.array([signal.max - signal.min for signal in loop.manipulated.values()])
        quickest = [
            min(
                (tightest(responses.models[y, u], loop.step) for u in inputs if responses.models[y, u].gain),
                default=1.0,
            )
            for y in outputs
        ]
        # Integrators have no steady state, and at zero frequency they would hide all other effects.
        integrating = any(responses.models[y, u].integrating for y in outputs for u in inputs)
        frequencies = loop.step / np.array(
            [(3 if integrating else 1e3) * responses.duration, 3 * max(quickest)]
        )
        scales = np.where(np.isfinite(ranges), ranges, 1)
        steady, dynamic = responses.response(outputs, inputs, frequencies) * scales
        steady *= [[responses.models[y, u].gain != 0 for u in inputs] for y in outputs]
        pairing = pair(steady, dynamic, outputs, inputs, self.pairing)
        if len(inputs) == 1:
            return pairing, []
        rows = [
            [y, *row] for y, row in zip(outputs, relative_gains(steady).real.round(3).tolist(), strict=True)
        ]
        return pairing, [Table("Relative gains", ["Output", *inputs], rows, "At low frequency.")]

    def _sources(self, loop: Loop) -> list[str]:
        """Those whose feedforward is to be tuned."""
        if isinstance(self.feedforward, list):
            return list(dict.fromkeys(self.feedforward))
        return list(loop.disturbances) if self.feedforward is True else []

    def _given_paths(self) -> list[Feedforward]:
        table = self.feedforward if isinstance(self.feedforward, dict) else {}
        return [Feedforward(source, u, gain) for u, row in table.items() for source, gain in row.items()]


def _cheap_sides(settings: Settings, loop: Loop) -> dict[str, bool]:
    """For each zone whose input has a price or a target, whether that draws it to the lower limit."""
    sides = {}
    for y, u in settings.pairing.items():
        zone, driven = loop.controlled[y], loop.manipulated[u]
        if zone.zone and (driven.priced or not math.isnan(driven.target)):
            wants_less = not driven.target > (driven.min + driven.max) / 2
            lower = wants_less == (settings.gains[y].gain > 0)
            if math.isfinite(zone.min if lower else zone.max):
                sides[y] = lower
    return sides


def _describe(settings: Settings, loop: Loop) -> list[Exhibit]:
    def label(name: str) -> str:
        return labelled(name, loop.signals[name].unit)

    gains = settings.gains
    exhibits: list[Exhibit] = [
        Table(
            "PI tuning",
            ["Output", "Input", "Gain", "Integral time [s]", "Response time [s]"],
            [
                [label(y), label(u), gains[y].gain, gains[y].integral_time, gains[y].response_time]
                for y, u in settings.pairing.items()
            ],
        )
    ]
    for y, u in settings.pairing.items():
        if schedule := gains[y].schedule:
            points = list(zip(schedule.at, schedule.gain, schedule.integral_time, strict=True))
            caption = "The table above has the gains at the operating point."
            exhibits.append(
                Table(f"Schedule for {y}", [label(u), "Gain", "Integral time [s]"], points, caption)
            )
    if settings.feedforward:
        rows: list[list[str | float]] = [
            [label(path.source), label(path.input), path.gain, path.lead, path.lag, path.delay]
            for path in settings.feedforward
        ]
        exhibits.append(
            Table("Feedforward", ["From", "To", "Gain", "Lead [s]", "Lag [s]", "Delay [s]"], rows)
        )
    if left := [y for y in loop.controlled if y not in settings.pairing]:
        exhibits.append(Note(f"No input is left to control {', '.join(left)}.", warning=True))
    return exhibits
