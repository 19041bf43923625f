"""The paper's regions of interest: a minimum-norm map, sampled and clustered."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from .._typing import Array
from ._head_models import NormalModel

_LAMBDA = 1 / 9  # MNE's default, relative to the mean eigenvalue of L L'
_N_DRAWS, _SMALLEST_REGION = 200, 7
_LINK = 0.012  # m between draws that are neighbours


class Rois(NamedTuple):
    """What the map of one sample says."""

    chance: Array  # (faces,): in proportion to the amplitude; sums to one
    centres: Array  # (regions, 3), the largest region first


class RoiFinder:
    """The minimum-norm inverse of a head model's vertices."""

    def __init__(self, model: NormalModel) -> None:
        self._model, gram = model, model.fields.T @ model.fields
        scaled = gram / gram.diagonal().mean()
        self._inverse = np.linalg.inv(scaled + _LAMBDA * np.eye(len(gram)))

    def find(self, sample: Array, rng: np.random.Generator) -> Rois:
        """Map a whitened sample, draw vertices by amplitude, and cluster them."""
        mesh, estimate = self._model.mesh, self._model.products(self._inverse @ sample)
        # The dipoles' amplitude is positive, as a chance must be
        amplitude = estimate.clip(0).astype(float)
        if not amplitude.any():
            return Rois(mesh.measure / mesh.measure.sum(), np.zeros((0, 3)))
        draws = rng.choice(mesh.rr, _N_DRAWS, p=amplitude / amplitude.sum())
        labels = fcluster(linkage(draws, "single"), _LINK, "distance")
        sizes = np.bincount(labels)
        kept = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= _SMALLEST_REGION)]
        centres = (labels == kept[:, None]) @ draws / sizes[kept, None]
        by_face = amplitude.take(mesh.cells) @ np.ones(3)
        return Rois(by_face / by_face.sum(), centres)
