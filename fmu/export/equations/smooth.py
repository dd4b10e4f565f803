"""A DAE as plain functions of its unknowns and of chosen inputs, with nothing that waits for an event."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from fmu.errors import BuildError
from fmu.export.dae import values as v
from fmu.export.dae.scalars import symbol_names
from fmu.export.dae.structure import substitute
from fmu.export.dae.system import Dae, Unknown
from fmu.export.equations.terminal import Terminal


@dataclass(frozen=True)
class SmoothModel:
    """As in c/equations.h."""

    unknowns: list[Unknown]
    time: ca.SX
    y: ca.SX
    inputs: ca.SX
    constants: ca.SX
    """The parameters and inputs that were not chosen, under their own names."""
    equations: ca.SX
    outputs: ca.SX


def smooth_model(dae: Dae, inputs: Sequence[Terminal], outputs: Sequence[Terminal]) -> SmoothModel:
    _refuse_memory(dae)
    unknowns, chosen = [*dae.states, *dae.algebraics], ca.SX.sym("inputs", len(inputs))
    y = ca.SX.sym("y", len(unknowns))
    read = v.column(x.scale * dae.by_name[str(x.variable)].value + x.offset for x in outputs)
    rates = dae.rates / ca.DM([state.scale for state in dae.states])
    both = _without_modes(dae, ca.densify(ca.vertcat(rates, dae.constraints, read)))

    new = [(x.symbol, y[i] * x.scale) for i, x in enumerate(unknowns)]
    new += [
        (dae.by_name[x.variable].value, (chosen[i] - x.offset) / x.scale)
        for i, x in enumerate(inputs)
        if x.variable
    ]
    both = substitute(both, *zip(*new, strict=True))
    given = {x.name for x in dae.model.scalars if x.kind in ("tunable", "input", "solved")}
    constants = v.column(symbol for symbol in ca.symvar(both) if symbol.name() in given)
    equations, read = ca.vertsplit(both, [0, len(unknowns), both.numel()])
    return SmoothModel(unknowns, dae.model.time, y, chosen, constants, equations, read)


def _refuse_memory(dae: Dae) -> None:
    model = dae.model
    if dae.has_events:
        place = next((x.place for x in dae.events.memories), model.name)
        raise BuildError(
            f"{place}: the model has events (`when`, `pre` or `sample`), across which a prediction has no "
            "derivative. Give the controller a model without them; `if`, `min` and `max` are fine."
        )
    if dae.has_delays:
        raise BuildError(
            f"{model.delays[0].place}: `delay` has a history and no states to estimate. "
            "In the controller's model, use ThermoLoop.Blocks.DeadTime in its place."
        )


def _without_modes(dae: Dae, expressions: ca.SX) -> ca.SX:
    """Each relation is evaluated where it stands, as under `noEvent`."""
    model = dae.model
    symbols = [*(mode.symbol for mode in model.modes), model.initial, model.event, model.homotopy]
    values = [*dae.solution.eliminate(v.column(mode.now for mode in model.modes)).elements(), 0, 0, 1]
    expressions, left = dae.solution.eliminate(expressions), list(model.modes)
    for _ in range(len(symbols)):  # one relation may hold another
        expressions = substitute(expressions, symbols, values)
        names = set(symbol_names(expressions))
        left = [mode for mode in model.modes if mode.symbol.name() in names]
        if not any(symbol.name() in names for symbol in symbols):
            return expressions
    raise BuildError(
        f"{left[0].place}: this condition depends on its own outcome, which takes events to settle. "
        "Give the controller a model without it."
    )
