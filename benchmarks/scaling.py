"""Time and memory against samples, vertices, workers, and the length of a stream."""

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
from mne_gmpf.simulation import draw_sources


def cost(function):
    """Return the seconds, and in a second run the peak of newly allocated MB."""
    function()
    time = seconds(function)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return time, peak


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

        def first_fit(head=head, evoked=evoked):
            GMPFSolver(head.forward, head.noise_cov, random_state=0).fit(evoked)

        print_row(str(head.forward["nsource"]), *cost(first_fit))


def workers(head, solver, rng):
    """Time 200 epochs. Two workers' time includes starting them."""
    places = draw_sources(head, 2, random_state=rng)
    amplitude = np.hstack([7 * responses(rng, 2) for _ in range(200)])
    data = standing(head, rng, amplitude, 1, places).evoked
    epochs = mne.EpochsArray(np.split(data.data, 200, axis=1), data.info)
    solver.fit_epochs(epochs[:1])
    one, two = (seconds(partial(solver.fit_epochs, epochs, n_jobs=n)) for n in (1, 2))
    print_row("200 epochs (s)", "1 worker", "2 workers", "speed-up", width=11)
    print_row("", one, two, one / two, width=11)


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
    parts = {part.__name__: part for part in (samples, vertices, workers, stream)}
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = options.parse_args()
    head = load_head(arguments.head)
    solver = GMPFSolver(head.forward, head.noise_cov, random_state=0)
    for name in arguments.parts:
        parts[name](head, solver, np.random.default_rng(arguments.seed))
