"""The solver's interface, and MNE's habits."""

import pickle
import subprocess
import sys
from copy import deepcopy

import mne
import numpy as np
import pytest
from helpers import (
    assert_found,
    assert_same_dipoles,
    bumps,
    peak,
    peak_positions,
    with_data,
)
from mne.minimum_norm import make_inverse_operator
from mne.utils import object_diff
from scipy.spatial.distance import cdist

import mne_gmpf
from mne_gmpf import ForwardInterpolator, GMPFSolver
from mne_gmpf.simulation import draw_sources


def test_dipoles_have_the_true_place_moment_and_time(head, result, truth):
    assert_found(result.dipoles, truth, 3)
    ori = draw_sources(head, 2, 0.05, 0)[1]
    for k, (size, time) in enumerate([(50e-9, 0.07), (-30e-9, 0.12)]):
        dipole = result.dipoles[k]
        assert dipole.name == f"Source {k + 1}"
        assert dipole.times[peak(dipole)] == pytest.approx(time, abs=0.008)
        assert dipole.amplitude[peak(dipole)] == pytest.approx(size, rel=0.25)
        assert (dipole.ori @ ori[k] > 0.9).all()
        np.testing.assert_allclose(np.linalg.norm(dipole.ori, axis=1), 1)
        assert not np.ptp(dipole.pos, axis=0).any()
        on_cortex = ForwardInterpolator(head.forward).project(dipole.pos)
        np.testing.assert_allclose(dipole.pos, on_cortex, atol=1e-9)
    assert result.n_dipoles[[0, 40, 57, 119]].tolist() == [0, 1, 2, 0]


def test_goodness_of_fit_is_that_of_mne_whitening(head, solver, evoked):
    dipoles, residual = solver.apply(evoked, return_residual=True)
    whitener = mne.cov.compute_whitener(head.noise_cov, evoked.info, pca=True)[0]
    khi2, power = (
        evoked.nave * np.square(whitener @ e.data).sum(0) for e in (residual, evoked)
    )
    life = evoked.time_as_index(dipoles[0].times, use_rounding=True)
    np.testing.assert_allclose(dipoles[0].khi2, khi2[life], rtol=1e-6)
    np.testing.assert_allclose(
        dipoles[0].gof, 100 * (1 - khi2 / power)[life], atol=1e-4
    )
    assert np.mean(dipoles[0].khi2 / dipoles[0].nfree) == pytest.approx(1, abs=0.1)


def test_dipoles_work_in_mne(head, result, evoked, tmp_path):
    dipole = result.dipoles[0]
    for name in ("a.dip", "a.bdip"):
        dipole.save(tmp_path / name)
        back = mne.read_dipole(tmp_path / name)
        np.testing.assert_allclose(back.pos, dipole.pos, atol=1e-5)
        np.testing.assert_allclose(back.conf["long"], dipole.conf["long"], atol=1e-6)
    assert (
        len(mne.viz.plot_dipole_amplitudes(result.dipoles, show=False).axes[0].lines)
        == 2
    )
    trans = head.forward["mri_head_t"]
    predicted = np.zeros_like(evoked.data)
    for dipole in result.dipoles:
        forward, _ = mne.make_forward_dipole(dipole, head.bem, head.info, trans)
        life = evoked.time_as_index(dipole.times, use_rounding=True)
        predicted[:, life] += forward["sol"]["data"] * dipole.amplitude
    assert np.linalg.norm(predicted - result.fitted.data) < 0.04 * np.linalg.norm(
        predicted
    )


def test_inputs_are_unchanged_and_the_seed_decides(head, evoked, result):
    inputs = head.forward, head.noise_cov, evoked.info, evoked.data
    before = deepcopy(inputs)
    fresh = GMPFSolver(head.forward, head.noise_cov, random_state=0)
    assert_same_dipoles(fresh.apply(evoked), result.dipoles)
    assert_same_dipoles(pickle.loads(pickle.dumps(fresh)).apply(evoked), result.dipoles)
    assert object_diff(list(inputs), list(before)) == ""


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.RandomState, lambda _: None]
)
def test_the_recorded_seed_repeats_a_fit(head, evoked, make):
    evoked.pick("mag")
    first = GMPFSolver(head.forward, head.noise_cov, random_state=make(1)).fit(evoked)
    again = GMPFSolver(
        head.forward, head.noise_cov, random_state=first.settings["seed"]
    )
    assert_same_dipoles(again.apply(evoked), first.dipoles)


def test_window(solver, evoked, truth):
    found = solver.fit(evoked, tmin=0.02, tmax=0.07)
    np.testing.assert_array_equal(found.times, evoked.crop(0.02, 0.07).times)
    np.testing.assert_allclose(found.residual.times, found.times)
    assert_found(found.dipoles, truth[:1])


