"""The symbolic part of a sparse LU factorisation whose pivots lie on the diagonal. See c/iteration.h."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

Substitution = tuple[int, int, int]
"""An entry's row, column and place."""


class Elimination(NamedTuple):
    """As `Elimination` in c/model.h."""

    starts: list[int]
    pivots: list[int]
    columns: list[int]
    ranks: list[int]
    places: list[int]
    forward: list[Substitution]
    backward: list[Substitution]


def plan_elimination(pattern: ca.Sparsity) -> Elimination:
    size = pattern.size1()
    order = (pattern + pattern.T + ca.Sparsity.diag(size)).amd()
    ranks = sorted(range(size), key=order.__getitem__)
    entries = [(ranks[row], ranks[column]) for row, column in zip(*pattern.get_triplet(), strict=True)]
    rows = [1 << rank for rank in range(size)]  # a bit for each column that has an entry
    for row, column in entries:
        rows[row] |= 1 << column

    plan, places = Elimination([0], [], [], ranks, [], [], []), {}
    for rank in range(size):
        for column in _with_fill(rows, rank):
            places[rank, column] = len(plan.columns)
            plan.columns.append(order[column])
        plan.pivots.append(places[rank, rank])
        plan.starts.append(len(plan.columns))
    plan.places.extend(places[entry] for entry in entries)
    lower = [(order[i], order[j], place) for (i, j), place in places.items() if j < i]
    upper = [(order[i], order[j], place) for (i, j), place in reversed(places.items()) if j > i]
    return plan._replace(forward=_interleaved(lower), backward=_interleaved(upper))


def _interleaved(substitutions: list[Substitution]) -> list[Substitution]:
    """By how soon each can begin, so that the processor can work on several at once."""
    ready: Counter[int] = Counter()
    turns = {}
    for row, column, place in substitutions:
        ready[row] = turns[place] = max(ready[row], ready[column]) + 1
    return sorted(substitutions, key=lambda substitution: turns[substitution[2]])


def _with_fill(rows: list[int], rank: int) -> Iterator[int]:
    """A row's columns in order, with those that eliminating the rows above brings in."""
    column = -1
    while later := rows[rank] >> column + 1:
        column += (later & -later).bit_length()
        if column < rank:
            rows[rank] |= rows[column] >> column << column
        yield column
