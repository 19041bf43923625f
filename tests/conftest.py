"""Fixtures shared by all tests. Tests must not change them."""

import os
from contextlib import nullcontext
from weakref import WeakKeyDictionary

import matplotlib
import mne
import pytest
from helpers import bumps, record
from hypothesis import settings

import mne_gmpf._fit_group
import mne_gmpf._solver
import mne_gmpf.paper._solver
from benchmarks.mechanisms import switched_off
from mne_gmpf import GMPFSolver
from mne_gmpf._input.checks import check_seed
from mne_gmpf.datasets import make_template_head
from mne_gmpf.simulation import _fields

matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift",
        type=int,
        default=0,
        help="give every solver another seed, as another processor's rounding would",
    )
    parser.addoption(
        "--switched-off",
        action="store_true",
        help="run each test that needs a mechanism without it, and expect it to fail",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--switched-off"):
        items[:] = [item for item in items if item.get_closest_marker("needs")]
        for item in items:
            failures = AssertionError, ValueError, RuntimeWarning, pytest.fail.Exception
            item.add_marker(pytest.mark.xfail(strict=True, raises=failures))


@pytest.fixture(autouse=True)
def mechanism(request):
    marker = request.node.get_closest_marker("needs")
    lacking = marker and request.config.getoption("--switched-off")
    with switched_off(*marker.args) if lacking else nullcontext():
        yield


def pytest_configure(config):
    if not (shift := config.getoption("--seed-shift")):
        return

    def shifted(random_state):
        # a seed that a result recorded has been shifted already
        seed = check_seed(random_state)
        return seed + shift * 2**40 * (seed < 2**40)

    mne_gmpf._solver.check_seed = mne_gmpf.paper._solver.check_seed = shifted
    mne_gmpf._fit_group.check_seed = shifted


@pytest.fixture(scope="session", autouse=True)
def remember_exact_fields():
    """Simulate at the same places for free: MNE takes a second for any one of them."""
    compute, known = _fields.exact_gain, WeakKeyDictionary()

    def exact_gain(head, pos):
        gains, key = known.setdefault(head, {}), pos.tobytes()
        if key not in gains:
            gains[key] = compute(head, pos)
        return gains[key].copy()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_fields, "exact_gain", exact_gain)
        yield


@pytest.fixture(scope="session")
def require():
    """Skip a test that lacks something, or fail it where nothing may be skipped."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("GMPF_NO_SKIP") else pytest.skip)(reason)

    return check


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def subjects_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("subjects")


@pytest.fixture(scope="session")
def head(subjects_dir):
    return make_template_head(subjects_dir=subjects_dir)


@pytest.fixture(scope="session")
def meeg_head():
    return make_template_head(eeg="biosemi64")


@pytest.fixture(scope="session")
def solver(head):
    return GMPFSolver(head.forward, head.noise_cov, random_state=0)


@pytest.fixture(scope="session")
def two_sources(head):
    return record(head, bumps([0.07, 0.12], [50e-9, -30e-9]))


@pytest.fixture
def evoked(two_sources):
    return two_sources[0].copy()


@pytest.fixture(scope="session")
def truth(two_sources):
    return two_sources[1]


@pytest.fixture(scope="session")
def result(solver, two_sources):
    return solver.fit(two_sources[0])
