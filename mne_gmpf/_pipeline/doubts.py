"""What the user is told when data or a result look wrong."""

import numpy as np
from mne.utils import logger
from scipy.ndimage import uniform_filter1d

from .. import _hyperparameters as hyper
from .._filter.number import estimation_limit
from .._head.head import Setup
from .._input.checks import warn
from .._input.recording import Recording
from .._input.values import warn_rectified
from .._noise.probes import Probes
from .._noise.series import Series
from .._noise.spatial import strongest, whitener
from .._record.record import Record
from .._smoother.estimate import Estimate

_CHANCE_OFFSET = 0.15  # s: over a baseline this long, noise may average to its own size
_SHORTEST_BASELINE = 0.08  # s: in less, slow noise looks like an offset
_FEWEST, _MOST = 16, 2000  # samples in which a steady source is looked for
_SENSORS = 1e-3  # a sensor's own variance, over the total of random dipoles
_ROUNDING = 1e-5  # of the strongest pattern
_DIPOLAR = 0.7  # the share of a pattern that the nearest probe explains
_RESPONSE = 0.03  # s over which the power of a response is averaged
# Noise variance over what the covariance predicts: more than a wrong nave explains, and
# as much as a factor of some hundreds in the units
_LOUD, _WRONG_UNITS = 100.0, 3e4
# Am: a hundredth of a brainstem response, and twice the largest epileptic spikes
_SMALLEST_MOMENT, _LARGEST_MOMENT = 1e-11, 5e-6
# The standard deviation of a typical channel, from a grand average to a seizure
_RECORDED = {"mag": (1e-17, 1e-10), "grad": (1e-16, 1e-9), "eeg": (1e-9, 5e-4)}


def check_recording(setup: Setup, recording: Recording, name: str) -> None:
    """Refuse data that cannot be fitted, and warn of flat channels."""
    series = recording.series
    setup.sensors.check_data(recording.data, name)
    setup.sensors.warn_flat(series.data[series.usable].T)
    warn_rectified(series.data[series.usable].T, setup.sensors.types)


