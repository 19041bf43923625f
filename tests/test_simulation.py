"""The template head, the simulator and the metrics."""

from dataclasses import replace
from itertools import permutations

import mne
import numpy as np
import pytest
from helpers import bumps
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist, pdist

from mne_gmpf.datasets import make_template_head
from mne_gmpf.metrics import matched_errors, ospa
from mne_gmpf.simulation import draw_path, draw_sources, simulate_evoked


def test_the_head_sits_in_the_helmet(head):
    coils = mne.transforms.apply_trans(
        head.info["dev_head_t"], [c["loc"][:3] for c in head.info["chs"]]
    )
    gaps = cdist(coils, head.forward["source_rr"]).min(1)
    assert gaps.min() > 0.025
    assert np.median(gaps) < 0.06


def test_another_subject_is_not_overwritten(tmp_path):
    (tmp_path / "fsaverage5").mkdir()
    with pytest.raises(FileExistsError, match="subjects_dir"):
        make_template_head(subjects_dir=tmp_path)


def test_sources_are_apart_and_off_the_grid(head):
    pos, ori = draw_sources(head, 8, 0.03, 0)
    assert pdist(pos).min() > 0.03
    assert cdist(pos, head.forward["source_rr"]).min() > 1e-4
    np.testing.assert_allclose(np.linalg.norm(ori, axis=1), 1)
    path = draw_path(head, pos[0], np.linspace(0, 0.03, 200))[0]
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(
        0.03, abs=0.004
    )
    with pytest.raises(ValueError, match="do not fit"):
        draw_sources(head, 50, 0.08)


def test_field_and_noise(head):
    pos = head.forward["source_rr"][[10]]
    evoked = simulate_evoked(head, pos, [[0, 1, 0]], [[1e-8, -2e-8]], nave=10**14)
    expected = np.outer(head.forward["sol"]["data"][:, 31], [1e-8, -2e-8])
    np.testing.assert_allclose(evoked.data, expected, atol=1e-17)
    noise = simulate_evoked(head, [], [], np.zeros((0, 20_000)), nave=4, random_state=0)
    np.testing.assert_allclose(
        4 * noise.data.var(1), head.noise_cov.data.diagonal(), rtol=0.15
    )
    with pytest.raises(ValueError, match="outside the skull"):
        simulate_evoked(head, [[0, 0, 0.3], pos[0]], np.eye(2, 3), np.ones((2, 1)))


def quiet(head, pos, ori, amplitude, **options):
    return simulate_evoked(head, pos, ori, amplitude, nave=1e30, **options).data


def test_a_patch_is_the_sum_of_its_triangles(head):
    pos, ori = draw_sources(head, 1, random_state=0)
    hemi = min(head.forward["src"], key=lambda s: cdist(pos, s["rr"]).min())
    rr, tris = hemi["rr"], hemi["tris"]
    along = dijkstra(mne.surface.mesh_dist(tris, rr), indices=cdist(pos, rr).argmin())
    a, b, c = rr[tris[along[tris].mean(1) < 0.015].T]
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1).sum()
    expected = quiet(head, (a + b + c) / 3, normals, np.ones((len(a), 1)))
    patch = quiet(head, pos, ori, [[1.0]], radius=0.015)
    point = quiet(head, pos, ori, [[1.0]])
    assert np.linalg.norm(patch - expected) < 0.15 * np.linalg.norm(point)
    assert np.linalg.norm(patch - expected) < 0.5 * np.linalg.norm(point - expected)


def test_tiny_patches_are_points_that_move_and_turn_over(head):
    pos, ori = (x.reshape(2, 3, 3) for x in draw_sources(head, 6, random_state=0))
    sources = pos, ori * [[1], [-1], [1]], np.arange(1.0, 7).reshape(2, 3)
    expected = quiet(head, *sources)
    for radius in 1e-5, [1e-5, 0]:
        found = quiet(head, *sources, radius=radius)
        np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())


