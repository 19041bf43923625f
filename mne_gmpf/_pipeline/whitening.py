"""The noise's spatial components, from the best that is at hand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mne.utils import logger

from .. import _hyperparameters as hyper
from .._head.head import Setup, Whitened
from .._input.checks import for_each, warn
from .._input.recording import Recording
from .._model.field_error import field_error
from .._noise import outliers, spatial, variation
from .._noise.series import Series, shared_quiet
from .._typing import Array

_MOST_SAMPLES = 20_000  # that a covariance is learned from
_PIECE = 0.5  # s of continuous data that make one replicate
_HELD_OUT = 4  # every fourth replicate is kept for the spectrum, which must be unbiased
_SOURCES, _RESPONSES = 3, 12  # patterns that may be active in a baseline, and at all
_SUPPRESSED = 100.0  # the variance given to an artefact's pattern, over its peak's


class _Noise(NamedTuple):
    covariance: Array
    guessed: bool = False
    circular: bool = False  # see Series


def whiten(
    setup: Setup,
    recordings: list[Recording],
    artefacts: Array | None = None,
    even: bool = False,
) -> tuple[Whitened, list[Series]]:
    """Whiten the head and recordings that share their noise, to about unit variance.

    The (n, rank) patterns of any `artefacts` are suppressed. With `even`, each
    recording is also divided by its own level of noise.
    """
    every = [_reduced(setup, recording) for recording in recordings]
    first = max(every, key=_prominence)
    if not first.usable.any():  # nothing but zeros
        return setup.whitened(np.eye(len(setup.reach))), every
    if trials := [series for series in every if series.replicates is not None]:
        logger.info("Learning the noise from the scatter of the trials")
        noise = _from_trials(setup, trials)
    else:
        noise = _without_trials(setup, every, first, recordings[0].continuous)
    covariance = noise.covariance
    if covariance is not setup.given_covariance:  # in a simulation it may be zero
        floor = np.square(first.data).mean() / hyper.LARGEST_SNR
        covariance = covariance + floor * np.eye(len(covariance))
    nave = max(recording.nave for recording in recordings)
    loud = [] if artefacts is None else list(np.sqrt(nave) * artefacts)
    if noise.guessed:  # a short baseline misses heartbeats and eye movements
        loud += list(np.linalg.norm(first.data, axis=1).max() * setup.body)
    if loud:
        added = _SUPPRESSED * np.transpose(loud) @ loud
        head = setup.whitened(
            covariance, spatial.whitener(covariance + added, setup.reach)
        )
    elif covariance is setup.given_covariance:
        head = setup.given
    else:
        head = setup.whitened(covariance)
    head = _beside_field_error(setup, head, first)
    head, n_own = _set_outliers_apart(setup, head, every, [r.label for r in recordings])
    white = [
        replace(
            series,
            data=series.data @ head.whitener.T,
            replicates=_held_out(series, head.whitener),
            n_own=n_own,
            guessed=noise.guessed,
            circular=noise.circular,
        )
        for series in every
    ]
    return head, _evened(white) if even and len(white) > 1 else white


def learn(setup: Setup, noise: Array, guess: Array | None = None) -> Array:
    """Estimate the covariance of (replicates, samples, rank) `noise`."""
    if guess is None:
        guess = _guess(setup, np.vstack(list(noise[:_HELD_OUT]), dtype=float))
    count = max(_MOST_SAMPLES // noise.shape[1], _HELD_OUT)
    return spatial.learn_covariance(noise[:: -(-len(noise) // count)], guess)


def _reduced(setup: Setup, recording: Recording) -> Series:
    """Map a recording onto the sensors' subspace, at the noise of a single trial."""
    series, reducer = recording.series, np.sqrt(recording.nave) * setup.sensors.reducer
    if (replicates := series.replicates) is not None:
        # single precision is enough for noise, and halves the time
        replicates = replicates.astype(np.float32) @ reducer.T.astype(np.float32)
    data = series.data @ reducer.T
    return replace(
        series, data=data, replicates=replicates, nave=recording.nave
    ).mended()


def _prominence(series: Series) -> tuple[int, float]:
    """Rank recordings by their length, and averages by their strength too."""
    peak = np.square(series.data[series.window]).sum(1).max()
    return series.usable.sum(), peak * (series.nave > 1)


