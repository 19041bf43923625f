"""Figures. The 3D ones are really rendered."""

import os
import subprocess
import sys
from importlib.util import find_spec
from unittest.mock import patch

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import bumps, record
from matplotlib.colors import to_hex, to_rgb
from scipy.spatial import KDTree

from mne_gmpf import GMPFSolver
from mne_gmpf._record.colors import color
from mne_gmpf._viz.opengl import has_display, has_opengl


@pytest.fixture
def opengl(require):
    require(has_opengl(), "needs OpenGL")


@pytest.fixture
def qt(opengl, require):
    require(has_display() and find_spec("pyvistaqt"), "needs Qt and a display")


def centre(plotter, name):
    return np.array(plotter.actors[f"{name} region"].mapper.dataset.center)


def test_summary(result):
    axes = plt.subplots(2, 3)[1]
    assert result.plot(axes, show=False) is axes[0, 0].figure
    for k, dipole in enumerate(result.dipoles):
        dot, line = axes[0, 0].lines[k], axes[1, 0].lines[k]
        np.testing.assert_allclose(dot.get_xydata()[0], 1e3 * dipole.pos[0, :2])
        assert np.nansum(line.get_ydata()) == pytest.approx(
            1e9 * dipole.amplitude.sum()
        )
        assert to_hex(dot.get_color()) == to_hex(line.get_color()) == color(k)
        assert color(k) in result._repr_html_()
    with pytest.raises(ValueError, match="6 Matplotlib axes"):
        result.plot(axes[0])


def test_fields_and_diagnostics(result):
    axes = result.plot_fields(0.07, "mag", show=False).axes
    measured, fitted, residual = (
        np.abs(ax.images[0].get_array()).max() for ax in axes[:3]
    )
    assert fitted == pytest.approx(measured, rel=0.3)
    assert residual < 0.4 * measured
    assert len({ax.images[0].get_clim() for ax in axes[:3]}) == 1
    with pytest.raises(ValueError, match=r"time=70.*milliseconds"):
        result.plot_fields(70)
    line = result.plot_diagnostics(show=False).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), result.diagnostics["n_particles"])
    assert (line.get_ydata() % 512).any()  # the count adapts


def test_3d_dipoles_are_on_the_drawn_cortex(opengl, result, tmp_path):
    plotter = result.plot_3d(fname=tmp_path / "brain.png")
    cortex, pixels = (
        plotter.actors["cortex"].mapper.dataset,
        plt.imread(tmp_path / "brain.png")[..., :3],
    )
    for k, dipole in enumerate(result.dipoles):
        pos = centre(plotter, dipole.name)
        nearest = cortex.find_closest_cell(pos, return_closest_point=True)[1]
        assert np.linalg.norm(nearest - pos) < 0.006  # under the grey matter
        hue = pixels / (pixels.sum(2, keepdims=True) + 1e-9)
        expected = np.divide(to_rgb(color(k)), sum(to_rgb(color(k))))
        assert (np.abs(hue - expected).sum(2) < 0.3)[
            100:
        ].sum() > 50  # below the legend
    plotter.close()
    with pytest.raises(FileExistsError):
        result.plot_3d(fname=tmp_path / "brain.png")
    plotter = result.plot_3d(time=0.06, show=False)
    assert ("Source 1" in plotter.actors, "Source 2" in plotter.actors) == (True, False)
    plotter.close()


@pytest.mark.parametrize(
    "surface, overlay", [("white", "posterior"), ("inflated", "roi")]
)
def test_brain_follows_the_time(
    qt, head, result, subjects_dir, surface, overlay, monkeypatch
):
    monkeypatch.setattr("pyvista.OFF_SCREEN", surface == "inflated")
    brain = result.plot_brain(subjects_dir, surface, overlay, time=0.06, show=False)
    drawn = np.vstack([brain.geo[hemi].coords for hemi in ("lh", "rh")])
    white = np.vstack([hemi["rr"] for hemi in head.forward["src"]])
    for time, shown, hidden in [(0.06, 0, 1), (0.14, 1, 0)]:
        brain.set_time(time)
        dipole = result.dipoles[shown]
        vertex = KDTree(white).query(dipole.pos[0])[1]
        assert np.linalg.norm(centre(brain.plotter, dipole.name) - drawn[vertex]) < 4
        assert result.dipoles[hidden].name not in brain.plotter.actors
    brain.add_dipole(dipole, head.forward["mri_head_t"])
    assert brain.screenshot().std() > 5
    brain.close()


def test_report(opengl, head, solver, result, tmp_path):
    report = mne.Report()
    result.add_to_report(report, "<i>a & b</i>")
    solver.fit(record(head, bumps([]))[0]).add_to_report(report)
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text()
    assert page.count("figure-img img-fluid") == 8
    assert "&lt;i&gt;a &amp; b&lt;/i&gt;" in page
    assert "<i>a & b" not in page


WITHOUT_OPENGL = """
import sys, mne, mne_gmpf
result = mne_gmpf.read_result(sys.argv[1])
for plot in (result.plot_3d, result.plot_brain):
    try:
        plot()
    except RuntimeError as error:
        print(error)
report = mne.Report()
result.add_to_report(report)
print(report.html[0].count("figure-img"), report.html[0].count("without OpenGL"))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="takes OpenGL away as on Linux")
def test_without_opengl(result, tmp_path):
    result.save(tmp_path / "x-gmpf.h5")
    env = {key: value for key, value in os.environ.items() if key != "DISPLAY"}
    # empty files hide the real libraries, and VTK crashes as it does on a bare server
    for name in ("EGL.so.1", "EGL.so", "OSMesa.so.8", "OSMesa.so.6", "OSMesa.so"):
        (tmp_path / f"lib{name}").touch()
    env["LD_LIBRARY_PATH"] = str(tmp_path)
    command = [sys.executable, "-c", WITHOUT_OPENGL, tmp_path / "x-gmpf.h5"]
    output = subprocess.check_output(command, env=env, text=True)
    assert output.count("need OpenGL") == 2
    assert output.split()[-2:] == ["3", "1"]  # three figures and one note


def test_fields_of_sensors_that_measure_three_axes_at_one_place(head):
    places = np.array([channel["loc"] for channel in head.info["chs"][2::9]])
    names = [f"S{k} {axis}" for k in range(len(places)) for axis in "XYZ"]
    info = mne.create_info(names, 600, "mag")
    info["dev_head_t"] = head.info["dev_head_t"]
    for k, channel in enumerate(info["chs"]):
        place, axes = places[k // 3, :3], places[k // 3, 3:].reshape(3, 3)
        channel["loc"][:] = *place, *np.roll(axes, 2 - k % 3, 0).ravel()
    src = mne.setup_volume_source_space(pos=20.0, sphere=(0, 0.01, 0.05, 0.06))
    sphere = mne.make_sphere_model((0, 0.01, 0.05), None)
    forward = mne.make_forward_solution(info, None, src, sphere)
    data = np.random.default_rng(0).normal(0, 2e-14, (len(names), 60))
    solver = GMPFSolver(forward, mne.make_ad_hoc_cov(info), random_state=0)
    result = solver.fit(mne.EvokedArray(data, info))
    with patch("mne.viz.plot_topomap", wraps=mne.viz.plot_topomap) as drawn:
        result.plot_fields(show=False)
    assert drawn.call_args.args[1].ch_names == names[2::3]
