"""The paper's simulation and its scores."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._head.interpolator import LeadField
from .._input.checks import (
    MAX_DIPOLES,
    check_forward,
    check_integer,
    check_number,
    check_seed,
    check_type,
)
from .._input.sensors import find
from .._model.mesh import Points, uniform_weights
from .._result import GMPFResult
from .._typing import Array, Seed
from ..metrics import matched_errors, ospa
from ._head_models import NormalModel, normal_fields

_AMPLITUDE, _SFREQ = 20e-9, 1000.0
_TRIAL_NOISE = 1e-10  # T/m: so loud that a whole number of trials gives any SNR
_APART, _LOST = 0.03, 0.03  # m


@dataclass(frozen=True, eq=False)
class Simulation:
    """A recording from :func:`simulate`.

    Parameters
    ----------
    evoked : mne.Evoked
        The data. Their ``nave`` sets the signal-to-noise ratio.
    noise_cov : mne.Covariance
        The white noise of one trial, the same for every simulation.
    pos : ndarray, shape (n_sources, n_times, 3)
        The true positions, in the head frame in m.
    active : ndarray of bool, shape (n_sources, n_times)
        When each source is on.
    """

    evoked: mne.Evoked
    noise_cov: mne.Covariance
    pos: Array
    active: Array


@dataclass(frozen=True, eq=False)
class Score:
    """The paper's measures of one run, from :func:`score`. Distances are in m.

    Parameters
    ----------
    rmse : float
        The root-mean-square error of the paired dipoles, over all times.
    source_rmse : ndarray, shape (n_sources,)
        The same for each true source; inf for one that was never paired.
    ospa : ndarray, shape (n_times,)
        The OSPA distance at each time, with cut-off 20 mm and order 1.
    lost : bool
        Whether ``rmse`` is above 30 mm.
    """

    rmse: float
    source_rmse: Array
    ospa: Array
    lost: bool


def simulate(
    forward: mne.Forward,
    info: mne.Info,
    active: int | ArrayLike = 3,
    *,
    head_model: str = "continuous",
    snr: float = 10.0,
    random_state: Seed = None,
) -> Simulation:
    """Simulate the paper's experiment: 20 nAm dipoles, planar gradiometers, 1 kHz.

    Each source has a triangle of its own, and a new place in it at every sample. The
    triangles are in the better-seen half of the cortex, at least 30 mm apart, and in
    the left and right hemisphere by turns.

    Parameters
    ----------
    forward : mne.Forward
        The forward solution; the paper's has 8196 vertices.
    info : mne.Info
        The sensors. Only the gradiometers are used.
    active : int | array-like of bool, shape (n_sources, n_times)
        When each source is on. A number is that many sources, on for 50 samples.
    head_model : 'continuous' | 'discrete' | 'spherical'
        The model that makes the fields, as in :class:`PaperSolver`.
    snr : float
        The ratio of signal power to noise power.
    random_state : int | numpy.random.Generator | None
        The seed. It gives the same triangles with every head model.

    Returns
    -------
    simulation : Simulation
        The data and the truth.
    """
    check_forward(forward)
    check_type(info, mne.Info, "info", "an mne.Info")
    snr, on = check_number(snr, "snr", above=0), _schedule(active)
    lead, rng = LeadField(forward), np.random.default_rng(check_seed(random_state))
    grads = [info.ch_names[k] for k in mne.pick_types(info, meg="grad", exclude=[])]
    if not (names := [name for name in grads if name in lead.ch_names]):
        raise ValueError(
            "info and forward share no planar gradiometer. Use Vectorview."
        )
    faces = _draw_faces(
        lead,
        normal_fields(lead, info, names, "continuous"),
        len(on),
        rng,
        forward["src"][0]["nuse"],
    )
    fields = normal_fields(lead, info, names, head_model)
    model = NormalModel(lead.mesh, fields, head_model == "discrete")
    faces = np.repeat(faces, on.shape[1])
    points = model.snap(Points(faces, uniform_weights(len(faces), rng)))
    signal = _AMPLITUDE * np.einsum(
        "nt,ntc->ct", on, model.field(points).reshape(*on.shape, -1)
    )
    nave = max(round(snr * _TRIAL_NOISE**2 / np.mean(signal**2)), 1)
    data = signal + rng.normal(0, _TRIAL_NOISE / np.sqrt(nave), signal.shape)

    plain = mne.create_info(names, _SFREQ, "grad")
    for channel, k in zip(plain["chs"], find(info, names), strict=True):
        channel.update(
            loc=info["chs"][k]["loc"].copy(), coil_type=info["chs"][k]["coil_type"]
        )
    plain["dev_head_t"] = info["dev_head_t"]
    return Simulation(
        mne.EvokedArray(data, plain, nave=nave, verbose="error"),
        mne.make_ad_hoc_cov(plain, dict(grad=_TRIAL_NOISE), verbose="error"),
        lead.mesh.positions(points).reshape(*on.shape, 3),
        on,
    )


def score(simulation: Simulation, result: GMPFResult) -> Score:
    """Compare a result with the truth, pairing the dipoles anew at each sample.

    Parameters
    ----------
    simulation : Simulation
        The truth.
    result : mne_gmpf.GMPFResult
        A fit of all of ``simulation.evoked``, by any solver.

    Returns
    -------
    score : Score
        The errors.
    """
    on = simulation.active
    if len(result.times) != on.shape[1]:
        raise ValueError(
            "result does not cover the simulation. Fit without tmin and tmax."
        )
    errors, distances = np.full(on.shape, np.inf), np.zeros(on.shape[1])
    for k, time in enumerate(result.times):
        found = [
            pos for dipole in result.dipoles for pos in dipole.pos[dipole.times == time]
        ]
        true = simulation.pos[on[:, k], k]
        errors[on[:, k], k], distances[k] = (
            matched_errors(true, found),
            ospa(true, found),
        )
    rmse = _root_mean_square(errors)
    return Score(
        rmse, np.array([_root_mean_square(e) for e in errors]), distances, rmse > _LOST
    )


def _root_mean_square(errors: Array) -> float:
    paired = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(paired**2))) if len(paired) else np.inf


def _schedule(active: int | ArrayLike) -> Array:
    if isinstance(active, int | np.integer):
        return np.ones((check_integer(active, "active", 1, MAX_DIPOLES), 50), bool)
    on = np.array(active, bool)
    if on.ndim != 2 or not on.any() or len(on) > MAX_DIPOLES:
        raise ValueError(
            f"active must be a number or have shape (n_sources, n_times), with 1 to "
            f"{MAX_DIPOLES} sources and at least one of them on."
        )
    return on


def _draw_faces(
    lead: LeadField, fields: Array, n: int, rng: np.random.Generator, n_left: int
) -> Array:
    mesh = lead.mesh
    centres = Points(np.arange(len(mesh.cells)), np.full((len(mesh.cells), 3), 1 / 3))
    strength = np.linalg.norm(NormalModel(mesh, fields, False).field(centres), axis=1)
    pos, right = mesh.positions(centres), mesh.cells[:, 0] >= n_left
    free, chosen = strength >= np.median(strength), []
    for k in range(n):
        if not free.any():
            raise ValueError(f"{n} sources do not fit 30 mm apart. Ask for fewer.")
        wanted = free & (right == k % 2)
        chosen.append(rng.choice(np.flatnonzero(wanted if wanted.any() else free)))
        free &= np.linalg.norm(pos - pos[chosen[-1]], axis=1) > _APART
    return np.array(chosen)
