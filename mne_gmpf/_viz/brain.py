"""Dipoles in MNE's Brain, following its time slider."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pyvista
from mne.viz import ui_events
from scipy.spatial import KDTree

from .._head.anatomy import Anatomy, Estimate
from .._head.frame import rotation
from .._head.subject import subject_folder
from .._input.checks import check_option, check_type
from .._model.mesh import unit
from .._record.colors import color
from .._record.record import Record
from .._typing import Array
from .cortex import arrow, in_front, relative_amplitude, tube
from .fields import shown_sample
from .opengl import require_opengl, require_qt

_ARROW = 30.0  # mm, for the strongest dipole
_MOST_FRAMES = 2000
# Where the colours start, turn and end, as shares of the map's peak
_SCALES = dict(posterior=(0.02, 0.15, 0.7), diffuse=(0.2, 0.4, 0.8), roi=(0.4, 0.6, 1))
_MOST_VERTICES = 10_000  # per hemisphere, at which a volume is sampled


def plot_brain(
    record: Record,
    subjects_dir: str | Path | None,
    surface: str,
    overlay: str | mne.SourceEstimate,
    hemi: str,
    time: float | None,
    show: bool,
    options: dict[str, Any],
) -> mne.viz.Brain:
    """Plot the overlay, and keep the dipoles on it in step with the time."""
    check_option(surface, ("white", "inflated"), "surface")
    check_option(hemi, ("both", "lh", "rh"), "hemi")
    stc, start = _overlay(record, overlay), shown_sample(record, time)
    anatomy = record.anatomy
    if surface == "inflated" and not all(
        anatomy.on_cortex(anatomy.own_vertices(s.pos)).all() for s in record.sources
    ):
        raise ValueError(
            "A source in a volume has no place on the inflated cortex. Use "
            "surface='white', or result.plot_mri()."
        )
    require_opengl()
    require_qt()
    subject = options.pop("subject", None) or anatomy.subject
    if (folder := subject_folder(subject, subjects_dir)) is None:
        raise FileNotFoundError(
            "plot_brain needs the subject's FreeSurfer surfaces. Give subjects_dir. "
            "result.plot_3d() needs none."
        )
    stc = _on_cortex(stc, anatomy, folder)
    if folder.name != subject:  # fsaverage, standing in for fsaverage5
        stc = stc.copy()
        stc.subject = folder.name
    top = float(np.abs(stc.data).max()) or 1.0
    shares = _SCALES[overlay if isinstance(overlay, str) else "roi"]
    defaults = dict(
        alpha=0.7 if surface == "white" else 1.0,
        background="white",
        clim=dict(kind="value", lims=[top * share for share in shares]),
        cortex="low_contrast",
        show_traces=False,
        time_viewer=not pyvista.OFF_SCREEN,  # off screen, MNE cannot build the slider
        views="dorsal" if hemi == "both" else "lateral",
    )
    brain_options = dict(show=show) | options.pop("brain_kwargs", {})
    brain = stc.plot(
        subject=folder.name,
        surface=surface,
        hemi=hemi,
        subjects_dir=folder.parent,
        initial_time=float(np.clip(record.times[start], stc.times[0], stc.times[-1])),
        brain_kwargs=brain_options,
        **defaults | options,
    )
    brain.plotter.reset_camera()  # MNE's distance crops the dorsal view
    layer = _DipoleLayer(record, brain, surface == "inflated")
    layer.draw(record.times[start])
    ui_events.subscribe(brain, "time_change", lambda event: layer.draw(event.time))
    return brain


def _overlay(record: Record, overlay: str | mne.SourceEstimate) -> Estimate:
    expected = "'posterior', 'diffuse', 'roi' or a SourceEstimate"
    check_type(overlay, str | mne.SourceEstimate, "overlay", expected)
    if not isinstance(overlay, str):
        return overlay
    check_option(overlay, ("posterior", "diffuse", "roi"), "overlay")
    if overlay == "roi":
        return record.roi_map()
    n_times = len(record.times)
    samples = np.arange(0, n_times, stride := -(-n_times // _MOST_FRAMES))
    if overlay == "posterior":
        return record.posterior_map(samples)
    if record.diffuse is None or not record.diffuse.share:
        raise ValueError(
            "This result has no diffuse part to show: the fit found none, or the file "
            "is of format 1 or 2. Use overlay='posterior' or 'roi'."
        )
    stc = record.diffuse_map(samples)
    stc.tstep *= stride
    return stc


def _on_cortex(stc: Estimate, anatomy: Anatomy, folder: Path) -> mne.SourceEstimate:
    """Take a mixed map's cortical part, or a volume's values on the white surface."""
    if isinstance(stc, mne.SourceEstimate):
        return stc
    if isinstance(stc, mne.MixedSourceEstimate):
        return stc.surface()
    mapped = [np.isin(*pair) for pair in zip(anatomy.vertno, stc.vertices, strict=True)]
    tree = KDTree(anatomy.to_mri(anatomy.mesh.rr[np.concatenate(mapped)]))
    reach = max(anatomy.mesh.spacing, np.median(tree.query(tree.data, 2)[0][:, 1]))
    vertices, data = [], []
    for hemi in ("lh", "rh"):
        white = mne.read_surface(folder / f"surf/{hemi}.white")[0] / 1e3
        vertices.append(np.arange(0, len(white), -(-len(white) // _MOST_VERTICES)))
        distance, nearest = tree.query(white[vertices[-1]])
        data.append(stc.data[nearest] * (distance < reach)[:, None])
    return mne.SourceEstimate(np.vstack(data), vertices, stc.tmin, stc.tstep)


class _DipoleLayer:
    """The actors of the dipoles in a Brain."""

    def __init__(self, record: Record, brain: mne.viz.Brain, inflated: bool) -> None:
        self._record, self._plotter, self._inflated = record, brain.plotter, inflated
        anatomy = record.anatomy
        # Where the Brain has put each mesh vertex. Going by vertex number, not by a
        # transform, holds for any surface, unit and offset between the hemispheres.
        side, numbers = anatomy.surface_vertices(np.arange(len(anatomy.mesh.rr)))
        self._drawn, self._normals = np.full((2, len(side), 3), np.nan)
        for k, hemi in enumerate(("lh", "rh")):
            if hemi in brain.geo and "surf" in anatomy.kinds:
                self._drawn[side == k] = brain.geo[hemi].coords[numbers[side == k]]
                self._normals[side == k] = brain.geo[hemi].nn[numbers[side == k]]
        extent = max(np.abs(surface.coords).max() for surface in brain.geo.values())
        self._mm = 1.0 if extent > 1 else 1e-3
        free = ~anatomy.on_cortex(np.arange(len(side)))
        self._drawn[free] = 1e3 * self._mm * anatomy.to_mri(anatomy.mesh.rr[free])
        self._radii = [s.credible_radius(anatomy.mesh, 0.9) for s in record.sources]
        for k, source in enumerate(record.sources):
            path = self._place(self._drawn, source.path)
            if source.moves and len(path) > 1 and np.isfinite(path).all():
                self._add(f"{record.names[k]} path", tube(path, 0.6 * self._mm), k)

    def draw(self, time: float) -> None:
        record = self._record
        sample = int(np.abs(record.times - time).argmin())
        for k, (name, source) in enumerate(
            zip(record.names, record.sources, strict=True)
        ):
            for actor in (name, f"{name} region"):
                self._plotter.remove_actor(actor, render=False)
            if (row := source.row_at(sample)) is None:
                continue
            pos = self._place(self._drawn, source.pos[[row]])[0]
            if not np.isfinite(pos).all():  # its hemisphere is not drawn
                continue
            size = _ARROW * self._mm * relative_amplitude(record, k, row)
            if self._inflated:
                outward = unit(self._place(self._normals, source.pos[[row]])[0])
                # an inward arrow ends on the surface, or the surface would hide it
                shape = arrow(pos - min(size, 0) * outward, size * outward)
            else:
                shape = arrow(
                    pos, size * rotation(record.anatomy.head_to_mri) @ source.ori[row]
                )
            self._add(name, shape, k)
            region = pyvista.Sphere(
                radius=1e3 * self._mm * self._radii[k][row], center=pos
            )
            self._add(f"{name} region", region, k, opacity=0.3)
        self._plotter.render()

    def _place(self, values: Array, pos: Array) -> Array:
        mesh = self._record.anatomy.mesh
        return mesh.interpolate(values, mesh.project(pos))

    def _add(
        self, name: str, shape: pyvista.PolyData, index: int, opacity: float = 1
    ) -> None:
        actor = self._plotter.add_mesh(
            shape,
            name=name,
            color=color(index),
            opacity=opacity,
            reset_camera=False,
            render=False,
        )
        if not self._inflated:
            in_front(actor)
