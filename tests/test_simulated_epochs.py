"""Trials cut from ongoing noise."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import kurtosis

from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked


@pytest.fixture(scope="module")
def small(head):
    return replace(
        head, forward=head.forward.copy().pick_channels(head.info.ch_names[::4])
    )


def noise(head, n_times, **options):
    epochs = simulate_epochs(
        head, [], [], np.zeros((0, n_times)), random_state=0, **options
    )
    cov = head.noise_cov.copy().pick_channels(epochs.ch_names).data
    scale = np.sqrt(cov.diagonal())
    return epochs.get_data() / scale[:, None], cov / np.outer(scale, scale)


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_baselines_have_the_covariance(small, slope):
    data, expected = noise(small, 121, n_trials=300, slope=slope, rhythm=None)
    measured = np.cov(np.hstack(data))
    assert measured.diagonal().mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(measured, expected, atol=0.15)


@pytest.mark.parametrize("slope", [0.7, 1.6])
def test_strong_components_fall_and_weak_ones_are_white(small, slope):
    data, cov = noise(small, 1200, n_trials=40, slope=slope, rhythm=None)
    freqs, power = welch(np.linalg.eigh(cov)[1][:, [0, -1]].T @ data, 600, nperseg=1200)
    power, band = power.mean(0), (freqs >= 1.5) & (freqs <= 12)
    fitted = np.polyfit(np.log(freqs[band]), np.log(power[:, band].T), 1)[0]
    np.testing.assert_allclose(fitted, [0, -slope], atol=0.2)
    assert power[0, freqs > 80].max() < 1e-3 * power[0, band].mean()


def test_rhythm_and_hum(small):
    options = dict(n_times=600, baseline=None)
    plain = noise(small, rhythm=None, **options)[0]
    rhythm = noise(small, rhythm=12, **options)[0] - plain
    hum = noise(small, rhythm=None, hum=50, **options)[0] - plain
    for part, frequency, rank in ((rhythm, 12, 3), (hum, 50, 1)):
        freqs, power = welch(part, 600, nperseg=600)
        assert freqs[power.mean((0, 1)).argmax()] == frequency
        assert np.linalg.matrix_rank(np.hstack(part), rtol=1e-6) == rank
        assert part.mean(0).var() < 0.1 * part.var()  # not locked to the trials
    assert rhythm.var() == pytest.approx(0.25, rel=0.2)
    loudest = rhythm.var((0, 2)).argmax()
    assert kurtosis(rhythm[:, loudest].ravel()) > 2
    assert small.forward["info"]["chs"][loudest]["loc"][1] < 0


def test_trials_hold_the_response_and_the_projectors(meeg_head):
    source = [[0.03, 0.0, 0.07]], [[0, 1, 0]]
    amplitude = np.linspace(0, 5e-8, 30)[None]
    options = dict(n_trials=2, tmin=-0.01, random_state=1)
    epochs = simulate_epochs(meeg_head, *source, amplitude, **options)
    silent = simulate_epochs(meeg_head, *source, 0 * amplitude, **options)
    exact = simulate_evoked(meeg_head, *source, amplitude, nave=1e30, tmin=-0.01)
    exact.apply_baseline()
    for trial in epochs.get_data() - silent.get_data():
        np.testing.assert_allclose(trial, exact.data, rtol=1e-6, atol=1e-19)
    assert epochs.info["projs"][0]["active"]
    assert not meeg_head.info["projs"][0]["active"]
    assert np.abs(epochs.get_data("eeg").mean(1)).max() < 1e-18


def test_each_source_varies_in_size_and_latency(small):
    pos, ori = draw_sources(small, 2, 0.05, 0)
    times = np.arange(180) / 600
    wave = np.exp(-(((times - 0.15) / 0.01) ** 2) / 2)
    options = dict(size_sd=0.4, latency_sd=0.012, baseline=None, random_state=0)
    epochs = simulate_epochs(small, pos, ori, [wave, wave], n_trials=400, **options)
    fields = simulate_evoked(small, pos, ori, np.eye(2), nave=1e30).data
    courses = np.linalg.pinv(fields) @ epochs.get_data()
    sizes = courses.sum(2) / wave.sum()
    latencies = courses @ times / courses.sum(2)
    np.testing.assert_allclose(sizes.mean(0), 1, atol=0.1)
    np.testing.assert_allclose(sizes.std(0), 0.4, atol=0.12)
    np.testing.assert_allclose(latencies.mean(0), 0.15, atol=0.003)
    np.testing.assert_allclose(latencies.std(0), 0.012, rtol=0.2)
    np.testing.assert_allclose(courses.max(2), sizes, rtol=0.01)
    together = np.corrcoef(np.hstack([sizes, latencies]).T)
    np.testing.assert_allclose(together, np.eye(4), atol=0.25)


def test_trials_share_patches_and_diffuse_activity(small):
    source = *draw_sources(small, 1, random_state=0), np.full((1, 20), 5e-8)
    response = dict(radius=0.01, diffuse=3e-8, random_state=1)
    trials = dict(n_trials=2, baseline=None)
    epochs = simulate_epochs(small, *source, **response, **trials)
    silent = simulate_epochs(small, [], [], np.zeros((0, 20)), random_state=1, **trials)
    exact = simulate_evoked(small, *source, nave=1e30, **response)
    for trial in epochs.get_data() - silent.get_data():
        np.testing.assert_allclose(trial, exact.data, rtol=1e-6, atol=1e-19)


def test_a_volume_forward(head):
    points = dict(rr=np.array([[0, -0.05, 0.02], [0.03, 0, 0.03]]), nn=np.eye(2, 3))
    src = mne.setup_volume_source_space(pos=points)
    trans = head.forward["mri_head_t"]
    forward = mne.make_forward_solution(head.info, trans, src, head.bem)
    volume = replace(head, forward=forward)
    epochs = simulate_epochs(
        volume, forward["source_rr"][:1], [[1, 0, 0]], [[1.0]], baseline=None
    )
    expected = forward["sol"]["data"][:, 0]
    np.testing.assert_allclose(epochs.average().data[:, 0], expected, atol=1e-9)
    with pytest.raises(ValueError, match="Choose positions yourself"):
        draw_sources(volume, 1)
    for name in "radius", "diffuse":
        with pytest.raises(ValueError, match=f"Leave {name} at 0"):
            simulate_evoked(volume, [[0, 0, 0]], [[1, 0, 0]], [[1]], **{name: 1e-4})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(slope=-1), "slope"),
        (dict(hum=300), "hum"),
        (dict(rhythm=0), "rhythm"),
        (dict(size_sd=30), "percentage"),
        (dict(latency_sd=-0.01), "latency_sd"),
        (dict(n_trials=0), "n_trials"),
        (dict(n_trials=10**6), "limit"),
    ],
)
def test_bad_arguments(head, options, message):
    with pytest.raises(ValueError, match=message):
        simulate_epochs(head, [], [], np.zeros((0, 200)), **options)
