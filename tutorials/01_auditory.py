"""
An auditory average, in 3D and beside other methods
===================================================

A tone in the right ear activates both auditory cortices. We find the sources without
saying how many there are, and compare with dSPM, a fit by hand and RAP-MUSIC.
"""

# %%
# When only the average is at hand, give the solver a noise covariance as well. It also
# learns from the baseline, so leave that in the data and choose the window in ``fit``.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_gmpf import GMPFSolver

root = mne.datasets.sample.data_path()
folder, subjects_dir = root / "MEG" / "sample", root / "subjects"
forward = mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif")
noise_cov = mne.read_cov(folder / "sample_audvis-cov.fif")
evoked = mne.read_evokeds(
    folder / "sample_audvis-ave.fif", "Right Auditory", baseline=(None, 0)
).pick("meg")

# %%
# Fit the window of the response. ``result.dipoles`` is a list of :class:`mne.Dipole`.
# The field of one auditory cortex turns during the response, so it may come out as an
# area, or as two dipoles close together. ``probability`` tells how sure each is.

solver = GMPFSolver(forward, noise_cov, random_state=0)
result = solver.fit(evoked, tmin=0.04, tmax=0.16)
result

# %%
# Where, when, and how well. In the field maps, the residual holds the noise and the
# diffuse part; a strong dipolar pattern there would point to a missed source.

result.plot()
fig = result.plot_fields()

# %%
# On the brain
# ------------
# The Forward's own surface is enough for a 3D view.

plotter = result.plot_3d()

# %%
# With the FreeSurfer folder, the dipoles go into MNE's ``Brain`` and follow its time
# slider. Here they lie over a dSPM map, which shows the same regions, blurred. We take
# pictures of the windows and close them.

inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov)
dspm = mne.minimum_norm.apply_inverse(evoked.copy().crop(0.04, 0.16), inverse)
fig, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for ax, surface, hemi in zip(axes, ["white", "inflated"], ["both", "lh"], strict=True):
    brain = result.plot_brain(subjects_dir, surface, dspm, hemi=hemi, time=0.09)
    ax.imshow(brain.screenshot())
    ax.set_axis_off()
    brain.close()

# %%
# Beside other methods
# --------------------
# A fit by hand needs a time and, with two sources, a choice of sensors for each.
# RAP-MUSIC needs the number of sources.

peak = evoked.copy().crop(0.09, 0.09)
sphere = mne.make_sphere_model("auto", None, evoked.info)
by_hand = []
for side in ("Left", "Right"):
    names = mne.read_vectorview_selection(f"{side}-temporal", info=evoked.info)
    half = peak.copy().pick(names, exclude="bads")
    half.info.normalize_proj()
    by_hand.append(mne.fit_dipole(half, noise_cov, sphere, verbose="error")[0])
window = evoked.copy().crop(0.04, 0.16)
music = mne.beamformer.rap_music(window, forward, noise_cov, n_dipoles=2)

fig, ax = plt.subplots(figsize=(5.5, 6), layout="constrained")
ax.scatter(*1e3 * forward["source_rr"][:, :2].T, s=4, color="0.88")
for label, dipoles, marker in [
    ("GMPF", result.dipoles, "o"),
    ("fit_dipole", by_hand, "s"),
    ("RAP-MUSIC", music, "^"),
]:
    pos = 1e3 * np.array([d.pos[np.abs(d.amplitude).argmax()] for d in dipoles])
    ax.plot(*pos[:, :2].T, marker, fillstyle="none", ms=10, mew=2, label=label)
    print(f"{label:10}", *pos.round())
ax.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)", title="From above")
ax.legend()
plt.show()

# %%
# Onwards
# -------
# The table has MNI positions and atlas labels, and the same dipoles can be measured in
# another condition. To compare conditions, fit them together with ``fit_conditions``.

frame = result.to_data_frame(subjects_dir)
print(frame.groupby("source")[["mni_x", "mni_y", "mni_z", "label"]].first().round())

left = mne.read_evokeds(folder / "sample_audvis-ave.fif", "Left Auditory", (None, 0))
print(result.time_courses(left).shape)
