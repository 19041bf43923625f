"""The subspace of the data, for each kind of preprocessing."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import resample

from mne_gmpf._input.channels import check_geometry, shared_channels
from mne_gmpf._input.sensors import Sensors
from mne_gmpf._input.values import warn_rectified
from mne_gmpf._record.time_courses import time_courses


@pytest.fixture(scope="module")
def brain(meeg_head):
    """Magnetometers and EEG with brain and sensor noise, and no projector."""
    info, rng = meeg_head.info, np.random.default_rng(0)
    gain = meeg_head.forward["sol"]["data"][:, ::50]
    data = gain @ rng.laplace(0, 2e-9, (gain.shape[1], 3000))
    scale = np.sqrt(mne.make_ad_hoc_cov(info).data)[:, None]
    raw = mne.io.RawArray(data + scale * rng.normal(size=data.shape), info.copy())
    return raw.del_proj().pick(["mag", "eeg"])


@pytest.fixture
def eeg(brain):
    return brain.copy().pick("eeg")


@pytest.fixture
def mag(brain):
    return brain.copy().pick("mag")


@pytest.fixture
def gain(meeg_head):
    forward = meeg_head.forward
    return lambda raw: forward["sol"]["data"][
        mne.pick_channels(forward.ch_names, raw.ch_names, ordered=True), ::20
    ].T.astype(float)


def covariance(raw, n=None):
    data = raw.get_data()[:, :n]
    return mne.Covariance(np.cov(data), raw.ch_names, [], [], data.shape[1] - 1)


def sensors_of(raw, cov=None, rank=None, data=True):
    return Sensors(raw.info, raw.ch_names, cov, rank, raw.get_data() if data else None)


def projectors(vectors, names):
    return [
        mne.Projection(
            data=dict(
                nrow=1, ncol=len(names), row_names=None, col_names=names, data=v[None]
            ),
            desc=f"vector {k}",
        )
        for k, v in enumerate(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
    ]


def assert_same(these, those, tolerance=1e-6):
    assert np.linalg.norm(these - those) < tolerance * np.linalg.norm(those)


def test_operators_agree_with_mne(brain, gain):
    raw = brain.copy().set_eeg_reference(projection=True)
    raw.add_proj(mne.compute_proj_raw(raw, n_mag=2, n_eeg=1))
    cov = covariance(raw)
    sensors, rank = sensors_of(raw, cov), 102 + 64 - 4
    scaled = sensors.reducer * np.sqrt(mne.make_ad_hoc_cov(raw.info).data)
    assert_same(scaled @ scaled.T, np.eye(rank))
    assert_same(sensors.reducer @ sensors.expander, np.eye(rank))
    assert_same(sensors.reducer @ sensors.projector, sensors.reducer)
    assert_same(sensors.whitener @ sensors.colorer, np.eye(rank))
    data = raw.get_data()[:, :50]
    projected = raw.copy().apply_proj().get_data()[:, :50] / sensors.scale[:, None]
    assert_same(sensors.projector @ data / sensors.scale[:, None], projected)
    assert_same(
        sensors.expander @ sensors.reducer @ data / sensors.scale[:, None], projected
    )
    sensors.warn_unrecorded(gain(raw))
    raw.pick("mag")
    ours, data = sensors_of(raw, cov).whitener, raw.get_data()[:, :50]
    theirs = mne.cov.compute_whitener(cov, raw.info)[0]
    assert_same((ours @ data).T @ ours @ data, (theirs @ data).T @ theirs @ data)


@pytest.mark.parametrize("reference", [["Cz"], ["P9", "P10"], "average", []])
def test_any_eeg_reference_is_the_same(eeg, gain, reference):
    expected = sensors_of(eeg, covariance(eeg))
    other = eeg.copy().set_eeg_reference(reference)
    imported = mne.io.RawArray(other.get_data(), eeg.info)  # no flag in info
    for raw in (other, imported):
        sensors = sensors_of(raw, covariance(raw))
        assert len(sensors.reducer) == 63
        assert not sensors.info["custom_ref_applied"]
        assert_same(sensors.reducer @ raw.get_data(), expected.reducer @ eeg.get_data())
        assert_same(*(s.whitener.T @ s.whitener for s in (sensors, expected)))
        sensors.warn_flat(raw.get_data())
        sensors.warn_unrecorded(gain(raw))


@pytest.mark.parametrize("reference", [["Cz"], "average"])
def test_a_dead_electrode_is_no_reference(eeg, reference):
    eeg.info["bads"] = ["Oz"]
    data = eeg.set_eeg_reference(reference).get_data()
    data[eeg.ch_names.index("Oz")], eeg.info["bads"] = 0, []
    with pytest.warns(RuntimeWarning, match="Flat.*Oz"):
        sensors_of(eeg).warn_flat(data)


def test_derived_eeg_is_refused(eeg):
    names = eeg.ch_names
    density = mne.preprocessing.compute_current_source_density(eeg.crop(0, 0.1))
    bipolar = mne.set_bipolar_reference(eeg, "Cz", "Pz").pick(["Cz-Pz"])
    for raw, match in ((density, "current source density"), (bipolar, "bipolar in Cz")):
        with pytest.raises(ValueError, match=match):
            shared_channels(raw.info, names, [], None)


@pytest.mark.parametrize("evidence", ["data", "covariance", "data, older covariance"])
def test_interpolated_electrodes_are_left_out(eeg, gain, evidence):
    original, older = eeg.get_data(), covariance(eeg)
    bads = eeg.info["bads"] = ["Iz", "Cz", "C1", "P9"]
    eeg.interpolate_bads()
    cov = {"data": None, "covariance": covariance(eeg)}.get(evidence, older)
    sensors = sensors_of(eeg, cov, data=evidence != "covariance")
    assert set(np.array(eeg.ch_names)[sensors.left_out]) == set(bads)
    assert len(sensors.reducer) == 63 - 4
    assert_same(sensors.reducer @ eeg.get_data(), sensors.reducer @ original)
    sensors.warn_unrecorded(gain(eeg))


@pytest.mark.parametrize("origin", ["auto", (0, 0, 0.04)])
def test_interpolated_electrodes_in_a_short_average(eeg, origin):
    evoked = mne.EvokedArray(eeg.filter(None, 30).get_data(stop=240), eeg.info)
    assert not sensors_of(evoked).left_out.any()
    bads = evoked.info["bads"] = ["F3", "P8"]
    sensors = sensors_of(evoked.interpolate_bads(origin=origin))
    assert set(np.array(eeg.ch_names)[sensors.left_out]) == set(bads)


def test_one_strong_pattern_is_no_interpolation(eeg, gain):
    data = eeg.get_data(stop=240)
    for field in gain(eeg)[::40]:
        strong = np.outer(field / field.std(), 1e3 * data[0])
        for samples in strong, strong + data:
            assert not Sensors(
                eeg.info, eeg.ch_names, None, None, samples
            ).left_out.any()


def test_rectified_data(head, evoked, brain):
    def check(inst):
        warn_rectified(inst.get_data(), np.array(inst.get_channel_types()))

    check(evoked)
    check(brain)
    check(mne.io.RawArray(brain.get_data() + 1e-2, brain.info))  # as a DC amplifier's
    pairs = evoked.pick("grad").data.reshape(102, 2, -1)
    evoked.pick(evoked.ch_names[::2]).data = np.linalg.norm(pairs, axis=1)
    with pytest.warns(RuntimeWarning, match="grad.*rectified"):
        check(evoked.apply_baseline((None, 0.02)))
    with pytest.warns(RuntimeWarning, match="eeg.*envelope"):
        check(brain.copy().pick("eeg").apply_hilbert(envelope=True))


def test_a_fit_names_rectified_data(solver, evoked):
    evoked.data = np.abs(evoked.data)
    with pytest.warns(RuntimeWarning):
        result = solver.fit(evoked.pick("mag"), 0.07, 0.08)
    assert any("rectified" in message for message in result.warnings)


@pytest.mark.parametrize("applied", [False, True])
def test_an_interpolated_coil_among_projectors(brain, gain, applied):
    mag = brain.copy().pick("mag")
    original = mag.get_data()
    mag.add_proj(mne.compute_proj_raw(mag, n_mag=2)).info["bads"] = [mag.ch_names[25]]
    data = (mag.apply_proj() if applied else mag).get_data()
    mag[25], mag.info["bads"] = data[[23, 24, 26, 27]].mean(0), []
    sensors = sensors_of(mag)
    assert np.flatnonzero(sensors.left_out).tolist() == [25]
    assert_same(sensors.reducer @ mag.get_data(), sensors.reducer @ original)
    sensors.warn_unrecorded(gain(mag))


@pytest.mark.parametrize("picks", ["mag", "eeg", ["mag", "eeg"]])
def test_ica(brain, gain, picks):
    raw = brain.copy().pick(picks)
    ica = mne.preprocessing.ICA(4, method="infomax", random_state=0, max_iter=5)
    ica.fit(raw, verbose="error").exclude = [0]
    cleaned, fields = ica.apply(raw.copy()), gain(raw)
    single = cleaned.get_data().astype(np.float32)
    for cov, data in ((covariance(cleaned), None), (covariance(raw), single)):
        sensors = Sensors(raw.info, raw.ch_names, cov, None, data)
        with pytest.warns(RuntimeWarning, match="lack 1 dimension.*projectors"):
            sensors.warn_unrecorded(fields)
    treated, offset = (
        ica.apply(mne.EvokedArray(size * fields.T, raw.info)).data for size in (1e-8, 0)
    )
    sensors.warn_unrecorded((treated - offset).T)
    # the manual's cure
    patterns = ica.pre_whitener_ * ica.get_components()[:, ica.exclude]
    raw.add_proj(projectors(patterns.T, ica.ch_names))
    cured = sensors_of(raw, covariance(raw))
    cured.warn_unrecorded(fields)
    assert_same(cured.reducer @ (treated - offset), 1e-8 * cured.reducer @ fields.T)


def test_a_covariance_of_lower_rank_than_the_data(mag, gain):
    cov = mne.compute_raw_covariance(mag, method="shrunk", rank=dict(mag=40))
    sensors = sensors_of(mag, cov)
    assert len(sensors.reducer) == 40
    sensors.warn_unrecorded(gain(mag))


@pytest.mark.parametrize("kind", ["few", "low-passed", "no noise", "loud", "NaN"])
def test_what_is_no_loss_of_rank(mag, gain, kind):
    data, info = mag.get_data(), mag.info
    if kind == "few":
        data = data[:, :60]
    elif kind == "low-passed":
        data = resample(data[:, :60], 600, axis=1)
        with info._unlock():
            info["lowpass"] = info["sfreq"] / 20
    elif kind == "no noise":
        data = gain(mag)[:8].T @ data[:8] * 1e4
    elif kind == "loud":
        data[:40] *= 1e3
    cov = covariance(mne.io.RawArray(data, info))
    data[0, 0] = np.nan if kind == "NaN" else data[0, 0]
    sensors = Sensors(info, mag.ch_names, cov, None, data.astype(">f4"))
    assert len(sensors.reducer) == 102
    assert sensors.subspace_key == sensors_of(mag, data=False).subspace_key
    white = sensors.whitener @ cov.data @ sensors.whitener.T
    assert_same(white, np.eye(len(white)), 1e-3)


def test_the_users_rank_keeps_the_leading_directions(brain):
    cov = covariance(brain)
    for rank, expected in ((dict(meg=30, eeg=500), 93), ("info", 165), ("full", 165)):
        assert len(sensors_of(brain, cov, rank).reducer) == expected
    for given in (cov, None):
        reducer = sensors_of(brain, given, dict(mag=30, eeg=1)).reducer[:, :102]
        kept = np.linalg.eigvalsh(reducer @ cov.data[:102, :102] @ reducer.T)[-30:]
        assert_same(kept, np.linalg.eigvalsh(cov.data[:102, :102])[-30:] / 20e-15**2)


@pytest.mark.parametrize("dtype", [">f8", ">f4", "<f4"])
@pytest.mark.parametrize("diagonal", [False, True])
def test_byte_order_and_precision(mag, dtype, diagonal):
    mag.add_proj(mne.compute_proj_raw(mag, n_mag=1))
    cov = covariance(mag).as_diag() if diagonal else covariance(mag)
    expected = sensors_of(mag, cov)
    cov["data"], vector = cov.data.astype(dtype), mag.info["projs"][0]["data"]
    vector["data"] = vector["data"].astype(dtype)
    sensors = Sensors(mag.info, mag.ch_names, cov, None, mag.get_data().astype(dtype))
    assert sensors.noise_cov.data.dtype == np.dtype(float)
    assert_same(*(s.whitener.T @ s.whitener for s in (sensors, expected)), 1e-3)


@pytest.mark.parametrize(
    "channel, part, change, match",
    [
        (-1, 1, 0.02, r"electrode positions.*20\.0 mm"),
        (0, 1, 0.003, r"coil positions.*3\.0 mm"),
        (0, 10, 0.5, "coil orientations"),
    ],
)
def test_other_sensors_warn(brain, channel, part, change, match):
    info = brain.info.copy()
    info["chs"][channel]["loc"][part] += change
    with pytest.warns(RuntimeWarning, match=match):
        check_geometry(info, brain.info, info.ch_names)


def test_eeg_without_a_montage_is_accepted(eeg):
    bare = mne.io.RawArray(eeg.get_data(), mne.create_info(eeg.ch_names, 600, "eeg"))
    check_geometry(bare.info, eeg.info, eeg.ch_names)
    assert len(sensors_of(bare).reducer) == 63


@pytest.mark.parametrize("rank, cov_rank", [(dict(meg=305), 306), (None, 80)])
def test_time_courses_with_more_bad_channels(result, rank, cov_rank):
    record, fitted = result._record, result.fitted.copy()
    cov = record.noise_cov.copy()
    root = np.linalg.cholesky(cov.data) @ np.random.default_rng(0).normal(
        size=(306, 900)
    )
    cov["data"], cov["nfree"] = np.cov(root[:, : cov_rank + 1]), 10_000
    record = replace(record, noise_cov=cov, settings=record.settings | dict(rank=rank))
    amplitudes = np.random.default_rng(1).normal(0, 1e-8, (2, 120))
    fitted.data = np.array([s.topography for s in record.sources]).T @ amplitudes
    fitted.info["bads"] = fitted.ch_names[:5]
    assert_same(time_courses(record, fitted), amplitudes)


def test_time_courses_pair_with_the_events_of_lazy_epochs(result, evoked):
    data = np.hstack([evoked.data, 1e4 * evoked.data, -evoked.data])
    events = np.array([[0, 0, 1], [120, 0, 2], [240, 0, 3]])
    raw, reject = mne.io.RawArray(data, evoked.info), dict(grad=4e-10)
    epochs = mne.Epochs(raw, events, None, 0, evoked.times[-1], None, reject=reject)
    courses, expected = result.time_courses(epochs), result.time_courses(evoked)
    assert epochs.events[:, 2].tolist() == [1, 3]
    assert_same(courses, np.array([expected, -expected]))


@pytest.mark.parametrize(
    "names, bipolar",
    [
        ("FP1-F7 F7-T7 T7-P7 P7-O1 T8-P8-0 T8-P8-1", [0, 1, 2, 3, 4, 5]),
        ("F3-M2 C3-M2 F4-M1 C4-M1", [0, 1, 2, 3]),
        ("F3-A1 F4-A1 Cz-A1 F3-F4 ECG", [3]),
        ("Fp1-REF Fp2-REF Cz-LE", []),
        ("A1-Fp1 A2-AF7 A3-AF3", []),
    ],
)
def test_bipolar_names(names, bipolar):
    names = names.split()
    info, derived = mne.create_info(names, 100, "eeg"), [names[k] for k in bipolar]
    for name in derived:
        with pytest.raises(ValueError, match=f"bipolar in {name}"):
            shared_channels(info, [name], [], None)
    if rest := [name for name in names if name not in derived]:
        assert shared_channels(info, names, derived, None) == rest


@pytest.mark.parametrize("kind", ["seeg", "ecog"])
def test_intracranial_electrodes(kind):
    info = mne.create_info(8, 100, kind)
    with pytest.raises(ValueError, match=f"{kind}.*not supported"):
        shared_channels(info, info.ch_names, [], None)
