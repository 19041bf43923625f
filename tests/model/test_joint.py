"""Recordings with components of their own: their log-evidences add."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from toy import RANK, seeds, toy_model

from mne_gmpf._model.configuration import Configuration
from mne_gmpf._model.dipole import Cloud, Dipole, describe
from mne_gmpf._model.joint import JointWindow
from mne_gmpf._model.window import Window
from mne_gmpf._noise.spectrum import Spectrum, half_octaves

N = 32


def recording(seed, nave, size):
    model, rng = toy_model(seed), np.random.default_rng(seed)
    course = np.exp(-np.square((np.arange(N) - 16) / 4))
    field = model.lead[60, 2] / np.linalg.norm(model.lead[60, 2])
    data = rng.normal(size=(N, RANK)) + size * np.outer(course, field)
    power = np.ones((len(half_octaves(N)) - 1, RANK))
    spectrum = replace(Spectrum(power, data[None], False), naves=(nave,))
    return Window(model, data, spectrum, 0, 0).without_diffuse()


def dipole_at(model, vertex):
    point, pos = model.mesh.at_vertices(np.array([vertex])), model.mesh.rr[vertex]
    estimate = describe(model, point, pos, np.array([0, 0, 1.0]))
    return Dipole(Cloud(point, np.zeros(1), 0.01), point, pos, 0.0, **estimate)


@settings(max_examples=10)
@given(seeds)
def test_the_evidence_of_all_is_the_sum_of_each_ones(seed):
    windows = [recording(seed + k, *x) for k, x in enumerate([(1, 20), (9, 8), (4, 0)])]
    joint = JointWindow(windows)
    together = Configuration(joint, [dipole_at(joint.model, 60)])
    alone = [Configuration(window, [dipole_at(window.model, 60)]) for window in windows]
    assert together.evidence > 100
    assert abs(together.evidence - sum(own.evidence for own in alone)) < 0.2
    for part, own in zip(together.apart(), alone, strict=True):
        moments = [c.amplitudes @ c.dipoles[0].moments for c in (part, own)]
        np.testing.assert_allclose(*moments, atol=0.01 * np.abs(moments[1]).max())
