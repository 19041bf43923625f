"""mne-gmpf fit --group."""

from argparse import Namespace
from collections.abc import Callable, Hashable
from functools import cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._fit_group import fit_people
from .._group_result import GMPFGroup
from .._input.checks import for_each
from .._input.people import UNNAMED, Person, check_conditions, check_count, label
from .._record.group_table import headline, source_rows
from .._record.table import text_table
from .folder import REPORT, TABLE, Folder
from .messages import Messages
from .preparing import modelled, prepare, read_covariance, read_forward, template
from .reading import read_conditions
from .text import distinct_names, person_names, spreadsheet_text

_FILE, _PEOPLE = "group-gmpf.h5", "people.csv"


def fit_group(arguments: Namespace, messages: Messages) -> None:
    """Check everyone's file, fit all together, and write the output."""
    check_count(len(arguments.data))
    folder = Folder(arguments.out, {_FILE, _PEOPLE}.__contains__, arguments.overwrite)
    names, sensors = person_names(arguments.data), list[mne.Info]()

    def inspect(path: Path) -> Person:
        conditions = _load(path, arguments, messages.note, sensors.append)
        return Person.of(conditions, partial(_load, path, arguments))

    labels = list(map(label, names))
    people = dict(zip(names, for_each(labels, inspect, arguments.data)[0], strict=True))
    check_conditions(people)
    covariances = _read_each(read_covariance, arguments.cov, names)
    forwards = _read_each(read_forward, arguments.fwd, names)
    if forwards is None:
        fitted: dict[Hashable, mne.Forward] = {}

        def place(info: mne.Info) -> mne.Forward:
            if (key := _geometry(info)) not in fitted:
                fitted[key] = template(info, messages)
            return fitted[key]

        forwards = dict(zip(names, for_each(labels, place, sensors)[0], strict=True))
    window = arguments.tmin, arguments.tmax
    options = arguments.subjects_dir, arguments.n_jobs, arguments.seed
    group = fit_people(people, forwards, covariances, window, *options)
    rows = source_rows(group._record)
    print("", headline(group._record), *([text_table(rows)] if rows else []), sep="\n")
    folder.fill(partial(_write, group, messages))


def _ignore(_: Any) -> None:
    pass


def _load(
    path: Path,
    arguments: Namespace,
    note: Callable[[str], Any] = _ignore,
    keep_sensors: Callable[[mne.Info], Any] = _ignore,
) -> dict[str, Any]:
    """Read and prepare a person's conditions. A single one needs no name."""
    conditions = read_conditions(path, arguments.condition)
    keep_sensors(modelled(conditions[0].data.info, arguments.ch_types))
    for _, inst in conditions:
        prepare(inst, arguments, note)
    names = distinct_names([name or "Unnamed" for name, _ in conditions])
    names = names if len(names) > 1 else [UNNAMED]
    return {name: inst for name, (_, inst) in zip(names, conditions, strict=True)}


def _read_each(
    read: Callable[[Path], Any], paths: list[Path] | None, names: list[str]
) -> dict[str, Any] | None:
    if not paths:
        return None
    every = paths * len(names) if len(paths) == 1 else paths
    return dict(zip(names, map(cache(read), every), strict=True))


def _geometry(info: mne.Info) -> Hashable:
    """Collect all that a template's fit depends on."""
    places = [channel["loc"] for channel in info["chs"]]
    places += [point["r"] for point in info["dig"] or []]
    places += [info["dev_head_t"]["trans"].ravel()] if info["dev_head_t"] else []
    coils = tuple(int(channel["coil_type"]) for channel in info["chs"])
    return tuple(info.ch_names), tuple(info["bads"]), coils, np.hstack(places).tobytes()


def _write(group: GMPFGroup, messages: Messages, draft: Path) -> None:
    import pandas

    group.save(draft / _FILE)
    common: dict[str, Any] = dict(source=group._record.names)
    common |= {f"mni_{x}": own for x, own in zip("xyz", group.mni.T, strict=True)}
    sources = pandas.DataFrame(common).assign(
        radius=group.credible_radius(),
        probability=group.probability,
        prevalence=group.prevalence,
    )
    people = group.to_data_frame()
    for column in {"person", "condition"} & set(people):
        people[column] = people[column].map(spreadsheet_text)
    for frame, name in (sources, TABLE), (people, _PEOPLE):
        frame.to_csv(draft / name, index=False, float_format="%.9g", encoding="utf-8")
    report = mne.Report(title="Common sources found by mne-gmpf")
    group.add_to_report(report)
    for title, html in messages.html().items():
        report.add_html(html, title, tags=("gmpf",))
    report.save(draft / REPORT, open_browser=False)
