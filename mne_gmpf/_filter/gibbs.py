"""Gibbs sweeps: each dipole's particles in turn, given the other dipoles."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.configuration import Configuration
from .._model.dipole import Cloud, Dipole, describe
from .._model.likelihood import Conditional
from .._model.mesh import Points
from .._model.model import Model, Patch, Target
from .._typing import Array
from .particles import adapted_count, central_particle, renew

REACH = 0.010  # m around a dipole that an update searches, besides its cloud's spread
_CONVERGED = 1.0  # nats that a sweep must gain for another to follow


@dataclass(frozen=True)
class Sampler:
    """Draws the dipoles' particles.

    A `final` sampler draws the clouds that are reported: it spends all `n_particles`,
    and widens them by what the residual shows along each dipole's own waveform.
    """

    n_particles: int
    rng: np.random.Generator
    final: bool = False

    def sweep(self, configuration: Configuration, most: int = 1) -> Configuration:
        """Update every dipole, up to `most` times while the odds rise."""
        for _ in range(most):
            before = configuration
            for index in range(len(configuration)):
                configuration = self.update(configuration, index)
            if most > 1 and configuration.log_odds < before.log_odds + _CONVERGED:
                break
        return configuration

    def update(self, configuration: Configuration, index: int) -> Configuration:
        """Update one dipole."""
        old = configuration.dipoles[index]
        given = configuration.conditional(configuration.amplitudes[:, index], index)
        if self.final:
            given = given.tempered(1 / max(configuration.in_step(index).mean(), 1))
        reach = REACH + 2 * min(old.spread, REACH)
        model, linear = configuration.model, given.less(old.bend)
        if (error := model.gain_error(old.field)) is None:
            new = self.locate(model, linear, old.cloud, old.pos, reach)
        else:
            new = self.locate(model, linear.allowing(error), old.cloud, old.pos, reach)
            new = _with_error(new, given, error)
        energy = float(np.square(configuration.strengths[:, index]).sum())
        new = replace(
            new, renewed=configuration.window.end, energy=energy, label=old.label
        )
        return configuration.replacing(index, new)

    def locate(
        self,
        model: Model,
        given: Conditional,
        cloud: Cloud | None,
        centre: Array,
        reach: float,
    ) -> Dipole:
        """Renew `cloud` within `reach` of `centre`, for a field of unit size."""
        patch = Patch(model, centre[None], reach)
        target = Target(patch, given, model.moment_scale(patch.vertices))
        n = self.n_particles if self.final else adapted_count(cloud, self.n_particles)
        cloud, evidence = renew(cloud, target, n, self.rng)

        pos = model.mesh.positions(cloud.points)
        best = central_particle(pos)
        point = cloud.points.take([best])
        moment = target.evaluate(point)[1][0]
        if self.final:  # what the sensors barely see follows the normal: average it
            near = np.square(pos - pos[best]).sum(1) < model.mesh.spacing**2
            moment = target.evaluate(cloud.points.take(near))[1].mean(0)
        if not moment.any():  # the data say nothing: take the prior's likeliest
            moment = target.scale * np.linalg.eigh(model.moment_prior(point))[1][:, -1]
        estimate = describe(model, point, pos[best], moment)
        return Dipole(
            cloud=cloud,
            point=point,
            pos=pos[best],
            spread=float(np.sqrt(np.square(pos - pos[best]).sum() / n)),
            occam=min(
                evidence - given.evidence(estimate["field"] - estimate["bend"]), 0.0
            ),
            moment_error=_moment_error(target, given, cloud, point, moment)
            if self.final
            else (0, 0),
            **estimate,
        )


def _with_error(dipole: Dipole, given: Conditional, error: Array) -> Dipole:
    """Add to a dipole's field the multiple of `error` that the data ask for."""
    fields = np.vstack([dipole.field, error])
    curvature = given.curvature(fields) + np.eye(2)
    size, multiple = np.linalg.solve(curvature, fields @ given.data)
    share = np.clip(multiple / (size or np.inf), -3, 3)
    occam = (
        dipole.occam
        - (share**2 + np.log(np.linalg.det(curvature) / curvature[0, 0])) / 2
    )
    return replace(dipole, field=dipole.field + share * error, occam=occam)


def _moment_error(
    target: Target, given: Conditional, cloud: Cloud, point: Points, moment: Array
) -> tuple[float, float]:
    """Compute the moment's relative standard deviation, along it and across it."""
    scatter = np.cov(target.evaluate(cloud.points)[1].T, bias=True)
    # this adds what the sensors cannot see, such as a radial part
    scatter += target.patch.model.moment_covariance(point, given, target.scale)
    scatter /= moment @ moment
    along = moment @ scatter @ moment / (moment @ moment)
    return float(np.sqrt(abs(along))), float(np.sqrt(abs(scatter.trace() - along) / 2))
