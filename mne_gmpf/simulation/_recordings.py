"""Dipoles' exact fields, added to noise."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._input.checks import (
    MAX_VALUES,
    check_integer,
    check_number,
    check_positions,
    check_seed,
    check_size,
    check_type,
)
from .._typing import Array, Seed
from ..datasets import HeadModel
from ._noise import ongoing_noise, stationary_noise

_STEEPEST_SLOPE = 4.0


def simulate_evoked(
    head: HeadModel,
    pos: ArrayLike,
    ori: ArrayLike,
    amplitude: ArrayLike,
    *,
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
    nave : int
        The number of trials averaged; the noise variance falls in proportion.
    tmin : float
        The time of the first sample, in seconds.
    random_state : int | numpy.random.Generator | None
        The seed of the noise, which is low-passed as ``head.info`` says.

    Returns
    -------
    evoked : mne.Evoked
        The channels of the Forward, with the projectors applied.
    """
    info = _sensors(head)
    check_number(nave, "nave", above=0)
    rng = np.random.default_rng(check_seed(random_state))
    courses = _check_amplitude(amplitude, info["nchan"])
    data = stationary_noise(head.noise_cov, info, courses.shape[1], rng) / np.sqrt(nave)
    _add_fields(data, head, pos, ori, courses)
    evoked = mne.EvokedArray(data, info, tmin, "Simulation", nave, verbose="error")
    return evoked.apply_proj(verbose="error")


def simulate_epochs(
    head: HeadModel,
    pos: ArrayLike,
    ori: ArrayLike,
    amplitude: ArrayLike,
    *,
    n_trials: int = 60,
    tmin: float = -0.2,
    slope: float = 1.0,
    rhythm: float | None = 10.0,
    hum: float | None = None,
    baseline: tuple[float | None, float | None] | None = (None, 0),
    random_state: Seed = None,
) -> mne.EpochsArray:
    """Record dipoles in trials cut from ongoing noise like a brain's.

    Every trial holds the same response, computed as in :func:`simulate_evoked`.

    Parameters
    ----------
    head : HeadModel
        The head, its sensors and their noise.
    pos, ori : array-like, shape (n_sources, 3) | (n_sources, n_times, 3)
        Positions in the head frame, in m, and unit orientations.
    amplitude : array-like, shape (n_sources, n_times)
        Amplitudes in Am, from ``tmin`` on. With no rows, the trials hold only noise.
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
        The seed of the noise.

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
    rng = np.random.default_rng(check_seed(random_state))
    courses = _check_amplitude(amplitude, n_trials * info["nchan"])
    response = np.zeros((info["nchan"], courses.shape[1]))
    _add_fields(response, head, pos, ori, courses)
    data = ongoing_noise(
        head, info, n_trials, courses.shape[1], slope, rhythm, hum, rng
    )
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


def _add_fields(
    data: Array, head: HeadModel, pos: ArrayLike, ori: ArrayLike, courses: Array
) -> None:
    places, directions = (
        _per_sample(x, courses, n) for x, n in ((pos, "pos"), (ori, "ori"))
    )
    if not len(courses):
        return
    distinct, index = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    gain = _exact_gain(head, check_positions(distinct))
    for where, moment in zip(
        index.reshape(courses.shape), directions * courses[..., None], strict=True
    ):
        for k in np.unique(where):
            data[:, where == k] += gain[:, k] @ moment[where == k].T


def _per_sample(values: ArrayLike, amplitude: Array, name: str) -> Array:
    array, n = np.asarray(values, float), len(amplitude)
    if (
        array.shape != (n, 3)
        and array.shape != (*amplitude.shape, 3)
        and (n or array.size)
    ):
        raise ValueError(
            f"{name} must have shape {(n, 3)} or {(*amplitude.shape, 3)}, to match "
            f"amplitude; got {array.shape}."
        )
    array = array if array.ndim == 3 else array.reshape(n, 1, 3)
    return np.broadcast_to(array, (*amplitude.shape, 3))


def _exact_gain(head: HeadModel, pos: Array) -> Array:
    trans = head.forward["mri_head_t"]
    rr = mne.transforms.apply_trans(mne.transforms.invert_transform(trans), pos)
    points = dict(rr=rr, nn=np.tile([0.0, 0.0, 1.0], (len(rr), 1)))
    src = mne.setup_volume_source_space(pos=points, verbose="error")
    kinds = set(head.forward["info"].get_channel_types())
    meg, eeg = bool(kinds - {"eeg"}), "eeg" in kinds
    forward = mne.make_forward_solution(
        head.info, trans, src, head.bem, meg, eeg, verbose="error"
    )
    if forward["nsource"] < len(pos):
        raise ValueError("pos has a point outside the skull. Is it in the head frame?")
    rows = mne.pick_channels(
        forward.ch_names, head.forward["sol"]["row_names"], ordered=True
    )
    return forward["sol"]["data"][rows].reshape(len(rows), len(pos), 3)
