"""Experiments on a study's plant, for controllers to design themselves from."""

import copy
import hashlib
import json
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

import controllers
from controllers import Controller, Dataset, ExperimentError, Loop, SettingsError, Signal
from controllers.signals import Array
from cosim.engine.failures import ControllerError
from cosim.engine.faults import make_channel
from cosim.engine.levels import on_levels
from cosim.engine.outlook import ROUNDING, Timeline
from cosim.engine.plugins import construct, make_controller
from cosim.engine.scenario import Scenario, stacked
from cosim.engine.simulator import Simulator, filled
from cosim.engine.wiring import without_previews
from cosim.errors import at, did_you_mean
from cosim.parallel import once, side_by_side
from cosim.study.schema import MAX_SAMPLES
from fmu import FMUError, SimulationError
from fmu.cache import cache_dir, keep, recall
from fmu.errors import WorkerLostError

Item = TypeVar("Item")
T = TypeVar("T")
MOST_LOST_WORKERS = 2
PROBED_SHARES, PROBE_SAMPLES = (0.3, 0.301), 100
"""Two values between an input's lowest levels, and for how long they are tried."""


@dataclass
class _Start:
    """How the first step has gone from one set of inputs. Each failure costs a worker, or a whole timeout."""

    failures: dict[float | None, str] = field(default_factory=dict)
    """By the length of the step. None stands for a failure before any step."""
    lost_workers: int = 0
    has_worked: bool = False

    def refuse_if_hopeless(self, step: float) -> None:
        if failure := self.failures.get(None) or self.failures.get(step):
            raise ExperimentError(failure)
        if self.lost_workers >= MOST_LOST_WORKERS and not self.has_worked:
            raise ExperimentError(next(iter(self.failures.values())))


