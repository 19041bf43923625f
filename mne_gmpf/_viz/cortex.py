"""Dipoles in the Forward's own anatomy, with PyVista alone."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyvista
from matplotlib.image import imsave

from .._head.anatomy import Anatomy
from .._head.frame import rotation
from .._input.checks import check_number, check_output
from .._record.colors import DIFFUSE, color
from .._record.group import GroupRecord
from .._record.overview import diffuse_shade, notable_diffuse
from .._record.record import Diffuse, Record
from .._typing import Array
from .opengl import has_display, require_opengl
from .shapes import anatomy_shapes
from .views import POINT, SHADES

_ARROW = 0.028  # m, for the strongest dipole
_MATTE = dict(smooth_shading=True, ambient=0.25, diffuse=0.8)
_LOOKS: dict[str, dict[str, Any]] = dict(
    # the near side alone: the folds of both sides together are a blur
    cortex=dict(color="#d4d4d4", opacity=0.7, culling="back", **_MATTE),
    volume=dict(color="#8fa9c4", opacity=0.25, **_MATTE),
    points=dict(color="#808080", point_size=5),
)
# The panel, the direction to the camera, and that which is up. The last stays active.
_VIEWS = {
    "From the left": (0, (-1, 0, 0), (0, 0, 1)),
    "From the right": (2, (1, 0, 0), (0, 0, 1)),
    "From above": (1, (0, 0, 1), (0, 1, 0)),
}
_PANEL = 560  # pixels
_MIDLINE = 0.01  # m beyond which a dipole is on the far side
_FAINT = 0.2  # the opacity of those


class Mark(NamedTuple):
    """A source: its place, and its named shapes with their opacity."""

    pos: Array
    parts: dict[str, tuple[pyvista.PolyData, float]]
    label: str
    faint: bool = False


class Scene(NamedTuple):
    """What is drawn. The `marks` are by the index of their colour."""

    anatomy: Anatomy
    marks: dict[int, Mark]
    diffuse: Diffuse | None = None


def plot_3d(
    record: Record,
    time: float | None,
    level: float,
    fname: str | Path | None,
    overwrite: bool,
    show: bool,
) -> pyvista.Plotter:
    """Draw a result."""
    level = check_number(level, "level", 0, 1)
    sample = None if time is None else record.sample_at(time)
    return present(result_scene(record, sample, level), fname, overwrite, show)


def present(
    scene: Scene, fname: str | Path | None, overwrite: bool, show: bool
) -> pyvista.Plotter:
    """Draw a scene, and show or save it."""
    path = None if fname is None else check_output(fname, overwrite)
    if path is not None and path.suffix.lower() != ".png":
        raise ValueError(f"fname must end in .png, got {path.name!r}.")
    require_opengl()
    on_screen = path is None and has_display() and not pyvista.OFF_SCREEN
    plotter = draw_scene(scene, on_screen)
    if path is not None:
        # PyVista's own writer knows only the suffix in lower case
        imsave(path, plotter.screenshot(return_img=True), format="png")
    elif show and on_screen:
        plotter.show(auto_close=False)
    return plotter


def draw_scene(scene: Scene, on_screen: bool) -> pyvista.Plotter:
    """Draw it from three sides."""
    anatomy, marks, diffuse = scene
    # VTK warns of each way to OpenGL that it tries before one works
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(
            shape=(1, len(_VIEWS)),
            border=False,
            off_screen=not on_screen,
            window_size=[len(_VIEWS) * _PANEL, _PANEL],
        )
    plotter.set_background("white")
    shapes = anatomy_shapes(anatomy)
    shading: dict[str, Any] = {}
    if diffuse:
        shading = dict(scalars="shade", cmap=SHADES, clim=(0, 1), show_scalar_bar=False)
        for shape in shapes.values():
            shape["shade"] = diffuse_shade(diffuse, anatomy.mesh.rr, shape.points)
    points = np.vstack([shape.points for shape in shapes.values()])
    centre = (points.min(0) + points.max(0)) / 2
    half_width = np.ptp(points, axis=0).max() / 2 + _ARROW / 2
    to_head = np.linalg.inv(anatomy.head_to_mri)
    middle = to_head[:3, 3]
    for title, (panel, *axes) in _VIEWS.items():
        plotter.subplot(0, panel)
        towards, up = axes @ rotation(to_head).T  # the brain is upright in the MRI
        from_side = bool(axes[0][0])
        for name, shape in shapes.items():
            if from_side and name == "cortex":  # the far hemisphere would blur the near
                near = shape.clip(normal=towards, origin=middle, invert=False)
                shape = near if near.n_points else shape
            plotter.add_mesh(shape, name=name, **_LOOKS[name] | shading)
        for k, (pos, parts, _, faint) in marks.items():
            far = from_side and towards @ (pos - middle) < -_MIDLINE
            dim = _FAINT if far or faint else 1
            for name, (shape, opacity) in parts.items():
                look: dict[str, Any] = dict(color=color(k), opacity=dim * opacity)
                in_front(plotter.add_mesh(shape, name=name, **look))
        plotter.add_text(title, position="lower_edge", font_size=11, color="black")
        plotter.add_axes(xlabel="R", ylabel="A", zlabel="S", color="black")
        # without perspective, a dipole lies over its own place however deep it is
        plotter.camera_position = centre + towards, centre, up
        plotter.camera.parallel_projection = True
        plotter.camera.parallel_scale = half_width
        plotter.reset_camera_clipping_range()
    legend = {marks[k].label: color(k) for k in list(marks)[:20]}
    if diffuse:
        legend[f"Diffuse: {100 * diffuse.share:.0f} %"] = DIFFUSE
    for line, (text, hue) in enumerate(legend.items()):
        corner = 0.0, 0.94 - 0.04 * line
        plotter.add_text(text, position=corner, viewport=True, font_size=11, color=hue)
    return plotter


def result_scene(record: Record, sample: int | None, level: float) -> Scene:
    """Mark the dipoles that live at `sample`, or each at its peak."""
    marks = {}
    for k, (name, source) in enumerate(zip(record.names, record.sources, strict=True)):
        if (row := source.peak if sample is None else source.row_at(sample)) is None:
            continue
        pos = source.pos[row]
        radius = source.credible_radius(record.anatomy.mesh, level)[row]
        vector = _ARROW * relative_amplitude(record, k, row) * source.ori[row]
        parts = {
            name: (arrow(pos, vector), 1.0),
            f"{name} region": (pyvista.Sphere(radius=radius, center=pos), 0.35),
        }
        if source.extent > POINT:
            parts[f"{name} extent"] = _rings(pos, source.extent), 1.0
        if source.moves and len(source.path) > 1:
            parts[f"{name} path"] = tube(source.path, 0.0006), 1.0
        if record.rhythm:
            name += f": x{record.rhythm.power_ratio[k]:.2g}"
        marks[k] = Mark(pos, parts, name, source.probability < 0.5)
    return Scene(record.anatomy, marks, notable_diffuse(record))


def group_scene(group: GroupRecord, level: float) -> Scene:
    """Mark each common place, and the own places of those who have the source."""
    marks, radii = {}, 1e-3 * group.radius(level)
    for k, (name, pos) in enumerate(zip(group.names, 1e-3 * group.mni, strict=True)):
        parts = {
            name: (pyvista.Sphere(radius=0.003, center=pos), 1.0),
            f"{name} region": (pyvista.Sphere(radius=radii[k], center=pos), 0.35),
        }
        if own := [p.mni[k] for p in group.people if p.probability[k] > 0.5]:
            dots = [pyvista.Sphere(radius=0.0012, center=1e-3 * x) for x in own]
            parts[f"{name} people"] = pyvista.merge(dots), 1.0
        marks[k] = Mark(pos, parts, name)
    return Scene(group.anatomy, marks)


def _rings(centre: Array, radius: float) -> pyvista.PolyData:
    """Outline a sphere by a ring about each axis."""
    turn = np.linspace(0, 2 * np.pi, 49)
    ring = radius * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    return pyvista.merge([tube(centre + np.roll(ring, k, 1), 0.0003) for k in range(3)])


def relative_amplitude(record: Record, index: int, row: int) -> float:
    """Scale an amplitude to a signed length up to 1; the root lifts weak ones."""
    strongest = max(np.abs(source.amplitude).max() for source in record.sources) or 1
    amplitude = record.sources[index].amplitude[row] / strongest
    return float(np.copysign(max(np.sqrt(abs(amplitude)), 0.05), amplitude))


def in_front(actor: pyvista.Actor) -> None:
    """Draw `actor` over the cortex, which would hide or dim it."""
    actor.mapper.SetResolveCoincidentTopologyToPolygonOffset()
    actor.mapper.SetRelativeCoincidentTopologyPolygonOffsetParameters(0, -30_000)


def arrow(start: Array, vector: Array) -> pyvista.PolyData:
    """Make an arrow whose tail is at `start`."""
    length = float(np.linalg.norm(vector))
    return pyvista.Arrow(
        start=start, direction=vector, tip_radius=0.12, shaft_radius=0.045, scale=length
    )


def tube(points: Array, radius: float) -> pyvista.PolyData:
    """Make a line with some body."""
    return pyvista.lines_from_points(points).tube(radius=radius)
