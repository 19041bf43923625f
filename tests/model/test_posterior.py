"""Evidence and conditionals, against dense algebra and enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm
from toy import RANK, dipole_at, log_ratio, seeds, toy_model, toy_window

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.amplitudes import Chain, most_probable_runs
from mne_gmpf._model.area import area_at
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.kinds import source_odds
from mne_gmpf._model.mesh import unit
from mne_gmpf._model.sizes import fit_sizes
from mne_gmpf._noise.spectrum import half_octaves
from mne_gmpf._noise.wavelets import wavelets
from mne_gmpf._noise.waves import Waves


def two_dipoles(seed, diffuse=0.0, copies=1, form="points"):
    """Return a configuration in coloured noise, and its rows' dense covariance."""
    model, rng = toy_model(seed, mirrored=True), np.random.default_rng(seed)
    dipoles = [dipole_at(model, vertex, rng) for vertex in (23, 31)]
    if form == "area":
        dipoles[0] = area_at(model, dipoles[0].point)
    if form == "pair":
        dipoles = [replace(dipole, pair="twins") for dipole in dipoles]
    power = rng.uniform(0.5, 2, (len(half_octaves(6)) - 1, 1)) * rng.uniform(1, 2, RANK)
    patterns = [d.field for d in dipoles] + [diffuse * rng.normal(size=RANK)]
    data = (
        rng.normal(size=(6, copies, RANK)) + rng.normal(0, 9, (6, copies, 3)) @ patterns
    )
    configuration = Configuration(toy_window(model, data, power), dipoles)
    variances = 1 / configuration.precision[configuration.window.band]
    return configuration, np.diag(variances.ravel())


def signal_covariance(configuration):
    fields = configuration.fields
    return block_diag(*(fields.T * row @ fields for row in configuration.activity))


@pytest.mark.parametrize("form", ["points", "area", "pair"])
@pytest.mark.parametrize("diffuse, copies", [(0, 1), (1, 1), (1, 3)])
@given(seed=seeds)
def test_evidence_is_the_gaussian_marginal(seed, diffuse, copies, form):
    configuration, null = two_dipoles(seed, diffuse, copies, form)
    window, signal = configuration.window, signal_covariance(configuration)
    data, octaves = window.rows().ravel(), window.band[len(window.waves) :]
    count, others = (
        len(window.waves),
        window.noise_variance[octaves - len(window.waves)],
    )
    noise = np.vstack([window.wave_variance, others])
    assert len(configuration.diffuse_waves) >= diffuse
    assert configuration.activity.any()
    assert configuration.evidence == pytest.approx(
        log_ratio(data, null + signal, np.diag(noise.ravel())), abs=1e-5
    )
    expected = null @ np.linalg.solve(null + signal, data)
    np.testing.assert_allclose(configuration.residual.ravel(), expected, atol=1e-7)
    noise[:count] = window.wave_noise
    spread = (null - np.diag(noise.ravel())) @ np.linalg.solve(null + signal, data)
    np.testing.assert_allclose(
        configuration.remainder, spread.reshape(-1, RANK)[:count], atol=1e-7
    )


@pytest.mark.parametrize("form", ["points", "area", "pair"])
@pytest.mark.parametrize("diffuse", [0, 1])
@given(seed=seeds)
def test_a_silent_dipole_costs_its_prior_and_no_more(seed, diffuse, form):
    before, rng = two_dipoles(seed, diffuse, form=form)[0], np.random.default_rng(seed)
    dipole = dipole_at(before.model, rng.integers(121), rng)
    after = before.adding(dipole)
    gain = after.log_odds - before.log_odds + hyper.DIPOLE_COST - dipole.occam
    assert after.window is before.window
    # each wave's sizes are found to a fraction of a nat
    if not after.activity[:, 2].any():
        assert gain == pytest.approx(0, abs=1)
    # one that takes up a little noise may not earn back all that its activity costs
    assert gain > -1 - after.activity_cost[2]


@given(seeds)
def test_a_mirrored_pair_has_one_activity_in_the_waves(seed):
    pair = two_dipoles(seed, form="pair")[0]
    first, second = pair.activity[: len(pair.window.waves)].T
    assert first.any()
    np.testing.assert_array_equal(first, second)


