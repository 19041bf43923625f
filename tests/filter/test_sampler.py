"""The sampler as a sampler: against the posterior by enumeration."""

from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from toy import RANK, plain, seeds, toy_model, toy_window, whole

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._filter.number import Selector
from mne_gmpf._filter.particles import adapted_count, renew
from mne_gmpf._filter.resampling import resample
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.likelihood import moment_prior
from mne_gmpf._model.mesh import unit
from mne_gmpf._model.model import Target
from mne_gmpf._smoother.search import everywhere

PLACES = 25, 95  # vertices 4 cm apart


@pytest.fixture(autouse=True)
def only_points(monkeypatch):
    """Pairs of points are enumerated here; test_enumeration.py has the other forms."""
    monkeypatch.setattr(hyper, "WIDTH_COST", 1e9)
    monkeypatch.setattr(hyper, "DIFFUSE_COST", 1e9)


def moments(weights, pos):
    mean = weights @ pos
    return mean, np.sqrt(weights @ np.square(pos - mean).sum(1))


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("size", [1, 8])  # the narrow one needs tempering
def test_one_dipole_matches_brute_force_integration(solid, size):
    model, rng = toy_model(size, solid=solid), np.random.default_rng(size)
    mesh, count = model.mesh, 5000
    data = size * model.lead[21, 2] + rng.normal(size=RANK)
    target = Target(whole(model), plain(data), size)
    grid = mesh.uniform_points(np.repeat(np.arange(len(mesh.cells)), count), rng)
    mass = target.log_density(grid) + np.log(mesh.measure[grid.cells] / count)
    mean, spread = moments(np.exp(mass - logsumexp(mass)), mesh.positions(grid))

    cloud = None
    for _ in range(3):
        cloud, evidence = renew(cloud, target, 20_000, rng)
    pos = mesh.positions(cloud.points)
    assert evidence == pytest.approx(logsumexp(mass), abs=0.3)
    assert np.linalg.norm(pos.mean(0) - mean) < 0.15 * spread
    assert np.sqrt(pos.var(0).sum()) == pytest.approx(spread, rel=0.1)
    assert adapted_count(cloud, 1000) == 250  # nothing surprised it


def enumerate_pairs(model, data, sizes, rng):
    """Weigh one dipole anywhere, and two at all places near the true ones.

    Returns both log-evidences, and the pairs' positions and posterior weights.
    """
    mesh, parts = model.mesh, []
    for vertex, size, reach in zip(
        [*PLACES, PLACES[0]], [*sizes, np.hypot(*sizes)], [0.008, 0.008, 1], strict=True
    ):
        cells = mesh.cells_near(mesh.rr[[vertex]], reach)
        points = mesh.uniform_points(np.repeat(cells, 14), rng)
        prior = [
            moment_prior(x, model.looseness)
            for x in mesh.interpolate(model.axes, points)
        ]
        scale = size * model.moment_scale(np.array([vertex]))
        fields = (
            scale * np.linalg.cholesky(prior).mT @ mesh.interpolate(model.lead, points)
        )
        mass = model.log_prior[points.cells] + np.log(mesh.measure[points.cells] / 14)
        parts.append((fields, mass, mesh.positions(points)))

    def marginal(fields):
        curvature, slope = fields @ fields.mT + np.eye(fields.shape[-2]), fields @ data
        fit = (slope * np.linalg.solve(curvature, slope[..., None])[..., 0]).sum(-1)
        return (fit - np.linalg.slogdet(curvature)[1]) / 2

    (first, first_mass, first_pos), (second, second_mass, second_pos), alone = parts
    pairs = np.concatenate(np.broadcast_arrays(first[:, None], second[None]), axis=2)
    joint = marginal(pairs) + first_mass[:, None] + second_mass
    weights = np.exp(joint - logsumexp(joint))
    posteriors = [
        moments(weights.sum(1), first_pos),
        moments(weights.sum(0), second_pos),
    ]
    return logsumexp(marginal(alone[0]) + alone[1]), logsumexp(joint), posteriors


def two_sources(seed, sizes):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    fields = unit(np.array([model.axes[v] @ model.lead[v] for v in PLACES]))
    data = sizes @ fields + rng.normal(size=RANK)
    empty = Configuration(toy_window(model, data[None]), [])
    return empty, enumerate_pairs(model, data, sizes, rng), Sampler(2000, rng)


@pytest.mark.parametrize("seed", range(3))
def test_positions_of_two_dipoles_match_enumeration(seed):
    empty, (_, _, posteriors), sampler = two_sources(seed, np.array([16.0, 13.0]))
    found = Selector(sampler, 2, 6).grow(empty, partial(everywhere, empty.window))
    found = Sampler(4000, sampler.rng, final=True).sweep(found)
    for mean, spread in posteriors:
        dipole = min(found.dipoles, key=lambda d: np.linalg.norm(d.pos - mean))
        pos = empty.model.mesh.positions(dipole.cloud.points)
        assert np.linalg.norm(pos.mean(0) - mean) < 0.6 * spread
        assert np.sqrt(pos.var(0).sum()) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [1.0, 7.0, 11.0])
def test_the_number_of_dipoles_matches_enumeration(seed, size):
    empty, (one, two, _), sampler = two_sources(seed, np.array([14.0, size]))
    odds = two - one - hyper.DIPOLE_COST - empty.window.chain.onset[0]
    selector = Selector(sampler, None, 6, 12)
    propose = partial(everywhere, empty.window)
    found = selector.prune(selector.grow(empty, propose))
    assert len(found) == 1 + (odds > 0) or abs(odds) < 2
    if len(found) == 2:
        best = Selector(sampler, 1, 6).grow(empty, propose)
        assert found.log_odds - best.log_odds == pytest.approx(odds, abs=2.5, rel=0.2)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seeds, st.integers(1, 300))
def test_residual_resampling_keeps_the_expected_copies(seed, n):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(30, 0.3)) * (np.arange(30) % 5 > 0)
    weights /= weights.sum()
    copies = np.array(
        [np.bincount(resample(weights, n, rng), minlength=30) for _ in range(400)]
    )
    assert (copies.sum(1) == n).all()
    assert (copies >= np.floor(n * weights)).all()
    assert not copies[:, weights == 0].any()
    np.testing.assert_allclose(copies.mean(0), n * weights, atol=0.12)
