"""Conditions, spikes and rhythms that share their dipoles, beside their rivals.

The rivals are separate fits and MNE's DICS. The head is a little off, as in studies.py.
Needs MNE's sample dataset.
"""

import argparse
import tracemalloc
import warnings
from time import process_time

import mne
import numpy as np
from common import at_peaks, print_row
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from studies import (
    N_TIMES,
    decimated_head,
    displaced,
    epoch_times,
    real_noise,
)

from mne_gmpf import GMPFSolver
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

NEAR = 0.02  # m within which a dipole counts as a source found
BAND = 15, 25  # Hz
# nAm, source by condition: faint and of both signs; in one alone; halved in two
SIZES = np.array([[15, -15, 15, -15], [0, 0, 40, 0], [60, 60, 30, 30]])
# nAm in the data and in the reference, of two sources
RHYTHMS = dict(
    rise=[[15, 15], [0, 0]],
    coherent=[[15, 15], [0, 0]],
    opposite=[[18, 7], [7, 18]],
    equal=[[15, 15], [15, 15]],
)


def sources(rng, n):
    """Draw `n` places, and their (channels, n) fields for 1 nAm."""
    head = decimated_head(False)
    pos, ori = draw_sources(head, n, 0.04, rng)
    moved = displaced(head, rng)
    evoked = simulate_evoked(moved, pos, ori, np.eye(n), nave=10**14, random_state=0)
    return pos, 1e-9 * evoked.data


def ongoing(rng, n_trials):
    head = decimated_head(False)
    options = dict(n_trials=n_trials, baseline=None, random_state=rng)
    return simulate_epochs(head, [], [], np.zeros((0, N_TIMES)), **options).get_data()


def as_epochs(trials):
    head = decimated_head(False)
    tmin = epoch_times(head)[0]
    return mne.EpochsArray(trials, head.info, tmin=tmin, baseline=(None, 0))


def peaks(rng, shape, spread=(0.08, 0.3), width=0.02):
    times = epoch_times(decimated_head(False))
    return np.exp(-np.square((times - rng.uniform(*spread, (*shape, 1))) / width) / 2)


def four_conditions(rng, n_trials=30):
    (pos, fields), courses = sources(rng, 3), peaks(rng, (3,))
    noise = np.split(ongoing(rng, 4 * n_trials), 4)
    return pos, {
        name: as_epochs(trials + fields * sizes @ courses)
        for name, trials, sizes in zip("abcd", noise, SIZES.T, strict=True)
    }


def single_spikes(rng, repeats=1):
    """Put a spike of 100 to 200 nAm, from one of two foci, in each real trial."""
    head, (pos, fields) = decimated_head(False), sources(rng, 2)
    noise = np.vstack([real_noise(head, rng) for _ in range(repeats)])
    foci, shape = rng.integers(2, size=len(noise)), (len(noise), 1)
    courses = rng.uniform(100, 200, (*shape, 1)) * peaks(
        rng, shape, (0.12, 0.18), 0.012
    )
    epochs = as_epochs(noise + fields.T[foci, :, None] * courses)
    return pos, foci, {str(k): epochs[k] for k in range(len(epochs))}