def test_a_third_dipole_from_the_same_pair_makes_no_source_of_three():
    pair = two_dipoles(0, form="pair")[0]
    other = dipole_at(pair.model, 100, np.random.default_rng(0))
    mixed = pair.adding(replace(other, pair="twins"))
    assert [mixed.members(index) for index in range(3)] == [[0], [1], [2]]
    assert np.isfinite(mixed.log_odds)


@given(seeds)
def test_the_waves_conditional_integrates_the_other_dipoles_out(seed):
    (configuration, null), rng = (
        two_dipoles(seed, 1, 1, "area"),
        np.random.default_rng(seed),
    )
    count, data = len(configuration.window.waves), configuration.window.rows().ravel()
    fields, activity = rng.normal(size=(4, RANK)), np.zeros(6)
    activity[:count] = rng.exponential(size=count)
    null += signal_covariance(configuration)
    expected = log_ratio(
        data, null + np.kron(np.diag(activity), fields.T @ fields), null
    )
    found = configuration.wave_conditional().evidence(fields[None], activity[:count])
    assert found[0] == pytest.approx(expected, abs=0.01)


@given(seeds)
@pytest.mark.needs("tangents")
def test_conditional_integrates_the_other_dipoles_out(seed):
    (configuration, null), rng = two_dipoles(seed, 1), np.random.default_rng(seed)
    waveform, field = rng.normal(size=6) * (rng.random(6) < 0.7), rng.normal(size=RANK)
    null += signal_covariance(configuration)
    for amplitudes, dipole in zip(
        configuration.amplitudes.T, configuration.dipoles, strict=True
    ):
        shifts = np.kron(amplitudes, dipole.leeway)
        null += shifts.T @ shifts
    signal, data = np.kron(waveform, field), configuration.window.rows().ravel()
    expected = log_ratio(data, null + np.outer(signal, signal), null)
    assert configuration.conditional(waveform).evidence(field) == pytest.approx(
        expected, abs=1e-6
    )


@given(seeds)
def test_the_sizes_in_a_wave_are_the_likeliest(seed):
    rng = np.random.default_rng(seed)
    noise, reach, floor = (
        rng.uniform(1, 2, 60),
        np.geomspace(1, 1e-3, 60),
        np.geomspace(0.01, 1, 60),
    )
    fields, shapes = rng.normal(size=(2, 60)), np.array([reach, noise, floor])
    wave = np.sqrt(noise + [200, 1, 10] @ shapes) * rng.normal(size=60) + 30 * fields[0]

    def misfit(sizes):
        """Both fields are of one source, whose activity is the last size."""
        covariance = np.diag(noise + sizes[:3] @ shapes) + sizes[3] * fields.T @ fields
        return -log_ratio(wave, covariance, np.eye(60))

    best = minimize(lambda x: misfit(x**2), [14, 1, 3, 20], method="Nelder-Mead")
    activity = np.full((1, 1), wave @ wave)  # where the solver starts
    sizes = activity / (9 * shapes.sum(1))
    problem = wave[None], noise[None], shapes[None], fields, np.zeros(2, np.intp)
    value = fit_sizes(*problem, 0.0, activity, sizes)
    found = misfit(np.append(sizes, activity))
    assert found < best.fun + 0.5
    assert value[0] == pytest.approx(-found - wave @ wave / 2, abs=1e-3)


@given(seeds)
def test_waves_gather_a_response_by_an_orthogonal_map(seed):
    rng = np.random.default_rng(seed)
    courses = np.linalg.qr(
        rng.normal(size=(60, 2)) * (np.arange(60) % 5 == 0)[:, None]
    )[0]
    rows = rng.normal(size=(60, 40)) + courses @ rng.normal(0, 30, (2, 40))
    waves = Waves.of(rows, np.ones(40))
    matrix = waves.rotate(np.eye(60))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(60), atol=1e-10)
    np.testing.assert_allclose(waves.restore(matrix), np.eye(60), atol=1e-10)
    assert np.square(waves.rotate(courses)[:2]).sum() > 1.98
    assert np.square(waves.rotate(rows)[2:]).mean() == pytest.approx(1, abs=0.2)


