"""Lead fields and priors on volume and mixed spaces, and in other frames."""

import mne
import nibabel
import numpy as np
import pytest
from handmade import LEFT, RIGHT, anatomy_of, blob, grid_forward, save_image
from mne.transforms import apply_trans, invert_transform

from mne_gmpf import ForwardInterpolator
from mne_gmpf._head.anatomy import Anatomy
from mne_gmpf._head.geometry import geometry_of
from mne_gmpf._head.interpolator import LeadField
from mne_gmpf._head.prior import prior_density


@pytest.fixture(scope="module")
def volume(head):
    return grid_forward(head, 0.007)


@pytest.fixture(scope="module")
def mixed(head):
    return grid_forward(head, 0.007, cortex=True)


def mri_positions(forward):
    return apply_trans(invert_transform(forward["mri_head_t"]), forward["source_rr"])


def with_spaces(forward, **fields):
    src = mne.SourceSpaces([space | fields for space in forward["src"]])
    return mne.Forward(forward, src=src)


def test_a_saved_grid_in_a_sphere_against_the_exact_field(head, tmp_path):
    info = mne.pick_info(head.info, np.arange(0, 306, 5))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(pos=7.0, sphere=(0.02, 0, 0.07, 0.03))
    mne.make_forward_solution(info, None, src, sphere).save(tmp_path / "a-fwd.fif")
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    pos = np.random.default_rng(0).uniform(
        [0.01, -0.01, 0.06], [0.03, 0.01, 0.08], (50, 3)
    )
    src = mne.setup_volume_source_space(pos=dict(rr=pos, nn=np.ones_like(pos)))
    exact = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    interpolator = ForwardInterpolator(forward)
    np.testing.assert_allclose(interpolator.project(pos), pos, atol=1e-12)
    error = interpolator.gain(pos).reshape(exact.shape) - exact
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(exact)


def test_normals_and_kinds_of_estimate(head, volume, mixed):
    n_cortex, lead = head.forward["nsource"], LeadField(mixed)
    np.testing.assert_allclose(np.linalg.norm(lead.axes[:n_cortex], axis=1), 1)
    assert not lead.axes[n_cortex:].any()
    fixed = mne.convert_forward_solution(volume, force_fixed=True)
    np.testing.assert_array_equal(LeadField(fixed).mesh.normals, fixed["source_nn"])
    for forward, kind in (
        (volume, mne.VolSourceEstimate),
        (mixed, mne.MixedSourceEstimate),
    ):
        n = forward["nsource"]
        stc = anatomy_of(forward).estimate(np.ones((n, 1)), np.arange(n))
        assert type(stc) is kind
        np.testing.assert_equal(stc.vertices, [s["vertno"] for s in forward["src"]])


def in_mri_frame(forward):
    forward, to_mri = forward.copy(), invert_transform(forward["mri_head_t"])
    for space in forward["src"]:
        mne.transform_surface_to(space, "mri", to_mri)
    turned = forward["sol"]["data"].reshape(-1, 3) @ to_mri["trans"][:3, :3].T
    forward["sol"]["data"] = forward["_orig_sol"] = turned.reshape(forward["nchan"], -1)
    forward["source_rr"] = apply_trans(to_mri, forward["source_rr"])
    forward["coord_frame"] = to_mri["to"]
    return forward


@pytest.mark.parametrize("options", [{}, dict(surf_ori=True), dict(force_fixed=True)])
def test_a_forward_in_the_mri_frame(volume, options):
    right, other = (
        mne.convert_forward_solution(forward, **options)
        for forward in (volume, in_mri_frame(volume))
    )
    before, pos = other["sol"]["data"].copy(), volume["source_rr"]
    gain = ForwardInterpolator(right).gain(pos)
    np.testing.assert_allclose(
        ForwardInterpolator(other).gain(pos), gain, atol=1e-5 * np.abs(gain).max()
    )
    np.testing.assert_allclose(anatomy_of(other).mesh.rr, pos, atol=1e-8)
    image = blob(LEFT, 1, 0.006)
    other, right = (with_spaces(f, subject_his_id=None) for f in (other, right))
    np.testing.assert_allclose(prior_density(image, other), prior_density(image, right))
    np.testing.assert_array_equal(other["sol"]["data"], before)


@pytest.mark.parametrize("dtype", [">f4", ">f8", np.longdouble])
def test_any_byte_order_and_precision(head, dtype):
    def cast(holder):
        return holder | {
            key: value.astype(dtype if value.dtype.kind == "f" else ">i4")
            for key, value in holder.items()
            if isinstance(value, np.ndarray)
        }

    forward = mne.Forward(cast(dict(head.forward)), sol=cast(head.forward["sol"]))
    forward["src"] = mne.SourceSpaces([cast(space) for space in forward["src"]])
    lead, clean = LeadField(forward), LeadField(head.forward)
    assert lead.gain.dtype in (np.dtype("=f4"), np.dtype("=f8"))
    np.testing.assert_allclose(lead.gain, clean.gain, rtol=1e-6)
    np.testing.assert_array_equal(lead.mesh.cells, clean.mesh.cells)
    assert len(Anatomy.of(forward, lead.mesh).cortex_faces) > 10_000


