"""The posterior over configurations: a sum over those visited, each counted once.

A configuration stands for all positions within its dipoles' reach. Its weight is
``exp(log_odds / TEMPERATURE)``, shared out among the kinds of its dipoles. A *site* is
a place at which some of them have a dipole. Its probability is the weight of those in
which that dipole is a source, and its particles are the mix of theirs.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from .. import _hyperparameters as hyper
from .._filter.gibbs import AREA_REACH, REACH
from .._filter.particles import central_particle
from .._filter.resampling import resample
from .._model.area import area_at
from .._model.configuration import Configuration
from .._model.copies import copy_probability
from .._model.dipole import Dipole, seen_moment
from .._model.kinds import evoked_odds, source_odds
from .._model.mesh import Points
from .._model.model import Model
from .._typing import Array
from .patches import resolved

_NEGLIGIBLE = 1e-3  # of the weight


@dataclass(eq=False)
class Site:
    """A place of dipoles: `index` in `home`, the best configuration that has one."""

    home: Configuration
    index: int
    dipoles: list[Dipole] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    probability: float = 0.0
    evoked: float = 0.0  # the probability of a source or a hot spot
    by_copy: Array | float = 0.0  # that it has a source which is active in each copy

    @property
    def dipole(self) -> Dipole:
        """The dipole that stands for it."""
        return self.home.dipoles[self.index]

    def pooled(self, dipole: Dipole, rng: np.random.Generator) -> Dipole:
        """Give `dipole`, a renewal of its own, the particles and the centre of all."""
        clouds = [d.cloud.points for d in (dipole, *self.dipoles[1:])]
        sizes = [len(cloud.cells) for cloud in clouds]
        shares = np.repeat(np.divide(self.weights, sizes), sizes)
        points = Points.stack(clouds).take(
            resample(shares / shares.sum(), sizes[0], rng)
        )
        cloud, model = replace(dipole.cloud, points=points), self.home.model
        centre = points.take([central_particle(model.mesh.positions(points))])
        return replace(_moved(model, dipole, centre), cloud=cloud)


def _moved(model: Model, dipole: Dipole, point: Points) -> Dipole:
    """Put a dipole at `point`, with about the field that it has."""
    if dipole.is_area:
        return replace(area_at(model, point, dipole.width), pair=dipole.pair)
    if dipole.path or model.held:  # it could not turn to make up for the shift
        return dipole
    gain, pos = model.gain(point), model.mesh.positions(point)[0]
    lost = dipole.moment @ (model.gain(dipole.point) - gain)
    moment = dipole.moment + seen_moment(gain, lost)
    return replace(dipole, point=point, pos=pos, moment=moment)


class Posterior:
    """The configurations that were visited, the best first."""

    def __init__(self, start: Configuration) -> None:
        self.visited = [start]

    @property
    def best(self) -> Configuration:
        """The most probable configuration."""
        return self.visited[0]

    def add(self, new: Configuration) -> bool:
        """Count a configuration, or keep the better of two alike; tell if it is new."""
        alike = [old for old in self.visited if same(old, new)]
        others = [old for old in self.visited if old not in alike]
        kept = max([*alike, new], key=lambda c: c.log_odds)
        self.visited = sorted([*others, kept], key=lambda c: -c.log_odds)
        return not alike

    def weights(self) -> Array:
        """Compute each configuration's probability."""
        return softmax([c.log_odds / hyper.TEMPERATURE for c in self.visited])

    def sites(self) -> list[Site]:
        """Gather the dipoles of all configurations by place."""
        sites: list[Site] = []
        for current, weight in zip(self.visited, self.weights(), strict=True):
            if weight < _NEGLIGIBLE:
                break
            current = resolved(current)
            known = matches(current.dipoles, [site.dipole for site in sites])
            for index, dipole in enumerate(current.dipoles):
                if index not in known:
                    known[index] = len(sites)
                    sites.append(Site(current, index))
                site = sites[known[index]]
                site.dipoles.append(dipole)
                site.weights.append(weight)
                share = weight * expit(source_odds(current, index) / hyper.TEMPERATURE)
                site.probability += share
                site.evoked += weight * expit(
                    evoked_odds(current, index) / hyper.TEMPERATURE
                )
                site.by_copy = site.by_copy + share * copy_probability(current, index)
        return sites


def matches(these: tuple[Dipole, ...], those: list[Dipole]) -> dict[int, int]:
    """Pair dipoles that could be one source: indices into `these`, to `those`."""
    widths = ([d.width * d.is_area for d in dipoles] for dipoles in (these, those))
    return _paired(these, those, hyper.PATCH_RADIUS + np.maximum.outer(*widths))


def same(first: Configuration, second: Configuration) -> bool:
    """Tell whether two have dipoles of the same forms, within each other's reach."""
    these, those = first.forms, second.forms
    if sorted(these) != sorted(those):
        return False
    reaches = (
        [AREA_REACH if d.turns else REACH + d.spread for d in current.dipoles]
        for current in (first, second)
    )
    limits = np.maximum.outer(*reaches) * [[a == b for b in those] for a in these]
    return len(_paired(first.dipoles, list(second.dipoles), limits)) == len(first)


def _paired(
    these: tuple[Dipole, ...], those: list[Dipole], limits: Array
) -> dict[int, int]:
    apart = cdist(*(np.reshape([d.pos for d in x], (-1, 3)) for x in (these, those)))
    rows, columns = linear_sum_assignment(np.where(apart < limits, apart, 1))
    near = (apart < limits)[rows, columns]
    return dict(zip(rows[near].tolist(), columns[near].tolist(), strict=True))
