"""One common source, given the others: its place, its activity and who has it.

Person ``p`` has it with the probability ``pi``, around the common place ``mu``, and
with any orientation. People's amplitudes are independent, but share an activity over
the wavelets, as conditions do. With ``B_p`` the Bayes factor of that, the log odds add:

    L = log mean_{mu, spread, pi} prod_p (1 - pi + pi B_p) - c(activity) - DIPOLE_COST

The null allows a person a source of their own anywhere, so no one's evidence suffices.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from .. import _hyperparameters as hyper
from .._model.amplitudes import Chain, most_probable_runs
from .._typing import Array

_ITERATIONS, _N_SHARES = 4, 12
_FAINTEST = (
    0.5  # signal-to-noise ratio in a wavelet: the noise is not known more finely
)


class Seen(NamedTuple):
    """What one person's data say of a dipole at some places, in some wavelets."""

    places: Array  # (places, 3)
    mass: Array  # the share of the person's source space that each stands for
    squared: Array  # (places, orientations, wavelets): z², summed over the conditions
    counts: Array  # (wavelets,) of those conditions
    worth: Array  # (wavelets,): their signal-to-noise ratio, over the typical one


class Common(NamedTuple):
    """The posterior of a common source."""

    log_odds: float
    centres: Array  # (n, 3): the places that it may have
    weights: Array  # their probabilities
    spread: float
    prevalence: float
    snr: Array  # by wavelet, in a typical person
    has: Array  # (people,): the probability that each has it
    choices: list[tuple[int, int]]  # each one's likeliest place and orientation
    paired: bool = False  # whether it owes its odds to a twin

    @property
    def pos(self) -> Array:
        """The mean of the common place."""
        return self.weights @ self.centres

    @property
    def error(self) -> float:
        """Its standard deviation along each axis."""
        return float(np.sqrt(self.weights @ np.square(self.centres - self.pos).mean(1)))


class Twin(NamedTuple):
    """What a source in the other hemisphere leads one to expect."""

    prior: Array  # of each centre
    snr: Array


def weigh(
    people: list[Seen],
    centres: Array,
    mass: float,
    snr: Array,
    chain: Chain,
    twin: Twin | None,
) -> Common:
    """Fit the activity by EM, from `snr`. Each of `centres` has the prior `mass`."""
    kernels = [_kernel(person, centres) for person in people]
    for _ in range(_ITERATIONS):
        fit = _Fit(people, kernels, snr)
        snr, gain = _activity(people, fit, chain)
    fit, order = _Fit(people, kernels, snr), np.argsort(-gain)
    odds, count = [fit.evidence - _cost(snr > 0, chain)], np.count_nonzero(snr)
    # The few strongest wavelets may show as much, and cost less
    while count := count // 2:
        kept = np.isin(np.arange(len(snr)), order[:count])
        odds.append(_Fit(people, kernels, snr * kept).evidence - _cost(kept, chain))
        if odds[-1] < odds[-2]:
            break
    alone, paired = max(odds) + np.log(mass) - hyper.DIPOLE_COST, -np.inf
    if (
        twin is not None
    ):  # its place and activity are then known, and cost next to nothing
        beside = _Fit(people, kernels, twin.snr)
        near = np.log(beside.joint.sum((0, 1)) @ twin.prior + 1e-300)
        paired = beside.evidence + near - hyper.PAIR_COST - hyper.DIPOLE_COST
    return Common(
        max(alone, paired),
        centres,
        fit.joint.sum((0, 1)),
        float(fit.joint.sum((0, 2)) @ hyper.PEOPLE_SPREADS),
        float(fit.joint.sum((1, 2)) @ _shares()),
        snr,
        np.array([own.sum() for own in fit.posteriors()]),
        [divmod(int(own.argmax()), own.shape[1]) for own in fit.posteriors()],
        paired > 0 >= alone,
    )


def _shares() -> Array:
    """Return the prevalences that are summed over, spaced by Jeffreys' prior."""
    least = np.arcsin(np.sqrt(hyper.LEAST_PREVALENCE))
    edges = np.linspace(least, np.pi / 2, _N_SHARES + 1)
    return np.square(np.sin((edges[:-1] + edges[1:]) / 2))


