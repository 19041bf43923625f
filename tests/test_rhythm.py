"""Rhythms, which no average shows."""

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
