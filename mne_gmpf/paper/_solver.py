"""PaperSolver: the paper's filters behind the solver's interface."""

from collections import defaultdict
from typing import Any
from weakref import WeakKeyDictionary

import mne
import numpy as np

from .._head.head import Head, Setup
from .._input.checks import (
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
from .._input.recording import check_instance, read_recording
from .._input.scope import single_thread
from .._model.mesh import Points
from .._pipeline.doubts import check_recording
from .._record.assemble import Assembler
from .._result import GMPFResult
from .._smoother.estimate import Estimate, Maps
from .._smoother.tracks import N_KEPT, Track, thin
from .._typing import Array, Seed
from ._filters import FILTERS, Filter
from ._head_models import HEAD_MODELS, NormalModel, normal_fields
from ._rois import RoiFinder

_Prepared = tuple[NormalModel, RoiFinder]


class PaperSolver:
    """Run one of the paper's filters, on one of its head models.

    All dipoles have one known, constant amplitude and point along the cortical normal.
    The noise is taken to be white in time, at twice the covariance's level. Half of
    the particles walk at each update, and the others are drawn from the whole cortex.

    Parameters
    ----------
    forward : mne.Forward
        A forward solution on a surface source space.
    noise_cov : mne.Covariance
        The noise covariance of single trials.
    amplitude : float
        The amplitude of every dipole, in Am.
    method : 'GMPF' | 'MPF' | 'SIR'
        The Gibbs multiple particle filter, the multiple particle filter, or one filter
        on the joint state.
    head_model : 'continuous' | 'discrete' | 'spherical'
        ``forward`` interpolated by cos θ, ``forward`` at its vertices only, or a
        spherical conductor fitted to the cortex, interpolated by cos θ.
    n_dipoles : int | None
        The number of dipoles, from 1 to 20. With ``None``, GMPF estimates it, MPF takes
        the number of ROIs at each sample and SIR that at the first.
    n_particles : int
        The particles per filter, from 10 to 100000. GMPF adapts it downwards.
    n_gibbs : int
        GMPF's Gibbs iterations per sample, from 1 to 100.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed.
    """

    def __init__(
        self,
        forward: mne.Forward,
        noise_cov: mne.Covariance,
        *,
        amplitude: float = 20e-9,
        method: str = "GMPF",
        head_model: str = "continuous",
        n_dipoles: int | None = None,
        n_particles: int = 10_000,
        n_gibbs: int = 1,
        random_state: Seed = None,
    ) -> None:
        check_option(method, FILTERS, "method")
        check_option(head_model, HEAD_MODELS, "head_model")
        if n_dipoles is not None:
            n_dipoles = check_integer(n_dipoles, "n_dipoles", 1, MAX_DIPOLES)
        self._settings: dict[str, Any] = dict(
            method=method,
            head_model=head_model,
            amplitude=check_number(amplitude, "amplitude (in Am)", 0, 1e-3),
            n_dipoles=n_dipoles,
            n_particles=check_integer(
                n_particles, "n_particles", MIN_PARTICLES, MAX_PARTICLES
            ),
            n_gibbs=check_integer(n_gibbs, "n_gibbs", 1, 100),
            rank=None,
            seed=check_seed(random_state),
        )
        check_type(noise_cov, mne.Covariance, "noise_cov", "an mne.Covariance")
        self._head = Head(forward, noise_cov)
        if not self._head.geometry.lead.mesh.normals.any(1).all():
            raise ValueError(
                "The paper's dipoles point along the cortical normal, which forward "
                "lacks. Use a surface source space, or GMPFSolver."
            )
        self._models: WeakKeyDictionary[Setup, _Prepared] = WeakKeyDictionary()

    def apply(
        self, evoked: mne.Evoked, tmin: float | None = None, tmax: float | None = None
    ) -> list[mne.Dipole]:
        """Filter, and return only the dipoles.

        Parameters
        ----------
        evoked : mne.Evoked
            The data.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.

        Returns
        -------
        dipoles : list of mne.Dipole
            One per track.
        """
        return self.fit(evoked, tmin, tmax).dipoles

    def fit(
        self, evoked: mne.Evoked, tmin: float | None = None, tmax: float | None = None
    ) -> GMPFResult:
        """Filter the data, sample by sample.

        Parameters
        ----------
        evoked : mne.Evoked
            The data.
        tmin, tmax : float | None
            The window to fit, in seconds. ``None`` is the data's edge.

        Returns
        -------
        result : mne_gmpf.GMPFResult
            Each track from its birth to its death, unsmoothed. The selected number of
            dipoles is given probability one.
        """
        check_instance(evoked)
        settings = self._settings
        names = self._head.channels(evoked.info)
        recording = read_recording(evoked, names, tmin, tmax)
        setup = self._head.setup(evoked.info, names, settings["n_dipoles"])
        check_recording(setup, recording, "evoked")
        size = len(recording.times) * MAX_DIPOLES * 4 * N_KEPT
        check_size(
            size, "The particle history", "Fit less at a time, with tmin and tmax."
        )
        gain = np.sqrt(recording.nave)
        assembler = Assembler(setup, setup.given, evoked.info, settings)
        data = gain * (assembler.whitener @ recording.data).T
        usable = recording.series.usable[recording.series.window]
        model, finder = self._prepare(setup, evoked.info, assembler.whitener)
        tracker = FILTERS[settings["method"]](
            model,
            gain * settings["amplitude"],
            settings["n_dipoles"],
            settings["n_particles"],
            settings["n_gibbs"],
            np.random.default_rng(settings["seed"]),
        )
        with single_thread():
            estimate = _run(tracker, finder, data, usable, setup)
        return GMPFResult(assembler.record(estimate, recording))

    def _prepare(self, setup: Setup, info: mne.Info, whitener: Array) -> _Prepared:
        if setup not in self._models:
            kind, sensors = self._settings["head_model"], setup.sensors
            fields = normal_fields(setup.lead, info, sensors.names, kind) @ whitener.T
            model = NormalModel(setup.lead.mesh, fields, kind == "discrete")
            self._models[setup] = model, RoiFinder(model)
        return self._models[setup]


def _run(
    tracker: Filter, finder: RoiFinder, data: Array, usable: Array, setup: Setup
) -> Estimate:
    lives: dict[int, list[tuple[int, Array, Points]]] = defaultdict(list)
    diagnostics, numbers = np.zeros((len(data), 3)), np.zeros(len(data), int)
    for k, sample in zip(np.flatnonzero(usable).tolist(), data[usable], strict=True):
        rois, n_particles = finder.find(sample, tracker.rng), tracker.n_particles
        targets = tracker.advance(sample, rois)
        for target in targets:
            lives[target.label].append((k, target.mean, thin(target.cloud)))
        effective = sum(target.effective for target in targets)
        diagnostics[k] = n_particles * len(targets), effective, len(rois.centres)
        numbers[k] = len(targets)
    tracks = [_track(life, tracker, setup) for life in lives.values()]
    maps = Maps.of(data, setup.given.mapper, tracker.rng)
    return Estimate(tracks, np.eye(numbers.max() + 1)[numbers], diagnostics, maps)


def _track(
    life: list[tuple[int, Array, Points]], tracker: Filter, setup: Setup
) -> Track:
    samples, means, clouds = zip(*life, strict=True)
    n, lead = len(life), setup.lead
    points = tracker.model.snap(lead.mesh.project(np.array(means)))
    on_faces = not (tracker.model.discrete or lead.fixed)
    return Track(
        samples=np.array(samples),
        cells=points.cells,
        weights=points.weights,
        ori=lead.mesh.cell_normals[points.cells]
        if on_faces
        else lead.mesh.interpolate(lead.axes, points),
        amplitude=np.full(n, tracker.amplitude),
        variance=np.zeros(n),
        cloud_index=np.arange(n),
        clouds=list(clouds),
    )
