"""The template's forward solution, against the unscaled head and through MNE."""

import sys

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from nilearn.datasets import fetch_surf_fsaverage

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_forward
from mne_gmpf.datasets._conductor import solve_layers
from mne_gmpf.simulation import simulate_evoked


@pytest.fixture(scope="module")
def info(meeg_head):
    """Some coils and a digitised cap, on a head that is smaller than the template."""
    stretch = [0.86, 0.9, 0.93]
    montage = mne.channels.make_standard_montage("GSN-HydroCel-64_1.0")
    for point in montage.dig:
        point["r"] = point["r"] * stretch
    info = mne.pick_info(meeg_head.info, np.r_[0:306:8, 306:370])
    # copies of an Info share their projectors' names, which renaming would change
    info = mne.EvokedArray(np.zeros((info["nchan"], 1)), info).del_proj().info
    info.rename_channels(dict(zip(info.ch_names[-64:], montage.ch_names, strict=True)))
    info["bads"] = ["E7"]
    return info.set_montage(montage)


@pytest.fixture(scope="module")
def forward(info):
    return make_template_forward(info, spacing="ico2")


def assert_mni(forward, head):
    """The transform leads back to the unscaled cortex, and normals are its normals."""
    to_mni = np.linalg.inv(forward["mri_head_t"]["trans"])
    unscaled = np.linalg.inv(head.forward["mri_head_t"]["trans"])
    for ours, theirs in zip(forward["src"], head.forward["src"], strict=True):
        assert ours["subject_his_id"] == "fsaverage5"
        np.testing.assert_allclose(
            apply_trans(to_mni, ours["rr"]),
            apply_trans(unscaled, theirs["rr"]),
            atol=1e-6,
        )
        np.testing.assert_allclose(np.linalg.norm(ours["nn"], axis=1), 1, atol=1e-5)


def test_sensors_are_the_users_own(info, forward):
    assert forward.ch_names == info.ch_names
    assert forward["info"]["bads"] == ["E7"]
    for ours, theirs in zip(forward["info"]["chs"], info["chs"], strict=True):
        np.testing.assert_array_equal(ours["loc"], theirs["loc"])
    assert np.linalg.det(forward["mri_head_t"]["trans"]) < 0.8


def test_mni_positions_survive_mne(info, forward, head, tmp_path):
    mne.write_forward_solution(tmp_path / "t-fwd.fif", forward)
    read = mne.read_forward_solution(tmp_path / "t-fwd.fif")
    fixed = mne.convert_forward_solution(read, force_fixed=True)
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    info = blank.set_eeg_reference(projection=True).info
    inverse = mne.minimum_norm.make_inverse_operator(
        info, read, mne.make_ad_hoc_cov(info)
    )
    mne.minimum_norm.write_inverse_operator(tmp_path / "t-inv.fif", inverse)
    inverse = mne.minimum_norm.read_inverse_operator(tmp_path / "t-inv.fif")
    for holder in (forward, read, fixed, inverse):
        assert_mni(holder, head)
    np.testing.assert_allclose(fixed["source_rr"], forward["source_rr"], atol=1e-6)


@pytest.mark.parametrize("kind", ["meg", "eeg"])
def test_fields_resemble_those_of_a_sphere(info, forward, kind):
    info = mne.pick_info(info, mne.pick_types(info, **{kind: True}, exclude=[]))
    sphere = mne.make_sphere_model("auto", "auto", info)
    pos = forward["source_rr"]
    near = (np.linalg.norm(pos - sphere["r0"], axis=1) < 0.06) & (pos[:, 2] > 0.06)
    src = mne.setup_volume_source_space(pos=dict(rr=pos[near], nn=pos[near]))
    expected = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    gain = forward.copy().pick_channels(info.ch_names)["sol"]["data"][:, near.repeat(3)]
    if kind == "eeg":
        gain, expected = gain - gain.mean(0), expected - expected.mean(0)
    assert np.corrcoef(gain.ravel(), expected.ravel())[0, 1] > 0.95
    assert gain.std() == pytest.approx(expected.std(), rel=0.3)


def test_a_result_carries_mni_positions(head):
    info = mne.pick_info(head.info, np.arange(0, 306, 2))
    forward = make_template_forward(info)
    pos, nn = (head.forward["src"][0][key][[500]] for key in ("rr", "nn"))
    evoked = simulate_evoked(head, pos, nn, np.full((1, 20), 5e-8), random_state=0)
    result = GMPFSolver(forward, head.noise_cov, random_state=0).fit(evoked)
    found = result.to_data_frame()[["mni_x", "mni_y", "mni_z"]].to_numpy()
    true = apply_trans(np.linalg.inv(head.forward["mri_head_t"]["trans"]), pos)
    assert np.linalg.norm(found - 1e3 * true, axis=1).max() < 4


def test_the_quick_conductor_gives_mnes_fields(meeg_head, tmp_path):
    rr = meeg_head.forward["source_rr"][::40]
    trans = meeg_head.forward["mri_head_t"]
    rr = apply_trans(np.linalg.inv(trans["trans"]), rr)
    src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=rr))
    bem = solve_layers(meeg_head.bem["surfs"], tmp_path)
    for surface in bem["surfs"]:
        surface["tris"] = surface["tris"].astype(int)
    picks = np.r_[2:306:12, 306:370]
    info = mne.pick_info(meeg_head.info, picks)
    ours = mne.make_forward_solution(info, trans, src, bem)["sol"]["data"]
    ours = ours.reshape(len(picks), -1, 3)
    theirs = meeg_head.forward["sol"]["data"].reshape(370, -1, 3)[picks, ::40]
    for rows in picks < 306, picks >= 306:
        wrong, whole = (x[rows].std(0) for x in (ours - theirs, theirs))
        assert (
            np.linalg.norm(wrong, axis=1) < 0.01 * np.linalg.norm(whole, axis=1)
        ).all()


def test_the_medial_wall_has_no_sources(head, forward):
    shipped = fetch_surf_fsaverage()
    for src in head.forward["src"], forward["src"]:
        for hemi, side in zip(src, ("left", "right"), strict=True):
            thickness = nibabel.load(shipped[f"thick_{side}"]).agg_data()
            assert thickness[hemi["vertno"]].min() > 0
            assert hemi["inuse"].sum() == hemi["nuse"] == len(hemi["patch_inds"])
    for hemi in head.forward["src"]:
        assert hemi["nuse"] > 0.9 * 2562
        lost = np.setdiff1d(np.arange(2562), hemi["vertno"])
        mni = apply_trans(
            np.linalg.inv(head.forward["mri_head_t"]["trans"]), hemi["rr"]
        )
        assert (mni[lost, 1] < -0.065).sum() <= 2  # the flat map cuts the calcarine


def test_mne_finds_mni_positions(head, forward, subjects_dir):
    trans, pos = forward["mri_head_t"], forward["source_rr"]
    np.testing.assert_allclose(
        mne.head_to_mni(pos, "fsaverage5", trans, subjects_dir),
        1e3 * apply_trans(np.linalg.inv(trans["trans"]), pos),
        atol=1e-3,
    )


def test_without_nilearn(head, monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.datasets", None)
    with pytest.raises(ImportError, match="pip install nilearn"):
        make_template_forward(head.info)
