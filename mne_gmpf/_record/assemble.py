"""From the filter's whitened arrays back to the recording's channels and units."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import mne
import numpy as np

from .._head.diffuse import minimum_norm
from .._head.head import Setup, Whitened
from .._head.head_error import HeadError
from .._input.recording import Recording, fitted_info
from .._input.sensors import find
from .._model.curvature import curvature_term
from .._smoother.estimate import Estimate
from .._smoother.tracks import Track
from .._typing import Array
from .record import Diffuse, Record
from .source import SourceRecord

_MOST_WAVES = 48  # patterns of the diffuse part that a result keeps
_MANY_SAMPLES = 1_000_000  # stands for the samples behind a covariance made regular


@dataclass(frozen=True, eq=False)
class Assembler:
    """Builds the records of fits with one head model."""

    setup: Setup
    head: Whitened
    info: mne.Info  # of the data
    settings: dict[str, Any]

    @cached_property
    def whitener(self) -> Array:
        """Whitens the channels of a single trial."""
        return self.head.whitener @ self.setup.sensors.reducer

    @cached_property
    def colorer(self) -> Array:
        """Undoes `whitener`."""
        return self.setup.sensors.undoing(self.head.whitener)

    @cached_property
    def order(self) -> Array:
        """Puts the channels in the user's order."""
        return np.argsort(find(self._fitted_info, self.setup.sensors.names))

    def record(self, estimate: Estimate, recording: Recording) -> Record:
        """Build the record of `estimate`."""
        sensors, data = self.setup.sensors, recording.data
        order = self.order
        fitted, sources = np.zeros(data.shape), []
        for track in sorted(estimate.tracks, key=lambda t: -abs(t.peak_amplitude)):
            source, field = self.describe(track, recording.nave)
            fitted[:, track.samples] += field
            sources.append(self._in_order(source))
        khi2, gof = self.goodness(data, fitted, recording.nave)
        return Record(
            info=self._fitted_info,
            noise_cov=self._noise_cov,
            anatomy=self.setup.anatomy,
            sources=sources,
            times=recording.times,
            measured=sensors.projector[order] @ data,
            fitted=sensors.projector[order] @ fitted,
            nave=recording.nave,
            comment=recording.comment,
            rank=self.head.model.rank,
            khi2=khi2,
            gof=gof,
            number_probability=estimate.number_probability,
            noise_scale=estimate.noise_scale * self._scale,
            diagnostics=estimate.diagnostics,
            rois=estimate.maps.rois,
            map_vertices=self.head.mapper.vertices,
            map_data=estimate.maps.data,
            map_step=estimate.maps.span / recording.info["sfreq"],
            settings=self.settings,
            versions=_versions(),
            trial=recording.trial,
            candidates=tuple(
                self._in_order(self.describe(t, recording.nave)[0])
                for t in estimate.candidates
            ),
            diffuse=self.diffuse(estimate.diffuse, fitted, recording.nave),
        )

    def _in_order(self, source: SourceRecord) -> SourceRecord:
        return replace(source, topography=source.topography[self.order])

    def describe(self, track: Track, nave: float) -> tuple[SourceRecord, Array]:
        """Put a track in SI units; also return its (channels, samples) field."""
        lead, peak = self.setup.lead, int(np.abs(track.amplitude).argmax())
        changes = len(track.clouds) > 1 or track.turns
        distinct = track if changes else track.take(slice(1))
        row = min(peak, len(distinct.samples) - 1)
        ori = lead.orientations(distinct.points, distinct.ori)
        # Of the two signs, take the one that points out of the cortex; off it, the one
        # that makes the peak positive
        point = distinct.points.take([row])
        facing = track.shared_area.ori if track.shared_area else distinct.ori[row]
        outward = lead.orientations(point, facing[None])[0] @ lead.normals(point)[0]
        sign = np.copysign(1, outward or track.peak_amplitude)
        amplitude = sign * track.amplitude / np.sqrt(nave)
        signal, topography = self._field(track, distinct, row)
        pos = lead.mesh.positions(track.points)
        spread = np.square(np.outer(track.amplitude, track.moment_error))
        share = self.head.model.eeg_share(self.whitener @ topography)
        covariance, width = self._head_error.at(
            pos[peak], share, track.width, track.crowding
        )
        source = SourceRecord(
            samples=track.samples,
            pos=pos,
            ori=sign * ori * np.ones_like(pos),
            amplitude=amplitude,
            moment_sd=np.sqrt((track.variance[:, None] + spread) / nave),
            cloud_index=track.cloud_index,
            cloud_faces=np.array([cloud.cells for cloud in track.clouds]),
            cloud_weights=np.array([cloud.weights for cloud in track.clouds]),
            topography=sign * topography,
            probability=float(track.probability),
            head_covariance=covariance,
            width=0.0 if track.turns else width,
            extent=float(track.width),
        )
        return source, signal / np.sqrt(nave)

    def _field(self, track: Track, distinct: Track, row: int) -> tuple[Array, Array]:
        """Return a track's field at the channels, and that of a unit amplitude."""
        if track.area is not None:
            signal = self.colorer @ track.area.T
            if track.shared_area:
                return signal, self.colorer @ track.shared_area.field
            return signal, signal[:, row] / (track.amplitude[row] or np.inf)
        mesh = self.setup.lead.mesh
        gain = mesh.interpolate(self.setup.gain, distinct.points)
        if len(gain) == 1:
            gain += curvature_term(mesh, self.setup.gain, distinct.points)
        fields = (distinct.ori[:, None] @ gain)[:, 0]
        return fields.T * track.amplitude, fields[row]

    def diffuse(
        self, white: Array | None, fitted: Array, nave: float
    ) -> Diffuse | None:
        """Describe the whitened (samples, components) diffuse part."""
        if white is None:
            return None
        setup, sensors = self.setup, self.setup.sensors
        courses, patterns = _factors(white / np.sqrt(nave))
        reduced = (
            np.linalg.solve(self.head.whitener, patterns.T)
            if len(patterns)
            else patterns.T
        )
        # what varies from sensor to sensor as no brain's field does is left out
        smooth, local = minimum_norm(
            setup.head.geometry,
            setup.gain,
            setup.reach,
            setup.reach_factor * sensors.reducer,
            reduced,
        )
        signals = self.head.whitener @ smooth @ courses.T, self.whitener @ fitted
        own, dipolar = (np.vdot(signal, signal) for signal in signals)
        return Diffuse(
            fields=sensors.expander[self.order] @ smooth,
            currents=local,
            courses=courses.T,
            share=float(own / (own + dipolar or 1)),
        )

    def goodness(self, data: Array, fitted: Array, nave: float) -> tuple[Array, Array]:
        """Compute the whitened residual's power, and the percentage explained."""
        misfit, power = (
            nave * np.square(self.whitener @ x).sum(0) for x in (data - fitted, data)
        )
        return misfit, 100 * ((power - misfit) / np.maximum(power, 1e-300)).clip(0, 1)

    @cached_property
    def _scale(self) -> float:
        return self.setup.scale_of(self.head)

    @cached_property
    def _fitted_info(self) -> mne.Info:
        return fitted_info(self.info, self.setup.sensors.names)

    @cached_property
    def _head_error(self) -> HeadError:
        anatomy = self.setup.anatomy
        return HeadError.of(
            self.settings.get("head_error", 0), anatomy.subject, anatomy.mesh.rr
        )

    @cached_property
    def _noise_cov(self) -> mne.Covariance:
        """The covariance that was used, which may have been learned or regularised."""
        sensors = self.setup.sensors
        matrix = sensors.expander @ self.head.covariance @ sensors.expander.T
        projs = [] if sensors.noise_cov is None else sensors.noise_cov["projs"]
        return mne.Covariance(matrix, list(sensors.names), [], projs, _MANY_SAMPLES)


def _factors(white: Array) -> tuple[Array, Array]:
    """Split (samples, components) values into their few courses and patterns."""
    used = white[white.any(1)]
    if not len(used):
        return white[:, :0], used
    if len(used) > _MOST_WAVES:  # a random sketch has the same span
        used = np.random.default_rng(0).standard_normal((_MOST_WAVES, len(used))) @ used
    _, sizes, axes = np.linalg.svd(used, full_matrices=False)
    patterns = axes[sizes > 1e-6 * sizes[0]]
    return white @ patterns.T, patterns


@cache
def _versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("mne-gmpf", "mne", "numpy", "scipy", "numba")
    }