def warn_of_offset(series: Series) -> None:
    """Warn if whitened data have had no baseline correction and no high-pass filter."""
    if series.baseline is not None or not series.usable.any():
        return
    shortest, data = _SHORTEST_BASELINE * series.sfreq, series.data[series.usable]
    baseline = series.data[series.quiet or slice(0)]
    if len(baseline) >= shortest:
        data, chance = baseline, max(_CHANCE_OFFSET * series.sfreq / len(baseline), 0.4)
        judged = data
    elif len(data) >= shortest:  # a steady source is no offset: look where none reaches
        judged, chance = data[:, data.shape[1] // 2 :], 1.5
    else:
        return
    offset, whole = (np.square(x.mean(0)).mean() for x in (judged, data))
    if offset > max(chance * judged.var(0).mean(), 0.5, 0.05 * whole):
        warn(
            "The data have an offset of the size of their noise or more, which "
            "may be fitted as a source. Apply a baseline correction, as with "
            "apply_baseline((None, 0)), or a high-pass filter."
        )


def warn_of_outcome(
    setup: Setup,
    recording: Recording,
    series: Series,
    estimate: Estimate,
    record: Record,
) -> None:
    """Tell the user what the fit had to adapt to, and what it may have missed."""
    scale, limit = record.noise_scale, estimation_limit(record.rank)
    message = (
        f"The noise has {scale:.3g} times the variance that noise_cov and nave "
        "predict; the noise level was adapted."
    )
    predicted = setup.given_covariance is not None
    # a covariance that lacks the brain's noise is meant to be small
    completed = estimate.tracks and series.guessed
    if predicted and scale > _WRONG_UNITS and _implausible(setup, scale):
        warn(f"{message} Check the units of the data and of noise_cov.")
    elif (
        predicted
        and scale > _LOUD
        and series.quiet is None
        and not completed
        and np.median(record.gof) < 25
    ):
        warn(
            f"{message} Either noise_cov is far too small, or the sources are more "
            f"than the limit of {limit} dipoles. Check the covariance."
        )
    elif predicted and scale and not 2 / 3 < scale < 3 / 2:
        logger.info(message)
    if not (predicted and scale > _WRONG_UNITS):
        warn_of_size(record)
    explained = estimate.tracks or _mostly_diffuse(record)
    if not explained and (excess := _excess(series)) > hyper.OUTLIER:
        warn(
            f"No dipole was found, although the data reach {excess:.0f} times the "
            "power of their baseline. The cause may be an artefact, a drift, or a "
            "forward solution that does not fit. Look at result.measured."
        )
    if not estimate.tracks:
        warn_of_low_rank(setup, recording)
    if not estimate.tracks and (cause := _steady(setup, recording, series)):
        warn(
            f"No dipole was found. {cause} A steady source, such as a rhythm or a "
            "seizure, counts as noise in this fit. Look for it with fit_rhythm."
        )
    if estimate.at_limit:
        warn(
            f"The limit of {limit} dipoles was reached, so sources may be missing or "
            "spurious. Fit a shorter window, check noise_cov and bad channels, or set "
            "n_dipoles."
        )


def warn_of_low_rank(setup: Setup, recording: Recording) -> None:
    """Warn if the data are a few patterns and no noise, as after a harsh PCA or ICA."""
    series = recording.series
    data = series.data[series.usable][:_MOST] @ setup.sensors.reducer.T
    sizes = np.linalg.svd(data - data.mean(0), compute_uv=False) if len(data) else data
    rank = np.count_nonzero(sizes > _ROUNDING * sizes.max(initial=0))
    if 0 < rank < min(data.shape[1], len(data) * series.band[1]) / 4:
        warn(
            f"The data have rank {rank}, where the channels allow {data.shape[1]}, as "
            "after keeping a few components. Their fields are then no source's own, "
            "and their noise cannot be learned. Pass the data from before that step."
        )


def _steady(setup: Setup, recording: Recording, series: Series) -> str | None:
    """Say why a source that is always on may be hidden in the noise."""
    if series.circular and recording.continuous:
        return "The noise was learned from the same data."
    data = recording.series.data[series.near][series.usable[series.near]]
    if min(len(data), len(setup.reach)) < _FEWEST or series.replicates is not None:
        return None
    if setup.given_covariance is None:
        rows = whitener(setup.reach + _SENSORS * np.eye(len(setup.reach)), setup.reach)
    else:
        rows = setup.given_whitener
    rows = rows @ setup.sensors.reducer
    white = (data - data.mean(0))[:: len(data) // _MOST + 1] @ rows.T
    patterns = strongest(white, 4)
    power = np.median(np.square(white @ patterns.T), 0)  # an event adds nothing to it
    if not power[0] > hyper.OUTLIER**2 * power[-1]:
        return None
    lead = setup.gain[setup.head.geometry.nearby[:, 0]] @ rows.T
    fields = Probes.of(lead, np.arange(len(lead))[:, None]).fields
    if np.square(fields @ patterns[0]).sum(1).max() < _DIPOLAR:
        return None
    return "The data have a strong dipolar pattern that is on most of the time."


def warn_of_size(record: Record) -> None:
    """Warn if the dipoles or the data have a size that no brain gives."""
    if doubt := _implausible_size(record):
        warn(f"{doubt} Check the units of the data, and look for an artefact.")


def _implausible_size(record: Record) -> str | None:
    for name, source in zip(record.names, record.sources, strict=True):
        size = abs(source.amplitude[source.peak])
        if size > _LARGEST_MOMENT or (
            source is record.sources[0] and 0 < size < _SMALLEST_MOMENT
        ):
            time = 1e3 * record.times[source.samples[source.peak]]
            return (
                f"{name} has {1e9 * size:.3g} nAm at {time:z.0f} ms, as no brain has."
            )
    types = np.array(record.info.get_channel_types())
    for kind, (least, most) in _RECORDED.items():
        if len(sizes := record.measured[types == kind].std(1)):
            size = np.median(sizes)
            if size > 0 and not least < size < most:
                return (
                    f"The {kind} data vary by {size:.2g} in SI units, as no brain's do."
                )
    return None


def _implausible(setup: Setup, scale: float) -> bool:
    """Tell whether the covariance or the data lie far from any sensor's noise."""
    typical = float(np.median(np.diag(np.asarray(setup.given_covariance))))
    return typical < 1 / _LOUD or typical * scale > 10 * _WRONG_UNITS


def _mostly_diffuse(record: Record) -> bool:
    """Tell whether the diffuse part has over half the size of the data."""
    peaks = (np.abs(x).max(1) for x in (record.diffuse_field, record.measured))
    return bool(np.median(next(peaks) / (next(peaks) + 1e-300)) > 1 / 2)


def _excess(series: Series) -> float:
    """Compare the window's greatest power with that of the baseline."""
    if series.quiet is None:
        return 0.0
    power = np.square(series.data[:, series.n_own :]).sum(1)
    smooth = uniform_filter1d(
        power[series.window], max(round(_RESPONSE * series.sfreq), 1)
    )
    return float(smooth.max() / (power[series.quiet].mean() or np.inf))
