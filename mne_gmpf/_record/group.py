"""The content of a group's result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._head.anatomy import Anatomy
from .._head.subject import TEMPLATES
from .._typing import Array
from .record import Record


@dataclass(frozen=True, eq=False)
class PersonRecord:
    """A person's results, one for each condition with data, by its `comment`."""

    name: str
    records: list[Record]
    head_to_mni: Array  # (4, 4), m to m

    def to_mni(self, pos: Array) -> Array:
        """Carry positions from the head frame to MNI305, in mm."""
        return 1e3 * (pos @ self.head_to_mni[:3, :3].T + self.head_to_mni[:3, 3])

    @property
    def mni(self) -> Array:
        """The (sources, 3) own places."""
        pos = [source.pos[0] for source in self.records[0].sources]
        return self.to_mni(np.reshape(pos, (-1, 3)))

    @property
    def probability(self) -> Array:
        """The probability of having each source."""
        return np.array([source.probability for source in self.records[0].sources])


@dataclass(frozen=True, eq=False)
class GroupRecord:
    """All that a group's result holds. docs/file_format.rst describes each field."""

    people: list[PersonRecord]
    conditions: list[str]  # empty if each person has one recording
    mni: Array
    clouds: Array  # (sources, n, 3): draws of the common place, mm
    probability: Array
    prevalence: Array
    warnings: tuple[str, ...] = ()

    @property
    def times(self) -> Array:
        """The one time axis."""
        return self.people[0].records[0].times

    @property
    def names(self) -> list[str]:
        """The sources' names."""
        return self.people[0].records[0].names

    @cached_property
    def anatomy(self) -> Anatomy:
        """A person's anatomy in MNI305, in m: a template's, if anyone has one."""
        person = max(
            self.people, key=lambda p: p.records[0].anatomy.subject in TEMPLATES
        )
        own = person.records[0].anatomy
        return replace(
            own,
            mesh=replace(own.mesh, rr=1e-3 * person.to_mni(own.mesh.rr)),
            cortex_rr=1e-3 * person.to_mni(own.cortex_rr),
            head_to_mri=np.eye(4),
        )

    def radius(self, level: float) -> Array:
        """Compute the radius in mm that holds `level` of each common place."""
        apart = np.linalg.norm(self.clouds - self.mni[:, None], axis=2)
        return np.array([np.quantile(own, level) for own in apart])

    def column(self, record: Record) -> int:
        """Find a record's condition."""
        return self.conditions.index(str(record.comment)) if self.conditions else 0

    @cached_property
    def courses(self) -> Array:
        """The (conditions, people, times, sources) amplitudes, with one sign for all.

        Folds differ between people. Each one's mean over the conditions is turned to
        agree with the group's principal time course, whose peak is positive.
        """
        shape = len(self.conditions) or 1, len(self.people), len(self.times)
        courses = np.full((*shape, len(self.mni)), np.nan)
        for p, person in enumerate(self.people):
            for record in person.records:
                for k, source in enumerate(record.sources):
                    courses[self.column(record), p, :, k] = source.amplitude
        for k, means in enumerate(np.nanmean(courses, 0).transpose(2, 0, 1)):
            weights = np.array([person.probability[k] for person in self.people])
            sizes = np.linalg.norm(means, axis=1) + 1e-300
            main = np.linalg.svd(means * (weights / sizes)[:, None], False)[2][0]
            main *= np.sign(main[np.abs(main).argmax()])
            courses[..., k] *= np.copysign(1, means @ main)[:, None]
        return courses

    def peak_span(self, k: int) -> Array:
        """Mark the samples around a source's peak where the mean has half its size."""
        mean = np.nanmean(self.courses[..., k], (0, 1))
        runs = np.cumsum(mean < mean.max() / 2)
        span = (runs == runs[mean.argmax()]) & (mean >= mean.max() / 2)
        span[mean.argmax()] = True
        return span
