"""Gibbs sweeps: each dipole's particles in turn, given the other dipoles."""

from dataclasses import dataclass, replace

import numpy as np

from .. import _hyperparameters as hyper
from .._model.area import AreaTarget, area_at
from .._model.configuration import Configuration
from .._model.dipole import Cloud, Dipole, describe
from .._model.extent import likeliest_extent
from .._model.likelihood import Conditional
from .._model.mesh import Points
from .._model.model import Model, Patch, Target, Tilt
from .._typing import Array
from .particles import adapted_count, central_particle, renew

REACH = 0.010  # m around a dipole that an update searches, besides its cloud's spread
AREA_REACH = 0.025  # m, the same for an area
_LEEWAY = 8  # fields of a dipole's extent that the others' updates integrate out
_SURVIVAL, _NUDGE = 0.6, 0.5  # of a settled dipole: see _settled
_CONVERGED = 1.0  # nats that a sweep must gain for another to follow
_SETBACK = 12.0  # nats that an update may lose, and the others' updates win back


@dataclass(frozen=True)
class Sampler:
    """Draws the dipoles' particles.

    A `final` sampler draws the clouds that are reported: it spends all `n_particles`.
    Without `patches`, no point is given a width.
    """

    n_particles: int
    rng: np.random.Generator
    final: bool = False
    patches: bool = True

    def sweep(
        self, configuration: Configuration, most: int = 1, only: range | None = None
    ) -> Configuration:
        """Update the dipoles or `only` some, up to `most` times while the odds rise."""
        for _ in range(most):
            before = configuration
            for index in only or range(len(configuration)):
                if self.final or not _settled(configuration, index):
                    configuration = self.update(configuration, index)
            if most > 1 and configuration.log_odds < before.log_odds + _CONVERGED:
                break
        return configuration

    def update(self, configuration: Configuration, index: int) -> Configuration:
        """Update one dipole."""
        old, window = configuration.dipoles[index], configuration.window
        if old.path or old.folded:  # each is drawn once, from other dipoles
            return configuration
        new = (self._updated_area if old.turns else self._updated)(configuration, index)
        new = replace(
            new,
            renewed=window.end,
            energy=configuration.energies[index],
            company=_company(configuration, index),
            pair=old.pair,
            anchor=old.anchor,
            label=old.label,
            moved=old.moved,
        )
        updated = configuration.replacing(index, new)
        if self.final or old.renewed != window.end:
            return updated
        return configuration if _overshot(configuration, updated, index) else updated

    def _updated(self, configuration: Configuration, index: int) -> Dipole:
        old = configuration.dipoles[index]
        given = configuration.conditional(configuration.amplitudes[:, index], index)
        model, reach = configuration.model, REACH + 2 * min(old.spread, REACH)
        errors, weighed = model.gain_error(old.field), old.weighed
        energy, width, expected = configuration.energies[index], 0.0, 0.0
        # a point is weighed against a patch whenever its evidence has changed much
        changed = not 1 / 2 < energy / (weighed or np.inf) < 2
        if self.final or old.width or (changed and self.patches):
            width, expected, parts = likeliest_extent(
                model, old, given.allowing(errors)
            )
            errors, weighed = np.vstack([parts, errors]), energy
        linear, tilt = given.less(old.bend).allowing(errors), configuration.tilt(index)
        new = self.locate(model, linear, old.cloud, old.pos, reach, width, tilt)
        new = replace(_with_errors(new, given, errors), weighed=weighed)
        if self.final:
            return replace(new, width=expected, crowding=_crowding(new, given))
        return new

    def _updated_area(self, configuration: Configuration, index: int) -> Dipole:
        old, tilt = configuration.dipoles[index], configuration.tilt(index)
        given = configuration.wave_conditional(index)
        activity = configuration.activity[: len(given.data), index]
        model = configuration.model
        target = AreaTarget(model, old.pos, AREA_REACH, given, activity, tilt)
        cloud, evidence, point, pos, spread = self._renewed(old.cloud, target)
        width, likelihood = target.likeliest_width(pos)
        # the configuration counts the tilt, once for each pair
        plugged = likelihood + (tilt(pos[None])[0] if tilt else 0)
        new = area_at(model, point, width)
        return replace(
            new, cloud=cloud, spread=spread, occam=min(evidence - plugged, 0.0)
        )

    def _renewed(
        self, cloud: Cloud | None, target: Target | AreaTarget
    ) -> tuple[Cloud, float, Points, Array, float]:
        """Return a new cloud, its log-evidence, central particle, place and spread."""
        n = self.n_particles if self.final else adapted_count(cloud, self.n_particles)
        cloud, evidence = renew(cloud, target, n, self.rng)
        pos = target.patch.model.mesh.positions(cloud.points)
        best = central_particle(pos)
        spread = float(np.sqrt(np.square(pos - pos[best]).sum() / n))
        return cloud, evidence, cloud.points.take([best]), pos[best], spread

    def locate(
        self,
        model: Model,
        given: Conditional,
        cloud: Cloud | None,
        centre: Array,
        reach: float,
        width: float = 0.0,
        tilt: Tilt = None,
    ) -> Dipole:
        """Renew `cloud` within `reach` of `centre`, for a field of unit size."""
        patch = Patch(model, centre[None], reach)
        target = Target(
            patch, given, model.moment_scale(patch.vertices), width > 0, tilt
        )
        cloud, evidence, point, pos, spread = self._renewed(cloud, target)
        moment = target.evaluate(point)[1][0]
        if self.final:  # what the sensors barely see follows the normal: average it
            offsets = model.mesh.positions(cloud.points) - pos
            near = np.square(offsets).sum(1) < model.mesh.spacing**2
            moment = target.evaluate(cloud.points.take(near))[1].mean(0)
        if not moment.any():  # the data say nothing: take the prior's likeliest
            moment = target.scale * np.linalg.eigh(target.moment_prior(point))[1][:, -1]
        estimate = describe(model, point, pos, moment)
        plugged = given.evidence(estimate["field"] - estimate["bend"])
        if tilt is not None:  # the configuration counts it, once for each pair
            plugged += tilt(pos[None])[0]
        return Dipole(
            cloud=cloud,
            point=point,
            pos=pos,
            spread=spread,
            width=width,
            occam=min(evidence - plugged, 0.0) - hyper.WIDTH_COST * (width > 0),
            moment_error=_moment_error(target, cloud, point, moment),
            **estimate,
        )


