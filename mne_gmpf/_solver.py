"""GMPFSolver: checks the input and wires the parts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator
from mne.utils import logger

from ._conditions import GMPFConditions
from ._head.head import Head
from ._input.checks import (
    MAX_DIPOLES,
    MAX_PARTICLES,
    MIN_PARTICLES,
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_seed,
    check_size,
    check_type,
    collect_warnings,
)
from ._input.conditions import named_conditions
from ._input.contrast import Reference
from ._input.recording import check_instance, read_recording
from ._input.scope import log_level, single_thread
from ._pipeline.comparison import compare
from ._pipeline.conditions import fit_conditions
from ._pipeline.epochs import fit_epochs
from ._pipeline.fit import fit_recording
from ._pipeline.rhythm import fit_rhythm
from ._result import GMPFResult
from ._stream import GMPFStream
from ._typing import Seed, Verbose

_LARGEST_HEAD_ERROR = 0.05  # m


class GMPFSolver:
    """Find how many sources are active, where, and when.

    Runs a Gibbs multiple particle filter: one particle filter per dipole, at
    continuous positions. The head model is prepared on the first fit to a set of
    channels and kept, so reuse the solver for further conditions.

    Parameters
    ----------
    forward : mne.Forward
        A forward solution on a surface, volume, mixed or discrete source space. Free
        orientation is best.
    noise_cov : mne.Covariance | None
        The noise covariance of single trials. Its overall scale need not be right, and
        it is regularised if it rests on few samples. With ``None`` it is learned from
        the data: from the trials of Epochs, or else from the baseline. The baselines of
        several spikes also take the place of one that rests on about as few samples.
    head_error : 'auto' | float
        The error of the head model, which the credible regions include. A number is
        the RMS error of the coregistration in m, and 0 takes the model to be exact.
        ``'auto'`` is 3.5 mm, plus the skull's conductivity for EEG, plus more if the
        subject is fsaverage. It has no effect on the dipoles themselves.
    n_dipoles : int | None
        The number of sources, from 1 to 20; each then lives through the whole window.
        ``None`` estimates the number at each sample.
    n_particles : int
        The most particles per dipole, from 10 to 100000. A settled dipole uses down
        to a quarter of them.
    rank : None | 'info' | 'full' | dict
        The rank of the data, in the forms that MNE takes. ``None`` is what ``info``,
        the covariance and the data allow.
    orientation : 'free' | 'normal'
        ``'free'`` estimates each dipole's orientation. ``'normal'`` holds it to the
        cortical normal, as a fixed-orientation ``forward`` always does.
    prior : Label | SourceEstimate | str | nibabel image | list | None
        Where sources are expected: in the labels or the named structures of a volume,
        or in proportion to the largest magnitude of a source estimate of any kind or of
        an image. Clear evidence still finds a source elsewhere.
    roi_method : 'dSPM' | 'MNE' | 'sLORETA' | 'eLORETA'
        The linear inverse whose map gives the regions of interest.
    inverse_operator : mne.minimum_norm.InverseOperator | None
        The operator for that map. ``None`` makes one from ``forward``.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. Every fit starts from it, so the same data give the same result.
    verbose : bool | str | int | None
        The log level of this solver's methods, as in :func:`mne.set_log_level`.

    Examples
    --------
    >>> solver = GMPFSolver(forward, random_state=0)  # doctest: +SKIP
    >>> dipoles = solver.apply(epochs)  # doctest: +SKIP
    """

    def __init__(
        self,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None = None,
        *,
        head_error: float | str = "auto",
        n_dipoles: int | None = None,
        n_particles: int = 512,
        rank: str | dict[str, int] | None = None,
        orientation: str = "free",
        prior: Any = None,
        roi_method: str = "dSPM",
        inverse_operator: InverseOperator | None = None,
        random_state: Seed = None,
        verbose: Verbose = None,
    ) -> None:
        if n_dipoles is not None:
            n_dipoles = check_integer(n_dipoles, "n_dipoles", 1, MAX_DIPOLES)
        n_particles = check_integer(
            n_particles, "n_particles", MIN_PARTICLES, MAX_PARTICLES
        )
        check_option(orientation, ("free", "normal"), "orientation")
        seed = check_seed(random_state)
        held = orientation == "normal"
        head_error = _check_head_error(head_error)
        with log_level(verbose):
            self._head = Head(
                forward, noise_cov, rank, held, prior, roi_method, inverse_operator
            )
        self._verbose = verbose
        self._settings: dict[str, Any] = dict(
            method="GMPFSolver",
            n_dipoles=n_dipoles,
            n_particles=n_particles,
            rank=dict(rank) if isinstance(rank, dict) else rank,
            orientation="normal" if self._head.held else orientation,
            head_error=head_error,
            prior=prior is not None,
            roi_method=roi_method,
            inverse_operator=inverse_operator is not None,
            seed=seed,
        )

    def __repr__(self) -> str:
        number = self._settings["n_dipoles"] or "estimated"
        return (
            f"<GMPFSolver | {len(self._head.geometry.lead.mesh.rr)} vertices, "
            f"n_dipoles: {number}, n_particles: {self._settings['n_particles']}>"
        )

    def apply(
        self,
        evoked: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        return_residual: bool = False,
        verbose: Verbose = None,
    ) -> list[mne.Dipole] | tuple[list[mne.Dipole], mne.Evoked]:
        """Fit, and return only the dipoles.

        Parameters
        ----------
        evoked : mne.Evoked | mne.Epochs | mne.io.Raw
            The data, as in :meth:`fit`.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.
        return_residual : bool
            Whether to return the residual too.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        dipoles : list of mne.Dipole
            One per source, strongest first. Empty if there is no source.
        residual : mne.Evoked
            What the dipoles leave unexplained, in the channels and window that were
            fitted. Only if ``return_residual`` is true.
        """
        result = self.fit(evoked, tmin, tmax, verbose=verbose)
        return (result.dipoles, result.residual) if return_residual else result.dipoles

    def fit(
        self,
        evoked: mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        verbose: Verbose = None,
    ) -> GMPFResult:
        """Filter forwards through the window, then smooth over all of it.

        Parameters
        ----------
        evoked : mne.Evoked | mne.Epochs | mne.io.Raw
            The baseline-corrected or high-passed data. Epochs are best: their average
            is fitted, and their scatter shows its noise. Of a Raw, the parts whose
            annotation starts with "bad" are skipped, and have no dipole.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge. Use these rather
            than cropping: the noise is also learned from the data around the window.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        result : GMPFResult
            The dipoles and their uncertainty.
        """
        check_instance(evoked)
        with self._scope(verbose), collect_warnings() as warnings:
            names = self._head.channels(evoked.info)
            recording = read_recording(evoked, names, tmin, tmax)
            record = fit_recording(self._head, names, recording, self._settings)
            logger.info(f"Found {len(record.sources)} source(s)")
        return GMPFResult(replace(record, warnings=tuple(warnings)))

    def fit_conditions(
        self,
        conditions: mne.BaseEpochs | Mapping[str, mne.Evoked | mne.BaseEpochs],
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        verbose: Verbose = None,
    ) -> GMPFConditions:
        """Fit one set of dipoles to several conditions, or to single spikes.

        Parameters
        ----------
        conditions : mne.Epochs | dict
            Epochs with several event types, or a dict from names to Epochs or Evoked.
            Each has its own good channels, projectors, rank, noise and baseline. They
            must share their sampling rate and head position. One that is empty or all
            zero is left out, with a warning.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        results : GMPFConditions
            A dict from the names to results. All list the same standing dipoles, with
            the same names, order and times. The amplitudes are each condition's own,
            and ``probability`` is that of the dipole's being active in it.
        """
        with self._scope(verbose), collect_warnings() as warnings:
            named = named_conditions(conditions)
            records = fit_conditions(self._head, named, tmin, tmax, self._settings)
            logger.info(f"Found {len(next(iter(records.values())).sources)} source(s)")
        return GMPFConditions(
            (name, GMPFResult(replace(record, warnings=tuple(warnings))))
            for name, record in records.items()
        )

    def fit_rhythm(
        self,
        inst: mne.BaseEpochs | mne.io.BaseRaw,
        fmin: float,
        fmax: float,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        reference: Reference = None,
        verbose: Verbose = None,
    ) -> GMPFResult:
        """Find the dipoles whose power in a band stands out, or has changed.

        Parameters
        ----------
        inst : mne.Epochs | mne.io.Raw
            The data. The good stretches of a Raw are cut into pieces of up to 2 s,
            which stand for trials. None spans a bad annotation or a boundary.
        fmin, fmax : float
            The band, in Hz.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.
        reference : mne.Epochs | mne.io.Raw | tuple | None
            What the band's power is compared with: other data from the same sensors,
            such as rest or an empty room, or the (tmin, tmax) of another window of
            ``inst``. Of Epochs that hold the fitted window, only that window is used.
            ``None`` takes the frequencies on both sides of the band, and finds only
            what rises above them. The solver's ``noise_cov`` is not needed.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        result : GMPFResult
            The dipoles, with the greatest factor of change first: see
            :attr:`GMPFResult.power_ratio`. Amplitudes, and the measured and fitted
            fields, are RMS values over the trials, in the band. ``gof`` is the share of
            the change that the dipoles explain.
        """
        with self._scope(verbose), collect_warnings() as warnings:
            band, window, known = (
                (fmin, fmax),
                (tmin, tmax),
                self._settings["n_dipoles"],
            )
            comparison = compare(self._head, inst, reference, band, window, known)
            record = fit_rhythm(comparison, self._settings)
            logger.info(f"Found {len(record.sources)} source(s)")
        return GMPFResult(replace(record, warnings=tuple(warnings)))

    def fit_epochs(
        self,
        epochs: mne.BaseEpochs,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> list[GMPFResult | None]:
        """Fit each epoch on its own.

        Parameters
        ----------
        epochs : mne.Epochs
            The baseline-corrected single trials.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.
        n_jobs : int | None
            The number of workers; -1 uses all. ``None`` is one, unless
            ``joblib.parallel_config`` says otherwise, which also chooses the backend.
            The results do not depend on either.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        results : list of GMPFResult | None
            One per row of ``epochs.events``: as in MNE, reading lazy Epochs drops the
            rejected ones from them. ``result.trial`` is the trial's entry in
            ``epochs.selection``. An epoch that cannot be fitted gives ``None``, and a
            warning that says why.
        """
        check_type(
            epochs, mne.BaseEpochs, "epochs", "mne.Epochs", "Use fit for an Evoked."
        )
        check_n_jobs(n_jobs)
        with self._scope(verbose):
            return fit_epochs(self._head, epochs, tmin, tmax, n_jobs, self._settings)

    def stream(
        self,
        info: mne.Info,
        nave: float = 1,
        *,
        history: float | None = None,
        verbose: Verbose = None,
    ) -> GMPFStream:
        """Start to track live data.

        Parameters
        ----------
        info : mne.Info
            The channels, sampling rate and filter band of the data to come.
        nave : float
            The number of trials averaged in the data.
        history : float | None
            The seconds of past data to keep for :meth:`GMPFStream.result`. With a
            number, memory stays flat. ``None`` keeps everything.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        stream : GMPFStream
            Takes the data block by block.
        """
        check_type(info, mne.Info, "info", "an mne.Info", "Pass raw.info.")
        nave, n_kept = check_number(nave, "nave", above=0), None
        if history is not None:
            n_kept = int(
                np.ceil(check_number(history, "history", above=0) * info["sfreq"])
            )
            check_size(n_kept * info["nchan"], "history", "Keep fewer seconds.")
        with self._scope(verbose):
            return GMPFStream(self._head, info, nave, n_kept, self._settings)

    @contextmanager
    def _scope(self, verbose: Verbose) -> Iterator[None]:
        with log_level(self._verbose if verbose is None else verbose), single_thread():
            yield


def _check_head_error(head_error: Any) -> float | str:
    if isinstance(head_error, str):
        check_option(head_error, ["auto"], "head_error, unless a number,")
        return head_error
    if (
        not 0
        <= (value := check_number(head_error, "head_error"))
        <= _LARGEST_HEAD_ERROR
    ):
        raise ValueError(
            f"head_error must be from 0 to {_LARGEST_HEAD_ERROR} m, got {head_error}. "
            "If it is in millimetres, divide it by 1000."
        )
    return value
