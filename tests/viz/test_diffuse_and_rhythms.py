"""How a diffuse part and a rhythm are shown."""

from importlib.util import find_spec

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from handmade import LEFT, blob, changed, save_image
from made_up import CENTRE, PEAK, as_rhythm, with_diffuse

from mne_gmpf._viz.opengl import has_display, has_opengl


def texts(fig):
    return " ".join(text.get_text() for text in fig.findobj(plt.Text))


@pytest.mark.parametrize("share", [0.4, 1.0])
def test_the_diffuse_part_has_its_place_and_time(result, share):
    shown, axes = with_diffuse(result, share), plt.subplots(2, 3)[1]
    fig = shown.plot(axes, show=False)
    dots = axes[0, 0].collections[0]
    darkest = dots.get_offsets()[dots.get_array().argmax()]
    assert np.linalg.norm(darkest - 1e3 * CENTRE[:2]) < 12
    course = axes[1, 0].collections[-1].get_paths()[0].vertices
    time = 1e3 * result.times[PEAK]
    assert course[course[:, 1].argmax(), 0] == pytest.approx(time)
    assert f"{100 * share:.0f} %" in texts(fig) and "No source" not in texts(fig)
    assert f"{100 * share:.0f} % diffuse" in repr(shown)
    assert f"at {time:.0f} ms" in shown._repr_html_() and "<img" in shown._repr_html_()


@pytest.mark.parametrize("share, size", [(0.03, 1.0), (1.0, 0.05)])
def test_a_trifling_diffuse_part_is_left_out(result, share, size):
    shown = with_diffuse(result, share, size)
    fig = shown.plot(show=False)
    assert not fig.axes[0].collections[0].get_array().any()
    assert "iffuse" not in texts(fig) + repr(shown) + shown._repr_html_()
    assert ("No source found" in texts(fig)) == (share == 1)


def test_the_diffuse_part_in_3d(require, result):
    require(has_opengl(), "needs OpenGL")
    plotter = with_diffuse(result, 1.0).plot_3d(show=False)
    cortex = plotter.actors["cortex"].mapper.dataset
    assert np.linalg.norm(cortex.points[cortex["shade"].argmax()] - CENTRE) < 0.02
    plotter.close()


def test_the_diffuse_overlay(require, result, subjects_dir):
    with pytest.raises(ValueError, match="no diffuse part"):
        changed(result, diffuse=None).plot_brain(subjects_dir, overlay="diffuse")
    require(has_opengl() and has_display() and find_spec("pyvistaqt"), "needs Qt")
    shown = with_diffuse(result)
    brain = shown.plot_brain(subjects_dir, overlay="diffuse", show=False)
    np.testing.assert_allclose(brain.data["rh"]["array"], shown.diffuse_map().rh_data)
    brain.close()


def test_a_rhythm_has_spectra_and_ratios(result):
    rhythm = as_rhythm(result, [4.0, 0.5])
    axes = rhythm.plot(show=False).axes
    data, reference = (line.get_ydata() for line in axes[4].lines[1::3])
    assert (data - reference).max() == pytest.approx(10 * np.log10(4))
    tops = [bar.get_y() + bar.get_height() for bar in axes[5].patches]
    assert tops == pytest.approx([4, 0.5])
    ratios = np.array(axes[8].collections[0].get_segments())[..., 1]
    assert (ratios.min(), ratios.max()) == pytest.approx((-3.01, 3.01), abs=0.01)
    six = plt.subplots(2, 3)[1]
    assert rhythm.plot(six, show=False) is six[0, 0].figure


def test_a_rhythms_maps_keep_the_sign_of_the_change(result):
    rhythm = as_rhythm(result, [4.0, 0.5])
    for ax in rhythm.plot_fields(show=False).axes[:6]:
        left, right = np.array_split(ax.images[0].get_array(), 2, axis=1)
        assert np.ma.mean(left) < 0 < np.ma.mean(right)
    with pytest.raises(ValueError, match="whole window"):
        rhythm.plot_fields(0.1)


def test_a_rhythms_table_and_mri(result, tmp_path):
    rhythm = as_rhythm(result, [4.0, 0.5])
    assert list(rhythm.to_data_frame()["power_ratio"].unique()) == [4, 0.5]
    assert "power_ratio" in as_rhythm(result, []).to_data_frame()
    assert "power_ratio" not in result.to_data_frame()
    assert "Power ratio" in rhythm._repr_html_() and "Peak" not in rhythm._repr_html_()
    save_image(blob(LEFT, 200), tmp_path / "fsaverage5", "T1")
    assert "power × 0.5" in rhythm.plot_mri(tmp_path, show=False).axes[3].get_ylabel()


def test_the_report_of_a_rhythm_with_no_dipole(result, monkeypatch):
    monkeypatch.setattr("mne_gmpf._viz.report.has_opengl", lambda: False)
    report = mne.Report()
    with_diffuse(as_rhythm(result, []), 1.0).add_to_report(report)
    page = "".join(report.html)
    assert "The change is 100 % diffuse" in page and page.count("figure-img") == 2
