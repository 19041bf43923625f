"""Single trials in parallel, through joblib."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from mne.utils import ProgressBar, logger

from .._head.artefacts import Artefacts
from .._head.head import Head
from .._input.checks import check_size, check_window, collect_warnings, for_each, warn
from .._input.recording import Recording, from_epoch
from .._input.sensors import find
from .._noise.series import Series
from .._record.assemble import Assembler
from .._record.record import Record
from .._result import GMPFResult
from .._smoother.estimate import Estimate
from .doubts import check_recording, warn_of_offset, warn_of_outcome
from .engine import Engine, estimate
from .fit import engine_for
from .whitening import whiten

_TRIALS_FOR_RANK = 8


def fit_epochs(
    head: Head,
    epochs: mne.BaseEpochs,
    tmin: float | None,
    tmax: float | None,
    n_jobs: int | None,
    settings: dict[str, Any],
) -> list[GMPFResult | None]:
    """Fit each epoch; see GMPFSolver.fit_epochs."""
    with collect_warnings() as shared:
        names = head.channels(epochs.info)
        if not (trials := _read(epochs, names, tmin, tmax)):
            return []
        finite = [trial.samples for trial in trials if np.isfinite(trial.data).all()]
        samples = np.hstack(finite[:_TRIALS_FOR_RANK]) if finite else None
        setup = head.setup(epochs.info, names, settings["n_dipoles"], samples)
        outcomes: dict[int, Estimate | str] = {}
        for k, trial in enumerate(trials):
            try:
                setup.sensors.check_data(trial.data, "epochs")
            except ValueError as error:
                if k == len(outcomes) == len(trials) - 1:  # no epoch is usable
                    raise
                outcomes[k] = str(error)
        usable = [k for k in range(len(trials)) if k not in outcomes]
    good, artefacts = [trials[k] for k in usable], Artefacts(setup)
    labels = [trial.label for trial in good]

    def check(trial: Recording) -> None:
        check_recording(setup, trial, "epochs")
        artefacts.search(trial)

    before = for_each(labels, check, good).warnings
    with collect_warnings() as of_noise:
        whitened, white = whiten(setup, good, artefacts.patterns)
    logger.info(f"Fitting {len(usable)} epochs")
    fitted = _fit_in_parallel(engine_for(whitened, settings), white, n_jobs)
    outcomes.update(zip(usable, fitted, strict=True))
    assembler = Assembler(setup, whitened, epochs.info, settings)

    def finish(k: int, series: Series) -> Record | None:
        if isinstance(outcome := outcomes[k], str):
            return None
        record = assembler.record(outcome, trials[k])
        warn_of_offset(series)
        warn_of_outcome(setup, trials[k], series, outcome, record)
        return record

    results: list[GMPFResult | None] = [None] * len(trials)
    records, after = for_each(labels, finish, usable, white)
    for k, record, *own in zip(usable, records, before, after, strict=True):
        if record is not None:
            said = (*shared, *of_noise, *own[0], *own[1])
            results[k] = GMPFResult(replace(record, warnings=said))
    for k, why in sorted(outcomes.items()):
        if isinstance(why, str):
            warn(f"Epoch {k} could not be fitted, and its result is None: {why}")
    return results


def _read(
    epochs: mne.BaseEpochs, names: list[str], tmin: float | None, tmax: float | None
) -> list[Recording]:
    window = check_window(epochs.times, epochs.info["sfreq"], tmin, tmax)
    size = len(epochs.events) * len(names) * len(epochs.times)
    check_size(size, "epochs", "Fit them in parts, such as epochs[:500].")
    if not len(epochs.events):
        return []
    data = epochs.get_data(find(epochs.info, names))  # drops the rejected ones
    conditions = {code: name for name, code in epochs.event_id.items()}
    return [
        replace(
            from_epoch(epochs, trial, window, 1, conditions.get(code)),
            trial=int(number),
            label=f"epoch {k}",
        )
        for k, (trial, code, number) in enumerate(
            zip(data, epochs.events[:, 2], epochs.selection, strict=True)
        )
    ]


@dataclass(frozen=True, eq=False)
class _Share:
    """A worker's trials. Dask sends what is large by itself, not in its task graph."""

    trials: list[Series]

    def __iter__(self) -> Iterator[Series]:
        return iter(self.trials)

    def __sizeof__(self) -> int:
        return sum(series.data.nbytes for series in self)


def _fit_in_parallel(
    engine: Engine, trials: list[Series], n_jobs: int | None
) -> list[Estimate | str]:
    """Give each worker one task, so that the head model travels to it once."""
    # memory maps are read-only, and Numba would compile its kernels again for them
    parallel = Parallel(n_jobs=n_jobs, max_nbytes=None, batch_size=1)
    n_tasks = min(effective_n_jobs(parallel.n_jobs), len(trials))
    if effective_n_jobs(parallel.n_jobs) == 1 and n_jobs in (None, 1):
        return _fit_share(engine, ProgressBar(trials, mesg="Epochs"))
    # neighbouring trials cost about the same, so dealing them out balances the load
    done = parallel(
        delayed(_fit_share)(engine, _Share(trials[k::n_tasks])) for k in range(n_tasks)
    )
    return [done[k % n_tasks][k // n_tasks] for k in range(len(trials))]


def _fit_share(engine: Engine, trials: Iterable[Series]) -> list[Estimate | str]:
    outcomes: list[Estimate | str] = []
    for trial in trials:
        try:
            outcomes.append(estimate([(engine, [trial])])[0])
        except Exception as error:  # one trial must not cost the others
            outcomes.append(f"{type(error).__name__}: {error}")
    return outcomes
