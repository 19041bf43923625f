"""Simulated recordings. Each scenario maps a head's name and a generator to a Case."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from common import load_head

from mne_gmpf.datasets import HeadModel
from mne_gmpf.simulation import draw_path, draw_sources, simulate_evoked

N_TIMES = 120  # 200 ms


@dataclass
class Case:
    """A recording, the head that methods are given, and the truth."""

    head: HeadModel
    evoked: mne.Evoked
    pos: np.ndarray  # (sources, times, 3)
    amplitude: np.ndarray  # (sources, times)
    epochs: mne.BaseEpochs | None = None  # the trials behind `evoked`
    diffuse_power: tuple | None = None  # points of the cortex, and the power at each


def responses(rng, n):
    """Draw overlapping peaks of 20 to 50 nAm, between 50 and 150 ms."""
    offsets = np.arange(N_TIMES) - rng.uniform(30, 90, (n, 1))
    shapes = np.exp(-np.square(offsets / rng.uniform(8, 15, (n, 1))) / 2)
    return rng.choice([-1e-9, 1e-9], (n, 1)) * rng.uniform(20, 50, (n, 1)) * shapes


def oscillations(rng, n, n_times, sfreq):
    """Draw sinusoids of 30 nAm and 5 to 25 Hz."""
    cycles = rng.uniform(5, 25, (n, 1)) * np.arange(n_times) / sfreq + rng.random(
        (n, 1)
    )
    return 30e-9 * np.sin(2 * np.pi * cycles)


def standing(head, rng, amplitude, nave=50, places=None):
    """Record sources that stand still."""
    pos, ori = places or draw_sources(head, len(amplitude), random_state=rng)
    evoked = simulate_evoked(head, pos, ori, amplitude, nave=nave, random_state=rng)
    return Case(head, evoked, np.repeat(pos[:, None], amplitude.shape[1], 1), amplitude)


def evoked(name, rng):
    return standing(load_head(name), rng, responses(rng, rng.integers(1, 5)))


def synchronous(name, rng):
    return standing(load_head(name), rng, np.repeat(responses(rng, 1), 3, axis=0))


def eeg(name, rng):
    return standing(load_head(name, True), rng, responses(rng, rng.integers(1, 4)), 200)


def oscillating(name, rng):
    head = load_head(name)
    amplitude = oscillations(rng, rng.integers(1, 4), N_TIMES, head.info["sfreq"])
    return standing(head, rng, amplitude)


def close(name, rng, n_courses=2):
    head = load_head(name)
    pos, ori = draw_sources(head, 200, 0.004, rng)
    pair = [0, np.abs(np.linalg.norm(pos - pos[0], axis=1) - 0.0175).argmin()]
    amplitude = responses(rng, n_courses) * np.ones((2, 1))
    return standing(head, rng, amplitude, places=(pos[pair], ori[pair]))


def close_synchronous(name, rng):
    return close(name, rng, n_courses=1)


def steady(name, rng):
    """Record five sources that never change: one map holds them all."""
    return standing(load_head(name), rng, np.full((5, N_TIMES), 20e-9))


def wrong_nave(name, rng):
    case = evoked(name, rng)
    case.evoked.nave = int(rng.choice([10, 250]))
    return case


def moving(name, rng):
    head = load_head(name)
    pos, ori = (
        np.repeat(x[:, None], N_TIMES, 1) for x in draw_sources(head, 2, 0.06, rng)
    )
    pos[0], ori[0] = draw_path(
        head, pos[0, 0], np.interp(range(N_TIMES), [30, 90], [0, 0.03])
    )
    amplitude = responses(rng, 2)
    amplitude[0] = 50e-9 * np.sin(np.linspace(0, np.pi, N_TIMES))
    return Case(
        head,
        simulate_evoked(head, pos, ori, amplitude, random_state=rng),
        pos,
        amplitude,
    )


def mismatch(name, rng):
    """Record patches of 6 mm radius, with the head 2 mm from where the model has it."""
    head, amplitude = load_head(name), 2 * responses(rng, rng.integers(1, 4))
    centres = draw_sources(head, len(amplitude), random_state=rng)[0]
    rr, nn = (
        np.vstack([hemi[key] for hemi in head.forward["src"]]) for key in ("rr", "nn")
    )
    patches = []
    for centre in centres:
        distance = np.linalg.norm(rr - centre, axis=1)
        same_wall = nn @ nn[distance.argmin()] > 0
        patches.append(np.flatnonzero((distance < 0.006) & same_wall))
    sizes = np.array([len(patch) for patch in patches])
    shares, vertices = (
        np.repeat(amplitude / sizes[:, None], sizes, 0),
        np.concatenate(patches),
    )
    info, direction = head.info.copy(), rng.standard_normal(3)
    info["dev_head_t"]["trans"][:3, 3] += 0.002 * direction / np.linalg.norm(direction)
    case = standing(
        replace(head, info=info), rng, shares, 200, (rr[vertices], nn[vertices])
    )
    case.evoked.info["dev_head_t"] = head.info["dev_head_t"]
    return Case(head, case.evoked, np.repeat(centres[:, None], N_TIMES, 1), amplitude)


def silence(name, rng):
    return standing(load_head(name), rng, responses(rng, 0))


SCENARIOS = {
    make.__name__: make
    for make in (
        evoked, synchronous, eeg, oscillating, close, close_synchronous,
        steady, wrong_nave, moving, mismatch, silence,
    )
}  # fmt: skip


def cases(scenario, arguments):
    """Yield the trials of a scenario."""
    for trial in range(arguments.trials):
        rng = np.random.default_rng([arguments.seed, trial])
        yield SCENARIOS[scenario](arguments.head, rng)
