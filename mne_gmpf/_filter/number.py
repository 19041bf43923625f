"""The number of dipoles: birth and death hypotheses, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _hyperparameters as hyper
from .._model.amplitudes import most_probable_runs
from .._model.configuration import Configuration
from .._model.dipole import Dipole
from .._model.likelihood import Conditional
from .._noise.probes import orientation, scores_of
from .._typing import Array
from .gibbs import REACH, Sampler

# Maps what the data say of a new dipole's field to the vertices at which to try it
Proposal = Callable[[Conditional], Array]

_MOST_ESTIMATED = 12
_BY_CHANCE = 4.0  # nats
_SILENT = 4.0  # a dipole's energy over the noise's


def most_dipoles(rank: int) -> int:
    """Count the dipoles that data of this rank can carry: each takes three of it."""
    return (rank - 1) // 3


def estimation_limit(rank: int) -> int:
    """Return the most dipoles that one window is given, if the number is estimated."""
    return min(most_dipoles(rank), _MOST_ESTIMATED)


@dataclass(frozen=True)
class Selector:
    """Chooses among birth, stay and death. `known` fixes the number of dipoles.

    A hypothesis that starts more than `patience` nats below the present one is dropped
    without the up to `sweeps` Gibbs sweeps that might have saved it.
    """

    sampler: Sampler
    known: int | None
    sweeps: int = 1
    patience: float = 0.0

    def limit(self, rank: int) -> int:
        """Return the most dipoles that a chosen hypothesis may have."""
        return self.known or estimation_limit(rank)

    def grow(self, current: Configuration, propose: Proposal) -> Configuration:
        """Add dipoles while that raises the odds, or up to the known number."""
        while len(current) < self.limit(current.model.rank):
            born = (self.add if self.known else self.birth)(current, propose)
            if born is None or (not self.known and born.log_odds <= current.log_odds):
                break
            current = born
        return current

    def prune(self, current: Configuration) -> Configuration:
        """Remove dipoles while that raises the odds, or down to the known number."""
        while len(current) > (self.known or 0):
            rest = self.death(current, force=bool(self.known))
            if rest is None or (not self.known and rest.log_odds <= current.log_odds):
                break
            current = rest
        return current

    def exchange(self, current: Configuration, propose: Proposal) -> Configuration:
        """Try a birth and then a death: the way out of a wrong start."""
        born = self.birth(current, propose)
        rest = self.death(born, force=True) if born else None
        return rest if rest and rest.log_odds > current.log_odds else current

    def birth(self, current: Configuration, propose: Proposal) -> Configuration | None:
        """Build the best hypothesis with one more dipole; None if it is hopeless."""
        # the best of so many places, where noise alone gains some nats
        promise = (
            current.unexplained.max() - np.log(len(current.unexplained)) - _BY_CHANCE
        )
        if promise < hyper.DIPOLE_COST - self.patience:
            return None
        dipole, adjustment = self.newborn(current, propose, current.unexplained)
        born = current.adding(dipole)
        if born.log_odds + adjustment < current.log_odds - self.patience / 2:
            return None
        return self.sampler.sweep(born, self.sweeps)

    def add(
        self, current: Configuration, propose: Proposal, promise: Array | None = None
    ) -> Configuration:
        """Build the best hypothesis with one more dipole, however poor.

        It is tried at the probe with the most `promise`, by default in all rows.
        """
        promise = current.unexplained if promise is None else promise
        born = current.adding(self.newborn(current, propose, promise)[0])
        return self.sampler.sweep(born, self.sweeps)

    def death(
        self, current: Configuration, force: bool = False
    ) -> Configuration | None:
        """Build the best hypothesis with one dipole less; None if it is hopeless."""
        order = np.argsort(current.rough_support()).tolist()
        # the filter comes back at every step, so it looks at the likeliest one only
        tried = order if self.patience or force else order[:1]
        support, weakest = min((current.support(i), i) for i in tried)
        if support > self.patience and not force:
            return None
        silent = current.energies[weakest] < _SILENT  # the others stay as they were
        return self.sampler.sweep(current.without(weakest), self.sweeps * (not silent))

    def newborn(
        self, current: Configuration, propose: Proposal, promise: Array
    ) -> tuple[Dipole, float]:
        """Draw a dipole for the residual; predict what the others gain by adjusting."""
        model, place = current.model, int(promise.argmax())
        waveform = probed_waveform(current, place)
        given = current.conditional(waveform)
        vertices = propose(given)
        if not len(vertices):
            vertices = model.probes.nearby[place]
        heights, moments = model.scan(vertices, given, model.moment_scale(vertices))
        top = int(heights.argmax())
        # the probe sees only part of a field that overlaps those of other dipoles
        size = max(float(np.linalg.norm(moments[top] @ model.lead[vertices[top]])), 1)
        given = given.scaled(size)
        centre = model.mesh.rr[vertices[top]]
        dipole = self.sampler.locate(model, given, None, centre, 1.5 * REACH)
        rigid = current.conditional(size * waveform, rigid=True)
        return dipole, max(
            given.evidence(dipole.field) - rigid.evidence(dipole.field), 0
        )


def probed_waveform(current: Configuration, place: int) -> Array:
    """Estimate the residual's amplitude at a probe, where it stands out."""
    window, fields = current.window, current.model.probes.fields[[place]].astype(float)
    weighted, chain = current.residual * current.precision[window.band], window.chain
    scores = scores_of(fields, weighted, window.band, current.precision)[:, 0]
    counts = np.diff(chain.starts)
    direction = orientation(scores, np.repeat(chain.onset, counts))
    score = scores @ direction
    excess = np.add.reduceat(score**2 - 1, chain.starts[:-1]) / np.sqrt(counts)
    on = most_probable_runs(excess / 2, chain)[0]
    on[excess.argmax()] = True
    variance = current.precision @ np.square(direction @ fields[0]) + 1e-300
    return np.repeat(on, counts) * score / np.sqrt(variance)[window.band]
