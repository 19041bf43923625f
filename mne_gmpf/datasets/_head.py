"""The template in a standard helmet or cap, with noise: a head to simulate."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.utils import verbose
from scipy.optimize import minimize
from scipy.spatial import KDTree

from .._input.checks import check_number, check_option
from .._typing import Array, Verbose
from ._coregistration import seat_in_cap
from ._subject import CONDUCTIVITY, FSAVERAGE, SUBJECT, cortical_space, write_subject

_SENSOR_NOISE = dict(grad=2e-12, mag=6e-14, eeg=1.5e-6)  # T/m, T and V, per trial
_BRAIN_NOISE = 1e-7  # Am: root of the summed variance of all background dipoles


@dataclass(frozen=True, eq=False)
class HeadModel:
    """A head and its sensors: all that it takes to simulate and to fit.

    Parameters
    ----------
    info : mne.Info
        The sensors, the sampling rate and the low-pass frequency.
    forward : mne.Forward
        The forward solution. Drawing places and paths needs a surface source space.
    noise_cov : mne.Covariance
        The noise of a single trial.
    bem : mne.bem.ConductorModel
        The conductor that ``forward`` was computed with.
    """

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance
    bem: mne.bem.ConductorModel


@verbose
def make_template_head(
    meg: str | None = "neuromag",
    eeg: str | None = None,
    *,
    spacing: str | int = "ico4",
    mindist: float = 5.0,
    sfreq: float = 600.0,
    subjects_dir: str | Path | None = None,
    verbose: Verbose = None,
) -> HeadModel:
    """Put the fsaverage brain into an MEG helmet, an EEG cap or both.

    Needs nilearn, for its copy of the fsaverage5 surfaces. Their medial wall is not
    cortex, and has no source points.

    Parameters
    ----------
    meg : 'neuromag' | 'ctf151' | 'ctf275' | None
        The MEG system.
    eeg : str | None
        The cap, as named by :func:`mne.channels.get_builtin_montages`. Without MEG, a
        spherical one is worn as :func:`make_template_forward` takes it to be. With MEG,
        it is worn by its fiducials, some 2 cm off the sites that it names.
    spacing : str | int
        The source spacing, as in :func:`mne.setup_source_space`. The surfaces have
        10242 vertices each, so ``'ico5'`` and ``'all'`` are the same.
    mindist : float
        Source points closer than this to the skull are left out, in mm.
    sfreq : float
        The sampling rate in Hz. The low-pass is 40 Hz.
    subjects_dir : path-like | None
        A folder to keep the surfaces in, as subject ``fsaverage5``, for plotting with
        :class:`mne.viz.Brain`. It must not hold another subject of that name.
    verbose : bool | str | int | None
        The log level, as in :func:`mne.set_log_level`.

    Returns
    -------
    head : HeadModel
        The conductor has one layer, or three with EEG; the outer two are the inner
        skull grown by 6 and 12 mm. The noise is that of the sensors plus that of
        random dipoles all over the cortex.
    """
    if meg is None and eeg is None:
        raise ValueError("meg and eeg are both None. Name at least one of them.")
    if meg is not None:
        check_option(meg, ("neuromag", "ctf151", "ctf275"), "meg")
    sfreq = check_number(sfreq, "sfreq", above=80)
    trans = mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")
    info = _make_info(meg, eeg, sfreq, trans)
    if meg is None and (to_cap := seat_in_cap(info)) is not None:
        trans["trans"] = np.linalg.inv(to_cap)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch if subjects_dir is None else subjects_dir).expanduser()
        write_subject(root / SUBJECT)
        src = cortical_space(root, spacing)
        conductivity = CONDUCTIVITY[:1] if eeg is None else CONDUCTIVITY
        bem = mne.make_bem_solution(mne.make_bem_model(SUBJECT, 3, conductivity, root))
    forward = mne.make_forward_solution(info, trans, src, bem, mindist=mindist)
    return HeadModel(info, forward, _make_noise_cov(info, forward), bem)


def _make_info(
    meg: str | None, eeg: str | None, sfreq: float, trans: mne.Transform
) -> mne.Info:
    helmet = mne.channels.read_meg_canonical_info(meg) if meg else None
    cap = mne.channels.make_standard_montage(eeg) if eeg else None
    coils, electrodes = helmet["chs"] if helmet else [], cap.ch_names if cap else []
    names = [coil["ch_name"] for coil in coils] + electrodes
    info = mne.create_info(
        names, sfreq, ["mag"] * len(coils) + ["eeg"] * len(electrodes)
    )
    for channel, coil in zip(info["chs"], coils, strict=False):
        channel.update({key: coil[key] for key in ("loc", "coil_type", "unit", "kind")})
    if coils:
        matrix = np.eye(4)
        matrix[:3, 3] = _seat(np.array([coil["loc"][:3] for coil in coils]), trans)
        info["dev_head_t"] = mne.Transform("meg", "head", matrix)
    # an Info's low-pass and projectors can only be set through data
    blank = mne.EvokedArray(np.zeros((len(names), int(sfreq))), info)
    if cap:
        blank.set_montage(cap).set_eeg_reference(projection=True)
    return blank.filter(None, 40.0).info


def _seat(coils: Array, trans: mne.Transform) -> Array:
    """Find the shift that brings the helmet closest to the scalp, 2 cm off at least."""
    scalp = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif")[0]["rr"]
    tree = KDTree(
        mne.transforms.apply_trans(mne.transforms.invert_transform(trans), scalp)
    )

    def discomfort(shift: Array) -> float:
        gaps = tree.query(coils + np.append(0, shift))[0]
        return gaps.mean() + 5 * np.maximum(0.02 - gaps, 0).sum()

    start = np.array([0.01, tree.data[:, 2].max() + 0.03 - coils[:, 2].max()])
    return np.append(0, minimize(discomfort, start, method="Nelder-Mead").x)


def _make_noise_cov(info: mne.Info, forward: mne.Forward) -> mne.Covariance:
    gain = forward["sol"]["data"].astype(float)
    brain = gain @ gain.T * _BRAIN_NOISE**2 / gain.shape[1]
    sensors = np.square([_SENSOR_NOISE[kind] for kind in info.get_channel_types()])
    return mne.Covariance(brain + np.diag(sensors), list(info.ch_names), [], [], 10_000)
