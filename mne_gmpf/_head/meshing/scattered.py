"""Cells of points that come with no mesh: an alpha complex of local scale."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..._model.simplex import circumradius
from ..._typing import Array
from .cells import distinct, parts

_LONGEST_EDGE = 0.015  # m; over more, a lead field is far from linear
_SAME_PLACE = 1e-6  # m
_THIN = 1e-4  # extent over the largest, below which an axis is only rounding
_NEIGHBOURHOOD = 24  # points over which the spacing is a median
# By the dimension of the set: the neighbour whose distance is the spacing, and the
# largest circumradius in spacings: more than a grid's cell, less than a missing row
_RANK_AND_REACH = {1: (1, 0.7), 2: (3, 0.8), 3: (4, 0.92)}
_SLACK = 3  # median deviations of the spacing: uneven points need a longer reach


def scattered_cells(rr: Array) -> list[Array]:
    """Return those Delaunay cells and their parts that span no gap, largest first."""
    twins = KDTree(rr).query_pairs(_SAME_PLACE, output_type="ndarray")
    kept = np.setdiff1d(np.arange(len(rr)), twins[:, 1])
    if len(kept) < 2:
        return []
    rr = rr[kept] - rr[kept].mean(0)
    _, extent, axes = np.linalg.svd(rr, full_matrices=False)
    flat = rr @ axes[extent > _THIN * extent[0]].T
    dimension = flat.shape[1]
    if dimension == 1:
        order = np.argsort(flat[:, 0])
        cells = np.column_stack([order[:-1], order[1:]])
    else:
        cells = Delaunay(flat).simplices
    rank, reach = _RANK_AND_REACH[dimension]
    distance, near = KDTree(rr).query(rr, min(_NEIGHBOURHOOD, len(rr)))
    own = distance[:, min(rank, len(rr) - 1)]
    spacing = np.median(own[near], axis=1)
    spacing *= 1 + _SLACK * np.median(np.abs(own / spacing - 1))
    tables = []
    for count in range(dimension + 1, 1, -1):
        table = cells if count > dimension else distinct(parts(cells, count))
        edges = np.diff(rr[parts(table, 2)], axis=1).reshape(len(table), -1, 3)
        short = np.linalg.norm(edges, axis=2).max(1) <= _LONGEST_EDGE
        small = circumradius(rr[table]) <= reach * spacing[table].min(1)
        tables.append(kept[table[short & small]])
    return tables