class StudyBench:
    """The `controllers.Bench` of a study. It holds signals at their nominal values: no future leaks."""

    def __init__(self, simulator: Simulator, first_values: Mapping[str, float]) -> None:
        """`first_values` are those of the prices and targets, by the names that `Sample.ahead` takes."""
        self._first_values = first_values
        self._simulator = simulator
        self._shared: dict[str, Any] = {}
        self._name = uuid.uuid4().hex  # which its copies in other processes keep
        self._starts: defaultdict[bytes, _Start] = defaultdict(_Start)
        self._designing_baseline = False
        loop = simulator.wiring.loop
        self.loop = Loop(
            step=loop.step,
            manipulated=_at_nominal(loop.manipulated),
            controlled=_at_nominal(loop.controlled),
            disturbances=_at_nominal(loop.disturbances),
            measured=loop.measured,
            soft_sensors=loop.soft_sensors,
        )
        self.identification = _identification_options(simulator)

    def without_previews(self) -> "StudyBench":
        """The bench of a controller that may not look ahead. It shares this one's models."""
        blind = copy.copy(self)
        blind.loop = without_previews(self.loop)
        return blind

    def baseline(self) -> Controller | None:
        study = self._simulator.study
        name = study.identification.baseline
        if name is None or self._designing_baseline:
            return None

        def designed() -> Controller:
            controller = make_controller(study, name)
            self._designing_baseline = True
            try:
                with at(study.place(f"controllers.{name}")):
                    controller.design(self)
            finally:
                self._designing_baseline = False
            return controller

        return copy.deepcopy(self.shared("baseline controller", designed))

    def run(
        self,
        samples: int,
        signals: Mapping[str, ArrayLike] | None = None,
        *,
        controller: Controller | None = None,
        dither: Mapping[str, ArrayLike] | None = None,
        step: float | None = None,
        noise: bool = False,
    ) -> Dataset:
        loop = replace(self.loop, step=step or self.loop.step)
        if not 0 < samples <= MAX_SAMPLES:
            raise SettingsError(f"An experiment takes from 1 to {MAX_SAMPLES:,} samples, not {samples:,}.")
        _check_names(signals, [*loop.manipulated, *loop.disturbances, *loop.controlled])
        _check_names(dither, list(loop.manipulated))
        columns = self.experiment(loop, samples, signals or {}, controller, dither or {}, noise)
        return Dataset(
            loop.step,
            {
                name: columns[name if name in loop.manipulated else f"{name}.measured"]
                for name in loop.signals
            },
            {name: signal.unit for name, signal in loop.signals.items()},
        )

    def experiment(
        self,
        loop: Loop,
        samples: int,
        signals: Mapping[str, ArrayLike],
        controller: Controller | None,
        dither: Mapping[str, ArrayLike],
        noise: bool,
    ) -> dict[str, Array]:
        """As `run`, with what controllers may not have: unmeasured disturbances in, true values out."""
        simulator = self._simulator

        def series(name: str) -> Array:
            return _spread(name, signals.get(name, simulator.signals[name].nominal), samples)

        def in_range(name: str) -> Array:
            return np.clip(series(name), simulator.signals[name].min, simulator.signals[name].max)

        inputs = stacked([in_range(name) for name in loop.manipulated], samples)
        added = stacked([_spread(name, dither.get(name, 0.0), samples) for name in loop.manipulated], samples)
        time = np.arange(samples, dtype=np.float64) * loop.step
        seed = zlib.crc32(inputs.tobytes() + added.tobytes())  # the same noise in whatever order designs run
        scenario = Scenario(
            initial=inputs[0].tolist(),
            disturbances=stacked([in_range(name) for name in simulator.wiring.disturbances], samples),
            setpoints=stacked([series(name) for name in loop.controlled], samples),
            moves=added if controller else inputs + added,
            sensors={
                name: make_channel(name, time, seed, signal.noise)
                for name, signal in loop.signals.items()
                if noise and signal.noise
            },
        )
        if controller:
            rows = self._rows(loop, replace(scenario, timelines=self._timelines(loop, scenario)), controller)
        elif self._switched:
            rows = np.zeros((samples, len(simulator.wiring.columns)))
            for weight, moves in on_levels(inputs + added, self._switched):
                rows += weight * self._rows(loop, replace(scenario, initial=moves[0].tolist(), moves=moves))
        else:
            rows = self._rows(loop, scenario)
        return dict(zip(simulator.wiring.columns, np.ascontiguousarray(rows.T), strict=True))

    def _rows(self, loop: Loop, scenario: Scenario, controller: Controller | None = None) -> Array:
        simulator, first_move = self._simulator, () if scenario.moves is None else scenario.moves[0]
        first = np.r_[scenario.initial, first_move, scenario.disturbances[0]].tobytes()
        start = _Start() if controller else self._starts[first]
        start.refuse_if_hopeless(loop.step)
        rows = simulator.empty_rows(scenario.samples)
        try:
            simulator.run(scenario, controller, rows, replace(simulator.wiring, loop=loop))
        except (SimulationError, ControllerError, FMUError) as error:
            message = f"an experiment on the plant failed: {error}"
            if np.isnan(rows[1:]).all():
                at_any_step = isinstance(error, SimulationError) and not filled(rows)
                start.failures[None if at_any_step else loop.step] = message
                start.lost_workers += isinstance(error, WorkerLostError)
            raise ExperimentError(message) from error
        start.has_worked = True
        return rows[: filled(rows)]

    def side_by_side(self, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        return side_by_side(function, items)

    @property
    def _switched(self) -> dict[int, tuple[float, ...]]:
        """By position, the levels of each input whose plant makes nothing of the values between them."""
        return self.shared(
            "switched inputs",
            lambda: {
                index: signal.levels
                for index, signal in enumerate(self.loop.manipulated.values())
                if signal.levels and not self._answers_between_levels(index, signal.levels)
            },
        )

    def _answers_between_levels(self, index: int, levels: tuple[float, ...]) -> bool:
        """A Boolean, an integer or a threshold gives the same response to two neighbouring values."""
        wiring, responses = self._simulator.wiring, []
        nominal = np.tile(
            [self._simulator.signals[name].nominal for name in wiring.inputs], (PROBE_SAMPLES, 1)
        )
        moves, disturbances = np.hsplit(nominal, [len(self.loop.manipulated)])
        for share in PROBED_SHARES:
            moves[1:, index] = levels[0] + share * (levels[1] - levels[0])
            setpoints = np.zeros((PROBE_SAMPLES, len(self.loop.controlled)))
            try:
                rows = self._rows(self.loop, Scenario(moves[0].tolist(), disturbances, setpoints, moves))
            except ExperimentError:
                return False
            responses.append(rows[:, 1 : 1 + len(wiring.outputs)])
        return not np.array_equal(responses[0], responses[1])

    def _timelines(self, loop: Loop, scenario: Scenario) -> dict[str, Timeline]:
        """An experiment's own signals are previewed without error. Prices and targets stay as they begin."""
        planned = dict(zip(loop.controlled, scenario.setpoints.T, strict=True)) | {
            name: values
            for name, values in zip(loop.disturbances, scenario.disturbances.T, strict=False)
            if loop.disturbances[name].preview
        }
        return {
            name: Timeline(values, min(int(loop.signals[name].preview / loop.step + ROUNDING), len(values)))
            for name, values in planned.items()
        } | {
            name: Timeline(np.broadcast_to(value, scenario.samples), 0)
            for name, value in self._first_values.items()
        }

    def remember(self, key: str, compute: Callable[[], Any]) -> Any:
        digest = hashlib.sha256(f"{self._fingerprint} {self._circumstances} {key}".encode()).hexdigest()
        path = cache_dir() / "models" / f"{digest[:32]}.json"

        def computed() -> str:
            keep(path, text := json.dumps(compute(), default=lambda array: array.tolist()))
            return text

        return json.loads(recall(path) or once(digest, computed))  # a first run sees what a repeat will

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        key = f"{self._circumstances} {key}"
        if key not in self._shared:
            self._shared[key] = once(f"{self._name} {key}", compute)
        kept: T = self._shared[key]
        return kept

    @property
    def _circumstances(self) -> str:
        """Previews reach a shared experiment only through the baseline controller."""
        baseline = self._simulator.study.identification.baseline
        previews = [signal.preview for signal in self.loop.signals.values() if baseline and signal.preview]
        return f"{self._designing_baseline} {previews}"

    @cached_property
    def _fingerprint(self) -> str:
        """All that the result of an experiment depends on."""
        simulator, study = self._simulator, self._simulator.study
        baseline = study.controllers.get(study.identification.baseline or "")
        own_code = baseline and baseline.type.rpartition(":")[0]
        return repr(
            [
                code_hash(),
                simulator.plant.hashes,
                [replace(member, path=Path()) for member in simulator.wiring.assembly.members.values()],
                simulator.wiring.assembly.connections,
                simulator.wiring.start,
                without_previews(self.loop),
                self._first_values,
                [
                    (simulator.wiring.inputs[name], simulator.signals[name].nominal)
                    for name in simulator.wiring.inputs
                ],
                [port for name, port in simulator.wiring.outputs.items() if name in self.loop.signals],
                study.soft_sensors,
                study.identification,
                baseline,
                (study.folder / own_code).read_bytes() if own_code else None,
            ]
        )


def _at_nominal(signals: Mapping[str, Signal]) -> dict[str, Signal]:
    return {name: replace(signal, initial=signal.nominal) for name, signal in signals.items()}


def _identification_options(simulator: Simulator) -> dict[str, Any]:
    options = dict(simulator.study.identification.model_extra or {})
    if not options:
        return {}
    from controllers.identification import IdentificationOptions

    checked = construct(IdentificationOptions, options, simulator.study, ("identification",))
    return {key: getattr(checked, key) for key in options}


def _check_names(given: Mapping[str, ArrayLike] | None, known: list[str]) -> None:
    for name in given or ():
        if name not in known:
            raise SettingsError(f'An experiment cannot set "{name}".{did_you_mean(name, known)}')


def _spread(name: str, values: ArrayLike, samples: int) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (samples,)):
        raise SettingsError(f'An experiment of {samples} samples got {array.size} values for "{name}".')
    return np.broadcast_to(array, samples)


@cache
def code_hash() -> str:
    """A release that identifies differently must not reuse an older one's models."""
    digest = hashlib.sha256(version("thermoloop").encode())
    for path in sorted(Path(controllers.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
