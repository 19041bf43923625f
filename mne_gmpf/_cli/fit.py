"""mne-gmpf fit."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import mne

from .._head.subject import subject_folder
from .._input.conditions import is_empty
from .._result import GMPFResult
from .._solver import GMPFSolver
from .messages import Messages
from .output import Output
from .preparing import modelled, prepare, read_covariance, read_forward, template
from .reading import Condition, has_tags, pooled, read_conditions, select
from .text import same_name


def fit(arguments: Namespace, messages: Messages) -> None:
    """Read the files, fit each condition or epoch, and write the output."""
    conditions, reference = _read(arguments, messages)
    output = Output(
        arguments.out,
        [condition.name for condition in conditions],
        arguments.overwrite,
        messages,
        subjects_dir=arguments.subjects_dir,
    )
    sensors = modelled(conditions[0].data.info, arguments.ch_types)
    for _, inst in conditions + ([reference] if reference else []):
        prepare(inst, arguments, messages.note)
    solver = _solver(sensors, arguments, messages)
    _note_noise(conditions[0].data, reference, arguments, messages)
    if arguments.together:
        named = {output.title(k): inst for k, (_, inst) in enumerate(conditions)}
        results = solver.fit_conditions(named, arguments.tmin, arguments.tmax)
        for name, result in results.items():
            output.add(list(named).index(name), result)
            output.print_last()
    else:
        for k, (_, inst) in enumerate(conditions):
            with messages.about(output.title(k)):
                fitted = _results(solver, inst, reference, arguments, messages)
                for epoch, result in fitted.items():
                    output.add(k, result, epoch)
                    output.print_last()
    output.write(together=arguments.together)


def _read(
    arguments: Namespace, messages: Messages
) -> tuple[list[Condition], Condition | None]:
    """Read the conditions to fit, and a rhythm's reference."""
    found = read_conditions(arguments.data[0], None, bool(arguments.band))
    conditions, reference = select(found, arguments.condition), None
    if arguments.reference is not None:
        reference, conditions = _reference(arguments, found, conditions)
    for option, given in ("DATA", conditions[0]), ("--reference", reference):
        if arguments.band and given and isinstance(given.data, mne.Evoked):
            raise ValueError(
                f"--band needs trials, and {option} holds averages, which have lost "
                "the rhythm. Give the epochs file."
            )
    if arguments.together and len(conditions) == 1:
        raise ValueError(
            f"--together needs two conditions or more, and {conditions[0].name!r} "
            "is the only one. Name more with --condition, or use --average."
        )
    empty = [c for c in conditions if not arguments.band and is_empty(c.data)]
    names = ", ".join(repr(name) for name, _ in empty)
    if len(empty) == len(conditions):
        raise ValueError(f"DATA has no trial, or only zeros, in {names}. Give another.")
    if empty:
        messages.warn(f"There is no trial, or only zeros, in {names}: left out.")
    return [c for c in conditions if not any(c is x for x in empty)], reference


def _reference(
    arguments: Namespace, found: list[Condition], conditions: list[Condition]
) -> tuple[Condition, list[Condition]]:
    """Find --reference among the conditions, or in a file; also return the others."""
    typed = arguments.reference
    own = [c for c in found if same_name(typed, c.name)][:1]
    own = own or [c for c in found if has_tags(c.name, typed)]
    if not own and Path(typed).expanduser().is_file():
        parts = read_conditions(Path(typed), None, True, "--reference")
        return Condition(typed, pooled([c.data for c in parts], typed)), conditions
    reference = select(found, [typed])[0]
    names = [typed, *(name for name, _ in own)]
    others = [c for c in conditions if not any(same_name(x, c.name) for x in names)]
    if arguments.condition and len(others) < len(conditions):
        raise ValueError(
            f"{typed!r} cannot be compared with itself. Take it out of --condition, or "
            "choose another --reference."
        )
    if not others:
        raise ValueError(
            f"--reference: {typed!r} is the file's only condition, so none is left to "
            "fit. Give epochs of two conditions or more, or leave --reference out."
        )
    return reference, others


def _note_noise(
    inst: Any, reference: Condition | None, arguments: Namespace, messages: Messages
) -> None:
    if arguments.band:
        what = "at the frequencies on both sides"
        if reference or arguments.reference_window:
            what = f"in {reference.name!r}" if reference else "in the reference window"
        low, high = arguments.band
        messages.note(
            f"Comparing the power from {low:g} to {high:g} Hz with that {what}, which "
            "also shows the noise."
        )
    elif not arguments.cov and isinstance(inst, mne.Evoked):
        messages.note(
            "No --cov: learning the noise from the data. An average alone shows little "
            "of it, so fewer sources are found; the trials, or a covariance, find more."
        )
    elif not arguments.cov:
        messages.note("No --cov: learning the noise from the trials.")


def _solver(info: mne.Info, arguments: Namespace, messages: Messages) -> GMPFSolver:
    noise_cov = read_covariance(arguments.cov[-1]) if arguments.cov else None
    forward = (
        read_forward(arguments.fwd[-1]) if arguments.fwd else template(info, messages)
    )
    subject_folder(forward["src"][0].get("subject_his_id"), arguments.subjects_dir)
    options = {
        name: value
        for name in ("n_dipoles", "rank", "head_error")
        if (value := getattr(arguments, name)) is not None
    }
    return GMPFSolver(forward, noise_cov, random_state=arguments.seed, **options)


def _results(
    solver: GMPFSolver,
    inst: Any,
    reference: Condition | None,
    arguments: Namespace,
    messages: Messages,
) -> dict[int | None, GMPFResult]:
    """Fit a condition. The key of a single trial is its number, of an average None."""
    window = arguments.tmin, arguments.tmax
    if arguments.band:
        low, high = arguments.band
        other = reference.data if reference else arguments.reference_window
        return {None: solver.fit_rhythm(inst, low, high, *window, reference=other)}
    if arguments.average or isinstance(inst, mne.Evoked):
        return {None: solver.fit(inst, *window)}
    messages.note("Fitting each epoch on its own. Pass --average to fit their average.")
    fitted = solver.fit_epochs(inst, *window, n_jobs=arguments.n_jobs)
    return {result.trial: result for result in fitted if result is not None}
