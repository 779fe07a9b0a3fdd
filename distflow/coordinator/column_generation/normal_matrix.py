"""The matrix of the master's normal equations, with the blocks' own rows eliminated.

A block adds the weighted scatter of its columns about their weighted mean. Each column is taken as its difference from
the block's heaviest one, the *key*, which keeps that column's huge weight out of the sums.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from distflow.jit.compiler import lean
from distflow.jit.integers import ONE, unsigned
from distflow.model.arrays import Floats, Ints
from distflow.model.flows.graph import Indices


class Entries(NamedTuple):
    """Block k has the columns first[k]..first[k + 1], and column j the entries start[j]..start[j + 1]."""

    first: Ints
    start: Ints
    row: Indices
    value: Floats


class _Vector(NamedTuple):
    """A sparse vector that is being added up. `dense` is all zero between two vectors."""

    dense: Floats
    row: Indices
    value: Floats


def entries_of(uses: csr_array, first: Ints) -> Entries:
    return Entries(first, uses.indptr.astype(np.int64), uses.indices.astype(np.uint32), uses.data.astype(np.float64))


def normal_matrix(columns: Entries, weight: Floats, rows: int) -> tuple[Floats, Ints]:
    """The matrix, and each block's key."""
    matrix, key = np.zeros((rows, rows)), np.empty(len(columns.first) - 1, np.int64)
    room = int(np.diff(columns.start[columns.first]).max(initial=0)) + 1
    detour, total = (_Vector(np.zeros(rows), np.empty(room, np.uint32), np.empty(room)) for _ in range(2))
    _add_blocks(columns, weight, key, detour, total, matrix)
    return matrix + matrix.T, key


@lean
def _add_blocks(columns: Entries, weight: Floats, key: Ints, detour: _Vector, total: _Vector, matrix: Floats) -> None:
    for block in range(len(key)):
        members, heaviest, whole = range(columns.first[block], columns.first[block + 1]), columns.first[block], 0.0
        for column in members:
            heaviest, whole = column if weight[column] > weight[heaviest] else heaviest, whole + weight[column]
        key[block] = heaviest
        for column in members:
            if column != heaviest:
                _add(columns, column, 1.0, detour.dense)
                _add(columns, heaviest, -1.0, detour.dense)
                size = _gather(columns, heaviest, heaviest + 1, detour, _gather(columns, column, column + 1, detour, 0))
                _add_square(matrix, detour, size, weight[column])
                for at in range(unsigned(size)):
                    total.dense[detour.row[at]] += weight[column] * detour.value[at]
        size = _gather(columns, columns.first[block], columns.first[block + 1], total, 0)
        _add_square(matrix, total, size, -1 / whole)


@lean
def _add(columns: Entries, column: int, sign: float, dense: Floats) -> None:
    for entry in range(unsigned(columns.start[column]), unsigned(columns.start[column + 1])):
        dense[columns.row[entry]] += sign * columns.value[entry]


@lean
def _gather(columns: Entries, begin: int, end: int, vector: _Vector, size: int) -> int:
    """Move what the vector has in the rows of these columns to its list. Returns the list's new size."""
    at = unsigned(size)
    for row in columns.row[columns.start[begin] : columns.start[end]]:
        vector.row[at], vector.value[at], vector.dense[row] = row, vector.dense[row], 0.0
        at += ONE * unsigned(vector.value[at] != 0)
    return int(at)


@lean
def _add_square(matrix: Floats, vector: _Vector, size: int, factor: float) -> None:
    """Adds a half of the vector's outer product. The transpose is the other half."""
    for one in range(unsigned(size)):
        line, scaled = matrix[vector.row[one]], factor * vector.value[one]
        line[vector.row[one]] += scaled * vector.value[one] / 2
        for other in range(one):
            line[vector.row[other]] += scaled * vector.value[other]
