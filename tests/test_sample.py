"""MNE's sample recording, where it is installed."""

import mne
import numpy as np
import pytest
from helpers import assert_same_dipoles, peak_positions
from scipy.spatial.distance import cdist

from mne_gmpf import ForwardInterpolator, GMPFSolver, read_result
from mne_gmpf.datasets import HeadModel
from mne_gmpf.simulation import draw_sources, simulate_evoked

AUDITORY = [(51.6, 15.7, 70.3), (-60, 4, 58)]  # head frame, mm
SOURCES = {
    "Left Auditory": AUDITORY[1:],  # three trials are too few for the right one
    "Right Auditory": AUDITORY,
    "Left visual": [(12, -57, 76)],
    "Right visual": [(-22, -57, 68)],
}


@pytest.fixture(scope="module")
def root(require):
    path = mne.datasets.sample.data_path(download=False)
    require(
        (path / "MEG/sample/sample_audvis-ave.fif").is_file(),
        "needs the sample dataset",
    )
    return path


@pytest.fixture(scope="module")
def sample(root):
    folder = root / "MEG/sample"
    return (
        mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif"),
        mne.read_cov(folder / "sample_audvis-cov.fif"),
        mne.read_evokeds(folder / "sample_audvis-ave.fif", baseline=(None, 0)),
    )


@pytest.mark.parametrize("seed", range(5))
def test_responses_are_found_and_the_baseline_is_quiet(sample, seed):
    forward, cov, evokeds = sample
    solver = GMPFSolver(forward, cov, random_state=seed)
    for evoked in evokeds:
        meg = evoked.copy().pick("meg")
        dipoles = solver.apply(meg, 0.04, 0.16)
        assert len(dipoles) <= 6
        assert (
            cdist(SOURCES[evoked.comment], 1e3 * peak_positions(dipoles)).min(1).max()
            < 20
        )
        assert solver.apply(meg, -0.2, 0) == []


def test_interpolation_error(root, sample):
    forward, info = sample[0], sample[2][0].copy().pick("grad").info
    forward = mne.pick_types_forward(forward, meg="grad")
    bem = mne.make_bem_solution(
        mne.read_bem_surfaces(
            sorted((root / "subjects/sample/bem").glob("sample-*-*-*-bem.fif"))[-1]
        )
    )
    interpolator, rng = ForwardInterpolator(forward), np.random.default_rng(0)
    pos = interpolator.project(
        rng.choice(forward["source_rr"], 200) + rng.normal(0, 0.002, (200, 3))
    )
    rr = mne.transforms.apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), pos)
    src = mne.setup_volume_source_space(
        pos=dict(rr=rr, nn=np.tile([0, 0, 1.0], (200, 1)))
    )
    exact = mne.make_forward_solution(info, forward["mri_head_t"], src, bem)
    exact = mne.pick_channels_forward(exact, interpolator.ch_names)["sol"][
        "data"
    ].reshape(-1, 200, 3)
    error = np.linalg.norm(interpolator.gain(pos) - exact, axis=(0, 2))
    assert np.median(error / np.linalg.norm(exact, axis=(0, 2))) < 0.01


def test_anatomy_and_files(root, sample, tmp_path):
    forward, cov, evokeds = sample
    subjects, trans = root / "subjects", forward["mri_head_t"]
    result = GMPFSolver(forward, cov, random_state=0).fit(evokeds[2], 0.04, 0.16)
    result.save(tmp_path / "x-gmpf.h5")
    back = read_result(tmp_path / "x-gmpf.h5")
    assert_same_dipoles(back.dipoles, result.dipoles)
    np.testing.assert_allclose(
        back.time_courses(evokeds[3]), result.time_courses(evokeds[3])
    )
    back.residual.save(tmp_path / "residual-ave.fif")
    first, dipole = back.to_data_frame(subjects).iloc[0], result.dipoles[0]
    mni = mne.head_to_mni(dipole.pos[:1], "sample", trans, subjects)[0]
    np.testing.assert_allclose(
        first[["mni_x", "mni_y", "mni_z"]].to_numpy(float), mni, atol=1e-3
    )
    assert first["hemisphere"] == "rh"
    assert first["label"].endswith("-rh")
    fig = mne.viz.plot_dipole_locations(dipole, trans, "sample", subjects, show=False)
    assert "GOF" in fig.axes[0].get_title() + fig.get_suptitle()


def test_drawn_sources_lie_inside_the_skull(root, sample):
    forward, cov, evokeds = sample
    surfaces = mne.read_bem_surfaces(
        min((root / "subjects/sample/bem").glob("sample-*-*-*-bem.fif"))
    )
    info, bem = evokeds[0].copy().pick("mag").info, mne.make_bem_solution(surfaces[-1:])
    head = HeadModel(info, mne.pick_channels_forward(forward, info.ch_names), cov, bem)
    pos, ori = draw_sources(head, 1000, 0.001, 0)
    assert simulate_evoked(head, pos, ori, np.full((1000, 1), 1e-9)).data.any()
