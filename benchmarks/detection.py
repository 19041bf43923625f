"""Sources found, false dipoles, errors and coverage in ongoing activity."""

import argparse
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from common import at_peaks, print_row
from peers import METHODS
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from studies import STUDIES, studies

from mne_gmpf import GMPFSolver

NEAR = 0.02  # m within which a dipole counts as a source found
HOTTEST = 0.2  # the share of the cortex that counts as hot spots of diffuse activity
WAYS_IN = dict(
    epochs=lambda case: GMPFSolver(case.head.forward, random_state=0).fit(case.epochs),
    covariance=lambda case: GMPFSolver(
        case.head.forward, case.head.noise_cov, random_state=0
    ).fit(case.evoked),
    average=lambda case: GMPFSolver(case.head.forward, random_state=0).fit(case.evoked),
)


class Found(NamedTuple):
    """A returned dipole. A false one has an error of NaN."""

    error: float
    radius: float
    probability: float
    hot: bool = False  # whether it lies in a hot spot


def in_hot_spot(case, pos):
    """Tell whether diffuse activity has much power around each of some places."""
    if case.diffuse_power is None:
        return np.zeros(len(pos), bool)
    rr, power = case.diffuse_power
    near = np.exp(-2 * np.square(cdist(np.vstack([pos, rr]), rr) / NEAR))
    own, everywhere = np.split(near @ power / near.sum(1), [len(pos)])
    return own > np.quantile(everywhere, 1 - HOTTEST)


def compare(case, answer):
    """Pair the dipoles of a result, or a list of them, with the true sources."""
    dipoles = getattr(answer, "dipoles", answer)
    peaks = [np.abs(dipole.amplitude).argmax() for dipole in dipoles]
    true = at_peaks(zip(case.pos, case.amplitude, strict=True))
    pos = at_peaks((d.pos, d.amplitude) for d in dipoles)
    distance = cdist(pos, true)
    rows, columns = linear_sum_assignment(np.minimum(distance, NEAR))
    errors = np.full(len(dipoles), np.nan)
    errors[rows] = np.where(distance < NEAR, distance, np.nan)[rows, columns]
    if dipoles is answer:
        return [Found(error, np.nan, np.nan) for error in errors]
    radii = [
        radius[k] for radius, k in zip(answer.credible_radius(), peaks, strict=True)
    ]
    return list(map(Found, errors, radii, answer.probability, in_hot_spot(case, pos)))


def summarise(cases, found):
    """Return the share found, false dipoles per fit, mm, coverage and the radius."""
    error, radius = np.reshape([d[:2] for fit in found for d in fit], (-1, 2)).T
    true, n_true = np.isfinite(error), sum(len(case.pos) for case in cases)
    if not true.any():
        return np.nan, len(error) / len(cases), np.nan, np.nan, np.nan
    inside = np.heaviside(radius - error, 1)[true]
    return (
        true.sum() / n_true,
        (~true).sum() / len(cases),
        1e3 * error[true].mean(),
        inside.mean(),
        1e3 * np.median(radius[true]),
    )


def calibration(method, found):
    """Print how many of the dipoles with each probability are true."""
    error, _, probability, hot = np.reshape(found, (-1, 4)).T
    print()
    print_row(f"probability, {method}", "dipoles", "mean", "true", "or hot")
    for low, high in (0.5, 0.9), (0.9, 0.99), (0.99, 1):
        if (chosen := (probability > low) & (probability <= high)).any():
            print_row(
                f"{low} to {high}",
                chosen.sum(),
                probability[chosen].mean(),
                np.isfinite(error[chosen]).mean(),
                np.logical_or(np.isfinite(error), hot)[chosen].mean(),
            )


if __name__ == "__main__":
    methods = WAYS_IN | {name: f for name, f in METHODS.items() if name != "gmpf"}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    options.add_argument("--methods", nargs="+", choices=methods, default=list(WAYS_IN))
    options.add_argument("--trials", type=int, default=40)
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    print_row(
        "study",
        "method",
        "found",
        "false",
        "mm",
        "cover",
        "r90",
        "false, hot",
        width=11,
        label_width=13,
    )
    everything = {method: [] for method in arguments.methods}
    for name in arguments.studies:
        cases, found = [], {method: [] for method in arguments.methods}
        for case in studies(name, arguments.trials, arguments.seed):
            for method, fits in found.items():
                fits.append(compare(case, methods[method](case)))
            cases.append(replace(case, epochs=None))
        for method, fits in found.items():
            hot = sum(d.hot and np.isnan(d.error) for fit in fits for d in fit)
            row = *summarise(cases, fits), hot / len(fits)
            print_row(name, method, *row, width=11, label_width=13)
            everything[method] += [dipole for fit in fits for dipole in fit]
    for method in filter(everything.get, WAYS_IN):
        calibration(method, everything[method])