def two_rhythms(rng, kind, noise):
    (pos, fields), times = sources(rng, 2), epoch_times(decimated_head(False))
    shape = len(noise), 1 if kind == "coherent" else 2, 1
    phases = rng.uniform(17, 23, shape) * times + rng.random(shape)
    sizes = np.repeat(RHYTHMS[kind], len(noise) // 2, axis=0)[..., None]
    trials = noise + fields @ (sizes * np.sin(2 * np.pi * phases))
    return pos[: 0 if kind == "equal" else 2], *map(as_epochs, np.split(trials, 2))


def solver():
    return GMPFSolver(decimated_head(False).forward, random_state=0)


def places(result):
    return at_peaks((dipole.pos, dipole.amplitude) for dipole in result.dipoles)


def dics(active, reference, forward):
    """Take the two highest peaks, 30 mm apart, of the log-ratio of MNE's DICS."""
    both = [epochs.copy().pick("grad") for epochs in (active, reference)]
    spectra = [mne.time_frequency.csd_fourier(x, *BAND).mean() for x in both]
    common = mne.time_frequency.csd_fourier(mne.concatenate_epochs(both), *BAND).mean()
    filters = mne.beamformer.make_dics(
        both[0].info, forward, common, pick_ori="max-power", reduce_rank=True
    )
    now, then = (mne.beamformer.apply_dics_csd(x, filters)[0].data for x in spectra)
    change, rr = np.abs(np.log(now / then))[:, 0], forward["source_rr"]
    apart = np.linalg.norm(rr - rr[change.argmax()], axis=1)
    return rr[[change.argmax(), (change * (apart > 0.03)).argmax()]]


def print_score(label, pairs, *more):
    """Print the share found, false dipoles per fit and mm of (true, found) places."""
    errors = []
    for true, found in pairs:
        cost = np.minimum(cdist(true, found), NEAR)
        errors += [x for x in cost[linear_sum_assignment(cost)] if x < NEAR]
    n_true, n_found = (sum(map(len, x)) for x in zip(*pairs, strict=True))
    found = len(errors) / n_true if n_true else np.nan
    false, mm = (n_found - len(errors)) / len(pairs), 1e3 * np.mean(errors or np.nan)
    print_row(label, found, false, mm, *more, label_width=32)


def timed(function, *arguments, **options):
    start = process_time()
    return function(*arguments, **options), process_time() - start


def conditions(generators):
    together, apart, seconds = [], [], []
    for pos, data in map(four_conditions, generators):
        together.append((pos, places(solver().fit_conditions(data)["c"])))
        apart.append((pos, places(solver().fit(data["c"]))))
        pooled = mne.concatenate_epochs(list(data.values()))
        # not the first fit of these data, which also pays for fresh memory
        both = timed(solver().fit_conditions, data)[1]
        seconds.append((both, timed(solver().fit, pooled)[1]))
    both, one = np.median(seconds, axis=0)
    print_score("conditions together", together, both)
    print_score("one condition alone", apart)
    print_row("one fit of all trials", "", "", "", one, label_width=32)


def spikes(generators):
    together, apart, right = [], [], []
    for pos, foci, data in map(single_spikes, generators):
        results = list(solver().fit_conditions(data).values())
        together.append((pos, found := places(results[0])))
        chosen = found[[result.probability.argmax() for result in results]]
        right += list(np.linalg.norm(chosen - pos[foci], axis=1) < NEAR)
        singles = solver().fit_epochs(mne.concatenate_epochs(list(data.values())[:8]))
        apart += [(pos[[k]], places(r)) for k, r in zip(foci, singles, strict=False)]
    print_score("spikes together", together)
    print_score("spikes one by one", apart)
    print_row("spikes given to their focus", np.mean(right), label_width=32)


def rhythms(generators):
    forward = mne.pick_types_forward(decimated_head(False).forward, meg="grad")
    fits = {(kind, name): [] for kind in RHYTHMS for name in ("fit_rhythm", "DICS")}
    for rng in generators:
        noise = ongoing(rng, 120)
        for kind in RHYTHMS:
            pos, active, reference = two_rhythms(rng, kind, noise)
            fit = solver().fit_rhythm
            result, seconds = timed(fit, active, *BAND, reference=reference)
            fits[kind, "fit_rhythm"].append((pos, places(result), seconds))
            if len(pos):
                fits[kind, "DICS"].append(
                    (pos, *timed(dics, active, reference, forward))
                )
    for label, rows in fits.items():
        if rows:
            seconds = np.median([row[2] for row in rows])
            print_score(", ".join(label), [row[:2] for row in rows], seconds)


def scaling(generators):
    """Print the seconds and the allocated MB of small and of tenfold experiments."""
    rng = generators[0]

    def cost(label, function, *arguments, **options):
        tracemalloc.start()
        seconds = timed(function, *arguments, **options)[1]
        print_row(
            label, seconds, tracemalloc.get_traced_memory()[1] / 1e6, label_width=32
        )
        tracemalloc.stop()

    many = list(single_spikes(rng, 7)[2].items())
    for n in (20, 200):
        cost(f"{n} spikes", solver().fit_conditions, dict(many[:n]))
    for n in (8, 80):
        cost(
            f"4 conditions of {n} trials",
            solver().fit_conditions,
            four_conditions(rng, n)[1],
        )
    for n in (20, 200):
        _, active, reference = two_rhythms(rng, "rise", ongoing(rng, 2 * n))
        cost(
            f"a rhythm in {n} trials",
            solver().fit_rhythm,
            active,
            *BAND,
            reference=reference,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (conditions, spikes, rhythms, scaling)}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--trials", type=int, default=10)
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_row("", "found", "false", "mm", "s", label_width=32)
    for name in arguments.parts:
        seeds = ([arguments.seed, trial] for trial in range(arguments.trials))
        parts[name]([np.random.default_rng(seed) for seed in seeds])
