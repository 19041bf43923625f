"""What it takes to stand out depends on how uneven the diffuse part shows itself."""

import numpy as np
import pytest
from toy import RANK, dipole_at, toy_model, toy_window

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.area import area_at
from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.kinds import source_odds
from mne_gmpf._model.mesh import unit


@pytest.fixture
def no_share(monkeypatch):
    # in so small a model, every dipole has a large share of the diffuse part
    monkeypatch.setattr(hyper, "HOT_SPOT_SHARE", np.inf)


def first_odds(*sizes, areas=False, turning=False):
    """Weigh the first of some dipoles of these sizes, in ten diffuse waves."""
    odds, peaks = [], np.arange(20, 110, 9)[:, None]
    courses = unit(np.exp(-np.square(np.arange(128) - peaks) / 12))
    for seed in range(30):
        model, rng = toy_model(seed, steep=True), np.random.default_rng(seed)
        dipoles = [dipole_at(model, v, rng) for v in (60, 12, 20, 100, 108)]
        if areas:
            dipoles = [area_at(model, dipole.point, 0.009) for dipole in dipoles]
        patterns = 20 * np.sqrt(model.reach) * rng.normal(size=(len(peaks), RANK))
        for size, dipole in zip(sizes, dipoles, strict=False):
            fields = dipole.fields if turning else dipole.field[None]
            signal = rng.normal(size=(len(peaks), len(fields))) @ fields
            patterns += size * signal / np.linalg.norm(signal)
        data = courses.T @ patterns + rng.normal(size=(128, RANK))
        current = Configuration(toy_window(model, data), dipoles[: len(sizes)])
        odds.append(source_odds(current, 0))
    return np.median(odds)


@pytest.mark.needs("other hot spots")
def test_the_strongest_of_several_hot_spots_is_one_too(no_share):
    assert first_odds(200) > 2
    assert first_odds(200, 130, 130, 130, 130) < -1


def test_other_sources_do_not_make_a_source_a_hot_spot(no_share):
    assert first_odds(250, 600, 600) > 2


@pytest.mark.needs("other areas' turns")
def test_areas_that_stand_in_for_the_diffuse_part_count_as_diffuse():
    assert first_odds(200, areas=True, turning=True) > 5
    assert first_odds(200, 400, 400, areas=True) > 5
    assert first_odds(200, 400, 400, areas=True, turning=True) < 0
