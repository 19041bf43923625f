"""Responses as a brain makes them: diffuse, wide, mirrored, varying and steady."""

import mne
import numpy as np
import pytest
from helpers import assert_found, bumps, peak_positions, record
from mne.transforms import apply_trans
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFSolver
from mne_gmpf import _hyperparameters as hyper
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked


def diffuse_waves(head, size, rng):
    """Draw three waves of random currents, each as strong as a dipole of `size`."""
    gain = mne.convert_forward_solution(head.forward, force_fixed=True, use_cps=False)
    gain = gain["sol"]["data"].astype(float)
    currents = rng.normal(size=(gain.shape[1], 3)) / np.sqrt(gain.shape[1])
    return gain @ currents @ bumps([0.06, 0.1, 0.14], size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.needs("diffuse part")
def test_diffuse_activity_is_the_diffuse_part_and_no_dipole(head, solver, seed):
    evoked = record(head, bumps([]), seed)[0]
    true = diffuse_waves(head, 80e-9, np.random.default_rng(seed))
    evoked.data += true
    result = solver.fit(evoked)
    assert (result.probability < 0.9).all()
    assert result.diffuse_share > 0.8
    assert np.linalg.norm(result.diffuse.data - true) < 0.3 * np.linalg.norm(true)
    expected = result.measured.data - result.fitted.data
    np.testing.assert_array_equal(result.residual.data, expected)


@pytest.mark.parametrize("seed", range(2))
def test_dipoles_are_found_amid_diffuse_activity(head, solver, seed):
    evoked, pos = record(head, bumps([0.07, 0.12], 120e-9), seed)
    evoked.data += diffuse_waves(head, 40e-9, np.random.default_rng(seed))
    result = solver.fit(evoked)
    sure = [
        d for d, p in zip(result.dipoles, result.probability, strict=True) if p > 0.9
    ]
    assert_found(sure, pos, 6)
    assert 0.02 < result.diffuse_share < 0.5


def test_the_diffuse_map_lies_where_the_activity_is(head, solver):
    evoked, rng = record(head, bumps([]))[0], np.random.default_rng(0)
    left = head.forward["source_rr"][:, 0] < 0
    gain = head.forward["sol"]["data"][:, left.repeat(3)]
    currents = rng.normal(0, 3e-9, (gain.shape[1], 1))
    evoked.data += gain @ currents @ bumps([0.1], 1.0)
    stc = solver.fit(evoked).diffuse_map(0.09, 0.11)
    assert np.square(stc.lh_data).sum() > 4 * np.square(stc.rh_data).sum() > 0
    # a minimum norm is smaller than the truth, but of its order
    assert 0.03 < np.linalg.norm(stc.data[:, 6]) / np.linalg.norm(currents) < 1


def test_points_leave_no_diffuse_part(result):
    assert result.diffuse_share < 0.05


def test_a_patch_has_a_wider_radius_than_a_point(head):
    solver = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0)
    radii = {0: [], 0.018: []}
    for seed in range(4):
        pos, ori = draw_sources(head, 1, random_state=seed)
        # a patch's folds cancel, so it needs more for a field of the same size
        for radius, size in (0, 120e-9), (0.018, 500e-9):
            options = dict(radius=radius, random_state=seed)
            evoked = simulate_evoked(head, pos, ori, bumps([0.1], size), **options)
            result = solver.fit(evoked)
            assert_found(result.dipoles[:1], pos, 20 if radius else 4)
            radii[radius].append(result.credible_radius()[0][0])
    assert np.median(radii[0]) < 0.004
    assert np.mean(radii[0.018]) > 2 * np.median(radii[0])


@pytest.mark.needs("extent")
def test_a_small_patch_has_an_extent_that_its_point_has_not(head, solver):
    pos, ori = draw_sources(head, 1, random_state=0)
    extents = []
    for radius in 0, 0.008:
        options = dict(radius=radius, random_state=0)
        evoked = simulate_evoked(head, pos, ori, bumps([0.1], 200e-9), **options)
        result = solver.fit(evoked)
        assert_found(result.dipoles, pos, 6)
        extents.append(result.extent[0])
    assert extents[1] > 2 * extents[0]


@pytest.mark.parametrize(
    "size, count",
    [pytest.param(200e-9, 1, marks=pytest.mark.needs("folds")), (15e-9, 2)],
)
def test_dipoles_in_step_are_one_patch_if_their_moment_could_fill_it(head, size, count):
    pos, ori = draw_sources(head, 150, 0.005, 0)
    pair = [0, np.abs(cdist(pos[:1], pos) - 0.024).argmin()]
    options = dict(nave=round(50 * (200e-9 / size) ** 2), random_state=0)
    evoked = simulate_evoked(
        head, pos[pair], ori[pair], bumps([0.1, 0.1], size), **options
    )
    solver = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0)
    result = solver.fit(evoked)
    assert len(result.dipoles) == count
    if count == 1:
        off = np.linalg.norm(result.dipoles[0].pos[0] - pos[pair].mean(0))
        assert off < result.credible_radius()[0][0]
        assert result.extent[0] > 0.004


