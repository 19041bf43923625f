"""The smoother's search, and the updates that it is made of."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import bumps, record

from mne_gmpf._filter.number import Selector
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._smoother import search, smoother
from mne_gmpf.metrics import matched_errors
from mne_gmpf.simulation import draw_sources, simulate_evoked


@pytest.fixture
def searched(solver, monkeypatch):
    """Fit, and return what the search found, with its sampler."""

    def fit(evoked, tracks=True):
        found, run = [], smoother.search

        def spy(window, tracked, sampler):
            found.append((run(window, tracked * tracks, sampler), sampler))
            return found[0][0]

        monkeypatch.setattr(smoother, "search", spy)
        solver.fit(evoked)
        return found[0]

    return fit


@pytest.mark.needs("smoother's search")
def test_the_search_finds_what_the_filter_missed(searched, evoked, truth):
    current = searched(evoked, tracks=False)[0]
    assert len(current) >= len(truth)
    assert matched_errors(truth, current.positions).max() < 0.004


def off_the_mesh(head, size):
    pos, ori = draw_sources(head, 1, random_state=2)
    amplitude = bumps([0.1], size)
    return simulate_evoked(head, pos + 0.004 * ori, ori, amplitude, random_state=0)


@pytest.mark.needs("widening")
def test_a_strong_source_off_the_mesh_gets_a_width_and_keeps_it(searched, head):
    found, sampler = searched(off_the_mesh(head, 200e-9))
    strongest = found.dipoles[found.energies.argmax()]
    point = replace(strongest, width=0.0, weighed=0.0, renewed=-1)
    current = Configuration(found.window, [point])
    current = replace(sampler, patches=False).sweep(current, 3)
    current = search._widened(current, sampler)
    for _ in range(4):
        assert current.dipoles[0].width > 0
        current = sampler.update(current, 0)


def crowded(searched, head):
    """Put three points on one strong source that lies off the mesh."""
    found, sampler = searched(off_the_mesh(head, 400e-9))
    window, points = found.window.without_diffuse(), replace(sampler, patches=False)
    propose = partial(search.everywhere, window)
    return Selector(points, 3).grow(Configuration(window, []), propose), points


@pytest.mark.needs("overshoots")
def test_close_dipoles_do_not_chase_each_other_downhill(searched, head):
    current, sampler = crowded(searched, head)
    fits = []
    for index in [0, 1, 2] * 12:
        current = sampler.update(current, index)
        fits.append(current.log_odds - sum(d.occam for d in current.dipoles))
    assert np.diff(fits).min() > -50


@pytest.mark.needs("skipped updates")
def test_a_settled_dipole_is_not_updated_again(searched, head):
    current, sampler = searched(record(head, bumps([0.1]))[0])
    for _ in range(10):
        before, current = current, sampler.sweep(current)
    assert current is before
