"""Responses, added to noise."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._input.checks import (
    MAX_VALUES,
    check_integer,
    check_number,
    check_seed,
    check_size,
    check_type,
)
from .._typing import Array, Seed
from ..datasets import HeadModel
from ._diffuse import diffuse_field
from ._distortion import Distortion
from ._fields import source_fields
from ._noise import ongoing_noise, stationary_noise

_STEEPEST_SLOPE = 4.0
_MOST_SIZE_SD, _MOST_LATENCY_SD = 3.0, 0.5


def simulate_evoked(
    head: HeadModel,
    pos: ArrayLike,
    ori: ArrayLike,
    amplitude: ArrayLike,
    *,
    radius: ArrayLike = 0.0,
    diffuse: ArrayLike = 0.0,
    field_error: float = 0.0,
    nave: int = 50,
    tmin: float = 0.0,
    random_state: Seed = None,
) -> mne.Evoked:
    """Record dipoles in noise.

    The fields are computed from the conductor at the very positions, not taken from
    the Forward, so a solver is not tested against its own lead field.

    Parameters
    ----------
    head : HeadModel
        The head, its sensors and their noise.
    pos, ori : array-like, shape (n_sources, 3) | (n_sources, n_times, 3)
        Positions in the head frame, in m, and unit orientations.
    amplitude : array-like, shape (n_sources, n_times)
        Amplitudes in Am.
    radius : float | array-like, shape (n_sources,)
        The radius of each source along the cortex, in m, up to 0.05. Zero is a point.
    diffuse : float | array-like, shape (n_times,)
        The size of weak activity all over the cortex, in Am: on average, it is as
        strong at the sensors as one typical cortical dipole of this amplitude.
    field_error : float
        The error of the head model, over the size of each source's field, up to 1.
        Dense EEG of a real head shows about 0.2.
    nave : int
        The number of trials averaged; the noise variance falls in proportion.
    tmin : float
        The time of the first sample, in seconds.
    random_state : int | numpy.random.Generator | None
        The seed of the diffuse activity and of the noise, which is low-passed as
        ``head.info`` says.

    Returns
    -------
    evoked : mne.Evoked
        The channels of the Forward, with the projectors applied.

    Notes
    -----
    A source with a radius is a patch around the vertex nearest to ``pos``. Its
    amplitude is spread evenly over its area, along the cortical normals, so the folds
    cancel part of it. ``ori`` only says whether the current flows outwards or inwards.

    The diffuse activity comes from 1000 random places, along their normals. Places
    within about 10 mm are partly in step, some regions are louder than others, and the
    pattern changes within about 50 ms. Both it and patches need a surface source space.

    The error of a field is largest where the field is, and mostly in its fine detail:
    each sensor picks up a random mix of the field around it. A fifth of it is out of
    step with the source, as when the channels' filters differ.
    """
    info = _sensors(head)
    check_number(nave, "nave", above=0)
    rng = np.random.default_rng(check_seed(random_state))
    courses = _check_amplitude(amplitude, info["nchan"])
    data = stationary_noise(head.noise_cov, info, courses.shape[1], rng) / np.sqrt(nave)
    data += diffuse_field(head, info, diffuse, courses.shape[1], rng.spawn(1)[0])
    distort = Distortion(info, field_error, rng.spawn(1)[0])
    for field in source_fields(head, pos, ori, courses, radius):
        data += distort(field)
    evoked = mne.EvokedArray(data, info, tmin, "Simulation", nave, verbose="error")
    return evoked.apply_proj(verbose="error")


def simulate_epochs(
    head: HeadModel,
    pos: ArrayLike,
    ori: ArrayLike,
    amplitude: ArrayLike,
    *,
    radius: ArrayLike = 0.0,
    diffuse: ArrayLike = 0.0,
    field_error: float = 0.0,
    size_sd: float = 0.0,
    latency_sd: float = 0.0,
    n_trials: int = 60,
    tmin: float = -0.2,
    slope: float = 1.0,
    rhythm: float | None = 10.0,
    hum: float | None = None,
    baseline: tuple[float | None, float | None] | None = (None, 0),
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Record dipoles in trials cut from ongoing noise like a brain's.

    The response is computed as in :func:`simulate_evoked`. By default, it is the same
    in every trial.

    Parameters
    ----------
    head : HeadModel
        The head, its sensors and their noise.
    pos, ori : array-like, shape (n_sources, 3) | (n_sources, n_times, 3)
        Positions in the head frame, in m, and unit orientations.
    amplitude : array-like, shape (n_sources, n_times)
        Amplitudes in Am, from ``tmin`` on. With no rows, the trials hold only noise.
    radius : float | array-like, shape (n_sources,)
        The radius of each source along the cortex, in m, up to 0.05. Zero is a point.
    diffuse : float | array-like, shape (n_times,)
        The size in Am of weak activity all over the cortex, the same in every trial.
        Give a course that is zero in the baseline, to keep it out of there.
    field_error : float
        The error of the head model, over the size of each source's field, up to 1.
    size_sd : float
        The standard deviation of a source's size over the trials, relative to its
        mean, up to 3. The sizes are log-normal, and each source has its own.
    latency_sd : float
        The standard deviation of a source's delay over the trials, in seconds, up to
        0.5. The delays are normal, and each source has its own. A delayed source keeps
        its first or last value beyond the ends of ``amplitude``.
    n_trials : int
        The number of trials.
    tmin : float
        The time of the first sample, in seconds.
    slope : float
        The background's power falls as ``1 / f**slope``, from drifts of 0.05 Hz
        upwards. From 0, which is white, to 4.
    rhythm : float | None
        The frequency in Hz of bursts from three dipoles at the back of the head.
    hum : float | None
        The frequency in Hz of mains hum.
    baseline : tuple | None
        The interval for baseline correction, as in :class:`mne.Epochs`.
    random_state : int | numpy.random.Generator | None
        The seed. It gives the same noise whatever the response.

    Returns
    -------
    epochs : mne.EpochsArray
        The channels of the Forward, with the projectors applied.

    Notes
    -----
    The weak spatial components of ``head.noise_cov`` are white sensor noise, and what
    the strong ones have beyond that is the background. Together they have that
    covariance within baseline-corrected stretches of 0.2 s; longer stretches vary
    more. The rhythm adds a quarter to the variance, and the hum as much again as there
    is, each before filtering. All noise is filtered as ``head.info`` says.
    """
    info = _sensors(head)
    n_trials = check_integer(n_trials, "n_trials", 1, MAX_VALUES)
    tmin = check_number(tmin, "tmin")
    if not 0 <= check_number(slope, "slope") <= _STEEPEST_SLOPE:
        raise ValueError(f"slope must be from 0 to {_STEEPEST_SLOPE:g}, got {slope}.")
    for name, frequency in (("rhythm", rhythm), ("hum", hum)):
        if frequency is not None:
            check_number(frequency, f"{name} (Hz)", 0, info["sfreq"] / 2)
    _check_spread(size_sd, "size_sd", _MOST_SIZE_SD, "Divide a percentage by 100.")
    _check_spread(latency_sd, "latency_sd", _MOST_LATENCY_SD, "Give it in seconds.")
    rng = np.random.default_rng(check_seed(random_state))
    courses = _check_amplitude(amplitude, n_trials * info["nchan"])
    diffuse_rng, trial_rng, error_rng = rng.spawn(3)
    distort = Distortion(info, field_error, error_rng)
    response = diffuse_field(head, info, diffuse, courses.shape[1], diffuse_rng)
    data = ongoing_noise(
        head, info, n_trials, courses.shape[1], slope, rhythm, hum, rng
    )
    for field in map(distort, source_fields(head, pos, ori, courses, radius)):
        if size_sd or latency_sd:
            _add_varying(data, field, size_sd, latency_sd * info["sfreq"], trial_rng)
        else:
            response += field
    data += response
    return mne.EpochsArray(
        data,
        info,
        tmin=tmin,
        event_id={"Simulation": 1},
        baseline=baseline,
        verbose="error",
    )


