"""The way of a rhythm: the changes of a band's power are the rows to explain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _hyperparameters as hyper
from .._head.head import Setup, Whitened
from .._input.contrast import Contrast
from .._input.recording import Recording, as_series
from .._model.model import Model
from .._noise.changes import Changes
from .._noise.spectrum import Spectrum
from .._record.assemble import Assembler
from .._record.record import Diffuse, Record, Rhythm
from .._record.source import SourceRecord
from .._smoother.courses import number_probability
from .._smoother.estimate import Estimate, Maps
from .._smoother.smoother import smooth
from .._smoother.tracks import Track
from .._typing import Array
from .comparison import Comparison
from .doubts import warn_of_size
from .envelopes import envelopes
from .fit import engine_for

_PATTERNS = 12  # that stand for a change all over the head


def fit_rhythm(comparison: Comparison, settings: dict[str, Any]) -> Record:
    """Fit dipoles to the changes."""
    contrast, setup, whitened, sides, changes = comparison
    recording = _blank(contrast)
    assembler = Assembler(setup, whitened, recording.info, settings)
    found, hints, diffuse, estimate = _solve(
        whitened, changes, sides, contrast.flanked, settings
    )
    tracks = found + hints

    # Least squares gives each dipole's amplitude in any data
    moments = [_unit_field(whitened.model, track) for track in tracks]
    fields = np.reshape(moments, (-1, whitened.model.rank))
    filters = _filters(fields, len(found)) @ whitened.whitener
    powers = [np.square(side @ filters.T).mean(1) + 1e-300 for side in sides]
    ratios = powers[0].mean(0) / powers[1].mean(0)
    chances = np.array([track.probability for track in tracks])
    order = np.argsort(-np.abs(np.log(ratios)))
    sure = np.arange(len(tracks)) < len(found)
    order = order[sure[order]]
    every = np.append(order, np.flatnonzero(~sure))
    filters = filters[every] @ setup.sensors.reducer
    projector = setup.sensors.projector
    dipolar = _topographies(setup, whitened, fields[every]) * sure[every] @ filters
    measured, amplitudes, fitted = np.split(
        envelopes(contrast, np.vstack([projector, filters, dipolar])),
        [len(projector), -len(projector)],
    )
    n_trials, n_times = len(contrast.stretches[0].data), len(recording.times)
    spelled = [
        replace(
            tracks[k].take(np.zeros(n_times, int)),
            samples=np.arange(n_times),
            amplitude=amplitude,
            variance=amplitude**2 / (4 * n_trials),
            area=np.outer(amplitude, fields[k]) if tracks[k].turns else None,
            probability=chances[k],
            shared_peak=len(every) - place,
        )
        for place, (k, amplitude) in enumerate(zip(every, amplitudes, strict=True))
    ]
    estimate = replace(
        estimate,
        tracks=spelled[: len(order)],
        candidates=tuple(spelled[len(order) :]),
        number_probability=number_probability(
            np.outer(chances[order], np.ones(n_times))
        ),
        diagnostics=estimate.diagnostics.repeat(n_times, 0),
        maps=estimate.maps._replace(span=n_times),
    )
    record = assembler.record(estimate, recording)
    rest = changes.rows - changes.rows @ np.linalg.pinv(fields[order]) @ fields[order]
    left, total = (np.square(x).sum() for x in (rest, changes.rows))
    change = (powers[0].mean(0) - powers[1].mean(0))[order]
    dipolar = np.sqrt(np.abs(change))[:, None] * fields[order]
    record = replace(
        record,
        sources=list(map(_unsigned, record.sources)),
        candidates=tuple(map(_unsigned, record.candidates)),
        measured=measured[assembler.order],
        fitted=fitted[assembler.order],
        khi2=np.full(n_times, left),
        gof=np.full(n_times, 100 * (1 - left / total) if total else 0.0),
        diffuse=_diffuse(assembler, changes, diffuse, dipolar, n_times),
        rhythm=_rhythm(
            assembler,
            contrast,
            filters[: len(order)],
            ratios[order],
            change,
            fields[order],
        ),
    )
    warn_of_size(record)
    return record


def _blank(contrast: Contrast) -> Recording:
    """Make a recording with the window's times, and no data."""
    info, n = contrast.sides[0].recording.info, len(contrast.times)
    zeros = np.zeros((contrast.stretches[0].data.shape[1], n))
    series = as_series(zeros, np.ones(n, bool), slice(0, n), info)
    comment = "{:g} to {:g} Hz".format(*contrast.band)
    return Recording(info, series, contrast.times, 1, comment)


def _unit_field(model: Model, track: Track) -> Array:
    """Return the (1, components) field of a unit amplitude of a track of one sample."""
    if track.area is None or not track.amplitude.all():
        return model.fields(track.points, track.ori)
    return track.area / track.amplitude


def _unsigned(source: SourceRecord) -> SourceRecord:
    """Drop the sign, which an RMS does not have whichever way the dipole points."""
    return replace(source, amplitude=np.abs(source.amplitude))


def _filters(fields: Array, count: int) -> Array:
    """Invert the first `count` fields together, and each further one beside them."""
    own = fields[:count]
    further = [np.linalg.pinv(np.vstack([own, x]).T)[-1] for x in fields[count:]]
    return np.vstack([np.linalg.pinv(own.T), *further])


