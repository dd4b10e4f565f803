"""The external functions of the standard library that the built-in compiler computes itself."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import casadi as ca
import numpy as np

from fmu.export.dae import values as v
from fmu.export.dae.evaluate import Context
from fmu.export.dae.interpolation import Extrapolation, Smoothness
from fmu.export.dae.scalars import INSTANT
from fmu.export.dae.table_files import read_matrix
from fmu.export.dae.tables import Curves, Schedule, Surface, Table
from fmu.export.dae.values import InvalidError, NotConstantError, NotHandledError, Term
from fmu.export.dae.variables import Variables
from fmu.export.frontend.syntax import BUILT_IN_FUNCTIONS

_TABLE_FUNCTION = re.compile(r"ModelicaStandardTables_Combi(TimeTable|Table1D|Table2D)_([A-Za-z]+)\d?")


def _compare(first: str, second: str, case_sensitive: bool) -> int:
    """As a `Modelica.Utilities.Types.Compare`."""
    a, b = (first, second) if case_sensitive else (first.lower(), second.lower())
    return 2 + (a > b) - (a < b)


# Those with which the tables look at the name of their file.
_PLAIN: dict[str, Callable[..., Term]] = {
    "loadResource": lambda uri: uri,  # which is resolved when the file is read
    "ModelicaStrings_length": len,
    "ModelicaStrings_substring": lambda text, first, last: text[first - 1 : last],
    "ModelicaStrings_compare": _compare,
    "ModelicaStrings_skipWhiteSpace": lambda text, first: 1 + len(text) - len(text[first - 1 :].lstrip()),
    "ModelicaInternal_print": lambda *_: 0,
}


class Externals:
    def __init__(self, variables: Variables, locate: Callable[[str], Path]) -> None:
        self._variables, self._locate = variables, locate

    def call(self, symbol: str, inputs: Mapping[str, Term], context: Context) -> Term:
        arguments = list(inputs.values())
        if symbol in _PLAIN:
            return _PLAIN[symbol](*arguments)
        if symbol in BUILT_IN_FUNCTIONS and symbol in v.OPERATORS:
            return v.OPERATORS[symbol](*arguments)
        if symbol == "ModelicaError":
            self._require(False, v.Text(arguments[0]), context)
            return 0
        found = _TABLE_FUNCTION.fullmatch(symbol)
        match found.groups() if found else (), arguments:
            case (kind, "init"), _:
                return self._table(kind, inputs)
            case (_, "minimumAbscissa" | "minimumTime" | "maximumAbscissa" | "maximumTime" as end), [table]:
                ranged = table.curves if isinstance(table, Schedule) else table
                limits = ranged.low if end.startswith("min") else ranged.high
                return v.stack(limits) if len(limits) > 1 else limits[0]
            case ("Table1D", "getValue"), [table, column, u]:
                self._check_range(table, [u], True, context)
                return table.value(v.whole_number(column) - 1, v.symbolic(u))
            case ("Table2D", "getValue"), [table, *both]:
                self._check_range(table, both, True, context)
                return table.value(*map(v.symbolic, both))
            case ("TimeTable", "getValue"), [table, column, time, next_event, _]:
                self._check_range(table.curves, [time - table.shift], table.has_begun(next_event), context)
                return table.value(v.whole_number(column) - 1, time, next_event)
            case ("TimeTable", "nextTimeEvent"), [table, time]:
                return table.next_event(v.symbolic(time))
        raise NotHandledError(f"external functions ({symbol})")

    def _table(self, kind: str, inputs: Mapping[str, Term]) -> Table | Schedule:
        matrix, arrays = self._matrix(inputs), self._variables.out.arrays
        options = (
            Smoothness(inputs["smoothness"]),
            Extrapolation(inputs.get("extrapolation", Extrapolation.LINEAR)),
        )
        if kind == "Table2D":
            return Surface(matrix, *options, arrays)
        columns = [v.whole_number(column) for column in inputs["columns"]]
        curves = Curves(matrix, columns, *options, arrays, may_jump=kind == "TimeTable")
        if kind == "Table1D":
            return curves
        return Schedule(curves, inputs["startTime"], inputs.get("shiftTime", inputs["startTime"]))

    def _matrix(self, inputs: Mapping[str, Term]) -> np.ndarray:
        if (file := inputs["fileName"]) != "NoName":
            self._variables.out.files.append(file)
            layout = inputs.get("delimiter", ","), inputs.get("nHeaderLines", 0)
            return read_matrix(self._locate(file), inputs["tableName"], *layout)
        if inputs["tableName"] != "NoName":
            raise InvalidError(f'the table "{inputs["tableName"]}" needs a fileName')
        if varying := [x for x in inputs["table"].flat if v.is_symbolic(x) and not x.is_constant()]:
            raise NotConstantError(v.column(varying))
        return np.reshape([float(x) for x in inputs["table"].flat], inputs["table"].shape)

    def _check_range(self, table: Table, arguments: list[Term], applies: Term, context: Context) -> None:
        self._variables.jumps += filter(v.is_symbolic, arguments)
        if table.extrapolation != Extrapolation.NONE:
            return
        for argument, low, high in zip(map(v.symbolic, arguments), table.low, table.high, strict=True):
            rounding = 4 * INSTANT * max(abs(low), abs(high))
            inside = (
                ca.logic_and(argument >= low - rounding, argument <= high + rounding) if low < high else True
            )
            message = v.Text(
                "A table without extrapolation is read at ", argument, f", outside {low:g} to {high:g}"
            )
            self._require(v.either(v.negation(applies), inside), message, context)

    def _require(self, condition: Term, message: v.Text, context: Context) -> None:
        self._variables.require(v.either(v.negation(context.reached), condition), message, fatal=True)
