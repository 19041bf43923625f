"""The way of a group: each person alone, then all together, then each again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from mne.utils import ProgressBar, logger
from scipy.spatial import KDTree
from scipy.special import expit

from .. import _hyperparameters as hyper
from .._filter.resampling import resample
from .._group.evidence import Evidence
from .._group.personal import Part, anchored
from .._group.search import MOST_COMMON, Source, common_sources
from .._head.frame import head_to_mri
from .._head.geometry import geometry_of
from .._head.head import Head
from .._head.head_error import HeadError
from .._head.subject import TEMPLATES, subject_folder
from .._input.channels import shared_channels
from .._input.checks import check_forward, check_type, for_each, hold_warnings, warn
from .._input.conditions import is_empty
from .._input.people import (
    UNNAMED,
    Person,
    at_rate,
    by_person,
    check_conditions,
    common_times,
    label,
)
from .._input.scope import log_level, single_thread
from .._model.amplitudes import Chain
from .._model.dipole import Dipole
from .._record.atlas import to_mni
from .._record.group import GroupRecord, PersonRecord
from .._record.record import Record
from .._smoother.search import explore, search
from .._smoother.smoother import told
from .._typing import Array
from .conditions import read_sets
from .engine import Alike, Outcomes, filtered, pieces
from .fit import Prepared, engine_for, prepare, records_of

_CENTRES, _DRAWS = 5000, 512  # places that a common source may have, and draws of one
_LEAST_SHARE = 1e-3  # of the activity, for a person who lacks the source


class _Task(NamedTuple):
    """All that a worker needs of one person."""

    name: str
    load: Callable
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    to_mni: Array
    times: Array
    sfreq: float
    settings: dict[str, Any]


class _Alone(NamedTuple):
    """What is kept of a person's own fit."""

    evidence: Evidence
    dipoles: list[Dipole]
    diagnostics: list[Array]
    chain: Chain  # of all wavelets
    eeg: bool  # whether there is no MEG
    template: bool


def fit_group(
    people: dict[str, Person],
    forward: Any,
    noise_cov: Any,
    window: tuple[float | None, float | None],
    subjects_dir: str | Path | None,
    n_jobs: int | None,
    settings: dict[str, Any],
) -> GroupRecord:
    """Fit all; see mne_gmpf.fit_group."""
    names = sorted(people)  # so that their order changes nothing
    check_conditions(people)
    forwards = by_person(forward, mne.Forward, "forward", names)
    covariances = by_person(noise_cov, mne.Covariance, "noise_cov", names)
    times, sfreq = common_times([people[name] for name in names], *window)

    def task(name: str, forward: Any, noise_cov: Any) -> _Task:
        _check_inputs(people[name], forward, noise_cov)
        affine, load = _head_to_mni(forward, subjects_dir), people[name].load
        return _Task(name, load, forward, noise_cov, affine, times, sfreq, settings)

    tasks = for_each(list(map(label, names)), task, names, forwards, covariances)[0]
    alone = _each(_fit_alone, [(t,) for t in tasks], n_jobs, "People", quiet=True)
    widest = max(
        tasks, key=lambda t: np.ptp(t.forward["source_rr"], axis=0).prod().round(4)
    )
    centres = _centres(widest)
    logger.info(f"Looking for the sources that {len(names)} people have in common")
    sources = common_sources([own.evidence for own in alone], centres, alone[0].chain)
    if len(sources) == MOST_COMMON:
        warn(
            f"The limit of {MOST_COMMON} common sources was reached, so some may be "
            "missing. Fit a shorter window."
        )
    chances = expit(np.array([s.common.log_odds for s in sources]) / hyper.TEMPERATURE)
    correlations = [source.correlation() for source in sources]
    parts = partial(_parts, sources, chances, correlations)
    jobs = [
        (tasks[k], own.dipoles, own.diagnostics, parts(k, own, tasks[k]))
        for k, own in enumerate(alone)
    ]
    shares = np.mean([(own.eeg, own.template) for own in alone], 0)
    del alone
    fitted = dict(
        zip(names, _each(_fit_anchored, jobs, n_jobs, "Their dipoles"), strict=True)
    )
    conditions = [x for x in next(iter(people.values())).conditions if x != UNNAMED]
    for records in fitted.values() if conditions else ():
        records.sort(key=lambda record: conditions.index(record.comment))
    rng = np.random.default_rng(settings["seed"])
    clouds = [_cloud(source, centres, shares, rng) for source in sources]
    return GroupRecord(
        [
            PersonRecord(name, fitted[name], tasks[names.index(name)].to_mni)
            for name in people
        ],
        conditions,
        1e3 * np.reshape([source.common.pos for source in sources], (-1, 3)),
        1e3 * np.reshape(clouds, (-1, _DRAWS, 3)),
        chances,
        np.array([source.common.prevalence for source in sources]),
    )


