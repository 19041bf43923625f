"""Meshes of grids and of scattered points, against closed forms and brute force."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation
from scipy.stats import chisquare

from mne_gmpf._head.meshing import source_mesh
from mne_gmpf._model.motion import walk

STEP = 0.005
seeds = st.integers(0, 2**32 - 1)


def space(rr, used=None, kind="discrete"):
    vertno = np.arange(len(rr)) if used is None else np.flatnonzero(used)
    return dict(type=kind, rr=np.asarray(rr, float), vertno=vertno)


def lattice(*shape):
    return np.indices(shape).reshape(3, -1).T


def volumes(mesh):
    corners = mesh.rr[mesh.cells[mesh.n_corners == 4]]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def everywhere(mesh, n, rng):
    share = mesh.measure / mesh.measure.sum()
    return mesh.uniform_points(rng.choice(len(share), n, p=share), rng)


@given(seeds)
def test_a_turned_shuffled_rounded_grid_has_six_equal_tetrahedra_a_cube(seed):
    rng = np.random.default_rng(seed)
    rr = Rotation.random(None, rng).apply(STEP * lattice(4, 5, 6) * [1, 1.1, 0.9])
    mesh = source_mesh([space(rng.permutation(rr).round(5))])
    assert mesh.cells.shape == (6 * 3 * 4 * 5, 4) and not mesh.normals.any()
    np.testing.assert_allclose(volumes(mesh), 0.99 * STEP**3 / 6, rtol=0.02)
    assert mesh.spacing == pytest.approx(STEP, rel=0.02)


def test_partial_cubes_fill_the_hull_and_agree_on_their_faces():
    index = lattice(7, 7, 7) - 3
    mesh = source_mesh([space(STEP * index, np.abs(index).sum(1) <= 3)])
    hull = ConvexHull(mesh.rr)
    assert volumes(mesh).sum() == pytest.approx(hull.volume)
    assert volumes(mesh).min() == pytest.approx(STEP**3 / 6)
    cell, corner = np.nonzero((mesh.neighbours < 0) & (mesh.n_corners == 4)[:, None])
    sides = (4 * mesh.centres[cell] - mesh.rr[mesh.cells[cell, corner]]) / 3
    np.testing.assert_allclose(np.abs(sides).sum(1), 3 * STEP)


@pytest.mark.parametrize(
    "normal, jitter",
    [
        ((1, 0, 0), 0),
        ((1, 1, 0), 0),
        ((1, 1, 1), 0),
        ((1, -1, 1), 0),
        ((1, 0, 0), 0.04),
    ],
)
def test_no_cell_crosses_a_missing_plane(normal, jitter):
    index = lattice(9, 9, 9) - 4
    height = index @ normal
    rr = STEP * (index + np.random.default_rng(0).normal(0, jitter, index.shape))
    mesh = source_mesh([space(rr[height != 0])])
    assert not np.ptp(np.sign(height[height != 0])[mesh.cells], axis=1).any()
    assert volumes(mesh).sum() > 0.6 * (8 * STEP) ** 3


def test_spaces_stay_apart_and_their_points_weigh_the_same():
    spaces = [
        space(STEP * lattice(4, 4, 4)),
        space(2 * STEP * lattice(3, 3, 3)),
        space(STEP * lattice(5, 5, 1)),
        space(STEP * lattice(1, 6, 1)),
        space(np.zeros((1, 3))),
        space(STEP * lattice(2, 2, 2), np.zeros(8, bool)),
    ]
    mesh, counts = source_mesh(spaces), [64, 27, 25, 6, 1]
    owner = np.repeat(np.arange(5), counts)[mesh.cells]
    assert not np.ptp(owner, axis=1).any()
    np.testing.assert_array_equal(
        mesh.n_corners, np.array([4, 4, 3, 2, 1])[owner[:, 0]]
    )
    mass = np.bincount(owner[:, 0], mesh.measure)
    np.testing.assert_allclose(mass / mass[-1], counts)


@pytest.mark.parametrize(
    "name, corners",
    dict(one=1, twins=1, sparse=1, line=2, plane=3, cloud=4, doubled=4).items(),
)
def test_degenerate_sets(name, corners):
    rng = np.random.default_rng(0)
    cloud = rng.uniform(0, 0.02, (60, 3))
    rr = dict(
        one=cloud[:1],
        twins=cloud[[0, 0, 0]],
        sparse=20 * cloud[:8],
        line=cloud * [1, 0, 0],
        plane=cloud * [1, 1, 0],
        cloud=cloud,
        doubled=np.vstack([cloud, cloud]),
    )[name]
    rr = Rotation.random(None, rng).apply(rr).astype(np.float32).astype(float)
    mesh = source_mesh([space(rr)])
    assert mesh.n_corners.max() == corners and mesh.cells.shape[1] == max(corners, 3)
    assert (mesh.measure > 0).all() and mesh.spacing > 0
    for points in mesh.at_vertices(np.arange(len(rr))), mesh.project(rr):
        np.testing.assert_allclose(mesh.positions(points), rr, atol=1e-12)
    moved = walk(mesh, everywhere(mesh, 500, rng), 0.002, rng)
    for cells, weights in moved, mesh.project(cloud):
        padding = np.arange(weights.shape[1]) >= mesh.n_corners[cells, None]
        assert not weights[padding].any() and weights.min() >= 0
        np.testing.assert_allclose(weights.sum(1), 1)


def test_walk_in_a_grid_is_gaussian():
    mesh = source_mesh([space(STEP * (lattice(13, 13, 13) - 6))])
    start = mesh.project(np.array([[0.001, 0.002, 0]])).take(np.zeros(40_000, int))
    end = mesh.positions(walk(mesh, start, 0.006, np.random.default_rng(0)))
    np.testing.assert_allclose(end.mean(0), [0.001, 0.002, 0], atol=2e-4)
    np.testing.assert_allclose(np.cov(end.T) / 0.006**2, np.eye(3), atol=0.03)


def ragged(seed):
    rng = np.random.default_rng(seed)
    grid = space(STEP * lattice(4, 4, 4), rng.random(64) < 0.7)
    return source_mesh([grid, space(rng.uniform(0.02, 0.035, (25, 3)))]), rng


@pytest.mark.parametrize("seed", range(3))
def test_walk_keeps_the_measure(seed):
    mesh, rng = ragged(seed)
    points = start = everywhere(mesh, 100_000, rng)
    for _ in range(5):
        points = walk(mesh, points, 0.002, rng)
    assert (points.cells != start.cells).mean() > 0.4
    counts = np.bincount(points.cells, minlength=len(mesh.cells))
    assert chisquare(counts, 100_000 * mesh.measure / mesh.measure.sum()).pvalue > 1e-3


@given(seeds)
def test_searches_match_brute_force(seed):
    mesh, rng = ragged(seed)
    pos = rng.uniform(-0.005, 0.04, (10, 3))
    dense = mesh.positions(everywhere(mesh, 10_000, rng))
    distance = np.linalg.norm(mesh.positions(mesh.project(pos)) - pos, axis=1)
    assert (distance <= KDTree(dense).query(pos)[0] + 1e-12).all()
    apart = np.linalg.norm(mesh.centres[:, None] - pos, axis=2)
    near = np.flatnonzero(apart.min(1) <= 0.004 + mesh.spacing / 2)
    expected = np.union1d(near, apart.argmin(0))
    np.testing.assert_array_equal(mesh.cells_near(pos, 0.004), expected)


def test_a_cortex_without_its_triangles(head):
    src = head.forward["src"]
    bare = mne.SourceSpaces([hemi | dict(tris=None, use_tris=None) for hemi in src])
    mesh = source_mesh(bare)
    assert mesh.cells.shape[1] == 3 and (mesh.n_corners == 3).mean() > 0.9
    normals = mesh.normals[mesh.cells]
    assert (normals @ normals.mT).min() >= 0
