"""mne-gmpf demo."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._record.table import text_table
from .._result import GMPFResult
from .._solver import GMPFSolver
from .._typing import Array
from .._viz.opengl import has_opengl
from ..datasets import make_template_head
from ..simulation import draw_sources, simulate_epochs
from .messages import Messages
from .output import Output

_SUMMARY, _BRAIN = "summary.png", "brain.png"
_EPOCH = -0.2, 0.5  # s
_SEPARATION = 0.06  # m
_PEAKS = np.array([0.07, 0.1, 0.135])  # s
_WIDTHS = np.array([0.015, 0.02, 0.025])  # s
_SIZES = np.array([40e-9, -30e-9, 25e-9])  # Am


def demo(arguments: Namespace, messages: Messages) -> None:
    """Simulate trials with three overlapping responses, fit them, and compare."""
    seed, pictures = arguments.seed, (_SUMMARY, _BRAIN)
    output = Output(arguments.out, ["demo"], arguments.overwrite, messages, pictures)
    print("Building the template head...", flush=True)
    head = make_template_head()
    pos, ori = draw_sources(head, len(_PEAKS), _SEPARATION, seed)
    times = np.arange(*_EPOCH, 1 / head.info["sfreq"])
    amplitude = _SIZES * np.exp(-0.5 * ((times[:, None] - _PEAKS) / _WIDTHS) ** 2)
    epochs = simulate_epochs(
        head, pos, ori, amplitude.T, tmin=times[0], random_state=seed
    )
    print(
        f"Fitting {len(epochs)} trials in ongoing brain noise, with no covariance (the "
        "first run also compiles the filter)...",
        flush=True,
    )
    result = GMPFSolver(head.forward, head_error=0, random_state=seed).fit(epochs)
    print(f"\nSimulated {len(pos)} sources, found {len(result.dipoles)}.")
    print(text_table(_comparison(result, pos)), flush=True)
    output.add(0, result)
    output.write(more=partial(_save_pictures, result))


def _comparison(result: GMPFResult, true: Array) -> list[dict[str, str]]:
    peaks = [np.abs(dipole.amplitude).argmax() for dipole in result.dipoles]
    found = [dipole.pos[k] for dipole, k in zip(result.dipoles, peaks, strict=True)]
    distance = cdist(np.reshape(found, (-1, 3)), true)
    partners = dict(zip(*linear_sum_assignment(distance), strict=True))
    radii = result.credible_radius(0.9)

    def in_mm(values: Array | float) -> str:
        return " ".join(f"{1e3 * value:z5.1f}" for value in np.atleast_1d(values))

    keys = "Source", "Found (mm)", "True (mm)", "Error (mm)", "90 % radius (mm)"
    rows = [
        (
            dipole.name,
            in_mm(found[i]),
            in_mm(true[partners[i]]) if i in partners else "none",
            in_mm(distance[i, partners[i]]) if i in partners else "",
            in_mm(radii[i][peaks[i]]),
        )
        for i, dipole in enumerate(result.dipoles)
    ]
    missed = sorted(set(range(len(true))) - set(partners.values()))
    rows += [("missed", "none", in_mm(true[j]), "", "") for j in missed]
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _save_pictures(result: GMPFResult, folder: Path) -> None:
    result.plot(show=False).savefig(folder / _SUMMARY, dpi=100)
    if has_opengl():
        result.plot_3d(fname=folder / _BRAIN).close()
    else:
        print(f"There is no OpenGL here, so no 3D picture: see {_SUMMARY}.")
