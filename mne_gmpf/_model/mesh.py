"""A triangle mesh, and points on it as (face, barycentric weights)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array


class Points(NamedTuple):
    """Points on a mesh."""

    cells: Array  # (n,)
    weights: Array  # (n, 3), non-negative, rows sum to one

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


def unit(vectors: Array) -> Array:
    """Scale to unit length along the last axis; zero stays zero."""
    length = np.sqrt((vectors * vectors).sum(-1, keepdims=True))
    return vectors / np.where(length > 0, length, 1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A surface that may have holes and need not be a manifold.

    A vertex that lost all its faces has one of its own, ``(v, v, v)``, so that every
    vertex is a point of the mesh.
    """

    rr: Array  # (n_vertices, 3), m
    normals: Array  # (n_vertices, 3)
    cells: Array  # (n_faces, 3)

    def interpolate(self, values: Array, points: Points) -> Array:
        """Mix per-vertex `values` of any trailing shape at `points`."""
        corners = values[self.cells[points.cells]]
        return np.einsum("nk,nk...->n...", points.weights, corners)

    def positions(self, points: Points) -> Array:
        """Compute the Cartesian positions of `points`."""
        return self.interpolate(self.rr, points)

    def at_vertices(self, vertices: Array) -> Points:
        """Express vertices as points."""
        face, corner = np.divmod(self._first_corner[vertices], 3)
        return Points(face, np.eye(3)[corner])

    def project(self, pos: Array) -> Points:
        """Find the points of the mesh nearest to the (n, 3) positions `pos`."""
        ranks = np.arange(1, min(32, len(self.cells)) + 1)
        near = self.cell_tree.query(pos, ranks)[1]
        # a long, thin face can be close although its centre is not
        own = self.at_vertices(self.vertex_tree.query(pos)[1]).cells
        near = np.column_stack([near, own])
        corners = self.rr[self.cells[near]] - pos[:, None, None]
        options = _nearest_weight_options(corners)
        distance = np.linalg.norm(options @ corners, axis=-1)
        best = distance.reshape(len(pos), 4 * near.shape[1]).argmin(1)
        rows, (face, option) = np.arange(len(pos)), np.divmod(best, 4)
        return Points(near[rows, face], options[rows, face, option])

    def cells_near(self, centres: Array, radius: float) -> Array:
        """List the faces within `radius` of any of `centres`, across sulci too."""
        found = self.cell_tree.query_ball_point(centres, radius + self.spacing / 2)
        own = self.cell_tree.query(centres)[1]
        return np.unique(np.concatenate([own, *found])).astype(np.intp)

    def spread_vertices(self, count: int) -> Array:
        """Pick at most `count` vertices that cover the mesh evenly."""
        chosen, cell = np.arange(len(self.rr)), 0.002
        while len(chosen) > count:
            index = ((self.rr - self.rr.min(0)) / cell).astype(np.int64)
            key = index @ (index.max() + 1) ** np.arange(3)
            chosen = np.sort(np.unique(key, return_index=True)[1])
            cell *= 1.1
        return chosen

    @cached_property
    def cell_tree(self) -> KDTree:
        """Search tree of the face centres."""
        return KDTree(self.rr[self.cells].mean(1))

    @cached_property
    def vertex_tree(self) -> KDTree:
        """Search tree of the vertices."""
        return KDTree(self.rr)

    @cached_property
    def cell_normals(self) -> Array:
        """Unit normal of each face, on the side of its vertices' normals."""
        outward = unit(self.normals[self.cells].sum(1))
        normal = unit(self._cross)
        normal[(normal * outward).sum(1) < 0] *= -1
        return np.where(self._is_flat[:, None], outward, normal)

    @cached_property
    def measure(self) -> Array:
        """Area of each face; a lone vertex counts as a typical face."""
        area = np.linalg.norm(self._cross, axis=1) / 2
        typical = 1e-5 if self._is_flat.all() else np.median(area[~self._is_flat])
        return np.where(self._is_flat, typical, area)

    @cached_property
    def spacing(self) -> float:
        """Edge length of a typical face."""
        return float(np.sqrt(np.median(self.measure) * 4 / np.sqrt(3)))

    @cached_property
    def charts(self) -> tuple[Array, Array, Array]:
        """What a straight walk needs.

        Per face: the change of weights per metre along two axes of its plane; the face
        beyond the edge opposite each corner (-1: none); and the matrix that carries
        weights into that face, unfolded flat about the edge.
        """
        corners = self.rr[self.cells]
        edges = np.roll(corners, -2, 1) - np.roll(corners, -1, 1)
        normal = unit(self._cross)
        gradients = np.cross(normal[:, None], edges) / (2 * self.measure)[:, None, None]
        first = unit(edges[:, 0])
        rates = gradients @ np.stack([first, np.cross(normal, first)], axis=-1)
        rates[self._is_flat] = 0

        here, there = self._paired_edges()
        (face, corner), (other, far) = np.divmod(here, 3), np.divmod(there, 3)
        start, end = (corner + 1) % 3, (corner + 2) % 3
        origin, edge = corners[face, start], edges[face, corner]
        along, far_along = (
            ((tip - origin) * edge).sum(1) / (edge * edge).sum(1)
            for tip in (corners[face, corner], corners[other, far])
        )
        to_far = -self.measure[face] / self.measure[other]
        to_end = along - to_far * far_along
        new_start, new_end = (
            (self.cells[other] == self.cells[face, k][:, None]).argmax(1)
            for k in (start, end)
        )
        unfold = np.zeros((len(self.cells), 3, 3, 3))
        unfold[face, corner, new_start, start] = unfold[face, corner, new_end, end] = 1
        unfold[face, corner, far, corner] = to_far
        unfold[face, corner, new_end, corner] = to_end
        unfold[face, corner, new_start, corner] = 1 - to_far - to_end
        beyond = np.full(self.cells.shape, -1)
        beyond[face, corner] = other
        return rates, beyond, unfold

    def _paired_edges(self) -> tuple[Array, Array]:
        """Pair the corners that face a common edge; a third face there is cut off."""
        a, b = np.roll(self.cells, -1, 1), np.roll(self.cells, -2, 1)
        key = (np.minimum(a, b) * len(self.rr) + np.maximum(a, b)).ravel()
        real = np.flatnonzero(~np.repeat(self._is_flat, 3))
        order = real[np.argsort(key[real], kind="stable")]
        _, first, count = np.unique(key[order], return_index=True, return_counts=True)
        one, two = order[first[count > 1]], order[first[count > 1] + 1]
        return np.concatenate([one, two]), np.concatenate([two, one])

    @cached_property
    def _cross(self) -> Array:
        a, b, c = self.rr[self.cells.T]
        return np.cross(b - a, c - a)

    @cached_property
    def _is_flat(self) -> Array:
        return np.linalg.norm(self._cross, axis=1) < 1e-12

    @cached_property
    def _first_corner(self) -> Array:
        return np.unique(self.cells, return_index=True)[1]


def _nearest_weight_options(corners: Array) -> Array:
    """Weights of the points nearest the origin: on each edge, and inside the face."""
    edges = np.roll(corners, -1, -2) - corners
    along = -(corners * edges).sum(-1) / np.maximum((edges * edges).sum(-1), 1e-30)
    along = along.clip(0, 1)[..., None]
    on_edges = (1 - along) * np.eye(3) + along * np.roll(np.eye(3), -1, 0)
    normal = np.cross(edges[..., :1, :], edges[..., 1:2, :])
    opposite = np.cross(np.roll(corners, -1, -2), np.roll(corners, -2, -2))
    inside = (opposite * normal).sum(-1)
    total = inside.sum(-1, keepdims=True)
    valid = (inside >= 0).all(-1, keepdims=True) & (total > 0)
    inside = np.where(valid, inside / np.where(valid, total, 1), on_edges[..., 0, :])
    return np.concatenate([on_edges, inside[..., None, :]], axis=-2)
