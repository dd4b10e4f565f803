"""A designed controller's C files."""

import copy
import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from string import Template

from controllers.base import Controller
from controllers.errors import SettingsError
from controllers.export.mpc import add_mpc
from controllers.export.pi import add_pi
from controllers.export.ports import LARGEST, MISSING, Ports
from controllers.export.signals import add_actuators, add_inputs
from controllers.export.text import Tables, comment, distinct, identifier, initialiser, number
from controllers.mpc import MPC
from controllers.pi import PI
from controllers.signals import Array, Loop, Signal

PARTS = {"pi": ["pi.c"], "mpc": ["qp.c", "filter.c", "mpc.c"]}
"""The types that can be exported, and the C of each."""
AGREEMENT = 1e-6
"""Of an input's range: the most by which an exported move may differ from Python's."""


@dataclass(frozen=True)
class Source:
    name: str
    """That of the files, and the start of every public name in them."""
    header: str
    code: str
    loop: Loop
    ports: Ports

    def with_example(self, rows: Array) -> dict[str, str]:
        """The files by name. `rows` are samples from the start: the time, the inputs, and the right moves."""
        table = io.StringIO()
        heading = ["time", *(name for name, *_ in self.ports.elements()), *self.loop.manipulated]
        # As identifiers, the names are plain text to a spreadsheet too.
        csv.writer(table, lineterminator="\n").writerows([list(map(identifier, heading)), *rows.tolist()])
        allowed = ", ".join(number(AGREEMENT * span(signal)) for signal in self.loop.manipulated.values())
        example = _filled("example.c", self.name, allowed=allowed, samples=len(rows))
        own = {f"{self.name}.h": self.header, f"{self.name}.c": self.code}
        return own | {"example.c": example, "test_vector.csv": table.getvalue()}


def span(signal: Signal) -> float:
    """An input's range, or if it has none the size of its first value."""
    width = signal.max - signal.min
    return width if math.isfinite(width) else abs(signal.initial) or 1.0


def check_exportable(controller: Controller, loop: Loop) -> None:
    """All that can be refused before the design."""
    if type(controller) not in (PI, MPC):
        raise SettingsError(
            f"{type(controller).__name__} cannot be exported. Only {' and '.join(PARTS)} can."
        )
    if isinstance(controller, MPC) and controller.solver != "daqp":
        raise SettingsError(f'solver = "{controller.solver}" cannot be exported. Leave that key out.')
    for name, signal in loop.manipulated.items():
        if signal.levels and isinstance(controller, MPC):
            raise SettingsError(f"manipulated.{name}.levels cannot be exported with mpc. They can with pi.")
        if signal.dwell > loop.step and not signal.levels:
            raise SettingsError(f"manipulated.{name}.dwell cannot be exported without levels. Leave it out.")
    Ports(loop, {}, look_ahead=False)  # for its check of the names


def write_source(
    title: str, controller: Controller, loop: Loop, first_values: Mapping[str, float], look_ahead: bool = True
) -> Source:
    """`controller` is designed and has not run. `first_values` and `look_ahead` are as for `Ports`."""
    check_exportable(controller, loop)
    tables, ports, controller = Tables(), Ports(loop, first_values, look_ahead), copy.deepcopy(controller)
    add_actuators(tables, loop, ports)
    law = "pi" if isinstance(controller, PI) else "mpc"
    if isinstance(controller, PI):
        add_pi(tables, controller, loop, ports)
    elif isinstance(controller, MPC):
        add_mpc(tables, controller, loop, ports)
    add_inputs(tables, ports)

    name = f"{identifier(title).lower()}_controller"
    name = f"c{name}" if name[0].isdigit() else name
    facts = {"title": comment(title), "step": number(loop.step), "largest": LARGEST, "missing": MISSING}
    facts |= {key: max(length, 1) for key, length in tables.lengths.items()}
    memory = _filled(f"{law}_memory.h", name, **facts)
    header = _filled("interface.h", name, memory=memory, **facts, **_places(name.upper(), loop, ports))
    types, logic = (
        [_filled(part, name, **facts) for part in parts]
        for parts in (["types.c", f"{law}_types.c"], ["guard.c", *PARTS[law], "step.c"])
    )
    code = "\n".join([*types, "/* ---- The design ---- */", *tables.lines, "", *logic])
    return Source(name, header, code, loop, ports)


def _filled(part: str, name: str, **values: object) -> str:
    text = (files(__package__) / "c" / part).read_text(encoding="utf-8")
    return Template(text).substitute(values, name=name, NAME=name.upper())


def _places(prefix: str, loop: Loop, ports: Ports) -> dict[str, str]:
    """The header's names for the places in `in` and `out`, and the times of each preview."""

    def line(name: str, place: int, meaning: str, unit: str) -> str:
        return f"    {prefix}_{name} = {place}, /* {comment(f'{meaning} [{unit}]' if unit else meaning)} */\n"

    inputs = outputs = times = ""
    names = distinct(identifier(each.name) for each in ports.inputs.values())
    for name, (slot, each) in zip(names, ports.inputs.items(), strict=True):
        meaning = (
            f"{each.description}: {len(each.times)} values from here on" if each.times else each.description
        )
        inputs += line(f"IN_{name}", slot, meaning, each.unit)
        if each.times:
            seconds = initialiser(map(number, each.times)).replace("\n", " \\\n")
            times += f"#define {prefix}_TIMES_{name} {seconds}\n"
    names = distinct(map(identifier, loop.manipulated))
    for place, (name, signal) in enumerate(zip(names, loop.manipulated.values(), strict=True)):
        outputs += line(f"OUT_{name}", place, f"Move of {signal.name}", signal.unit)
    return {
        "inputs": f"{inputs}    {prefix}_INPUTS = {ports.size}",
        "outputs": f"{outputs}    {prefix}_OUTPUTS = {len(names)}",
        "times": times
        and f"\n/* The seconds from now that the elements of each preview stand for. */\n{times}",
    }
