"""
Conditions that share their dipoles
===================================

Fitted apart, each condition gets dipoles of its own, and their amplitudes cannot be
compared. ``fit_conditions`` finds one set of dipoles for all, and gives each condition
its own amplitudes.
"""

# %%
# Four conditions
# ---------------
# A tone in the left or right ear, and a checkerboard in the left or right visual
# field. We pass a dict of averages with a covariance. If you have the trials, pass the
# Epochs with all their event types, and no covariance.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_gmpf import GMPFSolver

root = mne.datasets.sample.data_path()
folder, subjects_dir = root / "MEG" / "sample", root / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
evokeds = mne.read_evokeds(folder / "sample_audvis-ave.fif", baseline=(None, 0))
conditions = {evoked.comment: evoked.pick("meg") for evoked in evokeds}

solver = GMPFSolver(forward, noise_cov, random_state=0)
results = solver.fit_conditions(conditions, tmin=0.04, tmax=0.13)
results

# %%
# Every result lists the same dipoles. Here ``probability`` says whether a dipole is
# active in that condition, and the line is dashed where it probably is not.

fig = results.plot()

# %%
# One table holds all conditions. These are the peak amplitudes, in nAm.

frame = results.to_data_frame(subjects_dir)
frame["nAm"] = 1e9 * frame["amplitude"].abs()
peaks = frame.pivot_table("nAm", ["source", "label"], "condition", "max")
print(peaks.round().to_string())

# %%
# Single trials
# -------------
# ``time_courses`` measures the dipoles in any data from the same sensors. It gives an
# array of trials, dipoles and times, which MNE's statistics take as it is.

raw = mne.io.read_raw_fif(folder / "sample_audvis_raw.fif")
events = mne.find_events(raw, stim_channel="STI 014")
raw.pick("meg").load_data().filter(None, 40)
event_id = {"Left visual": 3, "Right visual": 4}
epochs = mne.Epochs(raw, events, event_id, tmin=-0.1, tmax=0.2, preload=True)

result = results["Right visual"]
k = np.argmax([np.abs(dipole.amplitude).max() for dipole in result.dipoles])
trials = {name: 1e9 * result.time_courses(epochs[name])[:, k] for name in event_id}
_, clusters, p_values, _ = mne.stats.permutation_cluster_test(
    list(trials.values()), tail=1, seed=0
)

times = 1e3 * epochs.times
fig, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
for (name, values), hue in zip(trials.items(), ["C0", "C1"], strict=True):
    ax.plot(times, values.T, color=hue, alpha=0.2, linewidth=0.6)
    ax.plot(times, values.mean(0), color=hue, linewidth=2.5, label=name)
for (samples,), p in zip(clusters, p_values, strict=True):
    if p < 0.05:
        ax.axvspan(*times[samples][[0, -1]], color="0.9", zorder=0)
title = f"{result.dipoles[k].name}: clusters with p < 0.05 are shaded"
ax.set(xlabel="Time (ms)", ylabel="nAm", title=title)
ax.legend()
plt.show()

# %%
# When such a test is biased
# --------------------------
# The test above shows the call, but its p-values are too small to report. These trials
# are part of the averages that placed the dipoles, and we chose the dipole for being
# strong in one of the two conditions. A dipole is kept when it stands out in any
# condition, so its place partly follows the noise that makes the conditions differ.
#
# - **Biased:** a test of a dipole against zero, or between conditions, on the trials
#   that ``fit_conditions`` saw. The bias is greatest for faint sources.
# - **Sound:** dipoles from other trials, such as a localiser or ``epochs[::2]``, and
#   the test on the rest, ``epochs[1::2]``.
# - **Sound for a difference:** dipoles from ``fit`` of all trials pooled, which never
#   sees their labels. A permutation test of the labels then stays valid. A source
#   that changes sign between the conditions cancels, and is missed.
