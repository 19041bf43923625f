"""The filter and the backward pass that draw a path."""

import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist
from toy import RANK, dipole_at, plain, seeds, toy_model, toy_window, whole

from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._filter.number import Selector
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.mesh import unit
from mne_gmpf._smoother.paths import _smoothed, travelling
from mne_gmpf._smoother.rivals import rivals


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


@pytest.mark.needs("path's ends")
@pytest.mark.parametrize("seed", range(3))
def test_two_that_stand_and_take_turns_win_back_their_path(seed):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    standing = [dipole_at(model, vertex, rng) for vertex in (58, 62)]
    courses = 20 * np.exp(-np.square((np.arange(64)[:, None] - [24, 40]) / 8))
    data = courses @ [d.field for d in standing] + rng.normal(size=(64, RANK))
    window, sampler = toy_window(model, data), Sampler(100, rng)
    window.sfreq = 600.0
    truth = Configuration(window, standing)
    path = Configuration(window, [travelling(truth, [0, 1], sampler)])
    best = max(rivals(path, Selector(sampler, None)), key=lambda c: c.log_odds)
    assert best.log_odds > path.log_odds
    assert [dipole.turns for dipole in best.dipoles] == [False, False]
    assert cdist(truth.positions, best.positions).min(1).max() < 0.004
