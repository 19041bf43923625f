"""The mesh and the walk on it, against brute force and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.stats import chisquare

from mne_gmpf._model.mesh import Mesh, Points, uniform_weights
from mne_gmpf._model.motion import walk

seeds = st.integers(0, 2**32 - 1)


def sheet(seed, n=40, height=0.02):
    """A crumpled square of 10 cm, with faces of very different shapes."""
    rng = np.random.default_rng(seed)
    flat = rng.uniform(-0.05, 0.05, (n, 2))
    rr = np.column_stack([flat, rng.normal(0, height, n)])
    faces = Delaunay(flat).simplices.astype(np.intp)
    return Mesh(rr, np.tile([0.0, 0, 1], (n, 1)), rng.permuted(faces, axis=1))


@given(seeds)
def test_projection_beats_dense_sampling(seed):
    mesh, rng = sheet(seed, 15), np.random.default_rng(seed)
    faces = np.repeat(np.arange(len(mesh.cells)), 500)
    dense = mesh.positions(Points(faces, uniform_weights(len(faces), rng)))
    pos = rng.uniform(-0.07, 0.07, (10, 3))
    points = mesh.project(pos)
    distance = np.linalg.norm(mesh.positions(points) - pos, axis=1)
    assert (
        distance <= np.linalg.norm(dense - pos[:, None], axis=2).min(1) + 1e-12
    ).all()
    assert points.weights.min() >= 0
    np.testing.assert_allclose(points.weights.sum(1), 1)


def test_walk_on_a_folded_plane_is_a_plane_gaussian():
    x, y = np.meshgrid(*[np.linspace(-0.05, 0.05, 21)] * 2)
    flat = np.column_stack([x.ravel(), y.ravel()])
    folded = np.column_stack(
        [flat[:, 0].clip(max=0), flat[:, 1], flat[:, 0].clip(min=0)]
    )
    mesh = Mesh(folded, np.ones_like(folded), Delaunay(flat).simplices.astype(np.intp))
    start = mesh.project(np.array([[-0.001, 0.002, 0]])).take(np.zeros(40_000, int))
    end = mesh.interpolate(flat, walk(mesh, start, 0.008, np.random.default_rng(0)))
    np.testing.assert_allclose(end.mean(0), [-0.001, 0.002], atol=2e-4)
    np.testing.assert_allclose(np.cov(end.T) / 0.008**2, np.eye(2), atol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_walk_keeps_the_uniform_distribution_despite_holes_and_fins(seed):
    whole, rng = sheet(seed), np.random.default_rng(seed)
    fin = [*whole.cells[20, :2], len(whole.rr)]  # a third face on one edge
    rr = np.vstack([whole.rr, [0, 0, 0.05]])
    mesh = Mesh(rr, np.ones_like(rr), np.vstack([whole.cells[8:], fin]))
    share = mesh.measure / mesh.measure.sum()
    points = Points(
        rng.choice(len(share), 50_000, p=share), uniform_weights(50_000, rng)
    )
    start = points.cells
    for _ in range(5):
        points = walk(mesh, points, 0.01, rng)
    assert (points.cells != start).mean() > 0.4
    counts = np.bincount(points.cells, minlength=len(share))
    assert chisquare(counts, 50_000 * share).pvalue > 1e-3


def test_a_lone_vertex_holds_its_particles():
    rr = np.vstack([np.eye(3) / 100, [0.05, 0.05, 0.05]])
    mesh = Mesh(rr, np.ones_like(rr), np.array([[0, 1, 2], [3, 3, 3]]))
    point = walk(mesh, mesh.project(rr[3:] + 0.001), 0.01, np.random.default_rng(0))
    np.testing.assert_allclose(mesh.positions(point), rr[3:])
