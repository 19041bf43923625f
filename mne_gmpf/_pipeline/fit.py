"""The way of one recording: check, whiten, filter and smooth, report."""

from collections.abc import Iterable
from typing import Any

from mne.utils import ProgressBar

from .._head.head import Head, Whitened
from .._head.whitening import whiten
from .._input.recording import Recording
from .._record.assemble import Assembler
from .._record.record import Record
from .doubts import check_recording, warn_of_offset, warn_of_outcome
from .engine import Engine


def fit_recording(
    head: Head, names: list[str], recording: Recording, settings: dict[str, Any]
) -> Record:
    """Fit the channels `names` of a recording."""
    setup = head.setup(recording.info, names, settings["n_dipoles"], recording.samples)
    check_recording(setup, recording, "raw" if recording.continuous else "evoked")
    whitened, series = whiten(setup, recording)
    warn_of_offset(series)
    estimate = engine_for(whitened, settings).fit(series, _progress)
    record = Assembler(setup, whitened, recording.info, settings).record(
        estimate, recording
    )
    warn_of_outcome(setup, series, estimate, record)
    return record


def engine_for(head: Whitened, settings: dict[str, Any]) -> Engine:
    """Give the engine the solver's settings."""
    options = (settings[name] for name in ("n_dipoles", "n_particles", "seed"))
    return Engine(head.model, head.mapper, *options)


def _progress(pieces: list) -> Iterable:
    return ProgressBar(pieces, mesg="Filtering")
