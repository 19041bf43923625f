"""Repeated runs of the paper's experiments: a module, so workers keep its caches."""

from dataclasses import dataclass
from functools import cache
from time import perf_counter

import mne
import numpy as np
from joblib import Parallel, delayed

from mne_gmpf import GMPFSolver, paper
from mne_gmpf.datasets import make_template_head

MODELS = dict(S="spherical", D="discrete", C="continuous")
FILTERS, DEFAULT = ("SIR", "MPF", "GMPF"), "GMPFSolver"
CHANGING = np.ones((5, 50), bool)  # 3, 4, 5 and then 4 dipoles, as in the last table
CHANGING[3, :12] = CHANGING[4, :27] = CHANGING[0, 37:] = False


@dataclass(frozen=True)
class Setting:
    """A filter, and the experiment that it runs on."""

    method: str
    n_particles: int = 0
    truth: str = "C"
    assumed: str = "C"
    n_sources: int | None = 3  # None: the changing number
    known: bool = True
    n_gibbs: int = 1


@cache
def template():
    mne.set_log_level("error")
    return make_template_head(spacing="oct6", mindist=0)


@cache
def simulation(truth, n_sources, seed):
    head, active = template(), CHANGING if n_sources is None else n_sources
    return paper.simulate(
        head.forward, head.info, active, head_model=MODELS[truth], random_state=seed
    )


def repeat(setting, seeds):
    """Run a setting on one simulation per seed; return each measure by run."""
    runs = [simulation(setting.truth, setting.n_sources, seed) for seed in seeds]
    inputs = template().forward, runs[0].noise_cov
    options = dict(
        n_dipoles=setting.n_sources if setting.known else None, random_state=0
    )
    if setting.method == DEFAULT:
        solver = GMPFSolver(*inputs, **options)
    else:
        options |= dict(method=setting.method, head_model=MODELS[setting.assumed])
        solver = paper.PaperSolver(
            *inputs, n_particles=setting.n_particles, n_gibbs=setting.n_gibbs, **options
        )
    solver.fit(runs[0].evoked, tmax=0)  # keeps the head model out of the timing
    rows = []
    for run in runs:
        start = perf_counter()
        result = solver.fit(run.evoked)
        seconds, score = perf_counter() - start, paper.score(run, result)
        rows.append(
            dict(
                rmse=1e3 * score.rmse,
                by_source=1e3 * score.source_rmse,
                ospa=1e3 * score.ospa,
                lost=score.lost,
                number=result.n_dipoles,
                rois=result.diagnostics["n_rois"],
                particles=result.diagnostics["n_particles"] / result.n_dipoles.clip(1),
                seconds=seconds,
            )
        )
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def run_all(settings, arguments):
    """Run those of the labelled settings whose method was asked for, in parallel."""
    seeds = range(arguments.seed, arguments.seed + arguments.repeats)
    chosen = {k: s for k, s in settings.items() if s.method in arguments.methods}
    jobs = (delayed(repeat)(setting, seeds) for setting in chosen.values())
    return dict(zip(chosen, Parallel(arguments.n_jobs)(jobs), strict=True))
