"""The filters and head models as published."""

import numpy as np
import pytest
from helpers import assert_same_dipoles

from mne_gmpf import GMPFResult, GMPFSolver, paper, read_result
from mne_gmpf._head.interpolator import LeadField
from mne_gmpf._model.mesh import Points
from mne_gmpf.paper._head_models import NormalModel, normal_fields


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


def test_the_walk_is_uniform_over_neighbouring_faces(model):
    faces = model.mesh.cells
    neighbours = np.flatnonzero(np.isin(faces, faces[100]).any(1))
    rng = np.random.default_rng(0)
    reached, counts = np.unique(
        model.walk(model.place(np.full(20_000, 100), rng), 1, rng).cells,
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
