"""The tables that every exported law has: its actuators, its set points' guards and its inputs."""

from collections.abc import Mapping

from controllers.export.ports import Ports
from controllers.export.text import Tables
from controllers.signals import Loop
from controllers.soft_limits import SetpointGuard, usable_rise


def add_actuators(tables: Tables, loop: Loop, ports: Ports) -> None:
    records, levels = [], list[float]()
    for name, signal in loop.manipulated.items():
        records.append(
            {
                "low": signal.min,
                "high": signal.max,
                "most": signal.rate * loop.step,
                "initial": signal.initial,
                "manual": ports.manual_values[name],
                "first_level": len(levels),
                "levels": len(signal.levels),
                "dwell": signal.dwell_samples(loop.step),
            }
        )
        levels += signal.levels
    tables.heading("The manipulated inputs, in the order of `out`")
    tables.records("Actuator", "ACTUATORS", records)
    tables.reals(LEVELS=levels)


def add_guards(tables: Tables, loop: Loop, ports: Ports, guards: Mapping[str, SetpointGuard]) -> None:
    records, rises = [], list[tuple[str, float]]()
    for name, signal in loop.controlled.items():
        guard = guards[name]
        records.append(
            {
                "reading": ports.readings[name],
                "setpoint": ports.setpoints.get(name, 0),
                "low": ports.present(f"{name}.min"),
                "high": ports.present(f"{name}.max"),
                "zone": signal.zone,
                "limited": guard.limited,
                "first_rise": len(rises),
                "rises": len(signal.max_above),
                "look_ahead": guard.look_ahead,
                "recovery": guard.recovery,
                "following": guard.following,
                "keeping": guard.keeping,
            }
        )
        rises += signal.max_above.items()
    tables.heading("The controlled outputs")
    tables.counts(CONTROLLED=len(records), RISES=len(rises))
    tables.records("Guard", "GUARDS", records)
    tables.reals(RISE=[usable_rise(rise) for _, rise in rises])
    tables.integers(RISE_ABOVE=[ports.readings[other] for other, _ in rises])
    tables.lengths |= {"guards": len(records), "references": len(rises)}


def add_inputs(tables: Tables, ports: Ports) -> None:
    """Last, once the law has asked for all that it needs."""
    elements = ports.elements()
    tables.heading("The inputs")
    tables.counts(MANUAL=ports.manual)
    tables.reals(START=[each.start for _, each, _ in elements], CONSTANTS=ports.constants)
    tables.integers(STAND_IN=[stand_in for *_, stand_in in elements])
