"""The channels to fit: their projector, their noise, and the subspace they occupy."""

from collections.abc import Collection, Hashable
from functools import cached_property
from hashlib import sha256
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from .._typing import Array
from .checks import listing, warn
from .interpolated import has_positions
from .maxwell import Expansion, moves_head, recording_position
from .projections import (
    make_projector,
    native,
    projection_vectors,
    with_average_reference,
)
from .subspace import Scatter, Subspace, is_average

# No recording comes near these sizes in T, T/m and V; any does in fT, pT or µV
_PLAUSIBLE = {"mag": (1e-5, "T"), "grad": (1e-4, "T/m"), "eeg": (0.3, "V")}
_TYPICAL_NOISE = {"mag": 20e-15, "grad": 5e-13, "eeg": 0.2e-6}  # as make_ad_hoc_cov
_SENSOR_SHIFT = 0.001  # m
_ELECTRODE_SHIFT = 0.002  # m
_COIL_TURN = 5.0  # degrees: more than fine calibration corrects
_REAL_SHARE = 0.005  # of the lead field's size; ICA's error is several times this
_N_PROBES = 2000  # fields that stand for the whole lead field
_ROUNDING = 1e-12, 1e-6  # of the largest variance, in double and single precision
_N_NEIGHBOURS, _FAR_FROM_REFERENCE = 4, 1.25  # their size over the median electrode's
_CANCELLED = 1e-4  # the size of the electrodes' mean over that of one


