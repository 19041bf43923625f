"""Data to fit, with all that is at hand to learn their noise from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .. import _hyperparameters as hyper
from .._typing import Array
from .estimate import allowed_by_baseline, power_beside_waves, power_of_noise, raw_power
from .pooling import Pooling
from .spectrum import Spectrum

_EVENT = 0.03  # s: the longest artefact that is bridged, and the shortest baseline
_MOST_COPIES = 12  # that a spectrum is estimated from
_FEWEST_QUIET = 12  # samples
_LONGEST_PIECE = 2.5  # s that are smoothed together: keeps the cost linear in time


class Piece(NamedTuple):
    """Samples that are fitted together, and the `context` that shares their noise."""

    context: Array  # indices into the series
    start: int  # in the context
    n: int

    @property
    def samples(self) -> Array:
        """The indices of the fitted samples in the series."""
        return self.context[self.start : self.start + self.n]


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly sampled data, of which `window` is to be fitted."""

    data: Array  # (samples, m), zero where not usable
    usable: Array  # (samples,)
    window: slice
    sfreq: float
    band: tuple[float, float]  # what filters have left, over the highest frequency
    baseline: slice | None = None  # the samples whose mean has been subtracted
    quiet: slice | None = None  # samples that should hold no response
    replicates: Array | None = None  # (n, samples, m): noise like that in `data`
    dropout: Array | None = None  # (samples,): those not usable for being all zero
    nave: float = 1.0  # whitened data are the root of this times as large
    level: float = 1.0  # by which they were then divided, to have the others' noise
    guessed: bool = False  # whether no trials and no covariance have shown the noise
    circular: bool = False  # whether the fitted data have, so that they may hide in it
    n_own: int = 0  # leading components that have a spectrum of their own

    @property
    def near(self) -> slice:
        """The window, with the samples around it that share its noise."""
        margin = round(hyper.CONTEXT * self.sfreq)
        return slice(max(self.window.start - margin, 0), self.window.stop + margin)

    def pieces(self, whole: bool = False) -> Iterator[Piece]:
        """Cut the window at its gaps and into equal lengths, or keep it `whole`."""
        usable, margin = (
            np.flatnonzero(self.usable),
            round(hyper.CONTEXT * self.sfreq),
        )
        for run in (
            [usable]
            if whole
            else np.split(usable, np.flatnonzero(np.diff(usable) > 1) + 1)
        ):
            first, last = np.searchsorted(run, [self.window.start, self.window.stop])
            count = int(np.ceil((last - first) / max(_LONGEST_PIECE * self.sfreq, 1)))
            bounds = np.linspace(
                first, last, 1 + (min(count, 1) if whole else count), dtype=int
            )
            for start, stop in pairwise(bounds.tolist()):
                before = min(start, margin)
                yield Piece(run[start - before : stop + margin], before, stop - start)

    def mended(self) -> "Series":
        """Bridge brief artefacts outside the window, and mark dropouts as gaps."""
        data, usable = self.data, self.usable
        energy = np.einsum("tc,tc->t", data, data)
        # zeros that fill a dropout are not quiet data
        silent = energy == 0
        dropout = usable & silent & (np.roll(silent, 1) | np.roll(silent, -1))
        usable = usable & ~dropout
        limit = max(energy[self.window].max(), hyper.OUTLIER**2 * np.median(energy))
        loud = energy > hyper.OUTLIER * limit
        if loud.sum() > _EVENT * self.sfreq:
            usable = usable & ~loud
        elif loud.any():
            good, data = np.flatnonzero(~loud), data.copy()
            data[loud] = make_interp_spline(good, data[good], 1)(
                np.flatnonzero(loud).clip(good[0], good[-1])
            )
        mended = replace(self, data=data, usable=usable, dropout=dropout)
        return replace(mended, quiet=mended._really_quiet())

    def _really_quiet(self) -> slice | None:
        """Trim the quiet samples to their longest run with no gap and no event.

        Spikes and movements are often centred on time 0.
        """
        if self.quiet is None or not (usable := self.usable[self.quiet]).any():
            return None
        data, width = self.data[self.quiet], max(round(_EVENT * self.sfreq), 1)
        energy = np.square(data - np.median(data[usable], axis=0)).sum(1)
        energy = uniform_filter1d(energy, width)
        event = energy > 2 * hyper.OUTLIER * np.quantile(energy[usable], 1 / 4)
        calm = np.flatnonzero(usable & ~maximum_filter1d(event, 2 * width + 1))
        run = max(np.split(calm, np.flatnonzero(np.diff(calm) > 1) + 1), key=len)
        if len(run) < max(width, _FEWEST_QUIET):
            return None
        return slice(self.quiet.start + run[0], self.quiet.start + run[-1] + 1)


def shared_quiet(copies: list[Series]) -> tuple[slice | None, list[Series]]:
    """Find the samples that are quiet in most `copies`, and those in which they are."""
    spans = [(s, s.quiet.start, s.quiet.stop) for s in copies if s.quiet is not None]
    if not spans:
        return None, []
    _, start, stop = sorted(spans, key=lambda span: span[2] - span[1])[len(spans) // 4]
    return slice(start, stop), [s for s, a, b in spans if a <= start and stop <= b]


def spectrum_of(
    copies: list[Series], context: Array, seen: Array, pool: bool = True
) -> Spectrum:
    """Estimate the noise that `copies` share in `context`; `seen` is as in Model."""
    first, (quiet, calm) = copies[0], shared_quiet(copies)
    n_own, band = first.n_own, first.band
    if trials := [s.replicates for s in copies if s.replicates is not None]:
        samples = np.vstack([replicates[:, context] for replicates in trials])
        power = power_of_noise(samples, n_own)
    else:
        samples = np.array([series.data[context] for series in copies], np.float32)
        allowed = np.array(np.inf)
        if quiet is not None:
            before = np.array([s.data[quiet][-len(context) :] for s in _some(calm)])
            allowed = allowed_by_baseline(before, n_own, len(context), band)
        some = (series.data[context] for series in _some(copies))
        each = [power_beside_waves(x, seen, n_own, allowed, band[1]) for x in some]
        power = np.mean(each, 0)
    for series in copies if n_own and len(copies) > 1 else []:
        # a channel may be noisy in one of them alone
        noise = series.data[None] if series.replicates is None else series.replicates
        own = raw_power(noise[:, context, :n_own])
        power[:, :n_own] = np.maximum(power[:, :n_own], own)
    naves = tuple(series.nave / series.level**2 for series in copies)
    tail = hyper.GUESSED_TAIL if first.guessed else hyper.BACKGROUND_TAIL
    baseline, quiet = (_within(context, part) for part in (first.baseline, quiet))
    pooling = None
    if pool and len(copies) > 1:
        data = np.array([series.data[context] for series in copies], np.float32)
        pooling = Pooling.of(naves, data)
    return Spectrum(
        power, samples, bool(trials), baseline, quiet, band[1], tail, naves, pooling
    )


def _some(copies: list[Series]) -> list[Series]:
    return copies[:: -(-len(copies) // _MOST_COPIES)]


def _within(context: Array, part: slice | None) -> slice | None:
    """Locate the samples `part` in `context`; None unless all of them are there."""
    if part is None:
        return None
    start, stop = np.searchsorted(context, [part.start, part.stop]).tolist()
    return slice(start, stop) if stop - start == part.stop - part.start else None
