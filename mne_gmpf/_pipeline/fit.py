"""The way of a recording or of conditions: check, whiten, filter, smooth, report."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mne.utils import ProgressBar

from .._head.artefacts import Artefacts
from .._head.head import Head, Setup, Whitened
from .._input.checks import for_each, hold_warnings, warn
from .._input.recording import Recording
from .._input.sensors import Sensors
from .._noise.series import Series
from .._record.assemble import Assembler
from .._record.record import Record
from .._smoother.estimate import Estimate
from .._smoother.tracks import Track
from .._typing import Array
from .doubts import check_recording, warn_of_offset, warn_of_outcome
from .engine import Engine, estimate
from .whitening import whiten

_FOR_RANK = 8  # recordings that show the rank of those that are alike


class Runs(NamedTuple):
    """Recordings that are alike, of the channels `names`; `others` is as in Sensors."""

    names: list[str]
    recordings: list[Recording]
    others: Sequence[Sensors] = ()

    @property
    def samples(self) -> Array:
        """Some (channels, samples) data, which show the dimensions that they have."""
        enough = self.others or self.recordings[0].series.replicates is not None
        some = self.recordings[: 1 if enough else _FOR_RANK]
        return np.hstack([recording.samples for recording in some])


class Prepared(NamedTuple):
    """Recordings that are alike, whitened. Each was divided by its noise's level."""

    setup: Setup
    head: Whitened
    recordings: list[Recording]
    copies: list[Series]


def fit_recording(
    head: Head, names: list[str], recording: Recording, settings: dict[str, Any]
) -> Record:
    """Fit the channels `names` of a recording."""
    return fit_together(head, [Runs(names, [recording])], settings)[0]


def fit_together(
    head: Head, sets: list[Runs], settings: dict[str, Any]
) -> list[Record]:
    """Fit one set of dipoles to all recordings."""
    prepared = [prepare(head, runs, settings["n_dipoles"]) for runs in sets]
    alike = [(engine_for(own.head, settings), own.copies) for own in prepared]
    return records_of(prepared, estimate(alike, _progress), settings)


def prepare(head: Head, runs: Runs, n_dipoles: int | None) -> Prepared:
    """Check and whiten recordings that are alike."""
    names, recordings, others = runs
    labels, info = [recording.label for recording in recordings], recordings[0].info

    def set_up() -> tuple[Setup, list[str]]:
        with hold_warnings() as said:
            return head.setup(info, names, n_dipoles, runs.samples, others), said

    ((setup, said),) = for_each(labels[:1], set_up).outcomes
    artefacts = Artefacts(setup)

    def check(recording: Recording) -> None:
        for message in said:
            warn(message)
        check_recording(setup, recording, "raw" if recording.continuous else "evoked")
        artefacts.search(recording)

    for_each(labels, check, recordings)
    whitened, copies = whiten(setup, recordings, artefacts.patterns, even=True)
    for_each(labels, warn_of_offset, copies)
    return Prepared(setup, whitened, recordings, copies)


def records_of(
    prepared: list[Prepared],
    estimates: list[Estimate],
    settings: dict[str, Any],
    in_order: bool = False,
) -> list[Record]:
    """Build each recording's record, and warn of what looks wrong in it.

    The strongest dipole comes first, unless they are `in_order` already.
    """
    every = [
        (assembler, recording, series)
        for setup, head, recordings, copies in prepared
        for assembler in [Assembler(setup, head, recordings[0].info, settings)]
        for recording, series in zip(recordings, copies, strict=True)
    ]
    assemblers, recordings, copies = zip(*every, strict=True)
    if len(every) > 1:
        estimates = list(map(_scaled, estimates, (series.level for series in copies)))
        estimates = _in_one_order(estimates, [r.nave for r in recordings])
    if in_order:
        estimates = [replace(e, tracks=_ranked(e.tracks)) for e in estimates]
    labels = [recording.label for recording in recordings]
    return for_each(labels, _record, assemblers, recordings, copies, estimates).outcomes


def _record(
    assembler: Assembler, recording: Recording, series: Series, found: Estimate
) -> Record:
    record = assembler.record(found, recording)
    warn_of_outcome(assembler.setup, recording, series, found, record)
    return record


def _ranked(tracks: list[Track]) -> list[Track]:
    return [
        replace(track, shared_peak=np.copysign(len(tracks) - k, track.peak_amplitude))
        for k, track in enumerate(tracks)
    ]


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
