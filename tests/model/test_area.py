"""An area's fields, against the covariance of the currents that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from toy import RANK, seeds, toy_model

from mne_gmpf import _hyperparameters as hyper
from mne_gmpf._model.area import area_fields
from mne_gmpf._model.mesh import unit


@pytest.mark.parametrize("width", hyper.AREA_WIDTHS)
@given(seed=seeds)
def test_fields_and_moments_have_the_covariance_of_the_currents(seed, width):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    rr, centre = model.mesh.rr, rng.uniform(-0.01, 0.01, 3) * [1, 1, 0]
    # a lead field that is linear along one axis leaves nothing out
    level, slope = rng.normal(size=(2, 3, RANK))
    model.lead = level + 50 * rr[:, :1, None] * slope
    model.axes = unit(rng.normal(2 * unit(rng.normal(size=3)), 1, rr.shape))
    narrow = width == min(hyper.AREA_WIDTHS)
    expected = np.zeros((RANK + 3, RANK + 3))
    for vertex in model.mapped if narrow else model.probes.nearby[:, 0]:
        along = np.outer(model.axes[vertex], model.axes[vertex]) * narrow
        weight = np.exp(-np.square((rr[vertex] - centre) / width).sum() / 2)
        effects = np.hstack([model.lead[vertex], np.eye(3)])
        expected += weight * effects.T @ (along + hyper.LOOSENESS * np.eye(3)) @ effects
    expected /= expected[:RANK, :RANK].trace()

    root = np.hstack([x[0] for x in area_fields(model, centre[None], width)])
    sizes = np.sqrt(expected.diagonal())
    assert np.abs((root.T @ root - expected) / np.outer(sizes, sizes)).max() < 0.05