def _evened(copies: list[Series]) -> list[Series]:
    """Compare the copies' noise by its quick changes, in which a wrong nave shows."""
    changes = (np.diff(s.data[s.usable, s.n_own :], 2, axis=0) for s in copies)
    levels = np.array([np.median(np.abs(x)) if x.size else 0.0 for x in changes])
    measured = [series.replicates is not None for series in copies]
    typical = np.median(levels[measured] if any(measured) else levels)
    levels = np.where(levels * typical > 0, levels / (typical or 1), 1)
    return [
        replace(
            series,
            data=series.data / level,
            replicates=None if series.replicates is None else series.replicates / level,
            level=level,
        )
        for series, level in zip(copies, levels.tolist(), strict=True)
    ]


def _from_trials(setup: Setup, trials: list[Series]) -> _Noise:
    """Learn from the replicates that are not held out, between the responses."""
    usable = np.all([series.usable for series in trials], 0)
    pairs = [(np.asarray(s.replicates)[:, usable], s.data[usable]) for s in trials]
    guess = _guess(setup, np.vstack(list(pairs[0][0][:_HELD_OUT]), dtype=float))
    rough = spatial.roots(guess)[1]
    calm = [variation.between_responses(*pair, rough) for pair in pairs]
    kept = [np.delete(noise, np.s_[::_HELD_OUT], 0) for noise in calm]
    return _Noise(learn(setup, np.vstack(kept), guess))


def _held_out(series: Series, whitener: Array) -> Array | None:
    """Whiten the replicates that were held out, less the response's own variation."""
    if series.replicates is None:
        return None
    kept = np.s_[::_HELD_OUT]
    return variation.without_variation(series.replicates, series.data, whitener, kept)


