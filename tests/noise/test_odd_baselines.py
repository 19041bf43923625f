"""Data whose time before 0 is no quiet baseline."""

import mne
import numpy as np
import pytest
from helpers import assert_found, bumps, record

from mne_gmpf import GMPFSolver

pytestmark = pytest.mark.filterwarnings("ignore:There is no noise_cov and no baseline")


@pytest.fixture(scope="module")
def learner(head):
    return GMPFSolver(head.forward, random_state=0)


@pytest.mark.parametrize("tmin", [-0.4, -0.2, -0.15])
@pytest.mark.parametrize("baseline", [None, (None, None)])
def test_a_strong_source_before_time_0(head, solver, tmin, baseline):
    evoked, pos = record(head, bumps([0.15], 300e-9, duration=0.3), tmin=tmin)
    dipoles = solver.apply(evoked.pick("mag").apply_baseline(baseline))
    assert_found(dipoles, pos)
    assert len(dipoles[0].times) > 50


def test_a_baseline_of_zeros_and_no_covariance(head, learner):
    evoked, pos = record(head, bumps([0.2], 100e-9, duration=0.3), tmin=-0.1)
    evoked.pick("mag").data[:, :61] = 0
    assert_found(learner.apply(evoked), pos, 6)


def test_no_noise_and_no_covariance(head, learner):
    evoked, pos = record(head, bumps([0.2], duration=0.3), tmin=-0.1, nave=10**18)
    epochs = mne.EpochsArray([evoked.pick("mag").data] * 6, evoked.info, tmin=-0.1)
    for result in (learner.fit(epochs), learner.fit_epochs(epochs[:4])[0]):
        assert_found(result.dipoles[:1], pos, 6)


def test_a_given_number_lives_through_zeros(head, evoked):
    evoked.pick("mag").data[:, :15] = 0
    result = GMPFSolver(head.forward, head.noise_cov, n_dipoles=2).fit(evoked)
    assert (result.n_dipoles == 2).all()
    assert (result.n_dipoles_probability[:, 2] == 1).all()
    assert not result.dipoles[0].amplitude[:15].any()


@pytest.mark.filterwarnings("error:There is no noise_cov")
def test_a_stream_that_begins_with_zeros_still_learns_first(head, learner):
    noise = record(head, bumps([], duration=0.8))[0].pick("mag")
    assert (
        learner.stream(noise.info).update(np.pad(noise.data, [(0, 0), (400, 0)])) == []
    )
