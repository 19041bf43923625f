"""Conditions and single spikes that share their dipoles."""

import mne
import numpy as np
import pytest
from helpers import assert_found, assert_same_dipoles, bumps, peak_positions
from scipy.spatial.distance import cdist
from toy import RANK, toy_model

from mne_gmpf import GMPFSolver
from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.kinds import _Background
from mne_gmpf._model.window import Window
from mne_gmpf._noise.spectrum import Spectrum, half_octaves
from mne_gmpf._noise.wavelets import wavelets
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

SIZES = dict(a=[40, 60], b=[-40, 0], c=[40, 30])  # nAm of two sources
NAVES = dict(a=50, b=25, c=100)


@pytest.fixture(scope="module")
def sources(head):
    return draw_sources(head, 2, 0.06, 0)


@pytest.fixture(scope="module")
def averages(head, sources):
    return {
        name: simulate_evoked(
            head,
            *sources,
            bumps([0.07, 0.13], 1e-9 * np.array(sizes)),
            nave=NAVES[name],
            random_state=k,
        )
        for k, (name, sizes) in enumerate(SIZES.items())
    }


@pytest.fixture
def conditions(averages):
    return {name: evoked.copy() for name, evoked in averages.items()}


@pytest.fixture(scope="module")
def results(solver, averages):
    return solver.fit_conditions(averages)


def amplitudes(result, pos):
    """Read the amplitudes at the two peaks, in nAm."""
    order = cdist(pos, peak_positions(result.dipoles)).argmin(1)
    return [
        1e9 * np.interp(time, result.dipoles[k].times, result.dipoles[k].amplitude)
        for k, time in zip(order, (0.07, 0.13), strict=True)
    ]


def test_dipoles_are_shared_and_amplitudes_are_each_conditions_own(results, sources):
    assert list(results) == list(SIZES)
    assert_found(results["a"].dipoles, sources[0])
    for name, result in results.items():
        for dipole, first in zip(result.dipoles, results["a"].dipoles, strict=True):
            assert dipole.name == first.name
            for key in ("pos", "ori", "times"):
                np.testing.assert_array_equal(getattr(dipole, key), getattr(first, key))
        np.testing.assert_allclose(amplitudes(result, sources[0]), SIZES[name], 0.2, 8)
        assert (result.measured.nave, result.measured.comment) == (NAVES[name], name)
    active = [(result.probability > 0.5).tolist() for result in results.values()]
    assert active == [[True, True], [False, True], [True, True]]


def test_one_condition_is_a_plain_fit(solver, averages):
    together = solver.fit_conditions(dict(a=averages["a"]))["a"]
    assert_same_dipoles(together.dipoles, solver.apply(averages["a"]))


def test_a_source_too_faint_for_each_condition_gains_from_all(head, solver):
    pos, ori = draw_sources(head, 1, random_state=0)
    faint = {
        str(k): simulate_evoked(
            head, pos, ori, bumps([0.1], (-1) ** k * 7e-9), random_state=k
        )
        for k in range(16)
    }
    assert sum(bool(solver.apply(faint[str(k)])) for k in range(4)) <= 1
    assert_found(solver.fit_conditions(faint)["0"].dipoles, pos, 8)


@pytest.mark.needs("pooling")
def test_a_source_that_conditions_have_in_common_shows_as_in_their_mean(head, solver):
    pos, ori = draw_sources(head, 1, random_state=0)
    faint = {
        str(k): simulate_evoked(head, pos, ori, bumps([0.1], 3e-9), random_state=k)
        for k in range(24)
    }
    assert_found(solver.fit_conditions(faint)["0"].dipoles, pos, 10)


@pytest.mark.needs("shared trials")
def test_conditions_that_share_their_trials_give_what_those_give(solver, averages):
    alone = solver.fit(averages["b"])
    again = solver.fit_conditions(dict.fromkeys("abc", averages["b"]))["a"]
    assert_found(again.dipoles, peak_positions(alone.dipoles), 2)
    assert again.diffuse_share == alone.diffuse_share == 0


def test_channels_times_and_a_wrong_nave_may_differ(solver, conditions, sources):
    conditions["a"].reorder_channels(conditions["a"].ch_names[::-1])
    conditions["b"].info["bads"] = conditions["b"].ch_names[:2]
    conditions["b"].nave *= 9
    conditions["c"].crop(0.01, 0.19)
    results = solver.fit_conditions(conditions)
    for name, result in results.items():
        assert result.measured.data.shape == (304 if name == "b" else 306, 109)
        np.testing.assert_allclose(amplitudes(result, sources[0]), SIZES[name], 0.2, 8)
    assert results["b"].noise_scale == pytest.approx(9, rel=0.3)
    assert len(conditions["a"].times) == 120