def _without_trials(
    setup: Setup, every: list[Series], first: Series, continuous: bool
) -> _Noise:
    """Take the user's covariance, or what baselines or continuous data show."""
    given, data = setup.given_covariance, first.data[first.usable]
    unjudged = continuous and first.quiet is None  # any part may hold a source
    quiet, calm = shared_quiet(every)
    n_quiet = len(calm) * (quiet.stop - quiet.start) if quiet else 0
    if given is None:
        why = "There is no noise_cov"
    elif len(calm) >= _HELD_OUT and n_quiet > setup.scant_samples / 2:
        # If it came from them, it hides their noise better than that of the window
        why, given = "noise_cov rests on too few samples", None
    elif unjudged or not _lacks_the_brain(setup, first):
        return _Noise(given)
    else:
        why = "noise_cov lacks the brain's noise"
    length = max(round(_PIECE * first.sfreq), 1)
    if unjudged:
        pieces = data[: len(data) // length * length].reshape(-1, length, data.shape[1])
    elif quiet:
        pieces = np.array([s.data[quiet] for s in calm])
    else:  # in an average, the response would be most of it
        pieces = np.array([s.data for s in every if s.usable.all() and s.nave <= 1])
    if len(pieces) >= _HELD_OUT:
        logger.info(f"{why}: learning it from the {'baselines' if quiet else 'data'}")
        if not (quiet or continuous):
            warn(
                f"{why}, and the trials have no baseline. So the noise is learned from "
                "them as they are, and a source that many of them have may count as "
                "noise. Pass a noise_cov, or trials that begin before time 0."
            )
        common = pieces.mean((0, 1) if continuous else 0)
        noise = pieces - common
        guess = _guess(setup, np.vstack(list(noise[:_HELD_OUT])), given is not None)
        return _Noise(learn(setup, noise, guess), circular=quiet is None)
    if quiet is None:
        if given is not None:
            logger.info(f"{why}: adding that of random dipoles")
            return _Noise(_guess(setup, data), guessed=True)
        warn(
            "There is no noise_cov and no baseline, so the noise is taken to be that "
            "of random dipoles and of the sensors. Ongoing activity may be reported as "
            "a source. Pass Epochs, a noise_cov, or data that begin before time 0."
        )
        return _Noise(_guess(setup, data), guessed=True)
    logger.info(
        f"{why}: learning it from the baseline. Faint sources will be missed; Epochs "
        "or a noise_cov from the trials show more."
    )
    usable = np.all([series.usable[first.near] for series in calm], 0)
    near = np.array([series.data[first.near][usable] for series in calm])
    covariance = spatial.add_ongoing(
        _guess(setup, np.vstack(list(pieces))), near, pieces
    )
    return _Noise(covariance, guessed=True)


def _lacks_the_brain(setup: Setup, series: Series) -> bool:
    """Tell whether the user's covariance is like a diagonal or an empty room's."""
    data = series.data[series.quiet or series.usable][-_MOST_SAMPLES:]
    # the brain's noise has many patterns, and each source has one
    count = _SOURCES if series.quiet else _RESPONSES
    if not series.quiet and min(data.shape) < 4 * count:
        return False
    white = (data - data.mean(0)) @ setup.given_whitener.T
    power = outliers.without(white, spatial.strongest(white, count)).var(0)
    seen, unseen = power[: len(power) // 8 + 1], power[len(power) // 2 :]
    kept = np.sqrt(_SOURCES / count)  # more patterns take more of the noise with them
    return bool(np.median(seen) > kept * hyper.OUTLIER * np.median(unseen))


def _guess(setup: Setup, samples: Array, on_top: bool = True) -> Array:
    """Fit random dipoles to `samples`, `on_top` of any covariance of the user's."""
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    floor = setup.given_covariance
    if floor is None or not on_top:
        channels = setup.sensors.reducer * setup.sensors.scale
        floor = spatial.sensor_noise(setup.reach, channels, samples)
    return spatial.add_random_dipoles(floor, setup.reach, samples)


def _beside_field_error(setup: Setup, head: Whitened, series: Series) -> Whitened:
    """Choose the components anew if the response's field errs by more than the noise.

    The error must be independent between them. Those of the noise alone mix smooth
    patterns with fine ones, so that it would drown both.
    """
    fine = head.model.unreached
    if not (fine.any() and series.usable[series.window].any()):
        return head
    fitted, near = (
        data[:: -(-len(data) // _MOST_SAMPLES)] @ head.whitener.T
        for data in (
            series.data[x][series.usable[x]] for x in (series.window, series.near)
        )
    )
    peak = fitted[[np.vecdot(fitted, fitted).argmax()]]
    # what is there most of the time, such as hum, is no error of a response
    noise = max(np.median(np.square(near[:, fine]).mean(1)), 1)
    (size,) = field_error(head.model, peak, np.full(peak.shape, noise))
    if not size * head.model.sensor_noise.max() > hyper.OUTLIER**2 * noise:
        return head
    colorer = np.linalg.inv(head.whitener)
    covariance = noise * colorer @ colorer.T
    rows = spatial.whitener(covariance + size * np.eye(len(colorer)), setup.reach)
    rows /= np.linalg.norm(rows @ colorer, axis=1, keepdims=True)
    return setup.whitened(head.covariance, rows)


def _set_outliers_apart(
    setup: Setup, head: Whitened, every: list[Series], labels: list[str | None]
) -> tuple[Whitened, int]:
    """Give a component of its own to any noise that `head` lacks; count those."""
    sensors = setup.sensors
    channels = (head.whitener @ sensors.reducer).T
    hums, noisy = [channels[:0]], np.zeros(len(channels), bool)

    def inspect(series: Series) -> None:
        near = series.data[series.near][series.usable[series.near]][:_MOST_SAMPLES]
        if not len(near):
            return
        near = outliers.without(near @ head.whitener.T, np.vstack(hums))
        hum, frequencies = outliers.mains(near, series.sfreq)
        if len(hum):
            logger.info(f"Counting mains hum at {frequencies[0]:g} Hz as noise")
            hums.append(hum)
        own, ratios = outliers.noisy_channels(
            outliers.without(near, hum), channels, head.model.probes
        )
        if len(own):
            names = sensors.listing(np.isin(np.arange(len(channels)), own))
            message = (
                f"Noisy or drifting, but not marked bad: {names}, with up to "
                f"{ratios.max():.0f} times the usual variance. That was allowed for; "
                "consider info['bads']."
            )
            (warn if ratios.max() > hyper.OUTLIER**2 else logger.info)(message)
            noisy[own] = True

    for_each(labels, inspect, every)
    directions = np.vstack([*hums, channels[noisy]])
    if not len(directions):
        return head, 0
    rotation, n_own = outliers.set_apart(directions)
    rows = rotation @ head.whitener
    rows[n_own:] = spatial.by_reach(rows[n_own:], setup.reach)
    return setup.whitened(head.covariance, rows), n_own