@pytest.mark.parametrize("n_dipoles", [1, 2, 4])
def test_a_given_number_is_returned(head, evoked, truth, n_dipoles):
    found = GMPFSolver(
        head.forward, head.noise_cov, n_dipoles=n_dipoles, random_state=0
    ).fit(evoked)
    assert (found.n_dipoles == n_dipoles).all()
    assert cdist(peak_positions(found.dipoles), truth).min(0)[:n_dipoles].max() < 0.005


def test_orientation_held_to_the_normal(head, evoked, truth):
    dipoles = GMPFSolver(
        head.forward, head.noise_cov, orientation="normal", random_state=0
    ).apply(evoked)
    assert_found(dipoles, truth, 6)
    fixed = ForwardInterpolator(
        mne.convert_forward_solution(head.forward, force_fixed=True)
    )
    normal = np.linalg.svd(fixed.gain(dipoles[0].pos[0])[:, 0])[2][0]
    assert abs(normal @ dipoles[0].ori[0]) > 0.9999


@pytest.mark.parametrize("method", ["MNE", "sLORETA", "eLORETA"])
def test_roi_methods(head, evoked, truth, method):
    solver = GMPFSolver(head.forward, head.noise_cov, roi_method=method, random_state=0)
    found = solver.fit(evoked.pick("mag"))
    assert_found(found.dipoles, truth, 6)
    assert cdist([roi["center"] for roi in found.rois], truth[:1]).min() < 0.025


@pytest.mark.parametrize("loose", [0.0, 0.2])
def test_the_map_is_that_of_the_users_operator(head, evoked, truth, loose):
    operator = make_inverse_operator(
        evoked.pick("mag").info, head.forward, head.noise_cov, loose=loose
    )
    solver = GMPFSolver(
        head.forward, head.noise_cov, inverse_operator=operator, random_state=0
    )
    assert_found(solver.apply(evoked), truth, 6)
    ours = solver.fit(evoked.crop(0.07, 0.07)).roi_map
    theirs = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9)
    expected = np.abs(theirs.lh_data[np.isin(theirs.vertices[0], ours.vertices[0])])
    assert np.corrcoef(ours.lh_data[:, 0], expected[:, 0])[0, 1] > 0.9999
    evoked.info["bads"] = evoked.ch_names[:1]
    with pytest.raises(ValueError, match=f"inverse_operator.*{evoked.ch_names[0]}"):
        solver.apply(evoked)


def test_prior_decides_what_the_data_cannot(head, evoked, truth):
    left = head.forward["src"][0]
    vertices = np.flatnonzero(
        np.linalg.norm(left["rr"] - [-0.05, 0.03, 0.06], axis=1) < 0.02
    )
    label = mne.Label(vertices, hemi="lh")
    stc = mne.SourceEstimate(
        np.ones((len(vertices), 1)), [vertices, np.zeros(0, int)], 0, 1
    )
    noise = mne_gmpf.simulation.simulate_evoked(
        head, [], [], bumps([])[:, :3], random_state=0
    )
    for prior in ([label], stc):
        solver = GMPFSolver(
            head.forward, head.noise_cov, n_dipoles=1, prior=prior, random_state=0
        )
        assert (
            np.linalg.norm(solver.apply(noise)[0].pos[0] - [-0.05, 0.03, 0.06]) < 0.025
        )
    # clear evidence overrules it
    assert_found(
        GMPFSolver(head.forward, head.noise_cov, prior=label, random_state=0).apply(
            evoked
        ),
        truth,
    )


def test_zero_data_give_no_dipole(head, solver, evoked):
    zeros = with_data(evoked, np.zeros_like(evoked.data))
    for s in (solver, GMPFSolver(head.forward, head.noise_cov, n_dipoles=2)):
        found = s.fit(zeros)
        assert found.dipoles == []
        assert not found.gof.any()
        assert (found.n_dipoles_probability[:, 0] == 1).all()
        assert np.isfinite(found.roi_map.data).all()


def test_logging_follows_verbose(solver, evoked, capsys, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    evoked.nave *= 5
    solver.fit(evoked, verbose=False)
    assert (capsys.readouterr().err, caplog.text) == ("", "")
    solver.fit(evoked, verbose=True)
    assert "noise level was adapted" in caplog.text
    assert "Filtering" in capsys.readouterr().err


def test_import_needs_no_graphics():
    code = "import sys, mne_gmpf; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne_gmpf" in loaded
    assert not {"pyvista", "vtkmodules", "qtpy", "matplotlib.pyplot"} & set(loaded)


def test_a_reused_solver_keeps_each_recordings_info(solver, evoked):
    with evoked.pick("mag").info._unlock():
        evoked.info["lowpass"] = 300.0
    solver.fit(evoked)
    slower = evoked.copy().decimate(2, verbose="error")
    np.testing.assert_allclose(solver.fit(slower).residual.times, slower.times)
