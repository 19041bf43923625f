"""What the solver makes of sources that are hard in one way each."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import assert_found, bumps, peak, peak_positions, record, with_data
from scipy.spatial.distance import cdist

from benchmarks.mechanisms import only_the_filters
from mne_gmpf import GMPFSolver
from mne_gmpf.simulation import draw_path, draw_sources, simulate_evoked


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_dipole(head, solver, seed):
    found = solver.fit(record(head, bumps([]), seed)[0])
    assert found.dipoles == []
    assert found.noise_scale == pytest.approx(1, abs=0.15)
    assert found.n_dipoles_probability[:, 0].min() > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_synchronous_sources(head, solver, seed):
    evoked, pos = record(head, bumps([0.1] * 4), seed, nave=100)
    assert_found(solver.apply(evoked), pos, 5)


@pytest.mark.needs("looking ahead")
def test_six_sources_in_one_map_are_no_diffuse_part(head, solver):
    evoked, pos = record(head, np.full((6, 120), 20e-9), 1)
    assert_found(solver.apply(evoked), pos, 5)


@pytest.mark.needs("filter's dipoles")
def test_the_filter_finds_the_sources_before_any_search(
    solver, evoked, truth, monkeypatch
):
    monkeypatch.setattr("mne_gmpf._smoother.smoother.search", only_the_filters)
    monkeypatch.setattr("mne_gmpf._smoother.search.rivals", lambda *_: ())
    assert_found(solver.apply(evoked), truth)


@pytest.mark.needs("crowding")
def test_a_wrong_head_throws_neighbours_off_further(head):
    pos, ori = draw_sources(head, 150, 0.005, 0)
    pair = [0, np.abs(cdist(pos[:1], pos) - 0.02).argmin()]
    solver = GMPFSolver(head.forward, head.noise_cov, head_error=0.0035, random_state=0)
    radii = []
    for sizes in [200e-9, 0], [200e-9, 200e-9]:
        amplitude = bumps([0.09, 0.11], sizes)
        evoked = simulate_evoked(head, pos[pair], ori[pair], amplitude, random_state=0)
        radii.append(min(r[0] for r in solver.fit(evoked).credible_radius()))
    assert radii[1] > 1.2 * radii[0]


def test_oscillations_are_one_track_each(head, solver):
    times = np.arange(300) / 600
    amplitude = 40e-9 * np.sin(2 * np.pi * np.array([[6], [21]]) * times)
    evoked, pos = record(head, amplitude, 1)
    dipoles = solver.apply(evoked)
    assert_found(dipoles, pos)
    for dipole in dipoles:
        assert len(dipole.times) > 270
        life = evoked.time_as_index(dipole.times, use_rounding=True)
        assert np.corrcoef(dipole.amplitude, amplitude[:, life])[0, 1:].max() > 0.97


def test_sources_17_mm_apart(head, solver):
    pos, ori = draw_sources(head, 150, 0.005, 0)
    pair = [0, np.abs(cdist(pos[:1], pos) - 0.017).argmin()]
    evoked = simulate_evoked(
        head, pos[pair], ori[pair], bumps([0.08, 0.11]), random_state=0
    )
    assert_found(solver.apply(evoked), pos[pair], 5)


def test_onsets_and_ends_are_sharp_without_a_low_pass(head, solver):
    info = head.info.copy()
    with info._unlock():
        info["lowpass"] = 300.0
    on = np.ones((3, 90))
    on[1, :30] = on[2, 60:] = 0
    evoked, pos = record(replace(head, info=info), 40e-9 * on, 2)
    found = solver.fit(evoked)
    assert_found(found.dipoles, pos)
    assert np.count_nonzero(found.n_dipoles != on.sum(0)) <= 2
    assert np.mean(found.n_dipoles_probability.argmax(1) == on.sum(0)) > 0.95


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=pytest.mark.needs(part))
        for seed, part in enumerate(["paths", "path's quiet fields"])
    ],
)
def test_a_travelling_source_is_one_path(head, solver, seed):
    start = draw_sources(head, 1, random_state=seed)[0][0]
    pos, ori = draw_path(head, start, np.interp(range(120), [30, 90], [0, 0.03]))
    amplitude = bumps([0.1], 60e-9, 0.06)
    evoked = simulate_evoked(head, pos[None], ori[None], amplitude, random_state=seed)
    (dipole,) = solver.apply(evoked)
    life = evoked.time_as_index(dipole.times, use_rounding=True)
    assert np.linalg.norm(dipole.pos - pos[life], axis=1).mean() < 0.004
    assert np.linalg.norm(dipole.pos[0] - dipole.pos[-1]) > 0.012


def test_a_source_that_returns_after_seconds_is_one_dipole(head, solver):
    amplitude = bumps([0.3, 3.8], duration=4).sum(0, keepdims=True)
    evoked, pos = record(head, amplitude, 3)
    found = solver.fit(evoked)
    assert_found(found.dipoles, pos)
    assert not np.ptp(found.dipoles[0].pos, axis=0).any()
    assert found.n_dipoles[[180, 1200, 2280]].tolist() == [1, 0, 1]


@pytest.mark.parametrize("sfreq", [150, 2400])
def test_sampling_rate_does_not_matter(solver, evoked, result, truth, sfreq):
    found = solver.fit(evoked.resample(sfreq))
    assert_found(found.dipoles, truth)
    radii = [r.credible_radius(0.9, head_error=False)[0][0] for r in (found, result)]
    assert radii[0] == pytest.approx(radii[1], rel=0.3)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_wrong_nave_is_measured(solver, evoked, truth, factor):
    evoked.nave = round(evoked.nave * factor)
    found = solver.fit(evoked)
    assert_found(found.dipoles, truth)
    assert found.noise_scale == pytest.approx(factor, rel=0.15)


def test_data_without_noise(head, solver):
    evoked, pos = record(head, bumps([0.07, 0.12]), nave=10**12)
    evoked.nave = 1
    assert_found(solver.apply(evoked), pos, 2.5)


@pytest.mark.needs("mending")
def test_zeros_that_fill_a_dropout_do_not_lower_the_noise(solver, evoked, truth):
    found = solver.fit(with_data(evoked, np.pad(evoked.data, [(0, 0), (200, 300)])))
    assert_found(found.dipoles, truth)
    assert found.noise_scale == pytest.approx(1, abs=0.2)


def test_credible_regions_cover_the_truth_and_are_not_far_wider(head, solver):
    errors, radii, sizes_inside = [], [], []
    for seed in range(15):
        evoked, pos = record(head, bumps([0.06, 0.1, 0.14], 25e-9), seed)
        found = solver.fit(evoked)
        errors += list(cdist(peak_positions(found.dipoles), pos).min(1))
        by_level = [found.credible_radius(p, head_error=False) for p in (0.5, 0.9)]
        for k, dipole in enumerate(found.dipoles):
            error = abs(abs(dipole.amplitude[peak(dipole)]) - 25e-9)
            sizes_inside.append(error < dipole.conf["qlong"][peak(dipole)])
            radii.append([radius[k][peak(dipole)] for radius in by_level])
    half, most = np.transpose(radii)
    assert 2 / 3 < np.median(half / errors) < 2
    assert np.mean(errors < most) > 0.75
    assert np.mean(sizes_inside) > 0.85


def test_the_dipole_limit_warns(head, solver):
    rng = np.random.default_rng(0)
    phases = rng.uniform(0.05, 0.35, (14, 1)) * np.arange(120) + rng.uniform(
        0, 6, (14, 1)
    )
    pos, ori = draw_sources(head, 14, random_state=0)
    evoked = simulate_evoked(head, pos, ori, 150e-9 * np.sin(phases), random_state=0)
    with pytest.warns(RuntimeWarning, match="limit of 12 dipoles was reached"):
        assert len(solver.apply(evoked)) <= 12


def test_more_sources_than_few_channels_can_tell_apart_warns(head):
    evoked, _ = record(head, bumps(np.linspace(0.02, 0.18, 8), 200e-9, 0.008), nave=500)
    evoked.pick(mne.pick_types(evoked.info, meg="mag")[::8])
    with pytest.warns(RuntimeWarning, match="limit of 4 dipoles"):
        GMPFSolver(head.forward, head.noise_cov, random_state=0).fit(evoked)
