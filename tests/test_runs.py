"""Conditions that differ in their sensors, preprocessing, noise and baseline."""

import mne
import numpy as np
import pytest
from helpers import assert_found, assert_same_dipoles, bumps, with_data

from mne_gmpf import GMPFSolver
from mne_gmpf._pipeline.conditions import read_sets
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

SIZE = 80e-9


@pytest.fixture(scope="module")
def source(meeg_head):
    """Draw a place whose moment both MEG and EEG see."""
    pos, ori = draw_sources(meeg_head, 6, 0.03, 0)
    outward = pos - meeg_head.forward["source_rr"].mean(0)
    best = np.argmin(np.abs(np.vecdot(ori, outward)) / np.linalg.norm(outward, axis=1))
    return pos[[best]], ori[[best]]


@pytest.fixture(scope="module")
def run(meeg_head, source):
    def run(seed, kind="eeg", size=SIZE, nave=100):
        amplitude = bumps([0.2], size, duration=0.3)
        options = dict(nave=nave, tmin=-0.1, random_state=seed)
        return simulate_evoked(meeg_head, *source, amplitude, **options).pick(kind)

    return run


@pytest.fixture(scope="module")
def fitter(meeg_head):
    return GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)


def assert_right(results, source):
    for result in results.values():
        assert_found(result.dipoles, source[0], 6)
        assert result.probability[0] > 0.9
        assert np.abs(result.dipoles[0].amplitude).max() == pytest.approx(SIZE, rel=0.2)


def unreferenced(evoked):
    info = mne.create_info(evoked.ch_names, evoked.info["sfreq"], "eeg")
    info.set_montage(evoked.get_montage())
    return mne.EvokedArray(evoked.data.copy(), info, evoked.tmin, nave=evoked.nave)


def test_runs_need_share_no_channel(fitter, run, source):
    results = fitter.fit_conditions(dict(a=run(0, "grad"), b=run(1)))
    assert_right(results, source)
    assert [len(result.measured.ch_names) for result in results.values()] == [204, 64]
    assert len(results.to_data_frame()) == 2 * len(results["a"].dipoles[0].times)
    assert len(results.plot(show=False).axes) == 1


def test_bad_channels_and_projectors_are_each_runs_own(fitter, run, source):
    runs = dict(a=unreferenced(run(0)), b=unreferenced(run(1)), c=run(2))
    for evoked, bad in zip(runs.values(), ("Cz", "P3"), strict=False):
        evoked.info["bads"] = [bad]
        evoked.data[evoked.ch_names.index(bad)] = 1e-3
        evoked.set_eeg_reference(projection=True)
    runs["c"].add_proj(mne.compute_proj_evoked(run(3, size=0), n_eeg=2))
    results = fitter.fit_conditions(runs)
    assert_right(results, source)
    assert [result._record.rank for result in results.values()] == [62, 62, 61]


def test_channels_that_are_interpolated_or_dead_in_one_run(fitter, run, source):
    runs = dict(a=run(0), b=run(1), c=unreferenced(run(2)))
    loudest = np.abs(runs["a"].data).max(1).argsort()[-3:]
    runs["b"].info["bads"] = [runs["b"].ch_names[k] for k in loudest]
    runs["b"].interpolate_bads()
    runs["c"].data[loudest[-1]] = 0
    with pytest.warns(RuntimeWarning, match="In 'c': Flat"):
        results = fitter.fit_conditions(runs)
    assert_right(results, source)
    assert [result._record.rank for result in results.values()] == [63, 60, 62]


def test_many_runs_with_other_bad_channels_use_those_of_all(fitter, run, source):
    runs = {str(k): run(k) for k in range(8)}
    for k, evoked in enumerate(runs.values()):
        evoked.info["bads"] = [evoked.ch_names[7 * k]]
    results = fitter.fit_conditions(runs)
    assert_right(results, source)
    assert {result._record.rank for result in results.values()} == {55}


def test_a_copy_from_a_file_shares_its_twins_work(fitter, run, tmp_path):
    run(0).save(tmp_path / "a-ave.fif")
    runs = dict(a=mne.read_evokeds(tmp_path / "a-ave.fif", 0), b=run(1))
    assert len(read_sets(fitter._head, runs, runs["a"].times)) == 1


