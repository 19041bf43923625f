"""Rhythms, which no average shows."""

from contextlib import nullcontext

import mne
import numpy as np
import pytest
from helpers import assert_found, peak_positions
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFSolver
from mne_gmpf._noise.changes import _reach_of_noise
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

BAND, TIMES = (15, 25), np.arange(480) / 600


@pytest.fixture(scope="module")
def scene(head):
    """Return two places, their fields for 1 nAm, 80 trials of noise, and an info."""
    pos, ori = draw_sources(head, 6, 0.06, 0)
    # gradiometers hardly see a moment's radial part, so it has no known size
    outward = pos - head.forward["source_rr"].mean(0)
    radial = np.abs(np.vecdot(ori, outward)) / np.linalg.norm(outward, axis=1)
    pos, ori = (x[radial.argsort()[:2]] for x in (pos, ori))
    fields = simulate_evoked(head, pos, ori, np.eye(2), nave=10**18).pick("grad").data
    options = dict(n_trials=80, baseline=None, random_state=0)
    noise = simulate_epochs(head, [], [], np.zeros((0, 480)), **options).pick("grad")
    return pos, 1e-9 * fields, noise.get_data(), noise.info


@pytest.fixture(scope="module")
def learner(head):
    return GMPFSolver(head.forward, random_state=0)


def contrast(scene, sizes, coherent=False):
    """Add sinusoids of `sizes` nAm: a row for the data, and one for the reference."""
    _, fields, noise, info = scene
    phases = np.random.default_rng(0).uniform(0, 7, (80, 1 if coherent else 2, 1))
    waves = np.repeat(sizes, 40, 0)[..., None] * np.sin(2 * np.pi * 20 * TIMES + phases)
    return [mne.EpochsArray(part, info) for part in np.split(noise + fields @ waves, 2)]


@pytest.mark.parametrize("coherent", [False, True])
def test_a_rise_is_found_with_its_size(learner, scene, coherent):
    active, reference = contrast(scene, [[60, 60], [0, 0]], coherent)
    result = learner.fit_rhythm(active, *BAND, reference=reference)
    assert_found(result.dipoles, scene[0], 5)
    assert result.power_ratio[0] >= result.power_ratio[1] > 3
    assert (result.probability > 0.99).all()
    for dipole in result.dipoles:
        np.testing.assert_array_equal(dipole.times, active.times)
        assert np.median(dipole.amplitude) == pytest.approx(60e-9 / np.sqrt(2), rel=0.2)
    assert result.gof.min() > 80


def test_a_rise_and_a_fall(learner, scene):
    active, reference = contrast(scene, [[80, 20], [20, 80]])
    result = learner.fit_rhythm(active, *BAND, reference=reference)
    assert_found(result.dipoles, scene[0], 5)
    order = cdist(scene[0], peak_positions(result.dipoles)).argmin(1)
    np.testing.assert_allclose(np.log2(result.power_ratio[order]), [4, -4], atol=1.5)


def test_equal_power_gives_nothing_and_a_change_all_over_is_diffuse(learner, scene):
    active, reference = contrast(scene, [[60, 60], [60, 60]])
    result = learner.fit_rhythm(active, *BAND, reference=reference)
    assert (result.dipoles, result.power_ratio.shape) == ([], (0,))
    louder = active.copy().apply_function(lambda x: 1.5 * x)
    result = learner.fit_rhythm(louder, *BAND, reference=reference)
    assert (result.dipoles, result.diffuse_share) == ([], 1)
    assert result.diffuse_map().data.any()


def test_the_reference_may_be_a_window_and_the_data_a_raw(learner, scene):
    active, reference = contrast(scene, [[60, 60], [0, 0]])
    data = np.concatenate([reference.get_data(), active.get_data()], 2)
    epochs = mne.EpochsArray(data, active.info, tmin=-0.8)
    result = learner.fit_rhythm(epochs, *BAND, tmin=0, reference=(None, 0))
    assert_found(result.dipoles, scene[0], 5)
    raw, rest = (
        mne.io.RawArray(np.hstack(x.get_data()), x.info) for x in (active, reference)
    )
    raw._data[:, 1200:1500] *= 100
    raw.set_annotations(mne.Annotations(1.9, 0.7, "bad_jump"))
    assert_found(learner.fit_rhythm(raw, *BAND, reference=rest).dipoles, scene[0], 5)


