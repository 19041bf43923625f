"""The filters and head models as published."""

import numpy as np
import pytest
from helpers import assert_same_dipoles

from mne_gmpf import GMPFResult, GMPFSolver, paper, read_result
from mne_gmpf._head.interpolator import LeadField
from mne_gmpf._model.mesh import Points
from mne_gmpf.paper._head_models import NormalModel, normal_fields
from mne_gmpf.paper._rois import RoiFinder


@pytest.fixture(scope="module")
def lead(head):
    return LeadField(head.forward)


@pytest.fixture(scope="module")
def model(head, lead):
    return NormalModel(
        lead.mesh, normal_fields(lead, head.info, lead.ch_names, "continuous"), False
    )


def fit(head, simulation, **options):
    options = dict(n_particles=3000, random_state=0) | options
    return paper.PaperSolver(head.forward, simulation.noise_cov, **options).fit(
        simulation.evoked
    )


def test_cosine_interpolation(head, lead, model):
    corners, weights = lead.mesh.cells[100], np.array([0.2, 0.3, 0.5])
    a, b, c = head.forward["source_rr"][corners]
    normal = np.cross(b - a, c - a) / np.linalg.norm(np.cross(b - a, c - a))
    gain = head.forward["sol"]["data"].reshape(306, -1, 3)
    expected = sum(
        w * (lead.mesh.normals[v] @ normal) * gain[:, v] @ lead.mesh.normals[v]
        for w, v in zip(weights, corners, strict=True)
    )
    point = Points(np.array([100]), weights[None])
    np.testing.assert_allclose(model.field(point)[0], expected, atol=1e-10)
    data = np.random.default_rng(0).normal(0, 1e-4, 306)
    assert model.squared_error(point, 2, data)[0] == pytest.approx(
        np.square(data - 2 * expected).sum()
    )


def test_the_joint_error_is_that_of_the_summed_fields(model):
    rng = np.random.default_rng(0)
    clouds = [model.place(rng.integers(1000, size=50), rng) for _ in range(3)]
    data = rng.normal(0, 1e-4, 306)
    expected = np.square(data - 2 * sum(map(model.field, clouds))).sum(1)
    np.testing.assert_allclose(model.joint_error(clouds, 2, data), expected, rtol=1e-4)


def test_places_are_even_within_a_face(model):
    weights = model.place(np.full(40_000, 100), np.random.default_rng(0)).weights
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(1), 1)
    # the triangle beyond the midline at each corner has a quarter of the area
    np.testing.assert_allclose((weights > 0.5).mean(0), 0.25, atol=0.015)


def test_rois_follow_the_minimum_norm_amplitude(model):
    lead, finder, rng = model.fields, RoiFinder(model), np.random.default_rng(0)
    vertex = np.linalg.norm(lead, axis=1).argmax()
    ridge = np.square(lead).sum() / 306 / 9 * np.eye(306)
    estimate = lead @ np.linalg.solve(lead.T @ lead + ridge, lead[vertex])
    expected = estimate.clip(0)[model.mesh.cells].sum(1)
    rois = finder.find(lead[vertex], rng)
    np.testing.assert_allclose(rois.chance, expected / expected.sum(), atol=1e-6)
    draws = [finder.find(lead[vertex], rng).centres for _ in range(21)]
    gaps = [np.linalg.norm(c - model.mesh.rr[vertex], axis=1).min() for c in draws]
    assert np.median(gaps) < 0.015
    assert not len(finder.find(np.zeros(306), rng).centres)


def test_the_walk_is_uniform_over_neighbouring_faces(model):
    faces = model.mesh.cells
    neighbours = np.flatnonzero(np.isin(faces, faces[100]).any(1))
    rng = np.random.default_rng(0)
    reached, counts = np.unique(
        model.hop(np.full(20_000, 100), 1, rng),
        return_counts=True,
    )
    np.testing.assert_array_equal(reached, neighbours)
    np.testing.assert_allclose(counts, 20_000 / len(neighbours), rtol=0.1)


