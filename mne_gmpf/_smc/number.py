"""The number of dipoles: birth and death hypotheses, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cloud import Cloud
from .gibbs import Sampler
from .mesh import unit
from .model import scan
from .scene import Scene

# Maps a (sensors,) field to vertices at which to try a dipole
Proposal = Callable[[Array], Array]

_BIRTH_REACH = 0.015  # m
_MAX_ESTIMATED = 12


def most_dipoles(rank: int) -> int:
    """Count the dipoles that data of this rank can carry: each takes three of it."""
    return (rank - 1) // 3


def estimation_limit(rank: int) -> int:
    """Return the most dipoles that one window is given, if the number is estimated."""
    return min(most_dipoles(rank), _MAX_ESTIMATED)


@dataclass(frozen=True)
class Selector:
    """Chooses among birth, stay and death. `known` fixes the number of dipoles.

    A hypothesis that starts more than `patience` below the present one, in log-odds,
    is dropped without the up to `sweeps` Gibbs sweeps that might have saved it.
    """

    sampler: Sampler
    known: int | None
    sweeps: int
    patience: float

    def grow(self, scene: Scene, propose: Proposal, most: int | None = None) -> Scene:
        """Add dipoles, up to `most`, while that raises the score."""
        rank = scene.model.rank
        limit = self.known or estimation_limit(rank)
        best, forced = scene, self.known is not None
        for _ in range(limit - len(scene))[:most]:
            born = self.birth(scene, propose, forced)
            if born is None:
                break
            if forced or born.score > best.score:
                best = born
            elif scene is not best or born.score < best.score - self.patience / 3:
                break
            scene = born  # two dipoles can win where one just fails
        return best

    def prune(self, scene: Scene) -> Scene:
        """Remove dipoles while that raises the score."""
        while len(scene) > (self.known or 0):
            forced = self.known is not None
            rest = self.death(scene, forced)
            if rest is None or not (forced or rest.score > scene.score):
                break
            scene = rest
        return scene

    def exchange(self, scene: Scene, propose: Proposal) -> Scene:
        """Try a birth and then a death: the way out of a wrong start."""
        born = self.birth(scene, propose, forced=False)
        rest = None if born is None else self.death(born, forced=True)
        return rest if rest is not None and rest.score > scene.score else scene

    def birth(self, scene: Scene, propose: Proposal, forced: bool) -> Scene | None:
        """Build the best hypothesis with one more dipole; None if it is hopeless."""
        window, model = scene.window, scene.model
        power = window.smooth(np.square(scene.probed))
        excess = np.maximum(power - 1 - window.threshold, 0).sum(0) * window.weight
        if not forced and excess.max() < 10 - self.patience / 2:
            return None
        best = (excess + 1e-6 * power.sum(0)).argmax()
        course = scene.probed[:, best] * power[:, best] ** 2 / (9 + power[:, best] ** 2)
        size = max(float(np.linalg.norm(course)), 1.0) / model.probe_gain[best]
        waveform = unit(course)
        given = scene.conditional(waveform)
        vertices = propose(waveform @ scene.residual)
        heights, moments = scan(model, vertices, given, size)
        top = heights.argmax()
        seed = Cloud(model.mesh.at_vertices(vertices[[top]]), np.zeros(1))
        moment = (
            moments[top]
            if np.linalg.norm(moments[top]) > size
            else np.full(3, size / 1.7)
        )
        centre = model.mesh.rr[vertices[top]]
        source = self.sampler.locate(model, given, seed, centre, _BIRTH_REACH, moment)
        promise = (
            given.evidence(
                np.linalg.norm(moment)
                / np.linalg.norm(source.moment)
                * source.fields[0]
            )
            + source.occam
        )
        born = scene.adding(source)
        if not forced and max(promise - 10, born.score - scene.score) < -self.patience:
            return None
        return self.sampler.sweep(born, self.sweeps)

    def death(self, scene: Scene, forced: bool) -> Scene | None:
        """Build the best hypothesis with one dipole less; None if it is hopeless."""
        support = [self._support(scene, i) for i in range(len(scene))]
        weakest = int(np.argmin(support))
        if not forced and support[weakest] > self.patience:
            return None
        rest = scene.without(weakest)
        if not forced and rest.score > scene.score and self.sweeps == 1:
            return rest
        return self.sampler.sweep(rest, self.sweeps)

    @staticmethod
    def _support(scene: Scene, index: int) -> float:
        """Predict the score that is lost with a dipole, once the others have adjusted."""
        lost = scene.score - scene.without(index).score
        source = scene.sources[index]
        if source.path or len(scene) == 1:
            return lost
        waveform = scene.waveforms[index]
        field = np.linalg.norm(scene.amplitudes[:, index]) * source.fields[0]
        loose, rigid = (
            scene.conditional(waveform, [index]),
            scene.conditional(waveform, [index], True),
        )
        return lost - max(
            rigid._replace(precision=scene.window.weight).evidence(field)
            - loose._replace(precision=scene.window.weight).evidence(field),
            0,
        )
