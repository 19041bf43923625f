"""Probabilities are sums over configurations, each counted once."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit, softmax
from toy import RANK, dipole_at, seeds, toy_model, toy_trials, toy_window

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._filter.number import Selector
from mne_gmpf._model.area import area_at, area_fields
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.kinds import source_odds
from mne_gmpf._model.mesh import unit
from mne_gmpf._noise.spectrum import half_octaves
from mne_gmpf._noise.wavelets import wavelets
from mne_gmpf._smoother.answer import _wholes
from mne_gmpf._smoother.patches import _sum, merges
from mne_gmpf._smoother.posterior import Posterior, Site
from mne_gmpf._smoother.rivals import rivals
from mne_gmpf._smoother.search import explore, search


def subsets(seed):
    """Return the four configurations of two faint dipoles: none, each, and both."""
    model, rng = toy_model(seed), np.random.default_rng(seed)
    first, second = (dipole_at(model, vertex, rng) for vertex in (12, 108))
    first, second = (replace(dipole, occam=-6.0) for dipole in (first, second))
    data = 5 * (first.field + second.field) + rng.normal(size=(1, RANK))
    window = toy_window(model, data)
    return [Configuration(window, x) for x in ([], [first], [second], [first, second])]


@given(seeds)
def test_a_probability_is_the_share_of_the_configurations_with_that_source(seed):
    every = subsets(seed)
    posterior = Posterior(every[0])
    for configuration in every[1:]:
        assert posterior.add(configuration)
    weights = softmax([c.log_odds / hyper.TEMPERATURE for c in every])
    sites = posterior.sites()
    assert len(sites) == 2
    for site in sites:
        expected = sum(
            weight
            * expit(source_odds(c, c.dipoles.index(site.dipole)) / hyper.TEMPERATURE)
            for weight, c in zip(weights, every, strict=True)
            if site.dipole in c.dipoles
        )
        assert site.probability == pytest.approx(expected, abs=2e-3)


@pytest.mark.needs("fewer")
def test_several_sources_may_be_in_doubt_at_once(monkeypatch):
    monkeypatch.setattr("mne_gmpf._smoother.search.rivals", lambda *_: ())
    monkeypatch.setattr(hyper, "SOURCE_COST", 0)
    every = subsets(0)
    posterior = explore(every[-1], Sampler(50, np.random.default_rng(0)))
    assert sorted(map(len, posterior.visited)) == [0, 1, 1, 2]


def unmarried_twins(rng):
    model = toy_model(0, mirrored=True)
    twins = [dipole_at(model, vertex, rng) for vertex in (56, 64)]
    data = 40 * (twins[0].field + twins[1].field) + rng.normal(size=(1, RANK))
    return Configuration(toy_window(model, data), twins)


def test_the_search_goes_on_from_a_rival_that_is_only_a_little_better(monkeypatch):
    none, first, _, both = subsets(0)
    for rank, current in enumerate((none, first, both)):
        current.log_odds = rank * hyper.TEMPERATURE / 2
    onward = {none: [first], first: [both], both: []}
    monkeypatch.setattr("mne_gmpf._smoother.search.rivals", lambda c, _: onward[c])
    monkeypatch.setattr("mne_gmpf._smoother.search.fewer", lambda _: ())
    assert explore(none, Sampler(50, np.random.default_rng(0))).best is both


@pytest.mark.needs("marrying")
def test_twins_are_paired_even_where_the_search_did_not_stop(monkeypatch):
    rng = np.random.default_rng(0)
    single = unmarried_twins(rng)
    monkeypatch.setattr("mne_gmpf._smoother.search.rivals", lambda *_: [single])
    monkeypatch.setattr(hyper, "TEMPERATURE", 1e6)  # no rival leads to a further round
    visited = explore(single.without(1), Sampler(50, rng)).visited
    assert [0, 1] in [current.members(0) for current in visited if len(current)]


@pytest.mark.needs("marrying")
def test_two_dipoles_that_mirror_each_other_are_tried_as_a_pair():
    rng = np.random.default_rng(0)
    single = unmarried_twins(rng)
    paired = next(rivals(single, Selector(Sampler(200, rng), None)), single)
    assert paired.members(0) == [0, 1]
    np.testing.assert_allclose(paired.positions, single.positions, atol=0.005)


@given(seeds)
def test_a_configuration_that_is_visited_again_counts_once(seed):
    none, *_, both = subsets(seed)
    posterior = Posterior(none)
    posterior.add(both)
    before = posterior.weights()
    again = [replace(d, pos=d.pos + 0.002, occam=-7.0) for d in both.dipoles[::-1]]
    assert not posterior.add(Configuration(both.window, again))
    np.testing.assert_array_equal(posterior.weights(), before)


@given(seeds)
def test_a_given_area_keeps_its_centre_and_is_as_sure_as_its_parts(seed):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    points = [dipole_at(model, vertex, rng) for vertex in (58, 62, 61)]
    data = rng.normal(0, 20, (4, 2)) @ [point.field for point in points[:2]]
    home = Configuration(toy_window(model, data + rng.normal(size=(4, RANK))), points)
    sites = [
        Site(home, index, [points[index]], [probability], probability)
        for index, probability in enumerate([0.8, 0.95, 0.01])
    ]
    area = area_at(model, points[2].point)
    told = _wholes(Configuration(home.window, [area]), sites, Sampler(50, rng))
    assert told.sites[0].probability == 0.95
    assert told.configuration.dipoles[0].cloud is area.cloud


@given(seeds)
def test_a_dipole_is_reported_at_the_centre_of_all_its_configurations(seed):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    best, other = (dipole_at(model, vertex, rng) for vertex in (57, 63))
    home = Configuration(toy_window(model, 30 * best.field[None]), [best])
    for weight, nearest in (0.8, best), (0.2, other):
        site = Site(home, 0, [best, other], [weight, 1 - weight])
        pooled = site.pooled(best, rng)
        particles = model.mesh.positions(nearest.cloud.points)
        assert np.linalg.norm(particles - pooled.pos, axis=1).min() < 1e-9
        gain = model.gain(pooled.point)
        nearest_field = np.linalg.lstsq(gain.T, best.field)[0] @ gain
        np.testing.assert_allclose(pooled.moment @ gain, nearest_field, atol=1e-6)


@pytest.mark.needs("areas")
def test_the_waves_of_any_area_are_taken_for_one():
    for seed in range(5):
        model, rng = toy_model(seed), np.random.default_rng(seed)
        fields = area_fields(model, model.mesh.rr[[60]], 0.015)[0][0]
        data = rng.normal(0, 25, (8, len(fields))) @ fields + rng.normal(size=(8, RANK))
        sampler = Sampler(100, rng)
        best = explore(search(toy_window(model, data), [], sampler), sampler).best
        assert best.dipoles[best.energies.argmax()].is_area
        assert best.energies.max() > 0.9 * best.energies.sum()


def in_step(seed, vertices, share):
    """Return two dipoles with nearly one waveform; the second has a `share` of it."""
    model, rng = toy_model(seed), np.random.default_rng(seed)
    dipoles = [
        replace(dipole_at(model, vertex, rng), pos=model.mesh.rr[vertex])
        for vertex in vertices
    ]
    amplitudes = np.outer([300, -200, 100, 250], [1, share]) * rng.normal(
        1, 0.1, (4, 2)
    )
    data = amplitudes @ [d.field for d in dipoles] + rng.normal(size=(4, RANK))
    return Configuration(toy_window(model, data), dipoles)


@pytest.mark.needs("resolution")
def test_dipoles_within_reach_that_sum_to_one_pattern_are_one_site():
    for seed in range(5):
        close, apart = (in_step(seed, [60, other], 1) for other in (61, 63))
        (site,) = Posterior(close).sites()
        assert np.linalg.norm(site.dipole.pos - close.positions.mean(0)) < 0.002
        assert len(Posterior(apart).sites()) == 2


@pytest.mark.needs("resolution")
@pytest.mark.parametrize("level", [1, 12])
def test_a_faint_turn_does_not_split_a_site_in_any_level_of_noise(level):
    model, rng = toy_model(0), np.random.default_rng(0)
    dipoles = [
        replace(
            dipole_at(model, 60 + k, rng),
            pos=model.mesh.rr[60 + k],
            field=np.eye(RANK)[k],
        )
        for k in range(2)
    ]
    rows = np.zeros((32, RANK))
    rows[5, :2], rows[20, :2] = (60, 60), (4.5, -4.5)
    flat = np.ones((len(half_octaves(32)) - 1, RANK))
    window = toy_window(model, level * wavelets(32).synthesise(rows), level**2 * flat)
    current = Configuration(window, dipoles)
    assert len(window.waves) == 1
    assert current.activity[1:].any()
    assert len(Posterior(current).sites()) == 1


@given(seeds)
def test_a_faint_dipole_is_no_fold_of_a_strong_one_far_away(seed):
    assert list(merges(in_step(seed, [55, 58], 0.05)))
    assert not list(merges(in_step(seed, [55, 63], 0.05)))


@pytest.mark.needs("fitted proportions")
@pytest.mark.parametrize("wide", [False, True])
def test_in_one_row_a_sum_of_folds_explains_no_more_than_its_parts(wide):
    """With one amplitude for each field, the two are the same hypothesis."""
    gains = []
    for seed in range(9):
        model, rng = toy_model(seed), np.random.default_rng(seed)
        first, second = (dipole_at(model, vertex, rng) for vertex in (56, 60))
        first = area_at(model, first.point) if wide else first
        field = unit(rng.normal(size=len(first.fields)) @ first.fields)
        data = 80 * (field + second.field) + rng.normal(size=(1, RANK))
        parts = Configuration(toy_window(model, data), [first, second])
        whole = _sum(parts, [0, 1], 0)
        occam = whole.occam - first.occam - second.occam
        evidence = Configuration(parts.window, [whole]).evidence + occam
        gains.append(evidence - parts.evidence)
    assert abs(np.median(gains)) < 1


@pytest.mark.parametrize("wide, size", [(False, 60), (True, 35)])
def test_a_focus_of_single_spikes_need_not_stand_out_of_their_diffuse_part(wide, size):
    for seed in range(5):
        model, rng = toy_model(seed, steep=True), np.random.default_rng(seed)
        focus = dipole_at(model, 60, rng)
        noise = np.sqrt(1 + 30**2 * model.reach) * rng.normal(size=(1, 6, RANK))
        window = toy_trials(model, size * focus.field + noise)
        source = area_at(model, focus.point) if wide else focus
        current = Configuration(window, [source])
        assert len(current.diffuse_waves)
        assert source_odds(current, 0) > 2 * hyper.TEMPERATURE


def test_a_diffuse_response_that_single_trials_share_has_hot_spots():
    odds = []
    for seed in range(20):
        model, rng = toy_model(seed, steep=True), np.random.default_rng(seed)
        spot = dipole_at(model, 60, rng)
        response = 30 * np.sqrt(model.reach) * rng.normal(size=RANK)
        response += (25 - response @ spot.field) * spot.field
        window = toy_trials(model, response + rng.normal(size=(1, 6, RANK)))
        odds.append(source_odds(Configuration(window, [spot]), 0))
    assert np.median(odds) < -hyper.TEMPERATURE
