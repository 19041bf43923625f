"""
The continuous head model and the regions of interest
=====================================================

A Forward knows the field at a few thousand points, millimetres apart. The filter's
particles live between them, and a minimum-norm map tells it where to look first.
"""

# %%
# Between the vertices
# --------------------
# We walk 25 mm along the cortex, and follow the field in the sensor that sees it best.
# The nearest vertex gives a staircase. The interpolated field follows the exact one.

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

from mne_gmpf import ForwardInterpolator, GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_path, draw_sources, simulate_evoked

head = make_template_head()
interpolator = ForwardInterpolator(head.forward)
pos, ori = draw_sources(head, 2, min_distance=0.08, random_state=1)
distance = np.linspace(0, 0.025, 100)
path = interpolator.project(draw_path(head, pos[0], distance)[0])
vertices = head.forward["source_rr"]
nearest = vertices[KDTree(vertices).query(path)[1]]

moment = np.full((1, 100), 1e-8)
exact = simulate_evoked(head, [path], ori[:1], moment, nave=10**12).data
best = np.abs(exact).max(1).argmax()

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
near = np.linalg.norm(vertices - path.mean(0), axis=1) < 0.016
left.plot(*1e3 * vertices[near, 1:].T, "o", color="0.6", label="Source points")
left.plot(*1e3 * path[:, 1:].T, label="Walk")
left.set(aspect="equal", xlabel="y (mm)", ylabel="z (mm)")
left.legend()
right.plot(1e3 * distance, 1e13 * exact[best], color="0.8", lw=6, label="Exact")
for label, points in [("Interpolated", path), ("Nearest vertex", nearest)]:
    field = interpolator.gain(points)[best] @ (1e-8 * ori[0])
    right.plot(1e3 * distance, 1e13 * field, label=label)
right.set(xlabel="Distance walked (mm)", ylabel="Field of 10 nAm (fT/cm)")
right.legend()
plt.show()

# %%
# Regions of interest
# -------------------
# Points are drawn from the dSPM map and clustered. The regions are centimetres wide,
# and there may be more or fewer of them than sources. They give the filter its first
# dipoles, and propose places for new ones.

times = np.arange(120) / head.info["sfreq"]
amplitude = 30e-9 * np.exp(-0.5 * ((times - [[0.08], [0.11]]) / 0.02) ** 2)
evoked = simulate_evoked(head, pos, ori, amplitude, random_state=0)
result = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0).fit(
    evoked
)

stc = result.roi_map
pairs = zip(head.forward["src"], stc.vertices, strict=True)
mapped = 1e3 * np.vstack([hemi["rr"][numbers] for hemi, numbers in pairs])
strength = np.linalg.norm(stc.data, axis=1)
order = strength.argsort()

fig, axes = plt.subplots(1, 2, figsize=(9, 5), sharey=True, layout="constrained")
axes[0].scatter(*mapped[order, :2].T, c=strength[order], cmap="Reds", s=45)
axes[1].scatter(*mapped[:, :2].T, color="0.92", s=45)
for k, roi in enumerate(result.rois):
    axes[1].plot(*1e3 * roi["pos"][:, :2].T, ".", label=f"Region {k + 1}")
found = 1e3 * np.array([dipole.pos[0] for dipole in result.dipoles])
axes[1].plot(*found[:, :2].T, "ko", ms=11, fillstyle="none", label="Dipoles")
axes[1].plot(*1e3 * pos[:, :2].T, "k+", ms=11, label="Truth")
for ax, title in zip(axes, ["dSPM", "Draws from the map"], strict=True):
    ax.set(aspect="equal", title=title, xlabel="x (mm)")
axes[0].set_ylabel("y (mm)")
fig.legend(loc="outside right center")
plt.show()

# %%
# The same step runs all along. The filter spends fewer particles on a dipole that has
# settled, and none at a step that renews no dipole.

fig = result.plot_diagnostics()