def continuous(scene, size, seed=0):
    """Join the noise's trials into 32 s, and add a steady sinusoid of `size` nAm."""
    _, fields, noise, info = scene
    data = np.hstack(noise[40 * seed : 40 * (seed + 1)])
    wave = np.sin(2 * np.pi * 20.3 * np.arange(data.shape[1]) / 600)
    return mne.io.RawArray(data + size * np.outer(fields[:, 0], wave), info)


def test_good_stretches_are_cut_and_the_amplitude_has_no_false_edge(learner, scene):
    rng, runs = np.random.default_rng(0), []
    for start, stop in (0, 7.31), (7.4, 15.07), (15.2, 31):
        runs.append(continuous(scene, 300).crop(start, stop))
        runs[-1]._data += rng.normal(0, 1e-9, (204, 1))
    raw = mne.concatenate_raws(runs)
    onsets = np.cumsum(rng.uniform(1.3, 2, 15))
    raw.annotations.append(onsets, 0.4, "BAD_blink")
    raw._data[:, raw.time_as_index(onsets + 0.2)] = 1e-8
    result = learner.fit_rhythm(raw, *BAND, reference=continuous(scene, 0, 1))
    assert_found(result.dipoles, scene[0][:1], 5)
    assert result.diffuse_share < 0.1
    amplitude = result.dipoles[0].amplitude
    np.testing.assert_allclose(amplitude, np.median(amplitude), rtol=0.25)


@pytest.mark.parametrize("window", [(None, None), (0.3, 0.5)])
def test_a_steady_rhythm_is_steady_up_to_the_windows_edges(learner, scene, window):
    active, reference = contrast(scene, [[100, 0], [0, 0]])
    (dipole,) = learner.fit_rhythm(active, *BAND, *window, reference=reference).dipoles
    np.testing.assert_allclose(dipole.amplitude, np.median(dipole.amplitude), rtol=0.1)


def test_with_no_reference_only_a_peak_counts(learner, scene):
    raw = continuous(scene, 60)
    result = learner.fit_rhythm(raw, 18, 23)
    assert_found(result.dipoles, scene[0][:1], 5)
    assert result.power_ratio[0] > 3
    assert not learner.fit_rhythm(raw, 22, 30).dipoles  # it lies in a flank
    assert not learner.fit_rhythm(continuous(scene, 0), 18, 23).dipoles
    with pytest.raises(ValueError, match="frequencies on both sides"):
        learner.fit_rhythm(raw, 30, 40)


def test_a_plain_fit_says_that_a_steady_source_counted_as_noise(learner, scene):
    wave = 200 * np.sin(2 * np.pi * 20.3 * np.arange(1800) / 600)
    noise = np.random.default_rng(0).normal(0, 1e-12, (204, 1800))
    raw = mne.io.RawArray(noise + np.outer(scene[1][:, 0], wave), scene[3])
    with pytest.warns(RuntimeWarning, match="steady source.*fit_rhythm"):
        assert not learner.apply(raw, 1, 1.5)


@pytest.mark.parametrize("identity", [False, True])
def test_an_empty_room_invents_no_source(learner, scene, identity):
    raw = continuous(scene, 60)
    noise = np.random.default_rng(0).normal(0, 3e-13, raw.get_data().shape)
    room = mne.io.RawArray(noise, raw.info)
    if identity:
        room.info["dev_head_t"] = mne.Transform("meg", "head")
    with pytest.warns(RuntimeWarning, match="empty room"):
        result = learner.fit_rhythm(raw, 18, 23, reference=room)
    assert_found(result.dipoles, scene[0][:1], 5)


def test_mains_hum_is_no_change(learner, scene):
    rng, sides = np.random.default_rng(0), []
    info = scene[3].copy()
    with info._unlock():
        info["lowpass"] = 300
    hum = rng.normal(size=(204, 1)) * np.sin(2 * np.pi * 50.03 * np.arange(12000) / 600)
    for size in 10, 3:
        data = rng.normal(size=hum.shape) + size * hum
        sides.append(mne.io.RawArray(1e-12 * data, info))
    with pytest.warns(RuntimeWarning, match="hum at 50 Hz"):
        result = learner.fit_rhythm(sides[0], 35, 65, reference=sides[1])
    assert (result.dipoles, result.diffuse_share) == ([], 0)


