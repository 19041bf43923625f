"""What must hold in a record that was read, for its methods to be safe to call."""

import numpy as np

from ..._head.anatomy import Anatomy
from ..._typing import Array
from ..group import GroupRecord
from ..record import Record
from ..source import SourceRecord
from .tree import Damaged

_TOLERANCE = 1e-4  # on a sum that should be one
_HOLE = 64  # zeros in a row: a disk's smallest block, as 8-byte values


def check_shapes(record: Record) -> None:
    """Require arrays that fit each other, and indices that are in range."""
    (n_times,) = _shape(record.times, "times", None)
    n_channels = len(record.info["chs"])
    _require(n_times > 0 and 0 < record.info["sfreq"] < np.inf, "times")
    _require(record.info["nchan"] == len(record.info.ch_names) == n_channels, "info")
    for name in ("nave", "rank", "map_step"):
        _require(0 < getattr(record, name) < np.inf, name)
    for name in ("measured", "fitted"):
        _shape(getattr(record, name), name, n_channels, n_times)
    for name in ("khi2", "gof"):
        _shape(getattr(record, name), name, n_times)
    for name in ("number_probability", "diagnostics"):
        _shape(getattr(record, name), name, n_times, None)
    _check_anatomy(record.anatomy)
    n_vertices = len(record.anatomy.mesh.rr)
    for roi in record.rois:
        _indices(roi, "rois", n_vertices, None)
    (n_mapped,) = _indices(record.map_vertices, "map_vertices", n_vertices, None)
    _shape(record.map_data, "map_data", n_mapped, None)
    for source in *record.sources, *record.candidates:
        _check_source(source, n_times, n_channels, record.anatomy.mesh.cells)
    if diffuse := record.diffuse:
        count, _ = _shape(diffuse.courses, "courses", None, n_times)
        _shape(diffuse.fields, "fields", n_channels, count)
        _, n_axes, _ = _shape(diffuse.currents, "currents", n_vertices, None, count)
        _require(n_axes > 0, "currents")
        _require(0 <= diffuse.share <= 1, "share")
    if rhythm := record.rhythm:
        (count,) = _shape(rhythm.frequencies, "frequencies", None)
        _require(count > 1, "frequencies")
        _require(0 <= rhythm.band[0] < rhythm.band[1] < np.inf, "band")
        _shape(ratios := rhythm.power_ratio, "power_ratio", len(record.sources))
        _require(np.all(np.isfinite(ratios) & (ratios > 0)), "power_ratio")
        _shape(rhythm.sensor_spectra, "sensor_spectra", 2, n_channels, count)
        _shape(rhythm.source_spectra, "source_spectra", 2, len(record.sources), count)
        _shape(rhythm.changes, "changes", 2, n_channels)


def check_group(group: GroupRecord) -> None:
    """Require the same of everyone's results, and that all list the group's sources."""
    count, _ = _shape(group.mni, "mni", None, 3)
    _require(_shape(group.clouds, "clouds", count, None, 3)[1] > 0, "clouds")
    for name in ("probability", "prevalence"):
        _shape(getattr(group, name), name, count)
    _require(len(group.people) > 0 and all(p.records for p in group.people), "people")
    for person in group.people:
        _shape(person.head_to_mni, "head_to_mni", 4, 4)
        for record in person.records:
            check_shapes(record)
            lives = [len(source.samples) for source in record.sources]
            _require(lives == [len(group.times)] * count, "sources")
            _require(
                not group.conditions or record.comment in group.conditions, "comment"
            )


def check_version_1_values(record: Record) -> None:
    """Look for damage in a file that has no checksum, by what its values must obey."""
    mesh = record.anatomy.mesh
    steps = np.diff(record.times) * record.info["sfreq"]
    _require(np.all(np.abs(steps - 1) < 0.5), "times")
    for name in ("measured", "fitted", "khi2", "gof", "map_data", "diagnostics"):
        _require(np.isfinite(getattr(record, name)).all(), name)
    _require(_is_one(record.number_probability.sum(1)), "number_probability")
    for name in ("rr", "normals", "cells"):
        _require(_has_no_hole(getattr(mesh, name)), name)
    for numbers in (*record.anatomy.vertno, record.map_vertices):
        _require(np.all(np.diff(numbers) > 0), "vertno")
    for source in record.sources:
        _require(np.all(np.diff(source.samples) > 0), "samples")
        _require(np.isfinite(source.amplitude).all(), "amplitude")
        for name in ("pos", "ori"):
            _require(_has_no_hole(getattr(source, name)), name)
        _require(_is_one(source.cloud_weights.sum(-1)), "cloud_weights")


def _check_anatomy(anatomy: Anatomy) -> None:
    mesh = anatomy.mesh
    n_vertices, _ = _shape(mesh.rr, "rr", None, 3)
    _shape(mesh.normals, "normals", n_vertices, 3)
    n_cells, n_corners = _indices(mesh.cells, "faces", n_vertices, None, None)
    _require(n_cells > 0 and n_corners in (3, 4), "faces")
    _shape(anatomy.head_to_mri, "head_to_mri", 4, 4)
    n_drawn, _ = _shape(anatomy.cortex_rr, "cortex_rr", None, 3)
    _indices(anatomy.cortex_faces, "cortex_faces", n_drawn, None, 3)
    counts = [_indices(part, "vertno", 2**31, None)[0] for part in anatomy.vertno]
    _require(sum(counts) == n_vertices, "vertno")


def _check_source(
    source: SourceRecord, n_times: int, n_channels: int, cells: Array
) -> None:
    (n,) = _indices(source.samples, "samples", n_times, None)
    clouds = _indices(source.cloud_faces, "cloud_faces", len(cells), None, None)
    _require(0 < n <= n_times and source.cloud_faces.size > 0, "sources")
    _indices(source.cloud_index, "cloud_index", clouds[0], n)
    _require(not (source.extent < 0 or np.isinf(source.extent)), "extent")
    shapes = dict(
        pos=(n, 3),
        ori=(n, 3),
        amplitude=(n,),
        moment_sd=(n, 2),
        cloud_weights=(*clouds, cells.shape[1]),
        topography=(n_channels,),
        head_covariance=(3, 3),
    )
    for name, shape in shapes.items():
        _shape(getattr(source, name), name, *shape)


def _shape(array: Array, name: str, *shape: int | None) -> tuple[int, ...]:
    """Require `shape`, where None is any length, and return the array's."""
    if array.ndim != len(shape) or any(
        n not in (None, found) for n, found in zip(shape, array.shape, strict=True)
    ):
        raise Damaged(f"{name!r} has the wrong shape")
    return array.shape


def _indices(array: Array, name: str, end: int, *shape: int | None) -> tuple[int, ...]:
    if array.size and not (
        array.dtype.kind in "iu" and array.min() >= 0 and array.max() < end
    ):
        raise Damaged(f"{name!r} has an index out of range")
    return _shape(array, name, *shape)


def _has_no_hole(values: Array) -> bool:
    gaps = np.diff(np.flatnonzero(values), prepend=-1, append=values.size)
    return bool(np.isfinite(values).all() and gaps.max() <= _HOLE)


def _is_one(values: Array) -> bool:
    return bool(np.all(np.abs(values - 1) < _TOLERANCE))


def _require(condition: bool | np.bool_, name: str) -> None:
    if not condition:
        raise Damaged(f"{name!r} has impossible values")
