"""The prior probability of a dipole over the cortex."""

from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._input.checks import check_type
from .._typing import Array

_ELSEWHERE = 0.02  # prior share spread over the whole cortex, in case the map is wrong


def prior_density(prior: Any, src: mne.SourceSpaces) -> Array:
    """Turn labels, a SourceEstimate or None into a density at each source point."""
    if prior is None:
        return np.ones(sum(len(hemi["vertno"]) for hemi in src))
    parts = list(prior) if isinstance(prior, list | tuple) else [prior]
    values = [np.zeros(hemi["np"]) for hemi in src]
    for part in parts:
        kinds = mne.Label | mne.BiHemiLabel | mne.SourceEstimate
        check_type(part, kinds, "prior", "a Label, a list of them or a SourceEstimate")
        subject = src[0].get("subject_his_id")
        if part.subject and subject and part.subject != subject:
            raise ValueError(
                f"prior is on subject {part.subject!r} and forward on {subject!r}. "
                "Morph the prior to that subject."
            )
        for side, vertices, weights in _entries(part):
            if len(vertices) and vertices.max() >= len(values[side]):
                raise ValueError(
                    "prior names vertices that the surface of forward does not have. "
                    "Morph the prior to that subject."
                )
            values[side][vertices] = np.maximum(values[side][vertices], weights)
            if isinstance(part, mne.SourceEstimate):
                _fill(values[side], vertices, src[side])
    density = np.concatenate(
        [v[hemi["vertno"]] for v, hemi in zip(values, src, strict=True)]
    )
    if not density.any():
        raise ValueError(
            "prior is zero at every source point of forward. Use a larger label, or a "
            "map with positive values."
        )
    return (1 - _ELSEWHERE) * density / density.mean() + _ELSEWHERE


def _entries(part: Any) -> list[tuple[int, Array, Array | float]]:
    if isinstance(part, mne.BiHemiLabel):
        return _entries(part.lh) + _entries(part.rh)
    if isinstance(part, mne.Label):
        return [(int(part.hemi == "rh"), np.asarray(part.vertices, int), 1.0)]
    if not np.isfinite(part.data).all():
        raise ValueError("prior contains NaN or inf. Set those values to zero.")
    return [
        (side, part.vertices[side], np.abs(data).max(1))
        for side, data in enumerate([part.lh_data, part.rh_data])
    ]


def _fill(values: Array, known: Array, hemi: dict) -> None:
    """Give source points the value of a vertex within 5 mm: grids may differ."""
    missing = np.setdiff1d(hemi["vertno"], known)
    if len(known) and not np.isin(known, hemi["vertno"]).all():
        distance, nearest = KDTree(hemi["rr"][known]).query(hemi["rr"][missing])
        values[missing] = np.where(distance < 0.005, values[known[nearest]], 0)