def test_priors_by_name_label_and_estimate(head, volume, mixed):
    n, hemi = head.forward["nsource"], head.forward["src"][0]
    numbers = [space["vertno"] for space in volume["src"]]
    second = np.repeat([0.0, 1], 64)[:, None]
    everything = [space["vertno"] for space in mixed["src"]]
    for prior in (
        "Right-Putamen",
        mne.VolSourceEstimate(-second, numbers, 0, 1),
        mne.VolVectorSourceEstimate(second[..., None] * np.ones((3, 1)), numbers, 0, 1),
        mne.MixedSourceEstimate(
            np.vstack([np.zeros((n, 1)), second]), everything, 0, 1
        ),
    ):
        density = prior_density(prior, mixed)
        assert density.mean() == pytest.approx(1) and density.min() > 0
        np.testing.assert_array_equal(
            np.flatnonzero(density > 1), n + 64 + np.arange(64)
        )
    label = mne.Label(hemi["vertno"][:5], hemi="lh")
    density = prior_density([label, "Left-Hippocampus"], mixed["src"])
    np.testing.assert_array_equal(np.flatnonzero(density > 1), np.r_[:5, n : n + 64])
    with pytest.raises(ValueError, match="does not match the discrete source space"):
        prior_density(label, volume)
    with pytest.raises(ValueError, match="Did you mean Left-Hippocampus"):
        prior_density("left hippocampus", volume)


def test_a_map_on_another_grid_is_refused():
    coarse, fine = (mne.setup_volume_source_space(pos=step) for step in (15.0, 20.0))
    stc = mne.VolSourceEstimate(
        np.ones((fine[0]["nuse"], 1)), [fine[0]["vertno"]], 0, 1
    )
    with pytest.raises(ValueError, match="another grid"):
        prior_density(stc, coarse)


def test_priors_from_images(volume, tmp_path, monkeypatch):
    forward, point = with_spaces(volume, subject_his_id="s", seg_name=None), 85
    mgh = blob(mri_positions(volume)[point], 17, 0.002)
    data = np.where(mgh.get_fdata() > 0, -3.0, np.nan)
    nifti = nibabel.as_closest_canonical(nibabel.Nifti1Image(data, mgh.affine))
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    with pytest.raises(ValueError, match="scanner's coordinates"):
        prior_density(nifti, forward)
    with pytest.raises(FileNotFoundError, match=r"aseg\.mgz"):
        prior_density("Left-Hippocampus", forward)
    assert prior_density(mgh, forward).argmax() == point
    for name in ("T1", "aseg"):
        save_image(mgh, tmp_path / "s", name)
    for prior in nifti, "Left-Hippocampus":
        assert list(np.flatnonzero(prior_density(prior, forward) > 1)) == [point]
    with pytest.raises(ValueError, match="zero at every source point"):
        prior_density(blob(RIGHT + 0.05, 1), forward)


def test_an_image_from_mne_lands_on_its_own_grid_point(head, tmp_path):
    save_image(blob(LEFT, 1), tmp_path / "s", "T1")
    src = mne.setup_volume_source_space(
        "s",
        10.0,
        sphere=(0, 0, 0.02, 0.03),
        subjects_dir=tmp_path,
        add_interpolator=False,
    )
    info = mne.pick_info(head.info, [0, 1])
    forward = mne.make_forward_solution(info, head.forward["mri_head_t"], src, head.bem)
    data = np.eye(forward["nsource"])[:, [30]]
    stc = mne.VolSourceEstimate(data, [forward["src"][0]["vertno"]], 0, 1)
    density = prior_density(stc.as_volume(src), forward)
    assert list(np.flatnonzero(density > 1)) == [30]


def test_an_mgh_image_goes_through_the_scanner(volume, tmp_path, monkeypatch):
    forward, point = with_spaces(volume, subject_his_id="s", seg_name=None), 85
    whole = blob(mri_positions(volume)[point], 17, 0.002)
    cropped = whole.slicer[10:70, 5:, 30:]
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    with pytest.raises(ValueError, match=r"scanner's coordinates.*T1"):
        prior_density(cropped, forward)
    save_image(whole, tmp_path / "s", "T1")
    save_image(cropped, tmp_path / "s", "aseg")
    for prior in cropped, "Left-Hippocampus":
        assert list(np.flatnonzero(prior_density(prior, forward) > 1)) == [point]


def test_a_scaled_subject_has_its_own_segmentation(volume, tmp_path):
    name = str(tmp_path / "unscaled/mri/aseg.mgz")
    forward = with_spaces(
        volume, subject_his_id="s", seg_name=None, mri_volume_name=name
    )
    places = mri_positions(volume)
    save_image(blob(places[3], 17, 0.002), tmp_path / "unscaled", "aseg")
    with pytest.raises(FileNotFoundError, match=r"aseg\.mgz"):
        prior_density("Left-Hippocampus", forward)
    save_image(blob(places[85], 17, 0.002), tmp_path / "s", "aseg")
    assert prior_density("Left-Hippocampus", forward).argmax() == 85


@pytest.mark.parametrize("key", ["rr", "nn"])
def test_the_shared_geometry_follows_the_source_space(volume, key):
    forward = volume.copy()
    before = geometry_of(forward)
    assert geometry_of(forward) is before
    forward["src"][1][key] *= 1.01
    assert geometry_of(forward) is not before
