"""The people of a group, checked before any long work."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np

from .._typing import Array
from .checks import check_type, check_window, for_each, listing
from .conditions import Condition, check_one_head, named_conditions, shared_times

MAX_PEOPLE = 1000
UNNAMED = ""  # the condition of a person who has just one recording


class Person(NamedTuple):
    """How to get a person's conditions, and what is known of them beforehand."""

    load: Callable[[], dict[str, Condition]]
    conditions: list[str]  # with the empty ones
    infos: list[mne.Info]
    axes: list[Array]  # the times of each

    @classmethod
    def of(cls, conditions: Any, load: Callable | None = None) -> "Person":
        """Check Epochs, an Evoked or a dict of them. With `load`, they are not kept."""
        expected = "Epochs, an Evoked, or a dict of them by condition"
        check_type(conditions, Condition | Mapping, "The recording", expected)
        every = conditions if isinstance(conditions, Mapping) else {UNNAMED: conditions}
        named = named_conditions(every)
        check_one_head({repr(name): inst.info for name, inst in named.items()})
        return cls(
            load or partial(dict, named),
            list(map(str, every)),
            [inst.info for inst in named.values()],
            [inst.times for inst in named.values()],
        )

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return self.infos[0]["sfreq"]


def people_of(recordings: Any) -> dict[str, Person]:
    """Check a dict of recordings by person."""
    cure = "For a list, pass {str(k): x for k, x in enumerate(recordings)}."
    check_type(recordings, Mapping, "recordings", "a dict from people's names", cure)
    check_count(len(recordings))
    for name in recordings:
        check_type(name, str, "A person's name", "a string")
    names = list(map(str, recordings))
    each = for_each(list(map(label, names)), Person.of, recordings.values()).outcomes
    return dict(zip(names, each, strict=True))


def label(name: str) -> str:
    """Name a person in a message."""
    return f"person {name!r}"


def check_count(count: int) -> None:
    """Require a number of people that makes a group."""
    if not 2 <= count <= MAX_PEOPLE:
        raise ValueError(
            f"A group has from 2 to {MAX_PEOPLE} people, got {count}. Fit one person "
            "with GMPFSolver, and more in parts."
        )


def check_conditions(people: dict[str, Person]) -> None:
    """Require that all have conditions of the same names."""
    (first, expected), *others = people.items()
    for name, person in others:
        if set(person.conditions) != set(expected.conditions):
            own, theirs = (
                listing(
                    [repr(x) if x != UNNAMED else "one unnamed" for x in p.conditions]
                )
                for p in (person, expected)
            )
            raise ValueError(
                f"The conditions of {label(name)} ({own}) are not those of "
                f"{label(first)} ({theirs}). Give everyone the same names."
            )


def by_person(value: Any, kind: type, what: str, names: list[str]) -> list[Any]:
    """Spell out an argument that is one for all, or a dict by person."""
    if isinstance(value, kind) or not isinstance(value, Mapping):
        return [value] * len(names)
    if missing := [repr(name) for name in names if name not in value]:
        raise ValueError(
            f"{what} has no entry for {listing(missing)}; its names are "
            f"{listing(list(map(repr, value)))}. Use the names of recordings."
        )
    return [value[name] for name in names]


def common_times(
    people: list[Person], tmin: float | None, tmax: float | None
) -> tuple[Array, float]:
    """Choose the times to fit, at the lowest sampling rate; also return that."""
    sfreq = min(person.sfreq for person in people)
    axes = [
        times[0] + np.arange(round(len(times) * sfreq / person.sfreq)) / sfreq
        for person in people
        for times in person.axes
    ]
    times = shared_times(axes, sfreq)
    return times[check_window(times, sfreq, tmin, tmax)], sfreq


def at_rate(inst: Condition, sfreq: float) -> Condition:
    """Resample a copy, unless it has that rate."""
    if abs(inst.info["sfreq"] / sfreq - 1) < 1e-6:
        return inst
    inst = inst.copy() if inst.preload else inst.copy().load_data()
    if isinstance(inst, mne.BaseEpochs) and not len(inst.events):
        return inst
    inst.resample(sfreq, verbose="error")
    return (
        inst
        if inst.baseline is None
        else inst.apply_baseline(inst.baseline, verbose="error")
    )
