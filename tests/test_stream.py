"""Live data."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import assert_found, assert_same_dipoles, bumps, record
from mne.utils import catch_logging

from mne_gmpf import GMPFSolver
from mne_gmpf._filter.filter import GibbsFilter
from mne_gmpf.simulation import draw_path, draw_sources, simulate_evoked


@pytest.fixture
def steps(monkeypatch):
    """List the filter's configuration after each of its steps."""
    taken, step = [], GibbsFilter.step

    def watched(*arguments):
        outcome = step(*arguments)
        taken.append(outcome.configuration)
        return outcome

    monkeypatch.setattr(GibbsFilter, "step", watched)
    return taken


@pytest.mark.parametrize("size", [1, 11, 66])
def test_blocks_do_not_matter_and_the_result_is_that_of_fit(
    solver, evoked, result, truth, size
):
    reference = solver.stream(evoked.info, 50).update(evoked.data[:, :66])
    stream, buffer = solver.stream(evoked.info, nave=50), np.empty_like(evoked.data)
    for start in range(0, 120, size):
        block = evoked.data[:, start : start + size]
        buffer[:, : block.shape[1]] = block  # acquisition systems reuse their buffer
        now = stream.update(buffer[:, : block.shape[1]])
        if start + size == 66:
            assert_same_dipoles(now, reference)
        if start == 7 * size:
            stream.result()  # must not disturb the stream
    assert_found(reference, truth, 6)  # one is ending, and the other has begun
    assert reference[0].times.tolist() == [65 / 600]
    assert now == []
    assert_same_dipoles(stream.result().dipoles, result.dipoles)


def test_a_rejected_block_leaves_the_stream_usable(solver, evoked, result):
    stream = solver.stream(evoked.info, nave=50)
    with pytest.raises(ValueError, match="no data"):
        stream.result()
    stream.update(evoked.data[:, :50])
    broken = evoked.data.copy()
    broken[3, -1] = np.nan
    for block, match in [
        (broken, "NaN"),
        (evoked.data.T, "shape"),
        (1e15 * evoked.data, "fT"),
    ]:
        with pytest.raises(ValueError, match=match):
            stream.update(block)
    with pytest.raises(TypeError, match="block"):
        stream.update(evoked)
    stream.update(evoked.data[:, :0])
    stream.update(evoked.data[:, 50:])
    assert_same_dipoles(stream.result().dipoles, result.dipoles)


def test_bounded_history_keeps_the_state_flat(head, solver):
    evoked, pos = record(head, bumps([0.25], duration=0.5))
    evoked.pick("mag")
    stream, sizes = solver.stream(evoked.info, 50, history=0.5), []
    for k in range(16):
        stream.update(evoked.data)
        if k in (3, 15):
            sizes.append(len(pickle.dumps(stream)))
    assert abs(sizes[1] - sizes[0]) < evoked.data.nbytes / 2
    found = stream.result()
    assert (found.times[0], len(found.times)) == (7.5, 300)
    assert_found(found.dipoles, pos, 6)


@pytest.mark.needs("live steps")
def test_live_dipole_follows_a_travelling_source(head, solver):
    start = draw_sources(head, 1, random_state=0)[0][0]
    pos, ori = draw_path(head, start, np.linspace(0, 0.04, 240))
    evoked = simulate_evoked(
        head, pos[None], ori[None], np.full((1, 240), 60e-9), random_state=0
    )
    stream, errors, names = solver.stream(evoked.info, 50), [], []
    for stop in range(20, 241, 20):
        dipoles = stream.update(evoked.data[:, stop - 20 : stop])
        errors.append(np.linalg.norm(dipoles[0].pos[0] - pos[stop - 1]))
        names += [dipole.name for dipole in dipoles]
    assert np.mean(errors) < 0.005  # the best fixed place would be 10 mm off
    assert names.count(names[0]) >= 0.8 * len(names)


