"""
A rhythm that no average shows
==============================

An induced rhythm has a new phase in every trial, so it cancels in the average.
``fit_rhythm`` finds the dipoles whose power in a band differs from that in a reference.
"""

# %%
# A recording
# -----------
# Two sources oscillate near 20 Hz, and fade after the event at time 0. They are in step
# with each other, which makes a beamformer cancel them. We add them to trials of
# ongoing noise, with a random phase and frequency in each.

import mne
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs, simulate_evoked

head = make_template_head(sfreq=200)
pos, ori = draw_sources(head, 2, min_distance=0.07, random_state=2)
times = np.arange(-200, 240) / 200
epochs = simulate_epochs(head, pos, ori, np.zeros((2, 440)), tmin=-1, random_state=0)

rng = np.random.default_rng(0)
hertz, phase = rng.uniform(17, 23, (60, 1, 1)), rng.uniform(0, 2 * np.pi, (60, 1, 1))
sizes = np.outer([30e-9, 25e-9], np.interp(times, [0, 0.2], [1, 0.3]))
waves = sizes * np.sin(2 * np.pi * hertz * times + phase)
fields = simulate_evoked(head, pos, ori, np.eye(2), random_state=0).data  # of 1 Am
epochs = mne.EpochsArray(epochs.get_data() + fields @ waves, epochs.info, tmin=-1)

# %%
# The fit
# -------
# The reference is the second before the event. It can also be the Epochs of another
# condition, or a Raw, as when eyes closed are compared with eyes open. It shows the
# noise too, so no covariance is needed. Don't band-pass the data first.

solver = GMPFSolver(head.forward, head_error=0, random_state=0)
result = solver.fit_rhythm(epochs, 15, 25, tmin=0.2, reference=(None, 0))
result

# %%
# ``power_ratio`` is above 1 for a rise and below 1 for a fall. It takes in the ongoing
# activity at that place, so it is nearer to 1 than the ratio of the source alone.

for dipole, ratio in zip(result.dipoles, result.power_ratio, strict=True):
    error = 1e3 * np.linalg.norm(pos - dipole.pos[0], axis=1).min()
    print(f"{dipole.name}: power × {ratio:.2f}, {error:.1f} mm from the truth")

# %%
# The spectra show whether the change is a peak in the band, or a shift at all
# frequencies, as muscle activity gives.

fig = result.plot()

# %%
# The maps show the band's power less that in the reference. The fitted map adds the
# dipoles' powers, so what their coherence adds stays in the residual.

fig = result.plot_fields()

# %%
# The whole trial
# ---------------
# ``time_courses`` gives the dipoles' signals in each trial, for MNE's time-frequency
# tools or a measure of coherence. The colours are the common logarithm of the power
# over the baseline's.

signals = result.time_courses(epochs)
info = mne.create_info([dipole.name for dipole in result.dipoles], 200, "misc")
power = mne.EpochsArray(signals, info, tmin=-1).compute_tfr(
    "morlet", np.arange(8, 36), n_cycles=6, picks="misc", average=True
)
power.apply_baseline((-0.7, -0.2), mode="logratio").crop(-0.7, 0.9)
figs = power.plot("misc", title="auto")
