"""The common sources in one person: the particle filter, under the group's prior."""

from dataclasses import replace
from typing import NamedTuple

from .._filter.gibbs import Sampler
from .._model.area import area_at
from .._model.configuration import Configuration
from .._model.dipole import Anchor, Dipole
from .._model.model import Model
from .._model.window import Window
from .._typing import Array

_SWEEPS = 2


class Part(NamedTuple):
    """A common source in a person's head frame."""

    centre: Array
    spread: float
    pos: Array  # the person's likeliest place, with its moment
    moment: Array
    replaces: int  # the own dipole that it stands for, or -1
    is_own: bool  # whether it is that very dipole
    snr: Array  # by wavelet
    correlation: Array
    probability: float  # that the person has it


def anchored(
    window: Window, own: list[Dipole], parts: list[Part], sampler: Sampler
) -> Configuration:
    """Draw a dipole for each of `parts`. The `own` ones that are left follow."""
    model, own = window.model, [_standing(dipole, window.model) for dipole in own]
    taken = [part.replaces for part in parts]
    dipoles = [own[p.replaces] if p.is_own else _at(model, p) for p in parts]
    dipoles += [dipole for k, dipole in enumerate(own) if k not in taken]
    for k, part in enumerate(parts):
        anchor = Anchor(part.centre, part.spread, part.snr, part.correlation)
        dipoles[k] = replace(dipoles[k], anchor=anchor, pair=None)
    current = Configuration(window, dipoles)
    if not parts:
        return current
    current = sampler.sweep(current, _SWEEPS)
    return replace(sampler, final=True).sweep(current, 1, range(len(parts)))


def _standing(dipole: Dipole, model: Model) -> Dipole:
    """Compute a dipole's fields anew: another worker's components may differ."""
    if dipole.is_area:
        return replace(area_at(model, dipole.point, dipole.width), pair=dipole.pair)
    return replace(dipole.seen_by(model), turning=None, path=None, folded=False)


def _at(model: Model, part: Part) -> Dipole:
    point = model.mesh.project(part.pos[None])
    return Dipole.at(model, point, part.moment, part.spread)