def shared_channels(
    info: mne.Info,
    modelled: list[str],
    bads: Collection[str],
    noise_cov: mne.Covariance | None,
) -> list[str]:
    """List the good MEG and EEG channels that all inputs have, in `modelled` order."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    recorded = {info.ch_names[k] for k in picks}
    covered = recorded if noise_cov is None else set(noise_cov.ch_names)
    shared = [name for name in modelled if name in recorded and name in covered]
    bad = {*info["bads"], *bads, *([] if noise_cov is None else noise_cov["bads"])}
    _check_potentials(info, set(modelled) - bad if shared else set(info.ch_names))
    if not shared:
        cov = (
            ""
            if noise_cov is None
            else f" and noise_cov ({listing(noise_cov.ch_names)})"
        )
        raise ValueError(
            f"The data ({listing(sorted(recorded)) or 'no MEG or EEG'}) and forward "
            f"({listing(modelled)}){cov} share no MEG or EEG channel. Use files of one "
            "recording, or rename the channels."
        )
    if bad.issuperset(shared):
        raise ValueError(
            "Every channel shared by the data, forward and noise_cov is marked bad in "
            "one of them. Check their 'bads'."
        )
    return [name for name in shared if name not in bad]


def _check_potentials(info: mne.Info, names: set[str]) -> None:
    """Refuse EEG that no change of reference turns back into potentials."""
    for coil, kind in (
        (FIFF.FIFFV_COIL_EEG_CSD, "a current source density"),
        (FIFF.FIFFV_COIL_EEG_BIPOLAR, "bipolar"),
    ):
        eeg = (ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH)
        derived = [ch["ch_name"] for ch in eeg if ch["coil_type"] == coil]
        if derived := [name for name in derived if name in names]:
            raise ValueError(
                f"The EEG is {kind} in {listing(derived)}, but forward gives "
                "potentials against a common reference. Pass the data from before "
                "that step, or drop these channels."
            )


def check_geometry(
    info: mne.Info, forward_info: mne.Info, names: list[str], movable: bool = True
) -> None:
    """Require that the Forward was made for these sensors, placed as they were.

    The fields are `movable` if they go through `lead_operator`.
    """
    ours, theirs = (
        [by_name[name] for name in names]
        for by_name in (
            {ch["ch_name"]: ch for ch in i["chs"]} for i in (info, forward_info)
        )
    )
    here, there = (np.array([ch["loc"] for ch in chs]) for chs in (ours, theirs))
    meg = np.array([ch["kind"] == FIFF.FIFFV_MEG_CH for ch in ours])
    # Data without a montage have NaN or zeros, and say nothing against the Forward
    placed = here[:, :3].any(1) & there[:, :3].any(1)
    shifts = np.nan_to_num(np.linalg.norm((here - there)[:, :3], axis=1)) * placed
    normals = here[:, 9:], there[:, 9:]
    sines = np.linalg.norm(np.cross(*normals), axis=1)
    turns = np.nan_to_num(np.degrees(np.arctan2(sines, np.multiply(*normals).sum(1))))
    for kind, sizes, limit, unit in (
        ("electrode positions", 1e3 * shifts * ~meg, 1e3 * _ELECTRODE_SHIFT, " mm"),
        ("coil positions", 1e3 * shifts * meg, 1e3 * _SENSOR_SHIFT, " mm"),
        ("coil orientations", turns * meg, _COIL_TURN, "°"),
    ):
        if sizes.max() > limit:
            moved = listing([names[k] for k in np.flatnonzero(sizes > limit)])
            warn(
                f"forward was made for other {kind}: {moved} differ by up to "
                f"{sizes.max():.1f}{unit}, so the dipoles may be misplaced. Compute "
                "the forward solution from this recording's info."
            )
    if not meg.any():
        return
    # FIF keeps the compensation grade in the upper half of the coil type
    grades = [int(chs[meg.argmax()]["coil_type"]) >> 16 for chs in (ours, theirs)]
    if grades[0] != grades[1]:
        raise ValueError(
            f"The data have compensation grade {grades[0]}, but forward was made for "
            f"grade {grades[1]}. Call apply_gradient_compensation({grades[1]}) on the "
            "Raw or Epochs, or compute the forward solution and covariance again."
        )
    if info["dev_head_t"] is None or forward_info["dev_head_t"] is None:
        return
    if movable and moves_head(info, forward_info):
        return
    now, then = (
        mne.transforms.apply_trans(i["dev_head_t"], there[meg, :3])
        for i in (info, forward_info)
    )
    if (shift := np.linalg.norm(now - then, axis=1).max()) > _SENSOR_SHIFT:
        warn(
            "forward was made for another head position: its dev_head_t moves sensors "
            f"by up to {1e3 * shift:.1f} mm, and the dipoles may be off by as much. "
            "Compute the forward solution from this recording's info."
        )


def fingerprint(info: mne.Info, names: list[str]) -> Hashable:
    """Collect all of `info` that `Sensors` and `lead_operator` depend on."""
    by_name = {ch["ch_name"]: ch for ch in info["chs"]}
    chs = [by_name[name] for name in names]
    coils = np.array([[c["kind"], c["coil_type"], c["unit"], *c["loc"]] for c in chs])
    projections = tuple(
        (int(p["kind"]), tuple(p["data"]["col_names"]), p["data"]["data"].tobytes())
        for p in native(info["projs"])
    )
    expansion, positions = (
        Expansion.of(info),
        (info["dev_head_t"], recording_position(info)),
    )
    place = tuple(at["trans"].tobytes() for at in positions if expansion and at)
    return tuple(names), coils.tobytes(), projections, expansion, place, passband(info)


class Sensors:
    """The channels `names` of `info`, and the subspace that their data occupy.

    Arrays are in the order of `names`. `data` are (channels, samples) of any number;
    they and `noise_cov` reveal a loss of rank that `info` has no record of.

    Attributes
    ----------
    info : mne.Info
        The channels, with idle projectors that include the EEG's average reference.
    scale : ndarray, shape (channels,)
        A fixed, typical noise size for each channel's type.
    projector : ndarray, shape (channels, channels)
        Applies those projectors.
    reducer : ndarray, shape (rank, channels)
        Projects, and maps onto the subspace. ``reducer * scale`` has orthonormal rows.
    expander : ndarray, shape (channels, rank)
        Maps back to projected channels. ``reducer @ expander`` is the identity.
    left_out : ndarray, shape (channels,)
        Marks the channels that were found interpolated or dead: `reducer` skips them.
    """

    def __init__(
        self,
        info: mne.Info,
        names: list[str],
        noise_cov: mne.Covariance | None,
        rank: Any,
        data: Array | None = None,
    ) -> None:
        self.names, self.rank = names, rank
        picked = mne.pick_info(info, find(info, names), verbose="error")
        self.info = with_average_reference(picked)
        self.types = np.array(self.info.get_channel_types())
        self.scale = np.array([_TYPICAL_NOISE[kind] for kind in self.types])
        self._positions = np.array([ch["loc"][:3] for ch in self.info["chs"]], float)
        self.noise_cov = None if noise_cov is None else self._pick(noise_cov)
        self.covariance: Array | None = None
        removed = projection_vectors(self.info["projs"], names)
        self.projector = make_projector(removed)
        if self.noise_cov is not None:
            values = self.noise_cov.data
            self.covariance = np.diag(values) if values.ndim == 1 else values
            # as in MNE, the covariance's own projectors apply too
            own = projection_vectors(self.noise_cov["projs"], names)
            removed = np.hstack([removed, own])
        subspace = Subspace(self.types, removed / self.scale[:, None])
        if rank != "full":
            self._narrow(subspace, removed, data, bool(info["custom_ref_applied"]))
        subspace.remove(removed / self.scale[:, None])
        basis = subspace.basis()
        self.reducer: Array = basis.T / self.scale
        self.expander: Array = self.projector @ (self.scale[:, None] * basis)
        self.left_out, self._losses = subspace.left_out, subspace.losses

    @cached_property
    def subspace_key(self) -> bytes:
        """A digest of `reducer`: other data change it only if they lack directions."""
        return sha256(self.reducer.tobytes()).digest()

    @cached_property
    def whitener(self) -> Array:
        """Whitens single trials; without a covariance, by the typical noise.

        A covariance from too few samples leaves it fewer rows than `reducer` has.
        """
        sizes, axes = self._noise_axes
        return (axes / sizes).T @ self.reducer

    @cached_property
    def colorer(self) -> Array:
        """Undoes `whitener`."""
        sizes, axes = self._noise_axes
        return self.expander @ (axes * sizes)

    def check_data(self, data: Array, name: str) -> None:
        """Require finite (channels, samples) data in SI units."""
        if np.iscomplexobj(data):
            raise ValueError(f"{name} is complex. Pass the real signal.")
        if not (finite := np.isfinite(data).all(1)).all():
            raise ValueError(
                f"{name} has NaN or inf in {self.listing(~finite)}. Add the channel "
                "to info['bads'], or leave those samples out."
            )
        if data.size:
            self._check_units(np.abs(data, dtype=float).max(1), name)

    def warn_flat(self, data: Array) -> None:
        """Warn of channels that never change while others do, bar the EEG reference."""
        flat = np.ptp(data, axis=1) == 0
        if (
            flat.any()
            and not flat.all()
            and (dead := flat & ~self._reference(data)).any()
        ):
            warn(
                f"Flat but not marked bad: {self.listing(dead)}. A dead channel pulls "
                "dipoles away from it. Add it to info['bads']."
            )

    def warn_unrecorded(self, gain: Array) -> None:
        """Warn if the data have lost directions that the (..., names) `gain` has."""
        fields = gain.reshape(-1, len(self.names))
        fields = fields[:: max(len(fields) // _N_PROBES, 1)] / self.scale
        if real := [loss for loss in self._losses if loss.share(fields) > _REAL_SHARE]:
            n_lost = sum(loss.lost.shape[1] for loss in real)
            share = max(loss.share(fields) for loss in real)
            warn(
                f"The data lack {n_lost} dimension(s) that info does not account for, "
                "as after ICA or interpolation, and that hold "
                f"{100 * share:.1f} % of the fields in forward. Dipoles may be shifted "
                "or split. Remove ICA components with projectors instead of ica.apply, "
                "mark interpolated channels as bad, or apply the same step to forward: "
                "see 'Preprocessing' in the manual."
            )

    def listing(self, mask: ArrayLike) -> str:
        """Name the channels at which `mask` holds."""
        return listing([self.names[k] for k in np.flatnonzero(mask)])

    def _narrow(
        self, subspace: Subspace, vectors: Array, data: Array | None, rereferenced: bool
    ) -> None:
        """Remove what Maxwell filtering, unrecorded steps and the user's rank do."""
        eeg = self.types == "eeg"
        expansion = None if eeg.all() else Expansion.of(self.info)
        if expansion is not None:
            chs = [self.info["chs"][k] for k in np.flatnonzero(~eeg)]
            inner = expansion.basis(chs, self.info["dev_head_t"])[0]
            subspace.confine(~eeg, inner / self.scale[~eeg, None])
        seen, noise = self._scatters(data)
        scatters = [scatter for scatter in (seen, noise) if scatter is not None]
        both = [np.ones_like(eeg)] if eeg.any() and not eeg.all() else []
        # Projecting hides earlier losses, so leave it until a scatter has had it
        directions, sums = vectors / self.scale[:, None], vectors * self.scale[:, None]
        average = is_average(vectors, eeg)
        had = {s: s.lacks(sums) | average for s in scatters}
        for scatter in sorted(scatters, key=lambda s: had[s].sum()):
            subspace.remove(directions[:, had[scatter]])
            alike = seen is not None and (had[seen] <= had[scatter]).all()
            witness = seen if alike and scatter is not seen else None
            if not eeg.all():
                subspace.drop_empty(~eeg, scatter, witness, None, expansion is None)
            if eeg.any():
                subspace.drop_empty(eeg, scatter, witness, self._positions)
            for group in both:  # one ICA may have spanned MEG and EEG
                subspace.drop_empty(group, scatter, witness, independent=False)
            for group in [eeg, *both] if eeg.any() and not rereferenced else []:
                if not subspace.losses:
                    subspace.note_hidden(group, scatter)
        subspace.remove(directions)
        # A diagonal covariance has no directions of its own
        diagonal = self.noise_cov is None or self.noise_cov["diag"]
        guide = (seen or noise) if diagonal else noise
        leading = np.eye(len(eeg)) if guide is None else guide.matrix
        for kind, most in self.rank.items() if isinstance(self.rank, dict) else ():
            # After Maxwell filtering, both types of coil carry the same multipoles
            joint = kind == "meg" or (expansion is not None and kind != "eeg")
            if kind == "meg" or kind in self.types:
                subspace.truncate(~eeg if joint else self.types == kind, most, leading)

    def _scatters(self, data: Array | None) -> tuple[Scatter | None, Scatter | None]:
        """Describe the data and the covariance, where they are given."""
        band = passband(self.info)
        seen = None if data is None else Scatter.of(data, self.scale, band)
        if self.noise_cov is None:
            return seen, None
        n = self.noise_cov["nfree"] or 0
        matrix = self.covariance / np.outer(self.scale, self.scale)
        return seen, Scatter(matrix, n, n * band)

    @cached_property
    def _noise_axes(self) -> tuple[Array, Array]:
        """The noise's standard deviations, and their axes in the subspace."""
        if self.covariance is None or not len(self.reducer):
            return np.ones(len(self.reducer)), np.eye(len(self.reducer))
        values, axes = np.linalg.eigh(self.reducer @ self.covariance @ self.reducer.T)
        # Rounding shows as negative variances, and makes positive ones as large
        kept = values > np.clip(-2 * values[0], *np.multiply(_ROUNDING, values[-1]))
        return np.sqrt(values[kept]), axes[:, kept]

    def _reference(self, data: Array) -> Array:
        """Mark the electrode that is zero because it is the reference, if any."""
        eeg = self.types == "eeg"
        zero, nobody = eeg & ~data.any(1), np.zeros(len(eeg), bool)
        if zero.sum() != 1 or eeg.sum() < 2:
            return nobody
        others = np.flatnonzero(eeg & ~zero)
        sizes = data[others].std(1)
        if data[others].mean(0).std() < _CANCELLED * np.median(sizes):
            return nobody  # the reference is the average
        if has_positions(self._positions[eeg]):  # potentials shrink towards it
            away = np.linalg.norm(
                self._positions[others] - self._positions[zero], axis=1
            )
            near = sizes[away.argsort()[:_N_NEIGHBOURS]]
            if np.median(near) > _FAR_FROM_REFERENCE * np.median(sizes):
                return nobody
        return zero

    def _pick(self, noise_cov: mne.Covariance) -> mne.Covariance:
        """Copy and check the covariance of these channels, in native float64."""
        if np.iscomplexobj(noise_cov.data):
            raise ValueError("noise_cov is complex. Compute it from the real signal.")
        picked = mne.pick_channels_cov(
            noise_cov, self.names, exclude=[], ordered=True, verbose="error"
        )
        values = picked["data"] = np.array(picked.data, float)
        for projection in picked["projs"]:
            projection["data"]["data"] = np.array(projection["data"]["data"], float)
        variances = values if values.ndim == 1 else values.diagonal()
        broken = ~(variances >= 0) | np.isinf(variances)
        if not broken.any():
            broken = ~np.isfinite(values.reshape(len(values), -1)).all(1)
        if broken.any():
            raise ValueError(
                "noise_cov has NaN, inf or a negative variance in "
                f"{self.listing(broken)}. Mark the channel as bad, or compute the "
                "covariance again."
            )
        for kind in np.unique(self.types):
            if not variances[self.types == kind].any():
                raise ValueError(
                    f"noise_cov is zero for all {kind} channels. Compute it from data "
                    "with noise, or use mne.make_ad_hoc_cov."
                )
        self._check_units(np.sqrt(variances), "noise_cov")
        return picked

    def _check_units(self, sizes: Array, name: str) -> None:
        for kind, (limit, si_unit) in _PLAUSIBLE.items():
            chosen = sizes[self.types == kind]
            if len(chosen) and (size := np.median(chosen)) > limit:
                raise ValueError(
                    f"{name} has {kind} values of about {size:.2g}, which cannot be in "
                    f"{si_unit}. Are the units fT or µV? Rescale to SI units."
                )


def find(info: mne.Info, names: list[str]) -> Array:
    """Index `names` among the channels of `info`."""
    return mne.pick_channels(info.ch_names, names, ordered=True)


def passband(info: mne.Info) -> float:
    """Compute the share of all frequencies that the low-pass filter leaves."""
    return min(2 * (info["lowpass"] or np.inf) / info["sfreq"], 1.0)
