"""The methods that are compared. Each maps a Case to a list of mne.Dipole."""

import io
from contextlib import redirect_stdout
from importlib.util import find_spec

import mne
import numpy as np

from mne_gmpf import GMPFSolver


def gmpf(case):
    solver = GMPFSolver(case.head.forward, case.head.noise_cov, random_state=0)
    return solver.apply(case.evoked)


def rap_music(case):
    """Run RAP-MUSIC, which must be told the number of sources."""
    inputs = case.evoked, case.head.forward, case.head.noise_cov
    return (
        mne.beamformer.rap_music(*inputs, n_dipoles=len(case.pos))
        if len(case.pos)
        else []
    )


def irmxne(case):
    inputs = case.evoked, case.head.forward, case.head.noise_cov
    settings = dict(alpha=30, loose=0.9, depth=0.9, n_mxne_iter=10)
    return mne.inverse_sparse.mixed_norm(*inputs, **settings, return_as_dipoles=True)


def sesame(case):
    """Run SESAME with 100 particles on every fourth sample."""
    from sesameeg.mne import prepare_sesame

    vars(np).setdefault("in1d", np.isin)  # sesameeg needs what NumPy 2.4 removed
    forward, cov = case.head.forward, case.head.noise_cov
    with redirect_stdout(io.StringIO()):
        run = prepare_sesame(
            forward, case.evoked, n_parts=100, subsample=4, noise_cov=cov
        )
        run.apply_sesame()
    return _dipoles_at(np.array(run.est_locs[-1], int), case)


def _dipoles_at(vertices, case):
    """Give source points time courses, by lightly regularised least squares."""
    if not len(vertices):
        return []
    forward, times = case.head.forward, case.evoked.times
    whitener = mne.cov.compute_whitener(
        case.head.noise_cov, case.evoked.info, pca=True
    )[0]
    gain = (
        whitener
        @ forward["sol"]["data"][:, (3 * vertices[:, None] + np.arange(3)).ravel()]
    )
    moments = np.linalg.pinv(gain, rtol=0.02) @ whitener @ case.evoked.data
    dipoles = []
    for pos, moment in zip(
        forward["source_rr"][vertices], np.split(moments, len(vertices)), strict=True
    ):
        ori = np.linalg.eigh(moment @ moment.T)[1][:, -1]
        pos_t, ori_t = (np.tile(x, (len(times), 1)) for x in (pos, ori))
        dipoles.append(mne.Dipole(times, pos_t, ori @ moment, ori_t, 0 * times))
    return dipoles


METHODS = dict(gmpf=gmpf, rap_music=rap_music, irmxne=irmxne)
if find_spec("sesameeg"):
    METHODS["sesame"] = sesame
