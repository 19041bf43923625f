"""From the posterior to the one configuration that is reported."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._filter.gibbs import Sampler
from .._filter.number import Selector
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.kinds import source_odds
from .patches import resolved
from .posterior import Posterior, Site, matches
from .search import SWEEPS, everywhere

MOST_CANDIDATES = 3
_LIKELIEST = 20  # configurations whose sources may make up a given number
_UNLIKELY = 0.02  # a site is no candidate if it is so seldom a part of the response
_NOISE = 0.3  # nor if a dipole there is a part of it in under this share of cases


class Answer(NamedTuple):
    """A configuration, each dipole's site, and the candidates beside them."""

    configuration: Configuration
    sites: list[Site]
    candidates: list[Site]


def answer(posterior: Posterior, count: int | None, sampler: Sampler) -> Answer:
    """Report the sites that more likely than not have a dipole, or `count` dipoles."""
    sites, window = posterior.sites(), posterior.best.window
    if count is None:
        chosen = [site.dipole for site in sites if sum(site.weights) > 0.5]
        found = _drawn(Configuration(window, chosen), sites, sampler)
        return found._replace(candidates=_candidates(sites, []))
    current, own, _ = _imposed(posterior, sites, count, sampler)
    # the diffuse part takes nothing of the response from them
    current = current.without_diffuse
    taken = matches(current.dipoles, [site.dipole for site in sites]).values()
    return Answer(current, own, _candidates(sites, list(taken)))


def _drawn(current: Configuration, sites: list[Site], sampler: Sampler) -> Answer:
    """Draw the clouds that are reported. A dipole at no site has no probability."""
    if (uncoupled := current.uncoupled()) is not current:
        uncoupled = sampler.sweep(uncoupled)  # or a width makes up for a shift
    dipoles = list(replace(sampler, final=True).sweep(uncoupled).dipoles)
    own = [Site(current, index) for index in range(len(current))]
    for index, k in matches(current.dipoles, [site.dipole for site in sites]).items():
        dipoles[index] = sites[k].pooled(dipoles[index], sampler.rng)
        own[index] = sites[k]
    return Answer(Configuration(current.window, dipoles), own, [])


def _imposed(
    posterior: Posterior, sites: list[Site], count: int, sampler: Sampler
) -> Answer:
    """Find `count` dipoles: the sources that explain most, and more if need be."""
    window = posterior.best.window
    if len(sure := [site.dipole for site in sites if site.probability > 0.5]) == count:
        return _drawn(Configuration(window, sure), sites, sampler)
    sets = [_sources(resolved(c)) for c in posterior.visited[:_LIKELIEST]]
    if len(sure) > count:  # an unsure area would win by taking up the diffuse part
        sets = [[own[i] for i in matches(tuple(own), sure)] for own in sets]
    bare = window.without_diffuse()
    options = [
        _strongest(Configuration(bare, own), count) for own in sets if len(own) >= count
    ]
    filled = None
    if len(sure) < count or not options:
        # a width would take up the diffuse part, wherever the dipole lay
        selector = Selector(replace(sampler, patches=False), count, SWEEPS)
        start = _strongest(Configuration(bare, sure), count)
        options.append(filled := selector.grow(start, partial(everywhere, window)))
    grown = max(options, key=lambda option: option.log_odds)
    current = Configuration(window, grown.dipoles)
    if grown is not filled:
        return _wholes(sampler.sweep(current, SWEEPS), sites, sampler)
    # Beside a diffuse part the new ones are less certain, and would drift off
    drawn = _drawn(current, sites, sampler)
    dipoles = [
        replace(held, cloud=new.cloud, moment_error=new.moment_error, width=new.width)
        for held, new in zip(grown.dipoles, drawn.configuration.dipoles, strict=True)
    ]
    return drawn._replace(configuration=Configuration(window, dipoles))


def _wholes(current: Configuration, sites: list[Site], sampler: Sampler) -> Answer:
    """Draw the clouds, but leave its own to an area that stands for several sources.

    Their particles are those of its parts, and it is as sure as the surest.
    """
    drawn, own, _ = _drawn(current, sites, sampler)
    sure = [site for site in sites if site.probability > 0.5]
    for index, dipole in enumerate(current.dipoles):
        parts = [site for site in sure if matches((dipole,), [site.dipole])]
        if dipole.is_area and len(parts) > 1:
            drawn = drawn.replacing(index, dipole)
            own[index] = max(parts, key=lambda site: site.probability)
    return Answer(drawn, own, [])


def _sources(current: Configuration) -> list[Dipole]:
    return [d for i, d in enumerate(current.dipoles) if source_odds(current, i) > 0]


def _strongest(current: Configuration, count: int) -> Configuration:
    """Take out the dipoles that explain least, down to `count`."""
    while len(current) > count:
        fewer = (current.without(index) for index in range(len(current)))
        current = max(fewer, key=lambda rest: rest.evidence)
    return current


def _candidates(sites: list[Site], taken: list[int]) -> list[Site]:
    """Choose the likeliest sites under one half, but for those `taken`."""
    unsure = [
        site
        for k, site in enumerate(sites)
        if site.evoked > max(_UNLIKELY, _NOISE * sum(site.weights))
        and site.probability <= 0.5
        and k not in taken
    ]
    return sorted(unsure, key=lambda site: -site.probability)[:MOST_CANDIDATES]
