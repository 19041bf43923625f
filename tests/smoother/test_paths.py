"""The filter and the backward pass that draw a path."""

import numpy as np
import pytest
from hypothesis import given
from toy import plain, seeds, toy_model, whole

from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._model.mesh import unit
from mne_gmpf._smoother.paths import _smoothed


def places_found(model, vertices, sizes, step, seed):
    """Follow a source that is at each of `vertices` in turn, and return the errors."""
    givens = [
        plain(size * unit(model.axes[vertex] @ model.lead[vertex])).scaled(size)
        for vertex, size in zip(vertices, sizes, strict=True)
    ]
    sampler = Sampler(100, np.random.default_rng(seed))
    pos = _smoothed(whole(model), givens, step, sampler)[1]
    return np.linalg.norm(pos - model.mesh.rr[vertices], axis=1)


@given(seed=seeds)
def test_a_path_is_followed_on_both_sides_of_its_peak(seed):
    sizes = [20, 25, 30, 40, 30, 25, 20]
    errors = places_found(toy_model(0), np.arange(57, 64), sizes, 0.004, seed)
    assert errors.max() < 0.003  # half a step


@pytest.mark.needs("strongest bin")
@given(seed=seeds)
def test_a_faint_start_elsewhere_does_not_hold_a_path_back(seed):
    vertices, sizes = [25] * 4 + [95] * 4, [5] * 4 + [30] * 4
    errors = places_found(toy_model(0), vertices, sizes, 0.0005, seed)
    assert errors[4:].max() < 0.004
