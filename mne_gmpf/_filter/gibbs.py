"""Gibbs sweeps: each dipole's particles in turn, given the other dipoles."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.likelihood import Conditional
from .._model.mesh import unit
from .._model.model import Model, Patch
from .._model.scene import Scene
from .._model.source import Source
from .._typing import Array
from .cloud import Cloud, adapted_count, central_particle, renew

_MIN_REACH, _MAX_REACH = 0.010, 0.030  # radius of the patch searched in one update, m


@dataclass(frozen=True)
class Sampler:
    """Draws the dipoles' particles.

    A `final` sampler draws the clouds that are reported: it spends all `n_particles`,
    and widens them by what the residual shows along each dipole's own waveform.
    """

    n_particles: int
    rng: np.random.Generator
    final: bool = False

    def sweep(self, scene: Scene, most: int = 1) -> Scene:
        """Update every standing dipole, up to `most` times while the score rises."""
        for _ in range(most):
            before = scene
            for i, source in enumerate(scene.sources):
                if source.path is None:
                    scene = self.update(scene, i)
            scene = Scene(scene.window, scene.sources)
            if most > 1 and scene.score < before.score + 1:
                break
        return scene

    def update(self, scene: Scene, index: int) -> Scene:
        """Update one dipole."""
        old = scene.sources[index]
        size = max(float(np.linalg.norm(scene.amplitudes[:, index])), 1.0)
        given = scene.conditional(scene.waveforms[index], [index])
        if self.final:
            noise = np.square(scene.waveforms[index] @ scene.probed).mean()
            given = given._replace(precision=1 / max(1 / given.precision, noise))
        reach = min(_MIN_REACH + 2 * old.spread, _MAX_REACH)
        new = self.locate(scene.model, given, old.cloud, old.pos, reach, size)
        new = replace(new, span=old.span, renewed=scene.window.end, label=old.label)
        return scene.replacing(index, new)

    def locate(
        self,
        model: Model,
        given: Conditional,
        cloud: Cloud,
        centre: Array,
        reach: float,
        size: float,
    ) -> Source:
        """Renew `cloud` within `reach` of `centre`, for a field of about `size`."""
        patch = Patch(model, model.mesh.cells_near(centre[None], reach))
        target = patch.target(given, size * model.typical_moment(centre))
        n = self.n_particles if self.final else adapted_count(cloud, self.n_particles)
        cloud, evidence = renew(cloud, target, n, self.rng)

        pos = model.mesh.positions(cloud.points)
        moments = target.evaluate(cloud.points)[1]
        best = central_particle(pos)
        point, length = cloud.points.take([best]), np.linalg.norm(moments[best])
        direction = unit(moments[best]) if length else np.eye(3)[0]
        scatter = np.cov(moments.T, bias=True)
        if self.final:  # adds what the sensors cannot see, such as a radial part
            scatter += model.moment_covariance(point, given, target.scale)
        along = direction @ scatter @ direction
        errors = np.sqrt(np.abs([along, (scatter.trace() - along) / 2])) / (length or 1)
        field = model.field(point, direction[None])
        gain = max(float(np.linalg.norm(field)), 1e-30)
        return Source(
            cloud=cloud,
            point=point,
            pos=pos[best],
            spread=float(np.sqrt(np.square(pos - pos[best]).sum() / n)),
            moment=direction / gain,
            fields=field / gain,
            slack=model.slack(point, direction),
            occam=min(evidence - given.evidence(size * field[0] / gain), 0.0),
            moment_error=(errors[0], errors[1]),
        )
