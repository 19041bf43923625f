"""How to switch off each mechanism of the solver.

ablation.py measures what each is worth, and ``pytest --switched-off`` checks that the
test which is marked with it then fails.
"""

from unittest.mock import patch

import numpy as np

from mne_gmpf._filter.number import Selector
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.kinds import _other_kinds
from mne_gmpf._pipeline.engine import Engine
from mne_gmpf._smoother.courses import time_courses
from mne_gmpf._smoother.search import _admit


def without_tracks(*arguments, run=Engine._track):
    return [], run(*arguments)[1]


def only_the_filters(window, tracked, sampler):
    return sampler.sweep(_admit(window, tracked, Selector(sampler, None)))


def rigid(self, waveform, skip=-1, rigid=False, run=Configuration.conditional):
    return run(self, waveform, skip, True)


def point(model, dipole, given):
    return 0.0, 0.0, np.zeros((0, model.rank))


def none_loud(window):
    return np.zeros(len(window.quiet_chain.band), bool)


def one_idle_pattern(rows, count):
    return np.eye(rows.shape[1])[-1:]


def never_ongoing(*given):
    return -1e3, _other_kinds(*given)[1]


def never_alone(current, index, skip=-1):
    return _other_kinds(current, index)


def active_rows_only(current, always_on):
    courses = time_courses(current, always_on)
    mean = current.window.in_time(current.amplitudes)
    return courses._replace(mean=mean.reshape(courses.mean.shape))


def same_noise(replicates, average, white):
    shape = len(average), 1
    return np.zeros((1, len(white))), replicates[..., :1], np.ones(shape)


def independent(data):
    return np.ones(len(data)), np.eye(len(data))


SWITCHES = {
    # the noise
    "variation": ("_noise.variation._noise_share", same_noise),
    "noise beside waves": ("_noise.estimate._ROUNDS", 0),
    "baseline's bound": ("_hyperparameters.BASELINE_MARGIN", 1e12),
    "ongoing patterns": ("_noise.spatial.add_ongoing", lambda guess, *_: guess),
    "regularising": ("_head.head._ENOUGH", 0),
    "crude covariance": ("_pipeline.whitening._lacks_the_brain", lambda *_: False),
    "mending": ("_noise.series.Series.mended", lambda series: series),
    "hum": ("_noise.outliers._FEWEST_CYCLES", 1e12),
    "noisy channels": ("_noise.outliers._FEWEST_SAMPLES", 1e12),
    "heart": ("_head.head._HEART_PATTERNS", 0),
    "eyes": ("_head.head._EYE_PATTERNS", 0),
    "artefacts": ("_head.artefacts._MOST_PEAKS", 0),
    "rare artefacts": ("_head.artefacts._BY_CHANCE", 0),
    "pooling": ("_noise.series.Pooling.of", lambda *_: None),
    "shared trials": ("_noise.pooling._overlap", independent),
    # the model
    "diffuse part": ("_hyperparameters.DIFFUSE_COST", 1e12),
    "coupling": ("_hyperparameters.WAVE_CORRELATION", 0),
    "decorrelation": ("_model.coupling.Coupling.decorrelated", lambda *given: given[2]),
    "uncoupling": ("_model.configuration.Configuration.uncoupled", lambda same: same),
    "field error": ("_hyperparameters.ERROR_PATTERNS", 1e12),
    "leaked error": ("_hyperparameters.ERROR_LEAK", 0),
    "error's components": (
        "_pipeline.whitening._beside_field_error",
        lambda setup, head, series: head,
    ),
    "EEG's gain": ("_hyperparameters.EEG_GAIN_ERROR", 0),
    "curvature": ("_model.curvature._N_FITTED", 1e12),
    "extent": ("_filter.gibbs.likeliest_extent", point),
    "folds": ("_smoother.rivals.merges", lambda _: ()),
    "satellites": ("_model.model.Model.eeg_share", lambda *_: 0.0),
    "fitted proportions": ("_smoother.patches._mix_occam", lambda *_: 0.0),
    "resolution": ("_smoother.posterior.resolved", lambda current: current),
    "areas": ("_hyperparameters.AREA_COST", 1e12),
    "seen moments": ("_smoother.tracks._SEEN", 0),
    "faint turns": ("_model.window.Window.loud_links", property(none_loud)),
    "pairs": ("_hyperparameters.PAIR_COST", 1e12),
    "mirrored currents": ("_model.model.Model.mirror_likeness", lambda *_: 0),
    "paths": ("_smoother.rivals.travelling", lambda *_: None),
    "path's ends": ("_smoother.rivals.ends", lambda *_: []),
    "strongest bin": ("_smoother.paths._strongest", lambda _: 0),
    "path's quiet fields": ("_smoother.paths._patterns", one_idle_pattern),
    "coherent bins": ("_smoother.paths._coherent_bins", lambda _, *both: min(both)),
    "ongoing kind": ("_model.kinds._other_kinds", never_ongoing),
    "alike twins": ("_model.kinds._other_kinds", never_alone),
    "narrow rhythms": ("_model.kinds._peaks", lambda x, _: np.ones(len(x))),
    "copies' worth": ("_hyperparameters.STATIONARY_COPIES", 1e12),
    "bursts": ("_model.kinds._own_levels", lambda x, _, n: np.ones((len(x), n))),
    "hot spots": ("_model.hot_spots.Spot.odds", -np.inf),
    "other hot spots": ("_model.hot_spots.Spot.among", lambda spot, _: spot),
    "other areas' turns": ("_model.hot_spots._turns", lambda _: 0.0),
    "area's single field": ("_model.hot_spots._along", lambda _, rows, __: 0 * rows),
    "error kind": ("_model.kinds._error_odds", lambda *_: -np.inf),
    "crowding": ("_filter.gibbs._crowding", lambda *_: 1.0),
    # the search
    "tangents": ("_model.configuration.Configuration.conditional", rigid),
    "skipped updates": ("_filter.gibbs._settled", lambda *_: False),
    "overshoots": ("_filter.gibbs._overshot", lambda *_: False),
    "live steps": ("_filter.walk.Walker._stepped", lambda *_: None),
    "lasting sources": ("_pipeline.live.LiveFilter._keep_lasting", lambda _: None),
    "live blinks": ("_pipeline.live.LiveFilter._is_blink", lambda *_: False),
    "filter's dipoles": ("_pipeline.engine.Engine._track", without_tracks),
    "smoother's search": ("_smoother.smoother.search", only_the_filters),
    "widening": ("_smoother.search._widened", lambda current, _: current),
    "looking ahead": ("_smoother.search._hides", lambda _: False),
    "rivals": ("_smoother.search.rivals", lambda *_: ()),
    "marrying": ("_smoother.rivals._married", lambda *_: ()),
    "fewer": ("_smoother.search.fewer", lambda _: ()),
    "quiet rows' amplitudes": ("_smoother.smoother.time_courses", active_rows_only),
}


def switched_off(name):
    """Return a context in which the solver lacks a mechanism."""
    target, new = SWITCHES[name]
    return patch(f"mne_gmpf.{target}", new)
