"""A group's fit, beside the grand average and beside clustering single fits.

Everyone has one source, and every other person a second. Each lies 5 mm along each axis
from the common place, along the person's own fold.
"""

import argparse
import tracemalloc
import warnings
from time import process_time

import mne
import numpy as np
from common import print_row
from scipy.cluster.hierarchy import fclusterdata
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mne_gmpf import GMPFSolver, fit_group
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs

NEAR = 20  # mm within which a source counts as found
TIMES = np.arange(-25, 63) / 125


def in_mni(head, pos):
    to_mni = np.linalg.inv(head.forward["mri_head_t"]["trans"])
    return 1e3 * mne.transforms.apply_trans(to_mni, np.reshape(pos, (-1, 3)))


def study(head, rng, n_people, size):
    """Return each person's trials, and the common places."""
    forward, people = head.forward, {}
    centres = draw_sources(head, 2, 0.06, rng)[0]
    normals = np.vstack([space["nn"][space["vertno"]] for space in forward["src"]])
    for k in range(n_people):
        own = cdist(
            centres + rng.normal(0, 0.005, (2, 3)), forward["source_rr"]
        ).argmin(1)
        waves = np.exp(-0.5 * ((TIMES - rng.normal([[0.1], [0.2]], 0.01)) / 0.02) ** 2)
        waves *= 1e-9 * size * rng.uniform(0.7, 1.3, (2, 1)) * [[1], [1.5 * (k % 2)]]
        pos, ori = forward["source_rr"][own], normals[own]
        people[str(k)] = simulate_epochs(
            head, pos, ori, waves, n_trials=40, random_state=rng
        )
    return people, in_mni(head, centres[: 2 * (size > 0)])


def together(head, people):
    group = fit_group(people, head.forward, random_state=0)
    return group.mni, 1e3 * group.credible_radius()


def places(head, inst):
    dipoles = GMPFSolver(head.forward, random_state=0).apply(inst)
    return in_mni(head, [d.pos[np.abs(d.amplitude).argmax()] for d in dipoles])


def grand_average(head, people):
    """Fit the mean of the people's averages, whose scatter shows its noise."""
    averages = [epochs.average().data for epochs in people.values()]
    epochs = mne.EpochsArray(averages, head.info, tmin=TIMES[0], baseline=(None, 0))
    return places(head, epochs), None


def clustering(head, people):
    """Keep the clusters of single dipoles that a quarter of the people have."""
    each = [places(head, epochs) for epochs in people.values()]
    pos, owner = np.vstack(each), np.repeat(range(len(each)), list(map(len, each)))
    if len(pos) < 2:
        return pos[:0], None
    labels = fclusterdata(pos, 25, "distance", method="average")
    kept = [x for x in set(labels) if len(set(owner[labels == x])) >= len(each) / 4]
    return np.reshape([pos[labels == x].mean(0) for x in kept], (-1, 3)), None


def accuracy(head, arguments):
    print_row("nAm", "method", "found", "false", "mm", "held", width=14)
    for size in arguments.sizes:
        rngs = (
            np.random.default_rng([arguments.seed, k]) for k in range(arguments.trials)
        )
        studies = [study(head, rng, 12, size) for rng in rngs]
        for method in together, grand_average, clustering:
            errors, held, count = [], [], 0
            for people, truth in studies:
                pos, radii = method(head, people)
                apart = cdist(pos, truth)
                for i, j in zip(
                    *linear_sum_assignment(apart.clip(0, NEAR)), strict=True
                ):
                    if apart[i, j] < NEAR:
                        errors.append(apart[i, j])
                        held.append(np.nan if radii is None else apart[i, j] < radii[i])
                count += len(pos)
            found, false = (
                len(errors) / 2 / len(studies),
                (count - len(errors)) / len(studies),
            )
            row = found, false, np.mean(errors), np.mean(held)
            print_row(str(size), method.__name__, *row, width=14)


def scaling(head, arguments):
    """Time a fit on one core, and in a second run find the peak of new memory."""
    print_row("people", "s", "MB")
    together(head, study(head, np.random.default_rng(0), 2, 50)[0])  # compiles
    for count in arguments.people:
        people = study(head, np.random.default_rng(arguments.seed), count, 25)[0]
        start = process_time()
        together(head, people)
        seconds = process_time() - start
        tracemalloc.start()
        together(head, people)
        print_row(str(count), seconds, tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()


if __name__ == "__main__":
    parts = dict(accuracy=accuracy, scaling=scaling)
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument(
        "--sizes", nargs="+", type=int, default=[0, 15, 40], help="nAm"
    )
    options.add_argument("--people", nargs="+", type=int, default=[20, 200])
    options.add_argument("--trials", type=int, default=5)
    options.add_argument("--seed", type=int, default=7)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    template = make_template_head(None, "biosemi64", sfreq=125)
    for name in arguments.parts:
        parts[name](template, arguments)
