"""Mistakes get an error or a warning that names the cause."""

import mne
import numpy as np
import pytest
from helpers import bumps, record, with_data

from mne_gmpf import GMPFSolver


def test_swapped_arguments(head, solver, evoked):
    with pytest.raises(TypeError, match=r"forward must be.*got Covariance"):
        GMPFSolver(head.noise_cov, head.forward)
    with pytest.raises(TypeError, match=r"noise_cov must be.*got EvokedArray"):
        GMPFSolver(head.forward, evoked)
    with pytest.raises(TypeError, match="read_evokeds"):
        solver.fit([evoked])
    with pytest.raises(TypeError, match="Use fit"):
        solver.fit_epochs(evoked)


@pytest.mark.parametrize(
    "name, value, error",
    [
        ("n_dipoles", 0, ValueError),
        ("n_dipoles", 21, ValueError),
        ("n_dipoles", 2.5, TypeError),
        ("n_dipoles", True, TypeError),
        ("n_particles", 10**12, ValueError),
        ("n_particles", "many", TypeError),
        ("head_error", 3, ValueError),
        ("head_error", -0.001, ValueError),
        ("head_error", "3 mm", ValueError),
        ("head_error", None, TypeError),
        ("rank", 64, TypeError),
        ("rank", "auto", ValueError),
        ("rank", dict(meg=0), ValueError),
        ("rank", dict(MEG=60), ValueError),
        ("orientation", "loose", ValueError),
        ("roi_method", "LCMV", ValueError),
        ("inverse_operator", "inv.fif", TypeError),
        ("random_state", -1, ValueError),
        ("random_state", "0", TypeError),
        ("prior", np.ones(3), TypeError),
        ("prior", [], ValueError),
        ("prior", mne.Label([10**6], hemi="lh"), ValueError),
        ("prior", mne.Label([1], hemi="lh", subject="other"), ValueError),
    ],
)
def test_bad_options(head, name, value, error):
    with pytest.raises(error, match=name):
        GMPFSolver(head.forward, head.noise_cov, **{name: value})


def test_no_usable_channel(solver, evoked):
    evoked.info["bads"] = list(evoked.ch_names)
    with pytest.raises(ValueError, match="marked bad"):
        solver.fit(evoked)
    with pytest.raises(ValueError, match="share no MEG or EEG channel"):
        solver.fit(evoked.rename_channels(lambda name: name.lower()))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", ["evoked", "noise_cov", "forward"])
def test_non_finite_values_name_the_channel(head, evoked, where, value):
    forward, cov = head.forward.copy(), head.noise_cov.copy()
    dict(evoked=evoked.data, noise_cov=cov["data"], forward=forward["sol"]["data"])[
        where
    ][7, 7] = value
    with pytest.raises(ValueError, match=f"{where} has NaN.*{evoked.ch_names[7]}"):
        GMPFSolver(forward, cov).fit(evoked)


def test_standard_error(solver, evoked):
    evoked.kind = "standard_error"
    with pytest.raises(ValueError, match="standard error"):
        solver.fit(evoked)


@pytest.mark.parametrize(
    "window, match",
    [
        ((40, 160), "tmin=40.*milliseconds"),
        ((0, 900), "tmax=900"),
        ((0.1, 0.05), "after"),
        ((np.nan, 0.1), "tmin"),
    ],
)
def test_bad_window(solver, evoked, window, match):
    with pytest.raises(ValueError, match=match):
        solver.fit(evoked, *window)


def test_more_dipoles_than_the_rank_carries(head, solver, evoked):
    with pytest.raises(ValueError, match=r"n_dipoles=5.*rank 12"):
        GMPFSolver(head.forward, head.noise_cov, n_dipoles=5).fit(
            evoked.pick(range(12))
        )
    with pytest.raises(ValueError, match="rank 3"):
        solver.fit(evoked.pick(range(3)))


def test_sizes_are_refused_before_allocation(solver, evoked, result, monkeypatch):
    with pytest.raises(ValueError, match=r"history.*limit"):
        solver.stream(evoked.info, history=1e9)
    monkeypatch.setattr("mne_gmpf._input.checks.MAX_VALUES", 1000)
    with pytest.raises(ValueError, match=r"limit.*tmin and tmax"):
        solver.fit(evoked)
    with pytest.raises(ValueError, match=r"limit.*tmin and tmax"):
        result.posterior_map()


def test_wrong_units(head, solver, evoked):
    with pytest.raises(ValueError, match=r"evoked.*fT or µV"):
        solver.fit(with_data(evoked, 1e15 * evoked.data))
    with pytest.warns(RuntimeWarning, match="Check the units"):
        solver.fit(with_data(evoked, 1e3 * evoked.data))
    cov = head.noise_cov.copy()
    cov["data"] *= 1e30
    with pytest.raises(ValueError, match=r"noise_cov.*fT or µV"):
        GMPFSolver(head.forward, cov).fit(evoked)


def test_another_head_position_warns(solver, evoked):
    evoked.info["dev_head_t"]["trans"][2, 3] += 0.004
    with pytest.warns(RuntimeWarning, match=r"dev_head_t.*4\.0 mm"):
        solver.fit(evoked)


def test_a_flat_channel_warns(solver, evoked):
    evoked.data[4] = 0
    with pytest.warns(RuntimeWarning, match=f"Flat.*{evoked.ch_names[4]}"):
        solver.fit(evoked)


@pytest.mark.filterwarnings("ignore:The limit of")
@pytest.mark.parametrize("tmin", [-0.1, 0.0])
def test_an_offset_warns(head, solver, tmin):
    evoked = record(head, bumps([0.16]), tmin=tmin)[0]
    evoked.data += 4 * evoked.data[:, :1]
    with pytest.warns(RuntimeWarning, match="baseline"):
        solver.fit(evoked)
