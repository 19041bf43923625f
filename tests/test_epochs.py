"""Single trials, in parallel."""

import joblib
import mne
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_found, assert_same_dipoles, bumps, record

from mne_gmpf._pipeline.engine import Engine, estimate


@pytest.fixture(scope="module")
def spikes(head):
    trials = [
        record(head, bumps([0.05], 400e-9, 0.01, 0.1), seed, nave=1)
        for seed in range(5)
    ]
    epochs = mne.EpochsArray(
        [evoked.data for evoked, _ in trials], head.info, event_id=None
    )
    return epochs, [pos for _, pos in trials]


@pytest.fixture(scope="module")
def serial(solver, spikes):
    return solver.fit_epochs(spikes[0])


def assert_same_results(these, those):
    for a, b in zip(these, those, strict=True):
        assert_same_dipoles(a.dipoles, b.dipoles)


def test_each_epoch_is_fitted_as_an_evoked_would_be(solver, spikes, serial):
    for found, pos in zip(serial, spikes[1], strict=True):
        assert_found(found.dipoles, pos, 6)
    assert_same_dipoles(solver.apply(spikes[0][3].average()), serial[3].dipoles)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_backend(solver, spikes, serial, backend):
    with joblib.parallel_config(backend):
        assert_same_results(solver.fit_epochs(spikes[0], n_jobs=2), serial)


@pytest.mark.filterwarnings("error:Sending large graph")
def test_dask_cluster_gets_the_head_model_once_per_worker(
    solver, spikes, serial, monkeypatch
):
    sent = []
    monkeypatch.setattr(
        Engine, "__getstate__", lambda e: sent.append(1) or e.__dict__, False
    )
    options = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert_same_results(solver.fit_epochs(spikes[0], n_jobs=-1), serial)
        for_five, sent[:] = len(sent), []
        assert_same_results(solver.fit_epochs(spikes[0][:2], n_jobs=-1), serial[:2])
    assert for_five == len(sent) > 0


def test_a_failing_epoch_does_not_lose_the_others(solver, spikes, serial, monkeypatch):
    data, fit = spikes[0].get_data(), estimate
    data[1, 5, 5] = np.nan

    calls = []

    def fail_on_epoch_3(sets):
        calls.append(sets)
        if len(calls) == 3:  # epoch 1 never gets here
            raise MemoryError("none left")
        return fit(sets)

    monkeypatch.setattr("mne_gmpf._pipeline.epochs.estimate", fail_on_epoch_3)
    with pytest.warns(RuntimeWarning) as warned:
        results = solver.fit_epochs(mne.EpochsArray(data, spikes[0].info))
    assert [
        "Epoch 1" in str(warned[0].message),
        "none left" in str(warned[1].message),
    ] == [True] * 2
    assert results[1::2] == [None, None]
    assert_same_results(results[::2], serial[::2])
    with pytest.raises(ValueError, match="fT"):
        solver.fit_epochs(mne.EpochsArray(1e15 * data[2:], spikes[0].info))


def test_results_pair_with_the_events_of_lazy_epochs(head, solver, spikes):
    data = np.hstack(spikes[0].get_data()[:3])
    data[:, 70] *= 1e3
    events = np.array([[0, 0, 1], [60, 0, 1], [120, 0, 1]])
    raw = mne.io.RawArray(data, head.info)
    epochs = mne.Epochs(
        raw, events, tmin=0, tmax=0.095, baseline=None, reject=dict(mag=5e-11)
    )
    results = solver.fit_epochs(epochs)
    assert [result.trial for result in results] == epochs.selection.tolist() == [0, 2]
    assert_found(results[1].dipoles, spikes[1][2], 6)


def test_the_average_of_trials(head, solver):
    noise = record(head, bumps([], duration=2), nave=1)[0].pick("mag")
    epochs = mne.EpochsArray(
        10 * np.array(np.split(noise.data, 12, axis=1)), noise.info
    )
    scales = [solver.fit(epochs).noise_scale for _, _ in zip(epochs, "a", strict=False)]
    assert scales == [pytest.approx(100, rel=0.25)]
    assert epochs.next()[0, 0] == epochs.get_data()[2, 0, 0]  # its iteration went on
    epochs._data[3, 4, 60] = np.nan
    with pytest.raises(
        ValueError, match=f"Epoch 3 has NaN.*{epochs.ch_names[4]}.*drop"
    ):
        solver.fit(epochs)
