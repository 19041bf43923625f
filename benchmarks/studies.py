"""Known sources in whole epochs of ongoing activity, with a head that is a little off.

The real noise is the first 24 s of the sample subject's recording. The simulated noise
has other slopes and rhythms. Some responses have a diffuse part, vary from trial to
trial, lie close together or have a wrong field. Needs MNE's sample dataset.
"""

from dataclasses import replace
from functools import cache, partial

import mne
import numpy as np
from common import load_head, sample_folder
from scenarios import Case
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked
from mne_gmpf.simulation._cortex import inside_skull
from mne_gmpf.simulation._diffuse import diffuse_field, draw_levels

DECIMATION, BEFORE, N_TIMES = 2, 60, 211  # -200 to 500 ms at 300 Hz
SHIFT, TURN = 0.003, 2.0  # RMS error of the head's place, in m and degrees


@cache
def recording():
    raw = mne.io.read_raw_fif(sample_folder() / "sample_audvis_raw.fif")
    return raw.crop(0, 23.9).load_data().filter(None, 40, picks=["meg", "eeg", "eog"])


@cache
def decimated_head(eeg):
    head = load_head("sample", eeg)
    blank = mne.EvokedArray(np.zeros((head.info["nchan"], 10)), head.info)
    info = blank.decimate(DECIMATION).info
    for projection in info["projs"]:
        projection["active"] = False
    return replace(head, info=info)


def real_noise(head, rng):
    """Cut the recording into about 30 epochs without blinks, and flip half of them."""
    raw = recording()
    data = raw.get_data([*head.info.ch_names, "EOG 061"])[:, ::DECIMATION]
    data = data[:, rng.integers(N_TIMES) :]
    count = data.shape[1] // N_TIMES
    trials = np.array(np.split(data[:, : count * N_TIMES], count, axis=1))
    trials = trials[np.ptp(trials[:, -1], axis=1) < 150e-6, :-1]
    return trials * rng.permutation((-1) ** np.arange(len(trials)))[:, None, None]


def simulated_noise(head, rng, slope, rhythm):
    options = dict(slope=slope, rhythm=rhythm, baseline=None, random_state=rng)
    return simulate_epochs(head, [], [], np.zeros((0, N_TIMES)), **options).get_data()


def displaced(head, rng):
    """Move the sensors against the head, as a careful coregistration leaves them."""
    info, move = head.info.copy(), np.eye(4)
    turn = Rotation.from_rotvec(rng.normal(0, TURN / np.sqrt(3), 3), degrees=True)
    centre = head.forward["source_rr"].mean(0)
    move[:3, :3] = turn.as_matrix()
    move[:3, 3] = centre - turn.apply(centre) + rng.normal(0, SHIFT / np.sqrt(3), 3)
    info["dev_head_t"]["trans"] = move @ info["dev_head_t"]["trans"]
    for channel in info["chs"]:
        if channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH:
            channel["loc"][:3] = mne.transforms.apply_trans(move, channel["loc"][:3])
    return replace(head, info=info)


def patches(head, rng, n, radius):
    """Draw `n` places, and for each the vertices within `radius` that face its way."""
    rr, nn = (np.vstack([s[key] for s in head.forward["src"]]) for key in ("rr", "nn"))
    centres, normals = draw_sources(head, n, 0.04, rng)
    near = np.linalg.norm(rr - centres[:, None], axis=2) < radius
    members = near & (normals @ nn.T > -0.3)
    for row in members:
        row[row] = inside_skull(head, rr[row])
    chosen = [rng.choice(np.flatnonzero(row), 24) for row in members]
    return rr[np.array(chosen, int).reshape(n, 24)], nn[
        np.array(chosen, int).reshape(n, 24)
    ]


def epoch_times(head):
    return (np.arange(N_TIMES) - BEFORE) / head.info["sfreq"]


def waves(times, rng, n, sizes):
    """Draw `n` peaks of so many nAm, each followed by a slower trough."""
    phase = (times - rng.uniform(0.07, 0.25, (n, 1))) / rng.uniform(
        0.012, 0.025, (n, 1)
    )
    shape = np.exp(-(phase**2) / 2) - np.exp(-((phase - 4) ** 2) / 8) / 3
    return 1e-9 * rng.uniform(*sizes, (n, 1)) * shape


def study(rng, noise, most, sizes=(0, 0), eeg=False, radius=0.004):
    """Record 1 to `most` responses, or none, of so many nAm."""
    head, n = decimated_head(eeg), rng.integers(1, most + 1) if most else 0
    times = epoch_times(head)
    amplitude = waves(times, rng, n, sizes)
    trials, pos = noise(head, rng), np.zeros((0, 3))
    if n:
        rr, nn = patches(head, rng, n, radius)
        parts = rr.reshape(-1, 3), nn.reshape(-1, 3), np.repeat(amplitude / 24, 24, 0)
        moved = displaced(head, rng)
        trials += simulate_evoked(moved, *parts, nave=10**14, random_state=0).data
        pos = rr.mean(1)
    epochs = mne.EpochsArray(trials, head.info, tmin=times[0], baseline=(None, 0))
    if noise is not real_noise:
        head = replace(head, noise_cov=mne.compute_covariance(epochs, tmax=0))
    return Case(
        head, epochs.average(), np.repeat(pos[:, None], N_TIMES, 1), amplitude, epochs
    )


