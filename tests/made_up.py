"""Results with a diffuse part or a rhythm whose every value a test knows."""

from dataclasses import replace

import numpy as np
from handmade import changed

from mne_gmpf._record.record import Diffuse, Rhythm

CENTRE, PEAK = np.array([0.04, -0.04, 0.03]), 90  # of the diffuse part: m, and sample


def with_diffuse(result, share=0.4, size=1.0):
    """Add a blob as strong at the sensors as the data. A share of 1 has no dipole."""
    record = result._record
    distance = np.linalg.norm(record.anatomy.mesh.rr - CENTRE, axis=1)
    currents = 1e-9 * np.exp(-0.5 * (distance / 0.02) ** 2)[:, None, None] * [[1], [2]]
    course = np.exp(-0.5 * ((np.arange(len(record.times)) - PEAK) / 10) ** 2)
    fields = size * record.measured[:, [PEAK]]
    diffuse = Diffuse(fields, currents.astype(np.float32), course[None], share)
    return changed(result, diffuse=diffuse, sources=record.sources * (share < 1))


def with_candidate(result):
    """Make the first dipole an area of 15 mm, and the second a candidate of 0.31."""
    first, second = result._record.sources
    sources, candidates = (
        [replace(first, extent=0.015)],
        (replace(second, probability=0.31),),
    )
    return changed(result, sources=sources, candidates=candidates)


def as_rhythm(result, ratios):
    """Keep a dipole per ratio. The power falls on the left and rises on the right."""
    record, hertz = result._record, np.arange(0.0, 46, 2)
    side = np.sign([channel["loc"][0] for channel in record.info["chs"]])
    in_band = (hertz >= 15) & (hertz <= 25)

    def spectra(factors, level):
        reference = level * np.ones((len(factors), 1)) / (1 + hertz)
        return np.array([reference * np.power.outer(factors, in_band), reference])

    ratios = np.array(ratios, float)
    changes = np.outer([1e-26, 0.5e-26], side)
    sensors, sources = spectra(2.0**side, 1e-26), spectra(ratios, 1e-17)
    rhythm = Rhythm((15.0, 25.0), ratios, hertz, sensors, sources, changes)
    return changed(result, rhythm=rhythm, sources=record.sources[: len(ratios)])
