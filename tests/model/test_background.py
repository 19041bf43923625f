"""Ongoing activity along a dipole's field, as the contrasts of trials show it."""

import numpy as np
import pytest
from scipy.fft import idct
from toy import RANK, toy_model

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.kinds import _Background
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
