"""A small model whose posterior can be worked out by brute force."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.stats import multivariate_normal

from mne_gmpf._filter.gibbs import Sampler
from mne_gmpf._model.likelihood import Conditional
from mne_gmpf._model.mesh import Mesh, unit
from mne_gmpf._model.model import Model, Patch
from mne_gmpf._model.window import Window
from mne_gmpf._noise.pooling import Pooling
from mne_gmpf._noise.spectrum import Spectrum, half_octaves

RANK = 24
seeds = st.integers(0, 2**32 - 1)


def toy_model(seed, held=False, solid=False, mirrored=False, steep=False):
    """A rough square of 6 cm, or a cube with no normals, under smooth fields.

    If `steep`, the components differ as much in what they see as real ones do.
    """
    rng, count = np.random.default_rng(seed), 4 if solid else 11
    axes = [np.linspace(-0.03, 0.03, count)] * (3 if solid else 2)
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
    grid += rng.normal(0, 5e-4, grid.shape)
    rr = grid if solid else np.c_[grid, rng.normal(0, 5e-4, len(grid))]
    normals = unit(rng.normal([0, 0, 1], 0.1, rr.shape)) * (not solid)
    mesh = Mesh(rr, normals, Delaunay(grid).simplices.astype(np.intp))
    lead = np.sin(rr @ rng.normal(0, 45, (3, 3 * RANK)) + rng.uniform(0, 6, 3 * RANK))
    nearby = mesh.vertex_tree.query(rr[::2], 4)[1]
    prior = rng.uniform(1, 2, len(rr))
    lead, reach = lead.reshape(-1, 3, RANK), np.geomspace(1, 0.2, RANK)
    if steep:
        reach = np.geomspace(1, 0.002, RANK)
        lead *= np.sqrt(reach)
    mirror = np.diag([-1.0, 1, 1, 1]) + np.eye(4, k=3) * (not mirrored)  # a metre away
    places, shapes = (nearby, np.arange(len(rr))), (reach, np.ones(RANK))
    return Model(mesh, lead, normals, held, prior, *places, *shapes, mirror)


def whole(model):
    return Patch(model, np.zeros((1, 3)), 1.0)


def toy_window(model, data, power=None):
    """Observe (samples, RANK) data in white noise, or in that of this spectrum."""
    flat = np.ones((len(half_octaves(len(data))) - 1, RANK))
    spectrum = Spectrum(flat if power is None else power, data[None], False, tail=5.0)
    return Window(model, data, spectrum, 0, 0)


def toy_trials(model, data):
    """Observe (samples, trials, RANK) single trials in white noise."""
    spectrum = toy_window(model, data[:, 0]).spectrum
    naves = (1.0,) * data.shape[1]
    pooling = Pooling.of(naves, data.swapaxes(0, 1))
    return Window(model, data, replace(spectrum, naves=naves, pooling=pooling), 0, 0)


def plain(data):
    return Conditional(data, np.ones(RANK), np.zeros((0, RANK)))


def dipole_at(model, vertex, rng):
    given = plain(27 * unit(model.axes[vertex] @ model.lead[vertex])).scaled(3)
    return Sampler(50, rng).locate(model, given, None, model.mesh.rr[vertex], 0.01)


def log_ratio(data, covariance, null):
    logpdf = multivariate_normal.logpdf
    return logpdf(data, cov=covariance) - logpdf(data, cov=null)
