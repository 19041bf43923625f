"""
Many spikes in parallel, and a live stream
==========================================

Single trials are too noisy for most responses, but not for epileptic spikes. We
simulate twenty, from two foci, in ongoing activity with bursts of alpha, and find them
first as epochs and then as they arrive.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs

head = make_template_head()
rng = np.random.default_rng(0)
pos, ori = draw_sources(head, 2, min_distance=0.07, random_state=4)
peaks, foci = 600 + 240 * np.arange(20), rng.integers(2, size=20)
samples = np.arange(peaks[-1] + 150)
amplitude = np.zeros((2, len(samples)))
for peak, focus in zip(peaks, foci, strict=True):
    shape = np.exp(-0.5 * ((samples - peak) / 7) ** 2)
    amplitude[focus] += rng.uniform(200e-9, 400e-9) * shape
simulated = simulate_epochs(
    head, pos, ori, amplitude, n_trials=1, tmin=0, baseline=None, random_state=0
)
raw = mne.io.RawArray(simulated.get_data()[0], simulated.info).filter(1, None)

# %%
# Epochs
# ------
# Each epoch gets a result of its own, whatever the number of workers.

events = np.column_stack([peaks, np.zeros(20, int), np.ones(20, int)])
epochs = mne.Epochs(raw, events, tmin=-0.25, tmax=0.05, baseline=(None, -0.05))
noise_cov = mne.compute_covariance(epochs, tmax=-0.05)  # has the alpha in it
solver = GMPFSolver(head.forward, noise_cov, head_error=0, random_state=0)
results = solver.fit_epochs(epochs, tmin=-0.05, n_jobs=2)

found = [d.pos[np.abs(d.amplitude).argmax()] for r in results for d in r.dipoles]
fig, ax = plt.subplots(figsize=(5, 5.5), layout="constrained")
ax.scatter(*1e3 * head.forward["source_rr"][:, :2].T, s=4, color="0.88")
ax.plot(*1e3 * np.array(found)[:, :2].T, "o", alpha=0.5, label="Dipoles of all epochs")
ax.plot(*1e3 * pos[:, :2].T, "k+", ms=14, label="Foci")
ax.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
ax.legend()
plt.show()

# %%
# On a cluster, install the ``distributed`` extra everywhere and change only the
# backend::
#
#     from distributed import Client
#     from joblib import parallel_config
#
#     with Client(scheduler_address), parallel_config("dask"):
#         results = solver.fit_epochs(epochs, n_jobs=-1)
#
# Shared foci
# -----------
# With one spike to a condition, all spikes place the foci together, and each spike's
# probabilities say which focus it came from. Each spike's own baseline shows
# whether it fell in a burst of alpha, so leave that in the epochs. The noise is then
# learned from those baselines.

spikes = solver.fit_conditions({str(k): epochs[k] for k in range(20)}, tmin=-0.05)
for k, dipole in enumerate(spikes["0"].dipoles):
    own = [name for name, spike in spikes.items() if spike.probability[k] > 0.5]
    print(f"{dipole.name}: spikes", *own)
fig = spikes.plot()

# %%
# A live stream
# -------------
# ``update`` takes blocks of any length, and answers with the dipoles that are active
# now. ``history`` bounds the memory, so the stream can run for hours.

stream = solver.stream(raw.info, history=2.0)
live = []
for start in range(0, raw.n_times, 6):
    live += stream.update(raw.get_data(start=start, stop=start + 6))

fig, ax = plt.subplots(figsize=(9, 3), layout="constrained")
for focus in pos:
    ax.axhline(1e3 * focus[0], color="0.8", zorder=0)
sizes = [3e8 * abs(dipole.amplitude[0]) for dipole in live]
ax.scatter(
    [d.times[0] for d in live], [1e3 * d.pos[0, 0] for d in live], sizes, alpha=0.4
)
ax.set(xlabel="Time (s)", ylabel="x (mm)", title="Live dipoles, sized by amplitude")
plt.show()

# %%
# A dot far from the lines would be false. That is likeliest in the first moments,
# before the stream knows the noise, and with a rhythm that the covariance lacks.
#
# At any moment, the history can be fitted to give a full result.

stream.result()
