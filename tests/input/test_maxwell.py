"""The rebuilt Maxwell filter, against MNE's own applied to the same fields."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from mne_gmpf._head.head import Head
from mne_gmpf._input.channels import check_geometry
from mne_gmpf._input.maxwell import lead_operator, recorded_gain, warn_of_other_filter
from mne_gmpf._input.multipoles import Expansion
from mne_gmpf._input.sensors import Sensors, fingerprint

ORIGIN = (0, 0.01, 0.045)


@pytest.fixture(scope="module")
def info(head):
    info = head.info.copy()
    with info._unlock():
        info["hpi_results"] = [dict(coord_trans=info["dev_head_t"].copy())]
    return info


@pytest.fixture(scope="module")
def fields(head):
    """The Forward's info and (n, channels) gain, for an info."""
    rr = head.forward["source_rr"][::200]
    src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=np.eye(3)[[2] * len(rr)]))
    sphere = mne.make_sphere_model(ORIGIN, None)

    def compute(info):
        forward = mne.make_forward_solution(info, None, src, sphere)
        return forward["info"], forward["sol"]["data"].T

    return compute


@pytest.fixture(scope="module")
def plain(info, fields):
    return fields(info)


@pytest.fixture(scope="module")
def filtered(info, plain):
    return maxwell(info, plain[1])


def maxwell(info, gain, **options):
    raw = mne.io.RawArray(gain.T.copy(), info)
    raw = mne.preprocessing.maxwell_filter(raw, **dict(origin=ORIGIN) | options)
    return raw.info, raw.get_data("meg").T


def error(filtered, forward, picks="meg"):
    """The relative error of the rebuilt fields, in units of typical noise."""
    (info, expected), (forward_info, gain) = filtered, forward
    picks = mne.pick_types(info, meg=picks == "meg" or picks)
    names, modelled = [info.ch_names[k] for k in picks], forward_info["ch_names"]
    found = recorded_gain(
        mne.pick_info(info, picks), forward_info, gain, modelled, names
    )
    scale = np.sqrt(mne.make_ad_hoc_cov(info).data[picks])
    wrong, whole = (found - expected[:, picks]) / scale, expected[:, picks] / scale
    return np.linalg.norm(wrong) / np.linalg.norm(whole)


@pytest.mark.parametrize("picks", ["meg", "mag"])
def test_default_filter(filtered, plain, picks):
    assert error(filtered, plain, picks) < 1e-5
    assert np.linalg.norm(filtered[1] - plain[1]) > 0.03 * np.linalg.norm(plain[1])


@pytest.mark.parametrize(
    "options",
    [
        dict(regularize=None, int_order=6, ext_order=2),
        dict(coord_frame="meg", origin=(0, 0.01, 0), int_order=7),
    ],
)
def test_other_expansions(info, plain, options):
    assert error(maxwell(info, plain[1], **options), plain) < 1e-5


def test_the_record_of_an_older_mne(filtered):
    info, expansion = filtered[0].copy(), Expansion.of(filtered[0])
    record = info["proc_history"][0]
    record["creator"] = "mne-python v1.6.1"
    components = record["max_info"]["sss_info"]["components"]
    components[:] = np.isin(np.arange(95), expansion.inner + expansion.outer)
    assert len(expansion.inner) < 80
    assert Expansion.of(info) == expansion


def test_bad_channels(info, plain):
    info = info.copy()
    info["bads"] = info.ch_names[10:300:100]
    filtered = maxwell(info, plain[1])
    assert error(filtered, plain) < 0.02  # their names are not on record
    broken = plain[1].copy()
    broken[:, 10] = np.nan
    assert error(filtered, (info, broken)) < 1e-5


def test_tsss(info, plain, filtered):
    noise = np.random.default_rng(0).normal(0, 1e-13, (1200, 306))
    joint = maxwell(info, noise, st_duration=2)[0]
    assert Expansion.of(joint) == Expansion.of(filtered[0])
    assert Expansion.of(maxwell(info, noise, st_duration=2, st_only=True)[0]) is None


