"""The error of ForwardInterpolator in a volume, against MNE's exact forward."""

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_gmpf import ForwardInterpolator

N_POINTS, SEED = 1000, 0
DEEP = 0.015  # m from the inner skull's nearest vertex


def main() -> None:
    """Print the relative error of the lead field at random places in each grid."""
    mne.set_log_level("error")
    root = mne.datasets.sample.data_path(download=False)
    info = mne.io.read_info(root / "MEG/sample/sample_audvis-ave.fif")
    trans = root / "MEG/sample/sample_audvis_raw-trans.fif"
    surfaces = root / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    bem = mne.make_bem_solution(mne.read_bem_surfaces(surfaces))
    print("grid, points, sensors, median / 95th percentile (%) of all and of deep")
    for step in (7.0, 5.0):
        src = mne.setup_volume_source_space(pos=step, bem=bem)
        forward = mne.make_forward_solution(info, trans, src, bem)
        interpolator, rng = ForwardInterpolator(forward), np.random.default_rng(SEED)
        pos = rng.choice(forward["source_rr"], N_POINTS)
        pos = interpolator.project(pos + rng.uniform(-step, step, pos.shape) / 2000)
        rr = mne.transforms.apply_trans(
            np.linalg.inv(forward["mri_head_t"]["trans"]), pos
        )
        src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=np.ones_like(rr)))
        exact = mne.make_forward_solution(info, trans, src, bem)
        gain = exact["sol"]["data"].reshape(-1, N_POINTS, 3)
        difference = interpolator.gain(pos) - gain
        deep = KDTree(bem["surfs"][-1]["rr"]).query(rr)[0] > DEEP
        types = np.array(info.get_channel_types(interpolator.ch_names))
        for kind in ("mag", "grad", "eeg"):
            wrong, true = difference[types == kind], gain[types == kind]
            if kind == "eeg":  # average reference
                wrong, true = wrong - wrong.mean(0), true - true.mean(0)
            error = np.linalg.norm(wrong, axis=(0, 2)) / np.linalg.norm(
                true, axis=(0, 2)
            )
            cells = [
                "{:.1f} / {:.1f}".format(*100 * np.quantile(part, [0.5, 0.95]))
                for part in (error, error[deep])
            ]
            print(f"{step:g} mm", forward["nsource"], kind, *cells, sep="\t")


if __name__ == "__main__":
    main()
