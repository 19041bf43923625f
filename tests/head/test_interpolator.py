"""The continuous head model, against MNE's exact forward solution."""

import mne
import numpy as np
import pytest
from helpers import forward_on

from mne_gmpf import ForwardInterpolator
from mne_gmpf.simulation import draw_sources


def relative_errors(head, forward, seed=0):
    interpolator = ForwardInterpolator(forward)
    pos = interpolator.project(draw_sources(head, 100, 0.005, seed)[0])
    rr = mne.transforms.apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), pos)
    src = mne.setup_volume_source_space(
        pos=dict(rr=rr, nn=np.tile([0, 0, 1.0], (100, 1)))
    )
    exact = mne.make_forward_solution(head.info, forward["mri_head_t"], src, head.bem)
    exact = exact["sol"]["data"].reshape(-1, 100, 3)
    error = interpolator.gain(pos) - exact
    return np.linalg.norm(error, axis=(0, 2)) / np.linalg.norm(exact, axis=(0, 2))


@pytest.mark.parametrize("spacing, limit", [("oct6", 0.01), ("all", 0.005), (2, 0.02)])
def test_error_against_the_exact_field(head, subjects_dir, spacing, limit):
    src = mne.setup_source_space(
        "fsaverage5", spacing, subjects_dir=subjects_dir, add_dist=False
    )
    assert np.median(relative_errors(head, forward_on(head, src))) < limit


def test_every_source_point_gives_its_own_column(head):
    # every seventh vertex leaves mostly holes and orphans
    vertices = [hemi["vertno"][::7] for hemi in head.forward["src"]]
    stc = mne.SourceEstimate(np.zeros((sum(map(len, vertices)), 1)), vertices, 0, 1)
    for forward in (
        head.forward,
        mne.forward.restrict_forward_to_stc(head.forward, stc),
    ):
        gain = ForwardInterpolator(forward).gain(forward["source_rr"]).reshape(306, -1)
        np.testing.assert_allclose(gain, forward["sol"]["data"], atol=1e-9)


def test_orientation_conventions(head):
    pos = head.forward["source_rr"][::50]
    free = ForwardInterpolator(head.forward).gain(pos)
    rotated = mne.convert_forward_solution(head.forward, surf_ori=True)
    np.testing.assert_allclose(ForwardInterpolator(rotated).gain(pos), free, atol=1e-9)
    fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
    along = (ForwardInterpolator(fixed).gain(pos) * fixed["source_nn"][::50]).sum(2)
    np.testing.assert_allclose(along, fixed["sol"]["data"][:, ::50], atol=1e-9)


def test_channel_order_is_that_of_the_forward(head):
    names = head.forward.ch_names[::-1]
    reverse = ForwardInterpolator(mne.pick_channels_forward(head.forward, names))
    pos = [[0.05, 0, 0.07]]
    assert reverse.ch_names == names
    np.testing.assert_allclose(
        reverse.gain(pos)[::-1], ForwardInterpolator(head.forward).gain(pos)
    )
    assert reverse.gain(np.zeros((0, 3))).shape == (306, 0, 3)


@pytest.mark.parametrize(
    "pos, match",
    [([[50, 0, 70]], "metres"), ([[0, np.nan, 0]], "NaN"), ([[0, 0]], "shape")],
)
def test_bad_positions(head, pos, match):
    with pytest.raises(ValueError, match=match):
        ForwardInterpolator(head.forward).gain(pos)
