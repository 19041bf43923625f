"""The way of a rhythm: the changes of a band's power are the rows to explain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from .. import _hyperparameters as hyper
from .._head.head import Head, Setup, Whitened
from .._input.contrast import Contrast
from .._model.model import Model
from .._noise.changes import Changes, find_changes
from .._noise.probes import Probes
from .._noise.spatial import whitener
from .._noise.spectrum import Spectrum
from .._record.assemble import Assembler
from .._record.record import Diffuse, Record, Rhythm
from .._record.source import SourceRecord
from .._smoother.courses import number_probability
from .._smoother.estimate import Estimate, Maps
from .._smoother.tracks import Track
from .._typing import Array
from .doubts import check_recording, warn_of_size
from .fit import engine_for
from .whitening import learn

_PATTERNS = 12  # that stand for a change all over the head
_LOUDEST = 3  # patterns that are searched for a change, whatever their shape
_AT_ONCE = 2_000_000  # values that are filtered together


def fit_rhythm(
    head: Head, names: list[str], contrast: Contrast, settings: dict[str, Any]
) -> Record:
    """Fit the channels `names` of a contrast."""
    recording, (low, high) = contrast.recording, contrast.band
    samples = np.hstack(list(contrast.trials[:8, :, recording.series.usable]))
    setup = head.setup(recording.info, names, settings["n_dipoles"], samples)
    check_recording(setup, recording, "inst")
    # Their mean square is the band's power
    reducer = np.sqrt(high - low) * setup.sensors.reducer
    sides = [side.rows @ reducer.T for side in contrast.sides]
    whitened, changes = _whiten(setup, sides)
    assembler = Assembler(setup, whitened, recording.info, settings)
    found, hints, diffuse, estimate = _solve(whitened, changes, sides, settings)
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
    measured, amplitudes, fitted = _envelopes(
        contrast,
        setup.sensors.projector,
        filters,
        _topographies(setup, whitened, fields[every]) * sure[every],
    )
    n_trials, n_times = len(contrast.trials), len(recording.times)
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


def _whiten(setup: Setup, sides: list[Array]) -> tuple[Whitened, Changes]:
    """Find the changes, in components whose noise is the lower of the two powers."""
    length = min(side.shape[1] for side in sides)
    pooled = np.vstack([side[:, :length] for side in sides]).astype(np.float32)
    if not pooled.any():
        raise ValueError("The data and the reference are all zero. Check the channels.")
    covariance = learn(setup, pooled)
    rough = whitener(covariance, setup.reach)
    gain = setup.gain[setup.head.geometry.mapped]
    matrix = (rough @ setup.sensors.reducer).T.astype(gain.dtype)
    lead = (gain.reshape(-1, len(matrix)) @ matrix).reshape(len(gain), 3, -1)
    probes = Probes.of(lead, np.arange(len(lead))[:, None])
    loudest = np.linalg.svd(rough)[0].T[-_LOUDEST:]
    changes = find_changes(sides[0] @ rough.T, sides[1] @ rough.T, probes, loudest)
    colorer = np.linalg.inv(changes.lowered() @ rough)
    whitened = setup.whitened(colorer @ colorer.T)
    turn = whitened.whitener @ np.linalg.inv(rough)
    return whitened, changes._replace(rows=changes.rows @ turn.T)


def _solve(
    head: Whitened, changes: Changes, sides: list[Array], settings: dict[str, Any]
) -> tuple[list[Track], list[Track], Array, Estimate]:
    """Fit the rows as copies of one sample: dipoles, candidates, diffuse rows, rest."""
    engine, rank = engine_for(head, settings), head.model.rank
    rows = changes.rows if len(changes.rows) else np.zeros((1, rank))
    nave = 1 / np.median(changes.sizes) if len(changes.sizes) else 1.0
    # ongoing activity has cancelled in the difference
    spectrum = Spectrum(np.ones((1, rank)), np.zeros((0, 1, rank)), True, nave=nave)
    sampler = engine.sampler()
    odds = partial(_change_odds, [side @ head.whitener.T for side in sides])
    found, diagnostics = engine.solve(rows[None], spectrum, 0, 1.0, sampler, odds)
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


def _change_odds(sides: list[Array], fields: Array) -> float:
    """Weigh a change of power along the first of `fields` against its swings."""
    own = np.linalg.pinv(fields)[:, 0]
    logs = [np.log(np.square(side @ own).mean(1) + 1e-300) for side in sides]
    variance = sum(x.var(0, ddof=1) / len(x) for x in logs) + 1e-300
    squared = np.square(logs[0].mean(0) - logs[1].mean(0)) / variance
    freedom = sum(map(len, sides)) - 2
    return (freedom + 1) / 2 * np.log1p(squared / freedom) - hyper.CHANGE_COST


def _topographies(setup: Setup, head: Whitened, fields: Array) -> Array:
    """Turn whitened (n, components) `fields` into (channels, n)."""
    return setup.sensors.expander @ np.linalg.solve(head.whitener, fields.T)


def _envelopes(
    contrast: Contrast, projector: Array, filters: Array, topographies: Array
) -> tuple[Array, Array, Array]:
    """Compute the band's RMS over trials: measured, of the dipoles, and fitted."""
    trials, sfreq = contrast.trials, contrast.recording.info["sfreq"]
    n, (low, high) = trials.shape[2], contrast.band
    margin = min(n - 1, round(2 * sfreq / (high - low)))
    size = next_fast_len(n + 2 * margin)
    frequencies = fftfreq(size, 1 / sfreq)
    passed = np.flatnonzero((low <= frequencies) & (frequencies <= high))
    total = 0.0
    for part in np.array_split(trials, min(-(-trials.size // _AT_ONCE), len(trials))):
        centred = (
            part - part.mean(2, keepdims=True)
        ) * contrast.recording.series.usable
        padded = np.pad(
            centred.astype(np.float32), [(0, 0), (0, 0), (margin, margin)], "reflect"
        )
        own = fft(padded, size)[..., passed]
        amplitudes = filters @ own
        spectrum = np.zeros(
            (len(part), 2 * len(projector) + len(filters), size), np.complex64
        )
        spectrum[..., passed] = np.hstack(
            [projector @ own, amplitudes, topographies @ amplitudes]
        )
        analytic = ifft(spectrum, overwrite_x=True)[..., margin : margin + n]
        total = total + 2 * np.square(np.abs(analytic), dtype=float).sum(0)
    measured, dipoles, fitted = np.split(
        np.sqrt(total / len(trials)), [len(projector), -len(projector)]
    )
    return measured, dipoles, fitted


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
    sensors, sources = np.split(spectra, [len(order)], axis=1)
    density = sensors[..., contrast.sides[0].in_band].mean(2)
    measured = (density[0] - density[1]) * (contrast.band[1] - contrast.band[0])
    fitted = np.square(_topographies(setup, assembler.head, fields)[order]) @ change
    changes = np.array([measured, fitted])
    return Rhythm(
        contrast.band, ratios, contrast.frequencies, sensors, sources, changes
    )
