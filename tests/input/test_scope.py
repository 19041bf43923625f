"""Settings and warnings when calls overlap."""

import logging
import warnings
from concurrent.futures import ThreadPoolExecutor

import mne
import pytest
from mne.utils import logger
from threadpoolctl import threadpool_info, threadpool_limits

from mne_gmpf import GMPFSolver
from mne_gmpf._input.checks import collect_warnings, warn
from mne_gmpf._input.scope import log_level, single_thread


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_overlapping_log_levels_restore_the_original():
    original, first, second = logger.level, log_level("debug"), log_level("error")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert logger.level == logging.ERROR
    with log_level(None):
        assert logger.level == logging.ERROR
    second.__exit__(None, None, None)
    assert logger.level == original


def test_log_level_survives_errors():
    original = logger.level
    with pytest.raises(ValueError, match="verbose"), log_level("loud"):
        pass
    with pytest.raises(KeyError), log_level(None):
        mne.set_log_level("critical")  # as MNE's own functions leave it in a race
        raise KeyError
    assert logger.level == original


def test_overlapping_thread_limits_restore_the_original():
    with threadpool_limits(2, "blas"):
        original, first, second = blas_threads(), single_thread(), single_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == original


def test_each_thread_collects_its_own_warnings():
    def work(name):
        with collect_warnings() as messages:
            warn(name)
            warn(name)
        return messages

    with pytest.warns(RuntimeWarning), collect_warnings() as outer:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(work, "ab")) == [["a"], ["b"]]
        assert work("c") == ["c"]
    assert outer == ["c"]


def test_a_warning_points_at_the_users_call(head, evoked):
    evoked.pick("mag").info["dev_head_t"]["trans"][2, 3] += 0.004
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GMPFSolver(head.forward, head.noise_cov).stream(evoked.info)
    assert [w.filename for w in caught if "dev_head_t" in str(w.message)] == [__file__]
