"""The paper's three filters. Each takes a whitened sample and its ROIs, and steps."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from .._filter.resampling import effective_size, normalise, resample
from .._model.mesh import Points
from .._typing import Array
from ..metrics import matched_errors
from ._head_models import NormalModel

NOISE_VARIANCE = 4.0  # the filters assume twice the true standard deviation
_SUBSPACE = 0.02  # m around the points of a ROI
_NUMBER_PRIOR = {-1: 0.25, 0: 0.5, 1: 0.25}
# The paper gives no formula for the adaptation. These make it proportional: all
# particles from 30 mm off the ROI centres, and one more hop of range per 15 mm.
_FULL_EFFORT, _LEAST_SHARE, _HOP, _MOST_HOPS = 0.03, 0.1, 0.015, 3


@dataclass(frozen=True, eq=False)
class Target:
    """One dipole's particles after a step."""

    label: int
    cloud: Points | None  # None: just born, anywhere on the cortex
    state: Points  # the one point that the other dipoles are conditioned on
    effective: float = 0.0


class Filter:
    """What the filters share. `n_dipoles` is None if it is to be estimated."""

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

    def advance(self, sample: Array, rois: list[Array]) -> list[Target]:
        """Take the next sample, and return the dipoles."""
        if self.targets is None:
            number = self.known or len(rois)
            self.targets = [
                self._newborn(rois[k : k + 1] or rois) for k in range(number)
            ]
        self.targets = self._step(self.targets, sample, rois)
        return self.targets

    def mean(self, cloud: Points) -> Points:
        """Find the point of the head model nearest to the particles' mean."""
        mesh = self.model.mesh
        return self.model.snap(
            mesh.project(mesh.positions(cloud).mean(0, keepdims=True))
        )

    def _step(
        self, targets: list[Target], sample: Array, rois: list[Array]
    ) -> list[Target]:
        raise NotImplementedError

    def _newborn(self, rois: list[Array]) -> Target:
        if not rois:
            return Target(next(self._labels), None, self.model.uniform(1, self.rng))
        vertex = self.rng.choice(np.concatenate(rois), 1)
        return Target(next(self._labels), None, self.model.mesh.at_vertices(vertex))

    def _predict(self, target: Target) -> Points:
        if target.cloud is None:
            return self.model.uniform(self.n_particles, self.rng)
        cloud = target.cloud
        if len(cloud.cells) != self.n_particles:
            cloud = cloud.take(
                self.rng.integers(len(cloud.cells), size=self.n_particles)
            )
        return self.model.walk(cloud, self.n_hops, self.rng)

    def _individual(self, target: Target, rest: Array) -> tuple[Target, float]:
        """Run Algorithm 1 on what the others leave; also return the log-evidence."""
        cloud = self._predict(target)
        error = self.model.squared_error(cloud, self.amplitude, rest)
        weights, evidence = normalise(-error / (2 * NOISE_VARIANCE))
        cloud = cloud.take(resample(weights, self.n_particles, self.rng))
        state = cloud.take(self.rng.integers(self.n_particles, size=1))
        return Target(target.label, cloud, state, effective_size(weights)), evidence

    def _fields(self, targets: list[Target]) -> Array:
        fields = [self.model.field(target.state)[0] for target in targets]
        return self.amplitude * np.reshape(fields, (-1, self.model.fields.shape[1]))

    def _positions(self, targets: list[Target]) -> list[Array]:
        return [self.model.mesh.positions(target.state)[0] for target in targets]

    def _centres(self, rois: list[Array]) -> list[Array]:
        return [self.model.mesh.rr[roi].mean(0) for roi in rois]

    def _roi_errors(self, targets: list[Target], rois: list[Array]) -> Array:
        return matched_errors(self._positions(targets), self._centres(rois))


