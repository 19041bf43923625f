"""What no brain makes: artefacts, and sizes in the wrong units."""

import mne
import numpy as np
import pytest
from helpers import assert_found, bumps, record

from mne_gmpf import GMPFSolver
from mne_gmpf._head.artefacts import Artefacts
from mne_gmpf._head.head import Head
from mne_gmpf._head.rough import CENTRE, rough_fields
from mne_gmpf._input.recording import read_recording


def in_sphere(info, pos):
    """Compute MNE's (channels, 3 * points) MEG fields of any points, with no skull."""
    normals = np.tile([0, 0, 1.0], (len(pos), 1))
    src = mne.setup_volume_source_space(pos=dict(rr=np.array(pos), nn=normals))
    sphere = mne.make_sphere_model(CENTRE, None)
    return mne.make_forward_solution(info, None, src, sphere, eeg=False)["sol"]["data"]


def test_rough_fields_are_those_of_a_sphere(head):
    pos = np.array([[0.03, 0.08, -0.02], [0.0, -0.03, 0.07]])
    exact, rough = (
        in_sphere(head.info, pos),
        rough_fields(pos, head.info, head.info.ch_names),
    )
    for kind in ("mag", "grad"):
        picks = mne.pick_types(head.info, meg=kind)
        error = 1e-7 * rough.T[picks] - exact[picks]
        assert np.linalg.norm(error) < 0.08 * np.linalg.norm(exact[picks])


@pytest.mark.needs("artefacts")
def test_a_blink_is_named_and_is_no_dipole(head, solver):
    evoked, pos = record(head, bumps([0.08], duration=0.5))
    eyes = in_sphere(head.info, [[-0.03, 0.075, -0.015], [0.034, 0.075, -0.015]])
    evoked.data += (
        eyes @ np.tile([0, 0.3, 1], 2)[:, None] * bumps([0.35], 6e-7, 0.03, 0.5)
    )
    with pytest.warns(RuntimeWarning, match=r"artefact at 3\d\d ms.*the eyes"):
        result = solver.fit(evoked)
    assert_found(result.dipoles, pos)
    assert "eyes" in result.warnings[0]


@pytest.mark.needs("live blinks")
def test_a_blink_is_no_live_dipole_and_hides_none(head, solver):
    evoked, pos = record(head, 60e-9 * np.sin(np.arange(420)[None] / 6))
    eyes = in_sphere(head.info, [[-0.03, 0.075, -0.015], [0.034, 0.075, -0.015]])
    evoked.data += (
        eyes @ np.tile([0, 0.3, 1], 2)[:, None] * bumps([0.5], 6e-7, 0.03, 0.7)
    )
    stream = solver.stream(evoked.info, 50)
    shown = [stream.update(block) for block in np.split(evoked.data, 14, axis=1)][8:]
    near = [[np.linalg.norm(d.pos[0] - pos) < 0.01 for d in now] for now in shown]
    assert near.count([True]) >= 5  # of six; the other may hold its steepest part


@pytest.mark.needs("eyes")
def test_a_glance_under_a_response_is_no_source_in_an_average_alone(head):
    evoked, pos = record(head, bumps([0.35], 100e-9, duration=0.6), tmin=-0.2)
    eyes = in_sphere(head.info, [[-0.03, 0.075, -0.015], [0.034, 0.075, -0.015]])
    glance = eyes @ np.tile([0, 0.3, 1], 2)[:, None] * bumps([0.36], 5e-8, 0.02, 0.6)
    evoked.data += glance
    result = GMPFSolver(head.forward, random_state=0).fit(evoked.apply_baseline())
    assert_found(result.dipoles, pos, 8)
    assert result.diffuse_share < 0.05


def test_a_blink_is_named_in_any_trial(head, solver):
    trials = [record(head, bumps([], duration=0.5), k, nave=1)[0] for k in range(10)]
    noise = mne.EpochsArray([trial.data for trial in trials], trials[0].info)
    eyes = in_sphere(head.info, [[-0.03, 0.075, -0.015], [0.034, 0.075, -0.015]])
    blink = eyes @ np.tile([0, 0.3, 1], 2)[:, None] * bumps([0.35], 2e-6, 0.03, 0.5)
    noise._data[[1, 7]] += blink
    with pytest.warns(
        RuntimeWarning, match=r"epoch 1 \(and likewise in epoch 7\).*eyes"
    ):
        results = solver.fit_epochs(noise, 0.05)
    assert not any(result.dipoles for result in results)
    assert [k for k, result in enumerate(results) if result.warnings] == [1, 7]


@pytest.mark.needs("rare artefacts")
def test_the_brains_noise_in_magnetometers_is_no_artefact(head):
    evoked = record(head, bumps([], duration=0.5))[0].pick("mag")
    rows = [head.forward.ch_names.index(name) for name in evoked.ch_names]
    fields, rng = head.forward["sol"]["data"][rows, ::7], np.random.default_rng(0)
    setup = Head(head.forward, None).setup(evoked.info, evoked.ch_names, None)
    artefacts = Artefacts(setup)
    for _ in range(20):
        currents = rng.normal(0, 1e-9, (fields.shape[1], 300))
        evoked.data = fields @ mne.filter.filter_data(currents, 600, None, 120)
        artefacts.search(read_recording(evoked, evoked.ch_names, None, None))
    assert not len(artefacts.patterns)


@pytest.mark.parametrize("kind", ["meg", "eeg"])
def test_a_stimulus_artefact_is_named_and_hides_no_response(meeg_head, kind):
    evoked, pos = record(meeg_head, bumps([0.135], 100e-9, 0.008), tmin=-0.1)
    places = np.array([channel["loc"] for channel in evoked.pick(kind).info["chs"]])
    pattern = 5e-4 * places[:, :3] @ [1, 0.3, -0.5]
    if kind == "meg":  # a uniform field, which gradiometers do not see
        pattern = 2e-11 * places[:, 9:] @ [0.6, 0, 0.8]
        pattern *= np.array(evoked.get_channel_types()) == "mag"
    evoked.data[:, 60:63] += np.outer(pattern, [1, -0.5, 0.15])
    solver = GMPFSolver(meeg_head.forward, meeg_head.noise_cov, random_state=0)
    with pytest.warns(RuntimeWarning, match="artefact at 0 ms.*outside the head"):
        assert_found(solver.apply(evoked), pos, 8)


@pytest.mark.parametrize("factor", [1e3, 1e-6])
@pytest.mark.parametrize("amplitude", [100e-9, 0])
def test_eeg_in_the_wrong_units_gets_a_warning(meeg_head, factor, amplitude):
    evoked = record(
        meeg_head, bumps([0.2], amplitude, duration=0.3), tmin=-0.1, nave=10
    )[0]
    evoked.pick("eeg").data *= factor
    with pytest.warns(RuntimeWarning, match="no brain.*units"):
        GMPFSolver(meeg_head.forward, random_state=0).fit(evoked)
