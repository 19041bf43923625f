"""The way of a recording or of conditions: check, whiten, filter, smooth, report."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import ProgressBar

from .._head.artefacts import find_artefacts
from .._head.head import Head, Whitened
from .._input.recording import Recording
from .._noise.series import Series
from .._record.assemble import Assembler
from .._record.record import Record
from .._smoother.estimate import Estimate
from .._typing import Array
from .doubts import check_recording, warn_of_offset, warn_of_outcome
from .engine import Engine
from .whitening import whiten

_FOR_RANK = 8  # recordings that show the data's rank


def fit_recording(
    head: Head, names: list[str], recording: Recording, settings: dict[str, Any]
) -> Record:
    """Fit the channels `names` of a recording."""
    return fit_together(head, names, [recording], settings)[0]


def fit_together(
    head: Head, names: list[str], recordings: list[Recording], settings: dict[str, Any]
) -> list[Record]:
    """Fit one set of dipoles to recordings with the same channels and times."""
    samples = np.hstack([recording.samples for recording in recordings[:_FOR_RANK]])
    setup = head.setup(recordings[0].info, names, settings["n_dipoles"], samples)
    for recording in recordings:
        check_recording(setup, recording, "raw" if recording.continuous else "evoked")
    whitened, copies = whiten(setup, recordings, find_artefacts(setup, recordings))
    warn_of_offset(copies[0])
    levels = _noise_levels(copies)
    even = [replace(s, data=s.data / x) for s, x in zip(copies, levels, strict=True)]
    estimates = engine_for(whitened, settings).fit(even, _progress)
    if len(copies) > 1:
        estimates = [_scaled(*pair) for pair in zip(estimates, levels, strict=True)]
        estimates = _in_one_order(estimates, [r.nave for r in recordings])
    assembler, records = Assembler(setup, whitened, recordings[0].info, settings), []
    for estimate, recording, series in zip(estimates, recordings, copies, strict=True):
        records.append(assembler.record(estimate, recording))
        warn_of_outcome(setup, series, estimate, records[-1])
    return records


def _noise_levels(copies: list[Series]) -> Array:
    """Compare the copies' noise, by its quick changes: a wrong nave shows in them."""
    if len(copies) == 1 or copies[0].replicates is not None:
        return np.ones(len(copies))
    changes = (np.diff(series.data[series.usable], 2, axis=0) for series in copies)
    levels = np.array([np.median(np.abs(x)) if x.size else 0.0 for x in changes])
    typical = np.median(levels)
    return np.where(levels * typical > 0, levels / (typical or 1), 1)


def _scaled(estimate: Estimate, level: float) -> Estimate:
    return replace(
        estimate,
        tracks=[track.scaled(level) for track in estimate.tracks],
        candidates=tuple(track.scaled(level) for track in estimate.candidates),
        noise_scale=level**2 * estimate.noise_scale,
        diffuse=level * np.asarray(estimate.diffuse),
    )


def _in_one_order(estimates: list[Estimate], naves: list[float]) -> list[Estimate]:
    """Give each dipole its peak over all conditions, which sets its name and sign."""
    own = [[track.peak_amplitude for track in e.tracks] for e in estimates]
    peaks = [max(x, key=abs) for x in np.transpose(own / np.sqrt(naves)[:, None])]
    return [
        replace(
            e,
            tracks=[
                replace(t, shared_peak=x) for t, x in zip(e.tracks, peaks, strict=True)
            ],
        )
        for e in estimates
    ]


def engine_for(head: Whitened, settings: dict[str, Any]) -> Engine:
    """Give the engine the solver's settings."""
    options = (settings[name] for name in ("n_dipoles", "n_particles", "seed"))
    return Engine(head.model, head.mapper, *options)


def _progress(pieces: list) -> Iterable:
    return ProgressBar(pieces, mesg="Filtering")
