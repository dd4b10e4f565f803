"""Sort equations, and solve symbolically those that are linear in their own unknown."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from fmu.export.dae.scalars import Residual, symbol_names
from fmu.export.dae.values import column


@dataclass
class Solution:
    """Unknowns with a formula, in the order of evaluation, and the rest with their equations."""

    explicit: list[ca.SX] = field(default_factory=list)
    formulas: list[ca.SX] = field(default_factory=list)
    implicit: list[ca.SX] = field(default_factory=list)
    equations: list[Residual] = field(default_factory=list)

    def eliminate(self, expressions: ca.SX) -> ca.SX:
        """The expressions, free of the explicit unknowns."""
        return substitute(expressions, self.explicit, self.formulas)


def substitute(expressions: ca.SX, symbols: Sequence[ca.SX], values: Sequence[ca.SX | float]) -> ca.SX:
    if not symbols or not expressions.numel():
        return expressions
    return ca.substitute(expressions, column(symbols), column(values))


def residuals(equations: Sequence[Residual]) -> ca.SX:
    return column(equation.left for equation in equations) - column(equation.right for equation in equations)


def incidence(equations: Sequence[Residual], unknowns: Sequence[ca.SX]) -> ca.Sparsity:
    position = {unknown.name(): index for index, unknown in enumerate(unknowns)}
    rows, columns = [], []
    for row, residual in enumerate(ca.vertsplit(residuals(equations)) if equations else []):
        for name in symbol_names(residual):
            if name in position:
                rows.append(row)
                columns.append(position[name])
    return ca.Sparsity.triplet(len(equations), len(unknowns), rows, columns)


def mismatch(pattern: ca.Sparsity) -> tuple[list[int], list[int]]:
    """The equations that compete for too few unknowns, and the unknowns that have too few equations."""
    _, rows, columns, _, _, coarse_rows, coarse_columns = pattern.btf()
    return rows[: coarse_rows[2]], columns[coarse_columns[2] :]


def _blocks(
    equations: Sequence[Residual], unknowns: Sequence[ca.SX], pattern: ca.Sparsity
) -> Iterator[tuple[list[Residual], list[ca.SX]]]:
    """The equations that must be solved together, with their unknowns, in the order of evaluation."""
    if not unknowns:
        return
    count, rows, columns, row_starts, column_starts, _, _ = pattern.btf()
    for block in range(count):
        yield (
            [equations[row] for row in rows[row_starts[block] : row_starts[block + 1]]],
            [unknowns[k] for k in columns[column_starts[block] : column_starts[block + 1]]],
        )


def outside_loops(equations: Sequence[Residual], unknowns: Sequence[ca.SX]) -> set[str]:
    """The unknowns that one equation alone determines."""
    blocks = _blocks(equations, unknowns, incidence(equations, unknowns))
    return {own[0].name() for _, own in blocks if len(own) == 1}


def solve(
    equations: Sequence[Residual],
    unknowns: Sequence[ca.SX],
    pattern: ca.Sparsity,
    may_divide_by: Callable[[ca.SX], bool] = lambda _: True,
) -> Solution:
    """Solve a square, structurally regular system as far as that needs no iteration or pivoting."""
    solution = Solution()
    for own_equations, own_unknowns in _blocks(equations, unknowns, pattern):
        formula = (
            _isolate(own_equations[0], own_unknowns[0], may_divide_by) if len(own_unknowns) == 1 else None
        )
        if formula is None:
            solution.implicit += own_unknowns
            solution.equations += own_equations
        else:
            solution.explicit += own_unknowns
            solution.formulas.append(formula)
    if solution.explicit:
        solution.formulas = _spelled_out(solution.explicit, solution.formulas)
    return solution


def _spelled_out(symbols: list[ca.SX], formulas: list[ca.SX]) -> list[ca.SX]:
    """The formulas, each free of the symbols that those before it define."""
    if not ca.Function("formulas", [], [column(formulas)], {"allow_free": True}).find_functions():
        return ca.substitute_inplace(symbols, formulas, [], False)[0]  # which crashes on a table's look-ups
    done: dict[str, ca.SX] = {}
    for symbol, formula in zip(symbols, formulas, strict=True):
        used = [x for x in ca.symvar(formula) if x.name() in done]
        done[symbol.name()] = substitute(formula, used, [done[x.name()] for x in used])
    return list(done.values())


def repeating(solution: Solution, is_parameter: Callable[[str], bool]) -> Residual | None:
    """An equation of an algebraic loop that repeats others, for any values of the parameters.

    Two capacitors in parallel give such a loop. It has as many equations as unknowns, and no unique solution.
    """
    pattern = incidence(solution.equations, solution.implicit)
    for equations, unknowns in _blocks(solution.equations, solution.implicit, pattern):
        slopes = ca.vertsplit(ca.jacobian(residuals(equations), column(unknowns)))
        linear = [
            (equation, row)
            for equation, row in zip(equations, slopes, strict=True)
            if not equation.jumps_in and all(map(is_parameter, symbol_names(row)))
        ]
        if linear and (row := _dependent_row(ca.vertcat(*(row for _, row in linear)))) is not None:
            return linear[row][0]
    return None


def _dependent_row(matrix: ca.SX) -> int | None:
    symbols = ca.symvar(matrix)
    generic = np.random.default_rng(0).uniform(0.5, 1.5, len(symbols))
    numbers = ca.evalf(substitute(matrix, symbols, generic.tolist())).full()
    if not np.isfinite(numbers).all():
        return None
    for axis in (1, 0):
        numbers /= np.maximum(np.abs(numbers).max(axis, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(numbers) == len(numbers):
        return None
    return int(np.abs(np.linalg.svd(numbers)[0][:, -1]).argmax())


def _isolate(equation: Residual, unknown: ca.SX, may_divide_by: Callable[[ca.SX], bool]) -> ca.SX | None:
    for side, other in ((equation.left, equation.right), (equation.right, equation.left)):
        if ca.is_equal(side, unknown) and not ca.depends_on(other, unknown):
            return other
    if unknown.name() in equation.jumps_in:
        return None
    residual = equation.left - equation.right
    slope = ca.densify(ca.jacobian(residual, unknown))
    if ca.depends_on(slope, unknown) or slope.is_zero() or not may_divide_by(slope):
        return None
    return -ca.substitute(residual, unknown, ca.SX(0)) / slope
