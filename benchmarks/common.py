"""Heads, scores and tables that the benchmark scripts share."""

import argparse
from functools import cache

import mne
import numpy as np

from mne_gmpf.datasets import HeadModel, make_template_head
from mne_gmpf.metrics import ospa

mne.set_log_level("error")


def parser(description, trials=None):
    """Start the arguments of a script."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--head", choices=("template", "sample"), default="template")
    made.add_argument("--seed", type=int, default=0)
    if trials:
        made.add_argument("--trials", type=int, default=trials)
    return made


def sample_folder():
    """Find the recordings of MNE's sample dataset."""
    folder = mne.datasets.sample.data_path(download=False) / "MEG/sample"
    if not folder.is_dir():
        raise SystemExit(
            "This needs MNE's sample dataset: mne.datasets.sample.data_path()"
        )
    return folder


@cache
def load_head(name, eeg=False):
    """Load an oct-6 head with MEG, or with EEG."""
    if name == "template":
        sensors = (None, "biosemi64") if eeg else ("neuromag", None)
        return make_template_head(*sensors, spacing="oct6")
    folder = sample_folder()
    root = folder.parents[1]
    evoked = mne.read_evokeds(folder / "sample_audvis-ave.fif", 0)
    info = evoked.pick("eeg" if eeg else "meg", exclude="bads").info
    forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
    layers = sorted((root / "subjects/sample/bem").glob("sample-*-*-*-bem.fif"))[-1]
    return HeadModel(
        info,
        mne.pick_channels_forward(forward, info.ch_names),
        mne.read_cov(folder / "sample_audvis-cov.fif"),
        mne.make_bem_solution(mne.read_bem_surfaces(layers)),
    )


def at_peaks(tracks):
    """Take each (pos, amplitude) track where it is largest."""
    return np.reshape([pos[np.abs(size).argmax()] for pos, size in tracks], (-1, 3))


def errors(case, dipoles):
    """Score dipoles: OSPA at the peaks, OSPA over time (mm), and a right count."""
    whole = ospa(
        at_peaks(zip(case.pos, case.amplitude, strict=True)),
        at_peaks((dipole.pos, dipole.amplitude) for dipole in dipoles),
    )
    true, found = ([[] for _ in case.evoked.times] for _ in range(2))
    for pos, amplitude in zip(case.pos, case.amplitude, strict=True):
        for k in _strong(amplitude):
            true[k].append(pos[k])
    for dipole in dipoles:
        samples = case.evoked.time_as_index(dipole.times, use_rounding=True)
        for k in _strong(dipole.amplitude):
            found[samples[k]].append(dipole.pos[k])
    over_time = [ospa(a, b) for a, b in zip(true, found, strict=True) if a] or [whole]
    return 1e3 * whole, 1e3 * np.mean(over_time), len(dipoles) == len(case.pos)


def _strong(amplitude):
    return np.flatnonzero(np.abs(amplitude) >= 0.3 * np.abs(amplitude).max())


def print_row(label, *cells, width=9, label_width=24):
    """Print a row of a table."""
    texts = (
        f"{c:.2f}" if isinstance(c, float | np.floating) else str(c) for c in cells
    )
    texts = (text.replace("nan", "-") for text in texts)
    print(f"{label:{label_width}}" + "".join(t.rjust(width) for t in texts), flush=True)
