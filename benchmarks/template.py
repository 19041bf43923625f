"""What a template head costs: sources in the sample subject's head, fitted without it.

Needs MNE's sample dataset. Each trial has one source of 50 nAm, in noise with the
subject's covariance. "sphere" has lost the head's shape: its electrodes are moved onto
a sphere, as in many standard montages.
"""

import argparse
import warnings

import mne
import numpy as np
import pandas
from mne.transforms import apply_trans, invert_transform

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import HeadModel, make_template_forward
from mne_gmpf.simulation import draw_sources, simulate_evoked

ROOT = mne.datasets.sample.data_path()
FOLDER, SUBJECTS_DIR = ROOT / "MEG" / "sample", ROOT / "subjects"


def sample_head(kind, bem):
    evoked = mne.read_evokeds(FOLDER / "sample_audvis-ave.fif", 0)
    info = evoked.pick(kind, exclude="bads").info
    forward = mne.read_forward_solution(FOLDER / "sample_audvis-meg-eeg-oct-6-fwd.fif")
    noise_cov = mne.read_cov(FOLDER / "sample_audvis-cov.fif")
    return HeadModel(info, forward.pick_channels(info.ch_names), noise_cov, bem)


def on_sphere(evoked):
    evoked = evoked.copy()
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(evoked.info, "eeg", units="m")
    for ch in evoked.info["chs"]:
        outward = ch["loc"][:3] - centre
        ch["loc"][:3] = centre + radius * outward / np.linalg.norm(outward)
    return evoked


def simulate(head, n_trials):
    times = np.arange(90) / head.info["sfreq"]
    amplitude = 50e-9 * np.exp(-0.5 * ((times[None] - 0.075) / 0.018) ** 2)
    pos, ori = draw_sources(head, n_trials, min_distance=0.005, random_state=0)
    return [
        (p, simulate_evoked(head, [p], [o], amplitude, nave=100, random_state=k))
        for k, (p, o) in enumerate(zip(pos, ori, strict=True))
    ]


def score(head, forward, trials):
    """Compare each trial's strongest dipole with the truth, in mm."""
    solver = GMPFSolver(forward, head.noise_cov, random_state=0)
    centre = mne.bem.fit_sphere_to_headshape(head.info, units="m")[1]
    to_mri = invert_transform(head.forward["mri_head_t"])
    to_mni = mne.read_talxfm("sample", SUBJECTS_DIR)
    subjects_dir = SUBJECTS_DIR if forward is head.forward else None
    rows = []
    for truth, evoked in trials:
        table = solver.fit(evoked).to_data_frame(subjects_dir)
        if table.empty:
            rows.append(dict(found=0, ghosts=0))
            continue
        peak = table.loc[table["amplitude"].abs().idxmax()]
        miss = 1e3 * (peak[["head_x", "head_y", "head_z"]].to_numpy(float) - truth)
        mni = 1e3 * apply_trans(to_mni, apply_trans(to_mri, truth))
        rows.append(
            dict(
                found=1,
                ghosts=table["source"].nunique() - 1,
                error=np.linalg.norm(miss),
                radial=miss @ (truth - centre) / np.linalg.norm(truth - centre),
                mni=np.linalg.norm(peak[["mni_x", "mni_y", "mni_z"]].to_numpy() - mni),
                radius=1e3 * peak["radius"],
            )
        )
    return pandas.DataFrame(rows)


def summarise(rows):
    fits = rows[rows["found"] == 1]
    return {
        "found": rows["found"].mean(),
        "ghosts": rows["ghosts"].mean(),
        "MNI mm": fits["mni"].median(),
        "r90": fits["radius"].median(),
        "MNI cover": (fits["mni"] <= fits["radius"]).mean(),
        "mm": fits["error"].median(),
        "cover": (fits["error"] <= fits["radius"]).mean(),
        "outward": fits["radial"].mean(),
        "RMS radial": np.sqrt((fits["radial"] ** 2).mean()),
        "RMS tangential": np.sqrt(
            (fits["error"] ** 2 - fits["radial"] ** 2).mean() / 2
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument(
        "--kinds", nargs="+", choices=["eeg", "meg"], default=["eeg", "meg"]
    )
    options = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("once")
    table = {}
    for kind in options.kinds:
        layers = (0.3, 0.006, 0.3) if kind == "eeg" else (0.3,)
        bem = mne.make_bem_solution(
            mne.make_bem_model("sample", 3, layers, SUBJECTS_DIR)
        )
        head = sample_head(kind, bem)
        trials = simulate(head, options.trials)
        table[kind, "own MRI"] = summarise(score(head, head.forward, trials))
        forward = make_template_forward(head.info)
        table[kind, "digitised"] = summarise(score(head, forward, trials))
        if kind == "eeg":
            trials = [(truth, on_sphere(evoked)) for truth, evoked in trials]
            forward = make_template_forward(trials[0][1].info)
            table[kind, "sphere"] = summarise(score(head, forward, trials))
    frame = pandas.DataFrame(table.values(), pandas.MultiIndex.from_tuples(table))
    print(frame.round(2).to_string())


if __name__ == "__main__":
    main()