@pytest.mark.parametrize("kind", ["grad", "eeg"])
def test_diffuse_activity(meeg_head, kind):
    names = np.array(meeg_head.info.ch_names)[
        np.array(meeg_head.info.get_channel_types()) == kind
    ]
    forward = meeg_head.forward.copy().pick_channels(names.tolist())
    envelope = np.repeat([0, 4e-8], [100, 30_000])
    options = dict(diffuse=envelope, random_state=0)
    head = replace(meeg_head, forward=forward)
    data = quiet(head, [], [], np.zeros((0, len(envelope))), **options)
    assert abs(data[:, :100]).max() < 1e-9 * abs(data).max()
    data = data[:, 100:]
    fixed = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    gain = fixed["sol"]["data"].astype(float)
    gain -= (kind == "eeg") * gain.mean(0)
    assert data.std() / gain.std() == pytest.approx(4e-8, rel=0.2)
    # no one pattern and no one side of the head, and slow but not still
    power = np.linalg.eigvalsh(data @ data.T)
    assert power[-1] < 0.75 * power.sum()
    left = np.array([channel["loc"][0] < 0 for channel in forward["info"]["chs"]])
    assert 0.2 < data[left].std() / data[~left].std() < 5
    likeness = [np.mean(data[:, n:] * data[:, :-n]) / data.var() for n in (3, 90)]
    assert likeness[0] > 0.95
    assert abs(likeness[1]) < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(radius=10), "Divide millimetres"),
        (dict(radius=np.nan), "radius must be from"),
        (dict(radius=[0.01, 0.01]), r"shape \(1,\)"),
        (dict(radius=0.01), "off the cortex"),
        (dict(diffuse=40), "nAm"),
        (dict(diffuse=-1e-9), "diffuse must be from"),
        (dict(diffuse=[1e-9] * 3), r"shape \(2,\)"),
    ],
)
def test_bad_responses(head, options, message):
    with pytest.raises(ValueError, match=message):
        simulate_evoked(head, [[0, 0, -0.04]], [[1, 0, 0]], [[1, 1]], **options)


@given(
    st.integers(0, 999), st.integers(0, 4), st.integers(1, 4), st.sampled_from([1, 2])
)
def test_ospa_is_the_best_of_all_pairings(seed, m, n, order):
    rng = np.random.default_rng(seed)
    a, b = sorted([rng.normal(0, 0.01, (m, 3)), rng.normal(0, 0.01, (n, 3))], key=len)
    best = min(
        sum(
            min(np.linalg.norm(x - y), 0.02) ** order
            for x, y in zip(a, p, strict=False)
        )
        for p in permutations(b)
    )
    expected = ((best + (len(b) - len(a)) * 0.02**order) / len(b)) ** (1 / order)
    assert ospa(a, b, order=order) == pytest.approx(expected)
    assert ospa(b, a, order=order) == pytest.approx(expected)


def test_empty_and_unpaired_sets():
    assert ospa([], []) == 0
    errors = matched_errors([[0, 0, 0], [0.05, 0, 0]], [[0.053, 0.004, 0]])
    assert errors.tolist() == [np.inf, pytest.approx(0.005)]


def test_a_field_error_has_its_size_and_lies_where_the_field_is(head):
    pos, ori = draw_sources(head, 1, random_state=0)
    exact, wrong = (
        simulate_evoked(
            head, pos, ori, bumps([0.1]), field_error=size, nave=10**12, random_state=0
        ).get_data("grad")
        for size in (0, 0.2)
    )
    error = wrong - exact
    assert np.linalg.norm(error) / np.linalg.norm(exact) == pytest.approx(0.2, rel=0.01)
    weak, strong = np.array_split(np.argsort(np.abs(exact).max(1)), 2)
    assert np.linalg.norm(error[strong]) > 2 * np.linalg.norm(error[weak])
    sizes = np.linalg.svd(error, compute_uv=False)
    assert 0.1 < sizes[1] / sizes[0] < 0.3  # the part that is out of step
    with pytest.raises(ValueError, match="Divide a percentage"):
        simulate_evoked(head, pos, ori, bumps([0.1]), field_error=20)
