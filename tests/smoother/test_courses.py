"""On, off and the number of dipoles, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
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
