"""What real recordings have: wrong fine detail, areas, and no clear answer."""

import mne
import numpy as np
import pytest
from helpers import assert_found, bumps, peak_positions, record
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFSolver
from mne_gmpf._head.geometry import geometry_of
from mne_gmpf._model.area import area_at
from mne_gmpf._model.configuration import Configuration
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_evoked


@pytest.fixture(scope="module")
def dense_head():
    return make_template_head(None, "biosemi256")


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.needs("error's components"))]
)
def test_a_wrong_field_neither_hides_a_strong_source_nor_splits_it(dense_head, seed):
    options = dict(field_error=0.2, nave=5000)
    evoked, pos = record(dense_head, bumps([0.1], 200e-9), seed, **options)
    solver = GMPFSolver(dense_head.forward, dense_head.noise_cov, random_state=0)
    result = solver.fit(evoked)
    assert_found(result.dipoles, pos, 15)
    assert result.probability[0] > 0.8


@pytest.mark.parametrize(
    "seed", [0, pytest.param(6, marks=pytest.mark.needs("field error"))]
)
def test_wrong_fine_detail_does_not_drag_a_source(dense_head, seed):
    options = dict(field_error=0.2, nave=5000)
    evoked, pos = record(dense_head, bumps([0.08, 0.12], 200e-9), seed, **options)
    solver = GMPFSolver(dense_head.forward, dense_head.noise_cov, random_state=0)
    assert_found(solver.apply(evoked), pos, 8)


@pytest.mark.parametrize(
    "peak, sizes, count",
    [
        pytest.param(0.06, [2000e-9, 150e-9], 1, marks=pytest.mark.needs("error kind")),
        (0.15, [2000e-9, 150e-9], 2),
        (0.06, [1500e-9, 40e-9], 1),
        (0.15, [1500e-9, 40e-9], 2),
    ],
)
def test_a_faint_dipole_in_step_with_a_strong_one_may_be_its_error(
    head, solver, peak, sizes, count
):
    evoked, pos = record(head, bumps([0.06, peak], sizes))
    assert_found(solver.apply(evoked), pos[:count])


@pytest.mark.parametrize(
    "kind, count",
    [pytest.param("eeg", 1, marks=pytest.mark.needs("satellites")), ("meg", 2)],
)
def test_a_satellite_in_step_is_a_source_in_meg_alone(meeg_head, kind, count):
    """A wrong skull makes one, which MEG does not see."""
    pos, ori = draw_sources(meeg_head, 60, 0.005, 0)
    pair = np.argwhere(np.abs(cdist(pos, pos) - 0.033) < 0.002)[0]
    amplitude = bumps([0.1, 0.1], [80e-9, 50e-9])
    evoked = simulate_evoked(
        meeg_head, pos[pair], ori[pair], amplitude, nave=400, random_state=0
    )
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    result = solver.fit(evoked.pick(kind))
    assert len(result.dipoles) == count
    apart = np.linalg.norm(peak_positions(result.dipoles)[0] - pos[pair[0]])
    assert apart < result.credible_radius(0.9)[0].max()


def taking_turns(head, seed, turns, width, size):
    """Record an area whose random currents change every 30 ms."""
    rng, rr = np.random.default_rng(seed), head.forward["source_rr"]
    centre = draw_sources(head, 1, random_state=seed)[0][0]
    sizes = np.exp(-np.square(rr - centre).sum(1) / (4 * width**2)).repeat(3)
    currents = sizes[:, None] * rng.normal(size=(len(sizes), turns))
    duration = 0.05 + 0.03 * turns
    evoked = record(head, bumps([], duration=duration), seed)[0]
    courses = bumps(0.04 + 0.03 * np.arange(turns), size, 0.008, duration)
    fields = head.forward["sol"]["data"] @ currents / np.linalg.norm(sizes)
    evoked.data += fields @ courses
    return evoked, centre


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(0, marks=pytest.mark.needs("areas")),
        pytest.param(7, marks=pytest.mark.needs("faint turns")),
    ],
)
def test_an_area_is_one_dipole_that_turns(meeg_head, seed):
    # a few turns would be as many points
    evoked, centre = taking_turns(meeg_head, seed, 20, 0.012, 45e-9)
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    result = solver.fit(evoked.pick("eeg"))
    assert_found(result.dipoles, centre[None], 15)
    (dipole,), (extent,) = result.dipoles, result.extent
    assert 0.008 < extent < 0.026
    assert not np.ptp(dipole.pos, axis=0).any()
    np.testing.assert_allclose(np.linalg.norm(dipole.ori, axis=1), 1)
    assert (np.vecdot(dipole.ori[1:], dipole.ori[:-1]) >= 0).all()
    strong = dipole.ori[np.abs(dipole.amplitude) > np.abs(dipole.amplitude).max() / 3]
    assert np.abs(strong @ strong.T).min() < 0.7
    assert (result.to_data_frame()["extent"] == extent).all()
    assert result.gof.max() > 60


@pytest.mark.needs("seen moments")
def test_an_area_in_meg_does_not_point_where_it_is_unseen(head, solver, monkeypatch):
    def one_area(window, tracked, sampler):
        area = area_at(window.model, tracked[0].point)
        return Configuration(window, [area])

    monkeypatch.setattr("mne_gmpf._smoother.smoother.search", one_area)
    monkeypatch.setattr("mne_gmpf._smoother.search.rivals", lambda *_: ())
    (area,) = solver.fit(taking_turns(head, 0, 20, 0.012, 45e-9)[0]).dipoles
    assert np.ptp(area.ori, axis=0).max() > 1
    nearest = cdist(area.pos[:1], head.forward["source_rr"]).argmin()
    gain = head.forward["sol"]["data"][mne.pick_types(head.info, meg="grad")]
    radial = np.linalg.svd(gain[:, 3 * nearest : 3 * nearest + 3])[2][-1]
    assert np.abs(area.ori @ radial).max() < 0.3


