"""The tables of `c/qp.c`."""

import numpy as np
from scipy import linalg, sparse

from controllers.export.text import Tables
from controllers.optimization.parametric import Affine, ParametricProgram

ROUNDING = 1e-12
"""A row's two bounds mostly move alike, so only a larger difference between their factors is stored."""


def add_affine(tables: Tables, name: str, function: Affine) -> None:
    matrix = sparse.csr_array(function.matrix)
    tables.integers(**{f"{name}_STARTS": matrix.indptr, f"{name}_COLUMNS": matrix.indices})
    tables.reals(**{f"{name}_ENTRIES": matrix.data, f"{name}_CONSTANT": function.constant})


def add_program(tables: Tables, name: str, program: ParametricProgram) -> None:
    hessian, rows, penalties = program.hessian, program.rows, program.penalties
    n, factor = len(hessian), np.linalg.cholesky(hessian)
    M = linalg.solve_triangular(factor, np.vstack([np.eye(n), rows]).T, lower=True).T
    lengths = np.linalg.norm(M, axis=1)
    softness = np.concatenate([np.zeros(len(M) - len(penalties)), 1 / penalties]) / lengths**2
    gradient, lower, upper = np.split(np.column_stack(program.table), [n, n + len(M)])
    # The bounds on the variables stay even where they are infinite: the solution is read from their rows.
    kept = (np.arange(len(M)) < n) | np.isfinite(lower[:, -1]) | np.isfinite(upper[:, -1])
    bounds = np.array([lower[:, -1], upper[:, -1]]) / lengths
    lower[:, -1] = upper[:, -1] = 0.0
    more = np.where(np.abs(upper - lower) > ROUNDING, upper - lower, 0.0)
    M, lower, more = ((each / lengths[:, None])[kept] for each in (M, lower, more))
    table = np.vstack([linalg.solve_triangular(factor, gradient, lower=True), lower, more])
    capacity = min(n + len(penalties) + 1, len(M))

    tables.counts(**{f"{name}_VARIABLES": n, f"{name}_ROWS": len(M), f"{name}_CAPACITY": capacity})
    tables.reals(**{f"{name}_M": M, f"{name}_LENGTHS": lengths[kept], f"{name}_SOFTNESS": softness[kept]})
    tables.reals(**{f"{name}_BOUNDS": bounds[:, kept]})
    add_affine(tables, name, Affine(table[:, :-1], table[:, -1]))
    tables.lengths[f"{name}_REALS"] = 2 * (n + len(M)) + (3 + n) * capacity
    tables.lengths[f"{name}_INTEGERS"] = 1 + capacity + len(M)
