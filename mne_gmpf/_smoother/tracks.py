"""Tracks: dipoles sample by sample, and how those of successive windows are joined."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _hyperparameters as hyper
from .._model.dipole import Dipole, seen_moment
from .._model.mesh import Points, unit
from .._model.model import Model
from .._typing import Array

N_KEPT = 256  # particles of a cloud that a track keeps
_SEEN = 0.25  # of the field of the best-seen orientation
_SAME_FIELD = 0.95  # correlation
_BY_SAMPLE = (
    "samples",
    "cells",
    "weights",
    "ori",
    "amplitude",
    "variance",
    "cloud_index",
)


class AreaPeak(NamedTuple):
    """An area at its largest in any copy."""

    ori: Array
    field: Array  # of a unit amplitude


class Bearing(NamedTuple):
    """Where an area points. All copies share it, so that their amplitudes compare."""

    ori: Array  # (samples, 3): it turns, and never flips; the amplitude does
    peak: tuple[int, Array] | None  # of several copies: its sample and amplitudes

    @classmethod
    def of(cls, model: Model, area: Dipole, means: Array) -> "Bearing":
        """Take the main axis of the moments of (samples, copies, fields) `means`.

        What the sensors barely see of them, as a radial one in MEG, is mostly noise.
        """
        gain = model.gain(area.point)
        seen = seen_moment(gain, area.moments @ gain, _SEEN)
        moments = means @ seen
        scatter = moments.mT @ moments
        scatter[~moments.any((1, 2))] = np.outer(seen[0], seen[0])
        ori = np.linalg.eigh(scatter)[1][..., -1]
        ori[1:] *= np.cumprod(np.copysign(1, np.vecdot(ori[1:], ori[:-1])))[:, None]
        largest = np.abs(moments @ ori[..., None]).argmax()
        sample, copy = divmod(int(largest), means.shape[1])
        return cls(ori, (sample, means[sample, copy]) if means.shape[1] > 1 else None)

    def at_peak(self, area: Dipole) -> AreaPeak | None:
        """Describe the area at the peak that several copies share."""
        if self.peak is None:
            return None
        ori, mean = self.ori[self.peak[0]], self.peak[1]
        return AreaPeak(ori, mean @ area.fields / (mean @ area.moments @ ori or np.inf))


@dataclass(frozen=True, eq=False)
class Track:
    """A dipole at the samples at which it is on."""

    samples: Array
    cells: Array
    weights: Array
    ori: Array  # unit vectors, in the lead field's components
    amplitude: Array  # Am, times the root of the number of trials
    variance: Array
    cloud_index: Array
    clouds: list[Points]  # one for a standing dipole
    moment_error: tuple[float, float] = (0.0, 0.0)  # see Dipole
    probability: float = 1.0  # that it is a source
    width: float = 0.0  # m
    crowding: float = 1.0  # see Dipole
    area: Array | None = None  # (samples, components): its field, if it is an area
    shared_peak: float | None = None  # amplitude, if conditions share the dipole
    shared_area: AreaPeak | None = None

    @classmethod
    def of(
        cls,
        dipole: Dipole,
        samples: Array,
        mean: Array,
        variance: Array,
        bearing: Bearing | None = None,
    ) -> "Track":
        """Spell out a dipole whose fields have these (samples, fields) amplitudes.

        An area needs a `bearing`.
        """
        first, moments = np.zeros(len(samples), int), dipole.moments
        place = dipole.point.take(first), first, [thin(dipole.cloud.points)]
        ori = bearing.ori if bearing else np.tile(unit(dipole.moment), (len(mean), 1))
        parts = ori @ moments.T  # of the amplitude, for a unit of each field
        if path := dipole.path:
            place, ori = (
                (path.points, path.cloud_index, path.clouds),
                unit(path.moments),
            )
            sizes = np.vecdot(path.moments, ori) / np.vecdot(path.fields, path.fields)
            parts = sizes[:, None] * path.fields @ dipole.fields.T
        return cls(
            samples,
            *place[0],
            ori=ori,
            amplitude=np.vecdot(mean, parts),
            variance=np.vecdot(variance, np.square(parts)),
            cloud_index=place[1],
            clouds=place[2],
            moment_error=dipole.moment_error,
            width=dipole.width,
            crowding=dipole.crowding,
            area=mean @ dipole.fields if bearing else None,
            shared_area=bearing.at_peak(dipole) if bearing else None,
        )

    @property
    def turns(self) -> bool:
        """Whether it is an area."""
        return self.area is not None

    @property
    def points(self) -> Points:
        """The estimated positions."""
        return Points(self.cells, self.weights)

    @property
    def peak_amplitude(self) -> float:
        """The largest amplitude, signed. It sets the order and the orientation."""
        return self.shared_peak or self.amplitude[np.abs(self.amplitude).argmax()]

    def silent_at(self, samples: Array) -> "Track":
        """Add `samples` at which the amplitude is zero."""
        every = np.union1d(self.samples, samples)
        held = self.take(np.searchsorted(self.samples[:-1], every))
        alive = held.samples == every
        area = None if held.area is None else held.area * alive[:, None]
        return replace(held, samples=every, amplitude=held.amplitude * alive, area=area)

    def take(self, index: Array | slice) -> "Track":
        """Select samples."""
        chosen = {name: getattr(self, name)[index] for name in _BY_SAMPLE}
        return replace(
            self, **chosen, area=None if self.area is None else self.area[index]
        )

    def scaled(self, factor: float) -> "Track":
        """Multiply the amplitudes."""
        return replace(
            self,
            amplitude=factor * self.amplitude,
            variance=factor**2 * self.variance,
            area=None if self.area is None else factor * self.area,
        )

    def signal(self, model: Model) -> Array:
        """Compute its (samples, components) field."""
        if self.area is not None:
            return self.area
        return model.fields(self.points, self.amplitude[:, None] * self.ori)


def thin(cloud: Points) -> Points:
    """Keep N_KEPT evenly spaced particles of a cloud."""
    return cloud.take(np.arange(N_KEPT) * len(cloud.cells) // N_KEPT)


def join(
    model: Model, earlier: list[Track], later: list[Track], gap: float
) -> list[Track]:
    """Continue `earlier` tracks with the `later` ones that are the same source.

    Standing ones are if place and field agree, or for an area the place. Others are if
    at most `gap` samples lie between them.
    """
    joined, free = list(earlier), set(range(len(earlier)))
    ends = [track.take(slice(-1, None)) for track in earlier]
    end_pos = np.reshape([model.mesh.positions(end.points) for end in ends], (-1, 3))
    for track in later:
        start = track.take(slice(1))
        field = unit(model.fields(start.points, start.ori)[0])
        distance = np.linalg.norm(end_pos - model.mesh.positions(start.points), axis=1)
        reach = hyper.PATCH_RADIUS / 2 + 2 * _spread(model, start)
        for i in np.argsort(distance)[: np.count_nonzero(distance < reach)].tolist():
            alike = unit(model.fields(ends[i].points, ends[i].ori)[0]) @ field
            standing = len(track.clouds) == len(ends[i].clouds) == 1
            adjacent = track.samples[0] - ends[i].samples[0] <= gap
            same = abs(alike) > _SAME_FIELD or track.turns or ends[i].turns
            if i in free and (same if standing else adjacent):
                sign = np.copysign(1, alike)
                aligned = replace(
                    track, ori=sign * track.ori, amplitude=sign * track.amplitude
                )
                joined[i] = _append(model, joined[i], aligned, standing)
                free.remove(i)
                break
        else:
            joined.append(track)
    return joined


def _append(model: Model, first: Track, second: Track, standing: bool) -> Track:
    """Make one track of two. Standing ones take the place of the more precise."""
    best = min(first, second, key=lambda track: _spread(model, track))
    second = replace(second, cloud_index=second.cloud_index + len(first.clouds))
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)])
        for name in _BY_SAMPLE
    }
    turns = first.turns or second.turns
    area = np.vstack([first.signal(model), second.signal(model)]) if turns else None
    probability = 1 - (1 - first.probability) * (1 - second.probability)
    if not standing:
        clouds = first.clouds + second.clouds
        return replace(
            best, **arrays, clouds=clouds, probability=probability, area=area
        )
    changing = "samples", "amplitude", "variance", *["ori"] * turns
    over_time = {name: arrays[name] for name in changing}
    steady = best.take(np.zeros(len(arrays["samples"]), int))
    return replace(steady, **over_time, probability=probability, area=area)


def _spread(model: Model, track: Track) -> float:
    pos = model.mesh.positions(track.clouds[track.cloud_index[0]])
    return float(np.sqrt(pos.var(0).sum()))
