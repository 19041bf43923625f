"""What the command does to the data and the head before a fit."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from .. import datasets
from .messages import Messages
from .reading import read_file

_SHORTEST_BASELINE = 0.02  # s

_Note = Callable[[str], Any]


def read_covariance(path: Path) -> mne.Covariance:
    """Read --cov."""
    return read_file(mne.read_cov, path, "--cov", "a covariance")


def read_forward(path: Path) -> mne.Forward:
    """Read --fwd."""
    return read_file(mne.read_forward_solution, path, "--fwd", "a forward solution")


def template(info: mne.Info, messages: Messages) -> mne.Forward:
    """Fit the template head to the sensors, and say so."""
    messages.note(
        "No --fwd: using a template head, so positions are less certain than with "
        "the subject's own MRI."
    )
    with mne.use_log_level("info"):  # it says how well the template fits
        return datasets.make_template_forward(info)


def prepare(inst: Any, arguments: Namespace, note: _Note) -> None:
    """Pick the channels, and set the baseline and the reference, in place."""
    _pick(inst, arguments.ch_types)
    _correct_baseline(inst, arguments, note)
    _set_reference(inst, note)


def modelled(info: mne.Info, ch_types: list[str] | None) -> mne.Info:
    """Choose a template's sensors: with any MEG all of it, for a Maxwell filter."""
    eeg, meg = not ch_types or "eeg" in ch_types, set(ch_types or []) != {"eeg"}
    picks = mne.pick_types(info, meg=meg, eeg=eeg, ref_meg=meg, exclude=[])
    return mne.pick_info(info, picks) if len(picks) else info.copy()


def _pick(inst: Any, ch_types: list[str] | None) -> None:
    if not ch_types:
        return
    present = set(inst.get_channel_types())
    wanted: set[str] = set()
    for kind in ch_types:
        if not (found := present & ({"mag", "grad"} if kind == "meg" else {kind})):
            raise ValueError(
                f"--ch-types: the data have no {kind} channel, only "
                f"{', '.join(sorted(present))}."
            )
        wanted |= found
    if wanted != {"eeg"}:  # compensation and Maxwell filters are repeated with them
        wanted |= present & {"ref_meg"}
    inst.pick(sorted(wanted))


def _correct_baseline(inst: Any, arguments: Namespace, note: _Note) -> None:
    if isinstance(inst, mne.io.BaseRaw):
        return
    length = -inst.times[0]
    needless = arguments.band or inst.baseline is not None  # a band has no offset
    if arguments.baseline:
        inst.apply_baseline(tuple(arguments.baseline))
    elif not (arguments.no_baseline or needless) and length > _SHORTEST_BASELINE:
        note(f"Subtracting the mean of the {1e3 * length:.0f} ms before time 0.")
        inst.apply_baseline((None, min(0, inst.times[-1])))


def _set_reference(inst: Any, note: _Note) -> None:
    has_average = any(
        projection["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        or projection["desc"] == "Average EEG reference"
        for projection in inst.info["projs"]
    )
    if len(mne.pick_types(inst.info, eeg=True)) > 1 and not has_average:
        note("Applying an average reference to the EEG.")
        inst.set_eeg_reference("average", projection=True, ch_type="eeg")