def test_conditions_share_an_areas_orientation_and_sign(meeg_head):
    evoked, centre = taking_turns(meeg_head, 0, 20, 0.012, 35e-9)
    duration = len(evoked.times) / evoked.info["sfreq"]
    noise = [record(meeg_head, bumps([], duration=duration), k)[0] for k in range(5)]
    signal, ramp = evoked.data - noise[0].data, np.linspace(0.5, 1.5, len(evoked.times))
    factors = dict(rises=ramp, falls=ramp[::-1], opposite=-ramp, silent=0 * ramp)
    conditions = dict(zip(factors, noise[1:], strict=True))
    for name, average in conditions.items():
        average.data += factors[name] * signal
        average.pick("eeg")
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    results = solver.fit_conditions(conditions)
    first = results["rises"]
    k = np.argmax([np.ptp(dipole.ori, axis=0).max() for dipole in first.dipoles])
    assert_found([first.dipoles[k]], centre[None], 15)
    assert np.ptp(first.dipoles[k].ori, axis=0).max() > 0.5
    reference = first.dipoles[k].amplitude
    for name, result in results.items():
        dipole = result.dipoles[k]
        np.testing.assert_array_equal(dipole.ori, first.dipoles[k].ori)
        ratio = np.interp(dipole.times, evoked.times, factors[name] / ramp)
        error = (dipole.amplitude - ratio * reference) @ reference
        assert abs(error) < 0.2 * reference @ reference
        courses = (x.time_courses(conditions["falls"]) for x in (result, first))
        np.testing.assert_allclose(*courses, atol=1e-15)


@pytest.mark.needs("coherent bins")
def test_an_area_that_turns_quickly_is_no_travelling_point(meeg_head):
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    for seed in 0, 5, 8:
        evoked = taking_turns(meeg_head, seed, 12, 0.009, 35e-9)[0].pick("eeg")
        assert max(np.ptp(d.pos, axis=0).max() for d in solver.apply(evoked)) == 0


def test_points_have_next_to_no_extent(result):
    assert result.extent.shape == (2,)
    assert (result.extent < 0.004).all()


def test_noise_has_no_candidate(head, solver):
    for seed in range(3):
        result = solver.fit(record(head, bumps([]), seed)[0])
        assert result.candidates == []
        assert result.candidate_probability.shape == (0,)


def widespread(head):
    """Record random currents all over the cortex."""
    evoked, gain = record(head, bumps([]))[0], head.forward["sol"]["data"]
    currents = np.random.default_rng(0).normal(0, 1e-9, (gain.shape[1], 3))
    evoked.data += gain @ currents @ bumps([0.06, 0.1, 0.14], 1.0)
    return evoked


@pytest.mark.needs("rivals")
def test_a_response_with_no_sure_source_has_candidates(meeg_head):
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    result = solver.fit(widespread(meeg_head).pick("eeg"))
    chances = result.candidate_probability
    assert 1 <= len(result.candidates) == len(chances) <= 3
    assert (np.diff(chances) <= 0).all()
    assert 0 < chances[-1] <= chances[0] <= 0.5
    assert result.candidates[0].name == "Candidate 1"
    assert "unsure" in repr(result)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(3, marks=pytest.mark.needs("hot spots"))]
)
def test_a_stronger_region_of_diffuse_activity_is_no_sure_source(head, solver, seed):
    evoked, rng = record(head, bumps([]))[0], np.random.default_rng(seed)
    rr, gain = head.forward["source_rr"], head.forward["sol"]["data"]
    centre = draw_sources(head, 1, random_state=seed)[0][0]
    level = 1 + 2 * np.exp(-np.square(rr - centre).sum(1) / (4 * 0.012**2))
    currents = level.repeat(3)[:, None] * rng.normal(0, 2e-9, (gain.shape[1], 8))
    evoked.data += gain @ currents @ bumps(0.02 + 0.022 * np.arange(8), 1.0, 0.008)
    assert (solver.fit(evoked).probability < 0.75).all()


def test_a_given_dipole_takes_a_diffuse_response_but_is_not_sure(head):
    solver = GMPFSolver(head.forward, head.noise_cov, n_dipoles=1, random_state=0)
    result = solver.fit(widespread(head))
    assert result.diffuse_share == 0
    assert result.probability[0] < 0.9
    assert result.gof.max() > 5


def test_a_given_dipole_is_the_one_that_explains_most(head):
    pos, ori = draw_sources(head, 2, 0.06, 0)
    evoked = simulate_evoked(
        head, pos, ori, bumps([0.07, 0.12], [40e-9, 150e-9]), random_state=0
    )
    solver = GMPFSolver(head.forward, head.noise_cov, n_dipoles=1, random_state=0)
    result = solver.fit(evoked)
    assert cdist(peak_positions(result.dipoles), pos[1:]) < 0.005
    assert result.probability[0] > 0.9


def test_the_midline_is_the_anatomys_and_not_the_origins(head):
    moved, rr = head.forward.copy(), head.forward["source_rr"]
    moved["mri_head_t"]["trans"][0, 3] += 0.02
    images = mne.transforms.apply_trans(geometry_of(moved).mirror, rr)
    assert np.median(cdist(images[::20], rr).min(1)) < 0.005
    assert abs(images[:, 0].mean() - rr[:, 0].mean()) < 0.003
