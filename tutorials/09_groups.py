"""
A group, from trials to a tested difference
===========================================

Sixteen people see rare and common stimuli under 64 electrodes. Everyone has an early
visual source, and three in four a later one that is larger for rare stimuli. Both are
faint, and each person's lies a little elsewhere, on another fold.
"""

# %%
# A study
# -------

import mne
import numpy as np
from scipy import stats

import mne_gmpf
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import simulate_epochs

head = make_template_head(None, "biosemi64", sfreq=125)
forward, times = head.forward, np.arange(-25, 63) / 125
to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
mni = 1e3 * mne.transforms.apply_trans(to_mni, forward["source_rr"])
normals = np.vstack([space["nn"][space["vertno"]] for space in forward["src"]])
common = np.array([[30, -85, 10], [-50, -45, 40]])

rng, study = np.random.default_rng(0), {}
for k in range(16):
    aims = common + rng.normal(0, 5, (2, 3))
    own = np.linalg.norm(mni - aims[:, None], axis=2).argmin(1)
    peaks = rng.normal([[0.12], [0.3]], 0.01)
    waves = 1e-9 * np.exp(-0.5 * ((times - peaks) / [[0.02], [0.035]]) ** 2)
    study[f"sub-{k + 1:02}"] = {
        name: simulate_epochs(
            head,
            forward["source_rr"][own],
            normals[own],
            waves * [[35], [late * (k % 4 > 0)]],
            n_trials=40,
            random_state=rng,
        )
        for name, late in dict(common=15, rare=40).items()
    }

# %%
# The fit
# -------
# Here all share one head. With your data, pass a dict of Forwards, each from the
# person's MRI or from ``make_template_forward``.

group = mne_gmpf.fit_group(study, forward, tmin=0, random_state=0)
group

# %%
# The cross is the common place, and the dots are people's own. A hollow dot is someone
# who probably lacks the source.

fig = group.plot()

# %%

plotter = group.plot_3d()

# %%
# Each person has a result of their own, with the group's dipoles in the group's order.

fig = group["sub-02"].plot()

# %%
# A test
# ------
# The table has one row per person, condition and source. Everyone is tested, whether
# or not they have the source: choosing people by their data would bias the test.

table = group.to_data_frame()
for source, rows in table.groupby("source"):
    nam = 1e9 * rows.pivot(index="person", columns="condition", values="amplitude")
    test = stats.ttest_rel(nam["rare"], nam["common"])
    print(
        f"{source}: rare - common = {(nam['rare'] - nam['common']).mean():.1f} nAm,",
        end=" ",
    )
    print(f"t({test.df}) = {test.statistic:.1f}, p = {test.pvalue:.2g}")

# %%
# Or let a cluster test find the times. The two conditions have as many trials, so the
# test is fair although the same data gave the dipoles: see :doc:`/groups`.

difference = group.time_courses("rare") - group.time_courses("common")
_, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
    difference,
    adjacency=mne.stats.combine_adjacency(len(group.times), np.eye(len(group.mni))),
    seed=0,
)
for (samples, sources), p in zip(clusters, p_values, strict=True):
    if p < 0.05:
        start, stop = 1e3 * group.times[[samples.min(), samples.max()]]
        print(f"Source {sources[0] + 1}: {start:.0f} to {stop:.0f} ms, p = {p:.3f}")
