"""SSP projectors and the EEG reference."""

import pickle
from collections.abc import Iterable
from functools import lru_cache

import mne
import numpy as np
from mne.io.constants import FIFF

from .._typing import Array

_DEPENDENT = 0.01  # MNE drops projection vectors this close to the span of the others


def picked_and_referenced(info: mne.Info, picks: Array) -> mne.Info:
    """Pick channels, as `_with_average_reference` has them. Don't change the answer."""
    # MNE checks every channel anew, which would be a tenth of each further fit
    return _picked(pickle.dumps(info), tuple(picks.tolist()))


@lru_cache(maxsize=4)
def _picked(info: bytes, picks: tuple[int, ...]) -> mne.Info:
    picked = mne.pick_info(pickle.loads(info), picks, verbose="error")
    return _with_average_reference(picked)


def _with_average_reference(info: mne.Info) -> mne.Info:
    """Copy `info`, with idle float64 projectors that include the EEG's average.

    Subtracting the average removes any reference that the channels have in common.
    """
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    projections = native(info["projs"])
    for projection in blank.info["projs"]:
        projection["active"] = False
    blank.del_proj()
    if eeg := {info.ch_names[k] for k in mne.pick_types(info, eeg=True, exclude=[])}:
        blank.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
        if any(_averages(projection, eeg) for projection in projections):
            blank.del_proj()
    # add_proj would drop one of two projectors that have the same description
    blank.info["projs"].extend(projections)
    return blank.info


def native(projections: Iterable[mne.Projection]) -> list[mne.Projection]:
    """Copy `projections` as idle ones, in float64."""
    return [
        mne.Projection(
            data=dict(p["data"], data=np.array(p["data"]["data"], float, ndmin=2)),
            desc=p["desc"],
            kind=p["kind"],
            active=False,
            explained_var=p.get("explained_var"),
        )
        for p in projections
    ]


def projection_vectors(
    projections: Iterable[mne.Projection], names: list[str]
) -> Array:
    """Stack the (channels, n) unit vectors that `projections` remove from `names`."""
    parts = [np.zeros((len(names), 0))]
    for projection in native(projections):
        values = projection["data"]["data"]
        if not np.isfinite(values).all():
            raise ValueError(
                f"The projector {projection['desc']!r} has NaN or inf. Remove it with "
                "del_proj, or compute it again."
            )
        column = {name: k for k, name in enumerate(projection["data"]["col_names"])}
        padded = np.pad(values, ((0, 0), (0, 1)))
        parts.append(padded[:, [column.get(name, -1) for name in names]].T)
    vectors = np.hstack(parts)
    sizes = np.linalg.norm(vectors, axis=0)
    return vectors[:, sizes > 0] / sizes[sizes > 0]


def make_projector(vectors: Array) -> Array:
    """Make the matrix that removes the unit `vectors`, as MNE's apply_proj does."""
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    basis = basis[:, sizes > _DEPENDENT * sizes.max(initial=0)]
    return np.eye(len(vectors)) - basis @ basis.T


def _averages(projection: mne.Projection, eeg: set[str]) -> bool:
    average = projection["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    named = projection["desc"] == "Average EEG reference"
    return (average or named) and eeg.issubset(projection["data"]["col_names"])
