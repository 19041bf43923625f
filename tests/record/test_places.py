"""Tables and maps of sources whose places are known."""

from dataclasses import replace

import mne
import nibabel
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
from helpers import assert_same_dipoles

from mne_gmpf import read_result
from mne_gmpf._head.anatomy import Anatomy
from mne_gmpf._head.meshing import source_mesh
from mne_gmpf._model.mesh import Mesh
from mne_gmpf._record.table import peak_rows

ON_CORTEX = np.array([0.05, -0.03, 0.05])


@pytest.fixture(scope="module")
def mixed(head, result):
    anatomy = anatomy_of(grid_forward(head, cortex=True))
    result = changed(result, diffuse=None)  # it lies on the other anatomy
    return placed(result, anatomy, [LEFT, RIGHT, ON_CORTEX], probability=0.876)


def firsts(frame, column):
    return list(frame.groupby("source")[column].first())


def write_annotations(folder, n_vertices):
    (folder / "label").mkdir(parents=True, exist_ok=True)
    for hemi in ("lh", "rh"):
        nibabel.freesurfer.write_annot(
            folder / f"label/{hemi}.aparc.annot",
            np.ones(n_vertices, int),
            np.array([[1, 2, 3, 0], [4, 5, 6, 0]]),
            ["other", "<gyrus>"],
        )


def test_labels_come_from_the_spaces_the_segmentation_and_the_annotation(
    mixed, tmp_path, monkeypatch
):
    frame = mixed.to_data_frame()
    assert firsts(frame, "label") == ["Left-Hippocampus", "Right-Putamen", "unknown"]
    assert firsts(frame, "hemisphere") == ["lh", "rh", "rh"]
    save_image(blob(LEFT, 18), tmp_path / "fsaverage5", "aseg")
    write_annotations(tmp_path / "fsaverage5", 10242)  # and there are no surfaces
    labels = firsts(mixed.to_data_frame(tmp_path), "label")
    assert labels == ["Left-Amygdala", "unknown", "<gyrus>-rh"]
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    assert "&lt;gyrus&gt;-rh" in mixed._repr_html_()
    write_annotations(tmp_path / "fsaverage5", 1)
    with pytest.warns(RuntimeWarning, match="another surface"):
        assert "Left-Amygdala" in mixed._repr_html_()


def test_fsaverage_labels_the_template(mixed, subjects_dir, tmp_path, monkeypatch):
    write_annotations(tmp_path / "fsaverage", 163842)
    assert firsts(mixed.to_data_frame(tmp_path), "label")[2] == "<gyrus>-rh"
    with pytest.raises(FileNotFoundError, match="T1"):  # its own image is blank
        mixed.plot_mri(subjects_dir)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    assert firsts(mixed.to_data_frame(subjects_dir), "label")[2] == "<gyrus>-rh"


def test_a_cropped_atlas(mixed, tmp_path):
    image = blob(LEFT, 18)
    save_image(image.slicer[55:75, 30:70, 20:55], tmp_path / "fsaverage5", "aseg")
    with pytest.warns(RuntimeWarning, match=r"No labels.*T1\.mgz"):
        mixed.to_data_frame(tmp_path)
    save_image(image, tmp_path / "fsaverage5", "T1")
    assert firsts(mixed.to_data_frame(tmp_path), "label")[0] == "Left-Amygdala"


def test_a_forward_with_no_subject(mixed, tmp_path):
    nameless = changed(mixed, anatomy=replace(mixed._record.anatomy, subject=None))
    save_image(blob(LEFT, 18), tmp_path / "s", "aseg")
    with pytest.raises(
        FileNotFoundError, match=r"does not name its subject.*own folder"
    ):
        nameless.to_data_frame(tmp_path)
    assert nameless.to_data_frame(tmp_path / "s")["label"][0] == "Left-Amygdala"


def test_the_hemisphere_is_that_of_the_own_face(result):
    left = np.array([[0, -10, -10], [0, 10, -10], [0, 0, 10]]) / 1e3
    right = np.array([[1, 0, 0], [1, 5, 0], [1, 0, 5]]) / 1e3
    mesh = Mesh(np.vstack([left, right]), np.ones((6, 3)), np.arange(6).reshape(2, 3))
    anatomy = Anatomy(mesh, [np.arange(3)] * 2, None, np.eye(4))
    frame = placed(result, anatomy, [[0, 0, 0], [0.001, 0.001, 0.001]]).to_data_frame()
    assert firsts(frame, "hemisphere") == ["lh", "rh"]


