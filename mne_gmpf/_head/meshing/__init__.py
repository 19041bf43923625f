"""Join the points of any source space into cells."""

import mne
import numpy as np

from ..._model.mesh import Mesh, unit
from ..._typing import Array
from .cells import maximal
from .grid import grid_cells
from .scattered import scattered_cells
from .surface import has_triangles, patch_normals, surface_cells


def source_mesh(src: mne.SourceSpaces, fixed_normals: Array | None = None) -> Mesh:
    """Mesh the vertices in use, in the order of the lead field's columns.

    No cell joins two of the spaces. `fixed_normals` are those of a fixed orientation.
    """
    places, normals, tables, offset = [], [], [], 0
    for space in src:
        rr = space["rr"][space["vertno"]].astype(float)
        if fixed_normals is not None:
            nn = fixed_normals[offset : offset + len(rr)].astype(float)
        elif space["type"] == "surf":
            nn = unit(patch_normals(space).astype(float))
        else:
            nn = np.zeros_like(rr)
        cells = _cells(space, rr, nn)
        lone = np.ones(len(rr), bool)
        for table in cells:
            lone[table] = False
        cells.append(np.flatnonzero(lone)[:, None])
        tables += [table + offset for table in cells if len(table)]
        places.append(rr)
        normals.append(nn)
        offset += len(rr)
    width = max(3, *(table.shape[1] for table in tables))
    padded = [np.pad(t, [(0, 0), (0, width - t.shape[1])], "edge") for t in tables]
    return Mesh(
        np.vstack(places), np.vstack(normals), np.vstack(padded).astype(np.intp)
    )


def _cells(space: dict, rr: Array, normals: Array) -> list[Array]:
    """Join one space's points: a table for each number of corners, the most first."""
    if len(rr) < 2:
        return []
    if has_triangles(space):
        return [surface_cells(space)]
    if space["type"] == "surf":
        tables = [table for table in scattered_cells(rr) if table.shape[1] <= 3]
    else:
        tables = grid_cells(space) or scattered_cells(rr)
    if normals.any():  # opposed normals lie on the two banks of a sulcus
        tables = [t[(normals[t] @ normals[t].mT >= 0).all((1, 2))] for t in tables]
    return maximal(tables, len(rr))
