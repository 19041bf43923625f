"""Single trials in parallel, through joblib."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from mne.utils import ProgressBar, logger

from ._engine import Engine, single_thread
from ._head.head import Setup
from ._input.checks import check_size, check_window, warn
from ._input.recording import Recording, fitted_info, warn_misleading
from ._input.sensors import find
from ._record.assemble import assemble
from ._result import GMPFResult
from ._smoother.estimate import Estimate
from ._typing import Array


def fit_epochs(
    engine: Engine,
    setup: Setup,
    epochs: mne.BaseEpochs,
    tmin: float | None,
    tmax: float | None,
    n_jobs: int | None,
    settings: dict[str, Any],
) -> list[GMPFResult | None]:
    """Fit each epoch; see GMPFSolver.fit_epochs."""
    info, sensors = epochs.info, setup.sensors
    window = check_window(epochs.times, info["sfreq"], tmin, tmax)
    times, picks = epochs.times[window].copy(), find(info, sensors.names)
    size = len(epochs.events) * len(picks) * len(epochs.times)
    check_size(size, "epochs", "Fit them in parts, such as epochs[:500].")
    if not epochs.preload:
        epochs = epochs.copy()  # reading drops the rejected ones, in place
    if not len(epochs.events):
        return []
    data = epochs.get_data(picks)
    conditions = {code: name for name, code in epochs.event_id.items()}
    kept, info = np.arange(len(times)), fitted_info(info, setup)
    trials = [
        Recording(info, trial[:, window], times, kept, 1, conditions.get(code))
        for trial, code in zip(data, epochs.events[:, 2], strict=True)
    ]
    outcomes: dict[int, Estimate | str] = {}
    for k, trial in enumerate(trials):
        try:
            sensors.check_data(trial.data, "epochs")
        except ValueError as error:
            if k == len(outcomes) == len(trials) - 1:  # no epoch is usable
                raise
            outcomes[k] = str(error)
    usable = [k for k in range(len(trials)) if k not in outcomes]
    if usable:
        first = usable[0]
        warn_misleading(trials[first], data[first][:, epochs.times < 0], setup)
        logger.info(f"Fitting {len(usable)} epochs")
        fitted = _fit_in_parallel(engine, [trials[k].data for k in usable], n_jobs)
        outcomes.update(zip(usable, fitted, strict=True))
    engine.report([found for found in outcomes.values() if isinstance(found, Estimate)])
    results: list[GMPFResult | None] = []
    for k, trial in enumerate(trials):
        if isinstance(outcome := outcomes[k], str):
            warn(f"Epoch {k} could not be fitted, and its result is None: {outcome}")
            results.append(None)
        else:
            results.append(GMPFResult(assemble(outcome, setup, trial, settings)))
    return results


def _fit_in_parallel(
    engine: Engine, trials: list[Array], n_jobs: int | None
) -> list[Estimate | str]:
    """Give each worker one task, so that the head model travels to it once."""
    # memory maps are read-only, and Numba would compile its kernels again for them
    parallel = Parallel(n_jobs=n_jobs, max_nbytes=None, batch_size=1)
    n_tasks = min(effective_n_jobs(parallel.n_jobs), len(trials))
    if effective_n_jobs(parallel.n_jobs) == 1 and n_jobs in (None, 1):
        return _fit_share(engine, ProgressBar(trials, mesg="Epochs"))
    # neighbouring trials cost about the same, so dealing them out balances the load
    with single_thread():  # threads share the limit: set it once for all of them
        done = parallel(
            delayed(_fit_share)(engine, trials[k::n_tasks]) for k in range(n_tasks)
        )
    return [done[k % n_tasks][k // n_tasks] for k in range(len(trials))]


def _fit_share(engine: Engine, trials: Iterable[Array]) -> list[Estimate | str]:
    outcomes: list[Estimate | str] = []
    for trial in trials:
        try:
            outcomes.append(engine.fit(trial.T))
        except Exception as error:  # one trial must not cost the others
            outcomes.append(f"{type(error).__name__}: {error}")
    return outcomes
