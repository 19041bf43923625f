"""MRI slices, sensor waveforms, and volumes in the 3D views."""

from dataclasses import replace
from importlib.util import find_spec

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from handmade import (
    LEFT,
    RIGHT,
    anatomy_of,
    blob,
    changed,
    grid_forward,
    placed,
    save_image,
)
from matplotlib.colors import to_rgb

from mne_gmpf._record.colors import color
from mne_gmpf._viz.opengl import has_display, has_opengl
from mne_gmpf._viz.shapes import anatomy_shapes

VOXEL = np.array([-0.026, -0.022, 0.004])  # the centre of one, in the MRI frame


@pytest.fixture(scope="module")
def volume(head, result):
    result = changed(result, diffuse=None)  # it lies on the other anatomy
    return placed(result, anatomy_of(grid_forward(head)), [VOXEL, RIGHT])


@pytest.mark.parametrize("scale", [1, 1.2])
def test_a_known_point_lands_on_its_voxel(volume, tmp_path, scale):
    anatomy = volume._record.anatomy
    to_mri = np.diag([scale, 1, 1, 1]) @ anatomy.head_to_mri
    one = placed(volume, replace(anatomy, head_to_mri=to_mri), [VOXEL])
    save_image(blob(VOXEL, 200), tmp_path / "fsaverage5", "T1")
    axes = one.plot_mri(tmp_path, show=False).axes
    for ax, plane in zip(axes, ([1, 2], [0, 2], [0, 1]), strict=True):
        image = ax.images[0].get_array()
        left, right, bottom, top = ax.images[0].get_extent()
        row, column = (
            np.add(np.unravel_index(image.argmax(), image.shape), 0.5)
        ) / image.shape
        brightest = left + column * (right - left), bottom + row * (top - bottom)
        assert image.max() > 150 and ax.images[0].origin == "lower"
        np.testing.assert_allclose(brightest, 1e3 * VOXEL[plane], atol=0.3)
        np.testing.assert_allclose(ax.lines[0].get_xydata()[0], 1e3 * VOXEL[plane])
    radius = 1e3 * one.credible_radius()[0].max()
    size = np.ptp(axes[2].patches[0].get_xy(), axis=0)
    np.testing.assert_allclose(size, [2 * radius * scale, 2 * radius], rtol=1e-3)


def test_without_an_mri_or_a_source(volume, tmp_path):
    (tmp_path / "fsaverage5/mri").mkdir(parents=True)
    with pytest.raises(FileNotFoundError, match=r"T1\.mgz.*has none"):
        volume.plot_mri(tmp_path)
    (tmp_path / "fsaverage5/mri/T1.mgz").write_bytes(b"cut short")
    with pytest.raises(ValueError, match="not a readable MGH image"):
        volume.plot_mri(tmp_path)
    save_image(blob(LEFT, 200), tmp_path / "fsaverage5", "T1")
    axes = changed(volume, sources=[]).plot_mri(tmp_path, show=False).axes
    assert len(axes) == 3 and axes[0].get_ylabel() == "No source"


def test_the_report_has_the_mri_and_the_warnings(volume, tmp_path, monkeypatch):
    monkeypatch.setattr("mne_gmpf._viz.report.has_opengl", lambda: False)
    save_image(blob(LEFT, 200), tmp_path / "fsaverage5", "T1")
    report = mne.Report(subjects_dir=tmp_path)
    changed(volume, warnings=("<b>rank</b>",)).add_to_report(report)
    page = "".join(report.html)
    assert "credible region" in page and page.count("figure-img") == 4
    assert "&lt;b&gt;rank" in page and "<b>rank" not in page


def test_waveforms(result):
    panels = result.plot(show=False).axes[6:9]
    for ax, evoked in zip(
        panels, (result.measured, result.fitted, result.residual), strict=True
    ):
        lines = np.array(ax.collections[0].get_segments())
        np.testing.assert_allclose(
            lines[..., 1], 1e15 * evoked.get_data("mag"), atol=1e-6
        )
    assert len({ax.get_ylim() for ax in panels}) == 1
    axes = plt.subplots(4, 3)[1]
    result.plot(axes, show=False)
    assert len(axes[3, 2].collections[0].get_segments()) == 204


def test_the_cortex_is_whole_though_the_forward_is_restricted(head):
    label = mne.Label(head.forward["src"][0]["vertno"][:50], hemi="lh")
    anatomy = anatomy_of(mne.forward.restrict_forward_to_label(head.forward, label))
    cortex = anatomy_shapes(anatomy)["cortex"]
    white = np.vstack([hemi["rr"] for hemi in head.forward["src"]])
    assert cortex.n_open_edges == 0
    np.testing.assert_allclose(cortex.bounds[::2], white.min(0), atol=0.003)
    np.testing.assert_allclose(cortex.bounds[1::2], white.max(0), atol=0.003)


def test_the_deepest_dipoles_show_through_the_cortex(require, result, tmp_path):
    require(has_opengl(), "needs OpenGL")
    far = [[-0.04, 0.01, -0.06], [-0.02, 0.07, -0.03]]
    deep = placed(result, result._record.anatomy, far)
    deep.plot_3d(fname=tmp_path / "A.PNG").close()
    pixels = plt.imread(tmp_path / "A.PNG")[100:, :, :3]  # below the legend
    hue = pixels / (pixels.sum(2, keepdims=True) + 1e-9)
    for k in range(2):
        expected = np.divide(to_rgb(color(k)), sum(to_rgb(color(k))))
        assert (np.abs(hue - expected).sum(2) < 0.3).sum() > 100


def test_the_views_show_where_a_dipole_is(require, volume):
    require(has_opengl(), "needs OpenGL")
    plotter = volume.plot_3d(show=False)
    left, above, right = plotter.renderers
    to_mri = volume._record.anatomy.head_to_mri[:3, :3]
    for view, direction, strong in (
        (left, [1, 0, 0], [True, False]),
        (above, [0, 0, -1], [True, True]),
        (right, [-1, 0, 0], [False, True]),
    ):
        np.testing.assert_allclose(to_mri @ view.camera.direction, direction, atol=1e-3)
        assert view.camera.parallel_projection
        assert [view.actors[f"Source {k}"].prop.opacity == 1 for k in (1, 2)] == strong
    plotter.close()


def test_a_volume_in_the_brain(require, volume, subjects_dir):
    with pytest.raises(ValueError, match="no place on the inflated cortex"):
        volume.plot_brain(subjects_dir, "inflated")
    require(has_opengl() and has_display() and find_spec("pyvistaqt"), "needs Qt")
    brain = volume.plot_brain(subjects_dir, show=False)
    centre = brain.plotter.actors["Source 1 region"].mapper.dataset.center
    np.testing.assert_allclose(centre, 1e3 * VOXEL, atol=0.05)
    brain.close()