@pytest.mark.needs("pairs")
def test_a_mirrored_pair_in_eeg_is_two_dipoles_and_surer_for_it(meeg_head, monkeypatch):
    rr = meeg_head.forward["source_rr"]
    pos = rr[cdist([[-0.055, 0.005, 0.055], [0.055, 0.005, 0.055]], rr).argmin(1)]
    ori = np.tile([0, 0.4, 0.92], (2, 1))
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    evoked = simulate_evoked(
        meeg_head, pos, ori, bumps([0.1, 0.1], 27e-9), random_state=1
    ).pick("eeg")
    paired = solver.fit(evoked)
    assert_found(paired.dipoles, pos, 12)
    monkeypatch.setattr(hyper, "PAIR_COST", 1e12)
    doubts = [1 - result.probability.min() for result in (paired, solver.fit(evoked))]
    assert 1.5 * doubts[0] < doubts[1]


@pytest.mark.needs("variation")
def test_a_source_is_not_hidden_by_its_own_variation(head):
    pos, ori = draw_sources(head, 1, random_state=1)
    solver, radii = GMPFSolver(head.forward, random_state=0), []
    for size_sd in (0, 1.5):
        options = dict(n_trials=30, size_sd=size_sd, random_state=1)
        epochs = simulate_epochs(
            head, pos, ori, bumps([0.35], 300e-9, duration=0.6), **options
        )
        result = solver.fit(epochs.pick("grad"))
        assert_found(result.dipoles[:1], pos, 4)
        radii.append(result.dipoles[0].conf["qlong"].min())
        assert result.gof.max() > 80
    assert radii[1] < 5 * radii[0]


@pytest.mark.parametrize("tmin", [None, 0])
def test_a_steady_source_that_runs_through_the_baseline(head, solver, tmin):
    amplitude = 60e-9 * np.sin(2 * np.pi * 12 * np.arange(360)[None] / 600)
    evoked, pos = record(head, amplitude, tmin=-0.2)
    assert_found(solver.apply(evoked.apply_baseline((None, 0)), tmin), pos)


def test_a_source_at_time_0_is_found_in_an_average_alone(head):
    evoked, pos = record(head, bumps([0.4], 100e-9, 0.015, 0.6), tmin=-0.4)
    dipoles = GMPFSolver(head.forward, random_state=0).apply(
        evoked.apply_baseline((None, 0))
    )
    assert cdist(peak_positions(dipoles[:1]), pos).min() < 0.005


@pytest.mark.needs("heart")
def test_a_heartbeat_in_an_average_alone_is_no_source(head):
    evoked, pos = record(head, bumps([0.3], 100e-9, duration=0.6), tmin=-0.2)
    coils = np.array([channel["loc"] for channel in evoked.pick("mag").info["chs"]])
    to_head = evoked.info["dev_head_t"]
    offset = apply_trans(to_head, coils[:, :3]) - [-0.03, 0.04, -0.22]
    normal = apply_trans(to_head, coils[:, 9:], move=False)
    moment, distance = np.array([0.5, 0.8, -0.3]), np.linalg.norm(offset, axis=1)
    field = 3 * (offset @ moment) * np.vecdot(offset, normal) / distance**5
    field -= normal @ moment / distance**3
    evoked.data += np.outer(
        field / np.abs(field).max(), bumps([0.45], 2e-13, 0.012, 0.6)
    )
    result = GMPFSolver(head.forward, random_state=0).fit(evoked.apply_baseline())
    assert_found(result.dipoles, pos, 8)
    assert result.diffuse_share < 0.05


def test_an_average_alone_is_not_sure_of_noise(head):
    solver, sure = GMPFSolver(head.forward, random_state=0), 0
    for seed, (slope, rhythm) in enumerate([(1, 10), (2, 6), (0.5, 20)] * 2):
        options = dict(n_trials=4, slope=slope, rhythm=rhythm, random_state=seed)
        epochs = simulate_epochs(head, [], [], bumps([], duration=0.6), **options)
        sure += np.count_nonzero(solver.fit(epochs.average()).probability > 0.9)
    assert sure <= 3


def test_sources_in_one_place_stay_two_if_their_patterns_differ(head, solver):
    pos, ori = draw_sources(head, 1, random_state=0)
    across = np.cross(ori[0], pos[0] - [0, 0, 0.04])
    ori = np.vstack([ori, across / np.linalg.norm(across)])
    amplitude = bumps([0.06, 0.14], 100e-9)
    evoked = simulate_evoked(head, pos[[0, 0]], ori, amplitude, random_state=0)
    assert solver.fit(evoked).gof[[36, 84]].min() > 80