def in_real_noise(head, rng, pos, ori, amplitude, diffuse=0.0, **options):
    """Record small patches in the real noise. `options` go to the simulator."""
    trials, tmin = real_noise(head, rng), epoch_times(head)[0]
    moved, seed = displaced(head, rng), rng.integers(2**31)
    field_rng, level_rng = np.random.default_rng(seed), np.random.default_rng(seed)
    trials += diffuse_field(moved, moved.info, diffuse, N_TIMES, field_rng)
    silence = head.noise_cov.copy()
    silence["data"] *= 1e-14
    trials += simulate_epochs(
        replace(moved, noise_cov=silence),
        pos,
        ori,
        amplitude,
        radius=0.004,
        n_trials=len(trials),
        tmin=tmin,
        random_state=rng,
        **options,
    ).get_data()
    epochs = mne.EpochsArray(trials, head.info, tmin=tmin, baseline=(None, 0))
    pos = np.repeat(pos[:, None], N_TIMES, 1)
    case = Case(head, epochs.average(), pos, amplitude, epochs)
    if np.any(diffuse):
        cortex, points, level = draw_levels(moved, level_rng)
        case.diffuse_power = cortex.rr[points], level**2
    return case


def amid_diffuse(rng, n, spread, sizes=(0, 0), eeg=False):
    """Record `n` responses amid diffuse activity of `spread` nAm, from 50 to 450 ms."""
    head = decimated_head(eeg)
    times = epoch_times(head)
    diffuse = 1e-9 * spread * np.interp(times, [0.05, 0.1, 0.35, 0.45], [0, 1, 1, 0])
    sources = *draw_sources(head, n, 0.04, rng), waves(times, rng, n, sizes)
    return in_real_noise(head, rng, *sources, diffuse=diffuse)


def varying(rng):
    """Record two strong responses that vary between trials by more than the noise."""
    head = decimated_head(False)
    amplitude = waves(epoch_times(head), rng, 2, (300, 500))
    sources = *draw_sources(head, 2, 0.04, rng), amplitude
    return in_real_noise(head, rng, *sources, size_sd=0.7, latency_sd=0.015)


def wrong_field(rng):
    """Record a strong response whose field is a fifth wrong, as real heads have it."""
    head = decimated_head(False)
    amplitude = waves(epoch_times(head), rng, 1, (300, 500))
    sources = *draw_sources(head, 1, 0.04, rng), amplitude
    return in_real_noise(head, rng, *sources, field_error=0.2)


def neighbours(rng):
    """Record two responses 15 to 20 mm apart, the second 15 ms after the first."""
    head = decimated_head(False)
    pos, ori = draw_sources(head, 100, 0.005, rng)
    apart = cdist(pos, pos)
    pair = rng.choice(np.argwhere((apart > 0.015) & (apart < 0.02)))
    phase = (epoch_times(head) - rng.uniform(0.08, 0.2) - [[0], [0.015]]) / 0.018
    amplitude = 1e-9 * rng.uniform(60, 100, (2, 1)) * np.exp(-(phase**2) / 2)
    return in_real_noise(head, rng, pos[pair], ori[pair], amplitude)


STUDIES = dict(
    real_meg=partial(study, noise=real_noise, most=4, sizes=(30, 70)),
    real_faint=partial(study, noise=real_noise, most=2, sizes=(10, 25)),
    real_wide=partial(study, noise=real_noise, most=2, sizes=(80, 200), radius=0.018),
    real_eeg=partial(study, noise=real_noise, most=2, sizes=(60, 120), eeg=True),
    real_null=partial(study, noise=real_noise, most=0),
    steep_meg=partial(
        study, noise=partial(simulated_noise, slope=2, rhythm=6), most=4, sizes=(20, 50)
    ),
    flat_null=partial(
        study, noise=partial(simulated_noise, slope=0.5, rhythm=20), most=0
    ),
    steep_null=partial(
        study, noise=partial(simulated_noise, slope=2, rhythm=6), most=0
    ),
    diffuse_meg=partial(amid_diffuse, n=2, spread=40, sizes=(60, 100)),
    diffuse_eeg=partial(amid_diffuse, n=2, spread=80, sizes=(200, 300), eeg=True),
    diffuse_null=partial(amid_diffuse, n=0, spread=40),
    varying=varying,
    neighbours=neighbours,
    wrong_field=wrong_field,
)


def studies(name, n_trials, seed):
    """Yield the trials of a study."""
    for trial in range(n_trials):
        yield STUDIES[name](np.random.default_rng([seed, trial]))
