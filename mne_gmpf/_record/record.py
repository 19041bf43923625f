"""The content of a result."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._head.anatomy import Anatomy, Estimate
from .._input.checks import check_window
from .._typing import Array
from .density import vertex_mass
from .source import SourceRecord


@dataclass(frozen=True, eq=False)
class Diffuse:
    """The diffuse part, as a sum of patterns with a time course each."""

    fields: Array  # (channels, n), projected
    currents: Array  # (vertices, any number of axes, n), Am
    courses: Array  # (n, times)
    share: float  # of the whitened energy of the dipoles and itself

    def magnitude(self, samples: Array) -> Array:
        """Compute the currents' (vertices, samples) size."""
        courses = self.courses[:, samples].astype(np.float32)
        squared = np.zeros((len(self.currents), len(samples)), np.float32)
        for axis in self.currents.swapaxes(0, 1):
            squared += np.square(axis @ courses)
        return np.sqrt(squared)


@dataclass(frozen=True, eq=False)
class Rhythm:
    """What a fit of a band's power adds. Pairs are of the data and the reference."""

    band: tuple[float, float]  # Hz
    power_ratio: Array  # (sources,)
    frequencies: Array
    sensor_spectra: Array  # (2, channels, frequencies), per Hz
    source_spectra: Array  # (2, sources, frequencies), Am² per Hz
    changes: Array  # (2, channels): of the band's power, measured and fitted


@dataclass(frozen=True, eq=False)
class Record:
    """All that a result holds. docs/file_format.rst describes each field."""

    info: mne.Info
    noise_cov: mne.Covariance
    anatomy: Anatomy
    sources: list[SourceRecord]
    times: Array
    measured: Array
    fitted: Array
    nave: float
    comment: str | None
    rank: int
    khi2: Array
    gof: Array
    number_probability: Array
    noise_scale: float
    diagnostics: Array
    rois: list[Array]
    map_vertices: Array
    map_data: Array
    map_step: float
    settings: dict[str, Any]
    versions: dict[str, str]
    trial: int | None = None  # as in epochs.selection, for a single trial
    warnings: tuple[str, ...] = ()  # those that the fit gave
    diffuse: Diffuse | None = None  # None if the fit had no such part
    rhythm: Rhythm | None = None
    candidates: tuple[SourceRecord, ...] = ()  # likely, but less so than not

    @property
    def names(self) -> list[str]:
        """The sources' names."""
        return [f"Source {k + 1}" for k in range(len(self.sources))]

    @property
    def candidate_names(self) -> list[str]:
        """The candidates' names."""
        return [f"Candidate {k + 1}" for k in range(len(self.candidates))]

    @property
    def n_dipoles(self) -> Array:
        """The number of sources alive at each time."""
        lives = [np.zeros(0, int), *(source.samples for source in self.sources)]
        return np.bincount(np.concatenate(lives), minlength=len(self.times))

    def sample_at(self, time: float | None) -> int:
        """Find the sample at `time`, or else the strongest source's peak."""
        if time is not None:
            return check_window(
                self.times, self.info["sfreq"], time, None, "time"
            ).start
        if self.sources:
            return int(self.sources[0].samples[self.sources[0].peak])
        return int(self.khi2.argmax())

    def evoked(self, data: Array) -> mne.Evoked:
        """Wrap a copy of (channels, times) `data`."""
        evoked = mne.EvokedArray(
            data.copy(), self.info, self.times[0], self.comment, verbose="error"
        )
        evoked.nave = self.nave
        # EvokedArray rounds tmin to a whole sample, but decimated data need not be
        if abs(evoked.times[0] - self.times[0]) > 1e-9:
            evoked.shift_time(self.times[0], relative=False)
        return evoked

    def roi_map(self) -> Estimate:
        """Wrap the linear inverse's map, each value at the middle of its span."""
        data = self.map_data / (self.map_data.max() or 1)
        start = self.times[0] + (self.map_step - 1 / self.info["sfreq"]) / 2
        return self.anatomy.estimate(data, self.map_vertices, start, self.map_step)

    @property
    def diffuse_field(self) -> Array:
        """The diffuse part at the sensors, (channels, times)."""
        if self.diffuse is None:
            return np.zeros_like(self.measured)
        return self.diffuse.fields @ self.diffuse.courses

    def diffuse_map(self, samples: Array) -> Estimate:
        """Map the size of the diffuse currents, at successive `samples`."""
        vertices = np.arange(len(self.anatomy.mesh.rr))
        data = np.zeros((len(vertices), len(samples)), np.float32)
        if self.diffuse is not None:
            data = self.diffuse.magnitude(samples)
        tmin, tstep = self.times[samples[0]], 1 / self.info["sfreq"]
        return self.anatomy.estimate(data, vertices, tmin, tstep)

    def posterior_map(self, samples: Array) -> Estimate:
        """Map the expected number of dipoles, at evenly spaced `samples`."""
        mesh = self.anatomy.mesh
        data = np.zeros((len(mesh.rr), len(samples)), np.float32)
        for source in self.sources:
            _, columns, rows = np.intersect1d(
                samples, source.samples, return_indices=True
            )
            if not len(rows):
                continue
            clouds, which = np.unique(source.cloud_index[rows], return_inverse=True)
            mass = vertex_mass(source, mesh, clouds)
            vertices = np.flatnonzero(mass.any(1))
            data[np.ix_(vertices, columns)] += mass[np.ix_(vertices, which)]
        stride = samples[1] - samples[0] if len(samples) > 1 else 1
        tmin, tstep = self.times[samples[0]], stride / self.info["sfreq"]
        return self.anatomy.estimate(data, np.arange(len(mesh.rr)), tmin, tstep)