@given(seeds)
def test_the_runs_of_activity_are_the_best_of_all(seed):
    gain = np.random.default_rng(seed).exponential(1.2, 8)
    band = np.array([0, 1, 2, 2, 3, 3, 3, 3])
    onset = np.log1p(np.bincount(band))[band]

    def cost(on):
        continued = np.append(False, on[:-1] & (np.diff(band) == 0))
        return on @ np.where(continued, 0.5, onset)

    best = max(
        map(np.array, product([False, True], repeat=8)),
        key=lambda on: gain @ on - cost(on),
    )
    on, found = most_probable_runs(
        gain, Chain(np.arange(9), band, onset, np.full(8, 0.5))
    )
    np.testing.assert_array_equal(on, best)
    assert found == pytest.approx(cost(best))


@pytest.mark.needs("ongoing kind")
def test_a_steady_rhythm_is_ongoing_and_a_transient_of_its_energy_is_a_source():
    model, rng = toy_model(0), np.random.default_rng(0)
    dipole, basis = dipole_at(model, 60, rng), wavelets(64)
    power = np.outer(40 / half_octaves(64)[1:], np.ones(RANK))
    deviation = (
        toy_window(model, np.ones((64, RANK)), power).noise_variance[basis.band] ** 0.5
    )
    steady, transient = np.zeros((2, 64))
    steady[16:32], transient[[3, 6, 12, 25]] = 3, 6
    odds = []
    for scores in (steady, transient):
        white = rng.normal(size=(64, RANK))
        white += np.outer(scores - white @ dipole.field, dipole.field)
        window = toy_window(model, basis.synthesise(deviation * white), power)
        configuration = Configuration(window, [dipole])
        assert configuration.support(0) > 10
        odds.append(source_odds(configuration, 0))
    assert odds[0] < 0 < odds[1]


@pytest.mark.parametrize("form", ["points", "area", "pair"])
@given(seed=seeds)
def test_no_kind_depends_on_the_level_of_the_noise(seed, form):
    first, rng = two_dipoles(seed, form=form)[0], np.random.default_rng(seed)
    # a strong wave, and turns of all sizes that are too faint to be waves
    sizes = rng.uniform(0, 1, (32, 1)) * rng.normal(0, 5, (32, len(first.fields)))
    sizes[5, 0] = 30
    data = wavelets(32).synthesise(sizes @ first.fields + rng.normal(size=(32, RANK)))
    flat = np.ones((len(half_octaves(32)) - 1, RANK))
    quiet, loud = (
        Configuration(toy_window(first.model, x * data, x**2 * flat), first.dipoles)
        for x in (1, 64)
    )
    assume(quiet.activity[len(quiet.window.waves) :].any())
    assert loud.log_odds == pytest.approx(quiet.log_odds, abs=0.01)
    patterns = [unit(x.main_field([0, 1])) for x in (quiet, loud)]
    assert abs(np.vdot(*patterns)) == pytest.approx(1, abs=1e-6)
    for index in range(2):
        odds = [source_odds(x, index) for x in (quiet, loud)]
        assert odds[1] == pytest.approx(odds[0], abs=0.01)


@pytest.mark.needs("leaked error")
def test_a_part_of_a_waves_error_shows_in_every_row():
    model, rng = toy_model(0), np.random.default_rng(0)
    model.unreached = np.arange(RANK) >= 4
    course = wavelets(32).synthesise(np.eye(32)[:, [5]])
    window = toy_window(model, 100 * course * rng.normal(size=RANK))
    assert len(window.waves) == 1
    assert window.noise_variance.min() > 10


@pytest.mark.needs("coupling")
def test_the_coupling_integrates_the_correlation_of_two_waves_out():
    model, rng, found, exact = toy_model(0), np.random.default_rng(0), [], []
    grid = np.linspace(-0.95, 0.95, 191)
    prior = norm.logpdf(grid, 0, 0.3) + np.log(0.01)
    for _ in range(20):
        window = toy_window(model, rng.normal(0, 20, (2, RANK)) * [[3], [1]])
        # as if a source had been taken out of them
        window.wave_rows[1] += rng.uniform(0, 0.25) * window.wave_rows[0]
        empty = Configuration(window, [])
        total, rows = 1 / empty.precision[:2], window.wave_rows.ravel()
        shared = np.sqrt((total - window.wave_variance).prod(0))
        null, across = np.diag(total.ravel()), np.kron(1 - np.eye(2), np.diag(shared))
        ratios = [log_ratio(rows, null + x * across, null) for x in grid]
        exact.append(logsumexp(ratios + prior))
        found.append(empty.coupling.evidence)
    assert np.ptp(exact) > 2
    np.testing.assert_allclose(found, exact, atol=0.4, rtol=0.4)