@pytest.mark.parametrize("fault", ["interpolated", "Flat", "Noisier"])
@pytest.mark.parametrize("side", [0, 1])
def test_an_electrode_that_differs_is_no_dipole(meeg_head, fault, side):
    options = dict(n_trials=80, baseline=None, random_state=0)
    noise = simulate_epochs(meeg_head, [], [], np.zeros((0, 480)), **options)
    info = mne.pick_info(noise.info, mne.pick_types(noise.info, eeg=True))
    bare = mne.create_info(info.ch_names, 600, "eeg").set_montage(info.get_montage())
    data = noise.get_data("eeg") + np.random.default_rng(0).normal(
        0, 1e-6, (80, 1, 480)
    )
    sides = [
        mne.EpochsArray(part, bare).pick(range(0, 64, 2)) for part in np.split(data, 2)
    ]
    faulty, expected = sides[side], pytest.warns(RuntimeWarning, match=fault)
    if fault == "interpolated":
        faulty.info["bads"], expected = faulty.ch_names[6:8], nullcontext()
        faulty.interpolate_bads()
    else:
        faulty._data[:, 6] = (fault == "Noisier") * 3 * data[:40, 40, ::-1]
    solver = GMPFSolver(meeg_head.forward, random_state=0)
    with expected:
        result = solver.fit_rhythm(sides[0], *BAND, reference=sides[1])
    assert (result.dipoles, result.diffuse_share) == ([], 0)


def test_an_electrode_that_errs_under_a_strong_rhythm_is_kept(meeg_head):
    options = dict(n_trials=80, baseline=None, random_state=0)
    noise = simulate_epochs(meeg_head, [], [], np.zeros((0, 480)), **options).pick(
        "eeg"
    )
    place = draw_sources(meeg_head, 1, random_state=0)
    field = simulate_evoked(meeg_head, *place, [[4e-7]], nave=10**18).pick("eeg").data
    error = 0.1 * field * (np.abs(field) == np.abs(field).max())
    phases = np.random.default_rng(0).uniform(0, 7, (40, 2, 1))
    noise._data[:40] += np.hstack([field, error]) @ np.sin(40 * np.pi * TIMES + phases)
    solver = GMPFSolver(meeg_head.forward, random_state=0)
    result = solver.fit_rhythm(noise[:40], *BAND, reference=noise[40:])
    assert result.measured.ch_names == noise.ch_names
    assert_found(result.dipoles, place[0], 8)


@pytest.mark.parametrize("rank", [1, 5])
def test_data_of_very_low_rank_are_named(learner, scene, rank):
    raw = continuous(scene, 60)
    axes = np.linalg.svd(raw.get_data(stop=1000), False)[0][:, :rank]
    raw._data[:] = axes @ (axes.T @ raw.get_data())
    for reference in None, continuous(scene, 0, 1):
        with pytest.warns(RuntimeWarning) as said:
            learner.fit_rhythm(raw, 18, 23, reference=reference)
        assert any(f"have rank {rank}" in str(warning.message) for warning in said)


def test_a_given_number_with_no_change_is_improbable(head, scene):
    active, reference = contrast(scene, [[0, 0], [0, 0]])
    solver = GMPFSolver(head.forward, n_dipoles=2, random_state=0)
    result = solver.fit_rhythm(active, *BAND, reference=reference)
    assert len(result.dipoles) == 2 and result.probability.max() < 0.5


def test_bad_bands_and_references_are_refused(learner, scene):
    active, reference = contrast(scene, [[0, 0], [0, 0]])
    for arguments, other, match in [
        ((30, 80), reference, "filters pass"),
        ((25, 15), reference, "Swap"),
        ((20, 20.5), reference, "too narrow"),
        (BAND, reference[:3], "too little of reference"),
        (BAND, (0, 0.4), "overlaps"),
    ]:
        with pytest.raises(ValueError, match=match):
            learner.fit_rhythm(active, *arguments, reference=other)
    with pytest.raises(TypeError, match="average"):
        learner.fit_rhythm(active.average(), *BAND, reference=reference)
    with pytest.raises(TypeError, match="reference"):
        learner.fit_rhythm(active, *BAND, reference="rest")


def test_the_ratios_that_noise_reaches_are_those_of_simulated_noise():
    first, second = (
        np.cov(np.random.default_rng(n).normal(size=(200, n))) for n in (1000, 3000)
    )
    ratios = np.linalg.eigvals(np.linalg.solve(second, first)).real
    expected = _reach_of_noise(200 / 1000, 200 / 3000)
    np.testing.assert_allclose([ratios.min(), ratios.max()], expected, rtol=0.1)
