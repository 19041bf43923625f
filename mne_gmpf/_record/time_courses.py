"""The amplitudes of found dipoles in other data."""

import mne
import numpy as np

from .._input.checks import check_type
from .._input.sensors import Sensors, check_geometry, find, shared_channels
from .._typing import Array
from .record import Record


def time_courses(record: Record, inst: mne.Evoked | mne.BaseEpochs) -> Array:
    """Fit the sources' fields to `inst` by whitened least squares."""
    check_type(inst, mne.Evoked | mne.BaseEpochs, "inst", "an Evoked or Epochs")
    names = shared_channels(inst.info, record.info.ch_names, [], record.noise_cov)
    check_geometry(inst.info, record.info, names)
    sensors = Sensors(inst.info, names, record.noise_cov, record.settings["rank"])
    if len(sensors.whitener) < len(record.sources):
        raise ValueError(
            f"inst has rank {len(sensors.whitener)}, too low to tell "
            f"{len(record.sources)} dipoles apart. Use more channels."
        )
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy()  # reading drops the rejected epochs, in place
    data = inst.get_data(find(inst.info, names))
    sensors.check_data(np.moveaxis(data, -2, 0).reshape(len(names), -1), "inst")
    fields = np.reshape(
        [s.topography for s in record.sources], (-1, record.info["nchan"])
    )
    design = sensors.whitener @ fields[:, find(record.info, names)].T
    return np.linalg.pinv(design) @ sensors.whitener @ data
