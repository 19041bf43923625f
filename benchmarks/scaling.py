"""Time and memory against source points, samples, trials, and a stream's length."""

import pickle
import tracemalloc
from functools import partial

import mne
import numpy as np
from common import load_head, parser, print_row
from scenarios import oscillations, responses, standing
from speed import peak_memory, seconds

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs


def cost(function):
    """Return the seconds, and in a second run the peak of newly allocated MB."""
    function()
    time = seconds(function)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return time, peak


def first_fit(forward, noise_cov, evoked):
    # a shallow copy, so that nothing is known of the Forward beforehand
    GMPFSolver(mne.Forward(forward), noise_cov, random_state=0).fit(evoked)


def samples(head, solver, rng):
    print_row("samples", "s", "MB")
    amplitude, places = responses(rng, 3), draw_sources(head, 3, random_state=rng)
    for repeats in (1, 10, 100):
        case = standing(head, rng, np.tile(amplitude, repeats), places=places)
        print_row(str(len(case.evoked.times)), *cost(partial(solver.fit, case.evoked)))


def vertices(head, solver, rng):
    """Time a new solver and its first fit, always on the template head."""
    print_row("vertices", "s", "MB")
    evoked = None
    for spacing in ("ico4", "oct6", "ico5"):
        head = make_template_head(spacing=spacing, mindist=0)
        evoked = evoked or standing(head, rng, responses(rng, 3)).evoked
        fit = partial(first_fit, head.forward, head.noise_cov, evoked)
        print_row(str(head.forward["nsource"]), *cost(fit))


def trials(head, solver, rng):
    print_row("trials, read lazily", "s", "MB")
    epochs = simulate_epochs(
        head, [], [], np.zeros((0, 240)), n_trials=600, random_state=rng
    )
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    for n in (60, 600):
        events = np.c_[120 + 240 * np.arange(n), np.zeros(n, int), np.ones(n, int)]
        lazy = mne.Epochs(raw, events, tmin=epochs.tmin, tmax=epochs.tmax)
        print_row(str(n), *cost(partial(solver.fit, lazy)))


def volume(head, solver, rng):
    """Time a new solver and its first fit on grids, and read the process's memory."""
    print_row("grid points", "s", "MB", "process MB", width=11)
    evoked = standing(head, rng, responses(rng, 3)).evoked
    for spacing in (11.0, 5.0):
        src = mne.setup_volume_source_space(pos=spacing, bem=head.bem)
        forward = mne.make_forward_solution(
            head.info, head.forward["mri_head_t"], src, head.bem
        )
        fit = partial(first_fit, forward, head.noise_cov, evoked)
        print_row(str(forward["nsource"]), *cost(fit), peak_memory() / 1e6, width=11)


def stream(head, solver, rng):
    """Stream ten minutes with 2 s of history; two sources come and go."""
    sfreq = round(head.info["sfreq"])
    amplitude = oscillations(rng, 2, 20 * sfreq, sfreq) * (
        np.arange(20 * sfreq) % sfreq < 100
    )
    evoked = standing(head, rng, amplitude).evoked
    live = solver.stream(evoked.info, evoked.nave, history=2)
    print_row("minutes streamed", "state MB", "process MB", width=11)
    for loop in range(1, 31):
        for block in np.split(evoked.data, 200, axis=1):
            live.update(block)
        if loop in (3, 15, 30):
            state = len(pickle.dumps(live)) / 1e6
            print_row(str(loop // 3), state, peak_memory() / 1e6, width=11)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (volume, samples, trials, vertices, stream)
    }
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = options.parse_args()
    head = load_head(arguments.head)
    solver = GMPFSolver(head.forward, head.noise_cov, random_state=0)
    for name in arguments.parts:
        parts[name](head, solver, np.random.default_rng(arguments.seed))