def _check_inputs(person: Person, forward: Any, noise_cov: Any) -> None:
    check_forward(forward)
    expected = "an mne.Covariance, or a dict of them"
    check_type(noise_cov, mne.Covariance | None, "noise_cov", expected)
    for info in person.infos:
        shared_channels(info, forward.ch_names, forward["info"]["bads"], noise_cov)


def _head_to_mni(forward: mne.Forward, subjects_dir: str | Path | None) -> Array:
    subject, corners = forward["src"][0].get("subject_his_id"), np.eye(4, 3)
    mri = mne.transforms.apply_trans(head_to_mri(forward), corners)
    if (mni := to_mni(mri, subject, subject_folder(subject, subjects_dir))) is None:
        raise ValueError(
            f"forward, of subject {subject!r}, has no way to MNI space. Give the "
            "subjects_dir that has the subject's mri/T1.mgz and "
            "mri/transforms/talairach.xfm, or use make_template_forward."
        )
    return np.vstack(
        [np.column_stack([*(mni[:3] - mni[3]), mni[3]]) / 1e3, [0, 0, 0, 1]]
    )


def _centres(task: _Task) -> Array:
    """Take a person's source points for the places that a common source may have."""
    mesh = geometry_of(task.forward).lead.mesh
    return mne.transforms.apply_trans(
        task.to_mni, mesh.rr[mesh.spread_vertices(_CENTRES)]
    )


def _each(
    work: Callable,
    jobs: list[tuple],
    n_jobs: int | None,
    what: str,
    quiet: bool = False,
) -> list[Any]:
    """Do the work for each person, and pass their warnings on unless `quiet`."""
    done: list[tuple[Any, list[str]]] = []
    bar = ProgressBar(len(jobs), mesg=what)
    # memory maps are read-only, and Numba would compile its kernels again for them
    with Parallel(n_jobs=n_jobs, max_nbytes=None, batch_size=1) as parallel, bar:
        workers = effective_n_jobs(parallel.n_jobs)
        size = 1 if workers == 1 else 3 * workers
        for start in range(0, len(jobs), size):
            done += parallel(
                delayed(_held)(work, *job) for job in jobs[start : start + size]
            )
            bar.update(len(done))
    if not quiet:
        labels = [label(job[0].name) for job in jobs]
        for_each(labels, lambda said: list(map(warn, said)), (said for _, said in done))
    return [outcome for outcome, _ in done]


def _held(work: Callable, task: _Task, *more: Any) -> tuple[Any, list[str]]:
    with log_level("warning"), single_thread(), hold_warnings():
        each = for_each([label(task.name)], lambda: work(task, *more))
    return each.outcomes[0], list(dict.fromkeys(each.warnings[0]))


