"""Sources in noise like a brain's, through each way in."""

import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import (
    assert_found,
    assert_same_dipoles,
    bumps,
    peak_positions,
    record,
    with_data,
)
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFSolver
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

RESPONSES = bumps([0.3, 0.36], [50e-9, -40e-9], duration=0.6)


@pytest.fixture(scope="module")
def study(head):
    pos, ori = draw_sources(head, 2, 0.05, 1)
    return simulate_epochs(head, pos, ori, RESPONSES, n_trials=40, random_state=1), pos


@pytest.fixture(scope="module")
def learner(head):
    return GMPFSolver(head.forward, random_state=0)


def unfiltered(head, sfreq):
    info = head.info.copy()
    with info._unlock():
        info.update(sfreq=float(sfreq), lowpass=sfreq / 2)
    return replace(head, info=info)


@pytest.mark.filterwarnings("ignore:No dipole was found")  # a steep drift
@pytest.mark.parametrize(
    "slope, rhythm, hum", [(0.5, 20, None), (1, 10, 35), (2, 6, None)]
)
def test_ongoing_activity_gives_no_dipole(head, learner, slope, rhythm, hum):
    options = dict(n_trials=30, slope=slope, rhythm=rhythm, hum=hum, random_state=0)
    epochs = simulate_epochs(head, [], [], RESPONSES[:0], **options)
    cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    assert learner.apply(epochs) == []
    assert GMPFSolver(head.forward, cov, random_state=0).apply(epochs.average()) == []


def test_trials_need_no_covariance(learner, study):
    epochs, pos = study
    result = learner.fit(epochs)
    assert_found(result.dipoles, pos, 5)
    assert (result.probability > 0.99).all()
    assert result.measured.nave == 40
    np.testing.assert_allclose(result.measured.data, epochs.average().data, atol=1e-22)
    expected = result.n_dipoles_probability @ np.arange(3)
    assert expected[180] == pytest.approx(result.n_dipoles[180], abs=0.05)
    courses = result.time_courses(epochs.average())
    assert np.abs(np.corrcoef(courses, RESPONSES)[:2, 2:]).max(1).min() > 0.8


def test_an_average_alone_is_enough(learner, study):
    epochs, pos = study
    assert_found(learner.apply(epochs.average()), pos, 6)
    with pytest.warns(RuntimeWarning, match="no noise_cov and no baseline"):
        result = learner.fit(epochs.average().crop(0.05, 0.22))
    assert "no baseline" in result.warnings[0]


@pytest.mark.needs("regularising")
def test_a_covariance_from_few_samples_is_regularised(head, study, caplog, monkeypatch):
    epochs, pos = study
    cov = mne.compute_covariance(epochs[:2], tmax=0, verbose="error")
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    dipoles = GMPFSolver(head.forward, cov, random_state=0).apply(
        epochs.average(), verbose=True
    )
    assert_found(dipoles, pos, 6)
    assert "regularised" in caplog.text


@pytest.mark.needs("crude covariance")
def test_a_diagonal_covariance_gets_the_brains_noise(head, study):
    (epochs, pos), cov = study, mne.make_ad_hoc_cov(head.info)
    result = GMPFSolver(head.forward, cov, random_state=0).fit(epochs.average())
    assert result.dipoles
    assert cdist(peak_positions(result.dipoles), pos).min(1).max() < 0.006
    used = result._record.noise_cov.data
    correlations = used / np.sqrt(np.outer(used.diagonal(), used.diagonal()))
    assert np.triu(correlations, 1).max() > 0.5


@pytest.mark.needs("ongoing patterns")
def test_a_baseline_alone_teaches_the_pattern_of_a_muscle(head, learner, study):
    evoked, (pos, ori) = study[0].average(), draw_sources(head, 1, random_state=5)
    course = np.random.default_rng(0).normal(0, 1e-7, (1, len(evoked.times)))
    muscle = simulate_evoked(head, pos, ori, course, nave=10**14).data
    loudest = muscle.std(1).argmax()
    evoked.data += muscle
    result = learner.fit(evoked.apply_baseline((None, 0)))
    assert_found(result.dipoles, study[1], 8)
    variance = result._record.noise_cov.data[loudest, loudest] / evoked.nave
    assert variance > muscle[loudest].var() / 4


@pytest.mark.filterwarnings("ignore:The limit of")  # the trials repeat
def test_lazy_epochs_are_read_once_into_bounded_memory(learner, study, monkeypatch):
    epochs = study[0].copy().pick("mag").decimate(4)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    reads, read = [], mne.Epochs._get_epoch_from_raw
    monkeypatch.setattr(
        mne.Epochs, "_get_epoch_from_raw", lambda *a: reads.append(1) or read(*a)
    )
    peaks = []
    for repeats in (2, 10):
        starts = np.tile(len(epochs.times) * np.arange(40) + 30, repeats)
        events = np.c_[np.arange(len(starts)), 0 * starts, 0 * starts + 1]
        lazy = mne.Epochs(raw, events, tmin=epochs.tmin, tmax=epochs.tmax)
        lazy.events[:, 0], reads[:] = starts, []
        tracemalloc.start()
        assert learner.fit(lazy).measured.nave == len(reads) == 40 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_a_period_does_not_depend_on_the_window(solver, study):
    evoked, pos = study[0].average(), study[1]
    for window in ((None, None), (0, 0.3), (0.07, 0.19)):
        assert_found(solver.apply(evoked, *window), pos, 5)


