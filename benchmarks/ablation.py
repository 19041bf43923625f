"""What each part of the solver is worth: switch it off, or halve and double it.

Every variant fits the same recordings. Needs MNE's sample dataset.
"""

import argparse
import pickle
import tempfile
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
from common import errors, print_row
from detection import compare, summarise
from joblib import Parallel, delayed
from mechanisms import SWITCHES
from scenarios import SCENARIOS
from studies import studies

from mne_gmpf import GMPFSolver, _hyperparameters
from mne_gmpf._filter.number import Selector

# Scenario: its share of --trials. "no_cov" is real_meg with the average alone
STUDIES = dict(
    real_meg=1,
    real_faint=2,
    real_wide=1,
    real_eeg=1,
    steep_null=1,
    no_cov=1,
    diffuse_meg=1,
    neighbours=1,
)
IDEAL = dict(steady=0.4, close=0.6, moving=0.4)


def variants():
    yield "as it is", None, None
    for name, (target, new) in SWITCHES.items():
        yield f"no {name}", f"mne_gmpf.{target}", new
    for name, value in vars(_hyperparameters).items():
        for factor in (0.5, 2) if name.isupper() else ():
            yield (
                f"{name} x {factor}",
                f"mne_gmpf._hyperparameters.{name}",
                factor * np.array(value)
                if isinstance(value, tuple)
                else factor * value,
            )


def record(arguments):
    cases = {}
    for name, share in STUDIES.items():
        drawn = studies(
            name.replace("no_cov", "real_meg"), share * arguments.trials, arguments.seed
        )
        cases[name] = [replace(case, epochs=None) for case in drawn]
    for name, share in IDEAL.items():
        seeds = ([arguments.seed, k] for k in range(round(share * arguments.trials)))
        cases[name] = [
            SCENARIOS[name]("sample", np.random.default_rng(s)) for s in seeds
        ]
    for case in (case for some in cases.values() for case in some):
        case.head = replace(case.head, bem=None)
    return cases


def evaluate(cases):
    """Score the solver as it is patched just now."""
    results, solvers, start, births = {}, {}, process_time(), []

    def counting(self, current, propose, run=Selector.grow):
        grown = run(self, current, propose)
        births.append((len(grown) - len(current)) * (self.patience > 0))
        return grown

    with patch.object(Selector, "grow", counting):
        for name, some in cases.items():
            results[name] = []
            for case in some:
                inputs = (
                    case.head.forward,
                    None if name == "no_cov" else case.head.noise_cov,
                )
                key = tuple(map(id, inputs))
                solvers = {key: solvers.get(key) or GMPFSolver(*inputs, random_state=0)}
                results[name].append(solvers[key].fit(case.evoked))
    seconds = process_time() - start
    real = [
        (c, r)
        for name in STUDIES
        for c, r in zip(cases[name], results[name], strict=True)
    ]
    scores = summarise([case for case, _ in real], [compare(*pair) for pair in real])
    ideal = [
        errors(case, result.dipoles)[1:]
        for name in IDEAL
        for case, result in zip(cases[name], results[name], strict=True)
    ]
    n_fits = sum(map(len, results.values()))
    return (
        *scores,
        *np.mean(ideal, axis=0),
        sum(births) / n_fits,
        seconds / n_fits,
    )


def run(path, labels):
    warnings.simplefilter("ignore")
    cases = pickle.loads(path.read_bytes())
    evaluate({name: some[:1] for name, some in cases.items()})  # compiles
    for label, target, new in variants():
        if label in labels:
            with patch(target, new) if target else nullcontext():
                print_row(label, *evaluate(cases), width=8, label_width=28)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--trials", type=int, default=10)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--only", nargs="+", default=[""], help="parts of the labels")
    options.add_argument("--n-jobs", type=int, default=2)
    arguments = options.parse_args()
    labels = [v[0] for v in variants() if any(part in v[0] for part in arguments.only)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cases.pickle").write_bytes(
            pickle.dumps(record(arguments))
        )
        columns = (
            "found",
            "false",
            "mm",
            "cover",
            "r90",
            "ideal",
            "count",
            "births",
            "s",
        )
        print_row("variant", *columns, width=8, label_width=28)
        n = arguments.n_jobs
        Parallel(n, backend="multiprocessing")(
            delayed(run)(path, labels[k::n]) for k in range(n)
        )
