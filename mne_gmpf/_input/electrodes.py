"""What the names and positions of electrodes tell."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._typing import Array

_FEWEST_ELECTRODES = 5  # to fit a sphere and still interpolate
_SITE = r"[a-z]{1,3}(?:\d{1,3}h?|z)"
# "EEG F3-A1", "Fp1-REF", "Cz..", "F3-M1+M2", and "T8-P8-0" if MNE has numbered twins
_NAME = re.compile(
    rf"(?:eeg[\s_-]*)?(?P<site>{_SITE})(?:[\s_-]+(?:ref|le|ar|avg|av|car)"
    rf"|\s*-\s*(?P<reference>{_SITE}(?:[+/]?{_SITE})?)(?:-\d)?)?[.\s]*"
)


def read_names(names: Sequence[str]) -> tuple[list[str], Array]:
    """Give each channel's site in lower case, or "", and mark the bipolar channels.

    A name of two sites is ordinary if the second is the reference of most channels.
    """
    found = [_NAME.fullmatch(name.strip().lower()) for name in names]
    pairs = [(m["site"], m["reference"] or "") if m else ("", "") for m in found]
    references = Counter(reference for site, reference in pairs if site)
    shared = {name for name, n in references.items() if 2 * n > references.total()}
    # in "A1-Fp1", "A2-AF7", a socket and its site, no name comes twice
    uses = Counter(name for pair in pairs for name in pair)
    bipolar = [
        bool(other) and other not in shared and uses[site] + uses[other] > 2
        for site, other in pairs
    ]
    sites = [site if not other or other in shared else "" for site, other in pairs]
    return sites, np.array(bipolar, bool)


def has_positions(positions: Array) -> bool:
    """Tell whether enough electrodes all have a place of their own."""
    distinct = len(np.unique(positions, axis=0)) == len(positions)
    enough = len(positions) >= _FEWEST_ELECTRODES
    return bool(enough and distinct and np.isfinite(positions).all())


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of the sphere nearest to `points`."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.square(points).sum(1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1).mean()
