"""Recordings as labs have them, each with known sources."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import assert_found, assert_same_dipoles, bumps, forward_on, record
from mne.io.constants import FIFF

from mne_gmpf import GMPFSolver
from mne_gmpf.datasets import HeadModel, make_template_head
from mne_gmpf.simulation import draw_sources, simulate_evoked

RESPONSES = bumps([0.07, 0.12], 60e-9)


def solve(forward, noise_cov, evoked, **options):
    return GMPFSolver(forward, noise_cov, random_state=0, **options).apply(evoked)


def check_system(head, info, mm=5):
    forward = forward_on(head, info=info)
    other = HeadModel(
        info, forward, mne.make_ad_hoc_cov(info, dict(mag=2e-13)), head.bem
    )
    evoked, pos = record(other, RESPONSES)
    assert_found(solve(forward, other.noise_cov, evoked), pos, mm)


def noise_raw(head, seed=9):
    noise = record(head, np.zeros((0, 24_000)), seed, nave=1)[0]
    return mne.io.RawArray(noise.data, noise.info)


@pytest.fixture(scope="module")
def ctf_head():
    return make_template_head("ctf151")


@pytest.mark.parametrize("picks", ["mag", "grad", "eeg", ["meg", "eeg"]])
def test_channel_types(meeg_head, picks):
    evoked, pos = record(meeg_head, RESPONSES, nave=200)
    assert_found(
        solve(meeg_head.forward, meeg_head.noise_cov, evoked.pick(picks)), pos, 5
    )


@pytest.mark.parametrize("cap, mm", [(19, 12), (32, 8)])
def test_small_caps(meeg_head, cap, mm):
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    if cap == 19:
        names = [n for n in names if not n.startswith(("AF", "FC", "CP", "PO", "Oz"))]
    assert len(names) == cap
    evoked, pos = record(meeg_head, RESPONSES, nave=400)
    assert_found(
        solve(meeg_head.forward, meeg_head.noise_cov, evoked.pick(names)), pos, mm
    )


def test_kit(ctf_head):
    info = ctf_head.info.copy()
    for channel in info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_KIT_GRAD
    check_system(ctf_head, info)


def test_opm(head):
    info = mne.pick_info(head.info, mne.pick_types(head.info, meg="mag")[::2])
    for channel in info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
        channel["loc"][:3] -= 0.014 * channel["loc"][9:]  # down to the scalp
    check_system(head, info)


def test_ctf_with_references_and_compensation(ctf_head):
    rng, names = np.random.default_rng(0), ctf_head.info.ch_names
    refs = mne.create_info([f"BG{k}" for k in range(5)], 600, "ref_meg")
    for channel, below in zip(refs["chs"], ctf_head.info["chs"][::30], strict=False):
        channel.update(loc=below["loc"].copy(), coil_type=FIFF.FIFFV_COIL_CTF_REF_MAG)
        channel["loc"][:3] *= 1.6
    blank = mne.io.RawArray(np.zeros((len(names), 2)), ctf_head.info)
    info = blank.add_channels([mne.io.RawArray(np.zeros((5, 2)), refs)], True).info
    weights = rng.normal(0, 0.5, (len(names), 5))
    matrix = dict(
        nrow=len(names), ncol=5, row_names=names, col_names=refs.ch_names, data=weights
    )
    scales = dict(rowcals=np.ones(len(names)), colcals=np.ones(5))
    with info._unlock():
        info["comps"] = [
            dict(
                ctfkind=0x47334252, kind=3, save_calibrated=False, data=matrix, **scales
            )
        ]
    # the fields come from a Forward in which the references are ordinary sensors
    plain = info.copy()
    with plain._unlock():
        plain["comps"] = []
    for channel in plain["chs"]:
        channel["kind"] = FIFF.FIFFV_MEG_CH
    cov = mne.make_ad_hoc_cov(plain, dict(mag=1e-13))
    cov["data"][-5:] /= 1e4  # quiet references leave the compensated noise white
    sensors = HeadModel(plain, forward_on(ctf_head, info=plain), cov, ctf_head.bem)
    evoked, pos = record(sensors, RESPONSES)
    raw = mne.io.RawArray(evoked.data, info).apply_gradient_compensation(3)
    evoked = mne.EvokedArray(raw.get_data(), raw.info, nave=50)
    assert_found(solve(forward_on(ctf_head, info=evoked.info), cov, evoked), pos)
    with pytest.raises(ValueError, match=r"grade 3.*grade 0"):
        solve(ctf_head.forward, cov, evoked)


def test_maxwell_filtered(head, evoked, truth):
    raw = noise_raw(head)
    both = mne.io.RawArray(np.hstack([evoked.data, raw.get_data()]), raw.info)
    both = mne.preprocessing.maxwell_filter(both, origin=(0, 0.01, 0.045))
    cov = mne.compute_raw_covariance(both, tmin=0.2, rank="info")
    evoked = mne.EvokedArray(both.get_data()[:, :120], both.info, nave=50)
    for rank in (None, "info", dict(meg=60)):
        found = GMPFSolver(head.forward, cov, rank=rank, random_state=0).fit(evoked)
        assert_found(found.dipoles, truth, 5)
        assert found.dipoles[0].nfree.max() < 80


def test_ica_cleaned(head, evoked, truth):
    raw, rng = noise_raw(head).pick("mag"), np.random.default_rng(0)
    evoked.pick("mag")
    artifacts = rng.normal(0, 1e-12, (102, 3))
    raw = mne.io.RawArray(
        raw.get_data() + artifacts @ rng.laplace(size=(3, 24_000)), raw.info
    )
    evoked.data += artifacts @ rng.laplace(size=(3, 120))
    ica = mne.preprocessing.ICA(3, method="infomax", random_state=0).fit(
        raw, verbose="error"
    )
    ica.exclude = [0, 1, 2]
    cov = mne.compute_raw_covariance(ica.apply(raw), verbose="error")
    with pytest.warns(RuntimeWarning, match="lack 3 dimension.*ICA"):
        dipoles = solve(head.forward, cov, ica.apply(evoked))
    assert_found(dipoles, truth, 6)
    assert dipoles[0].nfree.max() == 102 - 3 - 1


def test_order_and_other_channels_change_nothing(head, evoked, result):
    kinds = ["stim", "eog", "ecg"]
    extra = mne.EvokedArray(
        np.full((3, 120), np.nan), mne.create_info(kinds, 600, kinds)
    )
    evoked.add_channels([extra], force_update_info=True)
    evoked.reorder_channels(
        np.random.default_rng(0).permutation(evoked.ch_names).tolist()
    )
    cov = mne.pick_channels_cov(head.noise_cov, head.info.ch_names[::-1], ordered=True)
    found = GMPFSolver(head.forward, cov, random_state=0).fit(evoked)
    assert_same_dipoles(found.dipoles, result.dipoles)
    assert found.fitted.ch_names == [
        name for name in evoked.ch_names if name not in kinds
    ]
    np.testing.assert_allclose(
        found.fitted.get_data(head.info.ch_names), result.fitted.data
    )


def test_bads_anywhere_equal_absent_channels(head, solver, evoked, truth):
    names = head.info.ch_names
    expected = solver.apply(evoked.copy().drop_channels(names[:6]))
    forward = mne.pick_channels_forward(head.forward, names[1:])
    cov = mne.pick_channels_cov(head.noise_cov, exclude=names[1:2])
    evoked.drop_channels(names[2:3])
    forward["info"]["bads"], cov["bads"], evoked.info["bads"] = (
        [names[3]],
        [names[4]],
        [names[5]],
    )
    forward["sol"]["data"][2] = cov["data"][3] = cov["data"][:, 3] = evoked.data[
        2:5
    ] = np.nan
    assert_found(expected, truth)
    assert_same_dipoles(solve(forward, cov, evoked), expected)


def test_projectors_active_or_not(head, solver, evoked, truth):
    projs = mne.compute_proj_raw(noise_raw(head), n_mag=3, n_grad=2)
    evoked.data[mne.pick_types(evoked.info, meg="grad")] += (
        1e-10 * projs[0]["data"]["data"].T
    )
    evoked.add_proj(projs)
    idle, applied = solver.fit(evoked), solver.fit(evoked.copy().apply_proj())
    assert not evoked.proj
    assert_found(idle.dipoles, truth)
    assert_found(applied.dipoles, truth)
    assert idle.residual.proj
    np.testing.assert_allclose(idle.measured.data, evoked.apply_proj().data, atol=1e-20)


@pytest.mark.parametrize("kind", ["diagonal", "ad hoc", "empty room"])
def test_crude_covariances(head, evoked, truth, kind):
    cov = mne.make_ad_hoc_cov(head.info, dict(grad=2e-12, mag=6e-14))
    if kind == "empty room":
        cov = mne.compute_raw_covariance(noise_raw(replace(head, noise_cov=cov)))
    else:
        cov = (
            head.noise_cov.copy().as_diag()
            if kind == "diagonal"
            else mne.make_ad_hoc_cov(head.info)
        )
    assert_found(solve(head.forward, cov, evoked), truth, 6)


def test_grand_average_and_difference(head, solver):
    pos, ori = draw_sources(head, 2, 0.05, 4)
    a, b, c = (
        simulate_evoked(head, pos, ori, RESPONSES * [[1], [size]], random_state=seed)
        for seed, size in enumerate([1, 1, 0])
    )
    assert_found(
        solver.apply(mne.grand_average([a, b])), pos, 6
    )  # either wall of a sulcus
    assert_found(solver.apply(mne.combine_evoked([a, c], [1, -1])), pos[1:])


def test_one_sample_and_decimation(solver, evoked, truth):
    assert_found(solver.apply(evoked.copy().crop(0.07, 0.07)), truth[:1], 5)
    found = solver.fit(evoked.decimate(4, offset=1))
    assert_found(found.dipoles, truth)
    np.testing.assert_allclose(found.residual.times, evoked.times)


@pytest.mark.parametrize("conversion", ["surf_ori", "force_fixed"])
def test_forward_orientations(head, evoked, result, truth, conversion):
    forward = mne.convert_forward_solution(head.forward, **{conversion: True})
    dipoles = solve(forward, head.noise_cov, evoked)
    assert_found(dipoles, truth, 6)
    assert dipoles[0].ori[0] @ result.dipoles[0].ori[0] > 0.8
    assert dipoles[0].amplitude.max() == pytest.approx(50e-9, rel=0.4)


def test_a_sphere_does_not_blow_up_the_radial_moment(head):
    sphere = mne.make_sphere_model((0, 0.01, 0.045), None)
    round_head = replace(head, forward=forward_on(head, bem=sphere), bem=sphere)
    evoked, pos = record(round_head, RESPONSES)
    dipoles = solve(round_head.forward, head.noise_cov, evoked)
    assert_found(dipoles, pos)
    assert dipoles[0].amplitude.max() == pytest.approx(60e-9, rel=0.3)


@pytest.mark.parametrize("spacing, mm", [("oct5", 6), ("all", 4), (2, 5)])
def test_spacings(head, subjects_dir, evoked, truth, spacing, mm):
    src = mne.setup_source_space(
        "fsaverage5", spacing, subjects_dir=subjects_dir, add_dist=False
    )
    assert_found(solve(forward_on(head, src), head.noise_cov, evoked), truth, mm)


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.parametrize("radius", [0.005, 0.008, 0.02, 1.0])
def test_forward_restricted_to_a_label_or_hemisphere(head, radius, seed):
    evoked, pos = record(head, RESPONSES[:1], seed)
    side = int(pos[0, 0] > 0)
    near = np.linalg.norm(head.forward["src"][side]["rr"] - pos, axis=1) < radius
    label = mne.Label(np.flatnonzero(near), hemi=("lh", "rh")[side])
    forward = mne.forward.restrict_forward_to_label(head.forward, label)
    found = GMPFSolver(forward, head.noise_cov, random_state=0).fit(evoked)
    assert_found(found.dipoles, pos, 5)
    assert len(found.posterior_map().vertices[1 - side]) == 0


def test_raw_skips_bad_annotations(head, solver):
    evoked, pos = record(head, bumps([0.2, 0.5, 0.8], 300e-9, duration=1), nave=1)
    data = evoked.data
    data[:, 280:320] = np.nan
    raw = mne.io.RawArray(data, evoked.info, first_samp=1000)
    raw.set_annotations(
        mne.Annotations([0.4, 0.1], [0.2, 0.2], ["BAD_jump", "stimulus"])
    )
    found = solver.fit(raw, 0.1, 0.95)
    assert_found(found.dipoles, pos[[0, 2]], 6)
    assert sorted(
        d.times[d.amplitude.argmax()] for d in found.dipoles
    ) == pytest.approx([0.2, 0.8], abs=0.015)
    assert not found.n_dipoles[(found.times >= 0.4) & (found.times < 0.6)].any()
    np.testing.assert_allclose(found.n_dipoles_probability.sum(1), 1)
    with pytest.raises(ValueError, match="annotated as bad"):
        solver.fit(raw, 0.45, 0.55)
