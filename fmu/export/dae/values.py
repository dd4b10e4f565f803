"""Modelica's scalars and arrays, and its operators that need no context.

A term is a scalar, an array or a record. A scalar is a Python number, a string, or a CasADi `SX`. An array is
a NumPy array of such objects, and a record or component is a mapping of its fields. Numbers stay numbers for
as long as they can, since sizes and subscripts must be known when the model is built.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from fmu.export.frontend.syntax import MAX_ELEMENTS, MAX_TURNS

Term = Any


class InvalidError(Exception):
    """The expression is not valid Modelica."""


class NotHandledError(Exception):
    """The expression uses the named feature, which the built-in compiler lacks."""


class NotConstantError(Exception):
    """A size, range or subscript is symbolic."""

    def __init__(self, value: ca.SX) -> None:
        self.value = value


def check_size(count: float, what: str) -> None:
    if count > MAX_ELEMENTS:
        raise InvalidError(f"{what} has {count:,.0f} elements, and the limit is {MAX_ELEMENTS:,}")


def check_turns(count: int, what: str) -> int:
    if count > MAX_TURNS:
        raise InvalidError(f"{what} would take {count:,} turns, and the limit is {MAX_TURNS:,}")
    return count


def is_symbolic(value: Term) -> bool:
    return isinstance(value, ca.SX)


def is_array(value: Term) -> bool:
    return isinstance(value, np.ndarray)


def shape_of(value: Term) -> tuple[int, ...]:
    return value.shape if is_array(value) else ()


def elements(value: Term) -> list[Term]:
    return list(value.flat) if is_array(value) else [value]


def pack(items: Iterable[Term], shape: tuple[int, ...]) -> Term:
    """The value of that shape with these elements, row by row."""
    check_size(math.prod(shape), "this array")
    array = np.fromiter(items, dtype=object).reshape(shape)
    return array if shape else array[()]


def stack(items: Sequence[Term]) -> Term:
    """`{a, b, c}`"""
    shapes = {shape_of(item) for item in items}
    if len(shapes) > 1:
        raise InvalidError("the elements of an array differ in size")
    return pack((e for item in items for e in elements(item)), (len(items), *next(iter(shapes), ())))


def elementwise(function: Callable[..., Term], *operands: Term) -> Term:
    shapes = {operand.shape for operand in operands if is_array(operand)}
    if not shapes:
        return function(*operands)
    if len(shapes) > 1:
        raise InvalidError(
            f"array sizes differ: {' and '.join(str(list(shape)) for shape in sorted(shapes))}"
        )
    shape = shapes.pop()
    columns = [operand.flat if is_array(operand) else [operand] * math.prod(shape) for operand in operands]
    return pack(map(function, *columns), shape)


def constant(value: Term) -> Term:
    if not is_symbolic(value):
        return value
    if not value.is_constant():
        raise NotConstantError(value)
    return float(value)


def whole_number(value: Term) -> int:
    number = constant(value)
    if is_array(number) or not math.isfinite(number) or number != int(number):
        raise InvalidError(f"{number} is not an integer")
    return int(number)


def symbolic(value: Term) -> ca.SX:
    if isinstance(value, str | Text):
        raise NotHandledError("String variables")
    return value if is_symbolic(value) else ca.SX(float(value))


def column(values: Iterable[Term]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *map(symbolic, values)))


def select(condition: Term, then: Term, otherwise: Term) -> Term:
    if not is_symbolic(condition):
        return then if condition else otherwise
    if then is otherwise or otherwise is None:  # None is a variable not assigned yet
        return then
    if then is None:
        return otherwise
    if isinstance(then, Mapping):
        return {name: select(condition, then[name], otherwise[name]) for name in then}
    if is_array(then) or is_array(otherwise):
        return elementwise(functools.partial(select, condition), then, otherwise)
    return ca.if_else(condition, symbolic(then), symbolic(otherwise))


def both(a: Term, b: Term) -> Term:
    if is_symbolic(a) and is_symbolic(b):
        return ca.logic_and(a, b)
    known, other = (b, a) if is_symbolic(a) else (a, b)
    return other if known else False


def either(a: Term, b: Term) -> Term:
    if is_symbolic(a) and is_symbolic(b):
        return ca.logic_or(a, b)
    known, other = (b, a) if is_symbolic(a) else (a, b)
    return True if known else other


def negation(a: Term) -> Term:
    return ca.logic_not(a) if is_symbolic(a) else not a


def subscript(base: Term, subscripts: Sequence[Term]) -> Term:
    """`base[subscripts]`, where None is `:`. A symbolic subscript selects among all the candidates."""
    if not subscripts:
        return base
    if not is_array(base):
        raise InvalidError("too many subscripts")
    first, rest = subscripts[0], subscripts[1:]
    if first is None or is_array(first):
        if first is None and not rest:
            return base
        chosen = range(1, len(base) + 1) if first is None else first
        return stack([subscript(base, [index, *rest]) for index in chosen])
    if is_symbolic(first) and not first.is_constant():
        result = elementwise(lambda _: math.nan, subscript(base[0], rest))  # out of range
        for index, candidate in enumerate(base, start=1):
            result = select(first == index, subscript(candidate, rest), result)
        return result
    return subscript(base[position(first, len(base))], rest)


def position(index: Term, length: int) -> int:
    # A Boolean subscript counts false as the first element.
    number = int(index) + 1 if isinstance(index, bool) else whole_number(index)
    if not 1 <= number <= length:
        raise InvalidError(f"the subscript {number} is outside 1:{length}")
    return number - 1


def field(base: Term, name: str) -> Term:
    if is_array(base):
        return stack([field(item, name) for item in base])
    if not isinstance(base, Mapping) or name not in base:
        raise NotHandledError(f"the reference to `{name}`")
    return base[name]


class Text:
    """A message: pieces of text, and numbers that are known only when the model runs."""

    def __init__(self, *pieces: Term) -> None:
        self.pieces: list[Term] = [p for x in pieces for p in (x.pieces if isinstance(x, Text) else [x])]


def _arithmetic(function: Callable[[Term, Term], Term]) -> Callable[[Term, Term], Term]:
    # CasADi takes no Python bool for a number, and adds an SX to a NumPy scalar as matrices.
    def apply(a: Term, b: Term) -> Term:
        return function(a, b) if is_symbolic(a) == is_symbolic(b) else function(symbolic(a), symbolic(b))

    return apply


def _add(a: Term, b: Term) -> Term:
    if isinstance(a, str) and isinstance(b, str):
        return a + b
    return Text(a, b) if isinstance(a, str | Text) else _plus(a, b)


def _divide(a: Term, b: Term) -> Term:
    return a / b if is_symbolic(b) or b else ca.times(float(a), math.inf)


def _extreme(exact: Callable[..., Term], traced: Callable[..., Term]) -> Callable[..., Term]:
    def of_two(a: Term, b: Term) -> Term:
        return traced(symbolic(a), symbolic(b)) if is_symbolic(a) or is_symbolic(b) else exact(a, b)

    def apply(*operands: Term) -> Term:
        if len(operands) == 2:
            return elementwise(of_two, *operands)
        items = elements(operands[0])
        return functools.reduce(of_two, items) if items else -exact(-math.inf, math.inf)

    return apply


_plus, _minus, _times = (_arithmetic(f) for f in (operator.add, operator.sub, operator.mul))
divide = _arithmetic(_divide)


def _subtract(a: Term, b: Term) -> Term:
    if isinstance(a, Mapping) or isinstance(b, Mapping):
        raise NotHandledError("arithmetic on records")
    return _minus(a, b)


def _sum(value: Term) -> Term:
    return functools.reduce(_plus, elements(value), 0)


def _multiply(a: Term, b: Term) -> Term:
    if not (is_array(a) and is_array(b)):
        return elementwise(_times, a, b)
    if a.ndim > 2 or b.ndim > 2 or a.shape[-1] != b.shape[0]:
        raise InvalidError(f"cannot multiply arrays of sizes {list(a.shape)} and {list(b.shape)}")
    rows, columns = np.atleast_2d(a), np.atleast_2d(b.T)
    check_turns(a.size * len(columns), "this product")
    products = (_sum(elementwise(_times, row, other)) for row in rows for other in columns)
    return pack(products, a.shape[:-1] + b.shape[1:])


def _power(a: Term, b: Term) -> Term:
    if is_array(a):
        check_turns(a.size * len(a) * whole_number(b), "this power")
        return functools.reduce(_multiply, [a] * whole_number(b), _diagonal(_fill(1, len(a))))
    return _scalar(ca.power)(a, b)


def _scalar(function: Callable[..., Term]) -> Callable[..., Term]:
    def of_scalars(*operands: Term) -> Term:
        return function(*(operand if is_symbolic(operand) else float(operand) for operand in operands))

    return functools.partial(elementwise, of_scalars)


def _fill(value: Term, *sizes: Term) -> Term:
    shape = tuple(whole_number(size) for size in sizes)
    if any(size < 0 for size in shape):
        raise InvalidError(f"an array cannot have the size {list(shape)}")
    items = elements(value)
    return pack((item for _ in range(math.prod(shape)) for item in items), shape + shape_of(value))


def _diagonal(vector: Term) -> Term:
    size = len(vector)
    return pack((vector[i] if i == j else 0 for i in range(size) for j in range(size)), (size, size))


def _range(first: Term, step: Term, last: Term) -> Term:
    first, step, last = constant(first), constant(step), constant(last)
    if step == 0:
        raise InvalidError("a range cannot have the step 0")
    count = math.floor((last - first) / step + 1e-10) + 1
    check_size(count, "this range")
    return stack([first + index * step for index in range(count)])


def _linspace(first: Term, last: Term, count: Term) -> Term:
    count = whole_number(count)
    return pack(
        (_plus(first, _times(_minus(last, first), divide(i, count - 1))) for i in range(count)), (count,)
    )


def _concatenate(dimension: Term, *arrays: Term) -> Term:
    check_size(sum(array.size for array in arrays), "this array")
    try:
        return np.concatenate(
            [array for array in arrays if array.size] or arrays, whole_number(dimension) - 1
        )
    except ValueError:
        raise InvalidError("the arrays to be joined differ in size") from None


def _promote(value: Term, dimensions: int) -> Term:
    shape = shape_of(value)
    return pack(elements(value), shape + (1,) * (dimensions - len(shape)))


def _block_matrix(dimension: int, *blocks: Term) -> Term:
    dimensions = max(2, *(len(shape_of(block)) for block in blocks))
    return _concatenate(dimension, *(_promote(block, dimensions) for block in blocks))


def _size(array: Term, dimension: Term = None) -> Term:
    shape = shape_of(array)
    return stack(shape) if dimension is None else shape[position(dimension, len(shape))]


def _skew(v: Term) -> Term:
    return pack([0, -v[2], v[1], v[2], 0, -v[0], -v[1], v[0], 0], (3, 3))


def _symmetric(matrix: Term) -> Term:
    return pack((matrix[min(i, j), max(i, j)] for i, j in np.ndindex(matrix.shape)), matrix.shape)


_MATHEMATICAL = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp")
minimum, maximum = _extreme(min, ca.fmin), _extreme(max, ca.fmax)

OPERATORS: dict[str, Callable[..., Term]] = {
    **{name: _scalar(getattr(ca, name)) for name in (*_MATHEMATICAL, "log", "log10")},
    **dict.fromkeys(("+", ".+"), functools.partial(elementwise, _add)),
    **dict.fromkeys(("-", ".-"), functools.partial(elementwise, _subtract)),
    **dict.fromkeys(("/", "./"), functools.partial(elementwise, divide)),
    "*": _multiply,
    ".*": functools.partial(elementwise, _times),
    "^": _power,
    ".^": _scalar(ca.power),
    "negate": functools.partial(elementwise, operator.neg),
    "and": functools.partial(elementwise, both),
    "or": functools.partial(elementwise, either),
    "not": functools.partial(elementwise, negation),
    "abs": functools.partial(elementwise, lambda x: ca.fabs(x) if is_symbolic(x) else abs(x)),
    "min": minimum,
    "max": maximum,
    "sum": _sum,
    "product": lambda value: functools.reduce(_times, elements(value), 1),
    "{}": lambda *items: stack(items),
    "[,]": functools.partial(_block_matrix, 2),
    "[;]": functools.partial(_block_matrix, 1),
    ":": _range,
    "cat": _concatenate,
    "fill": _fill,
    "zeros": functools.partial(_fill, 0),
    "ones": functools.partial(_fill, 1),
    "linspace": _linspace,
    "identity": lambda size: _diagonal(_fill(1, size)),
    "diagonal": _diagonal,
    "transpose": lambda matrix: matrix.swapaxes(0, 1),
    "outerProduct": lambda a, b: pack((_times(x, y) for x in a for y in b), a.shape + b.shape),
    "cross": lambda a, b: _multiply(_skew(a), b),
    "skew": _skew,
    "symmetric": _symmetric,
    "size": _size,
    "ndims": lambda value: len(shape_of(value)),
    "scalar": lambda value: elements(value)[0],
    "vector": lambda value: stack(elements(value)),
    "matrix": lambda value: pack(elements(value), (*shape_of(value), 1, 1)[:2]),
    "String": lambda value: str(value) if type(value) is int else Text(value),
}
