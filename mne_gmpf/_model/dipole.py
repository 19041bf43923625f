"""The state of one dipole."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .curvature import curvature_term
from .mesh import Points
from .model import Model
from .window import Part

_UNSEEN = 1e-3  # of the best-seen orientation's power


@dataclass(frozen=True, eq=False)
class Cloud:
    """Equally weighted particles of one dipole's position."""

    points: Points
    log_density: Array  # of the target that they were last drawn from
    step: float  # range of their walk, m
    survival: float = 0.0  # effective share of particles after the last reweighting

    @classmethod
    def at(cls, model: Model, point: Points) -> "Cloud":
        """Start with a single particle."""
        return cls(point, np.zeros(1), model.mesh.spacing)

    def __len__(self) -> int:
        return len(self.log_density)


class Path(NamedTuple):
    """Where a travelling dipole is at each sample of a window."""

    points: Points
    moments: Array  # whose fields have about unit length
    fields: Array
    cloud_index: Array
    clouds: list[Points]


class Anchor(NamedTuple):
    """What a group says of a person's dipole."""

    centre: Array
    spread: float  # m along each axis
    snr: Array  # its activity over the noise, by wavelet
    correlation: Array  # of its amplitudes, between the wavelets

    def log_prior(self, pos: Array) -> Array:
        """Compute what it adds to the log prior at (n, 3) positions."""
        return -np.square((pos - self.centre) / self.spread).sum(1) / 2


@dataclass(frozen=True, eq=False)
class Dipole:
    """A dipole's particles, and the estimate that the other dipoles see."""

    cloud: Cloud
    point: Points  # the central particle
    pos: Array  # (3,), its position
    spread: float  # RMS distance of the particles from it
    moment: Array  # (3,): the moment whose field has unit length
    field: Array  # (components,): that field, and what the extent adds to it
    bend: Array  # the part of it that the particles leave out, see curvature_term
    tangents: Array  # (n, components), see Model.tangents
    leeway: Array  # these, and the fields by which its extent may change
    # The (n, components) fields of an area or a path, and their (n, 3) net moments.
    # `field` and `moment` are the first of them.
    turning: tuple[Array, Array] | None = None
    path: Path | None = None
    folded: bool = False  # whether it is the sum of a wide patch's folds
    pair: object = None  # the same object in both dipoles of a mirrored pair
    width: float = 0.0  # RMS extent along each axis, m
    # Log-evidence with position, orientation and extent integrated out, less that of
    # the estimate: the price of their freedom
    occam: float = 0.0
    # Relative standard deviation of the moment, along it and across it
    moment_error: tuple[float, float] = (0.0, 0.0)
    crowding: float = 1.0  # how much the others magnify the variance of its position
    renewed: int = 0  # the first sample that the particles have not seen
    energy: float = 0.0  # over the noise's, in the window that they saw
    company: Array | float = 0.0  # the other dipoles that they saw, in brief
    weighed: float = 0.0  # its energy when its width was last chosen
    moved: int = -1  # the end of the last window in which it took a step
    anchor: Anchor | None = None
    label: int = -1  # the same at every step of the filter

    @classmethod
    def at(
        cls, model: Model, point: Points, direction: Array, spread: float = 0.0
    ) -> "Dipole":
        """Put a dipole at `point`, with a single particle."""
        pos = model.mesh.positions(point)[0]
        estimate = describe(model, point, pos, direction)
        return cls(Cloud.at(model, point), point, pos, spread, renewed=-1, **estimate)

    @classmethod
    def that_turns(
        cls, model: Model, point: Points, fields: Array, moments: Array, **more: Any
    ) -> "Dipole":
        """Put a source of several fields at `point`, with a single particle."""
        return cls(
            Cloud.at(model, point),
            point,
            model.mesh.positions(point)[0],
            spread=0.0,
            moment=moments[0],
            field=fields[0],
            bend=0 * fields[0],
            tangents=fields[:0],
            leeway=fields[:0],
            turning=(fields, moments),
            renewed=-1,
            **more,
        )

    @property
    def turns(self) -> bool:
        """Whether its field changes from wave to wave."""
        return self.turning is not None

    @property
    def is_area(self) -> bool:
        """Whether it turns and stays in its place."""
        return self.turns and not self.path

    @property
    def fields(self) -> Array:
        """All fields that have an amplitude of their own."""
        return self.turning[0] if self.turning else self.field[None]

    @property
    def moments(self) -> Array:
        """The moment of each of `fields`."""
        return self.turning[1] if self.turning else self.moment[None]

    def seen_by(self, model: Model) -> "Dipole":
        """Express the dipole in the components of another model."""
        estimate = describe(model, self.point, self.pos, self.moment)
        # with no energy, it is updated at once
        return replace(self, **estimate, energy=0.0, company=0.0)

    def within(self, part: Part) -> "Dipole":
        """Keep what belongs to one part of a joint window."""
        components, gain, turning = part.components, part.gain, None
        if self.turning:
            turning = self.fields[:, components], gain * self.moments
        field, moment = self.field[components], gain * self.moment
        return replace(self, field=field, moment=moment, turning=turning)


def seen_moment(gain: Array, fields: Array, least: float = 0.1) -> Array:
    """Find the moments nearest to `fields`, without what the sensors barely see.

    Those are the orientations with under the share `least` of the best one's field.
    """
    return np.linalg.lstsq(gain.T, fields.T, rcond=least)[0].T


def describe(model: Model, point: Points, pos: Array, direction: Array) -> dict:
    """Compute the moment, field and tangents of a dipole."""
    curvature = curvature_term(model.mesh, model.lead, point)
    gain = model.gain(point) + curvature
    if curvature.any():  # a sphere hides a radial moment, but interpolation does not
        power, axes = np.linalg.eigh(gain @ gain.T)
        direction = axes @ (direction @ axes * (power > _UNSEEN * power[-1]))
    moment = direction / max(float(np.linalg.norm(direction @ gain)), 1e-30)
    tangents = model.tangents(pos, gain, moment)
    field, bend = moment @ gain, moment @ curvature
    return dict(
        moment=moment, field=field, bend=bend, tangents=tangents, leeway=tangents
    )
