"""The common sources: births where people agree, Gibbs sweeps, and deaths."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .. import _hyperparameters as hyper
from .._model.amplitudes import Chain
from .._typing import Array
from .common import Common, Seen, Twin, weigh
from .evidence import Evidence, Others

MOST_COMMON = 12
_STEP = 0.02  # m around a common place that an update searches
_AROUND = 0.042  # m within which people's own places are weighed
_WAVELETS = 24  # the likeliest ones, in which the activity is fitted
_SCREENED, _LOUDEST = 600, 8.0  # places, and the most that one z² counts in a screen
_MIRROR = np.array([-1, 1, 1])
_TRIES, _SWEEPS = 2, 3  # births of each kind that may fail; sweeps after one
_CLEAR = 10.0  # z² at which a person's wavelet is active, whatever the group's


class Share(NamedTuple):
    """A person's part in a common source."""

    place: int  # see Evidence
    turn: int
    replaces: int  # the own dipole that it stands for, or -1
    snr: Array  # by wavelet, if they have it
    has: float
    scores: Array  # (conditions, wavelets)


class Source(NamedTuple):
    """A common source, with each person's part in it."""

    common: Common
    shares: list[Share]

    def correlation(self) -> Array:
        """Estimate how its wavelets go together: people share its waveform, roughly.

        That is the part of their z-scores' covariance which noise would not reach.
        """
        snr, on = self.common.snr, np.flatnonzero(self.common.snr)
        scores = np.vstack([share.scores[:, on] for share in self.shares])
        weights = np.concatenate([[s.has] * len(s.scores) for s in self.shares]) + 1e-9
        count, usual = weights.sum(), hyper.PEOPLE_POWER * (1 + snr[on]).sum()
        weights *= usual / np.maximum(np.vecdot(scores, scores), usual)
        power, shapes = np.linalg.eigh(scores.T * weights @ scores / count)
        edge = min((1 + np.sqrt(len(on) / count)) ** 2, power[-1])
        shapes = shapes * np.sqrt((power - 1).clip(0) * (power >= edge) / snr[on, None])
        correlation = np.eye(len(snr))
        correlation[np.ix_(on, on)] = shapes @ shapes.T + hyper.OWN_WAVEFORM * np.eye(
            len(on)
        )
        return correlation


def common_sources(
    people: list[Evidence], centres: Array, chain: Chain
) -> list[Source]:
    """Find the sources, strongest first. `centres` are their possible places."""
    search, sources = _Search(people, centres, chain), list[Source]()
    while len(sources) < MOST_COMMON and (born := search.birth(sources)):
        sources = search.sweeps([*sources, born])
    return sorted(sources, key=lambda s: -s.common.prevalence * s.common.snr.sum())