def _kernel(person: Seen, centres: Array) -> Array:
    """Compute the (spreads, centres, places) prior of a person's own place."""
    spreads = np.square(hyper.PEOPLE_SPREADS, dtype=np.float32)[:, None, None]
    squared = cdist(centres, person.places, "sqeuclidean").astype(np.float32)
    kernel = np.exp(np.maximum(-squared / (2 * spreads), -40))
    # where the person has no source point, the source is not theirs
    return kernel / np.maximum(kernel.sum(2, keepdims=True), 1 / 2)


class _Fit:
    """The posterior, given the activity."""

    def __init__(self, people: list[Seen], kernels: list[Array], snr: Array) -> None:
        self._kernels, self._likelihoods = kernels, []
        powers = hyper.PEOPLE_POWER ** np.array([-1.0, 0, 1])
        for person in people:
            ratio = np.outer(powers, person.worth * snr)[:, snr > 0]
            squared = (
                person.squared[..., snr > 0].reshape(-1, ratio.shape[1]).T
                if ratio.size
                else np.zeros((0, person.squared[..., 0].size))
            )
            logs = (ratio / (1 + ratio)) @ squared / 2
            logs -= (np.log1p(ratio) @ person.counts[snr > 0] / 2)[:, None]
            top = max(logs.max(), 0)
            own = np.exp(logs - top).mean(0).reshape(person.squared.shape[:2])
            own /= own.shape[1]
            null = np.exp(-top) + hyper.OWN_SOURCES * (own.sum(1) @ person.mass)
            self._likelihoods.append(own / null)
        self._factors = [
            kernel @ own.sum(1).astype(np.float32)
            for kernel, own in zip(kernels, self._likelihoods, strict=True)
        ]
        self._shares = shares = _shares()[:, None, None]
        logs = np.zeros((len(shares), *self._factors[0].shape))
        for factor in self._factors:
            logs += np.log(1 - shares + shares * factor)
        total = logsumexp(logs)
        self.joint = np.exp(logs - total)  # (prevalences, spreads, centres)
        self.evidence = float(total - np.log(logs[..., 0].size))
        self._posteriors: list[Array] = []

    def posteriors(self) -> list[Array]:
        """Compute the probability that each has it, by (place, orientation)."""
        if not self._posteriors:
            shares = self._shares
            for kernel, factor, own in zip(
                self._kernels, self._factors, self._likelihoods, strict=True
            ):
                weights = (self.joint * shares / (1 - shares + shares * factor)).sum(0)
                prior = np.tensordot(weights.astype(np.float32), kernel, 2)
                self._posteriors.append(prior[:, None] * own)
        return self._posteriors


def _activity(people: list[Seen], fit: _Fit, chain: Chain) -> tuple[Array, Array]:
    """Return the likeliest signal-to-noise ratios, and each wavelet's gain."""
    has = np.array([own.sum() for own in fit.posteriors()]) + 1e-12
    counts = np.array([person.counts for person in people])
    worth = np.array([person.worth for person in people])
    squared = [
        np.tensordot(own, person.squared, 2)
        for own, person in zip(fit.posteriors(), people, strict=True)
    ]
    excess = squared / has[:, None] - counts
    # one person with a far stronger source must not set the others' size
    sizes = (excess.clip(0) / worth).sum(1) + 1e-12
    order = np.argsort(sizes)
    typical = sizes[order][np.searchsorted(has[order].cumsum(), has.sum() / 2)]
    excess *= np.minimum(hyper.PEOPLE_POWER * typical / sizes, 1)[:, None]
    snr = (has @ excess / (has @ (worth * counts) + 1e-12)).clip(0)
    gain = has @ counts * (snr - np.log1p(snr)) / 2 * (snr > _FAINTEST)
    on = most_probable_runs(gain, chain)[0]
    on[gain.argmax()] = True
    return np.maximum(snr, _FAINTEST) * on, gain * on


def _cost(on: Array, chain: Chain) -> float:
    """Price the wavelets that are `on`."""
    continued = np.append(False, on[:-1] & (np.diff(chain.band) == 0))
    return float(np.where(continued, chain.persistence, chain.onset) @ on)
