"""Small tools that several test modules use."""

import mne
import numpy as np

from mne_gmpf import _solver
from mne_gmpf.metrics import matched_errors
from mne_gmpf.simulation import draw_sources, simulate_evoked


def bumps(peaks, sizes=40e-9, width=0.018, duration=0.2, sfreq=600):
    times = np.arange(round(duration * sfreq)) / sfreq
    shapes = np.exp(-0.5 * ((times - np.reshape(peaks, (-1, 1))) / width) ** 2)
    return np.reshape(sizes, (-1, 1)) * shapes


def record(head, amplitude, seed=0, **options):
    """Simulate sources at random places; return the Evoked and the places."""
    pos, ori = draw_sources(head, len(amplitude), 0.05, seed)
    return simulate_evoked(head, pos, ori, amplitude, random_state=seed, **options), pos


def recorded_seed(seed):
    """Return the seed that a result records: `seed`, unless --seed-shift moves it."""
    return _solver.check_seed(seed)


def peak(dipole):
    return np.abs(dipole.amplitude).argmax()


def peak_positions(dipoles):
    return np.reshape([d.pos[peak(d)] for d in dipoles], (-1, 3))


def assert_found(dipoles, pos, mm=4.0):
    assert len(dipoles) == len(pos)
    assert 1e3 * matched_errors(pos, peak_positions(dipoles)).max() < mm


def assert_same_dipoles(these, those):
    assert len(these) == len(those)
    for a, b in zip(these, those, strict=True):
        assert a.name == b.name
        for key in ("times", "pos", "ori", "amplitude", "gof", "khi2", "nfree"):
            np.testing.assert_array_equal(getattr(a, key), getattr(b, key))
        np.testing.assert_equal(a.conf, b.conf)


def with_data(evoked, data):
    return mne.EvokedArray(data, evoked.info, evoked.tmin, evoked.comment, evoked.nave)


def forward_on(head, src=None, info=None, bem=None):
    """Compute the template's forward solution again with one part exchanged."""
    return mne.make_forward_solution(
        info or head.info,
        head.forward["mri_head_t"],
        src or head.forward["src"].copy(),
        bem or head.bem,
        mindist=5,
    )
