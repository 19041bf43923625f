"""Time courses: on, off and the number against enumeration, and latencies."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import bumps
from hypothesis import given
from toy import RANK, dipole_at, seeds, toy_model, toy_window

from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.dipole import Anchor
from mne_gmpf._smoother.courses import (
    _correlate,
    forward_backward,
    number_probability,
    time_courses,
)
from mne_gmpf.simulation import draw_sources, simulate_evoked


@given(seeds)
def test_being_on_and_the_number_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    states = np.array(list(product([0, 1], repeat=6)))
    ratio, chances = np.exp(rng.normal(0, 2, 6)), rng.random(6)
    joint = (ratio**states).prod(1) * np.where(np.diff(states), 0.1, 0.9).prod(1)
    np.testing.assert_allclose(
        forward_backward(ratio, 0.1), joint @ states / joint.sum()
    )
    expected = np.bincount(
        states.sum(1), np.where(states, chances, 1 - chances).prod(1)
    )
    np.testing.assert_allclose(number_probability(chances[:, None])[0], expected)


@given(seeds)
def test_a_correlated_prior_gives_the_gaussian_posterior(seed):
    rng = np.random.default_rng(seed)
    prior, noise, data = *rng.uniform(0.5, 3, (2, 5)), rng.normal(size=(5, 2))
    correlation = np.corrcoef(rng.normal(size=(5, 12)))
    variances = 1 / (1 / prior + 1 / noise)
    means = (variances / noise)[:, None] * data
    _correlate(means, variances, prior, correlation)
    full = np.sqrt(np.outer(prior, prior)) * correlation
    gain = full @ np.linalg.inv(full + np.diag(noise))
    np.testing.assert_allclose(means, gain @ data)
    np.testing.assert_allclose(variances, np.diag(full - gain @ full))


def test_a_groups_source_with_no_power_in_a_person_has_a_finite_course():
    rng, model = np.random.default_rng(0), toy_model(0)
    dipole, data = dipole_at(model, 60, rng), rng.normal(size=(32, RANK))
    anchor = Anchor(dipole.pos, 0.01, np.zeros(32), np.eye(32))
    current = Configuration(toy_window(model, data), [replace(dipole, anchor=anchor)])
    current.amplitudes[-1] = 1  # what the rotation into waves may leak
    courses = time_courses(current)
    assert np.isfinite(courses.on).all()


@pytest.mark.needs("quiet rows' amplitudes")
def test_a_weak_source_keeps_its_latency_beside_a_strong_one(head, solver):
    pos, ori = draw_sources(head, 2, 0.06, 4)
    amplitude = bumps([0.1, 0.103], [200e-9, 40e-9])
    evoked = simulate_evoked(head, pos, ori, amplitude, random_state=4)
    strong, weak = (
        np.average(dipole.times, weights=dipole.amplitude**2)
        for dipole in solver.fit(evoked).dipoles
    )
    assert weak - strong == pytest.approx(0.003, abs=0.001)
