"""mne-gmpf fit."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from .._record.table import subject_folder
from .._result import GMPFResult
from .._solver import GMPFSolver
from .output import Output, print_sources


def fit(arguments: Namespace) -> None:
    """Read the files, fit each condition or epoch, and write the output."""
    conditions = _read_conditions(arguments.data, arguments.condition)
    output = Output(
        arguments.out, [name for name, _ in conditions], arguments.overwrite
    )
    forward = _read(
        mne.read_forward_solution, arguments.fwd, "--fwd", "a forward solution"
    )
    noise_cov = _read(mne.read_cov, arguments.cov, "--cov", "a covariance")
    solver = GMPFSolver(
        forward, noise_cov, n_dipoles=arguments.n_dipoles, random_state=arguments.seed
    )
    subject_folder(forward["src"][0].get("subject_his_id"), arguments.subjects_dir)
    window = arguments.tmin, arguments.tmax
    for k, (_, inst) in enumerate(conditions):
        _prepare(inst, arguments)
        results: dict[int | None, GMPFResult | None]
        if isinstance(inst, mne.Evoked):
            results = {None: solver.fit(inst, *window)}
        else:
            fitted = solver.fit_epochs(inst, *window, n_jobs=arguments.n_jobs)
            results = dict(zip(inst.selection.tolist(), fitted, strict=True))
        for epoch, result in results.items():
            if result is not None:
                title = output.add(k, result, epoch)
                print_sources(title, result, arguments.subjects_dir)
    output.write(arguments.subjects_dir)


def _read(reader: Callable[[Path], Any], path: Path, option: str, content: str) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"{option}: there is no file {path}. Check the path.")
    try:
        return reader(path)
    except Exception as error:  # MNE's readers fail in many ways on a wrong file
        raise ValueError(
            f"{option}: {path} cannot be read as {content} ({error}). Check that it is "
            "the right file, and whole."
        ) from error


def _read_data(path: Path) -> list[tuple[str, Any]]:
    if mne.what(path) == "epochs":
        epochs = mne.read_epochs(path, proj=False)
        codes = epochs.events[:, 2]
        present = {
            name: code for name, code in epochs.event_id.items() if code in codes
        }
        return [(name, epochs[codes == code]) for name, code in present.items()]
    evokeds = mne.read_evokeds(path, proj=False)
    averages = [evoked for evoked in evokeds if evoked.kind != "standard_error"]
    return [(evoked.comment or "", evoked) for evoked in averages or evokeds]


def _read_conditions(path: Path, wanted: list[str] | None) -> list[tuple[str, Any]]:
    conditions = _read(_read_data, path, "DATA", "evoked data or epochs")
    if not conditions:
        raise ValueError(f"DATA: {path} holds no evoked data and no epochs.")
    names = [name for name, _ in conditions]
    for name in wanted or []:
        if name not in names:
            known = ", ".join(map(repr, names))
            raise ValueError(f"There is no condition {name!r}. The file has: {known}.")
    return [entry for entry in conditions if wanted is None or entry[0] in wanted]


def _prepare(inst: Any, arguments: Namespace) -> None:
    """Pick the channels and correct the baseline, in place."""
    if arguments.ch_types:
        present = set(inst.get_channel_types())
        wanted: set[str] = set()
        for kind in arguments.ch_types:
            if not (found := present & ({"mag", "grad"} if kind == "meg" else {kind})):
                raise ValueError(
                    f"--ch-types: the data have no {kind} channel, only "
                    f"{', '.join(sorted(present))}."
                )
            wanted |= found
        inst.pick(sorted(wanted))
    if arguments.baseline:
        inst.apply_baseline(tuple(arguments.baseline))
    elif not arguments.no_baseline and inst.baseline is None and inst.times[0] < -0.02:
        print(
            f"Subtracting the mean of the {-1e3 * inst.times[0]:.0f} ms before time 0."
        )
        inst.apply_baseline((None, min(0, inst.times[-1])))
