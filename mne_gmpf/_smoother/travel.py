"""Dipoles that move: a path is tested against the standing dipoles that it replaces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist
from scipy.special import expit

from .. import _hyperparameters as hyper
from .._filter.gibbs import REACH, Sampler
from .._model.amplitudes import fit_activity
from .._model.configuration import Configuration
from .._model.mesh import unit
from .._model.model import Patch
from .._model.ongoing import source_log_odds
from .._model.window import Window
from .._typing import Array
from .courses import time_courses
from .paths import sample_path
from .tracks import Track

_DRIFT_THRESHOLD = 25.0  # chi-square of five degrees of freedom, passed 1 in 7000 times
_LARGEST_GROUP = 6
_BIN_ERROR = 0.015  # share of a traveller's energy


class Traveller(NamedTuple):
    """A travelling dipole at every sample of a window, and the dipoles beside it."""

    track: Track
    on: slice
    rest: Configuration  # in the data less the traveller's field
    gain: float  # log-odds over the configuration that it came from


def find_travellers(
    current: Configuration, sampler: Sampler, sfreq: float
) -> tuple[Configuration, list[Traveller]]:
    """Replace groups of nearby dipoles by travelling ones, while the odds rise."""
    travellers: list[Traveller] = []
    while current.window.n_copies == 1:
        for group in sorted(_groups(current), key=len, reverse=True):
            if (option := _follow(current, group, sampler, sfreq)) and option.gain > 0:
                travellers.append(option)
                current = sampler.sweep(option.rest)
                break
        else:
            break
    return current, travellers


def drift(current: Configuration, index: int) -> float:
    """Test for a steady change in a dipole's field: a chi-square."""
    window = current.window
    waveform = window.in_time(current.amplitudes[:, [index]])
    ramp = window.in_rows(waveform * np.linspace(-1, 1, len(waveform))[:, None])
    given = current.conditional(ramp[:, 0])
    tangents = unit(current.dipoles[index].tangents)
    curvature, slope = given.curvature(tangents), tangents @ given.data
    return float(slope @ np.linalg.pinv(curvature, 1e-6, hermitian=True) @ slope)


def _groups(current: Configuration) -> Iterator[list[int]]:
    """List the sets of dipoles that could be one travelling source."""
    pos, seen = current.positions, set()
    for index, distance in enumerate(cdist(pos, pos)):
        if drift(current, index) > _DRIFT_THRESHOLD:
            yield [index]
        near = np.argsort(distance)[: np.count_nonzero(distance < 3 * REACH)]
        for size in range(2, min(len(near), _LARGEST_GROUP) + 1):
            if (group := frozenset(near[:size].tolist())) not in seen:
                seen.add(group)
                yield sorted(group)