def test_a_standing_source_keeps_its_evidence(head, solver):
    evoked, pos = record(head, 40e-9 * np.sin(np.arange(240)[None] / 6))
    stream = solver.stream(evoked.info, 50)
    shown = [stream.update(block) for block in np.split(evoked.data, 12, axis=1)][4:]
    errors = [np.linalg.norm(dipole.pos[0] - pos) for now in shown for dipole in now]
    assert len(errors) >= 6
    assert max(errors) < 0.003


def test_a_source_that_trembles_is_not_set_moving(head, solver, steps):
    start, normal = draw_sources(head, 1, random_state=2)
    shifts = np.resize(np.repeat([0, 0.002], 22), 330)
    pos, ori = draw_path(head, start[0], shifts)[0], np.repeat(normal, 330, 0)
    amplitude = np.full((1, 330), 200e-9)
    evoked = simulate_evoked(head, [pos], [ori], amplitude, nave=50, random_state=0)
    solver.stream(evoked.info, 50).update(evoked.data)
    strongest = [now.dipoles[now.energies.argmax()] for now in steps]
    assert np.mean([dipole.moved > 0 for dipole in strongest]) < 0.5


def test_learning_the_noise_leaves_no_sample_unseen(head, solver, steps, monkeypatch):
    monkeypatch.setattr("mne_gmpf._pipeline.live_noise._SPECTRAL_GROWTH", 1)
    evoked = record(head, 60e-9 * np.sin(np.arange(660)[None] / 6))[0]
    solver.stream(evoked.info, 50).update(evoked.data)
    seen = {k for now in steps for k in range(now.window.first, now.window.end)}
    assert seen >= set(range(500))


def test_a_stream_prepares_the_head_once(meeg_head):
    evoked = record(meeg_head, bumps([0.3], duration=0.8))[0].pick("eeg")
    stream = GMPFSolver(meeg_head.forward, meeg_head.noise_cov).stream(evoked.info, 50)
    with catch_logging("info") as log:
        stream.update(evoked.data)
    assert "Preparing the head" not in log.getvalue()


@pytest.mark.parametrize("seconds, times_said", [(0.01, 0), (0.4, 1)])
def test_a_stream_that_falls_behind_says_so_once(
    solver, evoked, monkeypatch, seconds, times_said
):
    clock = itertools.count(step=seconds)
    monkeypatch.setattr("mne_gmpf._stream.perf_counter", lambda: next(clock))
    stream = solver.stream(evoked.info, 50)
    with catch_logging("warning") as log:
        for _ in range(20):
            stream.update(np.zeros((evoked.info["nchan"], 10)))
    assert log.getvalue().count("falls behind") == times_said


def test_a_new_source_ends_the_calm_beside_a_standing_one(head, solver):
    courses = 60e-9 * np.sin(np.arange(480) / [[6], [4]])
    courses[1, :400] = 0
    evoked, pos = record(head, courses)
    stream = solver.stream(evoked.info, 50)
    assert_found(stream.update(evoked.data[:, :400]), pos[:1], 4)
    assert_found(stream.update(evoked.data[:, 400:422]), pos, 8)


def test_a_source_stays_on_while_the_noise_is_learned_anew(head, solver):
    evoked, pos = record(head, 60e-9 * np.sin(np.arange(1500)[None] / 6))
    stream = solver.stream(evoked.info, 50)
    shown = [stream.update(block) for block in np.split(evoked.data, 50, axis=1)][5:]
    near = [[np.linalg.norm(d.pos[0] - pos) < 0.005 for d in now] for now in shown]
    assert np.mean([marks == [True] for marks in near]) > 0.9
    at_once = solver.stream(evoked.info, 50).update(evoked.data)
    assert_same_dipoles(at_once, shown[-1])


@pytest.mark.needs("lasting sources")
def test_a_source_that_began_in_the_stream_does_not_become_ongoing(head, solver):
    course = 12e-9 * np.sin(np.arange(3600)[None] / 6)
    course[:, :1300] = 0
    evoked, pos = record(head, course)
    stream = solver.stream(evoked.info, 50)
    shown = [stream.update(block) for block in np.split(evoked.data, 120, axis=1)]
    near = [any(np.linalg.norm(d.pos[0] - pos) < 0.01 for d in now) for now in shown]
    assert np.mean(near[-15:]) > 0.5
