"""Whole fits in volume, mixed and discrete source spaces, and the head's errors."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import assert_found, assert_same_dipoles, bumps, forward_on, peak, record

from mne_gmpf import GMPFSolver, read_result
from mne_gmpf.simulation import draw_sources, simulate_evoked

CENTRE = np.array([0, 0.01, 0.045])


@pytest.fixture(scope="module")
def ball(head):
    sphere = mne.make_sphere_model(CENTRE, None)
    src = mne.setup_volume_source_space(pos=7.0, sphere=(*CENTRE, 0.075))
    forward = mne.make_forward_solution(head.info, None, src, sphere)
    return replace(head, forward=forward, bem=sphere)


def tangential(head, pos, size, seed=0):
    ori = np.cross(pos - CENTRE, [0.3, 1, 0.2])
    ori /= np.linalg.norm(ori, axis=1, keepdims=True)
    amplitude = bumps([0.07, 0.12][: len(pos)], size)
    return simulate_evoked(head, pos, ori, amplitude, random_state=seed)


@pytest.mark.parametrize("pos", [(0.0385, 0.0105, 0.0805), (-0.0245, -0.0315, 0.066)])
@pytest.mark.needs("curvature")
def test_a_strong_dipole_between_grid_points(ball, pos, tmp_path):
    evoked = tangential(ball, np.array([pos]), 400e-9)
    result = GMPFSolver(ball.forward, ball.noise_cov, random_state=0).fit(evoked)
    assert_found(result.dipoles, [pos], 1)
    assert result.dipoles[0].amplitude.max() == pytest.approx(400e-9, rel=0.1)
    stc = result.posterior_map()
    assert isinstance(stc, mne.VolSourceEstimate)
    np.testing.assert_allclose(stc.data.sum(0), result.n_dipoles, atol=1e-5)
    result.save(tmp_path / "x-gmpf.h5")
    assert_same_dipoles(read_result(tmp_path / "x-gmpf.h5").dipoles, result.dipoles)


def test_scattered_points(ball):
    rng = np.random.default_rng(0)
    rr = rng.normal(size=(32, 3))  # as few and as far apart as a phantom's
    rr = CENTRE + 0.055 * np.abs(rr / np.linalg.norm(rr, axis=1, keepdims=True)) * [
        -1,
        1,
        1,
    ]
    src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=rr))
    forward = mne.make_forward_solution(ball.info, None, src, ball.bem)
    evoked = tangential(ball, rr[:1], 100e-9)
    assert_found(
        GMPFSolver(forward, ball.noise_cov, random_state=0).apply(evoked), rr[:1], 2
    )


def test_cortex_and_volume_together(head):
    trans, cerebellum = head.forward["mri_head_t"], np.array([[0.025, -0.07, -0.035]])
    volume = mne.setup_volume_source_space(
        pos=6.0, sphere=(*cerebellum[0], 0.018), mindist=0
    )
    forward = forward_on(head, head.forward["src"] + forward_on(head, volume)["src"])
    deep = mne.transforms.apply_trans(trans, cerebellum + 0.002)
    pos = np.vstack([deep, draw_sources(head, 1, random_state=0)[0]])
    result = GMPFSolver(forward, head.noise_cov, random_state=0).fit(
        tangential(head, pos, 150e-9)
    )
    assert_found(result.dipoles, pos)
    assert isinstance(result.posterior_map(), mne.MixedSourceEstimate)


def test_head_error_widens_the_regions_and_moves_no_dipole(head, evoked, result):
    exact = GMPFSolver(head.forward, head.noise_cov, head_error=0).fit(evoked)
    wide = GMPFSolver(
        head.forward, head.noise_cov, head_error=0.01, random_state=0
    ).fit(evoked)
    np.testing.assert_array_equal(wide.dipoles[0].pos, result.dipoles[0].pos)
    # 90 % of a round Gaussian lies within 2.5 deviations
    assert wide.credible_radius()[0][0] == pytest.approx(0.025 / np.sqrt(3), rel=0.08)
    assert wide.dipoles[0].conf["depth"][0] == pytest.approx(
        0.0196 / np.sqrt(3), rel=0.12
    )
    assert (
        wide.credible_radius(head_error=False)[0][0]
        == result.credible_radius(head_error=False)[0][0]
    )
    assert wide.posterior_map().data.max() < 0.3 * exact.posterior_map().data.max()


def test_auto_knows_of_eeg_and_of_templates(meeg_head):
    evoked, own = (
        record(meeg_head, bumps([0.1], 200e-9), nave=400)[0],
        meeg_head.forward.copy(),
    )
    for space in own["src"]:
        space["subject_his_id"] = "someone"
    radii = [
        GMPFSolver(forward, meeg_head.noise_cov, random_state=0)
        .fit(evoked.copy().pick(kind))
        .credible_radius()[0][0]
        for forward, kind in ((own, "meg"), (own, "eeg"), (meeg_head.forward, "eeg"))
    ]
    assert 0.004 < radii[0] < 0.006 < radii[1] < radii[2] < 0.03


def test_a_wide_patch_is_one_source_with_a_wide_radius(head):
    solver = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0)
    pos, ori = draw_sources(head, 400, 0.002, 3)
    near = np.linalg.norm(pos - pos[0], axis=1) < 0.02
    outward = np.sign(ori[near] @ ori[0])[:, None] * ori[near]
    amplitude = bumps([0.1] * near.sum(), 300e-9 / near.sum())
    result = solver.fit(
        simulate_evoked(head, pos[near], outward, amplitude, random_state=0)
    )
    (dipole,) = result.dipoles
    error = np.linalg.norm(dipole.pos[peak(dipole)] - pos[near].mean(0))
    assert max(error, 0.007) < result.credible_radius()[0][peak(dipole)]


@pytest.mark.needs("EEG's gain")
def test_eeg_of_the_wrong_size_beside_meg_gives_no_further_dipole(meeg_head):
    evoked, pos = record(meeg_head, bumps([0.07, 0.12], 100e-9), nave=200)
    evoked.data[mne.pick_types(evoked.info, eeg=True)] *= 1.35
    assert_found(
        GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0).apply(
            evoked
        ),
        pos,
        3,
    )


def test_solvers_share_a_forward_until_it_changes(head):
    forward = head.forward.copy()
    first, second = (
        GMPFSolver(forward, cov)._head.geometry for cov in (head.noise_cov, None)
    )
    assert first is second
    forward["sol"]["data"][5, 7] *= 2
    assert GMPFSolver(forward)._head.geometry is not first
