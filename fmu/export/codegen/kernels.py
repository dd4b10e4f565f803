"""Write a CasADi function as C, with repeated work rolled back into loops.

CasADi's own generator writes one line for each operation. For a field of a hundred cells that takes a C
compiler many seconds, and for a thousand, many minutes. Here the expression graph is cut into small trees,
and trees of the same shape that do not depend on each other become one loop.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, repeat, takewhile
from operator import add, sub
from typing import NamedTuple

import casadi as ca
import numpy as np

_LARGEST_TREE = 40  # operands
_SHORTEST_LOOP = 3
_SHORTEST_RUN = 12  # that is worth a loop of its own
_INTERLEAVED_RUNS = 4  # the most that are told apart
_STATEMENTS_PER_FUNCTION = 60  # the time to optimise a function grows faster than its length

_INFIX = {
    "ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/",
    "LT": "<", "LE": "<=", "EQ": "==", "NE": "!=", "AND": "&&", "OR": "||",
}  # fmt: skip
_FROM_MATH_H = (
    "exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "floor", "ceil", "fabs", "log1p", "expm1",
)  # fmt: skip
_TEMPLATES = {
    getattr(ca, f"OP_{name}"): template
    for name, template in {
        **{name: f"(%s {sign} %s)" for name, sign in _INFIX.items()},
        **{name: f"(double)(%s {sign} %s)" for name, sign in _INFIX.items() if sign not in "+-*/"},
        **{name.upper(): f"{name}(%s)" for name in _FROM_MATH_H},
        **{name.upper(): f"{name}(%s, %s)" for name in ("pow", "atan2", "hypot", "copysign")},
        "CONSTPOW": "pow(%s, %s)",
        "ASSIGN": "%s",
        "NEG": "(- %s)",
        "NOT": "(double)(!%s)",
        "INV": "(1. / %s)",
        "TWICE": "(2. * %s)",
        "SQ": "square(%s)",
        "SIGN": "sign(%s)",
        "FMIN": "smaller(%s, %s)",
        "FMAX": "larger(%s, %s)",
        "IF_ELSE_ZERO": "(%s ? %s : 0.)",
    }.items()
}
_PARAMETERS = "double t, const double* y, const double* k, double* restrict result, double* restrict w"
_Operands = tuple[float, ...]
_Instruction = tuple[int, list[int], tuple]


class _Tree(NamedTuple):
    """An expression with a `%s` for each operand, which is a constant or an element of an array."""

    shape: str
    arrays: tuple[str, ...]  # empty for a constant
    operands: _Operands  # the constant, or the index
    level: int  # it needs only trees of lower levels


@dataclass(frozen=True)
class Kernel:
    code: str
    work_size: int


def write_kernel(name: str, function: ca.Function, reciprocals: bool = False) -> Kernel:
    """C for a function of (t, y, k) with one dense result. See `Kernel` in c/model.h.

    With `reciprocals`, it multiplies in place of dividing by a constant or by `k`, which changes last digits.
    """
    groups: dict[tuple[int, str, tuple[str, ...]], list[_Operands]] = defaultdict(list)
    for tree in _assignments(function, reciprocals):
        groups[tree.level, tree.shape, tree.arrays].append(tree.operands)

    # Number the intermediate results in the order they are written, so that most indices step evenly.
    slots: dict[float, int] = {}
    statements: list[str] = []
    for (_, shape, arrays), members in sorted(groups.items(), key=lambda group: group[0][0]):
        placed = [
            (target, *(slots[x] if array == "w" else x for array, x in zip(arrays[1:], sources, strict=True)))
            for target, *sources in members
        ]
        for rows in _even_runs(placed, [i for i, array in enumerate(arrays) if i and array in ("y", "w")]):
            if arrays[0] == "w":
                rows = [(slots.setdefault(target, len(slots)), *sources) for target, *sources in rows]
            if len(rows) >= _SHORTEST_LOOP:
                statements.append(_loop(shape, arrays, list(zip(*rows, strict=True))))
            else:
                statements += (shape % tuple(map(_operand, arrays, row)) for row in rows)
    return Kernel(_functions(name, statements), len(slots))


def _even_runs(members: list[_Operands], indices: Sequence[int]) -> Iterator[list[_Operands]]:
    """Runs in which those operands step evenly, which a compiler can vectorise, and then all the rest."""
    waiting: dict[_Operands, list[_Operands]] = defaultdict(list)
    for member in reversed(members):
        waiting[tuple(member[i] for i in indices)].append(member)
    places, rest = sorted(waiting), []

    def run(start: _Operands, second: _Operands) -> list[_Operands]:
        stride = tuple(map(sub, second, start))
        steps = accumulate(repeat(stride), lambda place, _: tuple(map(add, place, stride)), initial=start)
        return list(takewhile(waiting.get, steps))

    for position, start in enumerate(places):
        while waiting[start]:
            neighbours = places[position + 1 : position + 1 + _INTERLEAVED_RUNS]
            longest = max((run(start, second) for second in neighbours), key=len, default=[])
            if len(longest) >= _SHORTEST_RUN:
                yield [waiting[place].pop() for place in longest]
            else:
                rest.append(waiting[start].pop())
    yield rest


def c_number(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def c_array(name: str, numbers: np.ndarray) -> str:
    """One of `ScalarModel.arrays`, which kernels read by that name."""
    texts = list(map(c_number, numbers.tolist()))
    lines = (", ".join(texts[start : start + 8]) for start in range(0, len(texts), 8))
    return f"const double {name}[] = {{\n    " + ",\n    ".join(lines) + "};"


def _assignments(function: ca.Function, reciprocals: bool) -> Iterator[_Tree]:
    """The function as assignments, whose first operand is the target."""
    instructions = list(_instructions(function))
    if reciprocals:
        instructions = _with_reciprocals(instructions)
    uses = Counter(node for _, nodes, _ in instructions for node in nodes)
    trees: dict[int, _Tree] = {}
    for node, (operation, nodes, detail) in enumerate(instructions):
        if operation == ca.OP_CONST:
            trees[node] = _Tree("%s", ("",), detail, 0)
        elif operation == ca.OP_INPUT:
            argument, index = detail
            trees[node] = (
                _Tree("%s", ("yk"[argument - 1],), (index,), 0) if argument else _Tree("t", (), (), 0)
            )
        elif operation == ca.OP_OUTPUT:
            yield _assignment("result", detail[1], trees[nodes[0]])
        else:
            first, last = trees[nodes[0]], trees[nodes[-1]]
            if operation == ca.OP_CALL:  # which reads an array of its name. See `Lookup`
                tree = first._replace(shape=f"{detail[0]}[(int){first.shape}]")
            elif len(nodes) == 1:
                tree = first._replace(shape=_TEMPLATES[operation] % first.shape)
            else:
                shape = _TEMPLATES[operation] % (first.shape, last.shape)
                level = max(first.level, last.level)
                tree = _Tree(shape, first.arrays + last.arrays, first.operands + last.operands, level)
            if uses[node] > 1 or len(tree.operands) > _LARGEST_TREE:
                yield _assignment("w", node, tree)
                tree = _Tree("%s", ("w",), (node,), tree.level + 1)
            trees[node] = tree


def _with_reciprocals(instructions: list[_Instruction]) -> list[_Instruction]:
    divisions = Counter(nodes[1] for operation, nodes, _ in instructions if operation == ca.OP_DIV)
    rewritten: list[_Instruction] = []
    moved: list[int] = []  # where each has gone. Its reciprocal, if it has one, comes next
    inverted = set()
    for node, (operation, nodes, detail) in enumerate(instructions):
        operands = [moved[operand] for operand in nodes]
        if operation == ca.OP_DIV and nodes[1] in inverted:
            operation, operands = ca.OP_MUL, [operands[0], operands[1] + 1]
        moved.append(len(rewritten))
        rewritten.append((operation, operands, detail))
        if operation == ca.OP_CONST and divisions[node] and 1e-300 < abs(detail[0]) < 1e300:
            rewritten.append((ca.OP_CONST, [], (1 / detail[0],)))
        elif operation == ca.OP_INPUT and detail[0] == 2 and divisions[node] >= _SHORTEST_LOOP:
            rewritten.append((ca.OP_INV, [moved[node]], ()))
        else:
            continue
        inverted.add(node)
    return rewritten


def _assignment(array: str, index: int, tree: _Tree) -> _Tree:
    return _Tree(f"%s = {tree.shape};", (array, *tree.arrays), (index, *tree.operands), tree.level)


def _instructions(function: ca.Function) -> Iterator[_Instruction]:
    """Each operation, the instructions that computed its operands, and its constant or its place."""
    writers: dict[int, int] = {}  # CasADi reuses its registers
    expressions: list[ca.SX] = []
    for node in range(function.n_instructions()):
        operation, outputs = function.instruction_id(node), function.instruction_output(node)
        if operation == ca.OP_CONST:
            yield operation, [], (function.instruction_constant(node),)
        elif operation == ca.OP_INPUT:
            yield operation, [], tuple(function.instruction_input(node))
        elif operation == ca.OP_CALL:
            expressions = expressions or function.instructions_sx().elements()
            (register,) = function.instruction_input(node)
            yield operation, [writers[register]], (expressions[node].which_function().name(),)
        else:
            yield (
                operation,
                [writers[register] for register in function.instruction_input(node)],
                tuple(outputs),
            )
        if operation != ca.OP_OUTPUT:
            writers[outputs[0]] = node


def _operand(array: str, value: float) -> str:
    return f"{array}[{value}]" if array else c_number(value)


def _loop(shape: str, arrays: Sequence[str], columns: Sequence[Sequence[float]]) -> str:
    count = len(columns[0])
    tables: dict[str, str] = {}
    operands = []
    for array, column in zip(arrays, columns, strict=True):
        first, stride = column[0], column[1] - column[0]
        if all(value == first for value in column):
            operands.append(_operand(array, first))
        elif array and all(value == first + stride * i for i, value in enumerate(column)):
            operands.append(f"{array}[{first} + {stride} * i]")
        else:
            items = ", ".join(map(str if array else c_number, column))
            table = tables.setdefault(
                f"{'int' if array else 'double'} %s[] = {{{items}}}", f"table{len(tables)}"
            )
            operands.append(f"{array}[{table}[i]]" if array else f"{table}[i]")
    declarations = "".join(f"static const {text % table};\n        " for text, table in tables.items())
    return f"for (int i = 0; i < {count}; i++) {{\n        {declarations}{shape % tuple(operands)}\n    }}"


def _functions(name: str, statements: Sequence[str]) -> str:
    def definition(head: str, body: Sequence[str]) -> str:
        return f"{head}({_PARAMETERS}) {{\n" + "".join(f"    {line}\n" for line in body) + "}\n"

    size = _STATEMENTS_PER_FUNCTION
    parts = [statements[start : start + size] for start in range(0, len(statements), size)]
    if len(parts) <= 1:
        return definition(f"void {name}", statements)
    helpers = [definition(f"static NOT_INLINED void {name}_{i}", part) for i, part in enumerate(parts)]
    calls = [f"{name}_{i}(t, y, k, result, w);" for i in range(len(parts))]
    return "\n".join([*helpers, definition(f"void {name}", calls)])