def test_simulation(head, lead):
    simulation = paper.simulate(head.forward, head.info, 3, random_state=0)
    assert simulation.evoked.data.shape == (204, 50)
    noise = simulation.noise_cov.data[0] / simulation.evoked.nave
    assert np.square(simulation.evoked.data).mean() / noise == pytest.approx(
        11, rel=0.03
    )
    for pos in simulation.pos:
        assert len(set(lead.mesh.project(pos).cells)) == 1
    assert (simulation.pos[:, 0, 0] > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(
    "method, head_model",
    [
        ("SIR", "continuous"),
        ("MPF", "continuous"),
        ("GMPF", "discrete"),
        ("GMPF", "spherical"),
    ],
)
def test_one_dipole_is_found(head, method, head_model):
    simulation = paper.simulate(
        head.forward, head.info, 1, head_model=head_model, random_state=1
    )
    result = fit(head, simulation, method=method, head_model=head_model, n_dipoles=1)
    (dipole,) = result.dipoles
    assert paper.score(simulation, result).ospa[10:].mean() < 0.003
    np.testing.assert_allclose(np.abs(dipole.amplitude), 20e-9)
    distance = np.linalg.norm(head.forward["source_rr"] - dipole.pos[-1], axis=1).min()
    assert (distance < 1e-9) == (head_model == "discrete")


@pytest.mark.parametrize("method", ["SIR", "MPF", "GMPF"])
def test_a_dipole_that_leaps_to_the_other_hemisphere_is_caught(head, method):
    active = np.repeat(np.eye(2, dtype=bool), 10, axis=1)
    simulation = paper.simulate(head.forward, head.info, active, random_state=0)
    result = fit(head, simulation, method=method, n_dipoles=1)
    assert np.median(paper.score(simulation, result).ospa[12:]) < 0.006


def test_three_known_dipoles_are_found_as_published(head):
    runs = [paper.simulate(head.forward, head.info, random_state=k) for k in range(9)]
    options = dict(n_dipoles=3, n_particles=5000, n_gibbs=5, random_state=0)
    solver = paper.PaperSolver(head.forward, runs[0].noise_cov, **options)
    errors = [paper.score(run, solver.fit(run.evoked)).rmse for run in runs]
    assert np.median(errors) < 0.0056


def test_gmpf_follows_the_number_and_adapts(head, tmp_path):
    active = np.ones((2, 50), bool)
    active[1, :15] = active[1, 35:] = False
    simulation = paper.simulate(head.forward, head.info, active, random_state=0)
    result = fit(head, simulation, n_gibbs=5)
    assert isinstance(result, GMPFResult)
    assert np.mean(result.n_dipoles == active.sum(0)) > 0.7
    assert (np.abs(np.diff(result.n_dipoles)) <= 1).all()
    assert (result.diagnostics["n_particles"] / result.n_dipoles).min() < 3000
    assert not paper.score(simulation, result).lost
    result.save(tmp_path / "x-gmpf.h5")
    assert_same_dipoles(read_result(tmp_path / "x-gmpf.h5").dipoles, result.dipoles)


def test_mpf_takes_its_number_from_the_rois(head):
    result = fit(
        head, paper.simulate(head.forward, head.info, 3, random_state=0), method="MPF"
    )
    np.testing.assert_array_equal(result.n_dipoles, result.diagnostics["n_rois"])


@pytest.mark.parametrize(
    "name, value", [("method", "PHD"), ("amplitude", 20), ("n_gibbs", 0)]
)
def test_bad_options(head, name, value):
    with pytest.raises(ValueError, match=name):
        paper.PaperSolver(head.forward, head.noise_cov, **{name: value})


@pytest.mark.parametrize("seed", range(3))
def test_default_solver_spends_no_given_dipole_on_jitter(head, seed):
    simulation = paper.simulate(head.forward, head.info, random_state=seed)
    solver = GMPFSolver(head.forward, simulation.noise_cov, n_dipoles=3, random_state=0)
    assert paper.score(simulation, solver.fit(simulation.evoked)).rmse < 0.01
