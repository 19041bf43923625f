"""
An extent, a diffuse part and a candidate
=========================================

A real response is seldom a few points. Here we simulate three that are not, so that we
know the truth, and see how the result says so.
"""

# %%

import matplotlib.pyplot as plt
import numpy as np

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import draw_sources, simulate_evoked

head = make_template_head()
solver = GMPFSolver(head.forward, head.noise_cov, head_error=0, random_state=0)
pos, ori = draw_sources(head, 2, min_distance=0.07, random_state=4)
times = np.arange(-60, 180) / head.info["sfreq"]
early, late = np.exp(-0.5 * ((times - [[0.08], [0.18]]) / 0.02) ** 2)


def describe(dipoles, probabilities):
    """Print how far each dipole is from the nearest true source."""
    for dipole, probability in zip(dipoles, probabilities, strict=True):
        place = dipole.pos[np.abs(dipole.amplitude).argmax()]
        error = 1e3 * np.linalg.norm(pos - place, axis=1).min()
        print(f"{dipole.name}: probability {probability:.2f}, {error:.0f} mm off")


# %%
# An extent
# ---------
# A point is active first, and then a patch of cortex with a radius of 20 mm. Each is
# one dipole. ``extent`` is the spread of its currents along each axis, and is well
# under a patch's radius. Read it as "small" or "wide", and not as a measurement.

amplitude = [50e-9 * early, 300e-9 * late]
options = dict(tmin=times[0], nave=100, random_state=0)
evoked = simulate_evoked(head, pos, ori, amplitude, radius=[0, 0.02], **options)
result = solver.fit(evoked)
describe(result.dipoles, result.probability)
print("Extents in mm:", (1e3 * result.extent).round())

# %%
# The dashed circle is the extent. The filled one is another thing: it says how well
# the centre is known.

fig = result.plot()

# %%
# A diffuse part
# --------------
# Now the point is followed by weak activity all over the cortex. Dipoles fitted to
# that would be inventions, so it is returned apart, and drawn in purple.

options["diffuse"] = 60e-9 * late
evoked = simulate_evoked(head, pos[:1], ori[:1], [50e-9 * early], **options)
result = solver.fit(evoked)
describe(result.dipoles, result.probability)
print(f"Diffuse share: {result.diffuse_share:.2f}")
fig = result.plot()

# %%
# ``result.diffuse`` is its field and ``result.diffuse_map()`` its minimum-norm map.
# Report the share and the map, but read no coordinates from it.
#
# A candidate
# -----------
# Last, the point is weaker, and active together with the diffuse part. It could as well
# be a hot spot of that part, so it is no dipole. The likeliest such places are
# candidates, which are drawn hollow. Here one is the point, and the others are not.

evoked = simulate_evoked(head, pos[:1], ori[:1], [40e-9 * late], **options)
result = solver.fit(evoked)
print(len(result.dipoles), "dipoles")
describe(result.candidates, result.candidate_probability)
fig = result.plot()
plt.show()

# %%
# A candidate says where to look, and is no finding: diffuse activity alone has
# candidates too. If you know that the response is one dipole, say so. It is then
# returned, and keeps its low probability.

told = GMPFSolver(head.forward, head.noise_cov, n_dipoles=1, random_state=0).fit(evoked)
describe(told.dipoles, told.probability)