def test_fine_calibration(info, plain, fields):
    rng, locs = np.random.default_rng(0), np.array([ch["loc"] for ch in info["chs"]])
    for loc in locs:
        turn = Rotation.from_rotvec(rng.normal(0, 0.005, 3))
        loc[3:] = turn.apply(loc[3:].reshape(3, 3)).ravel()
    errors = rng.normal(0, 0.002, (306, 1))
    errors[mne.pick_types(info, meg="mag")] += 1
    calibration = dict(ch_names=info.ch_names, locs=locs, imb_cals=list(errors))
    filtered = maxwell(info, plain[1], calibration=calibration)
    calibrated = fields(filtered[0])
    check_geometry(filtered[0], plain[0], info.ch_names)
    assert error(filtered, plain, "mag") < 0.025
    assert error(filtered, calibrated) < 0.025
    with pytest.warns(RuntimeWarning, match="fine-calibrated.*unfiltered"):
        error(filtered, calibrated, "mag")


def test_destination(info, plain, fields, filtered):
    destination = info["dev_head_t"].copy()
    destination["trans"][2, 3] -= 0.008
    moved = maxwell(info, plain[1], destination=destination)
    assert error(moved, plain) < 1e-5
    check_geometry(moved[0], plain[0], info.ch_names)
    there = fields(moved[0])
    assert error(moved, there) < 0.015
    with pytest.warns(RuntimeWarning, match="another head position"):
        check_geometry(filtered[0], there[0], info.ch_names)
    assert fingerprint(moved[0], info.ch_names) != fingerprint(
        filtered[0], info.ch_names
    )


def test_movement_compensation(info, plain, fields):
    moved = info.copy()
    moved["dev_head_t"]["trans"][0, 3] += 0.002
    trans, gain = moved["dev_head_t"]["trans"], fields(moved)[1]
    quaternion = mne.transforms.rot_to_quat(trans[:3, :3])
    head_pos = np.array([[0, *quaternion, *trans[:3, 3], 1, 0, 0]])
    assert error(maxwell(info, gain, head_pos=head_pos), plain) < 0.04


@pytest.mark.parametrize("picks", [True, "mag"])
def test_a_forward_that_has_had_the_filter(info, filtered, picks):
    picks = mne.pick_types(info, meg=picks)
    part, gain = mne.pick_info(info, picks), filtered[1][:, picks]
    assert lead_operator(filtered[0], part, gain, part.ch_names, part.ch_names) is None


def test_a_forward_that_lacks_channels(info, plain, filtered):
    part = mne.pick_info(info, picks := mne.pick_types(info, meg="mag"))
    with pytest.warns(RuntimeWarning, match="306 channels.*only 102.*all MEG"):
        error(filtered, (part, plain[1][:, picks]), "mag")


@pytest.mark.parametrize("step", [1, 3, 6])
def test_the_rank_is_the_filters_whatever_the_covariance(filtered, step):
    info, data = filtered[0], filtered[1].T[::step]
    n_free = info["proc_history"][0]["max_info"]["sss_info"]["nfree"]
    for cov in (None, mne.make_ad_hoc_cov(info)):
        sensors = Sensors(info, info.ch_names[::step], cov, None)
        assert len(sensors.reducer) == len(sensors.whitener) == min(n_free, len(data))
        lost = sensors.expander @ sensors.reducer @ data - data
        assert np.linalg.norm(lost) < 1e-5 * np.linalg.norm(data)


def shifted(info, shift):
    info = info.copy()
    info["dev_head_t"]["trans"][:3, 3] += shift
    return info


@pytest.mark.parametrize("bads", [[], [10, 110]])
def test_a_head_position_that_the_user_set(info, fields, plain, bads):
    mean = shifted(info, [0.003, -0.004, 0.008])
    mean["bads"] = [mean.ch_names[k] for k in bads]
    forward = fields(mean)
    filtered = maxwell(mean, forward[1])
    assert error(filtered, forward, "mag") < 1e-5
    with pytest.warns(RuntimeWarning, match="another head position"):
        check_geometry(filtered[0], plain[0], info.ch_names)


@pytest.mark.parametrize("picks", [slice(None), slice(6, None)])
def test_a_filter_on_the_gradiometers_alone(info, plain, picks):
    grad = mne.pick_types(info, meg="grad")[picks]
    filtered = maxwell(mne.pick_info(info, grad), plain[1][:, grad])
    assert error(filtered, plain) < 1e-5


