"""An exported controller's C as the block of an FMU."""

from controllers.export.ports import MANUAL, SAMPLE_TIME, STATUS, preview_names
from controllers.export.source import Source
from fmu.export.sampled.block import Block, BlockVariable

STATUS_BITS = "The sum of: 1 a reading is missing, 2 the solve failed, 4 in manual"


def as_block(source: Source, description: str) -> Block:
    loop, elements = source.loop, source.ports.elements()
    inputs = [
        BlockVariable(name, each.description, each.start, each.unit, "Boolean" if name == MANUAL else "Real")
        for name, each, _ in elements
    ]
    outputs = [
        BlockVariable(u, f"Move of {u}", each.initial, each.unit) for u, each in loop.manipulated.items()
    ]
    outputs.append(BlockVariable(STATUS, STATUS_BITS, 0, type="Integer"))
    constants = [BlockVariable(SAMPLE_TIME, "Time between two moves", loop.step, "s")]
    for each in source.ports.inputs.values():
        times = preview_names(elements[each.stand_in][0])[1] if each.times else ""
        constants += [
            BlockVariable(f"{times}[{i}]", f"Time from now to {each.name}[{i}]", time, "s")
            for i, time in enumerate(each.times, 1)
        ]
    return Block(source.name, description, loop.step, source.header, source.code, inputs, outputs, constants)
