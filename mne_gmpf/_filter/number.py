"""The number of dipoles: birth and death hypotheses, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._model.mesh import unit
from .._model.model import scan
from .._model.scene import Scene
from .._model.source import Source
from .._typing import Array
from .cloud import Cloud
from .gibbs import Sampler

# Maps a (sensors,) field to vertices at which to try a dipole
Proposal = Callable[[Array], Array]

_BIRTH_REACH = 0.015  # m
_LEAST_EXCESS = 10.0  # chi-square in the residual below which no birth can pay
_TYPICAL_COST = 10.0  # log-odds that a faint dipole pays for existing and being active
_BEYOND_DOUBT = 200.0  # log-odds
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
    sweeps: int = 1
    patience: float = 0.0

    def limit(self, rank: int) -> int:
        """Return the most dipoles that a chosen hypothesis may have."""
        return self.known or estimation_limit(rank)

    def grow(self, scene: Scene, propose: Proposal, most: int | None = None) -> Scene:
        """Add dipoles, up to `most`, while that raises the score."""
        best = scene
        for _ in range(self.limit(scene.model.rank) - len(scene))[:most]:
            born = (
                self.add(scene, propose) if self.known else self.birth(scene, propose)
            )
            if born is None:
                break
            if self.known or born.score > best.score:
                best = born
            elif scene is not best or born.score < best.score - self.patience / 3:
                break
            scene = born  # two dipoles can win where one just fails
        return best

    def prune(self, scene: Scene) -> Scene:
        """Remove dipoles while that raises the score."""
        while len(scene) > (self.known or 0):
            weakest, support = self._weakest(scene)
            if not self.known and support > self.patience:
                break
            rest = self.sampler.sweep(scene.without(weakest), self.sweeps)
            if not self.known and rest.score <= scene.score:
                break
            scene = rest
        return scene

    def exchange(self, scene: Scene, propose: Proposal) -> Scene:
        """Try a birth and then a death: the way out of a wrong start."""
        if (born := self.birth(scene, propose)) is None:
            return scene
        rest = self.sampler.sweep(born.without(self._weakest(born)[0]), self.sweeps)
        return rest if rest.score > scene.score else scene

    def birth(self, scene: Scene, propose: Proposal) -> Scene | None:
        """Build the best hypothesis with one more dipole; None if it is hopeless."""
        if scene.excess.max() < _LEAST_EXCESS - self.patience / 2:
            return None
        source, promise = self._newborn(scene, propose)
        born = scene.adding(source)
        if max(promise, born.score - scene.score) < -self.patience:
            return None
        return self.sampler.sweep(born, self.sweeps)

    def add(self, scene: Scene, propose: Proposal) -> Scene:
        """Build the best hypothesis with one more dipole, however poor."""
        born = scene.adding(self._newborn(scene, propose)[0])
        return self.sampler.sweep(born, self.sweeps)

    def _newborn(self, scene: Scene, propose: Proposal) -> tuple[Source, float]:
        """Draw a dipole for the residual; predict its gain once the others adjust."""
        window, model = scene.window, scene.model
        loudest = (scene.excess + 1e-6 * np.square(scene.probed).sum(0)).argmax()
        course = scene.probed[:, loudest]
        strength = np.square(window.smooth(course**2))
        course = course * strength / (9 + strength)  # quiet stretches are just noise
        waveform = unit(course)
        size = max(float(np.linalg.norm(course)), 1.0)

        given, vertices = (
            scene.conditional(waveform),
            propose(waveform @ scene.residual),
        )
        heights, moments = scan(
            model, vertices, given, size / model.probe_gain[loudest]
        )
        top = heights.argmax()
        seed = Cloud(model.mesh.at_vertices(vertices[[top]]), np.zeros(1))
        size = max(
            size, float(np.linalg.norm(model.field(seed.points, moments[[top]])))
        )
        centre = model.mesh.rr[vertices[top]]
        source = self.sampler.locate(model, given, seed, centre, _BIRTH_REACH, size)
        field = size * source.fields[0]
        cost = _TYPICAL_COST + scene.misfit_cost(waveform[None])[0]
        return source, given.evidence(field) + source.occam - cost

    def _weakest(self, scene: Scene) -> tuple[int, float]:
        """Find the dipole whose death would cost least, and that cost."""
        rough = scene.contributions.sum(0) - scene.flicker_cost
        rough -= scene.misfit_cost(scene.waveforms)
        tried = np.argsort(rough).tolist()
        if not (self.patience or self.known):
            # the filter comes back at every step: it looks at the likeliest one only
            tried = tried[:1]
            if rough.min() > _BEYOND_DOUBT:
                return tried[0], rough.min()
        support, index = min((_support(scene, i), i) for i in tried)
        return index, support


def _support(scene: Scene, index: int) -> float:
    """Predict the score that is lost with a dipole, once the others have adjusted."""
    lost = scene.score - scene.without(index).score
    source, waveform = scene.sources[index], scene.waveforms[index]
    if source.path or len(scene) == 1:
        return lost
    field = np.linalg.norm(scene.amplitudes[:, index]) * source.fields[0]
    rigid, loose = (
        scene.conditional(waveform, [index], rigid)
        ._replace(precision=scene.window.weight)
        .evidence(field)
        for rigid in (True, False)
    )
    return lost - max(rigid - loose, 0)
