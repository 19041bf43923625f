"""
Sources that appear, vanish and travel
======================================

One source travels 35 mm along the cortex, a second is on only early, and a third
oscillates late. Each comes out as one dipole, with its own life and uncertainty.
The trials are cut from ongoing noise, with drift, 1/f activity and bursts of alpha.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_path, draw_sources, simulate_epochs

head = make_template_head()
times = np.arange(-120, 240) / head.info["sfreq"]
places = draw_sources(head, 3, min_distance=0.07, random_state=0)
pos, ori = (np.repeat(values[:, None], len(times), axis=1) for values in places)
pos[0], ori[0] = draw_path(head, pos[0, 0], np.interp(times, [0.12, 0.26], [0, 0.035]))


def burst(centre, width):
    """Rise, hold and fall."""
    return np.exp(-(((times - centre) / width) ** 4))


amplitude = [
    60e-9 * burst(0.19, 0.11),
    40e-9 * burst(0.08, 0.04),
    30e-9 * burst(0.3, 0.06) * np.sin(2 * np.pi * 20 * times),
]
epochs = simulate_epochs(head, pos, ori, amplitude, n_trials=100, random_state=0)
result = GMPFSolver(head.forward, head_error=0, random_state=0).fit(epochs)
result

# %%
# The oscillation stays one track through its zero crossings. The shading behind the
# number of dipoles is its probability.

fig = result.plot()

# %%
# Live, and then smoothed
# -----------------------
# A stream sees only the past. We feed it the average, a few samples at a time, and keep
# the dipoles that it answers with. A live dipole keeps its name as it travels.

evoked = epochs.average()
noise_cov = mne.compute_covariance(epochs, tmax=0)
solver = GMPFSolver(head.forward, noise_cov, head_error=0, random_state=0)
stream = solver.stream(evoked.info, evoked.nave)
live = {}
for stop in range(3, len(times) + 1, 3):
    for dipole in stream.update(evoked.data[:, stop - 3 : stop]):
        live.setdefault(dipole.name, []).append([times[stop - 1], *dipole.pos[0]])
followed = np.array(max(live.values(), key=len))

# %%
# The live dipole lags a little, and is rougher. ``fit`` also uses what came after each
# sample, as ``stream.result()`` would.

smoothed = result.dipoles[0]
fig, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharex=True, layout="constrained")
for k, ax in enumerate(axes):
    ax.plot(1e3 * times, 1e3 * pos[0, :, k], color="0.8", linewidth=5, label="Truth")
    ax.plot(*1e3 * followed[:, [0, k + 1]].T, "k.", markersize=4, label="Live")
    ax.plot(1e3 * smoothed.times, 1e3 * smoothed.pos[:, k], "C1", label="Smoothed")
    ax.set(xlim=(50, 330), xlabel="Time (ms)", ylabel=f"{'xyz'[k]} (mm)")
axes[0].legend()
plt.show()

# %%
# On the brain, the thin tube is the smoothed path.

plotter = result.plot_3d()

# %%
# How certain is it?
# ------------------
# A standing dipole has one radius, earned from its whole life. A travelling one is
# well placed only while it is strong. This head is exact, so we set ``head_error=0``,
# and the radius is the noise's alone.

fig = plt.figure(layout="constrained")
axes = fig.subplots(len(result.dipoles), sharex=True, squeeze=False)[:, 0]
radii = result.credible_radius(0.9)
for ax, dipole, radius in zip(axes, result.dipoles, radii, strict=True):
    life = epochs.time_as_index(dipole.times, use_rounding=True)
    error = np.linalg.norm(pos[:, life] - dipole.pos, axis=2).min(0)
    ax.fill_between(1e3 * dipole.times, 1e3 * radius, color="0.85", label="90 % radius")
    ax.plot(1e3 * dipole.times, 1e3 * error, "k", label="Error")
    ax.set(ylabel=f"{dipole.name} (mm)")
axes[0].legend()
axes[-1].set_xlabel("Time (ms)")
plt.show()

# %%
# The posterior is also a :class:`mne.SourceEstimate`, to plot or to morph for a group.

print(result.posterior_map())
