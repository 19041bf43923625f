"""From the filter's whitened arrays back to the recording's channels and units."""

from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from .._head.head import Setup
from .._input.recording import Recording
from .._input.sensors import find
from .._smoother.estimate import Estimate
from .._smoother.tracks import Track
from .._typing import Array
from .record import Record
from .source import SourceRecord


def assemble(
    estimate: Estimate, setup: Setup, recording: Recording, settings: dict[str, Any]
) -> Record:
    """Build the record of `estimate`."""
    sensors, kept, n_times = setup.sensors, recording.kept, len(recording.times)
    order = np.argsort(find(recording.info, sensors.names))  # the user's order
    fitted, sources = np.zeros(recording.data.shape), []
    for track, mean, variance in zip(
        estimate.tracks, estimate.amplitudes, estimate.variances, strict=True
    ):
        source, field = describe(setup, track, mean, variance, recording.nave)
        fitted[:, kept[track.samples]] += field
        topography = source.topography[order]
        sources.append(
            replace(source, samples=kept[track.samples], topography=topography)
        )

    def at_all_times(values: Array) -> Array:
        spread_out = np.zeros((n_times, *values.shape[1:]))
        spread_out[kept] = values
        return spread_out

    probability = at_all_times(estimate.number_probability)
    probability[np.setdiff1d(np.arange(n_times), kept), 0] = 1
    # a map stands for a span of fitted samples; stretch them over skipped ones too
    step = -(-estimate.map_span * n_times // len(kept))
    spans = np.searchsorted(kept, np.arange(0, n_times, step))
    spans = np.minimum(spans // estimate.map_span, estimate.maps.shape[1] - 1)
    return Record(
        info=recording.info,
        noise_cov=sensors.noise_cov,
        anatomy=setup.anatomy,
        sources=sources,
        times=recording.times,
        measured=sensors.projector[order] @ recording.data,
        fitted=sensors.projector[order] @ fitted,
        nave=recording.nave,
        comment=recording.comment,
        rank=setup.model.rank,
        khi2=at_all_times(estimate.misfit),
        gof=at_all_times(goodness(estimate.misfit, estimate.power)),
        number_probability=probability,
        noise_scale=estimate.noise_scale,
        diagnostics=at_all_times(estimate.diagnostics),
        rois=estimate.rois,
        map_vertices=setup.mapper.vertices,
        map_data=estimate.maps[:, spans],
        map_step=step / recording.info["sfreq"],
        settings=settings,
        versions=_versions(),
    )


def describe(
    setup: Setup, track: Track, mean: Array, variance: Array, nave: float
) -> tuple[SourceRecord, Array]:
    """Put a track in SI units; also return its (channels, samples) field."""
    lead, peak = setup.lead, int(np.abs(mean).argmax())
    ori = lead.orientations(track.points, track.ori)
    # of the two signs, take the one that points out of the cortex
    sign = np.copysign(1, ori[peak] @ lead.normals(track.points.take([peak]))[0])
    amplitude = sign * mean / np.sqrt(nave)
    distinct = track if len(track.clouds) > 1 else track.take(slice(1))
    gain = lead.mesh.interpolate(lead.gain, distinct.points)[..., setup.columns]
    fields = sign * (distinct.ori[:, None] @ gain)[:, 0]
    spread = np.square(track.moment_error * mean[:, None])
    source = SourceRecord(
        samples=track.samples,
        pos=lead.mesh.positions(track.points),
        ori=sign * ori,
        amplitude=amplitude,
        moment_sd=np.sqrt((variance[:, None] + spread) / nave),
        cloud_index=track.cloud_index,
        cloud_faces=np.array([cloud.cells for cloud in track.clouds]),
        cloud_weights=np.array([cloud.weights for cloud in track.clouds]),
        topography=fields[min(peak, len(fields) - 1)],
    )
    return source, fields.T * amplitude


def goodness(misfit: Array, power: Array) -> Array:
    """Compute the percentage of the whitened data's power that is explained."""
    return 100 * ((power - misfit) / np.maximum(power, 1e-300)).clip(0, 1)


@cache
def _versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("mne-gmpf", "mne", "numpy", "scipy", "numba")
    }
