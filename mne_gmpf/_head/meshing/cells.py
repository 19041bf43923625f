"""Tables of cells, each with one number of corners."""

from itertools import combinations

import numpy as np

from ..._typing import Array


def distinct(table: Array) -> Array:
    """Keep each cell of up to three corners once, in the order given."""
    return table[np.sort(np.unique(_keys(table), return_index=True)[1])]


def parts(table: Array, count: int) -> Array:
    """List the cells' edges (`count` = 2) or faces (3), with repeats."""
    columns = list(combinations(range(table.shape[1]), count))
    return table[:, columns].reshape(-1, count)


def maximal(tables: list[Array], n_vertices: int) -> list[Array]:
    """Drop the faces of tetrahedra, and the segments that reach no further point."""
    kept: list[Array] = []
    reached = np.zeros(n_vertices, bool)
    for table in tables:
        if table.shape[1] == 3 and kept:
            table = table[~np.isin(_keys(table), _keys(parts(kept[0], 3)))]
        elif table.shape[1] == 2:
            table = table[~reached[table].all(1)]
        reached[table] = True
        kept.append(table if table.shape[1] == 4 else distinct(table))
    return kept


def _keys(table: Array) -> Array:
    bits = 21  # three vertex numbers fit in one integer
    return np.sort(table, 1).astype(np.int64) @ (1 << bits * np.arange(table.shape[1]))
