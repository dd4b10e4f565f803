"""Stream connectors, by chapter 15 of the Modelica Language Specification."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca

from fmu.export.dae import values as v
from fmu.export.dae.scalars import Residual, Scalar
from fmu.export.dae.values import InvalidError, NotHandledError, Term
from fmu.export.dae.variables import Variables

# Where less than this share of the nominal flow enters a junction, the mixture blends into a plain mean.
_SMALL_FLOW = 1e-7


class _Port(NamedTuple):
    """A connector, as one connection set sees it."""

    name: str
    flow: Scalar
    is_inside: bool

    @property
    def supply(self) -> ca.SX:
        """The flow from it into the set."""
        return -self.flow.value if self.is_inside else self.flow.value

    @property
    def may_supply(self) -> bool:
        limit = self.flow.attributes.get("min" if self.is_inside else "max")
        return limit is None or v.is_symbolic(limit) or (limit < 0 if self.is_inside else limit > 0)


class Streams:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._arriving: dict[str, Term] = {}

    @cached_property
    def _connectors(self) -> dict[str, list[Scalar]]:
        """The stream variables of each."""
        connectors: dict[str, list[Scalar]] = {}
        for variable in self._variables.model.variables.values():
            if variable.prefix == "stream":
                connectors.setdefault(_connector(variable.name), []).extend(
                    self._variables.scalars_of(variable)
                )
        return connectors

    @cached_property
    def _flows(self) -> dict[str, Scalar]:
        flows = {}
        for variable in self._variables.model.variables.values():
            if variable.prefix == "flow" and (connector := _connector(variable.name)) in self._connectors:
                if variable.shape or connector in flows:
                    raise NotHandledError(f"a stream connector with several flows ({connector})")
                flows[connector] = self._variables.scalars_of(variable)[0]
        return flows

    @cached_property
    def _sets(self) -> dict[tuple[str, bool], list[_Port]]:
        """The other members of each connector's set, by its name and whether it is inside."""
        sets: dict[tuple[str, bool], list[_Port]] = {}
        for junction in self._variables.model.junctions:
            named = ((_connector(flow), is_inside) for flow, is_inside in junction)
            ports = [
                _Port(name, self._flows[name], is_inside) for name, is_inside in named if name in self._flows
            ]
            sets |= {(port.name, port.is_inside): [x for x in ports if x is not port] for port in ports}
        return sets

    def equations(self) -> list[Residual]:
        """What leaves through an outside connector is the mixture of what the others bring."""
        return [
            Residual(stream.value, self._mixture(stream, others), stream.variable.place)
            for (connector, is_inside), others in self._sets.items()
            if not is_inside
            for stream in self._connectors[connector]
        ]

    def arriving(self, value: Term) -> Term:
        """`inStream(value)`"""
        stream = self._stream(value)
        if stream.name not in self._arriving:
            others = self._sets.get((_connector(stream.name), True))
            self._arriving[stream.name] = self._mixture(stream, others) if others else stream.value
        return self._arriving[stream.name]

    def actual(self, value: Term) -> Term:
        """`actualStream(value)`. Its product with the flow is continuous, so it raises no event."""
        flow = self._flows[_connector(self._stream(value).name)].value
        self._variables.jumps.append(flow)
        return v.select(flow > 0, self.arriving(value), value)

    def _stream(self, value: Term) -> Scalar:
        scalar = self._variables.scalar_of(value)
        if not (scalar and scalar.variable.prefix == "stream"):
            raise InvalidError("`inStream` and `actualStream` take a stream variable")
        return scalar

    def _mixture(self, stream: Scalar, ports: list[_Port]) -> Term:
        member = stream.name.rpartition(".")[2]
        sources = [port for port in ports if port.may_supply] or ports
        values = []
        for port in sources:
            own = self._variables.by_name[f"{port.name}.{member}"].value
            values.append(own if port.is_inside else self.arriving(own))
        if len(values) < 2:
            return values[0] if values else 0.0
        nominal = v.minimum(v.stack([port.flow.attributes.get("nominal", 1.0) for port in sources]))
        small = _SMALL_FLOW * v.symbolic(nominal)
        supplies = [ca.fmax(port.supply, 0) for port in sources]
        share = ca.fmin(sum(supplies) / small, 1)
        blend = share * share * (3 - 2 * share)
        weights = [blend * supply + (1 - blend) * small for supply in supplies]
        return sum(weight * value for weight, value in zip(weights, values, strict=True)) / sum(weights)


def _connector(name: str) -> str:
    return name.rpartition(".")[0]
