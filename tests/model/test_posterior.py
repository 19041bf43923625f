"""Evidence and conditionals, against dense algebra and enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from mne_gmpf._model.background import source_log_odds
from scipy.linalg import block_diag
from toy import RANK, dipole_at, log_ratio, seeds, toy_model, toy_window

from mne_gmpf._model.amplitudes import most_probable_runs
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._noise.spectrum import half_octaves
from mne_gmpf._noise.wavelets import wavelets


def two_dipoles(seed):
    """Return a configuration in coloured noise, and the noise's dense covariance."""
    model, rng = toy_model(seed), np.random.default_rng(seed)
    dipoles = [dipole_at(model, vertex, rng) for vertex in (25, 50)]
    data = rng.normal(0, 2, (6, RANK)) + rng.normal(0, 7, (6, 2)) @ [
        d.field for d in dipoles
    ]
    window = toy_window(
        model, data, rng.uniform(0.5, 2, (len(half_octaves(6)) - 1, RANK))
    )
    return Configuration(window, dipoles), np.diag(
        1 / window.precision[window.band].ravel()
    )


def signal_covariance(configuration):
    fields = configuration.fields
    return block_diag(*(fields.T * row @ fields for row in configuration.activity))


@given(seeds)
def test_evidence_is_the_gaussian_marginal(seed):
    configuration, noise = two_dipoles(seed)
    data, signal = (
        configuration.window.coefficients.ravel(),
        signal_covariance(configuration),
    )
    assert configuration.activity.any()
    assert configuration.evidence == pytest.approx(
        log_ratio(data, noise + signal, noise)
    )
    expected = noise @ np.linalg.solve(noise + signal, data)
    np.testing.assert_allclose(configuration.residual.ravel(), expected, atol=1e-8)


@given(seeds)
def test_conditional_integrates_the_other_dipoles_out(seed):
    (configuration, null), rng = two_dipoles(seed), np.random.default_rng(seed)
    waveform, field = rng.normal(size=6) * (rng.random(6) < 0.7), rng.normal(size=RANK)
    null += signal_covariance(configuration)
    for amplitudes, dipole in zip(
        configuration.amplitudes.T, configuration.dipoles, strict=True
    ):
        shifts = np.kron(amplitudes, dipole.tangents)
        null += shifts.T @ shifts
    signal, data = np.kron(waveform, field), configuration.window.coefficients.ravel()
    expected = log_ratio(data, null + np.outer(signal, signal), null)
    # the lead field's accuracy tempers it a little
    assert configuration.conditional(waveform).evidence(field) == pytest.approx(
        expected, rel=0.01, abs=0.01
    )


@given(seeds)
def test_the_runs_of_activity_are_the_best_of_all(seed):
    gain = np.random.default_rng(seed).exponential(1.2, 8)
    band = np.array([0, 1, 2, 2, 3, 3, 3, 3])
    onset = np.log1p(np.bincount(band))[band]

    def cost(on):
        continued = np.append(False, on[:-1] & (np.diff(band) == 0))
        return on @ np.where(continued, 0.5, onset)

    best = max(
        map(np.array, product([False, True], repeat=8)),
        key=lambda on: gain @ on - cost(on),
    )
    on, found = most_probable_runs(gain, band, onset, 0.5)
    np.testing.assert_array_equal(on, best)
    assert found == pytest.approx(cost(best))


def test_a_steady_rhythm_is_background_and_a_transient_of_its_energy_is_a_source():
    model, rng = toy_model(0), np.random.default_rng(0)
    dipole, basis = dipole_at(model, 60, rng), wavelets(64)
    power = np.outer(40 / half_octaves(64)[1:], np.ones(RANK))
    deviation = (
        toy_window(model, np.ones((64, RANK)), power).precision[basis.band] ** -0.5
    )
    steady, transient = np.zeros((2, 64))
    steady[16:32], transient[[3, 6, 12, 25]] = 3, 6
    odds = []
    for scores in (steady, transient):
        white = rng.normal(size=(64, RANK))
        white += np.outer(scores - white @ dipole.field, dipole.field)
        window = toy_window(model, basis.synthesise(deviation * white), power)
        configuration = Configuration(window, [dipole])
        assert configuration.support(0) > 10
        odds.append(source_log_odds(configuration, 0))
    assert odds[0] < 0 < odds[1]
