"""fit_group: checks the input of a group's fit."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger

from ._group_result import GMPFGroup
from ._input.checks import check_n_jobs, check_seed, collect_warnings
from ._input.people import Person, people_of
from ._input.scope import log_level, single_thread
from ._pipeline import group
from ._typing import Seed, Verbose


def fit_group(
    recordings: Mapping[str, Any],
    forward: mne.Forward | Mapping[str, mne.Forward],
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    noise_cov: mne.Covariance | Mapping[str, mne.Covariance | None] | None = None,
    subjects_dir: str | Path | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbose = None,
) -> GMPFGroup:
    """Find the sources that people have in common, and who has them.

    A source has a common place in MNI space. Each person has it with some probability,
    near that place, and with an orientation and a time course of their own. People may
    differ in their sensors, sampling rate and head.

    Parameters
    ----------
    recordings : dict
        From each of 2 to 1000 people's names to Epochs, an Evoked, or a dict of those
        by condition. All must have the same conditions. Epochs are best, and need not
        be loaded: their average is fitted, and their scatter shows its noise. All are
        brought to the lowest sampling rate.
    forward : mne.Forward | dict
        One for all, or one by name. Each is of a template, as from
        :func:`~mne_gmpf.datasets.make_template_forward`, or of the person's own MRI.
    tmin, tmax : float | None
        The window to fit, in seconds. ``None`` is the edge of the times that all have.
    noise_cov : mne.Covariance | dict | None
        One for all, or one by name, as in :class:`GMPFSolver`.
    subjects_dir : path-like | None
        The FreeSurfer folder, with the Talairach transform of each subject that is no
        template. ``None`` uses MNE's ``SUBJECTS_DIR``.
    n_jobs : int | None
        The number of workers, as in :meth:`GMPFSolver.fit_epochs`. The result does not
        depend on it.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed.
    verbose : bool | str | int | None
        The log level, as in :func:`mne.set_log_level`.

    Returns
    -------
    group : GMPFGroup
        The common sources, and each person's dipoles for them.

    Examples
    --------
    >>> group = fit_group(dict(ann=epochs_1, bo=epochs_2), forward)  # doctest: +SKIP
    >>> group.mni, group["ann"].dipoles  # doctest: +SKIP
    """
    with log_level(verbose), collect_warnings() as warnings:
        people, window = people_of(recordings), (tmin, tmax)
        record = fit_people(
            people, forward, noise_cov, window, subjects_dir, n_jobs, random_state
        )._record
    return GMPFGroup(replace(record, warnings=tuple(warnings)))


def fit_people(
    people: dict[str, Person],
    forward: Any,
    noise_cov: Any,
    window: tuple[float | None, float | None],
    subjects_dir: str | Path | None,
    n_jobs: int | None,
    random_state: Seed,
) -> GMPFGroup:
    """Fit people whose recordings have been checked."""
    check_n_jobs(n_jobs)
    settings = dict(
        method="fit_group",
        n_dipoles=None,
        n_particles=512,
        rank=None,
        head_error="auto",
        seed=check_seed(random_state),
    )
    with single_thread(), collect_warnings() as warnings:
        record = group.fit_group(
            people, forward, noise_cov, window, subjects_dir, n_jobs, settings
        )
    logger.info(f"Found {len(record.mni)} common source(s)")
    return GMPFGroup(replace(record, warnings=tuple(warnings)))
