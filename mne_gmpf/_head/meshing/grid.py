"""Cells of a regular grid.

A whole cube splits into the six equal tetrahedra about its main diagonal. A cube
that lacks corners fills the hull of those that its edges still connect. Both are the
lower hull of the corners lifted to `_HEIGHTS`, so neighbours agree on their faces.
"""

from functools import cache
from itertools import combinations, product

import numpy as np

from ..._typing import Array

_CORNERS = np.array(list(product((0, 1), repeat=3)))
_HEIGHTS = -(_CORNERS * np.roll(_CORNERS, 1, 1)) @ np.sqrt([1, 2, 3])  # with no ties
_LONGEST_STEP = 0.0205  # m; points further apart are a grid only if they say so
_OFF_GRID = 0.05  # of a step, allowed for rounded coordinates
_MOST_SKEW, _MOST_STRETCH = 0.3, 1.5  # cosine between axes; ratio of their steps
_N_PROBES, _N_NEAREST = 12, 7
_MOST_NODES = 20_000_000


def grid_cells(space: dict) -> list[Array]:
    """Return tetrahedra, triangles and segments; nothing if there is no grid."""
    # unused points count too: they tell a coarse grid from a fine one with gaps
    longest = np.inf if space["type"] == "vol" else _LONGEST_STEP
    index = _grid_index(space["rr"].astype(float), longest)
    if index is None:
        return []
    index = index[space["vertno"]]
    index -= index.min(0) - 1
    if np.prod(index.max(0) + 2.0) > _MOST_NODES:
        return []
    grid = np.full(index.max(0) + 2, -1, np.int32)
    grid[tuple(index.T)] = np.arange(len(index))
    nx, ny, nz = np.array(grid.shape) - 1
    views = [grid[x : x + nx, y : y + ny, z : z + nz] for x, y, z in _CORNERS]
    patterns = np.packbits(np.array(views) >= 0, axis=0, bitorder="little")[0]
    used = np.nonzero(patterns)
    cubes, patterns = np.column_stack([v[used] for v in views]), patterns[used]
    tables = {count: [np.zeros((0, count), int)] for count in (4, 3, 2)}
    for pattern in np.unique(patterns):
        alike = cubes[patterns == pattern]
        for cells in _split(int(pattern)):
            count = cells.shape[1]
            tables[count].append(alike[:, cells].reshape(-1, count))
    stacked = [np.vstack(table) for table in tables.values()]
    # in the order of their vertices, so that cells near in space are near in memory
    return [table[np.argsort(table[:, 0], kind="stable")] for table in stacked]


def _grid_index(rr: Array, longest: float) -> Array | None:
    """Find the points' indices along three axes, in whatever frame they are."""
    axes = _axes(rr)
    if not len(axes) or np.linalg.norm(axes, axis=1).max() > longest:
        return None
    index = np.rint((rr - rr[len(rr) // 2]) @ np.linalg.pinv(axes))
    design = np.column_stack([index, np.ones(len(rr))])
    misfit = rr - design @ (np.linalg.pinv(design.T @ design) @ (design.T @ rr))
    if np.abs(misfit).max() > _OFF_GRID * np.linalg.norm(axes[0]):
        return None
    return np.pad(index.astype(int), [(0, 0), (0, 3 - len(axes))])


def _axes(rr: Array) -> Array:
    """Find up to three short, nearly perpendicular steps between neighbours."""
    found, count = [], min(_N_NEAREST, len(rr))
    for probe in rr[np.linspace(0, len(rr) - 1, _N_PROBES).astype(int)]:
        offsets = rr - probe
        squared = np.einsum("ni,ni->n", offsets, offsets)
        found.append(offsets[np.argpartition(squared, count - 1)[:count]])
    steps = np.vstack(found)
    steps = steps[steps.any(1)]
    lengths = np.linalg.norm(steps, axis=1)
    free = lengths < _MOST_STRETCH * lengths.min(initial=np.inf)
    axes = []
    while free.any():
        shortest = np.flatnonzero(free)[lengths[free].argmin()]
        cosines = steps @ steps[shortest] / (lengths * lengths[shortest])
        same = free & (np.abs(cosines) > 1 - _OFF_GRID)
        axis = np.sign(cosines[same]) @ steps[same] / same.sum()
        axes.append(axis * np.sign(axis[np.abs(axis).argmax()]))
        free &= np.abs(cosines) < _MOST_SKEW
    return np.array(sorted(axes[:3], key=lambda axis: np.abs(axis).argmax()))


@cache
def _split(pattern: int) -> list[Array]:
    """Split the cube that has the corners in the bit mask `pattern`."""
    tables = []
    for group in _connected(pattern):
        for count in (4, 3, 2):
            cells = [
                corners
                for corners, needed, undercut in _candidates(count)
                if group & needed == needed and not group & undercut
            ]
            if cells:
                tables.append(np.array(cells))
                break
    return tables


def _connected(pattern: int) -> list[int]:
    """Group the corners that the cube's edges connect, as bit masks."""
    groups: list[int] = []
    for corner in range(len(_CORNERS)):
        if pattern >> corner & 1:
            beside = sum(1 << (corner ^ axis) for axis in (1, 2, 4))
            joined = sum(group for group in groups if group & beside) | 1 << corner
            groups = [group for group in groups if not group & beside] + [joined]
    return groups


@cache
def _candidates(count: int) -> list[tuple[tuple[int, ...], int, int]]:
    """List the possible cells, with masks of their corners and of those below them."""
    subsets = np.array(list(combinations(range(len(_CORNERS)), count)))
    affine, rounding = np.column_stack([_CORNERS, np.ones(len(_CORNERS))]), 1e-9
    subsets = subsets[np.linalg.matrix_rank(affine[subsets]) == count]
    weights = affine @ np.linalg.pinv(affine[subsets])
    in_span = np.abs(weights @ affine[subsets] - affine).max(-1) < rounding
    below = (weights @ _HEIGHTS[subsets][..., None])[..., 0] - rounding > _HEIGHTS
    bits = 1 << np.arange(len(_CORNERS))
    masks = bits[subsets].sum(1).tolist(), ((in_span & below) @ bits).tolist()
    return list(zip(map(tuple, subsets.tolist()), *masks, strict=True))
