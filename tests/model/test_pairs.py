"""The prior of a mirrored pair's currents."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from toy import seeds, toy_model, toy_window

from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.dipole import Dipole
from mne_gmpf._model.mesh import unit
from mne_gmpf._model.model import Model


def odds_of_a_pair(model, moments, courses):
    """Weigh a pair against the same two dipoles alone, on data with no noise."""
    points = (model.mesh.at_vertices(np.array([vertex])) for vertex in (57, 63))
    single = [Dipole.at(model, *own) for own in zip(points, moments, strict=True)]
    twins = [replace(dipole, pair="twins") for dipole in single]
    data = 300 * np.reshape(courses, (-1, 2)) @ [dipole.field for dipole in single]
    window = toy_window(model, data)
    return (
        Configuration(window, twins).log_odds - Configuration(window, single).log_odds
    )


@pytest.mark.needs("mirrored currents")
@given(seeds)
def test_a_pair_is_likeliest_with_mirrored_moments_and_one_time_course(seed):
    model, moment = toy_model(seed, mirrored=True), np.array([0.8, 0, 0.6])
    mirrored = moment, moment * [-1, 1, 1]
    best = odds_of_a_pair(model, mirrored, [1, 1])
    assert best > odds_of_a_pair(model, (moment, moment), [1, 1]) + 3
    assert best > odds_of_a_pair(model, mirrored, [1, -1]) + 6


def test_the_prior_of_a_twins_orientation_sums_to_one(monkeypatch):
    model, k = toy_model(0, mirrored=True), np.arange(100)
    height = 1 - (2 * k + 1) / len(k)
    ring = np.sqrt(1 - height**2)
    sphere = np.column_stack([ring * np.cos(2.4 * k), ring * np.sin(2.4 * k), height])

    def everywhere():
        first = unit(np.array([1.0, 2, 3]))
        return np.array([odds_of_a_pair(model, (first, x), [1, 1]) for x in sphere])

    odds = everywhere()
    monkeypatch.setattr(Model, "mirror_likeness", lambda *_: 0.0)
    assert np.exp(odds - everywhere()).mean() == pytest.approx(1, abs=0.05)


def test_held_orientations_need_not_mirror_each_other():
    model, moment = toy_model(0, held=True, mirrored=True), np.array([0, 0, 1.0])
    same, opposed = (odds_of_a_pair(model, (moment,) * 2, [1, x]) for x in (1, -1))
    assert same == pytest.approx(opposed, abs=0.5)
