"""The filter's formulas, against dense Gaussian algebra and brute-force integration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from test_mesh import seeds, sheet

from mne_gmpf._filter.cloud import Cloud, adapted_count, renew
from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._filter.resampling import resample
from mne_gmpf._model.likelihood import Conditional
from mne_gmpf._model.mesh import Points, uniform_weights, unit
from mne_gmpf._model.model import Model, Patch, scan
from mne_gmpf._model.scene import Scene, Window
from mne_gmpf._noise.level import Noise, measure_noise
from mne_gmpf._smoother.lives import _forward_backward, number_probability

RANK = 12


def toy_model(seed, held=False):
    mesh, rng = sheet(seed, 20, 0.005), np.random.default_rng(seed)
    lead = np.sin(
        mesh.rr @ rng.normal(0, 25, (3, 3 * RANK)) + rng.uniform(0, 6, 3 * RANK)
    )
    axes = unit(mesh.normals + rng.normal(0, 0.3, mesh.rr.shape))
    return Model(mesh, lead.reshape(-1, 3, RANK), axes, held, rng.uniform(1, 2, 20))


def whole(model):
    return Patch(model, np.arange(len(model.mesh.cells)))


def log_ratio(data, covariance, null):
    return multivariate_normal.logpdf(
        data, cov=covariance
    ) - multivariate_normal.logpdf(data, cov=null)


@given(seeds, st.booleans(), st.floats(0.1, 10))
def test_likelihood_is_the_gaussian_marginal(seed, held, scale):
    model, rng = toy_model(seed, held), np.random.default_rng(seed)
    others, data = rng.normal(size=(RANK, 2)), rng.normal(0, 3, RANK)
    null = np.eye(RANK) + others @ others.T
    values, vectors = np.linalg.eigh(np.eye(RANK) - np.linalg.inv(null))
    explained = (vectors * np.sqrt(values.clip(0))).T
    target = whole(model).target(
        Conditional(np.linalg.solve(null, data), explained, 1), scale
    )
    point = Points(rng.integers(len(model.mesh.cells), size=1), uniform_weights(1, rng))

    gain = model.mesh.interpolate(model.lead, point)[0].T
    along = np.outer(*[unit(model.mesh.interpolate(model.axes, point)[0])] * 2)
    prior = scale**2 * (along + model.looseness * (np.eye(3) - along))
    covariance = null + gain @ prior @ gain.T
    value, moment = target.evaluate(point)
    assert value[0] == pytest.approx(log_ratio(data, covariance, null), abs=1e-4)
    expected = prior @ gain.T @ np.linalg.solve(covariance, data)
    np.testing.assert_allclose(moment[0], expected, atol=1e-5)
    expected = prior - prior @ gain.T @ np.linalg.solve(covariance, gain @ prior)
    found = model.moment_covariance(point, Conditional(data, explained, 1), scale)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_scan_agrees_with_particles_at_the_vertices():
    model, rng = toy_model(0), np.random.default_rng(0)
    given = Conditional(rng.normal(size=RANK), 0.1 * rng.normal(size=(2, RANK)), 0.5)
    vertices = np.arange(3, 15)
    expected = (
        whole(model).target(given, 2).log_density(model.mesh.at_vertices(vertices))
    )
    np.testing.assert_allclose(scan(model, vertices, given, 2)[0], expected)


@pytest.mark.parametrize("seed", range(3))
def test_particles_and_evidence_match_brute_force_integration(seed):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    mesh = model.mesh
    data = 3 * model.axes[5] @ model.lead[5] + rng.normal(size=RANK)
    target = whole(model).target(Conditional(data, np.zeros((0, RANK)), 1), 3)
    faces = np.repeat(np.arange(len(mesh.cells)), 20_000)
    grid = Points(faces, uniform_weights(len(faces), rng))
    mass = target.log_density(grid) + np.log(mesh.measure[faces] / 20_000)
    weights = np.exp(mass - logsumexp(mass))
    mean = weights @ mesh.positions(grid)
    spread = np.sqrt(weights @ np.square(mesh.positions(grid) - mean).sum(1))

    cloud = Cloud(mesh.at_vertices(np.array([0])), np.zeros(1))
    for _ in range(4):
        cloud, evidence = renew(cloud, target, 20_000, rng)
    pos = mesh.positions(cloud.points)
    assert evidence == pytest.approx(logsumexp(mass), abs=0.15)
    assert np.linalg.norm(pos.mean(0) - mean) < 0.1 * spread
    assert np.sqrt(pos.var(0).sum()) == pytest.approx(spread, rel=0.1)
    assert adapted_count(cloud, 1000) == 250  # nothing surprised it


def toy_scene(seed, n_bins=5):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    sampler, sources = Sampler(50, rng), []
    for vertex in (2, 9):
        given = Conditional(9 * model.lead[vertex, 2], np.zeros((0, RANK)), 1)
        cloud = Cloud(model.mesh.at_vertices(np.array([vertex])), np.zeros(1))
        sources.append(
            sampler.locate(model, given, cloud, model.mesh.rr[vertex], 0.02, 9)
        )
    window = Window(model, rng.normal(0, 3, (n_bins, RANK)), Noise(1, 1), 0.01, 0)
    return Scene(window, sources, rng.uniform(1, 9, (n_bins, 2)))


@given(seeds)
def test_conditional_integrates_the_other_dipoles_out(seed):
    scene, rng = toy_scene(seed), np.random.default_rng(seed)
    waveform, field = unit(rng.normal(size=5)), rng.normal(size=RANK)
    scene.model.misfit = 0
    null = np.eye(5 * RANK)
    for k, source in enumerate(scene.sources):
        null += np.kron(np.diag(scene.envelope[:, k]), source.fields.T @ source.fields)
        shifts = np.kron(scene.amplitudes[:, k], source.slack)
        null += shifts.T @ shifts
    signal = np.kron(waveform, field)
    expected = log_ratio(
        scene.window.data.ravel(), null + np.outer(signal, signal), null
    )
    assert scene.conditional(waveform).evidence(field) == pytest.approx(expected)


@given(seeds)
def test_score_changes_with_the_data_as_the_marginal_likelihood_does(seed):
    scene = toy_scene(seed)
    doubled = replace(scene.window, data=2 * scene.window.data)

    def marginal(data):
        fields = scene.basis
        return sum(
            log_ratio(y, np.eye(RANK) + fields.T * variances @ fields, np.eye(RANK))
            for y, variances in zip(data, scene.envelope, strict=True)
        )

    change = Scene(doubled, scene.sources, scene.envelope).score - scene.score
    assert change == pytest.approx(marginal(doubled.data) - marginal(scene.window.data))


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


@pytest.mark.parametrize("pole", [0, 0.5, 0.8])
def test_noise_of_an_autoregression(pole):
    white = np.random.default_rng(0).normal(0, 2, (3000, 50))
    series = lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)
    noise = measure_noise(series, series)
    assert noise.variance == pytest.approx(4, rel=0.03)
    assert noise.redundancy == pytest.approx((1 + pole**2) / (1 - pole**2), rel=0.05)


@given(seeds)
def test_activity_and_number_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    states = np.array(list(product([0, 1], repeat=6)))
    ratio, chances = np.exp(rng.normal(0, 2, 6)), rng.random(6)
    joint = (ratio**states).prod(1) * np.where(np.diff(states), 0.1, 0.9).prod(1)
    np.testing.assert_allclose(
        _forward_backward(ratio, 0.1), joint @ states / joint.sum()
    )
    expected = np.bincount(
        states.sum(1), np.where(states, chances, 1 - chances).prod(1)
    )
    np.testing.assert_allclose(number_probability([chances[:, None]])[0], expected)