def _prepared(task: _Task) -> tuple[list[Prepared], list[Alike]]:
    # a person's stray glance is a source of their own, and makes no common one
    head = Head(task.forward, task.noise_cov, guard_eyes=False)
    conditions = {
        name: at_rate(inst, task.sfreq)
        for name, inst in task.load().items()
        if not is_empty(inst)
    }
    prepared = [
        prepare(head, runs, None) for runs in read_sets(head, conditions, task.times)
    ]
    if not all(s.usable[s.window].all() for own in prepared for s in own.copies):
        raise ValueError(
            "The data have a gap of zeros in the window. Choose other times, or leave "
            "the person out."
        )
    return prepared, [
        (engine_for(own.head, task.settings), own.copies) for own in prepared
    ]


def _fit_alone(task: _Task) -> _Alone:
    prepared, sets = _prepared(task)
    sampler = sets[0][0].sampler()
    (cut,) = pieces(sets, True)
    window, tracked, diagnostics = filtered(sets, cut, sampler, pool=False)
    best = explore(search(window, tracked, sampler), sampler).best
    first, n = window.parts[0].window, window.basis.n
    costs = first.spectrum.activity_costs(first.start, n)
    return _Alone(
        Evidence.of(best, task.to_mni),
        list(best.dipoles),
        diagnostics,
        Chain(np.arange(n + 1), window.basis.band, *costs),
        all((own.setup.sensors.types == "eeg").all() for own in prepared),
        prepared[0].setup.anatomy.subject in TEMPLATES,
    )


def _parts(
    sources: list[Source],
    chances: Array,
    correlations: list[Array],
    k: int,
    own: _Alone,
    task: _Task,
) -> list[Part]:
    """Describe the common sources in the head of person `k`."""
    to_head, evidence = np.linalg.inv(task.to_mni), own.evidence
    return [
        Part(
            mne.transforms.apply_trans(to_head, common.pos),
            float(np.hypot(common.spread, common.error)),
            mne.transforms.apply_trans(to_head, evidence.places[share.place]),
            evidence.turns[share.turn] @ evidence.moments[share.place],
            share.replaces,
            share.place == share.replaces,
            share.snr * max(share.has, _LEAST_SHARE),
            correlation,
            chance * min(common.has[k], 1),
        )
        for (common, shares), chance, correlation in zip(
            sources, chances, correlations, strict=True
        )
        for share in [shares[k]]
    ]


def _fit_anchored(
    task: _Task, own: list[Dipole], diagnostics: list[Array], parts: list[Part]
) -> list[Record]:
    with hold_warnings() as said:
        prepared, sets = _prepared(task)
    sampler, (cut,), outcomes = sets[0][0].sampler(), pieces(sets, True), Outcomes(sets)
    current = anchored(filtered(sets, cut, None, pool=False)[0], own, parts, sampler)
    outcomes.add(cut, told(current, [part.probability for part in parts]), diagnostics)
    with hold_warnings():  # a person need not show what the group does
        records = records_of(
            prepared, outcomes.estimates(sampler, True), task.settings, True
        )
    for message in said:
        warn(message)
    return [
        replace(r, warnings=tuple(said), comment=r.comment or task.name)
        for r in records
    ]


def _cloud(
    source: Source, centres: Array, shares: Array, rng: np.random.Generator
) -> Array:
    """Draw the common place, with the errors that all heads share.

    `shares` are those of the people with EEG alone, and with a template.
    """
    common, (eeg, template) = source.common, shares
    error = HeadError.of("auto", None, centres).at(common.pos, eeg, 0, 1)[0]
    spacing = KDTree(centres).query(common.centres, [2])[0].mean()
    alike = hyper.SHARED_TEMPLATE_ERROR * (template * hyper.TEMPLATE_ERROR) ** 2
    error += (spacing**2 / 4 + alike / 3) * np.eye(3)
    drawn = common.centres[resample(common.weights, _DRAWS, rng)]
    return drawn + rng.multivariate_normal(
        np.zeros(3), error, _DRAWS, method="cholesky"
    )