def _sensors(head: HeadModel) -> mne.Info:
    """Pick the Forward's channels, with projectors that are yet to be applied."""
    check_type(head, HeadModel, "head", "a HeadModel")
    names = head.forward["sol"]["row_names"]
    picks = mne.pick_channels(head.info.ch_names, names, ordered=True)
    info = mne.pick_info(head.info, picks)
    for projection in info["projs"]:
        projection["active"] = False
    return info


def _check_amplitude(amplitude: ArrayLike, n_rows: int) -> Array:
    courses = np.asarray(amplitude, float)
    if courses.ndim != 2 or not courses.shape[1] or not np.isfinite(courses).all():
        raise ValueError("amplitude must be finite, of shape (n_sources, n_times).")
    check_size(courses.shape[1] * n_rows, "The recording", "Simulate fewer samples.")
    return courses


def _check_spread(value: float, name: str, most: float, meaning: str) -> None:
    if not 0 <= check_number(value, name) <= most:
        raise ValueError(f"{name} must be from 0 to {most:g}, got {value}. {meaning}")


def _add_varying(
    trials: Array,
    field: Array,
    size_sd: float,
    delay_sd: float,
    rng: np.random.Generator,
) -> None:
    """Add `field` to each trial, scaled, and delayed by some samples."""
    spread, samples = np.sqrt(np.log1p(size_sd**2)), np.arange(field.shape[1])
    sizes = rng.lognormal(-(spread**2) / 2, spread, len(trials))  # their mean is one
    delays = rng.normal(0, delay_sd, len(trials))
    for trial, size, delay in zip(trials, sizes, delays, strict=True):
        part, whole = np.modf((samples - delay).clip(0, samples[-1]))
        before = whole.astype(int)
        after = np.minimum(before + 1, samples[-1])
        trial += size * ((1 - part) * field[:, before] + part * field[:, after])
