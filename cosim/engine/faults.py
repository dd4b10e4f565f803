"""Noise and faults, worked out for a whole run before it starts."""

import zlib
from collections.abc import Iterable

import numpy as np

from controllers.signals import Array
from cosim.engine.scenario import Channel
from cosim.engine.time_series import during, slack
from cosim.study.schema import Fault

SPIKE_PROBABILITY = 0.02
INTERMITTENT_CYCLES = 5
"""Without a `period`, an intermittent fault comes and goes this often in its window."""


def replaced_by(values: Array) -> Channel:
    """A channel that gives these values, whatever goes in."""
    return Channel(np.zeros(len(values)), values, np.zeros(len(values), dtype=bool))


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """A stream for each purpose, so that adding a signal or a fault leaves the others' numbers alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def make_channel(
    name: str, time: Array, seed: int, noise: float = 0.0, faults: Iterable[Fault] = ()
) -> Channel:
    offset = noise * random_stream(seed, f"noise {name}").standard_normal(len(time))
    channel = Channel(np.ones(len(time)), offset, np.zeros(len(time), dtype=bool))
    for index, fault in enumerate(faults):
        _inject(channel, fault, time, random_stream(seed, f"fault {index} {name}"))
    return channel


def _inject(channel: Channel, fault: Fault, time: Array, random: np.random.Generator) -> None:
    active = _active(fault, time, random)
    size = fault.size or 0.0
    match fault.kind:
        case "bias" | "intermittent":
            channel.offset[active] += size
        case "drift":
            channel.offset[active] += size * (time[active] - fault.start)
        case "spikes":
            channel.offset[active] += size * random.choice([-1.0, 1.0], int(active.sum()))
        case "gain":
            channel.gain[active] *= size
            channel.offset[active] *= size
        case "missing" if fault.sensor:
            channel.offset[active] = np.nan
        case "missing":  # a command that does not arrive leaves the actuator where it is
            channel.held[active] = True
        case _ if fault.size is None:  # stuck at what it had when the fault began
            channel.held[1:] |= active[1:] & (active[:-1] if fault.sensor else True)
        case _:
            channel.gain[active], channel.offset[active] = 0.0, size


def _active(fault: Fault, time: Array, random: np.random.Generator) -> np.ndarray:
    active = during(time, fault.start, fault.stop)
    period = fault.period
    if period is None and fault.kind == "intermittent":
        period = max(min(fault.stop, time[-1]) - fault.start, time[1]) / INTERMITTENT_CYCLES
    if period is not None:
        active &= (time - fault.start + slack(time)) % period < fault.duty * period
    probability = (
        SPIKE_PROBABILITY if fault.probability is None and fault.kind == "spikes" else fault.probability
    )
    if probability is not None:
        active &= random.random(len(time)) < probability
    return active
