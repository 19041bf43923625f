"""Recordings as their mean and contrasts, against known correlations."""

import numpy as np
import pytest
from hypothesis import given
from toy import seeds

from mne_gmpf._noise.pooling import Pooling

# Each condition, as a mix of independent ones of equal size
OVERLAPS = dict(
    copies=[[1], [1], [1]],
    halves_and_all=[[1, 0], [0, 1], [1, 1]],
    difference=[[1, 0], [0, 1], [1, -1]],
    two_of_many=[*np.eye(8), np.eye(8)[0] + np.eye(8)[1]],
)


def noise(seed, copies):
    return np.random.default_rng(seed).normal(size=(copies, 120, 200))


@given(seeds)
def test_independent_copies_become_their_weighted_mean_and_contrasts(seed):
    naves = np.random.default_rng(seed).uniform(1, 200, 5)
    forward, inverse = Pooling.of(tuple(naves), noise(seed, 5))
    np.testing.assert_allclose(forward @ inverse, np.eye(5), atol=1e-9)
    np.testing.assert_allclose(forward @ forward.T, np.eye(5), atol=0.1)
    common = forward @ np.sqrt(naves / naves.sum())
    np.testing.assert_allclose(np.abs(common), np.eye(5)[0], atol=0.05)


@pytest.mark.needs("shared trials")
@pytest.mark.parametrize("name", OVERLAPS)
@given(seed=seeds)
def test_noise_that_conditions_share_counts_once(name, seed):
    mix = OVERLAPS[name] / np.linalg.norm(OVERLAPS[name], axis=1, keepdims=True)
    data = np.tensordot(mix, noise(seed, mix.shape[1]), 1)
    forward = Pooling.of((1.0,) * len(mix), data).forward
    np.testing.assert_allclose(np.linalg.svd(forward @ mix)[1], 1, atol=0.07)


def test_a_strong_common_response_is_no_shared_noise():
    data = noise(0, 4)
    data[:, 50:55] += (
        1e3
        * np.random.default_rng(1).normal(size=(5, 200))
        * (np.geomspace(1, 1e-7, 200))
    )
    forward = Pooling.of((1.0,) * 4, data).forward
    np.testing.assert_allclose(forward @ forward.T, np.eye(4), atol=0.1)


@pytest.mark.parametrize("shape", [(3, 1, 20), (3, 3, 20), (3, 50, 2), (3, 50, 20)])
@pytest.mark.parametrize("size", [0, 1])
def test_data_too_few_or_too_silent_to_show_an_overlap_are_pooled(shape, size):
    data = size * np.random.default_rng(0).normal(size=shape).astype(np.float32)
    forward, inverse = Pooling.of((1.0,) * 3, data)
    np.testing.assert_allclose(forward @ inverse, np.eye(3), atol=1e-6)
