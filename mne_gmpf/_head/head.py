"""The head model: what a Forward becomes for a set of sensors and their noise."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import InverseOperator
from mne.utils import logger

from .._filter.number import most_dipoles
from .._filter.roi import Mapper
from .._input.channels import check_geometry, shared_channels
from .._input.checks import (
    check_forward,
    check_option,
    check_rank,
    check_type,
    hold_warnings,
    listing,
    warn,
)
from .._input.maxwell import recorded_gain, warn_of_other_filter
from .._input.sensors import Sensors, fingerprint, passband
from .._model.model import Model
from .._noise.spatial import regularise, whitener
from .._typing import Array
from .diffuse import field_covariance
from .geometry import geometry_of
from .inverse import METHODS, minimum_norm_kernel, operator_kernel
from .prior import prior_density
from .reach import random_dipoles
from .rough import eye_fields, heart_fields

_CACHED_SETUPS = 3
_HEART_PATTERNS, _EYE_PATTERNS = 8, 2
_CHANNELS_PER_PATTERN = 12  # few sensors cannot spare them
_LEAST_REACH = 1e-6  # of the greatest: below it is the rounding of single precision
_ENOUGH = 4  # independent samples per dimension, for a covariance to be used as it is


@dataclass(frozen=True, eq=False)
class Whitened:
    """The head in the components of one noise covariance."""

    covariance: Array  # of single trials, in the sensors' subspace
    whitener: Array  # (components, rank)
    model: Model
    mapper: Mapper


class Head:
    """Holds copies of the inputs, and prepares each set of sensors once."""

    def __init__(
        self,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None,
        rank: Any = None,
        held: bool = False,
        prior: Any = None,
        roi_method: str = "dSPM",
        inverse_operator: InverseOperator | None = None,
        guard_eyes: bool = True,
    ) -> None:
        check_forward(forward)
        cure = "It comes after forward; mne.read_cov reads a file."
        check_type(
            noise_cov, mne.Covariance | None, "noise_cov", "an mne.Covariance", cure
        )
        check_rank(rank)
        check_option(roi_method, METHODS, "roi_method")
        kinds = InverseOperator | None
        check_type(inverse_operator, kinds, "inverse_operator", "an InverseOperator")
        self.prior = prior_density(prior, forward)
        self.geometry = geometry_of(forward)
        self.held, self.roi_method = held or self.geometry.lead.fixed, roi_method
        self.operator, self.info = deepcopy(inverse_operator), deepcopy(forward["info"])
        self._noise_cov, self._rank = deepcopy(noise_cov), deepcopy(rank)
        self.guard_eyes = guard_eyes  # see Setup.body
        self._setups: dict[Hashable, Setup] = {}

    def channels(self, info: mne.Info) -> list[str]:
        """List the channels of `info` to use, and check that the Forward is theirs."""
        modelled = self.geometry.lead.ch_names
        names = shared_channels(info, modelled, self.info["bads"], self._noise_cov)
        check_geometry(info, self.info, names)
        return names

    def sensors(
        self,
        info: mne.Info,
        names: list[str],
        data: Array | None = None,
        others: Sequence[Sensors] = (),
    ) -> Sensors:
        """Find the subspace of the channels `names`; see Sensors."""
        return Sensors(info, names, self._noise_cov, self._rank, data, others)

    def setup(
        self,
        info: mne.Info,
        names: list[str],
        n_dipoles: int | None,
        data: Array | None = None,
        others: Sequence[Sensors] = (),
    ) -> "Setup":
        """Prepare the channels `names`, unless done. `data` may show a loss of rank."""
        sensors = self.sensors(info, names, data, others)
        _check_capacity(sensors, n_dipoles)
        key = fingerprint(info, names), sensors.subspace_key
        setup = self._setups.pop(key, None) or Setup(self, info, sensors)
        self._setups[key] = setup
        for stale in list(self._setups)[:-_CACHED_SETUPS]:
            self._setups.pop(stale, None)
        for message in setup.warnings:
            warn(message)
        warn_of_other_filter(info, self.info, names, data)
        sensors.warn_unrecorded(setup.gain)
        return setup


class Setup:
    """The head model for one set of sensors."""

    def __init__(self, head: Head, info: mne.Info, sensors: Sensors) -> None:
        logger.info(f"Preparing the head model for {len(sensors.names)} channels")
        self.head, self.sensors, lead = head, sensors, head.geometry.lead
        self.lead, self.anatomy = lead, head.geometry.anatomy
        # (vertices, 3, channels), with all that has been done to the data
        with hold_warnings() as self.warnings:  # they hold for every fit
            self.gain = recorded_gain(
                info, head.info, lead.gain, lead.ch_names, sensors.names
            )
        covariance = field_covariance(head.geometry, self.gain)
        self.reach, self.reach_factor = random_dipoles(
            covariance, lead.mesh.rr, info, sensors.names, sensors.reducer
        )
        self._bandwidth = passband(info)
        self.artefact_spans: dict[bool, list[Array]] = {}  # kept for artefacts.py

    @cached_property
    def body(self) -> Array:
        """The main patterns of the heart in MEG, and of the eyes, as unit rows."""
        sensors, info, patterns = self.sensors, self.head.info, []
        eeg = sensors.types == "eeg"
        eyes = eye_fields(self.lead.mesh.rr, info, sensors.names).sum(0)  # move as one
        for fields, chosen, most in (
            (heart_fields(info, sensors.names), ~eeg, _HEART_PATTERNS),
            (eyes, ~eeg, _EYE_PATTERNS * self.head.guard_eyes),
            (eyes, eeg, _EYE_PATTERNS * self.head.guard_eyes),
        ):
            axes = np.linalg.svd(fields * chosen @ sensors.reducer.T, False)[2]
            patterns.append(axes[: min(chosen.sum() // _CHANNELS_PER_PATTERN, most)])
        return np.vstack(patterns)

    @cached_property
    def given_covariance(self) -> Array | None:
        """The user's covariance in the sensors' subspace, regularised if need be."""
        sensors = self.sensors
        if sensors.noise_cov is None:
            return None
        covariance = sensors.reducer @ sensors.covariance @ sensors.reducer.T
        independent = max(self.scant_samples * self._bandwidth, 1)
        if independent < np.inf:
            logger.info(
                f"noise_cov rests on about {independent:.0f} independent samples for "
                f"{len(covariance)} dimensions: its small eigenvalues were regularised"
            )
        return regularise(covariance, independent)

    @property
    def scant_samples(self) -> float:
        """The samples behind the user's covariance if they are too few, or else inf."""
        cov, enough = self.sensors.noise_cov, _ENOUGH * len(self.reach)
        n = 0 if cov is None or cov["diag"] else cov["nfree"] or 0
        return n if n >= 2 and n * self._bandwidth < enough else np.inf

    @cached_property
    def given_whitener(self) -> Array:
        """The whitener of the user's covariance."""
        assert self.given_covariance is not None
        return whitener(self.given_covariance, self.reach)

    @cached_property
    def given(self) -> Whitened:
        """The head, whitened by the user's covariance."""
        assert self.given_covariance is not None
        return self.whitened(self.given_covariance, self.given_whitener)

    def scale_of(self, head: Whitened) -> float:
        """Compare the covariance of `head` with the user's; one if there is none."""
        if self.given_covariance is None or head.covariance is self.given_covariance:
            return 1.0
        rows = self.given_whitener
        return float(np.vdot(rows @ head.covariance, rows) / len(rows))

    def whitened(self, covariance: Array, rows: Array | None = None) -> Whitened:
        """Whiten the head by `covariance`, with the whitener `rows` if given."""
        head, geometry, sensors = self.head, self.head.geometry, self.sensors
        rows = whitener(covariance, self.reach) if rows is None else rows
        matrix = (rows @ sensors.reducer).T.astype(np.float32)
        flat = self.gain.reshape(-1, len(matrix)).astype(np.float32, copy=False)
        lead = (flat @ matrix).reshape(-1, 3, len(rows))
        mesh, mapped = self.lead.mesh, geometry.mapped
        colorer, eeg = sensors.undoing(rows), sensors.types == "eeg"
        both = eeg.any() and not eeg.all()
        reach = np.einsum("ij,ij->i", rows @ self.reach, rows)
        model = Model(
            mesh,
            lead,
            self.lead.axes,
            head.held,
            head.prior,
            geometry.nearby,
            mapped,
            np.maximum(reach, _LEAST_REACH * reach.max()),
            np.square(rows).sum(1),
            geometry.mirror,
            matrix[eeg].T @ colorer[eeg] if both else float(eeg.all()),
        )
        if head.operator is None:
            kernel = minimum_norm_kernel(lead[mapped], head.roi_method)
        else:
            kernel = operator_kernel(
                head.operator, head.roi_method, sensors, colorer, mesh.rr[mapped]
            )
        return Whitened(
            covariance, rows, model, Mapper(kernel, mapped, mesh.rr[mapped])
        )


def _check_capacity(sensors: Sensors, n_dipoles: int | None) -> None:
    rank = len(sensors.reducer)
    if most_dipoles(rank) < 1:
        raise ValueError(
            f"The data have rank {rank} ({listing(sensors.names)}): too low for a "
            "dipole, which needs 4. Use more channels."
        )
    if (n_dipoles or 1) > most_dipoles(rank):
        raise ValueError(
            f"n_dipoles={n_dipoles} is more than data of rank {rank} can carry, "
            f"which is {most_dipoles(rank)}. Ask for fewer, or use more channels."
        )
