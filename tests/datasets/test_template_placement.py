"""Fitting the template to sensors as users have them."""

from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from mne_gmpf.datasets import make_template_forward, make_template_head
from mne_gmpf.datasets._alignment import scales, to_template
from mne_gmpf.datasets._coregistration import place_template
from mne_gmpf.datasets._scalp import template_scalp


def cap(names, montage=None):
    return mne.create_info(names, 100.0, "eeg").set_montage(montage)


def positions(info):
    return np.array([ch["loc"][:3] for ch in info["chs"]])


RENAMED = "colin27_1005" in mne.channels.get_builtin_montages()
STANDARD = "colin27_1005" if RENAMED else "standard_1005"
BRAIN = 0.05 * np.vstack([np.eye(3), -np.eye(3)]) + [0, -0.02, 0.02]
NAMES = mne.channels.make_standard_montage("biosemi64").ch_names
POS = positions(cap(NAMES, STANDARD))
NUMBERS = [f"E{k}" for k in range(64)]
FIDUCIALS = np.array([[-0.0825, 0, 0], [0, 0.114, 0], [0.0825, 0, 0]])


def digitised(pos, names=NUMBERS, fiducials=FIDUCIALS, **points):
    if fiducials is not None:
        points.update(zip(("lpa", "nasion", "rpa"), fiducials, strict=True))
    ch_pos = dict(zip(names, pos, strict=True))
    return cap(
        names, mne.channels.make_dig_montage(ch_pos, coord_frame="head", **points)
    )


def brain_error(placement, matrix):
    misses = apply_trans(placement.to_head, BRAIN) - apply_trans(matrix, BRAIN)
    return np.linalg.norm(misses, axis=1).max()


def on_template(placement):
    return to_template(placement.to_head, np.array(list(placement.electrodes.values())))


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_a_known_head_is_recovered(seed):
    rng, scalp = np.random.default_rng(seed), template_scalp()
    stretch = np.diag([*rng.uniform(0.85, 1.05) * rng.uniform(0.95, 1.05, 3), 1])
    truth = scalp.to_head @ stretch
    skin = scalp.project(to_template(scalp.to_head, POS))
    hair = skin + 0.002 * skin / np.linalg.norm(skin, axis=1, keepdims=True)
    pos = apply_trans(truth, hair) + rng.normal(0, 0.001, hair.shape)
    placement = place_template(
        digitised(pos, NUMBERS, apply_trans(truth, scalp.fiducials))
    )
    assert brain_error(placement, truth) < 0.002
    np.testing.assert_allclose(on_template(placement), skin, atol=0.005)


@pytest.mark.parametrize(
    "montage", ["biosemi256", "easycap-M1", "EGI_256", "GSN-HydroCel-257", "mgh60"]
)
def test_standard_caps_fit_without_a_warning(montage):
    info = cap(mne.channels.make_standard_montage(montage).ch_names, montage)
    placement = place_template(info)
    assert list(placement.electrodes) == info.ch_names
    moved = np.linalg.norm(
        list(placement.electrodes.values()) - positions(info), axis=1
    )
    assert np.median(moved) < 0.01
    assert np.abs(scales(placement.to_head) - 1).max() < 0.1
    if montage == "GSN-HydroCel-257":  # the cheeks' electrodes stay on the cheeks
        assert on_template(placement)[:, 2].min() < -0.08


def test_a_sphere_lands_where_the_names_say_at_any_radius():
    sphere = positions(cap(NAMES, "biosemi64"))
    standard = on_template(place_template(cap(NAMES)))
    large, small = (
        place_template(digitised(k * sphere, NAMES, None)) for k in (1, 0.9)
    )
    assert np.median(np.linalg.norm(on_template(large) - standard, axis=1)) < 0.007
    np.testing.assert_allclose(on_template(small), on_template(large), atol=1e-4)
    np.testing.assert_allclose(small.to_head[:3], 0.9 * large.to_head[:3], atol=1e-3)


def test_names_turn_a_cap_with_no_fiducials():
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("z", -90, degrees=True).as_matrix()
    turn[:3, 3] = [0.01, 0.02, -0.04]
    placement = place_template(digitised(apply_trans(turn, POS), NAMES, None))
    assert brain_error(placement, turn @ template_scalp().to_head) < 0.004


def test_made_up_fiducials_are_not_believed():
    shift = np.eye(4)
    shift[2, 3] = -0.045
    with pytest.warns(RuntimeWarning, match="neither fiducials nor"):
        placement = place_template(digitised(apply_trans(shift, POS), NUMBERS, None))
    assert brain_error(placement, shift @ template_scalp().to_head) < 0.008


@pytest.mark.parametrize("style", ["{}", "EEG {}-REF", "{}.."])
def test_names_alone_give_the_standard_positions(style, capsys):
    info = cap([style.format(name.upper()) for name in NAMES])
    placement = place_template(info)
    assert "standard 10-05 positions" in capsys.readouterr().out
    np.testing.assert_allclose(placement.to_head, template_scalp().to_head)
    moved = np.linalg.norm(list(placement.electrodes.values()) - POS, axis=1)
    assert np.median(moved) < 0.005


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_missing_positions(blank):
    named, numbered = digitised(POS, NAMES), digitised(POS)
    named["chs"][5]["loc"][:] = numbered["chs"][5]["loc"][:] = blank
    assert np.linalg.norm(place_template(named).electrodes[NAMES[5]] - POS[5]) < 0.006
    with pytest.warns(RuntimeWarning, match="E5: left out"):
        assert "E5" not in place_template(numbered).electrodes
    numbered["bads"] = ["E5"]
    assert len(place_template(numbered).electrodes) == 63


