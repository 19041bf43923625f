"""
From a raw recording to dipoles
===============================

The best way to call the solver is with the trials themselves. It fits their average,
and learns the noise from how they scatter around it, so no covariance is needed.
"""

# %%
# Cut the trials
# --------------
# Tones were played to the left or the right ear. Either activates both auditory
# cortices, so we take them together. Mark bad channels and reject artefacts as for any
# average; the file already names its bad channels.

import mne

from mne_gmpf import GMPFSolver

root = mne.datasets.sample.data_path()
folder, subjects_dir = root / "MEG" / "sample", root / "subjects"
raw = mne.io.read_raw_fif(folder / "sample_audvis_raw.fif")
events = mne.find_events(raw, stim_channel="STI 014")
raw.pick(["meg", "eog"]).load_data().filter(None, 40)
epochs = mne.Epochs(
    raw,
    events,
    event_id={"Auditory/Left": 1, "Auditory/Right": 2},
    tmin=-0.2,
    tmax=0.3,
    reject=dict(grad=4000e-13, mag=4e-12, eog=150e-6),
    preload=True,
).pick("meg")
print(f"{len(epochs)} trials")
fig = epochs.average().plot()

# %%
# Fit
# ---
# The Forward is the only other input. Neither the number of sources nor their times
# are given.

forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
result = GMPFSolver(forward, random_state=0).fit(epochs)
result

# %%
# Which dipoles to believe
# ------------------------
# Each dipole has a probability that there is a source within 20 mm of it, and a radius
# that should hold the source nine times in ten. The radius allows for a typical error
# of coregistration. With few trials, a faint source may be missed.

radii = result.credible_radius(0.9)
for dipole, p, radius in zip(result.dipoles, result.probability, radii, strict=True):
    peak = abs(dipole.amplitude).argmax()
    print(
        f"{dipole.name}: probability {p:.2f}, peak at {1e3 * dipole.times[peak]:.0f} "
        f"ms, radius {1e3 * radius[peak]:.0f} mm"
    )

# %%
# One source lies in each auditory cortex. Check the fit against the sensors: the
# residual should be no larger after the tone than before. A dashed circle is a source's
# extent, and any purple is diffuse activity; see :doc:`10_extent_and_candidates`.

fig = result.plot()

# %%
# On the MRI
# ----------
# Each source is drawn on three slices, with its credible region.

fig = result.plot_mri(subjects_dir)

# %%
# The table has a row per source and sample, with MNI positions and atlas labels.

frame = result.to_data_frame(subjects_dir)
peaks = frame.loc[frame["amplitude"].abs().groupby(frame["source"]).idxmax()]
print(peaks[["source", "time", "mni_x", "mni_y", "mni_z", "label"]].round(2))
