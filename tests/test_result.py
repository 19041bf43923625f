"""What a result offers besides its dipoles."""

import mne
import numpy as np
import pytest
from helpers import bumps, peak, peak_positions, record

from mne_gmpf import GMPFSolver


def test_uncertainty_is_consistent(result):
    half, most = result.credible_radius(0.5), result.credible_radius(0.9)
    for k, dipole in enumerate(result.dipoles):
        assert most[k].shape == dipole.times.shape
        assert ((half[k] > 0) & (half[k] < most[k])).all()
        assert set(dipole.conf) == {"vol", "depth", "long", "trans", "qlong", "qtrans"}
        limit = np.linalg.norm(
            [dipole.conf[axis][0] for axis in ("depth", "long", "trans")]
        )
        assert 0.5 < most[k][0] / limit < 1
    np.testing.assert_allclose(result.n_dipoles_probability.sum(1), 1)
    assert np.mean(result.n_dipoles_probability.argmax(1) == result.n_dipoles) > 0.9
    with pytest.raises(ValueError, match="level"):
        result.credible_radius(90)


def test_posterior_map_is_centred_on_the_dipole_and_morphs(head, evoked, subjects_dir):
    result = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0).fit(
        evoked
    )
    stc = result.posterior_map()
    np.testing.assert_allclose(stc.data.sum(0), result.n_dipoles, atol=1e-5)
    np.testing.assert_allclose(stc.times, result.times)
    mass = result.posterior_map(0.06, 0.06).data[:, 0]
    assert (
        np.linalg.norm(mass @ head.forward["source_rr"] - result.dipoles[0].pos[0])
        < 0.001
    )
    morph = mne.compute_source_morph(
        stc,
        subject_to="fsaverage5",
        spacing=None,
        smooth="nearest",
        subjects_dir=subjects_dir,
    )
    assert morph.apply(stc).data.shape == (20484, 120)


def test_fields_add_up_and_are_copies(result, evoked):
    np.testing.assert_allclose(
        result.fitted.data + result.residual.data, evoked.data, atol=1e-22
    )
    assert result.fitted.nave == evoked.nave
    result.fitted.data[:] = 0
    assert result.fitted.data.any()


def test_data_frame(head, result):
    frame = result.to_data_frame()
    assert len(frame) == result.n_dipoles.sum()
    assert not frame.drop(columns="probability").isna().any(axis=None)
    dipole, rows = result.dipoles[1], frame[frame["source"] == "Source 2"]
    np.testing.assert_array_equal(rows["time"], dipole.times)
    np.testing.assert_array_equal(rows["amplitude"], dipole.amplitude)
    np.testing.assert_array_equal(rows["radius"], result.credible_radius(0.9)[1])
    mri = rows[["mri_x", "mri_y", "mri_z"]].to_numpy()
    np.testing.assert_allclose(
        mne.transforms.apply_trans(head.forward["mri_head_t"], mri), dipole.pos
    )
    np.testing.assert_allclose(rows["mni_x"], 1e3 * mri[:, 0])
    assert set(rows["hemisphere"]) == {"rh" if mri[0, 0] > 0 else "lh"}
    with pytest.raises(FileNotFoundError, match="subjects_dir"):
        result.to_data_frame("nowhere")


def test_an_empty_result_has_the_same_columns(head, solver, result):
    empty = solver.fit(record(head, bumps([]))[0])
    assert empty.to_data_frame().shape == (0, result.to_data_frame().shape[1])
    assert empty.time_courses(result.measured).shape == (0, 120)
    assert "0 sources" in repr(empty)


def test_time_courses_in_other_data(head, result):
    amplitude = bumps([0.15, 0.05], [-50e-9, 30e-9])
    other = record(head, amplitude, nave=10**6)[0]
    other.info["bads"] = other.ch_names[:3]
    other.data[:3] = np.nan
    courses = result.time_courses(other.reorder_channels(other.ch_names[::-1]))
    np.testing.assert_allclose(courses, amplitude, atol=10e-9)
    epochs = mne.EpochsArray([other.data, -other.data], other.info)
    np.testing.assert_allclose(
        result.time_courses(epochs), [courses, -courses], atol=1e-18
    )


def test_text_stays_text(head, evoked):
    evoked.comment = "<b>$x^$</b>"
    found = GMPFSolver(head.forward, head.noise_cov, random_state=0).fit(
        evoked.pick("mag")
    )
    assert "'<b>$x^$</b>', 2 sources" in repr(found)
    html = found._repr_html_()
    assert "<b>" not in html
    assert f"{1e3 * peak_positions(found.dipoles)[0, 0]:.1f}" in html
    assert f"{1e9 * found.dipoles[0].amplitude[peak(found.dipoles[0])]:.1f}" in html
    found.plot(show=False).canvas.draw()


def test_a_time_just_before_zero_prints_without_a_sign(solver, evoked):
    text = repr(solver.fit(evoked.shift_time(-1e-4)))
    assert " 0 to " in text and "-0 " not in text