@pytest.mark.parametrize("ignore_ref", [False, True])
def test_reference_coils(fields, ignore_ref):
    helmet = mne.channels.read_meg_canonical_info("ctf275")
    info = mne.create_info(helmet["nchan"] + 12, 600, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    info["dev_head_t"]["trans"][2, 3] = 0.05
    places = [(x, y, 0.25) for x in (-0.05, 0.05) for y in (-0.05, 0.05)]
    coils = [(ch["coil_type"], ch["loc"]) for ch in helmet["chs"]] + [
        (FIFF.FIFFV_COIL_CTF_REF_MAG, np.r_[place, np.roll(np.eye(3), k, 0).ravel()])
        for place in places
        for k in range(3)
    ]
    for ch, (coil, loc) in zip(info["chs"], coils, strict=True):
        ch.update(coil_type=coil, loc=loc.copy())
    gain = fields(info)[1]
    for ch in info["chs"][-12:]:
        ch["kind"] = FIFF.FIFFV_REF_MEG_CH
    own = mne.pick_info(info, np.arange(helmet["nchan"]))
    raw = mne.preprocessing.maxwell_filter(
        mne.io.RawArray(gain.T.copy(), info), origin=ORIGIN, ignore_ref=ignore_ref
    )
    names, expected = own.ch_names, raw.get_data(own.ch_names).T
    found = recorded_gain(raw.info, own, gain[:, :-12], names, names)
    assert np.linalg.norm(found - expected) < 0.005 * np.linalg.norm(expected)
    if not ignore_ref:
        with pytest.warns(RuntimeWarning, match="keep any 'ref_meg'"):
            recorded_gain(raw.pick(names).info, own, gain[:, :-12], names, names)


@pytest.fixture(scope="module")
def noise(head):
    root = np.linalg.cholesky(head.noise_cov.data)
    return np.random.default_rng(0).normal(size=(421, 306)) @ root.T


def head_pos(info):
    trans = info["dev_head_t"]["trans"]
    quaternion = mne.transforms.rot_to_quat(trans[:3, :3])
    return np.array([[0, *quaternion, *trans[:3, 3], 1, 0, 0]])


def compare(filtered, forward_info, picks=True):
    info = mne.pick_info(filtered[0], picks := mne.pick_types(filtered[0], meg=picks))
    warn_of_other_filter(info, forward_info, info.ch_names, filtered[1].T[picks])


@pytest.mark.parametrize("picks, rise", [(True, -0.008), ("mag", 0.008)])
def test_movement_compensation_far_from_the_first_position(info, noise, picks, rise):
    mean = shifted(info, [0.006, 0, rise])
    options = dict(destination=mean["dev_head_t"])
    compare(maxwell(info, noise, **options), mean, picks)
    near = head_pos(shifted(info, [0.001, 0, -0.001]))
    compare(maxwell(info, noise, head_pos=near, **options), mean, picks)
    with pytest.warns(RuntimeWarning, match="movement compensation.*mean head"):
        compare(maxwell(info, noise, head_pos=head_pos(mean), **options), mean, picks)
    compare(maxwell(mean, noise, head_pos=head_pos(mean)), mean, picks)  # the cure


def test_data_that_the_filter_did_not_make(info, noise):
    filtered = maxwell(info, noise)
    raw = mne.io.RawArray(filtered[1].T, filtered[0])
    raw.add_proj(
        mne.compute_proj_raw(raw, duration=None, n_mag=2, verbose="error")
    ).apply_proj()
    compare((raw.info, raw.get_data().T), info)
    other = maxwell(info, noise, origin=(0.02, 0, 0.02))[1]
    with pytest.warns(RuntimeWarning, match="outside the multipoles.*one origin"):
        compare((filtered[0], (filtered[1] + other) / 2), info)


def test_a_filter_with_no_record_is_not_blamed_on_the_low_pass(info, plain, noise):
    slow = mne.filter.filter_data(noise.T, 600, None, 40, method="iir")
    epochs = mne.EpochsArray(slow[None], info)
    evoked = mne.epochs.average_movements(epochs, head_pos(info), origin=ORIGIN)
    sensors = Sensors(evoked.info, evoked.ch_names, None, None, evoked.data)
    assert len(sensors.reducer) == 80
    with pytest.warns(RuntimeWarning, match="average_movements"):
        sensors.warn_unrecorded(plain[1])


def test_every_fit_has_the_warnings(head, filtered):
    forward = mne.pick_types_forward(head.forward, meg="mag")
    model, info = Head(forward, None), filtered[0]
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="306 channels.*only 102") as caught:
            model.setup(info, model.channels(info), None)
        assert len(caught) == 1
