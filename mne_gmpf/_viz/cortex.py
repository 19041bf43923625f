"""Dipoles in the Forward's own anatomy, with PyVista alone."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.image import imsave

from .._input.checks import check_number, check_output
from .._record.colors import color
from .._record.record import Record
from .._typing import Array
from .opengl import has_display, require_opengl
from .shapes import anatomy_shapes

_ARROW = 0.028  # m, for the strongest dipole
_MATTE = dict(smooth_shading=True, ambient=0.25, diffuse=0.8)
_LOOKS: dict[str, dict[str, Any]] = dict(
    cortex=dict(color="#dcdcdc", **_MATTE),  # opaque: translucent folds are a blur
    volume=dict(color="#8fa9c4", opacity=0.25, **_MATTE),
    points=dict(color="#808080", point_size=5),
)


def plot_3d(
    record: Record,
    time: float | None,
    level: float,
    fname: str | Path | None,
    overwrite: bool,
    show: bool,
) -> pyvista.Plotter:
    """Draw the scene, and show or save it."""
    level = check_number(level, "level", 0, 1)
    sample = None if time is None else record.sample_at(time)
    path = None if fname is None else check_output(fname, overwrite)
    if path is not None and path.suffix.lower() != ".png":
        raise ValueError(f"fname must end in .png, got {path.name!r}.")
    require_opengl()
    on_screen = path is None and has_display() and not pyvista.OFF_SCREEN
    plotter = draw_scene(record, sample, level, on_screen)
    if path is not None:
        # PyVista's own writer knows only the suffix in lower case
        imsave(path, plotter.screenshot(return_img=True), format="png")
    elif show and on_screen:
        plotter.show(auto_close=False)
    return plotter


def draw_scene(
    record: Record, sample: int | None, level: float, on_screen: bool
) -> pyvista.Plotter:
    """Draw the dipoles at `sample`, or each at its peak, in the head frame."""
    # VTK warns of each way to OpenGL that it tries before one works
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(off_screen=not on_screen, window_size=[900, 750])
    plotter.set_background("white")
    mesh = record.anatomy.mesh
    for name, shape in anatomy_shapes(record.anatomy).items():
        actor = plotter.add_mesh(shape, name=name, **_LOOKS[name])
        if name != "cortex":
            in_front(actor)
    for k, (name, source) in enumerate(zip(record.names, record.sources, strict=True)):
        if (row := source.peak if sample is None else source.row_at(sample)) is None:
            continue
        pos, radius = source.pos[row], source.credible_radius(mesh, level)[row]
        vector = _ARROW * relative_amplitude(record, k, row) * source.ori[row]
        in_front(plotter.add_mesh(arrow(pos, vector), name=name, color=color(k)))
        region = pyvista.Sphere(radius=radius, center=pos)
        in_front(
            plotter.add_mesh(region, name=f"{name} region", color=color(k), opacity=0.4)
        )
        if source.moves and len(source.path) > 1:
            path = tube(source.path, 0.0006)
            in_front(plotter.add_mesh(path, name=f"{name} path", color=color(k)))
    drawn = [(k, name) for k, name in enumerate(record.names) if name in plotter.actors]
    for line, (k, name) in enumerate(drawn[:20]):
        corner = 0.02, 0.94 - 0.04 * line
        plotter.add_text(
            name, position=corner, viewport=True, font_size=12, color=color(k)
        )
    plotter.add_axes(xlabel="R", ylabel="A", zlabel="S", color="black")
    plotter.view_vector((0.35, -0.55, 1.0), viewup=(0, 1, 0.6))
    plotter.camera.zoom(1.25)
    return plotter


def relative_amplitude(record: Record, index: int, row: int) -> float:
    """Scale an amplitude to a signed length up to 1; the root lifts weak ones."""
    strongest = np.abs(record.sources[0].amplitude).max() or 1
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