def _follow(
    current: Configuration, group: list[int], sampler: Sampler, sfreq: float
) -> Traveller | None:
    """Build the hypothesis that `group` is one travelling dipole."""
    window, model = current.window, current.model
    strongest = group[int(np.square(current.strengths[:, group]).sum(0).argmax())]
    alone = current.without(*group).adding(current.dipoles[strongest])
    if (odds := source_log_odds(alone, len(alone) - 1)) <= 0:
        return None
    courses = time_courses(current)
    when = np.flatnonzero((courses.on[:, group] > 0.5).any(1))
    if len(when) < 3:
        return None
    on = slice(when[0], when[-1] + 1)
    signal = current.amplitudes[:, group] @ current.fields[group]
    own = current.residual + signal
    energy = np.square(window.in_wavelets(signal)).sum(1)
    snr = float(np.vdot(signal, signal * current.precision[window.band]))
    path = sample_path(
        Patch(model, current.positions[group], 1.5 * REACH),
        window.in_time(own)[on],
        energy @ window.noise_precision[window.basis.band] / energy.sum(),
        np.square(window.in_time(signal)[on]).sum(1),
        snr,
        sfreq,
        sampler,
    )
    if path is None:
        return None
    held = np.clip(np.arange(window.basis.n) - on.start, 0, on.stop - on.start - 1)
    points, moments = path.points.take(held), path.moments[held]
    fields = model.fields(points, moments)
    mean, variance, cost = _amplitude(window, own, fields, on)
    rest = Configuration(
        window.less(mean[:, None] * fields), current.without(*group).dipoles
    )
    explained = window.in_rows(mean[:, None] * fields)
    precision = np.vstack([1 / window.wave_variance, window.noise_precision])[
        window.band
    ]
    fit = np.vdot(window.rows() - explained / 2, explained * precision)
    # a path needs one time course, and the row of dipoles one each
    cost -= sum(_waveform_cost(current, index) for index in group)
    cost += hyper.DIPOLE_COST - path.occam
    size = np.linalg.norm(moments, axis=1)
    track = Track(
        np.arange(window.basis.n),
        *points,
        ori=unit(moments),
        amplitude=size * mean,
        variance=size**2 * variance,
        cloud_index=path.cloud_index[held],
        clouds=path.clouds,
        probability=expit(odds),
    )
    gain = rest.log_odds + fit - cost - current.log_odds
    if len(group) > 2:  # a row of dipoles also fits what the bins round off
        sizes = np.linalg.svd(signal, compute_uv=False) ** 2
        gain += min(_BIN_ERROR, 1 - sizes[0] / sizes.sum()) * snr / 2  # none if in step
    return Traveller(track, on, rest, gain)


def _waveform_cost(current: Configuration, index: int) -> float:
    """Compute what a dipole saves by finding its time course among the waves."""
    own, chain = current.strengths[:, [index]], current.window.wavelet_chain
    restored, bands = current.window.waves.restore(own), np.zeros(len(own), int)
    activity, cost = fit_activity(np.ones((1, 1, 1)), bands, restored, chain)
    paid = current.activity_cost[index] + np.log1p(np.square(own)).sum() / 2
    return max(float(cost[0] + np.log1p(activity).sum() / 2 - paid), 0.0)


def _amplitude(
    window: Window, own: Array, fields: Array, on: slice
) -> tuple[Array, float, float]:
    """Fit the amplitude of changing (samples, components) `fields` to the rows `own`.

    Returns it, its variance, and what its freedom costs.
    """
    basis, chain = window.basis, window.wavelet_chain
    band, precision = chain.band, window.noise_precision
    gram = (precision @ np.square(fields[on]).mean(0))[:, None, None]
    curvature = gram[band, 0, 0]

    def products(coefficients: Array) -> Array:
        weighted = np.zeros_like(fields)
        weighted[window.kept] = coefficients[window.kept] * precision[band]
        along = (basis.synthesise(weighted) * fields).sum(1, keepdims=True)
        return basis.analyse(along)[window.kept]

    terms = gram, band, products(window.in_wavelets(own))
    activity, cost = fit_activity(*terms, chain)
    active = np.flatnonzero(activity)

    def in_time(values: Array) -> Array:
        coefficients = np.bincount(window.kept[active], values, basis.n)
        return window.corrected(basis.synthesise(coefficients[:, None]))

    def precision_times(values: Array) -> Array:
        signal = basis.analyse(in_time(values) * fields)
        return products(signal)[active, 0] + values / prior

    # The change of the field couples the coefficients, so they are solved for together
    prior, shape = activity[active, 0], (len(active),) * 2
    system = LinearOperator(shape, precision_times, dtype=float)
    scaling = diags_array(1 / (curvature[active] + 1 / prior), shape=shape)
    amplitudes = cg(system, terms[2][active, 0], M=scaling, rtol=1e-3, maxiter=8)[0]
    freedom = (amplitudes**2 / prior + np.log1p(prior * curvature[active])).sum() / 2
    return (
        in_time(amplitudes)[:, 0],
        float((1 / curvature).sum() / basis.n),
        freedom + cost[0],
    )
