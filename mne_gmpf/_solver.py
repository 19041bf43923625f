"""GMPFSolver: checks the input and wires the parts."""

from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator
from mne.utils import ProgressBar, logger, verbose

from ._engine import Engine
from ._epochs import fit_epochs
from ._head.head import Head, Setup
from ._input.checks import (
    MAX_DIPOLES,
    MAX_PARTICLES,
    MIN_PARTICLES,
    check_integer,
    check_number,
    check_option,
    check_seed,
    check_size,
    check_type,
)
from ._input.recording import check_instance, clock_for, read_recording
from ._record.assemble import assemble
from ._result import GMPFResult
from ._stream import GMPFStream
from ._typing import Seed, Verbose


class GMPFSolver:
    """Find how many sources are active, where on the cortex, and when.

    Runs a Gibbs multiple particle filter: one particle filter per dipole, on the
    continuous cortex. The head model is prepared on the first fit to a set of channels
    and kept, so reuse the solver for further conditions.

    Parameters
    ----------
    forward : mne.Forward
        A forward solution on a surface source space. Free orientation is best.
    noise_cov : mne.Covariance
        The noise covariance of single trials. Its overall scale need not be right.
    n_dipoles : int | None
        The number of sources, from 1 to 20; each then lives through the whole window.
        ``None`` estimates the number at each sample.
    n_particles : int
        The most particles per dipole, from 10 to 100000. A settled dipole uses down
        to a quarter of them.
    rank : None | 'info' | 'full' | dict
        The rank of the noise covariance, as in :func:`mne.cov.compute_whitener`.
    orientation : 'free' | 'normal'
        ``'free'`` estimates each dipole's orientation. ``'normal'`` holds it to the
        cortical normal, as a fixed-orientation ``forward`` always does.
    prior : mne.Label | list of mne.Label | mne.SourceEstimate | None
        Where sources are expected: in the labels, or in proportion to the map's
        largest magnitude over time. Clear evidence still finds a source elsewhere.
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
    >>> solver = GMPFSolver(forward, noise_cov, random_state=0)  # doctest: +SKIP
    >>> dipoles = solver.apply(evoked, tmin=0.04, tmax=0.16)  # doctest: +SKIP
    """

    @verbose
    def __init__(
        self,
        forward: mne.Forward,
        noise_cov: mne.Covariance,
        *,
        n_dipoles: int | None = None,
        n_particles: int = 512,
        rank: str | dict[str, int] | None = None,
        orientation: str = "free",
        prior: mne.Label | list[mne.Label] | mne.SourceEstimate | None = None,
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
        self._head = Head(
            forward, noise_cov, rank, held, prior, roi_method, inverse_operator
        )
        self._verbose = verbose
        self._settings: dict[str, Any] = dict(
            method="GMPFSolver",
            n_dipoles=n_dipoles,
            n_particles=n_particles,
            rank=dict(rank) if isinstance(rank, dict) else rank,
            orientation="normal" if self._head.lead.fixed else orientation,
            prior=prior is not None,
            roi_method=roi_method,
            inverse_operator=inverse_operator is not None,
            seed=seed,
        )

    def __repr__(self) -> str:
        number = self._settings["n_dipoles"] or "estimated"
        return (
            f"<GMPFSolver | {len(self._head.lead.mesh.rr)} vertices, "
            f"n_dipoles: {number}, n_particles: {self._settings['n_particles']}>"
        )

    def apply(
        self,
        evoked: mne.Evoked,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        return_residual: bool = False,
        verbose: Verbose = None,
    ) -> list[mne.Dipole] | tuple[list[mne.Dipole], mne.Evoked]:
        """Fit, and return only the dipoles.

        Parameters
        ----------
        evoked : mne.Evoked
            The baseline-corrected data.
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
        evoked: mne.Evoked | mne.io.BaseRaw,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        verbose: Verbose = None,
    ) -> GMPFResult:
        """Filter forwards through the window, then smooth over all of it.

        Parameters
        ----------
        evoked : mne.Evoked | mne.io.Raw
            The baseline-corrected or high-passed data. Of a Raw, the stretches whose
            annotation starts with "bad" are skipped, and have no dipole.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.
        verbose : bool | str | int | None
            The log level. ``None`` is the solver's.

        Returns
        -------
        result : GMPFResult
            The dipoles and their uncertainty.
        """
        check_instance(evoked)
        with self._log_level(verbose):
            setup = self._head.setup(evoked.info, self._settings["n_dipoles"])
            recording = read_recording(evoked, setup, tmin, tmax)
            engine = self._engine(setup, evoked.info, recording.nave)
            samples = ProgressBar(recording.kept, mesg="Filtering")
            estimate = engine.fit(recording.data[:, k] for k in samples)
            engine.report([estimate])
            logger.info(f"Found {len(estimate.tracks)} source(s)")
            return GMPFResult(assemble(estimate, setup, recording, self._settings))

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
            One per epoch that passes the rejection limits of ``epochs``. An epoch that
            cannot be fitted gives ``None``, and a warning that says why.
        """
        check_type(
            epochs, mne.BaseEpochs, "epochs", "mne.Epochs", "Use fit for an Evoked."
        )
        if n_jobs is not None and check_integer(n_jobs, "n_jobs", -1024, 1024) == 0:
            raise ValueError("n_jobs cannot be 0. Use 1 for one worker, or -1 for all.")
        with self._log_level(verbose):
            setup = self._head.setup(epochs.info, self._settings["n_dipoles"])
            engine = self._engine(setup, epochs.info, 1)
            return fit_epochs(engine, setup, epochs, tmin, tmax, n_jobs, self._settings)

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
        with self._log_level(verbose):
            setup = self._head.setup(info, self._settings["n_dipoles"])
        engine = self._engine(setup, info, nave)
        return GMPFStream(engine, setup, info, nave, n_kept, self._settings)

    def _log_level(self, verbose: Verbose) -> mne.use_log_level:
        level = self._verbose if verbose is None else verbose
        return mne.use_log_level(logger.level if level is None else level)

    def _engine(self, setup: Setup, info: mne.Info, nave: float) -> Engine:
        return Engine(
            setup.model,
            setup.mapper,
            np.sqrt(nave) * setup.sensors.whitener,
            clock_for(info),
            self._settings["n_dipoles"],
            self._settings["n_particles"],
            self._settings["seed"],
        )
