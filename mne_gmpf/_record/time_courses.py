"""The amplitudes of found dipoles in other data."""

import mne
import numpy as np

from .._input.channels import check_geometry, shared_channels
from .._input.checks import check_type, warn
from .._input.multipoles import Expansion
from .._input.scope import log_level
from .._input.sensors import Sensors, find
from .._typing import Array
from .record import Record


def time_courses(record: Record, inst: mne.Evoked | mne.BaseEpochs) -> Array:
    """Fit the sources' fields to `inst` by whitened least squares."""
    check_type(inst, mne.Evoked | mne.BaseEpochs, "inst", "an Evoked or Epochs")
    names = shared_channels(inst.info, record.info.ch_names, [], record.noise_cov)
    check_geometry(inst.info, record.info, names, movable=False)
    with log_level(None):
        # As in MNE, reading lazy Epochs drops the rejected ones from `inst`
        data = inst.get_data(find(inst.info, names))
        samples = np.moveaxis(data, -2, 0).reshape(len(names), -1)
        rank = record.settings["rank"]
        sensors = Sensors(inst.info, names, record.noise_cov, rank, samples)
    sensors.check_data(samples, "inst")
    if len(sensors.whitener) < len(record.sources):
        raise ValueError(
            f"inst has rank {len(sensors.whitener)}, too low to tell "
            f"{len(record.sources)} dipoles apart. Use more channels."
        )
    filtered = {Expansion.of(info) is not None for info in (inst.info, record.info)}
    if len(filtered) > 1 and (sensors.types != "eeg").any():
        warn(
            "Only one of inst and the fitted data was Maxwell filtered, which changes "
            "the dipoles' fields, so the amplitudes may be off. Filter both alike."
        )
    fields = np.reshape(
        [s.topography for s in record.sources], (-1, record.info["nchan"])
    )
    design = sensors.whitener @ fields[:, find(record.info, names)].T
    return np.linalg.pinv(design) @ sensors.whitener @ data
