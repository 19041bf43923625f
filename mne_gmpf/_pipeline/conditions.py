"""The way of conditions: those that are alike share their head model and noise."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from mne.utils import logger

from .._head.head import Head
from .._input.checks import check_size, check_window, for_each, listing
from .._input.conditions import (
    Condition,
    check_one_head,
    check_one_rate,
    label,
    read_conditions,
    shared_times,
    without_dead,
)
from .._input.multipoles import Expansion
from .._input.recording import Recording
from .._input.sensors import by_dimensions, fingerprint
from .._record.record import Record
from .._typing import Array
from .fit import Runs, fit_together

_MOST_SETS = 6  # each has components of its own, so the cost grows as their square


def fit_conditions(
    head: Head,
    conditions: dict[str, Condition],
    tmin: float | None,
    tmax: float | None,
    settings: dict[str, Any],
) -> dict[str, Record]:
    """Fit one set of dipoles to all; see GMPFSolver.fit_conditions."""
    insts = [conditions[name] for name in sorted(conditions)]
    check_one_rate({repr(name): inst.info for name, inst in conditions.items()})
    sfreq = insts[0].info["sfreq"]
    times = shared_times([inst.times for inst in insts], sfreq)
    sets = read_sets(head, conditions, times[check_window(times, sfreq, tmin, tmax)])
    records = {record.comment: record for record in fit_together(head, sets, settings)}
    return {name: records[name] for name in conditions if name in records}


def read_sets(head: Head, conditions: dict[str, Condition], times: Array) -> list[Runs]:
    """Read the conditions, and gather those that are alike."""
    conditions = dict(sorted(conditions.items()))  # so that their order changes nothing
    infos = (inst.info for inst in conditions.values())
    each = for_each(list(map(label, conditions)), head.channels, infos).outcomes
    check_one_head({repr(name): inst.info for name, inst in conditions.items()})
    names = dict(zip(conditions, each, strict=True))
    read = read_conditions(conditions, names, times)
    conditions, each = (
        {name: conditions[name] for name in read},
        [names[n] for n in read],
    )
    alive = without_dead(list(read.values()), each)
    names = dict(zip(conditions, alive, strict=True))
    if alive != each:
        read = read_conditions(conditions, names, times)
    sets, everywhere = _alike(read, names), set(alive[0]).intersection(*alive)
    shared = [name for name in alive[0] if name in everywhere]
    if len(sets) > _MOST_SETS and shared:
        logger.info(
            f"The conditions differ in more than {_MOST_SETS} ways: using the "
            "channels, dimensions and times that all have"
        )
        names = dict.fromkeys(conditions, shared)
        sets = _alike(read_conditions(conditions, names, times, crop=True), names)
        sets = _in_shared_dimensions(head, sets)
    size = head.geometry.lead.gain[..., 0].size * sum(len(runs.names) for runs in sets)
    labels = listing([str(runs.recordings[0].label) for runs in sets])
    check_size(
        size * (len(sets) > 1),
        f"The fields of {len(sets)} differently prepared conditions ({labels})",
        "Give them one baseline, filter and set of channels, or fit them in parts.",
    )
    return sets


def _alike(recordings: dict[str, Recording], names: dict[str, list[str]]) -> list[Runs]:
    by_key: dict[Hashable, Runs] = {}
    for name, recording in recordings.items():
        # a file has single precision
        key = fingerprint(recording.info, names[name], np.float32), _timing(recording)
        by_key.setdefault(key, Runs(names[name], [])).recordings.append(recording)
    sets = []
    for own, some, _ in by_key.values():
        groups = [[0]]
        if len(some) > 1:
            groups = by_dimensions(some[0].info, own, (r.samples for r in some))
        sets += [Runs(own, [some[k] for k in group]) for group in groups]
    return sets


def _in_shared_dimensions(head: Head, sets: list[Runs]) -> list[Runs]:
    """Merge the sets that differ in their dimensions alone."""
    by_key: dict[Hashable, list[Runs]] = {}
    for runs in sets:
        first = runs.recordings[0]
        key = Expansion.of(first.info), _timing(first)
        by_key.setdefault(key, []).append(runs)
    return [
        Runs(
            some[0].names,
            [recording for runs in some for recording in runs.recordings],
            [head.sensors(x.recordings[0].info, x.names, x.samples) for x in some[1:]],
        )
        for some in by_key.values()
    ]


def _timing(recording: Recording) -> Hashable:
    series = recording.series
    parts = series.window, series.baseline, series.quiet
    limits = [part and (part.start, part.stop) for part in parts]
    return len(series.data), *limits, *np.round(series.band, 5)
