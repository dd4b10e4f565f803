"""The tables of `c/pi.c`."""

import math

from controllers.export.ports import Ports
from controllers.export.signals import add_guards
from controllers.export.text import Tables
from controllers.options import by_output
from controllers.pi import PI
from controllers.signals import Loop
from controllers.soft_limits import lead_times, zone_clearance


def add_pi(tables: Tables, pi: PI, loop: Loop, ports: Ports) -> None:
    pi.start(loop)
    add_guards(tables, loop, ports, pi.guards)
    _add_loops(tables, pi, loop)
    _add_paths(tables, pi, loop, ports)
    _add_cheap_sides(tables, pi, loop, ports)


def _add_loops(tables: Tables, pi: PI, loop: Loop) -> None:
    settings, tracking = pi.in_use, by_output("tracking_time", pi.tracking_time, loop.controlled)
    outputs = dict.fromkeys((path.input for path in settings.feedforward), "")
    outputs |= {u: y for y, u in settings.pairing.items()}
    records, points = [], list[tuple[float, float, float]]()
    for u, y in outputs.items():
        own = [(0.0, settings.gains[y].gain, settings.gains[y].integral_time) if y else (0.0, 0.0, math.inf)]
        if y and (schedule := settings.gains[y].schedule):
            own = list(zip(schedule.at, schedule.gain, schedule.integral_time, strict=True))
        records.append(
            {
                "output": list(loop.controlled).index(y) if y else -1,
                "move": list(loop.manipulated).index(u),
                "first_point": len(points),
                "points": len(own),
                "tracking_time": tracking.get(y, 0.0),
            }
        )
        points += own
    at, gains, integral_times = zip(*points, strict=True)
    tables.heading("The loops")
    tables.counts(LOOP_COUNT=len(records), POINTS=len(points))
    tables.records("Loop", "LOOPS", records)
    tables.reals(AT=at, GAIN=gains, INTEGRAL_TIME=integral_times)
    tables.lengths["LOOPS"] = len(records)


def _add_paths(tables: Tables, pi: PI, loop: Loop, ports: Ports) -> None:
    records, delayed = [], 0
    for answer in pi.filters:
        source = answer.path.source
        records.append(
            {
                "output": list(loop.controlled).index(source) if source in loop.controlled else -1,
                "reading": ports.readings[source],
                "move": list(loop.manipulated).index(answer.path.input),
                "first_delayed": delayed,
                "delayed": len(answer.line),
                "gain": answer.path.gain,
                "direct": answer.direct,
                "following": answer.following,
            }
        )
        delayed += len(answer.line)
    tables.heading("Feedforward")
    tables.counts(PATH_COUNT=len(records))
    tables.records("Path", "PATHS", records)
    tables.lengths |= {"PATHS": len(records), "DELAYED": delayed}


def _add_cheap_sides(tables: Tables, pi: PI, loop: Loop, ports: Ports) -> None:
    records, slots, times = [], list[int](), lead_times(pi.lead_time, loop.step)
    for y, lower in pi.cheap_sides.items():
        records.append(
            {
                "output": list(loop.controlled).index(y),
                "lower": bool(lower),
                "first_limit": len(slots),
                "limits": len(times),
                "clearance": zone_clearance(loop.controlled[y]),
            }
        )
        slots += ports.ahead(f"{y}.{'min' if lower else 'max'}", times)
    tables.heading("Zones that are held at their cheap limit")
    tables.counts(CHEAP_SIDE_COUNT=len(records))
    tables.records("CheapSide", "CHEAP_SIDES", records)
    tables.integers(LIMIT_AHEAD=slots)
