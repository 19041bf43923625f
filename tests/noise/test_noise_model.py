"""The noise model, against closed forms and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from toy import RANK, toy_model

from mne_gmpf._noise import spatial
from mne_gmpf._noise.estimate import power_beside_waves, power_of_noise
from mne_gmpf._noise.series import Series, spectrum_of
from mne_gmpf._noise.spectrum import Spectrum, half_octaves
from mne_gmpf._noise.wavelets import wavelets


def autoregression(rng, poles, n_replicates, n):
    white = rng.normal(size=(len(poles), n_replicates, n + 300))
    series = [
        lfilter([1], [1, -pole], x)[:, 300:]
        for pole, x in zip(poles, white, strict=True)
    ]
    return np.stack(series, axis=-1)


@given(st.integers(1, 600))
def test_wavelets_are_orthonormal_and_lie_where_they_say(n):
    basis = wavelets(n)
    matrix = basis.analyse(np.eye(n))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(n), atol=1e-12)
    np.testing.assert_allclose(basis.synthesise(matrix), np.eye(n), atol=1e-12)
    middles = np.square(matrix) @ np.arange(n)
    assert (
        np.median(np.abs(middles - basis.centres) * basis.sizes[basis.band] / n) <= 0.5
    )


def test_each_group_of_components_gets_its_own_spectrum():
    poles = np.repeat([0.8, 0.0], [16, 48])
    power = power_of_noise(autoregression(np.random.default_rng(0), poles, 40, 256), 0)
    angles = np.pi * (np.arange(256) + 0.5)[:, None] / 256
    exact = 1 / (1 + poles**2 - 2 * poles * np.cos(angles))
    edges = half_octaves(256)
    exact = np.add.reduceat(exact, edges[:-1]) / np.diff(edges)[:, None]
    assert np.abs(np.log(power / exact)).mean() < 0.1


@pytest.mark.parametrize("start, n", [(60, 140), (150, 30), (70, 1)])
def test_variances_of_a_window_after_baseline_correction(start, n):
    noise = autoregression(np.random.default_rng(0), [0.93] * 8, 400, 200)
    noise -= noise[:, :60].mean(1, keepdims=True)
    spectrum = Spectrum(power_of_noise(noise, 0), noise, True, slice(0, 60))
    basis = wavelets(n)
    measured = np.mean(
        [np.square(basis.analyse(x[start : start + n])) for x in noise], (0, 2)
    )
    measured = np.add.reduceat(measured, basis.edges[:-1]) / basis.sizes
    ratio = spectrum.band_variances(start, n).mean(1) / measured
    assert 0.75 < ratio.min() <= ratio.max() < 1.5


@pytest.mark.needs("noise beside waves")
def test_sources_that_fill_the_window_are_not_taken_for_noise():
    model, rng = toy_model(0), np.random.default_rng(0)
    fields = model.lead[[12, 60, 108], 2]
    data = (
        rng.normal(size=(100, RANK))
        + 5 * np.cos(np.outer(range(100), [0, 0.03, 0.1])) @ fields
    )
    power = power_beside_waves(data, model.seen, 0, np.array(np.inf), 1.0)
    assert np.median(power_of_noise(data[None], 0)[0]) > 100
    assert np.median(power, axis=1).max() < 2
    assert np.median(power) == pytest.approx(1, abs=0.2)


@pytest.mark.needs("baseline's bound")
def test_a_response_with_many_patterns_is_not_taken_for_noise():
    model, rng = toy_model(0), np.random.default_rng(0)
    data = rng.normal(size=(300, RANK))
    data[100:] += 10 * gaussian_filter1d(rng.normal(size=(200, RANK)), 2, axis=0)
    series = Series(data, np.ones(300, bool), slice(100, 300), 600, (0, 1))
    series = replace(series, quiet=slice(0, 100))
    power = spectrum_of([series], np.arange(300), model.seen).power
    middle = np.searchsorted(half_octaves(300), 20)
    assert np.median(power_of_noise(data[None], 0)[middle]) > 30
    assert np.median(power[middle]) < 6


@pytest.mark.parametrize("n_replicates", [4, 40])
def test_a_learned_covariance_is_right_for_new_samples(n_replicates):
    rng, root = np.random.default_rng(0), np.sqrt(1 + 300 / np.arange(1, 61) ** 2)
    noise = autoregression(rng, [0.5] * 60, n_replicates, 16) * root * np.sqrt(0.75)
    learned = spatial.learn_covariance(noise, np.eye(60))
    values, vectors = np.linalg.eigh(learned)
    ratio = np.square(root) @ np.square(vectors) / values
    assert np.quantile(ratio, 0.9) / np.quantile(ratio, 0.1) < 2
    assert values[-1] > 100
