"""A source against ongoing activity along its field."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from scipy.fft import idct
from scipy.special import expit
from toy import RANK, dipole_at, seeds, toy_model, toy_window

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.kinds import _Background, source_odds
from mne_gmpf._model.window import Window
from mne_gmpf._noise.spectrum import Spectrum, half_octaves

TIMES = np.arange(128)


def odds_in_a_rhythm(response, n_draws):
    """Weigh a source in a narrow rhythm at an octave's edge, with five replicates."""
    model, field, rng = toy_model(0), np.eye(RANK)[0], np.random.default_rng(0)
    power = np.ones((len(half_octaves(len(TIMES))) - 1, RANK))
    sizes = np.sqrt(1 + 200 * np.exp(-np.square(TIMES - 15.5) / 2))
    odds = []
    for noise in rng.normal(size=(n_draws, 6, len(TIMES), RANK)):
        noise[..., 0] = idct(sizes * noise[..., 0], norm="ortho")
        spectrum = Spectrum(power, noise[1:], True, tail=hyper.BACKGROUND_TAIL)
        window = Window(model, noise[0] + np.outer(response, field), spectrum, 0, 0)
        odds.append(_Background(window.parts[0], field).odds(window.rows()[:, 0]))
    return np.array(odds)


@pytest.mark.needs("narrow rhythms")
def test_what_an_average_keeps_of_a_rhythm_is_no_source():
    assert np.mean(odds_in_a_rhythm(0 * TIMES, 400) > hyper.SOURCE_COST / 2) < 0.03


def test_a_rhythm_does_not_hide_a_response_at_its_place():
    pulse = 6 * np.exp(-np.square((TIMES - 60) / 4) / 2)
    assert odds_in_a_rhythm(pulse, 20).min() > hyper.SOURCE_COST


@pytest.mark.needs("alike twins")
@given(seed=seeds)
@example(seed=234)  # one twin is so faint that it counts as the other's error
def test_twins_that_share_a_clear_response_are_not_both_ongoing(seed):
    model, rng = toy_model(0, mirrored=True), np.random.default_rng(seed)
    twins = [replace(dipole_at(model, 60, rng), pair="twins") for _ in range(2)]
    pulse = 6 * np.exp(-np.square((TIMES - 60) / 4) / 2)
    data = np.outer(pulse, twins[0].field + twins[1].field) / 2
    data += rng.normal(size=data.shape)
    pair = Configuration(toy_window(model, data), twins)
    assert expit([source_odds(pair, 0), source_odds(pair, 1)]).sum() > 0.9