class _Search:
    def __init__(self, people: list[Evidence], centres: Array, chain: Chain) -> None:
        self._people, self._centres, self._chain = people, centres, chain
        self._screened = centres[:: -(-len(centres) // _SCREENED)]
        self._untried = np.ones(len(self._screened), bool)
        self._n = n = len(chain.band)
        self._counts = [np.bincount(person.wavelet, minlength=n) for person in people]

    def birth(self, sources: list[Source]) -> Source | None:
        """Try the places that the residuals or people's own dipoles point to."""
        screens = self._own_dipoles(sources), self._residuals(sources)
        for promise in *screens * _TRIES, *map(self._mirroring, sources):
            promise = promise * self._untried * _apart(self._screened, sources)
            if not promise.any():
                continue
            start = self._screened[promise.argmax()]
            self._untried &= cdist([start], self._screened)[0] > _STEP / 2
            born = self._update(start, sources)
            if np.linalg.norm(born.common.pos - start) > _STEP / 2:
                born = self._update(born.common.pos, sources)
            if born.common.log_odds > 0 and _apart(born.common.pos[None], sources)[0]:
                return born
            self._untried &= cdist([start], self._screened)[0] > _STEP
        return None

    def sweeps(self, sources: list[Source]) -> list[Source]:
        """Update each given the others until none moves, and drop those that lose."""
        for _ in range(_SWEEPS * (len(sources) > 1)):
            moved, done, waiting = 0.0, list[Source](), list(sources)
            while waiting:
                old, others = waiting.pop(0).common.pos, done + waiting
                new = self._update(old, others)
                if new.common.log_odds > 0 and _apart(new.common.pos[None], others)[0]:
                    done.append(new)
                    moved = max(moved, float(np.linalg.norm(new.common.pos - old)))
                else:
                    moved = np.inf
            sources = done
            if moved < hyper.PEOPLE_SPREADS[0] / 2:
                break
        return sources

    def _update(self, start: Array, others: list[Source]) -> Source:
        """Weigh a source near `start`, given the `others`."""
        views = [
            _View(p, k, start, others, self._n) for k, p in enumerate(self._people)
        ]
        rough = np.mean([view.profile(self._n) for view in views], 0)
        rough /= np.maximum(np.mean(self._counts, 0), 1)
        image = _image(start, others)
        promise = rough + (image.snr if image else 0)
        chosen = np.sort(np.argsort(-promise)[:_WAVELETS])
        typical = np.median([view.worth for view in views], 0) + 1e-300
        seen = [
            view.seen(counts, chosen, typical)
            for view, counts in zip(views, self._counts, strict=True)
        ]
        snr = (rough - 1).clip(0)[chosen]
        snr = np.maximum(snr, 1) * (snr >= snr.max() / 2)
        apart = np.linalg.norm(self._centres - start, axis=1)
        near, twin = apart <= max(_STEP, apart.min()), None
        if image:
            off = (self._centres - _MIRROR * image.pos) / hyper.MIRROR_ERROR
            twin = Twin(softmax(-np.vecdot(off, off) / 2)[near], image.snr[chosen])
        # a run of wavelets ends where one is left out
        band = self._chain.band[chosen] + self._n * (chosen - np.arange(len(chosen)))
        costs = (cost[chosen] + np.log(len(views)) / 2 for cost in self._chain[2:])
        chain = Chain(np.arange(len(chosen) + 1), band, *costs)
        common = weigh(seen, self._centres[near], 1 / len(near), snr, chain, twin)
        snr = np.bincount(chosen, common.snr, self._n)
        shares = [
            view.share(*choice, view.worth / typical * snr, has, counts)
            for view, choice, has, counts in zip(
                views, common.choices, common.has, self._counts, strict=True
            )
        ]
        return Source(common._replace(snr=snr), shares)

    def _mirroring(self, source: Source) -> Array:
        """Point to a source's image in the other hemisphere."""
        apart = cdist([_MIRROR * source.common.pos], self._screened)[0]
        return (_STEP - apart).clip(0)

    def _own_dipoles(self, sources: list[Source]) -> Array:
        """Count the people with a free dipole near each place, beyond the first."""
        total, width = np.zeros(len(self._screened)), hyper.PEOPLE_SPREADS[-1]
        for k, person in enumerate(self._people):
            apart = cdist(self._screened, person.places[_free(person, k, sources)])
            total += np.exp(-np.square(apart / width) / 2).max(1, initial=0)
        return (total - 1).clip(0)

    def _residuals(self, sources: list[Source]) -> Array:
        """Roughly weigh a further source at each place, in all of its orientations."""
        total = np.zeros((len(self._screened), self._n))
        for k, person in enumerate(self._people):
            grid = person.places[person.n_own :]
            places = person.n_own + cdist(self._screened, grid).argmin(1)
            squared = person.squared(places, _others(person, k, sources, -1), self._n)
            total += np.minimum(squared.mean(1), _LOUDEST * self._counts[k])
        ratio = np.maximum(total / np.maximum(np.sum(self._counts, 0), 1), 1)
        return (ratio - 1 - np.log(ratio)).sum(1)


class _View:
    """The places of person `k` around `start`, and any own dipole near it."""

    def __init__(
        self, person: Evidence, k: int, start: Array, sources: list[Source], n: int
    ) -> None:
        apart, free = (
            np.linalg.norm(person.places - start, axis=1),
            _free(person, k, sources),
        )
        off = apart[free] - person.spreads[free]
        near = len(free) and off.min() < hyper.PATCH_RADIUS + hyper.PEOPLE_SPREADS[1]
        self._own = int(free[off.argmin()]) if near else -1
        grid = person.n_own + np.argsort(apart[person.n_own :])
        grid = grid[: max(np.count_nonzero(apart[grid] < _AROUND), 1)]
        self._places = np.append([self._own] * bool(near), grid).astype(int)
        self._person, self._others = person, _others(person, k, sources, self._own)
        self.worth = person.worth(grid, n)

    def profile(self, n_wavelets: int) -> Array:
        """Sum the z² over conditions at the nearest places, by wavelet."""
        squared = self._person.squared(self._places[:4], self._others, n_wavelets)
        counts = np.bincount(self._person.wavelet, minlength=n_wavelets)
        # a loud one counts for less, but keeps its shape
        mean = squared.mean((0, 1))
        loudest = (mean / np.maximum(counts, 1)).max()
        return counts + (mean - counts) * min(_LOUDEST / loudest, 1)

    def seen(self, counts: Array, chosen: Array, typical: Array) -> Seen:
        """Compute the z² at all places, in the `chosen` wavelets."""
        person, places = self._person, self._places
        squared = person.squared(places, self._others, len(counts))[..., chosen]
        mass = np.full(len(places), 1 / (len(person.places) - person.n_own))
        # the root, since people's sensitivities are only roughly known
        worth = np.sqrt(self.worth / typical)[chosen] + 1e-6
        return Seen(person.places[places], mass, squared, counts[chosen], worth)

    def share(
        self, place: int, turn: int, snr: Array, has: float, counts: Array
    ) -> Share:
        """Describe the person's part, as the other sources are to see it."""
        place = self._places[place]
        if has < 1 / 2 and place == self._own:  # it stays their own
            place = self._places[1]
        scores = self._person.signed(place, turn, self._others, len(snr))
        own = np.square(scores).sum(0) / np.maximum(counts, 1)
        snr = np.maximum(snr, has * own * (own > _CLEAR))
        return Share(place, turn, self._own if has > 1 / 2 else -1, snr, has, scores)


def _image(start: Array, sources: list[Source]) -> Common | None:
    """Find a source that stands by itself, and that `start` may mirror."""
    twins = (s.common for s in sources if not s.common.paired)
    return next(
        (x for x in twins if np.linalg.norm(_MIRROR * x.pos - start) < _STEP), None
    )


def _free(person: Evidence, k: int, sources: list[Source]) -> Array:
    """List the own dipoles of person `k` that are no part of a common source."""
    return np.setdiff1d(
        np.arange(person.n_own), [s.shares[k].replaces for s in sources]
    ).astype(int)


def _others(person: Evidence, k: int, sources: list[Source], but: int) -> Others:
    """Gather all of person `k`'s dipoles, own and common, `but` one of the own.

    An own one stays beside the common source that stands for it: the grid's field is
    coarser, and what it leaves of a strong source would add up to another.
    """
    shares = [source.shares[k] for source in sources]
    kept = person.owner != but
    fields = [person.turns[s.turn] @ person.fields[s.place] for s in shares]
    activity = [
        person.activity(f, s.has * s.snr) for f, s in zip(fields, shares, strict=True)
    ]
    return Others(
        np.vstack([person.own.fields[kept], *fields]),
        np.ascontiguousarray(
            np.column_stack([person.own.activity[:, kept], *activity])
        ),
    )


def _apart(places: Array, sources: list[Source]) -> Array:
    """Mark the places that could not be those of `sources`."""
    taken = np.reshape([source.common.pos for source in sources], (-1, 3))
    return (cdist(places, taken) > hyper.PATCH_RADIUS).all(1)