class SIR(Filter):
    """One bootstrap filter on the joint state of all dipoles."""

    def _step(
        self, targets: list[Target], sample: Array, rois: list[Array]
    ) -> list[Target]:
        if not targets:
            return []
        clouds = [self._predict(target) for target in targets]
        mixer = sum(map(self.model.mixer, clouds[1:]), self.model.mixer(clouds[0]))
        residual = (self.amplitude * mixer) @ self.model.fields
        residual -= sample
        error = np.einsum("ns,ns->n", residual, residual)
        weights, _ = normalise(-error / (2 * NOISE_VARIANCE))
        kept = resample(weights, self.n_particles, self.rng)
        return [
            replace(target, cloud=cloud.take(kept), effective=effective_size(weights))
            for target, cloud in zip(targets, clouds, strict=True)
        ]


class MPF(Filter):
    """A filter per dipole, run once per sample, given the others' means.

    The ROIs set the number, and divide the cortex among the filters at the start.
    """

    def _newborn(self, rois: list[Array]) -> Target:
        target, mesh = super()._newborn(rois), self.model.mesh
        if len(rois) != 1:
            return target
        faces = mesh.cells_near(mesh.rr[rois[0]], _SUBSPACE)
        cloud = self.model.place(self.rng.choice(faces, self.n_particles), self.rng)
        return replace(target, cloud=cloud)

    def _step(
        self, targets: list[Target], sample: Array, rois: list[Array]
    ) -> list[Target]:
        if self.known is None:
            nearest = np.argsort(self._roi_errors(targets, rois))[: len(rois)]
            targets = [targets[k] for k in np.sort(nearest)]
            errors = matched_errors(self._centres(rois), self._positions(targets))
            unclaimed = np.isinf(errors)
            targets += [self._newborn([rois[k]]) for k in np.flatnonzero(unclaimed)]
        fields, updated = self._fields(targets), []
        for k, target in enumerate(targets):
            new = self._individual(target, sample - fields.sum(0) + fields[k])[0]
            updated.append(replace(new, state=self.mean(new.cloud or new.state)))
            fields[k] = self._fields(updated[-1:])[0]
        return updated


class GMPF(Filter):
    """Algorithm 2: Gibbs sweeps, three hypotheses of the number, and adaptation."""

    def _step(
        self, targets: list[Target], sample: Array, rois: list[Array]
    ) -> list[Target]:
        hypotheses = {0: targets}
        if self.known is None:
            hypotheses[1] = [*targets, self._newborn(rois)]
            if targets:
                dead = self.rng.integers(len(targets))
                hypotheses[-1] = targets[:dead] + targets[dead + 1 :]
        outcomes = {change: self._gibbs(h, sample) for change, h in hypotheses.items()}
        best = max(outcomes, key=lambda j: outcomes[j][1] + np.log(_NUMBER_PRIOR[j]))
        self._adapt(outcomes[best][0], rois)
        return outcomes[best][0]

    def _gibbs(
        self, previous: list[Target], sample: Array
    ) -> tuple[list[Target], float]:
        """Sweep. The evidence is the last filter's, given the others' draws."""
        targets, fields = list(previous), self._fields(previous)
        evidence = float(-sample @ sample / (2 * NOISE_VARIANCE))
        for _ in range(self.n_gibbs):
            for k, before in enumerate(previous):
                rest = sample - fields.sum(0) + fields[k]
                targets[k], evidence = self._individual(before, rest)
                fields[k] = self._fields([targets[k]])[0]
        return targets, evidence

    def _adapt(self, targets: list[Target], rois: list[Array]) -> None:
        errors = self._roi_errors(targets, rois)
        errors = errors[np.isfinite(errors)]
        error = np.sqrt(np.mean(errors**2)) if len(errors) else _FULL_EFFORT
        share = min(max(error / _FULL_EFFORT, _LEAST_SHARE), 1)
        self.n_particles = max(round(share * self.most_particles), 1)
        self.n_hops = min(1 + int(error / _HOP), _MOST_HOPS)


FILTERS: dict[str, type[Filter]] = dict(SIR=SIR, MPF=MPF, GMPF=GMPF)
