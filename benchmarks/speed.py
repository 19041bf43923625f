"""Seconds per fit beside the peers, the stream, single trials, compilation and memory.

All on whole epochs or raw data in real noise, on one thread. The parts "stream",
"live" and "single_trials" also run with an earlier release. Needs MNE's sample dataset.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from time import perf_counter

import mne
import numpy as np
from common import load_head, print_row, sample_folder
from peers import METHODS
from scenarios import moving, oscillations, standing
from threadpoolctl import threadpool_limits

from mne_gmpf import GMPFSolver


def seconds(function, *arguments):
    start = perf_counter()
    function(*arguments)
    return perf_counter() - start


def peak_memory():
    """Return the most bytes that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def sample_solver():
    head = load_head("sample")
    return GMPFSolver(head.forward, head.noise_cov, random_state=0)


def sample_raw():
    raw = mne.io.read_raw_fif(sample_folder() / "sample_audvis_raw.fif")
    return raw.crop(0, 23.9).pick("meg").load_data().filter(1, None)


def compilation(arguments):
    """Time a fit in a process with an empty cache, against the next one."""
    if "NUMBA_CACHE_DIR" not in os.environ:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, __file__, "--parts", "compilation"]
            subprocess.run(
                command, env=os.environ | dict(NUMBA_CACHE_DIR=cache), check=True
            )
        return
    case = moving("sample", np.random.default_rng(0))
    cold, warm = (seconds(METHODS["gmpf"], case) for _ in range(2))
    print_row("compilation (s)", cold - warm)


def fits(arguments):
    from studies import studies

    cases, solver = list(studies("real_meg", arguments.trials, 0)), sample_solver()
    solver.fit(cases[0].evoked)
    times = {}
    for case, previous in zip(cases, np.roll(range(len(cases)), 1), strict=True):
        # a copy, so that nothing is known of the Forward beforehand
        new, other = (
            replace(case, head=replace(case.head, forward=case.head.forward.copy()))
            for _ in range(2)
        )
        sixty = mne.concatenate_epochs([case.epochs, cases[previous].epochs])[:60]
        row = {
            "new solver, first fit": seconds(METHODS["gmpf"], new),
            "new covariance": seconds(METHODS["gmpf"], new),
            "further fit": seconds(solver.apply, case.evoked),
            "first fit of 60 epochs": seconds(
                lambda c, e: GMPFSolver(c.head.forward).apply(e), other, sixty
            ),
        }
        row |= {name: seconds(METHODS[name], case) for name in arguments.peers}
        for name, value in row.items():
            times.setdefault(name, []).append(value)
    medians = {name: np.median(values) for name, values in times.items()}
    print_row("", "s", *(f"/ {name}" for name in arguments.peers), width=12)
    for name, value in medians.items():
        print_row(
            name,
            value,
            *(f"{value / medians[p]:.3f}" for p in arguments.peers),
            width=12,
        )


def stream(arguments):
    """Time blocks of 50 ms: of the real recording, and of five sources at 1 kHz."""
    head, rng = load_head("sample"), np.random.default_rng(0)
    info = mne.Info.from_json_dict(
        head.info.to_json_dict() | dict(sfreq=1000.0, lowpass=500.0)
    )
    five = standing(
        replace(head, info=info), rng, oscillations(rng, 5, 10_000, 1000)
    ).evoked
    solver = sample_solver()
    solver.stream(five.info, 50).update(five.data[:, :300])  # loads the kernels
    print_row("stream", "samples/s", "median ms", "99 % ms", "dipoles", width=11)
    for label, inst, nave in (
        ("real, 600 Hz", sample_raw(), 1),
        ("five sources, 1 kHz", five, 50),
    ):
        live, data = solver.stream(inst.info, nave, history=2), inst.get_data()
        size, counts, times = round(0.05 * inst.info["sfreq"]), [], []
        for start in range(0, data.shape[1], size):
            before = perf_counter()
            counts.append(len(live.update(data[:, start : start + size])))
            times.append(perf_counter() - before)
        latency = 1e3 * np.quantile(times, [0.5, 0.99])
        print_row(
            label,
            round(data.shape[1] / sum(times)),
            *latency,
            np.mean(counts),
            width=11,
        )


def live(arguments):
    """Count how often a standing source shows live, in 6 s of the real recording."""
    head, raw, solver = load_head("sample"), sample_raw(), sample_solver()
    raw = raw.filter(None, 40).pick(head.info.ch_names)
    print_row("live, 17 Hz", "shown", "false", width=11)
    for size in 40, 80, 160:
        shown, false = [], []
        for trial, noise in enumerate(np.split(raw.get_data()[:, :14_280], 4, 1)):
            course = 1e-9 * size * np.sin(2 * np.pi * 17 * raw.times[: noise.shape[1]])
            course[: len(course) // 3] = 0
            rng = np.random.default_rng(trial)
            case = standing(head, rng, course[None], nave=10**14)
            tracker, data = solver.stream(raw.info), noise + case.evoked.data
            for block in np.split(np.arange(len(course)), len(course) // 30):
                pos = [d.pos[0] for d in tracker.update(data[:, block])]
                near = np.linalg.norm(np.reshape(pos, (-1, 3)) - case.pos[0, 0], axis=1)
                false.append(len(pos) - (near < 0.02).any())
                shown += [(near < 0.02).any()] * course[block].all().item()
        print_row(f"{size} nAm", np.mean(shown), np.mean(false), width=11)


def single_trials(arguments):
    """Time 200 trials of the real recording, with a spike in each."""
    head, rng, raw = load_head("sample"), np.random.default_rng(0), sample_raw()
    raw = raw.filter(None, 40).pick(head.info.ch_names)
    spike = 3e-7 * np.exp(-np.square((np.arange(420) - 210) / 9))[None]
    field = standing(head, rng, spike, nave=10**14).evoked.data
    starts = np.linspace(0, raw.n_times - 421, 200).astype(int)
    data = [raw.get_data(start=k, stop=k + 420) + field for k in starts]
    epochs = mne.EpochsArray(data, raw.info, tmin=-0.2, baseline=(None, 0))
    solver = sample_solver()
    solver.fit_epochs(epochs[:1])
    for n_jobs in arguments.workers:
        label = f"200 trials, {n_jobs} worker(s)"
        print_row(label, seconds(lambda n: solver.fit_epochs(epochs, n_jobs=n), n_jobs))


if __name__ == "__main__":
    every = compilation, fits, stream, live, single_trials
    parts = {part.__name__: part for part in every}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--peers", nargs="+", choices=METHODS, default=["irmxne"])
    options.add_argument("--trials", type=int, default=7)
    options.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    arguments = options.parse_args()
    with threadpool_limits(1):
        for name in arguments.parts:
            parts[name](arguments)
