"""The template head, the simulator and the metrics."""

from itertools import permutations

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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
