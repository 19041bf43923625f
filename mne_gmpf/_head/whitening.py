"""The noise's spatial components, from the best that is at hand."""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from .. import _hyperparameters as hyper
from .._input.checks import warn
from .._input.recording import Recording
from .._noise import outliers, spatial, variation
from .._noise.series import Series
from .._typing import Array
from .head import Setup, Whitened

_MOST_SAMPLES = 20_000  # that a covariance is learned from
_PIECE = 0.5  # s of continuous data that make one replicate
_TRIALS_INSPECTED = 8
_HELD_OUT = 4  # every fourth replicate is kept for the spectrum, which must be unbiased


def whiten(setup: Setup, recording: Recording) -> tuple[Whitened, Series]:
    """Whiten the head and the recording, so that the noise has about unit variance."""
    series = _reduced(setup, recording)
    if not series.usable.any():  # nothing but zeros
        return setup.whitened(np.eye(len(setup.reach))), series
    if (replicates := series.replicates) is None:
        head = _without_trials(setup, series, recording.continuous)
    else:
        logger.info(f"Learning the noise from the scatter of {recording.nave} trials")
        noise, average = replicates[:, series.usable], series.data[series.usable]
        guess = _guess(setup, np.vstack(list(noise[:_HELD_OUT]), dtype=float))
        rough, held = np.linalg.inv(np.linalg.cholesky(guess)), np.s_[::_HELD_OUT]
        calm = variation.between_responses(noise, average, rough)
        head = _learn(setup, np.delete(calm, held, 0), series, guess)
        replicates = replicates[held].astype(float)
        replicates[:, series.usable] = variation.without_variation(
            noise, average, head.whitener, held
        )
        series = replace(series, replicates=replicates)
    head, n_own = _set_outliers_apart(setup, head, [series])
    if replicates is None and setup.given_covariance is None:
        series = replace(series, tail=hyper.GUESSED_TAIL)
    return head, replace(series.transformed(head.whitener), n_own=n_own)


