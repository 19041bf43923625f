"""From the posterior to the one configuration that is reported."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._filter.gibbs import Sampler
from .._filter.number import Selector
from .._model.configuration import Configuration
from .patches import joined
from .posterior import Posterior, Site
from .search import SWEEPS, everywhere


class Answer(NamedTuple):
    """A configuration, each dipole's probability, and the sites that are no result."""

    configuration: Configuration
    chances: list[float]
    others: list[Site]


def median_model(posterior: Posterior, sites: list[Site], sampler: Sampler) -> Answer:
    """Keep the sites that more likely than not have a dipole, of either kind."""
    chosen = [site for site in sites if sum(site.weights) > 0.5]
    current = Configuration(posterior.best.window, [site.dipole for site in chosen])
    drawn = replace(sampler, final=True).sweep(current).dipoles
    pooled = [s.pooled(d, sampler.rng) for s, d in zip(chosen, drawn, strict=True)]
    return Answer(
        Configuration(current.window, pooled),
        [site.probability for site in chosen],
        [site for site in sites if site.probability <= 0.5],
    )


def whole(answer: Answer) -> Answer:
    """Join the parts of each wide patch, which is there if a part is."""
    current, parts = joined(answer.configuration)
    chances = [max(answer.chances[i] for i in own) for own in parts]
    return Answer(current, chances, answer.others)


def imposed(answer: Answer, count: int, sampler: Sampler) -> Answer:
    """Choose the `count` dipoles that explain most, and leave the response to them.

    Sources come first, then sites that are less likely, and then the best new dipoles,
    which have no probability.
    """
    fewer = whole(answer)
    if sum(chance > 0.5 for chance in fewer.chances) >= count:
        answer = fewer
    current, window = answer.configuration, answer.configuration.window
    sure = [
        Site(current, index, probability=chance)
        for index, chance in enumerate(answer.chances)
        if chance > 0.5
    ]
    ranked = sorted(sure, key=_energy, reverse=True)
    ranked += sorted(answer.others, key=lambda site: -site.probability)
    chosen, others = ranked[:count], [s for s in ranked[count:] if s not in sure]
    dipoles = [s.dipole if s in sure else s.pooled(s.dipole, sampler.rng) for s in chosen]
    current = Configuration(window, dipoles)
    if len(current) < count:
        current = Selector(sampler, count).grow(current, partial(everywhere, window))
        new = range(len(chosen), count)
        current = replace(sampler, final=True).sweep(current, SWEEPS, new)
        dipoles += current.dipoles[len(chosen) :]
    chances = [site.probability for site in chosen] + [0.0] * (count - len(chosen))
    return Answer(Configuration(window.without_diffuse(), dipoles), chances, others)


def _energy(site: Site) -> float:
    """Sum the squares of a site's field, over the variance of noise and head error."""
    window = site.home.window
    variance = np.vstack([window.wave_variance, window.noise_variance])[window.band]
    return float((np.square(site.home.signal([site.index])) / variance).sum())