def _overshot(before: Configuration, after: Configuration, index: int) -> bool:
    """Tell whether an update lost fit, by relying on more than linearised others give.

    Close dipoles would chase each other for ever. An Occam factor may well fall.
    """
    lost = before.log_odds - after.log_odds
    freedom = before.dipoles[index].occam - after.dipoles[index].occam
    return lost - max(freedom, 0) > _SETBACK


def _company(configuration: Configuration, index: int) -> Array:
    """Sum up how the other dipoles bear on one: their fields, by size and overlap."""
    own, fields = configuration.owner == index, configuration.fields
    others, sizes = fields[~own], np.linalg.norm(configuration.strengths, axis=0)[~own]
    sizes *= np.linalg.norm(others @ fields[own].T, axis=1)
    return sizes @ np.abs(others)


def _settled(configuration: Configuration, index: int) -> bool:
    """Tell whether a dipole's particles still follow its posterior."""
    dipole = configuration.dipoles[index]
    if dipole.cloud.survival < _SURVIVAL or dipole.renewed != configuration.window.end:
        return False
    change = np.linalg.norm(_company(configuration, index) - dipole.company)
    growth = abs(configuration.energies[index] - dipole.energy)
    slack = 1 if dipole.turns else 3  # an area's place follows the others' far more
    return bool(change < slack * _NUDGE and growth < slack * dipole.energy / 10)


def _with_errors(dipole: Dipole, given: Conditional, errors: Array) -> Dipole:
    """Add to a dipole's field the multiples of `errors` that the data ask for."""
    if not len(errors):
        return dipole
    fields = np.vstack([dipole.field, errors])
    curvature = given.curvature(fields) + np.eye(len(fields))
    multiples = np.linalg.solve(curvature, fields @ given.data)
    field = dipole.field + multiples[1:] @ errors / max(abs(multiples[0]), 1 / 2)
    occam = min(given.joint_evidence(fields) - given.evidence(field), 0)
    # the few directions in which the errors vary most
    sketch = np.linalg.qr(
        curvature[1:, 1:] @ curvature[1:, 1 :: -(-len(errors) // _LEEWAY)]
    )[0]
    leeway = np.vstack([dipole.tangents, sketch.T @ errors])
    return replace(dipole, field=field, leeway=leeway, occam=dipole.occam + occam)


def _crowding(dipole: Dipole, given: Conditional) -> float:
    """Compute by how much the other dipoles magnify the variance of a shift or turn."""
    unit = np.eye(len(dipole.tangents))
    alone = dipole.tangents * given.precision @ dipole.tangents.T + unit
    beside = given.curvature(dipole.tangents) + unit
    return max(float(np.linalg.eigvals(np.linalg.solve(beside, alone)).real.max()), 1.0)


def _moment_error(
    target: Target, cloud: Cloud, point: Points, moment: Array
) -> tuple[float, float]:
    """Compute the moment's relative standard deviation, along it and across it."""
    moments = target.evaluate(cloud.points)[1]
    moments -= moments.mean(0)
    # this adds what the sensors cannot see, such as a radial part
    scatter = moments.T @ moments / len(moments) + target.moment_covariance(point)
    scatter /= moment @ moment
    along = moment @ scatter @ moment / (moment @ moment)
    return float(np.sqrt(abs(along))), float(np.sqrt(abs(scatter.trace() - along) / 2))
