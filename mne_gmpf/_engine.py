"""One recipe for running the filter, whether on an Evoked, on epochs or on a stream."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from mne.utils import logger
from threadpoolctl import ThreadpoolController

from ._filter.clock import Clock
from ._filter.filter import GibbsFilter
from ._filter.gibbs import Sampler
from ._filter.number import estimation_limit
from ._filter.roi import Mapper
from ._input.checks import warn
from ._model.model import Model
from ._smoother.estimate import Estimate
from ._smoother.run import Run
from ._typing import Array

_LOUD, _WRONG_UNITS = 100.0, 3e4  # noise variance over what is predicted


@dataclass(frozen=True, eq=False)
class Engine:
    """All that a run needs but the data; it is what worker processes are sent."""

    model: Model
    mapper: Mapper
    whitener: Array  # for the data's number of trials
    clock: Clock
    n_dipoles: int | None
    n_particles: int
    seed: int

    def start(self, history: int | None = None) -> Run:
        """Begin a run that keeps the last `history` samples."""
        sampler = Sampler(self.n_particles, np.random.default_rng(self.seed))
        parts = self.model, self.mapper, self.clock, self.n_dipoles, sampler
        return Run(GibbsFilter(*parts), history)

    def feed(self, run: Run, samples: Iterable[Array]) -> None:
        """Advance `run`. One sample at a time, rounding cannot depend on the blocks."""
        with single_thread():
            for sample in samples:
                run.advance(self.whitener @ np.ascontiguousarray(sample, float))

    def finish(self, run: Run) -> Estimate:
        """Smooth `run`."""
        with single_thread():
            return run.finish()

    def fit(self, samples: Iterable[Array]) -> Estimate:
        """Filter and smooth."""
        self.feed(run := self.start(), samples)
        return self.finish(run)

    def report(self, estimates: list[Estimate]) -> None:
        """Tell the user what the filter had to adapt to."""
        if not estimates:
            return
        scale = float(np.median([estimate.noise_scale for estimate in estimates]))
        message = (
            f"The noise has {scale:.3g} times the variance that noise_cov and nave "
            "predict; the noise level was adapted."
        )
        limit = f"limit of {estimation_limit(self.model.rank)} dipoles"
        # Too many sources look like loud noise, and then none of them stands out
        swamped = all((e.misfit >= 0.3 * e.power).all() for e in estimates)
        if scale > _WRONG_UNITS:
            warn(f"{message} Check the units of the data and of noise_cov.")
        elif scale > _LOUD and swamped:
            warn(
                f"{message} Either noise_cov is far too small, or the sources are more "
                f"than the {limit}. Check the covariance, or fit a shorter window."
            )
        elif scale and not 2 / 3 < scale < 3 / 2:
            logger.info(message)
        if any(estimate.at_limit for estimate in estimates):
            warn(
                f"The {limit} was reached, so sources may be missing or spurious. Fit "
                "a shorter window, check noise_cov and bad channels, or set n_dipoles."
            )


def single_thread() -> AbstractContextManager:
    """Hold BLAS to one thread: faster on small arrays, and rounding stays the same."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
