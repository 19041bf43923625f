"""From the posterior to the one configuration that is reported."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

from .._filter.gibbs import Sampler
from .._filter.number import Selector
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.ongoing import source_log_odds
from .patches import joined
from .posterior import Posterior, Site, matches
from .search import SWEEPS, everywhere

MOST_CANDIDATES = 3
UNLIKELY = 0.02  # the probability under which a site is no candidate
_NOISE = 0.3  # nor is it, if a dipole there is a source in under this share of cases


class Answer(NamedTuple):
    """A configuration, each dipole's probability, and the candidates beside them."""

    configuration: Configuration
    chances: list[float]
    candidates: list[Site]


def answer(posterior: Posterior, count: int | None, sampler: Sampler) -> Answer:
    """Report the sites that more likely than not have a dipole, or `count` dipoles."""
    sites, window = posterior.sites(), posterior.best.window
    chosen = [site.dipole for site in sites if sum(site.weights) > 0.5]
    split = _drawn(Configuration(window, chosen), sites, sampler)
    whole = _whole(split)
    if count is None:
        return whole._replace(candidates=_candidates(sites, []))
    current, chances, _ = _imposed(posterior, sites, [whole, split], count, sampler)
    # the diffuse part takes nothing of the response from them
    current = Configuration(window.without_diffuse(), current.dipoles)
    taken = matches(current.dipoles, [site.dipole for site in sites]).values()
    return Answer(current, chances, _candidates(sites, list(taken)))


def _drawn(current: Configuration, sites: list[Site], sampler: Sampler) -> Answer:
    """Draw the clouds that are reported. A dipole at no site has no probability."""
    dipoles = list(replace(sampler, final=True).sweep(current).dipoles)
    chances = [0.0] * len(dipoles)
    for index, k in matches(current.dipoles, [site.dipole for site in sites]).items():
        dipoles[index] = sites[k].pooled(dipoles[index], sampler.rng)
        chances[index] = sites[k].probability
    return Answer(Configuration(current.window, dipoles), chances, [])


def _whole(split: Answer) -> Answer:
    """Join the parts of each wide patch, which is there if a part is."""
    current, parts = joined(split.configuration)
    return Answer(current, [max(split.chances[i] for i in own) for own in parts], [])


def _imposed(
    posterior: Posterior,
    sites: list[Site],
    options: list[Answer],
    count: int,
    sampler: Sampler,
) -> Answer:
    """Find `count` dipoles: the sources that explain most, and more if need be."""
    window = posterior.best.window
    for current, chances, _ in options:
        sure = [i for i, chance in enumerate(chances) if chance > 0.5]
        if len(sure) == count:
            kept = Configuration(window, [current.dipoles[i] for i in sure])
            return Answer(kept, [chances[i] for i in sure], [])
    bare = Configuration(window.without_diffuse(), _sources(posterior, count))
    while len(bare) > count:
        fewer = (bare.without(index) for index in range(len(bare)))
        bare = max(fewer, key=lambda rest: rest.evidence)
    grown = Selector(sampler, count, SWEEPS).grow(bare, partial(everywhere, window))
    current = Configuration(window, grown.dipoles)
    if grown is bare:
        return _drawn(sampler.sweep(current, SWEEPS), sites, sampler)
    # Beside a diffuse part the new ones are less certain, and would drift off
    drawn = _drawn(current, sites, sampler)
    dipoles = [
        replace(held, cloud=new.cloud, moment_error=new.moment_error, width=new.width)
        for held, new in zip(grown.dipoles, drawn.configuration.dipoles, strict=True)
    ]
    return drawn._replace(configuration=Configuration(window, dipoles))


def _sources(posterior: Posterior, count: int) -> list[Dipole]:
    """Return the sources of the best configuration with `count`, or of the fullest."""
    fullest: list[Dipole] = []
    for current in posterior.visited:
        odds = (source_log_odds(current, index) for index in range(len(current)))
        own = list(compress(current.dipoles, (value > 0 for value in odds)))
        if len(fullest := max(fullest, own, key=len)) >= count:
            break
    return fullest


def _candidates(sites: list[Site], taken: list[int]) -> list[Site]:
    """Choose the likeliest sites under one half, but for those `taken`."""
    unsure = [
        site
        for k, site in enumerate(sites)
        if max(UNLIKELY, _NOISE * sum(site.weights)) < site.probability <= 0.5
        and k not in taken
    ]
    return sorted(unsure, key=lambda site: -site.probability)[:MOST_CANDIDATES]
