"""A source is weighed against the diffuse part that there is along its time course."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from toy import RANK, dipole_at, seeds, toy_model, toy_window

from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._model.area import area_at
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.coupling import Coupling, uncoupling
from mne_gmpf._model.kinds import source_odds
from mne_gmpf._model.mesh import unit
from mne_gmpf._smoother.answer import answer
from mne_gmpf._smoother.posterior import Posterior


@given(seeds)
def test_decorrelated_scores_have_the_dense_mahalanobis_norm(seed):
    rng = np.random.default_rng(seed)
    diffuse, noise = rng.uniform(0.5, 2, (2, 3, RANK))
    precision, field = 1 / (diffuse + noise), rng.normal(size=RANK)
    left = (rng.normal(size=(3, RANK)) + rng.normal(0, 0.5, RANK)) * diffuse**0.5
    coupling, scores = Coupling.of(left, precision, noise), rng.normal(size=5)

    between = np.kron(coupling.mean * (1 - np.eye(3)), np.eye(RANK))
    dense = between * np.sqrt(np.outer(diffuse, diffuse)) + np.diag(
        1 / precision.ravel()
    )
    filters = block_diag(*(field * precision / np.sqrt(precision @ field**2)[:, None]))
    covariance = block_diag(filters @ dense @ filters.T, np.eye(2))
    found = coupling.decorrelated(field, scores)
    assert found @ found == pytest.approx(scores @ np.linalg.solve(covariance, scores))


def amid_currents(seed, size):
    """Return a point's configuration, beside two waves of diffuse currents.

    Its time course is a third one, but overlaps theirs, so no wave is its own.
    """
    model, rng = toy_model(seed, steep=True), np.random.default_rng(seed)
    dipole, times = dipole_at(model, 60, rng), np.arange(64)
    courses = unit(np.exp(-np.square(times - np.array([[26], [36], [31]])) / 32))
    patterns = 60 * np.sqrt(model.reach) * rng.normal(size=(2, RANK))
    data = courses.T @ np.vstack([patterns, size * dipole.field])
    window = toy_window(model, data + rng.normal(size=data.shape))
    return Configuration(window, [dipole])


@pytest.mark.needs("decorrelation")
def test_a_source_with_a_time_course_of_its_own_stands_out():
    odds = [source_odds(amid_currents(seed, 100), 0) for seed in range(40)]
    assert np.median(odds) > 2


@pytest.mark.needs("uncoupling")
def test_a_source_with_a_time_course_of_its_own_is_placed_precisely():
    errors = []
    for seed in range(30):
        true, sampler = amid_currents(seed, 200), Sampler(200, np.random.default_rng(0))
        found = answer(Posterior(true), None, sampler).configuration
        errors.append(np.linalg.norm(found.positions - true.positions))
    assert np.mean(errors) < 0.0017


@given(seeds)
def test_waves_of_different_sensors_are_uncoupled_each_among_their_own(seed):
    rng = np.random.default_rng(seed)
    left, precision = rng.normal(size=(5, RANK)), rng.uniform(1, 2, (2, RANK))
    rotation = uncoupling(left, precision[[0, 0, 1, 1, 1]], [2, 0, 3])
    assert_allclose(rotation @ rotation.T, np.eye(5), atol=1e-12)
    assert not rotation[:2, 2:].any()
    for turned, own in zip(np.split(rotation @ left, [2]), precision, strict=True):
        assert_allclose(np.triu(turned * own @ turned.T, 1), 0, atol=1e-9)


@pytest.mark.needs("area's single field")
def test_a_point_is_no_likelier_a_hot_spot_for_being_fitted_as_an_area():
    differences = []
    for seed in range(20):
        point = amid_currents(seed, 45)
        area = point.replacing(0, area_at(point.model, point.dipoles[0].point, 0.009))
        differences.append(source_odds(area, 0) - source_odds(point, 0))
    assert abs(np.median(differences)) < 8