def test_strays_do_not_move_the_fit():
    clean = place_template(digitised(POS)).to_head
    info = digitised(POS, hsp=np.vstack([POS, [[0.1, 0.1, 0.2], [3.0, 0, 0]]]))
    info["chs"][3]["loc"][:3] *= 1.3
    with pytest.warns(RuntimeWarning, match="scalp: E3"):
        assert brain_error(place_template(info), clean) < 0.001
    info["chs"][3]["loc"][:3] *= 1000
    with pytest.raises(ValueError, match=r"E3 lie .* info\['bads'\]"):
        place_template(info)
    info["bads"] = ["E3"]
    assert brain_error(place_template(info), clean) < 0.001


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1000 * POS, NUMBERS, 1000 * FIDUCIALS), "millimetres.*by 1000"),
        ((100 * POS,), "centimetres"),
        ((POS / 0.095, NAMES, None), "unit sphere"),
        ((POS / 1000,), "twice"),
        ((0.4 * POS, NUMBERS, 0.4 * FIDUCIALS), "no head's size"),
        ((POS, NUMBERS, 1000 * FIDUCIALS), "units|metres"),
        ((POS * [1, 1, 0],), "plane"),
        ((0 * POS + 0.05,), "same position"),
        ((POS * [-1, 1, 1], NAMES), "left and right"),
        ((POS * [-1, 1, 1], NAMES, None), "left and right"),
        ((POS[::-1], NAMES), "another order"),
        ((POS[:, [0, 2, 1]], NUMBERS, None), "top of a head"),
        ((POS * [1, 1, -1],), "upside down"),
        ((np.random.default_rng(0).uniform(-0.1, 0.1, (64, 3)),), "poor fit"),
        ((POS[:3], NUMBERS[:3]), "at least 5"),
        ((np.nan * POS,), "set_montage"),
    ],
)
def test_what_is_no_head_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_template_forward(digitised(*arguments))


def test_doubtful_heads_are_warned_of():
    with pytest.warns(RuntimeWarning, match="infant"):
        place_template(digitised(0.65 * POS, NUMBERS, 0.65 * FIDUCIALS))
    swapped = [{"C3": "C4", "C4": "C3"}.get(name, name) for name in NAMES]
    with pytest.warns(RuntimeWarning, match="C4, C3. Are they swapped"):
        place_template(digitised(POS, swapped))


def test_meg_needs_a_head_in_the_helmet(head):
    assert brain_error(place_template(head.info), template_scalp().to_head) < 1e-6
    info = head.info.copy()
    for shift in (-0.05, 0.5):
        info["dev_head_t"]["trans"][2, 3] += shift
        with pytest.raises(ValueError, match="not in the helmet"):
            place_template(info)
    info["dev_head_t"] = None
    with pytest.raises(ValueError, match="no head position"):
        place_template(info)


def test_other_input():
    with pytest.raises(TypeError, match=r"\.info"):
        make_template_forward("x-ave.fif")
    with pytest.raises(ValueError, match="no MEG or EEG"):
        make_template_forward(mne.create_info(8, 100.0, "misc"))


def test_names_with_a_reference():
    sites = ["Fp1", "Fp2", "F7", "F8", "Cz", "T7", "T8", "O1", "O2"]
    plain, shared = (
        place_template(mne.create_info([site + end for site in sites], 100, "eeg"))
        for end in ("", "-A1")
    )
    np.testing.assert_array_equal(
        *(list(p.electrodes.values()) for p in (plain, shared))
    )
    chain = [f"{a}-{b}" for a, b in pairwise(sites)]
    with pytest.raises(ValueError, match="bipolar in Fp1-Fp2"):
        place_template(mne.create_info(chain, 100, "eeg"))
    with pytest.warns(RuntimeWarning, match="F7-F8: left out"):
        place_template(mne.create_info([*sites, "F7-F8"], 100, "eeg"))
    with pytest.raises(ValueError, match=r"seeg.*not supported"):
        place_template(mne.create_info(sites, 100, "seeg"))


def test_the_template_head_wears_a_spherical_cap_at_its_named_sites():
    head = make_template_head(None, "biosemi64", spacing="ico2")
    info, to_head = head.info, head.forward["mri_head_t"]["trans"]
    worn = template_scalp().project(to_template(to_head, positions(info)))
    named = mne.channels.make_standard_montage(STANDARD).get_positions()["ch_pos"]
    misses = np.linalg.norm(worn - [named[name] for name in NAMES], axis=1)
    assert np.median(misses) < 0.012
    assert brain_error(place_template(head.info), to_head) < 0.006
    # the forward solution also serves data that have this montage
    np.testing.assert_allclose(positions(info), positions(cap(NAMES, "biosemi64")))
