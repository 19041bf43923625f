"""The head model: what a Forward and a Covariance become, per set of sensors."""

from collections.abc import Hashable
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator
from mne.utils import logger

from .._filter.number import most_dipoles
from .._filter.roi import Mapper
from .._input.checks import check_forward, check_option, check_rank, check_type, listing
from .._input.maxwell import recorded_gain
from .._input.sensors import Sensors, check_geometry, fingerprint, shared_channels
from .._model.model import Model
from .._typing import Array
from .anatomy import Anatomy
from .interpolator import LeadField
from .inverse import METHODS, coarse_forward, make_mapper, make_operator
from .prior import prior_density

_CACHED_SETUPS = 3


@dataclass(frozen=True, eq=False)
class Setup:
    """The head model for one set of sensors."""

    lead: LeadField
    anatomy: Anatomy
    sensors: Sensors
    columns: Array  # of the sensors in the lead field
    model: Model
    mapper: Mapper


class Head:
    """Holds copies of the inputs, and prepares each set of sensors once."""

    def __init__(
        self,
        forward: mne.Forward,
        noise_cov: mne.Covariance,
        rank: Any = None,
        held: bool = False,
        prior: Any = None,
        roi_method: str = "dSPM",
        inverse_operator: InverseOperator | None = None,
    ) -> None:
        check_forward(forward)
        cure = "It comes after forward; mne.read_cov reads a file."
        check_type(noise_cov, mne.Covariance, "noise_cov", "an mne.Covariance", cure)
        check_rank(rank)
        check_option(roi_method, METHODS, "roi_method")
        kinds = InverseOperator | None
        check_type(inverse_operator, kinds, "inverse_operator", "an InverseOperator")
        self._prior = prior_density(prior, forward)
        self.lead = LeadField(forward)
        self.anatomy = Anatomy.of(forward, self.lead.mesh)
        self._noise_cov, self._rank = noise_cov.copy(), deepcopy(rank)
        self._held, self._roi_method = held or self.lead.fixed, roi_method
        self._operator = deepcopy(inverse_operator)
        self._coarse = coarse_forward(forward, self.anatomy)
        self._setups: dict[Hashable, Setup] = {}

    def setup(self, info: mne.Info, n_dipoles: int | None) -> Setup:
        """Check that `info` suits the model, and prepare its sensors unless done."""
        forward_info = self._coarse["info"]
        names = shared_channels(
            info, self.lead.ch_names, forward_info["bads"], self._noise_cov
        )
        check_geometry(info, forward_info, names)
        key = fingerprint(info, names)
        setup = self._setups.pop(key, None) or self._prepare(info, names)
        self._setups[key] = setup
        if len(self._setups) > _CACHED_SETUPS:
            del self._setups[next(iter(self._setups))]
        rank = setup.model.rank
        if (n_dipoles or 1) > most_dipoles(rank):
            raise ValueError(
                f"n_dipoles={n_dipoles} is more than data of rank {rank} can carry, "
                f"which is {most_dipoles(rank)}. Ask for fewer, or use more channels."
            )
        return setup

    def _prepare(self, info: mne.Info, names: list[str]) -> Setup:
        logger.info(f"Preparing the head model for {len(names)} channels")
        sensors, lead = Sensors(info, names, self._noise_cov, self._rank), self.lead
        rank = len(sensors.whitener)
        if most_dipoles(rank) < 1:
            raise ValueError(
                f"The data have rank {rank} ({listing(names)}): too low for a dipole, "
                "which needs 4. Use more channels."
            )
        gain = recorded_gain(
            info, self._coarse["info"], lead.gain, lead.ch_names, names
        )
        sensors.warn_unrecorded(gain)
        lead, columns = copy(lead), np.arange(len(names))
        lead.gain, lead.ch_names = gain, names
        whitened = (gain.reshape(-1, len(names)) @ sensors.whitener.T).reshape(
            -1, 3, rank
        )
        model = Model(lead.mesh, whitened, lead.axes, self._held, self._prior)
        operator = self._operator or make_operator(self._coarse, sensors)
        mapper = make_mapper(
            operator, self._roi_method, sensors, lead.mesh, model.scanned
        )
        return Setup(lead, self.anatomy, sensors, columns, model, mapper)
