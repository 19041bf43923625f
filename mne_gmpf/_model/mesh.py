"""A mesh of simplices, and points in it as (cell, barycentric weights)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._compile import compiled
from .._typing import Array
from .simplex import dot, nearest_weights, size_and_gradients
from .simplex import unit as unit

# By number of corners, the size of a cell of a regular mesh whose spacing is one
_UNIT_SIZE = np.array([np.nan, 1, 1, np.sqrt(3) / 4, 1 / 6])
_LONE_SPACING = 0.0048  # m, of a mesh with nothing but lone points
_CANDIDATES = {3: 32, 4: 48}  # cells that `project` tries, by the width of the table
_PROJECTED_AT_ONCE = 2000
_TIE = 1e-13  # m: more than rounding, less than any real distance


class Points(NamedTuple):
    """Points on a mesh."""

    cells: Array  # (n,)
    weights: Array  # (n, width of the cells), non-negative, rows sum to one

    def take(self, index: Array | list[int]) -> "Points":
        """Select points by index or mask."""
        return Points(self.cells[index], self.weights[index])

    def where(self, mask: Array, other: "Points") -> "Points":
        """Take `other` where `mask` holds, and these points elsewhere."""
        return Points(
            np.where(mask, other.cells, self.cells),
            np.where(mask[:, None], other.weights, self.weights),
        )

    @staticmethod
    def stack(parts: Sequence["Points"]) -> "Points":
        """Put sets of points one after another."""
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


def uniform_weights(n: int, rng: np.random.Generator) -> Array:
    """Draw barycentric weights uniformly in a triangle."""
    weights = rng.standard_exponential((n, 3))
    return weights / (weights @ np.ones(3))[:, None]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Tetrahedra, triangles, segments and lone points, with any holes between them.

    `cells` has four columns if there is a tetrahedron, and else three. A cell with
    fewer corners lists them first and then repeats one, which has no weight there.
    Every vertex is a corner of some cell.
    """

    rr: Array  # (n_vertices, 3), m
    normals: Array  # (n_vertices, 3), zero where no orientation is preferred
    cells: Array  # (n_cells, 3 or 4)

    def interpolate(self, values: Array, points: Points) -> Array:
        """Mix per-vertex `values` of any trailing shape at `points`."""
        corners = values[self.cells[points.cells]]
        return np.einsum("nk,nk...->n...", points.weights, corners)

    def positions(self, points: Points) -> Array:
        """Compute the Cartesian positions of `points`."""
        return self.interpolate(self.rr, points)

    def at_vertices(self, vertices: Array) -> Points:
        """Express vertices as points."""
        width = self.cells.shape[1]
        cell, corner = np.divmod(self._first_corner[vertices], width)
        return Points(cell, np.eye(width)[corner])

    def uniform_points(self, cells: Array, rng: np.random.Generator) -> Points:
        """Draw a point uniformly in each of `cells`."""
        width = self.cells.shape[1]
        weights = rng.standard_exponential((len(cells), width)) * self._is_real[cells]
        return Points(cells, weights / (weights @ np.ones(width))[:, None])

    def project(self, pos: Array) -> Points:
        """Find the points of the mesh nearest to the (n, 3) positions `pos`."""
        if len(pos) > _PROJECTED_AT_ONCE:
            return Points.stack([self.project(p) for p in np.array_split(pos, 2)])
        count = min(_CANDIDATES[self.cells.shape[1]], len(self.cells))
        near = self.cell_tree.query(pos, np.arange(1, count + 1))[1]
        # a long, thin cell can be close although its centre is not
        own = self.at_vertices(self.vertex_tree.query(pos)[1]).cells
        near = np.column_stack([near, own]).ravel()
        corners = self.rr[self.cells[near]] - np.repeat(pos, count + 1, 0)[:, None]
        weights = nearest_weights(corners, self.n_corners[near])
        offsets = np.einsum("nk,nki->ni", weights, corners)
        # a point of a surface that runs through a volume belongs to the surface
        squared = dot(offsets, offsets) + _TIE**2 * self.n_corners[near]
        best = squared.reshape(len(pos), count + 1).argmin(1)
        return Points(near, weights).take(best + (count + 1) * np.arange(len(pos)))

    def cells_near(self, centres: Array, radius: float) -> Array:
        """List the cells within `radius` of any of `centres`, across sulci too.

        The list is sorted, and always has the cell nearest to each centre.
        """
        centres = np.array(centres, float, order="C", ndmin=2)
        near = _within(self.centres, centres, radius + self.spacing / 2)
        if len(centres) > 1 or not near.any():
            near[self.cell_tree.query(centres)[1]] = True
        return np.flatnonzero(near)

    def spread_vertices(self, count: int) -> Array:
        """Pick at most `count` vertices that cover the mesh evenly."""
        key, cell, offsets = np.arange(len(self.rr)), 0.002, self.rr - self.rr.min(0)
        kept = len(key)
        while kept > count:
            index = (offsets / cell).astype(np.int64)
            key = index @ (index.max() + 1) ** np.arange(3)
            kept = 1 + int(np.count_nonzero(np.diff(np.sort(key))))
            # their number falls with the cube of the cell at most
            cell *= 1.1 ** max(int(np.log(kept / count) / np.log(1.1**3)), 1)
        return np.sort(np.unique(key, return_index=True)[1])

    @cached_property
    def cell_tree(self) -> KDTree:
        """Search tree of the cells' centres."""
        return KDTree(self.centres, balanced_tree=False)

    @cached_property
    def vertex_tree(self) -> KDTree:
        """Search tree of the vertices."""
        return KDTree(self.rr)

    @cached_property
    def n_corners(self) -> Array:
        """The number of real corners of each cell."""
        return self._is_real.sum(1)

    @cached_property
    def centres(self) -> Array:
        """The centre of each cell."""
        weights = self._is_real / self.n_corners[:, None]
        return self.positions(Points(np.arange(len(self.cells)), weights))

    @cached_property
    def cell_normals(self) -> Array:
        """Unit normal of each triangle, on the side of its vertices' normals.

        Other cells have the mean of their vertices' normals, which may be zero.
        """
        outward = unit(self.normals[self.cells].sum(1))
        a, b, c = self.rr[self.cells.T[:3]]
        normal = unit(np.cross(b - a, c - a))
        normal[dot(normal, outward) < 0] *= -1
        oriented = self.normals[self.cells[:, 0]].any(1)
        is_face = (self.n_corners == 3) & (self._geometry[0] > 0) & oriented
        return np.where(is_face[:, None], normal, outward)

    @cached_property
    def measure(self) -> Array:
        """Prior mass of each cell, before any map.

        It is proportional to length, area or volume within each piece that a particle
        can roam, and a piece weighs as much as its source points. The unit makes the
        triangles' total their area.
        """
        size, n_vertices = self._geometry[0], len(self.rr)
        cell, corner = np.nonzero(self._is_real)
        vertex = self.cells[cell, corner]
        points = np.bincount(cell, 1 / np.bincount(vertex)[vertex])
        # cells of one dimension that share a vertex belong to one piece
        nodes = self.cells + n_vertices * (self.n_corners[:, None] - 1)
        links = nodes[cell, 0], nodes[cell, corner]
        shape = (n_vertices * self.cells.shape[1],) * 2
        graph = coo_array((np.ones(len(cell), bool), links), shape)
        piece = connected_components(graph, directed=False)[1][nodes[:, 0]]
        solid = size > 0
        piece_points = np.bincount(piece, points * solid)[piece[solid]]
        points[solid] = (
            piece_points * size[solid] / np.bincount(piece, size)[piece[solid]]
        )
        faces = solid & (self.n_corners == 3)
        if faces.any():
            return points * size[faces].sum() / points[faces].sum()
        return points * self.spacing**2

    @cached_property
    def spacing(self) -> float:
        """Edge length of a typical cell; on a grid, its step."""
        size = self._geometry[0]
        size, count = size[size > 0], self.n_corners[size > 0]
        edges = (size / _UNIT_SIZE[count]) ** (1 / (count - 1))
        return float(np.median(edges)) if len(edges) else _LONE_SPACING

    @cached_property
    def gradients(self) -> Array:
        """The (n_cells, width, 3) change of each weight per metre within its cell."""
        return self._geometry[1]

    @cached_property
    def neighbours(self) -> Array:
        """Beyond the side opposite each corner: the far corner, as a flat index.

        Only cells of one dimension are neighbours. A side with none has -1, and so
        has a third cell on a side.
        """
        width = self.cells.shape[1]
        found = np.full(self.cells.size, -1)
        for count in range(2, width + 1):
            rows = np.flatnonzero((self.n_corners == count) & (self._geometry[0] > 0))
            order = np.argsort(self.cells[rows, :count], axis=1)
            slots = rows[:, None] * width + order
            vertices = self.cells.ravel()[slots].astype(np.int64)
            digits = len(self.rr) ** np.arange(count - 1, dtype=np.int64)
            sides = [np.delete(vertices, k, 1) @ digits for k in range(count)]
            key = np.column_stack(sides).ravel()
            by_side = np.argsort(key, kind="stable")
            same = np.diff(key[by_side]) == 0
            first = np.flatnonzero(same & ~np.roll(np.append(same, False), 1)[:-1])
            one, two = slots.ravel()[by_side[first]], slots.ravel()[by_side[first + 1]]
            found[one], found[two] = two, one
        return found.reshape(-1, width)

    @cached_property
    def _geometry(self) -> tuple[Array, Array]:
        size, gradients = np.zeros(len(self.cells)), np.zeros((*self.cells.shape, 3))
        for count in range(2, self.cells.shape[1] + 1):
            rows = np.flatnonzero(self.n_corners == count)
            corners = self.rr[self.cells[rows, :count]]
            size[rows], gradients[rows, :count] = size_and_gradients(corners)
        return size, gradients

    @cached_property
    def _is_real(self) -> Array:
        real = np.ones(self.cells.shape, bool)
        for k in range(1, self.cells.shape[1]):
            real[:, k] = (self.cells[:, :k] != self.cells[:, k, None]).all(1)
        return real

    @cached_property
    def _first_corner(self) -> Array:
        return np.unique(self.cells, return_index=True)[1]


@compiled
def _within(places: Array, centres: Array, radius: float) -> Array:
    """Mark the `places` within `radius` of any of `centres`."""
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for j in range(len(centres)):
        for k in range(3):
            low[k] = min(low[k], centres[j, k] - radius)
            high[k] = max(high[k], centres[j, k] + radius)
    near = np.zeros(len(places), np.bool_)
    for i in range(len(places)):
        x, y, z = places[i, 0], places[i, 1], places[i, 2]
        if low[0] <= x <= high[0] and low[1] <= y <= high[1] and low[2] <= z <= high[2]:
            for j in range(len(centres)):
                dx, dy, dz = x - centres[j, 0], y - centres[j, 1], z - centres[j, 2]
                if dx * dx + dy * dy + dz * dz <= radius * radius:
                    near[i] = True
                    break
    return near
