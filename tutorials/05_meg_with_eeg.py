"""
MEG, EEG and both
=================

The solver uses whichever channels the data and the Forward share. So one solver can
fit EEG, MEG and both, and show what each contributes.
"""

# %%
# EEG needs an average reference as a projector, as everywhere in MNE. The template has
# one; for your data, call ``epochs.set_eeg_reference(projection=True)``.

import matplotlib.pyplot as plt
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.metrics import matched_errors
from mne_gmpf.simulation import draw_sources, simulate_epochs

head = make_template_head(meg="neuromag", eeg="biosemi64")
pos, ori = draw_sources(head, 2, min_distance=0.06, random_state=2)
times = np.arange(-120, 150) / head.info["sfreq"]
amplitude = 40e-9 * np.exp(-0.5 * ((times - [[0.08], [0.12]]) / 0.02) ** 2)
epochs = simulate_epochs(head, pos, ori, amplitude, n_trials=100, random_state=0)

solver = GMPFSolver(head.forward, head_error=0, random_state=0)
picks = {"EEG": "eeg", "MEG": "meg", "MEG + EEG": ["meg", "eeg"]}
results = {name: solver.fit(epochs.copy().pick(kind)) for name, kind in picks.items()}

# %%
# This is the fit of the EEG alone.

fig = results["EEG"].plot()

# %%
# Fitted to MEG and EEG, the dipoles explain all three types of sensor at once.

fig = results["MEG + EEG"].plot_fields()

# %%
# Here the conductor is known exactly, which ``head_error=0`` told the solver. For a
# real head keep the default, whose radius allows for the coregistration and the skull.

fig, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for k, result in enumerate(results.values()):
    errors = matched_errors(pos, [dipole.pos[0] for dipole in result.dipoles])
    radii = [radius[0] for radius in result.credible_radius(0.9)]
    bars = ax.barh(k, 1e3 * np.mean(radii), color="0.85")
    (dot,) = ax.plot(1e3 * errors.mean(), k, "ko")
ax.set(yticks=range(3), yticklabels=list(results), xlabel="Mean of the sources (mm)")
ax.legend([bars, dot], ["90 % radius", "Error"])
plt.show()
