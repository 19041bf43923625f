"""Kernels run whatever the state of the cache on disk."""

import errno
import importlib.util
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from mne_gmpf._compile import compiled

@compiled{options}
def divide(a, b):
    return {factor} * a / b
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    path = tmp_path / "kernel.py"

    def load(factor=1, options=""):
        source = SOURCE.format(factor=factor, options=options)
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        spec = importlib.util.spec_from_file_location("kernel", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        return module.divide

    return load


@pytest.mark.parametrize("options", ["", "(boundscheck=True)"])
def test_a_kernel_is_cached_and_divides_like_numpy(load, options):
    assert load(options=options)(1.0, 0.0) == np.inf
    again = load(options=options)
    assert again(1.0, 2.0) == 0.5
    assert sum(again.stats.cache_hits.values()) == 1
    assert again.targetoptions["nogil"]
    assert bool(again.targetoptions.get("boundscheck")) == bool(options)


def test_no_cache_folder(load, tmp_path, monkeypatch):
    # Files in the folders' places stop root too, as permissions would not
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert load()(1.0, 2.0) == 0.5
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_full_disk_leaves_no_stale_code(load, monkeypatch):
    def fail(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert load(factor=1)(1.0, 2.0) == 0.5
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert load(factor=10)(1.0, 2.0) == 5
    assert load(factor=10)(1.0, 2.0) == 5