def test_event_types_and_single_spikes(head, sources):
    foci = np.arange(16) % 2
    trials = [
        simulate_epochs(
            head,
            *sources,
            bumps([0.3, 0.3], 4e-7 * np.eye(2)[focus], 0.012, 0.45),
            n_trials=8,
            latency_sd=0.01,
            random_state=focus,
        ).pick("grad")
        for focus in (0, 1)
    ]
    data = np.stack([epochs.get_data() for epochs in trials], 1).reshape(16, 204, -1)
    events = np.c_[np.arange(16), 0 * foci, foci + 1]
    names = {"one": 1, "one/other": 2}  # a tag must not pull in the other type
    epochs = mne.EpochsArray(
        data, trials[0].info, events, -0.2, names, baseline=(None, 0)
    )
    solver = GMPFSolver(head.forward, random_state=0)
    for conditions, truth in (
        (epochs, [0, 1]),
        ({str(k): epochs[k] for k in range(16)}, foci),
    ):
        results = list(solver.fit_conditions(conditions).values())
        assert_found(results[0].dipoles[:2], sources[0], 6)
        nearest = cdist(peak_positions(results[0].dipoles[:2]), sources[0]).argmin(1)
        told = [nearest[result.probability[:2].argmax()] for result in results]
        assert told == list(truth)


def source_odds(data, around):
    """Weigh a source, from (samples, copies) data along one field, in white noise."""
    model, field = toy_model(0), np.eye(RANK)[0]
    samples = np.vstack([around, data]).T[..., None] * field
    power = np.ones((len(half_octaves(samples.shape[1])) - 1, RANK))
    spectrum = Spectrum(power, samples, False, tail=5.0)
    noise = np.random.default_rng(0).normal(size=(*data.shape, RANK)) * (1 - field)
    data = data[..., None] * field + noise
    window = Window(model, data, spectrum, len(around), 0)
    background = _Background(window.parts[0], field)
    return background.odds(window.rows()[:, 0], hyper.STATIONARY_COPIES)


@pytest.mark.needs("bursts")
def test_a_burst_that_begins_before_the_window_is_no_source():
    data = np.random.default_rng(0).normal(size=(256, 20))
    burst = 6 * np.sin(np.arange(256) / 3)
    data[:, 7] += burst * (np.arange(256) < 244)
    assert source_odds(data[224:], data[:224]) < 6


def test_a_rhythm_that_leaks_into_a_short_windows_slowest_wavelet_is_no_source():
    rng = np.random.default_rng(0)
    phases = 2 * np.pi * (np.arange(256)[:, None] / 22 + rng.random(20))
    data = 3 * np.sin(phases) + rng.normal(size=phases.shape)
    assert source_odds(data[224:], data[:224]) < hyper.SOURCE_COST


def test_a_scant_covariance_gives_way_to_the_baselines_that_it_came_from(head, sources):
    amplitude = bumps([0.3, 0.3], [4e-7, 0], 0.012, 0.45)
    epochs = simulate_epochs(head, *sources, amplitude, n_trials=8, random_state=0)
    spikes = {str(k): epochs[k].pick("grad") for k in range(8)}
    scant = mne.compute_covariance(epochs, tmax=0, verbose="error")
    solvers = (
        GMPFSolver(head.forward, cov, random_state=0)
        for cov in (scant, None, head.noise_cov)
    )
    given, learned, ample = (x.fit_conditions(spikes, tmin=0)["0"] for x in solvers)
    assert_found(given.dipoles[:1], sources[0][:1], 6)
    assert_same_dipoles(given.dipoles, learned.dipoles)
    assert ample.dipoles[0].khi2.mean() != learned.dipoles[0].khi2.mean()


@pytest.mark.needs("copies' worth")
def test_an_uneven_variance_in_very_many_copies_is_no_source():
    sizes = np.ones((32, 1))
    sizes[[10, 20]] = 1.3
    data = wavelets(32).synthesise(
        sizes * np.random.default_rng(0).normal(size=(32, 1000))
    )
    assert source_odds(data, data[:0]) < 6


def test_conditions_that_cannot_share_a_field_are_refused(solver, conditions):
    moved, slower, later = (conditions["a"].copy() for _ in range(3))
    moved.info["dev_head_t"]["trans"][2, 3] += 0.01
    for other, match in [
        (slower.resample(300), "Resample"),
        (later.shift_time(1), "no time in common"),
    ]:
        with pytest.raises(ValueError, match=match):
            solver.fit_conditions(dict(a=conditions["a"], other=other))
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="10 mm apart"):
        solver.fit_conditions(dict(a=conditions["a"], other=moved))
    with pytest.raises(ValueError, match="at least one"):
        solver.fit_conditions({})
    with pytest.raises(TypeError, match="list of Evoked"):
        solver.fit_conditions(list(conditions.values()))
    with pytest.raises(TypeError, match="name"):
        solver.fit_conditions({1: conditions["a"]})
