"""
EEG with no MRI and no covariance
=================================

Most EEG comes as trials with channel names, and nothing else. A template stands in for
the head, and the trials tell the noise.
"""

# %%
# A recording
# -----------
# We simulate one, so that the answer is known: two sources under a 70-channel cap, in
# drift, 1/f activity and bursts of alpha. Its skull and scalp differ from those that
# we will fit with. For your own data, skip to the next step with
# :func:`mne.read_epochs` or :func:`mne.read_epochs_eeglab`.

import mne
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_forward, make_template_head
from mne_gmpf.simulation import draw_sources, simulate_epochs

head = make_template_head(meg=None, eeg="mgh70", sfreq=250)
pos, ori = draw_sources(head, 2, min_distance=0.07, random_state=2)
times = np.arange(-50, 100) / 250
amplitude = 50e-9 * np.exp(-0.5 * ((times - [[0.1], [0.2]]) / 0.025) ** 2)
epochs = simulate_epochs(head, pos, ori, amplitude, n_trials=100, random_state=0)
fig = epochs.average().plot()

# %%
# The head
# --------
# The template is scaled and fitted to the electrodes. Digitised positions are best, but
# a standard montage will do, and so will 10-20 names alone. The log says how well it
# fits, and :doc:`/template` has the details.

forward = make_template_forward(epochs.info, verbose=True)

# %%
# The fit
# -------
# Our trials have an average reference already. For yours, call
# ``epochs.set_eeg_reference("average", projection=True)``.

result = GMPFSolver(forward, random_state=0).fit(epochs)
result

# %%

fig = result.plot()

# %%
# Positions to report
# -------------------
# The table has MNI positions, in mm. The radius allows for the template not being the
# subject's own head, which more trials cannot make up for. Here the brain is in truth
# the template's, so a real subject's errors are larger.

frame = result.to_data_frame()
peaks = frame.loc[frame["amplitude"].abs().groupby(frame["source"]).idxmax()]
found = peaks[["mni_x", "mni_y", "mni_z"]].to_numpy()
truth = mne.transforms.apply_trans(
    mne.transforms.invert_transform(head.forward["mri_head_t"]), pos
)
for name, mni, radius in zip(peaks["source"], found, peaks["radius"], strict=True):
    error = np.linalg.norm(1e3 * truth - mni, axis=1).min()
    print(
        f"{name}: MNI {mni.round()}, 90 % radius {1e3 * radius:.0f} mm, "
        f"{error:.0f} mm from the truth"
    )
