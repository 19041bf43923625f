"""A particle's likelihood, against dense Gaussian algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import RANK, log_ratio, seeds, toy_model, whole

from mne_gmpf._model.likelihood import Conditional
from mne_gmpf._model.model import Target


def observed(rng):
    """Draw data, their covariance without the dipole, and the same as a Conditional."""
    variances, others = rng.uniform(0.3, 3, RANK), rng.normal(size=(RANK, 2))
    null, data = np.diag(variances) + others @ others.T, rng.normal(0, 3, RANK)
    values, vectors = np.linalg.eigh(np.diag(1 / variances) - np.linalg.inv(null))
    explained = (vectors * np.sqrt(values.clip(0))).T
    return (
        data,
        null,
        Conditional(np.linalg.solve(null, data), 1 / variances, explained),
    )


@given(seeds, st.sampled_from(["loose", "held", "solid"]), st.floats(0.1, 10))
def test_likelihood_is_the_gaussian_marginal(seed, kind, scale):
    model = toy_model(seed, kind == "held", kind == "solid")
    rng = np.random.default_rng(seed)
    data, null, conditional = observed(rng)
    point = model.mesh.uniform_points(rng.integers(len(model.mesh.cells), size=1), rng)

    gain = model.mesh.interpolate(model.lead, point)[0].T
    prior = scale**2 * np.eye(3) / 3
    if kind != "solid":
        axis = model.mesh.interpolate(model.axes, point)[0]
        along = np.outer(axis, axis) / (axis @ axis)
        prior = scale**2 * (along + model.looseness * (np.eye(3) - along))
    covariance = null + gain @ prior @ gain.T
    value, moment = Target(whole(model), conditional, scale).evaluate(point)
    assert value[0] == pytest.approx(log_ratio(data, covariance, null), abs=1e-4)
    expected = prior @ gain.T @ np.linalg.solve(covariance, data)
    np.testing.assert_allclose(moment[0], expected, atol=1e-5)
    expected = prior - prior @ gain.T @ np.linalg.solve(covariance, gain @ prior)
    found = Target(whole(model), conditional, scale).moment_covariance(point)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(seeds)
def test_allowing_for_errors_adds_them_to_the_noise(seed):
    rng = np.random.default_rng(seed)
    data, null, conditional = observed(rng)
    errors, field = rng.normal(size=(3, RANK)), rng.normal(size=RANK)
    wider = null + errors.T @ errors
    expected = log_ratio(data, wider + np.outer(field, field), wider)
    assert conditional.allowing(errors).evidence(field) == pytest.approx(expected)
    expected = log_ratio(data, wider, null)
    assert conditional.joint_evidence(errors) == pytest.approx(expected)


def test_scan_agrees_with_particles_at_the_vertices():
    model, vertices = toy_model(0), np.arange(3, 15)
    conditional = observed(np.random.default_rng(0))[2]
    target = Target(whole(model), conditional, 2)
    expected = target.log_density(model.mesh.at_vertices(vertices))
    np.testing.assert_allclose(model.scan(vertices, conditional, 2)[0], expected)
