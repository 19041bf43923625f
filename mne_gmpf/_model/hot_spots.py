"""Hot spots: the places where an uneven diffuse part is strong enough for a dipole.

A source must be strong beside that part, or stand out from it as a single field. The
more hot spots a response has, the more uneven it is, and the more a source must show.
The turns of other areas count as diffuse too, since enough of them can stand in for it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .. import _hyperparameters as hyper
from .._typing import Array
from .configuration import Configuration


class Spot(NamedTuple):
    """A dipole's strengths. If they sum to one, it is as likely a hot spot as not."""

    share: float  # of the diffuse part's energy
    gain: float  # as a single field, for each wave
    turns: float = 0.0  # an area's energy beside its main pattern, as such a share

    @classmethod
    def of(cls, current: Configuration, index: int, above: float) -> "Spot":
        """Measure a dipole whose sparse activity has the log-evidence `above`."""
        window, dipole = current.window, current.dipoles[index]
        diffuse = current.diffuse_energies[:, 1:].sum() * evoked_share(current)
        signal = current.signal(current.owner == index)[: len(window.waves)]
        white = signal / np.sqrt(window.wave_noise * diffuse)
        share, turns = np.vdot(white, white), _turns(white) if dipole.is_area else 0.0
        if above <= 0 or dipole.path:
            return cls(share / hyper.HOT_SPOT_SHARE, 0.0, turns)
        precision, left = current.precision[: len(signal)], current.waves_left
        field, tangents = current.main_point(index)
        if dipole.is_area:  # it stands out as far as it is a single field
            weighted = signal * precision
            single = np.vdot(_along(field, signal, precision), weighted)
            above *= single / (np.vdot(signal, weighted) + 1e-300)
            main = current.main_field([index])
            left = left + signal - _along(main, signal, precision)
        # its shifts and turns show how hot the cortex around it is
        around = np.square((left * precision) @ tangents.T)
        level = (around / (precision @ tangents.T**2 + 1e-300)).sum(0).mean() + 1e-30
        gain = above / level / hyper.HOT_SPOT_GAIN
        return cls(share / hyper.HOT_SPOT_SHARE, gain, turns)

    @property
    def odds(self) -> float:
        """The log-odds of a hot spot against a source."""
        return -hyper.SHARE_TAIL * np.log(self.share + self.gain + 1e-30)

    def among(self, others: "Iterable[Spot]") -> "Spot":
        """Raise the bar by the gains of the `others`, as far as they are hot spots."""
        hot = sum(spot.gain * expit(spot.odds / hyper.TEMPERATURE) for spot in others)
        return self._replace(gain=self.gain / (1 + hot))

    def beside(self, turns: float) -> "Spot":
        """Count the `turns` of other sources as diffuse."""
        return self._replace(share=self.share / (1 + turns))


def evoked_share(current: Configuration) -> float:
    """Compute how much of the diffuse part is a response, and not ongoing activity.

    In single trials, that is what their mean has of it beyond chance.
    """
    window = current.window
    averaged = any(part.window.spectrum.nave >= 2 for part in window.parts)
    if averaged or window.n_copies == 1 or window.change_odds:
        return 1.0
    shares = []
    for part in window.parts:
        waves, n = part.window.waves, part.window.n_copies
        in_mean = np.square(waves.courses[waves.loud % n == 0]).sum(0)
        shares.append((n * in_mean - 1) / max(n - 1, 1))
    energies = current.diffuse_energies.sum(1)
    return max(np.average(np.concatenate(shares), weights=energies), 1e-9)


def _turns(rows: Array) -> float:
    """Sum the energy of `rows` beside their main pattern."""
    return np.linalg.eigvalsh(rows @ rows.T)[:-1].sum()


def _along(field: Array, rows: Array, precision: Array) -> Array:
    """Project `rows`, each of its own `precision`, on a field."""
    return np.outer(rows * precision @ field / (precision @ field**2 + 1e-300), field)