def whiten_trials(
    setup: Setup, trials: list[Recording]
) -> tuple[Whitened, list[Series]]:
    """Whiten the head and single trials, which share their spatial noise."""
    all_series = [_reduced(setup, trial) for trial in trials]
    whole = [series for series in all_series if series.usable.all()]
    first = max(all_series, key=lambda series: series.usable.sum())
    if not first.usable.any():  # nothing but zeros
        return setup.whitened(np.eye(len(setup.reach))), all_series
    given = setup.given_covariance is not None
    if len(whole) < _HELD_OUT or (given and not _lacks_the_brain(setup, first)):
        head = _without_trials(setup, first, False)
    else:
        part = (
            "baselines" if first.quiet else "scatter, in which their sources count too"
        )
        logger.info(f"Learning the noise from the trials' {part}")
        noise = np.array([series.data[first.quiet or slice(None)] for series in whole])
        head = _learn(setup, noise - noise.mean(0), first)
    some = whole[:: -(-len(all_series) // _TRIALS_INSPECTED)] or [first]
    head, n_own = _set_outliers_apart(setup, head, some)
    white = (series.transformed(head.whitener) for series in all_series)
    return head, [replace(series, n_own=n_own) for series in white]


def _reduced(setup: Setup, recording: Recording) -> Series:
    """Map a recording onto the sensors' subspace, at the noise of a single trial."""
    series = recording.series
    if series.replicates is not None:  # enough for noise, and halves the time
        series = replace(series, replicates=series.replicates.astype(np.float32))
    return series.transformed(np.sqrt(recording.nave) * setup.sensors.reducer).mended()


def _without_trials(setup: Setup, series: Series, continuous: bool) -> Whitened:
    """Whiten the head by the covariance, or by what one series shows of it."""
    given, data = setup.given_covariance, series.data[series.usable]
    if given is not None and not _lacks_the_brain(setup, series):
        return setup.given
    why = (
        "There is no noise_cov"
        if given is None
        else "noise_cov lacks the brain's noise"
    )
    length = max(round(_PIECE * series.sfreq), 1)
    if continuous and series.quiet is None and len(data) >= _HELD_OUT * length:
        logger.info(
            f"{why}: learning it from the data themselves, so a source that is active "
            "most of the time counts as noise"
        )
        return _learn(setup, spatial.in_pieces(data, len(data) // length), series)
    if series.quiet is None:
        warn(
            "There is no noise_cov and no baseline, so the noise is taken to be that "
            "of random dipoles and of the sensors. Ongoing activity may be reported as "
            "a source. Pass Epochs, a noise_cov, or data that begin before time 0."
        )
        return _whitened(setup, _guess(setup, data), series)
    logger.info(
        f"{why}: learning it from the baseline. Strong slow waves or rhythms may be "
        "reported as sources; Epochs or a noise_cov from the trials are safer."
    )
    baseline = series.data[series.quiet]
    near = series.data[series.near][series.usable[series.near]]
    return _whitened(
        setup, spatial.add_ongoing(_guess(setup, baseline), near, baseline), series
    )


def _lacks_the_brain(setup: Setup, series: Series) -> bool:
    """Tell whether the user's covariance is like a diagonal or an empty room's."""
    if series.quiet is None:
        return False
    power = (series.data[series.quiet] @ setup.given_whitener.T).var(0)
    seen, unseen = power[: len(power) // 8 + 1], power[len(power) // 2 :]
    return bool(np.median(seen) > hyper.OUTLIER * np.median(unseen))


def _guess(setup: Setup, samples: Array) -> Array:
    """Fit random dipoles to `samples`, on top of any covariance of the user's."""
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    floor = setup.given_covariance
    if floor is None:
        channels = setup.sensors.reducer * setup.sensors.scale
        floor = spatial.sensor_noise(setup.reach, channels, samples)
    return spatial.add_random_dipoles(floor, setup.reach, samples)


def _learn(setup: Setup, noise: Array, series: Series, guess: Array | None = None) -> Whitened:
    """Whiten the head by (replicates, samples, rank) `noise`."""
    if guess is None:
        guess = _guess(setup, np.vstack(list(noise[:_HELD_OUT]), dtype=float))
    count = max(_MOST_SAMPLES // noise.shape[1], _HELD_OUT)
    learned = spatial.learn_covariance(noise[:: -(-len(noise) // count)], guess)
    return _whitened(setup, learned, series)


def _whitened(setup: Setup, covariance: Array, series: Series) -> Whitened:
    """Whiten the head by a learned `covariance`, which may be zero in a simulation."""
    floor = np.square(series.data).mean() / hyper.LARGEST_SNR
    return setup.whitened(covariance + floor * np.eye(len(covariance)))


def _set_outliers_apart(
    setup: Setup, head: Whitened, inspected: list[Series]
) -> tuple[Whitened, int]:
    """Give a component of its own to any noise that `head` lacks; count those."""
    sensors, first = setup.sensors, inspected[0]
    parts = [
        s.data[s.near][s.usable[s.near]][:_MOST_SAMPLES] @ head.whitener.T
        for s in inspected
    ]
    hum, frequencies = outliers.mains(parts[0], first.sfreq)
    if len(hum):
        logger.info(f"Counting mains hum at {frequencies[0]:g} Hz as noise")
    channels = (head.whitener @ sensors.reducer).T
    noisy, ratios = outliers.noisy_channels(
        outliers.without(np.vstack(parts), hum), channels, head.model.probes
    )
    if len(noisy):
        names = sensors.listing(np.isin(np.arange(len(channels)), noisy))
        message = (
            f"Noisy or drifting, but not marked bad: {names}, with up to "
            f"{ratios.max():.0f} times the usual variance. That was allowed for; "
            "consider info['bads']."
        )
        (warn if ratios.max() > hyper.OUTLIER**2 else logger.info)(message)
    directions = np.vstack([hum, channels[noisy]])
    if first.quiet is not None and head.covariance is setup.given_covariance:
        baseline = first.data[first.quiet][-len(parts[0]) :] @ head.whitener.T
        directions = np.vstack(
            [directions, outliers.persistent(outliers.without(baseline, directions))]
        )
    if not len(directions):
        return head, 0
    rotation, n_own = outliers.set_apart(directions)
    rows = rotation @ head.whitener
    rows[n_own:] = spatial.by_reach(rows[n_own:], setup.reach)
    return setup.whitened(head.covariance, rows), n_own