def test_a_scaled_template_keeps_its_mni_positions(head, result):
    forward = grid_forward(head)
    scale = np.diag([0.9, 1.05, 0.95, 1])
    forward["mri_head_t"]["trans"] = scale @ forward["mri_head_t"]["trans"]
    for space in forward["src"]:
        space["rr"] = space["rr"] @ scale[:3, :3]
    frame = placed(result, anatomy_of(forward), [LEFT]).to_data_frame()
    np.testing.assert_allclose(
        frame.loc[0, ["mni_x", "mni_y", "mni_z"]].astype(float), 1e3 * LEFT
    )


def test_probability_trial_and_warnings(mixed):
    np.testing.assert_array_equal(mixed.probability, [0.876] * 3)
    assert set(mixed.to_data_frame()["probability"]) == {0.876}
    assert peak_rows(mixed.to_data_frame())[0]["Probability"] == "0.88"
    unknown = placed(mixed, mixed._record.anatomy, [LEFT])
    assert np.isnan(unknown.probability).all()
    assert peak_rows(unknown.to_data_frame())[0]["Probability"] == ""
    warned = changed(mixed, trial=4, warnings=("<b>rank</b>",), sources=[])
    assert (warned.trial, warned.warnings) == (4, ["<b>rank</b>"])
    assert warned.to_data_frame().shape == (0, mixed.to_data_frame().shape[1])


def test_the_map_has_the_covariance_of_the_head_error(result):
    rr = 0.002 * (np.indices((21, 21, 21)).reshape(3, -1).T - 10)
    mesh = source_mesh([dict(type="vol", rr=rr, vertno=np.arange(len(rr)))])
    anatomy = Anatomy(mesh, [np.arange(len(rr))], None, np.eye(4), ["vol"], [""])
    covariance = 1e-6 * np.array([[9, 3, 0], [3, 4, 0], [0, 0, 0]])
    options = dict(head_covariance=covariance, width=0.002)
    exact, wide = (placed(result, anatomy, [[0, 0, 0]], **o) for o in ({}, options))
    assert exact.posterior_map().data.max() == pytest.approx(1)
    stc = wide.posterior_map()
    assert isinstance(stc, mne.VolSourceEstimate)
    np.testing.assert_allclose(stc.data.sum(0), wide.n_dipoles, rtol=1e-4)
    found = np.cov(rr.T, aweights=stc.data[:, 0], ddof=0)
    np.testing.assert_allclose(found, covariance + 4e-6 * np.eye(3), atol=1e-8)
    np.testing.assert_array_equal(
        wide.credible_radius(head_error=False), exact.credible_radius()
    )
    with pytest.raises(TypeError, match="True or False"):
        wide.credible_radius(head_error=0.003)
    flat = placed(result, anatomy, [[0, 0, 0]], head_covariance=covariance)
    assert flat.posterior_map().data[rr[:, 2] == 0, 0].sum() == pytest.approx(1)


def test_a_mixed_result_survives_saving(mixed, tmp_path):
    mixed.save(tmp_path / "a-gmpf.h5")
    back = read_result(tmp_path / "a-gmpf.h5")
    assert back.to_data_frame().equals(mixed.to_data_frame())
    assert isinstance(back.posterior_map(), mne.MixedSourceEstimate)
    assert isinstance(back.roi_map, mne.MixedSourceEstimate)
    for name in ("kinds", "structures", "cortex_rr", "cortex_faces"):
        np.testing.assert_equal(
            *(getattr(r._record.anatomy, name) for r in (back, mixed))
        )


def test_changing_a_dipole_changes_nothing_else(result):
    before, frame = result.dipoles, result.to_data_frame()
    dipoles = result.dipoles
    dipole = dipoles.pop()
    for array in (
        dipole.pos,
        dipole.ori,
        dipole.amplitude,
        dipole.gof,
        dipole.conf["vol"],
    ):
        array *= 2
    dipole.crop(dipole.times[2])
    assert_same_dipoles(result.dipoles, before)
    assert result.to_data_frame().equals(frame)
