"""The channels to fit: their projector, their noise, and the subspace they occupy."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from hashlib import sha256
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from . import values
from .checks import marked, warn
from .interpolated import find_splined
from .maxwell import first_position
from .multipoles import Expansion
from .projections import (
    make_projector,
    native,
    picked_and_referenced,
    projection_vectors,
)
from .subspace import Scatter, Subspace, is_average

_TYPICAL_NOISE = {"mag": 20e-15, "grad": 5e-13, "eeg": 0.2e-6}  # as make_ad_hoc_cov
_REAL_SHARE = 0.005  # of the lead field's size; ICA's error is several times this
_SHARED = 0.999  # the cosine between a direction and a subspace that has it
_N_PROBES = 2000  # fields that stand for the whole lead field
_ROUNDING = 1e-12, 1e-6  # of the largest variance, in double and single precision


def fingerprint(info: mne.Info, names: list[str], precision: type = float) -> Hashable:
    """Collect all of `info` that `Sensors` and `lead_operator` depend on."""

    def digest(values: ArrayLike) -> bytes:
        return np.asarray(values, precision).tobytes()

    by_name = {ch["ch_name"]: ch for ch in info["chs"]}
    expansion = Expansion.of(info)
    # which coils a Maxwell filter fitted is inferred from all that the data have
    chs = info["chs"] if expansion else [by_name[name] for name in names]
    coils = np.array([[c["kind"], c["coil_type"], c["unit"], *c["loc"]] for c in chs])
    projections = tuple(
        (int(p["kind"]), tuple(p["data"]["col_names"]), digest(p["data"]["data"]))
        for p in native(info["projs"])
    )
    positions = info["dev_head_t"], first_position(info)
    place = tuple(digest(at["trans"]) for at in positions if expansion and at)
    band = digest([info["lowpass"] or np.inf, info["sfreq"]])
    return tuple(names), digest(coils), projections, expansion, place, band


class Sensors:
    """The channels `names` of `info`, and the subspace that their data occupy.

    Arrays are in the order of `names`. `data` are (channels, samples) of any number;
    they and `noise_cov` reveal a loss of rank that `info` has no record of. Only the
    dimensions that `others` of the same channels have too are kept.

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
        others: "Sequence[Sensors]" = (),
    ) -> None:
        self.names, self.rank = names, rank
        self.info = picked_and_referenced(info, find(info, names))
        self.types = np.array(self.info.get_channel_types())
        self.scale = np.array([_TYPICAL_NOISE[kind] for kind in self.types])
        self._positions = np.array([ch["loc"][:3] for ch in self.info["chs"]], float)
        self.noise_cov = None
        if noise_cov is not None:
            self.noise_cov = values.pick_covariance(noise_cov, names, self.types)
        self.covariance: Array | None = None
        removed = projection_vectors(self.info["projs"], names)
        self.projector = make_projector(removed)
        if self.noise_cov is not None:
            given = self.noise_cov.data
            self.covariance = np.diag(given) if given.ndim == 1 else given
            # as in MNE, the covariance's own projectors apply too
            own = projection_vectors(self.noise_cov["projs"], names)
            removed = np.hstack([removed, own])
        subspace = Subspace(self.types, removed / self.scale[:, None])
        if rank != "full":
            self._narrow(subspace, removed, data, bool(info["custom_ref_applied"]))
        basis = subspace.projected_basis()
        for other in others:
            _, cosines, axes = np.linalg.svd(other.reducer * self.scale @ basis, False)
            basis = basis @ axes[cosines > _SHARED].T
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

    def undoing(self, whitener: Array) -> Array:
        """Compute the map back to channels, after `reducer` and a `whitener`."""
        return self.expander @ np.linalg.inv(whitener)

    def check_data(self, data: Array, name: str) -> None:
        """Require finite (channels, samples) data in SI units."""
        values.check_data(data, self.names, self.types, name)

    def warn_flat(self, data: Array) -> None:
        """Warn of channels that never change while others do, bar the EEG reference."""
        values.warn_flat(data, self.names, self.types, self._positions)

    def warn_unrecorded(self, gain: Array) -> None:
        """Warn if the data have lost directions that the (..., names) `gain` has."""
        fields = gain.reshape(-1, len(self.names))
        fields = fields[:: max(len(fields) // _N_PROBES, 1)] / self.scale
        if real := [loss for loss in self._losses if loss.share(fields) > _REAL_SHARE]:
            n_lost = sum(loss.lost.shape[1] for loss in real)
            share = max(loss.share(fields) for loss in real)
            warn(
                f"The data lack {n_lost} dimension(s) that info does not account for, "
                "as after ICA, interpolation or a Maxwell filter with no record "
                f"(average_movements), and that hold {100 * share:.1f} % of the fields "
                "in forward. Dipoles may be shifted or split. Remove ICA components "
                "with projectors instead of ica.apply, mark interpolated channels as "
                "bad, compensate movements with maxwell_filter, or apply the same step "
                "to forward: see 'Preprocessing' in the manual."
            )

    def listing(self, mask: ArrayLike) -> str:
        """Name the channels at which `mask` holds."""
        return marked(self.names, mask)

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
        if seen is not None and eeg.any():
            electrodes = np.flatnonzero(eeg)
            cap = mne.pick_info(self.info, electrodes, verbose="error")
            splined = find_splined(seen.matrix[np.ix_(eeg, eeg)], cap)
            subspace.leave_out(electrodes[splined])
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
        powers, axes = np.linalg.eigh(self.reducer @ self.covariance @ self.reducer.T)
        # Rounding shows as negative variances, and makes positive ones as large
        kept = powers > np.clip(-2 * powers[0], *np.multiply(_ROUNDING, powers[-1]))
        return np.sqrt(powers[kept]), axes[:, kept]


def by_dimensions(
    info: mne.Info, names: list[str], samples: Iterable[Array]
) -> list[list[int]]:
    """Group the (channels, n) `samples` of recordings that lack the same dimensions.

    They were then interpolated or cleaned alike, and have the same dead channels.
    """
    picks = find(info, names)
    types = np.array(info.get_channel_types(picks))
    scale, eeg = np.array([_TYPICAL_NOISE[kind] for kind in types]), types == "eeg"
    cap = mne.pick_info(info, picks[eeg], verbose="error") if eeg.any() else None
    projected = projection_vectors(info["projs"], names) * scale[:, None]
    projected = np.linalg.qr(projected)[0]
    groups: list[tuple[Array, Array, list[int]]] = []
    for k, data in enumerate(samples):
        marks, lost = np.ptp(data, axis=1) == 0, np.zeros((len(names), 0))
        if scatter := Scatter.of(data, scale, passband(info)):
            # to confirm a known loss is far quicker than to find it
            losses = [*(theirs for _, theirs, _ in groups), projected]
            known = (loss for loss in losses if scatter.lacks(loss).all())
            rest, lost = Subspace(types, lost), next(known, lost)
            rest.remove(lost)
            lost = np.hstack([lost, *(rest.empty(own, scatter) for own in (eeg, ~eeg))])
            if cap is not None:
                marks[eeg] |= find_splined(scatter.matrix[np.ix_(eeg, eeg)], cap)
        for their_marks, theirs, members in groups:
            same = theirs.shape == lost.shape and (their_marks == marks).all()
            if same and (np.linalg.norm(theirs.T @ lost, axis=0) > _SHARED).all():
                members.append(k)
                break
        else:
            groups.append((marks, lost, [k]))
    return [members for *_, members in groups]


def find(info: mne.Info, names: list[str]) -> Array:
    """Index `names` among the channels of `info`."""
    index = {name: k for k, name in enumerate(info.ch_names)}
    return np.array([index[name] for name in names], int)


def passband(info: mne.Info) -> float:
    """Compute the share of all frequencies that the low-pass filter leaves."""
    return min(2 * (info["lowpass"] or np.inf) / info["sfreq"], 1.0)
