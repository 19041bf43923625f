"""Geometry of single cells: points, segments, triangles and tetrahedra."""

from itertools import combinations

import numpy as np

from .._typing import Array

_FLAT = 1e-7  # height over longest edge, below which a cell has no inside


def unit(vectors: Array) -> Array:
    """Scale to unit length along the last axis; zero stays zero."""
    length = np.sqrt(dot(vectors, vectors))[..., None]
    return vectors / np.where(length > 0, length, 1)


def dot(a: Array, b: Array) -> Array:
    """Multiply vectors along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def size_and_gradients(corners: Array) -> tuple[Array, Array]:
    """Compute the length, area or volume of (n, 2 to 4, 3) cells.

    Also return the change of each barycentric weight per metre within the cell. Both
    are zero for a flat cell.
    """
    edges = corners[:, 1:] - corners[:, :1]
    dimension = edges.shape[1]
    if dimension == 1:
        dual, scale = edges, dot(edges, edges)[:, 0]
        size = np.sqrt(scale)
    elif dimension == 2:
        a, b = edges.swapaxes(0, 1)
        normal = np.cross(a, b)
        dual = np.stack([np.cross(b, normal), np.cross(normal, a)], axis=1)
        scale = dot(normal, normal)
        size = np.sqrt(scale) / 2
    else:
        dual = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
        scale = dot(edges[:, 0], dual[:, 0])
        size = np.abs(scale) / 6
    size[size <= _FLAT * dot(edges, edges).max(1) ** (dimension / 2)] = 0
    dual = dual / np.where(size > 0, scale, np.inf)[:, None, None]
    return size, np.concatenate([-dual.sum(1, keepdims=True), dual], axis=1)


def circumradius(corners: Array) -> Array:
    """Compute the radius of the smallest sphere through the corners; inf if flat."""
    size, gradients = size_and_gradients(corners)
    edges = corners - corners[:, :1]
    centre = np.einsum("nk,nki->ni", dot(edges, edges) / 2, gradients)
    return np.where(size > 0, np.linalg.norm(centre, axis=1), np.inf)


def nearest_weights(corners: Array, n_corners: Array) -> Array:
    """Find the weights of each (n, width, 3) cell's point nearest to the origin."""
    n, width = corners.shape[:2]
    best, least = np.zeros((n, width)), np.full(n, np.inf)
    # that point is the foot of the perpendicular on some corner, edge, face or cell
    for count in range(1, width + 1):
        for part in map(list, combinations(range(width), count)):
            weights, valid = np.tile(np.eye(count)[0], (n, 1)), n_corners > part[-1]
            own = corners[:, part]
            if count > 1:
                weights -= dot(size_and_gradients(own)[1], own[:, :1])
            foot = np.einsum("nk,nki->ni", weights, own)
            distance = dot(foot, foot)
            better = np.flatnonzero(valid & (weights >= 0).all(1) & (distance < least))
            best[better], least[better] = 0, distance[better]
            best[better[:, None], part] = weights[better]
    return best
