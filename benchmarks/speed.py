"""Seconds per fit beside the peers, samples per second, compilation and memory."""

import os
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from time import perf_counter

import mne
import numpy as np
from common import load_head, parser, print_row
from peers import METHODS
from scenarios import cases, oscillations, standing

from mne_gmpf import GMPFSolver


def seconds(function, *arguments):
    start = perf_counter()
    function(*arguments)
    return perf_counter() - start


def peak_memory():
    """Return the most bytes that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def first_run(arguments):
    """Time the compilation and read the memory, in a process with an empty cache."""
    case = next(cases("moving", arguments))
    cold, warm = (seconds(METHODS["gmpf"], case) for _ in range(2))
    print_row("compilation (s)", cold - warm)
    print_row("peak memory (GB)", peak_memory() / 1e9)


def against_peers(arguments):
    trials = list(cases("evoked", arguments))
    solver = GMPFSolver(
        trials[0].head.forward, trials[0].head.noise_cov, random_state=0
    )
    solver.fit(trials[0].evoked)
    methods = METHODS | {"gmpf, further fit": lambda case: solver.apply(case.evoked)}
    times = {
        name: np.median([seconds(f, case) for case in trials])
        for name, f in methods.items()
    }
    for name, value in times.items():
        print_row(f"{name} (s)", value)
    for ours, peer in [
        ("gmpf", "rap_music"),
        ("gmpf", "sesame"),
        ("gmpf, further fit", "irmxne"),
    ]:
        if peer in times:
            print(f"{ours} / {peer}: {times[ours] / times[peer]:.3f}")


def throughput(arguments):
    """Time five sources at 1 kHz, in blocks of 50 ms."""
    head, rng = load_head(arguments.head), np.random.default_rng(arguments.seed)
    amplitude = oscillations(rng, 5, 3000, head.info["sfreq"])
    low_passed = standing(head, rng, amplitude).evoked.resample(1000)
    info = mne.Info.from_json_dict(low_passed.info.to_json_dict() | dict(lowpass=500.0))
    wide = standing(
        replace(head, info=info), rng, oscillations(rng, 5, 5000, 1000)
    ).evoked
    solver = GMPFSolver(head.forward, head.noise_cov, random_state=0)
    print_row("samples per second", "stream", "fit", "found")
    for label, evoked in (("40 Hz low-pass", low_passed), ("unfiltered", wide)):
        stream, n = solver.stream(evoked.info, evoked.nave), len(evoked.times)
        start = perf_counter()
        for block in np.array_split(evoked.data, n // 50, axis=1):
            dipoles = stream.update(block)
        live = perf_counter() - start
        print_row(
            label, round(n / live), round(n / seconds(solver.fit, evoked)), len(dipoles)
        )


if __name__ == "__main__":
    options = parser(__doc__, trials=5)
    options.add_argument(
        "--first-run", action="store_true", help="only the new process"
    )
    arguments = options.parse_args()
    if arguments.first_run:
        first_run(arguments)
    else:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | dict(NUMBA_CACHE_DIR=cache)
            subprocess.run(
                [sys.executable, *sys.argv, "--first-run"], env=environment, check=True
            )
        against_peers(arguments)
        throughput(arguments)