def _solve(
    head: Whitened,
    changes: Changes,
    sides: list[Array],
    rises: bool,
    settings: dict[str, Any],
) -> tuple[list[Track], list[Track], Array, Estimate]:
    """Fit the rows as copies of one sample: dipoles, candidates, diffuse rows, rest."""
    engine, rank = engine_for(head, settings), head.model.rank
    rows = changes.rows if len(changes.rows) else np.zeros((1, rank))
    nave = 1 / np.median(changes.sizes) if len(changes.sizes) else 1.0
    # ongoing activity has cancelled in the difference
    spectrum = Spectrum(np.ones((1, rank)), np.zeros((0, 1, rank)), True, naves=(nave,))
    sampler = engine.sampler()
    odds = partial(_change_odds, [side @ head.whitener.T for side in sides], rises)
    window, tracked, diagnostics = engine.filter(
        rows[None], spectrum, 0, 1.0, sampler, odds
    )
    found = smooth(window, tracked, engine.n_dipoles, sampler)
    tracks, hints = (
        [
            max(own, key=lambda t: abs(t.amplitude[0]))
            for own in zip(*by_copy, strict=True)
        ]
        for by_copy in ([p.tracks for p in found], [p.candidates for p in found])
    )
    power = head.mapper.power(rows).sum(1)
    maps = Maps(
        np.sqrt(power)[:, None].astype(np.float32),
        1,
        head.mapper.regions(power, sampler.rng),
    )
    diffuse = np.vstack([part.diffuse for part in found])[: len(changes.rows)]
    return tracks, hints, diffuse, Estimate([], np.ones((1, 1)), diagnostics, maps)


def _change_odds(sides: list[Array], rises: bool, fields: Array) -> float:
    """Weigh a change of power along the first of `fields` against its swings."""
    own = np.linalg.pinv(fields)[:, 0]
    logs = [np.log(np.square(side @ own).mean(1) + 1e-300) for side in sides]
    variance = sum(x.var(0, ddof=1) / len(x) for x in logs) + 1e-300
    change = logs[0].mean(0) - logs[1].mean(0)
    squared = np.square(max(change, 0) if rises else change) / variance
    freedom = sum(map(len, sides)) - 2
    return (freedom + 1) / 2 * np.log1p(squared / freedom) - hyper.CHANGE_COST


def _topographies(setup: Setup, head: Whitened, fields: Array) -> Array:
    """Turn whitened (n, components) `fields` into (channels, n)."""
    return setup.sensors.expander @ np.linalg.solve(head.whitener, fields.T)


def _diffuse(
    assembler: Assembler, changes: Changes, rows: Array, dipolar: Array, n_times: int
) -> Diffuse:
    """Describe the change that no dipole stands for, as the root of its power."""
    head = assembler.head
    rows = np.sqrt(changes.sizes)[:, None] * rows
    if changes.overall != 1:  # it has the patterns of the ongoing activity
        sizes, axes = np.linalg.eigh(head.covariance)
        change = 2 * abs(changes.overall - 1) / (changes.overall + 1)
        ongoing = (axes * np.sqrt(change * sizes.clip(0)))[:, -_PATTERNS:]
        rows = np.vstack([rows, (head.whitener @ ongoing).T])
    fields = _topographies(assembler.setup, head, dipolar)
    apart = assembler.diffuse(rows, fields, 1)
    assert apart is not None
    # the rows are independent, so their powers add
    currents = apart.currents @ apart.courses.astype(np.float32)
    return Diffuse(
        np.linalg.norm(apart.fields @ apart.courses, axis=1, keepdims=True),
        np.sqrt(np.square(currents).sum((1, 2)))[:, None, None],
        np.ones((1, n_times)),
        apart.share,
    )


def _rhythm(
    assembler: Assembler,
    contrast: Contrast,
    filters: Array,
    ratios: Array,
    change: Array,
    fields: Array,
) -> Rhythm:
    """Gather the spectra, and the changes of power at the sensors."""
    setup, order = assembler.setup, assembler.order
    both = np.vstack([setup.sensors.projector[order], filters])
    spectra = np.array(
        [
            np.square(both @ side.spectra.view(float))
            .mean((0, 1))
            .reshape(len(both), -1, 2)
            .sum(2)
            for side in contrast.sides
        ]
    )
    density = [
        own @ side.weights**2 / np.count_nonzero(side.weights)
        for own, side in zip(spectra[:, : len(order)], contrast.sides, strict=True)
    ]
    if contrast.flanked:  # show the band as the frequencies beside it would have it
        inside, beside = (side.weights > 0 for side in contrast.sides)
        logs = (
            np.log(contrast.frequencies[beside]),
            np.log(spectra[1][:, beside] + 1e-300),
        )
        slope, level = np.polyfit(logs[0], logs[1].T, 1)[..., None]
        spectra[1][:, inside] = np.exp(
            level + slope * np.log(contrast.frequencies[inside])
        )
    sensors, sources = np.split(spectra, [len(order)], axis=1)
    measured = (density[0] - density[1]) * (contrast.band[1] - contrast.band[0])
    fitted = np.square(_topographies(setup, assembler.head, fields)[order]) @ change
    changes = np.array([measured, fitted])
    return Rhythm(
        contrast.band, ratios, contrast.frequencies, sensors, sources, changes
    )
