"""The paper's three filters. Each takes a whitened sample and its ROIs, and steps."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.spatial.distance import cdist

from .._filter.resampling import effective_size, normalise, resample
from .._model.mesh import Points
from .._typing import Array
from ..metrics import matched_errors
from ._head_models import NormalModel
from ._rois import Rois

NOISE_VARIANCE = 4.0  # the filters assume twice the true standard deviation
_NUMBER_PRIOR = {-1: 0.25, 0: 0.5, 1: 0.25}
_AVERAGED = 256  # particles that a mean is taken over
# The paper names the walk, the whole cortex and the map as sources of particles, but
# no shares. This many are drawn afresh at each update, and the others walk.
_FRESH = 0.5
# The paper gives no formula for the adaptation. These make it proportional: all
# particles from 30 mm off the ROI centres, and one more hop of range per 10 mm.
_FULL_EFFORT, _LEAST_SHARE, _HOP, _MOST_HOPS = 0.03, 0.1, 0.01, 4


@dataclass(frozen=True, eq=False)
class Target:
    """One dipole's particles after an update."""

    label: int
    cloud: Points
    mean: Array  # (3,)
    field: Array  # what the other dipoles are conditioned on
    effective: float
    occam: float  # the log of the mean weight, less that of the chosen particle
    newborn: bool = False  # then the cloud has seen this sample, and is no prior