def test_an_artefact_or_a_gap_outside_the_window_does_no_harm(head, study):
    evoked, pos = study[0].average(), study[1]
    solver = GMPFSolver(
        head.forward, mne.compute_covariance(study[0], tmax=0), random_state=0
    )
    evoked.data[:, 122:125] += 300 * evoked.data[::-1, 50:53]
    evoked.data[:, 340:] = np.nan
    assert_found(solver.apply(evoked, 0.03, 0.25), pos, 5)


def test_sources_that_fill_a_window_of_eeg_do_not_hide_each_other(meeg_head):
    amplitude = bumps([0.4, 0.45, 0.5, 0.55], 150e-9, 0.05, 0.8)
    pos, ori = draw_sources(meeg_head, 4, 0.06, 0)
    epochs = simulate_epochs(meeg_head, pos, ori, amplitude, random_state=0).pick("eeg")
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    assert_found(solver.apply(epochs.average(), 0.15, 0.4), pos, 10)


@pytest.mark.parametrize("frequency", [50, 60])
@pytest.mark.needs("hum")
def test_hum_that_the_covariance_lacks(head, solver, frequency):
    evoked, pos = record(head, bumps([0.2], 30e-9, duration=0.4))
    pattern = 2 * evoked.data.std(1) * np.random.default_rng(0).normal(size=306)
    evoked.data += np.outer(
        pattern, np.sin(2 * np.pi * (frequency + 0.2) * evoked.times)
    )
    assert_found(solver.apply(evoked), pos, 5)


@pytest.mark.parametrize("trouble", ["noisy", "drifting"])
@pytest.mark.needs("noisy channels")
def test_a_bad_channel_is_named_and_does_no_harm(solver, study, trouble):
    evoked, pos = study[0].average(), study[1]
    course = (
        np.random.default_rng(0).normal(size=360)
        if trouble == "noisy"
        else np.linspace(0, 4, 360)
    )
    evoked.data[100] += 30 * evoked.data[100].std() * course
    with pytest.warns(RuntimeWarning, match=evoked.ch_names[100]):
        assert_found(solver.apply(evoked.apply_baseline((None, 0))), pos, 5)


@pytest.mark.parametrize("said", [40.0, None])
@pytest.mark.parametrize("kind", ["pulse", "ripple", "slow"])
def test_any_time_scale_whatever_info_says(head, solver, kind, said):
    sfreq, n = dict(pulse=(8000, 64), ripple=(2000, 300), slow=(200, 500))[kind]
    times = (np.arange(n) - n // 2) / sfreq
    course = dict(
        pulse=80 * np.sign(times + 1e-9) * (np.abs(times) < 5e-4),
        ripple=40 * np.sin(2 * np.pi * 250 * times) * np.exp(-((times / 0.012) ** 2)),
        slow=12 * np.exp(-((times / 0.4) ** 2)),
    )[kind]
    evoked, pos = record(unfiltered(head, sfreq), 1e-9 * course[None])
    with evoked.info._unlock():
        evoked.info["lowpass"] = said or evoked.info["lowpass"]
    dipoles = solver.apply(evoked)
    assert_found(dipoles, pos)
    assert np.abs(dipoles[0].amplitude).max() > 0.7e-9 * course.max()


def test_a_constant_source_in_white_noise_is_found(head, solver):
    evoked, pos = record(unfiltered(head, 1000), np.full((1, 50), 10e-9))
    result = solver.fit(evoked)
    assert_found(result.dipoles, pos)
    assert result.n_dipoles.all()


def test_a_response_that_no_dipole_explains_gets_a_warning(head, solver):
    evoked = simulate_evoked(head, [], [], RESPONSES[:0], tmin=-0.2, random_state=0)
    seen = np.linalg.svd(
        head.forward["sol"]["data"][:, ::7] / evoked.data.std(1)[:, None]
    )[0]
    pattern = 12 * evoked.data.std(1) * seen[:, 250:].sum(1)
    with pytest.warns(RuntimeWarning, match="No dipole was found, although"):
        solver.fit(
            with_data(evoked, evoked.data + np.outer(pattern, 2e7 * RESPONSES[0]))
        )


def test_a_loud_recording_is_not_blamed_on_units(head, evoked):
    cov = mne.make_ad_hoc_cov(head.info, dict(grad=1e-13, mag=4e-15))
    evoked.nave = 4000
    result = GMPFSolver(head.forward, cov, random_state=0).fit(evoked)
    assert result.noise_scale > 3e4
    assert not any("units" in message for message in result.warnings)


def test_single_trials_and_a_stream_need_no_covariance(head, learner):
    pos, ori = draw_sources(head, 1, random_state=2)
    spike = bumps([0.7], 500e-9, 0.01, 0.8)
    epochs = simulate_epochs(
        head, pos, ori, spike, n_trials=6, tmin=-0.6, random_state=2
    ).pick("grad")
    for result in learner.fit_epochs(epochs):
        assert_found(result.dipoles, pos, 8)
    data, (one, other) = (
        epochs.get_data()[0],
        (learner.stream(epochs.info) for _ in range(2)),
    )
    assert one.update(data[:, :250]) == []
    assert_found(now := one.update(data[:, 250:430]), pos, 10)
    assert_same_dipoles(other.update(data[:, :430]), now)