def test_baselines_may_differ_and_the_order_changes_nothing(meeg_head, fitter, source):
    step = SIZE * (np.arange(180) > 60)[None]
    early, whole = (
        simulate_evoked(meeg_head, *source, amplitude, tmin=-0.2, random_state=k)
        .pick("grad")
        .apply_baseline((None, end))
        for k, (amplitude, end) in enumerate(
            [(step, -0.11), (bumps([0.25], SIZE, duration=0.3), 0)]
        )
    )
    first, second = (
        fitter.fit_conditions(runs)
        for runs in (dict(a=early, b=whole), dict(b=whole, a=early))
    )
    assert (list(first), list(second)) == (["a", "b"], ["b", "a"])
    for name in first:
        assert_same_dipoles(first[name].dipoles, second[name].dipoles)
    late = first["a"].dipoles[0].amplitude[-60:]
    assert abs(np.median(late)) == pytest.approx(SIZE, rel=0.2)


def test_a_source_is_active_in_a_rare_condition_too(fitter, run):
    runs = dict(common=run(0, nave=2000), rare=run(1, nave=20), off=run(2, size=0))
    chances = [result.probability[0] for result in fitter.fit_conditions(runs).values()]
    np.testing.assert_allclose(chances, [1, 1, 0], atol=0.05)


def test_each_has_its_own_level_of_noise_beside_epochs(meeg_head, source):
    amplitude = bumps([0.28], SIZE, duration=0.4)
    epochs = simulate_epochs(meeg_head, *source, amplitude, random_state=0).pick("grad")
    wrong = epochs[45:].average()
    wrong.nave *= 4
    loud = epochs[20:45].apply_function(lambda x: 3 * x)
    solver = GMPFSolver(meeg_head.forward, random_state=0)
    results = solver.fit_conditions(
        dict(a=epochs[:10], b=epochs[10:20], c=wrong, d=loud)
    )
    scales = np.array([result.noise_scale for result in results.values()])
    np.testing.assert_allclose(scales / scales[0], [1, 1, 4, 9], rtol=0.25)
    assert_found(results["a"].dipoles, source[0], 6)


def test_averages_with_no_baseline_are_not_their_own_noise(meeg_head, run, source):
    runs = {str(k): run(k, "grad", SIZE * (k == 0)).crop(0.01) for k in range(5)}
    with pytest.warns(RuntimeWarning, match="no noise_cov and no baseline"):
        results = GMPFSolver(meeg_head.forward, random_state=0).fit_conditions(runs)
    assert_found(results["0"].dipoles, source[0], 6)


@pytest.mark.parametrize("window", [(0.046, 0.15), (0.05, 0.147), (None, None)])
def test_offset_samples_get_one_time_axis(fitter, run, source, window):
    runs = dict(a=run(0).shift_time(-0.0123), b=run(1))
    results = fitter.fit_conditions(runs, *window)
    np.testing.assert_array_equal(results["a"].times, results["b"].times)
    assert np.isin(results["a"].times, runs["b"].times).all()
    assert_right(results, source)


@pytest.mark.parametrize("preload", [False, True])
def test_empty_conditions_are_left_out(fitter, run, preload):
    trials = [run(k, nave=1, size=5 * SIZE) for k in range(4)]
    trials[3].data[0, 100] = 1
    raw = mne.io.RawArray(np.hstack([trial.data for trial in trials]), trials[0].info)
    events = np.c_[60 + 180 * np.arange(4), np.zeros(4, int), [1, 1, 1, 2]]
    names, limits = {np.str_("hit"): 1, "miss": 2}, dict(eeg=1e-2)
    epochs = mne.Epochs(raw, events, names, -0.1, 0.19, reject=limits, preload=preload)
    with pytest.warns(RuntimeWarning, match="no result: 'miss'"):
        results = fitter.fit_conditions(epochs)
    assert list(results) == ["hit"] and "np.str_" not in repr(results)
    zero = with_data(trials[0], 0 * trials[0].data)
    with pytest.warns(RuntimeWarning, match="no result: 'a'"):
        assert list(fitter.fit_conditions(dict(a=zero, b=trials[0]))) == ["b"]
    with pytest.raises(ValueError, match="No condition has a trial"):
        fitter.fit_conditions(dict(a=zero))


def test_checks_reach_every_condition_and_name_it(fitter, run, source):
    runs = {f"{k:02}": run(k) for k in range(10)}
    rng = np.random.default_rng(0)
    runs["09"].data[5] += rng.normal(0, 30 * runs["09"].data[:, :60].std(), 180)
    with pytest.warns(RuntimeWarning, match="In '09': Noisy"):
        assert_right(fitter.fit_conditions(runs, 0.05, 0.15), source)
    runs["09"] = run(10)
    runs["08"].data += runs["08"].data[:, 120:121]
    with pytest.warns(RuntimeWarning, match="In '08': The data have an offset"):
        fitter.fit_conditions(runs, 0.1, 0.1)
    runs["08"] = run(9)
    runs["07"].data[3, 3] = np.nan
    with pytest.raises(ValueError, match=r"In '07'.*NaN"):
        fitter.fit_conditions(runs)