class Filter:
    """What the filters share. `n_dipoles` is None if it is to be estimated."""

    from_map = 0.5  # of the fresh particles; the others fall evenly on the cortex

    def __init__(
        self,
        model: NormalModel,
        amplitude: float,
        n_dipoles: int | None,
        n_particles: int,
        n_gibbs: int,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.amplitude, self.rng = model, amplitude, rng
        self.known, self.n_gibbs = n_dipoles, n_gibbs
        self.most_particles = self.n_particles = n_particles
        self.n_hops = 1
        self.targets: list[Target] | None = None
        self._labels = count()
        self._even = model.mesh.measure / model.mesh.measure.sum()

    def advance(self, sample: Array, rois: Rois) -> list[Target]:
        """Take the next sample, and return the dipoles."""
        chance = self.from_map * rois.chance + (1 - self.from_map) * self._even
        if self.targets is None:
            self.targets = []
            for _ in range(self.known or len(rois.centres)):
                self.targets.append(self._born(self.targets, sample, chance))
        self.targets = self._step(self.targets, sample, chance, rois.centres)
        return self.targets

    def _step(
        self, targets: list[Target], sample: Array, chance: Array, centres: Array
    ) -> list[Target]:
        """Update `targets`. Fresh particles fall on the faces by `chance`."""
        raise NotImplementedError

    def _born(self, others: list[Target], sample: Array, chance: Array) -> Target:
        """Compute a new dipole's state from what `others` leave of the sample."""
        cloud, rest = self._predict(None, chance), _rest(sample, others)
        return replace(self._update(next(self._labels), cloud, rest), newborn=True)

    def _predict(self, target: Target | None, chance: Array) -> Points:
        n, rng = self.n_particles, self.rng
        if target is None or target.newborn:
            return self.model.place(rng.permutation(resample(chance, n, rng)), rng)
        faces = self.model.hop(_spaced(target.cloud.cells, n), self.n_hops, rng)
        fresh = rng.permutation(n)[: int(_FRESH * n)]
        faces[fresh] = resample(chance, len(fresh), rng)
        return self.model.place(faces, rng)

    def _update(self, label: int, cloud: Points, rest: Array) -> Target:
        """Weigh and resample as in Algorithm 1, given what the others leave."""
        error = self.model.squared_error(cloud, self.amplitude, rest)
        log_weights = error / (-2 * NOISE_VARIANCE)
        weights, evidence = normalise(log_weights)
        kept = resample(weights, self.n_particles, self.rng)
        chosen = kept[self.rng.integers(len(kept))]
        few = _take(cloud, _spaced(kept, _AVERAGED))
        return Target(
            label,
            _take(cloud, kept),
            self.model.mesh.positions(few).mean(0),
            self.amplitude * self._shown(cloud.take([chosen]), few),
            effective_size(weights),
            evidence - log_weights[chosen],
        )

    def _shown(self, chosen: Points, few: Points) -> Array:
        """Compute the unit field that the other filters see."""
        return self.model.field(chosen)[0]


class SIR(Filter):
    """One bootstrap filter on the joint state of all dipoles."""

    from_map = 0.0  # the map assists only the filters of single dipoles

    def _step(
        self, targets: list[Target], sample: Array, chance: Array, centres: Array
    ) -> list[Target]:
        if not targets:
            return []
        clouds = [self._predict(target, chance) for target in targets]
        error = self.model.joint_error(clouds, self.amplitude, sample)
        weights, _ = normalise(error / (-2 * NOISE_VARIANCE))
        kept = resample(weights, self.n_particles, self.rng)
        few, mesh = _spaced(kept, _AVERAGED), self.model.mesh
        return [
            replace(
                target,
                cloud=_take(cloud, kept),
                mean=mesh.positions(_take(cloud, few)).mean(0),
                effective=effective_size(weights),
                newborn=False,
            )
            for target, cloud in zip(targets, clouds, strict=True)
        ]


class MPF(Filter):
    """A filter per dipole, run once per sample, given the others' mean fields.

    The ROIs set the number. A filter's fresh particles come from its own part of the
    cortex, which is the part nearest to it.
    """

    def _step(
        self, targets: list[Target], sample: Array, chance: Array, centres: Array
    ) -> list[Target]:
        if self.known is None:
            nearest = np.argsort(_roi_errors(targets, centres))[: len(centres)]
            targets = [targets[k] for k in np.sort(nearest)]
            while len(targets) < len(centres):
                targets.append(self._born(targets, sample, chance))
        if not targets:
            return []
        targets = list(targets)
        owner = cdist([t.mean for t in targets], self.model.mesh.centres).argmin(0)
        for k, before in enumerate(targets):
            own = chance * (owner == k)
            cloud = self._predict(before, own / own.sum() if own.any() else chance)
            rest = _rest(sample, targets) + before.field
            targets[k] = self._update(before.label, cloud, rest)
        return targets

    def _shown(self, chosen: Points, few: Points) -> Array:
        # The mean place can lie across a sulcus, where the field is reversed
        return self.model.field(few).mean(0)


class GMPF(Filter):
    """Algorithm 2: Gibbs sweeps, three hypotheses of the number, and adaptation."""

    def _step(
        self, targets: list[Target], sample: Array, chance: Array, centres: Array
    ) -> list[Target]:
        hypotheses = {0: targets}
        if self.known is None:
            hypotheses[1] = [*targets, self._born(targets, sample, chance)]
            if targets:
                dead = self.rng.integers(len(targets))
                hypotheses[-1] = targets[:dead] + targets[dead + 1 :]
        outcomes = {j: self._gibbs(h, sample, chance) for j, h in hypotheses.items()}
        best = max(
            outcomes,
            key=lambda j: log_evidence(outcomes[j], sample) + np.log(_NUMBER_PRIOR[j]),
        )
        self._adapt(outcomes[best], centres)
        return outcomes[best]

    def _gibbs(
        self, previous: list[Target], sample: Array, chance: Array
    ) -> list[Target]:
        targets = list(previous)
        for _ in range(self.n_gibbs):
            for k, before in enumerate(previous):
                cloud = self._predict(before, chance)
                rest = _rest(sample, targets) + targets[k].field
                targets[k] = self._update(before.label, cloud, rest)
        return targets

    def _adapt(self, targets: list[Target], centres: Array) -> None:
        errors = _roi_errors(targets, centres)
        errors = errors[np.isfinite(errors)]
        error = np.sqrt(np.mean(errors**2)) if len(errors) else _FULL_EFFORT
        share = min(max(error / _FULL_EFFORT, _LEAST_SHARE), 1)
        self.n_particles = max(round(share * self.most_particles), 1)
        self.n_hops = min(1 + int(error / _HOP), _MOST_HOPS)


FILTERS: dict[str, type[Filter]] = dict(SIR=SIR, MPF=MPF, GMPF=GMPF)


def log_evidence(targets: list[Target], sample: Array) -> float:
    """Multiply the filters' mean weights, with the sample's likelihood counted once."""
    rest = _rest(sample, targets)
    return float(sum(t.occam for t in targets) - rest @ rest / (2 * NOISE_VARIANCE))


def _rest(sample: Array, targets: list[Target]) -> Array:
    return sample - sum(target.field for target in targets)


def _roi_errors(targets: list[Target], centres: Array) -> Array:
    return matched_errors([target.mean for target in targets], centres)


def _spaced(values: Array, n: int) -> Array:
    return values if len(values) == n else values[np.arange(n) * len(values) // n]


def _take(cloud: Points, index: Array) -> Points:
    # several times as fast as indexing the rows
    return Points(cloud.cells.take(index), cloud.weights.take(index, 0))
