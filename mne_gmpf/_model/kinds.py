"""The kind of a dipole: a source, ongoing activity, a hot spot, or an error.

A generator of alpha, or a muscle, has amplitudes that are stationary in each band: it
multiplies the noise along its field by a factor with a power-law prior. A source has
sparse activity on top of that. Replicates of the noise measure the factors, or else the
data around the window do. Replicates also show the narrow peak of a rhythm.

A single field must also show its sparse activity above any diffuse part, and any dipole
may be a hot spot of that part. A dipole that is faint beside others in step with it may
be the error of their fields. In a rhythm, a source's power changes by more than it
swings between trials.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .. import _hyperparameters as hyper
from .._compile import compiled
from .._typing import Array
from .amplitudes import Chain, most_probable_runs
from .configuration import Configuration
from .hot_spots import Spot, evoked_share
from .window import Part

_LARGEST = 8  # octaves of the factor
_PEAK = 3  # the cosines that hold most of a sinusoid, whatever its phase

# The log-odds of ongoing activity and of an error, and any strength as a hot spot
_Measures = tuple[float, float, Spot | None]


def source_odds(current: Configuration, index: int) -> float:
    """Compute the log-odds that a dipole is a source, and of no other kind.

    A twin's are summed over the pair's four cases: both, either or neither is a source.
    """
    kinds = {twin: _other_kinds(current, twin) for twin in current.members(index)}
    if len(kinds) == 1:
        return float(-np.logaddexp(*kinds[index]))
    # Against both. A second source costs half, but hot spots may be mirrored too.
    half = hyper.SOURCE_COST / 2
    lacking = {twin: np.logaddexp(x - half, y) for twin, (x, y) in kinds.items()}
    # Alike fields hide each other, so the stronger is also weighed alone, at that price
    weaker, stronger = sorted(kinds, key=current.energies.item)
    ongoing, spurious = kinds[stronger]
    ongoing = min(ongoing, _other_kinds(current, stronger, weaker)[0] + half)
    neither = lacking[weaker] + np.logaddexp(ongoing, spurious)
    with_it = np.logaddexp(0, lacking[sum(kinds) - index])
    return float(with_it - np.logaddexp(lacking[index], neither))


def evoked_odds(current: Configuration, index: int) -> float:
    """Compute the log-odds that a dipole is a part of the response, of either kind."""
    return max(-_other_kinds(current, index)[0], source_odds(current, index))


def _other_kinds(
    current: Configuration, index: int, skip: int = -1
) -> tuple[float, float]:
    """Weigh ongoing activity, and a hot spot or an error, against a source.

    All other dipoles but `skip` are given.
    """
    ongoing, spurious, spot = _measured(current, index, skip)
    if spot is None:
        return ongoing, spurious
    spots = {k: own for k in range(len(current)) if (own := _measured(current, k)[2])}
    others = (own for k, own in spots.items() if k != index)
    turns = sum(spots[k].turns for k in spots.keys() - current.members(index))
    return ongoing, np.logaddexp(spurious, spot.among(others).beside(turns).odds)


def _measured(current: Configuration, index: int, skip: int = -1) -> _Measures:
    if (index, skip) not in current.kinds:
        current.kinds[index, skip] = _measure(current, index, skip)
    return current.kinds[index, skip]


def _measure(current: Configuration, index: int, skip: int) -> _Measures:
    window, (field, scores) = current.window, current.along(index, skip, bare=True)
    backgrounds = [_Background(part, field) for part in window.parts]
    sparse = sum(own.odds(scores, hyper.STATIONARY_COPIES) for own in backgrounds)
    ongoing = hyper.SOURCE_COST - sparse
    if window.change_odds:
        fields = np.vstack([field, current.fields[current.owner != index]])
        ongoing = np.logaddexp(ongoing, -window.change_odds(fields))
    error, dipole = _error_odds(current, index), current.dipoles[index]
    if not len(current.diffuse_waves):
        return ongoing, error, None
    scores = current.coupling.decorrelated(*current.along(index, skip))
    above = sum(own.odds(scores) for own in backgrounds)
    # ongoing activity has been weighed already
    exempt = dipole.turns or evoked_share(current) < 1 / 2
    hidden = -np.inf if exempt else hyper.HIDDEN_COST - above
    if not current.diffuse_sizes[:, 1:].any():
        # errors of the sensors alone are noise, and no part of the response
        return np.logaddexp(ongoing, hidden), error, None
    return ongoing, np.logaddexp(error, hidden), Spot.of(current, index, above)


def _error_odds(current: Configuration, index: int) -> float:
    own, gram = current.owner == index, current.gram[current.window.band]
    energy, others = (
        np.einsum("ki,kij,kj->k", x, gram, x) + 1e-30
        for x in (current.amplitudes * own, current.amplitudes * ~own)
    )
    share = energy.sum() / np.average(others, weights=energy)
    shares = hyper.ERROR_SHARE, hyper.EEG_ERROR_SHARE
    usual = current.model.between(current.fields[index], *shares)
    return hyper.SHARE_TAIL * np.log(usual / share)


class _Background:
    """The ongoing activity along a field, as the data around a `part` show it."""

    def __init__(self, part: Part, field: Array) -> None:
        self._window = window = part.window
        self._rows = part.rows
        field, witness, copies = field[part.components], window.witness, window.n_copies
        self._n_bands = n_bands = len(window.noise_precision)
        variance = witness.precision @ field**2 + 1e-300
        around = witness.weighted @ field.astype(witness.weighted.dtype)
        around = around / np.sqrt(variance[witness.own_band])  # z-scores
        self._peaks = np.ones(window.basis.n)
        if window.spectrum.pure and len(around):
            replicates = around.reshape(-1, window.basis.n).T
            self._peaks = _peaks(window.basis.cosines(replicates), window.spectrum.tail)
            around = self._flattened(replicates, slice(None)).T.ravel()
        around = np.square(around)
        self._levels = own = np.ones((copies, n_bands))
        if copies > 1 and len(around) and not window.spectrum.pure:
            own[:] = _own_levels(around.reshape(copies, -1), witness.band, n_bands)
            around = around / own[:, witness.band[: len(around) // copies]].ravel()
        self._around = around
        self._seen: dict[int, Array] = {}  # the factors' log-odds, by their number

    def odds(self, scores: Array, most: float = np.inf) -> float:
        """Compute the log-evidence of sparse activity, from the z-`scores` by row.

        Endless copies are worth `most`.
        """
        window, n_bands = self._window, self._n_bands
        chain, copies, witness = window.wavelet_chain, window.n_copies, window.witness
        flat = self._flattened(window.by_copy(scores[self._rows]), window.kept)
        squared = window.pooled(flat / np.sqrt(self._levels[:, chain.band].T)) ** 2
        worth = copies / (1 + (copies - 1) / most)
        steps = round(2 * _LARGEST * min(np.sqrt(worth), 8))  # more measure more finely
        factors = np.logspace(0, _LARGEST, steps + 1, base=2)
        if steps not in self._seen:
            rest = Chain(chain.starts, witness.band, witness.onset, witness.persistence)
            seen = _kinds(self._around, 1.0, factors, rest, n_bands)[1]
            self._seen[steps] = seen - window.spectrum.tail * np.log(factors)
        kinds = [*_kinds(squared.mean(1), worth, factors, chain, n_bands)]
        if window.spectrum.pooling:  # as likely, it is the same in all copies
            mean = _kinds(squared[:, 0].copy(), 1.0, factors, window.linked(1), n_bands)
            kinds.append(kinds[0] + mean[1] - mean[0])
        without, *with_it = np.logaddexp.reduce(self._seen[steps] + kinds, 2).sum(1)
        return float(np.logaddexp.reduce(with_it) - np.log(len(with_it)) - without)

    def _flattened(self, scores: Array, kept: Array | slice) -> Array:
        """Filter the peaks out of the (wavelets, m) `scores` of those `kept`."""
        if self._peaks.max() == 1:
            return scores
        basis = self._window.basis
        every = np.zeros((basis.n, scores.shape[1]))
        every[kept] = scores
        cosines = basis.cosines(every) / np.sqrt(self._peaks)[:, None]
        return basis.from_cosines(cosines)[kept]


def _peaks(cosines: Array, tail: float) -> Array:
    """Find the most probable factor on each cosine, from (cosines, replicates) scores.

    A rhythm is far narrower than a band, where it would count once in each wavelet.
    """
    power = uniform_filter1d(np.square(cosines).mean(1), _PEAK)
    count = _PEAK * cosines.shape[1]
    return np.maximum(power * count / (count + 2 * tail), 1)


def _own_levels(squared: Array, band: Array, n_bands: int) -> Array:
    """Estimate by how much each copy's ongoing activity exceeds the others', by band.

    A rhythm comes in bursts. `squared` are (copies, rows) z-scores around the window.
    """
    member = band[: squared.shape[1], None] == np.arange(n_bands)
    sums, counts, prior = squared @ member, member.sum(0), hyper.BACKGROUND_TAIL
    usual = np.maximum(np.median(sums, 0) / np.maximum(counts, 1), 1)
    return np.maximum((sums / usual + prior) / (counts + prior), 1)


@compiled
def _kinds(
    squared: Array, copies: float, factors: Array, chain: Chain, n_bands: int
) -> tuple[Array, Array]:
    """Compute each kind's (bands, factors) log-likelihood of mean `squared` scores."""
    ongoing, sparse = np.zeros((2, n_bands, len(factors)))
    band, gain = chain.band, np.empty(len(squared))
    if not len(band):
        return ongoing, sparse
    sums, counts = np.zeros((2, n_bands))
    for k in range(len(band)):
        sums[band[k]] += squared[k]
        counts[band[k]] += 1
    for f, factor in enumerate(factors):
        for b in range(n_bands):
            ongoing[b, f] = (
                -copies * (counts[b] * np.log(factor) + sums[b] / factor) / 2
            )
    least, most = min(chain.onset.min(), chain.persistence.min()), squared.max()
    for f, factor in enumerate(factors):
        if copies * _excess(most / factor) <= least:
            break
        for k in range(len(band)):
            gain[k] = copies * _excess(squared[k] / factor)
        on = most_probable_runs(gain, chain)[0]
        for k in range(len(band)):
            if on[k]:
                continued = k > 0 and on[k - 1] and band[k - 1] == band[k]
                cost = chain.persistence[k] if continued else chain.onset[k]
                sparse[band[k], f] += gain[k] - cost
    return ongoing, ongoing + sparse


@compiled
def _excess(ratio: float) -> float:
    """Compute what a variance of its own gains a score of this `ratio` to the noise."""
    return (ratio - 1 - np.log(ratio)) / 2 if ratio > 1 else 0.0
