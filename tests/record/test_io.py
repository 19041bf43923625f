"""Saved results."""

from pathlib import Path

import h5io
import h5py
import numpy as np
import pytest
from helpers import assert_same_dipoles, bumps, record

from mne_gmpf import read_result


def assert_same_result(a, b):
    assert_same_dipoles(a.dipoles, b.dipoles)
    assert (repr(a), a.settings, a.noise_scale) == (repr(b), b.settings, b.noise_scale)
    for name in ("times", "gof", "n_dipoles_probability", "rois", "diagnostics"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name))
    for name in ("measured", "fitted", "roi_map"):
        np.testing.assert_array_equal(getattr(a, name).data, getattr(b, name).data)
    np.testing.assert_array_equal(a.posterior_map().data, b.posterior_map().data)
    np.testing.assert_allclose(a.time_courses(a.measured), b.time_courses(b.measured))
    assert a.to_data_frame().equals(b.to_data_frame())


def test_round_trip(result, tmp_path):
    result.save(tmp_path / "ä b-gmpf.h5")
    back = read_result(str(tmp_path / "ä b-gmpf.h5"))
    assert_same_result(back, result)
    assert back.settings["seed"] == 0
    assert {"mne-gmpf", "mne"} <= set(back.settings["versions"])
    assert [path.name for path in tmp_path.iterdir()] == ["ä b-gmpf.h5"]


@pytest.mark.parametrize("comment", ["", "a/b\n<ü>\0"])
def test_round_trip_without_sources(head, solver, tmp_path, comment):
    evoked = record(head, bumps([]))[0]
    evoked.comment = comment
    solver.fit(evoked).save(tmp_path / "x-gmpf.h5")
    assert_same_result(read_result(tmp_path / "x-gmpf.h5"), solver.fit(evoked))


def test_version_1_stays_readable(tmp_path):
    old = read_result(Path(__file__).parents[1] / "data" / "version1-gmpf.h5")
    (dipole,) = old.dipoles
    np.testing.assert_allclose(1e3 * dipole.pos[0], [47.92, -25.91, 30.73], atol=0.01)
    assert 1e9 * dipole.amplitude.max() == pytest.approx(57.54, abs=0.01)
    assert (old.settings["seed"], old.measured.comment, old.measured.nave) == (
        7,
        "Simulation",
        500,
    )
    assert old.measured.proj
    old.save(tmp_path / "again-gmpf.h5")
    assert_same_result(read_result(tmp_path / "again-gmpf.h5"), old)


def test_the_old_file_survives(result, tmp_path, monkeypatch):
    path = tmp_path / "x-gmpf.h5"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(path)

    def fail(fname, *args, **kwargs):
        Path(fname).write_bytes(b"half")
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(h5io, "write_hdf5", fail)
        with pytest.raises(OSError, match="disk full"):
            result.save(path, overwrite=True)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]
    result.save(path, overwrite=True)
    assert len(read_result(path).dipoles) == 2


def test_unreadable_files(result, tmp_path):
    path = tmp_path / "x-gmpf.h5"
    with pytest.raises(FileNotFoundError, match="no file"):
        read_result(path)
    result.save(path)
    whole = path.read_bytes()

    def refused(match):
        with pytest.raises(ValueError, match=match):
            read_result(path)
        path.write_bytes(whole)

    for size in (0, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        refused("truncated")
    path.write_text("time,x\n")
    refused("not a result")
    h5io.write_hdf5(str(path), dict(a=1), overwrite=True)
    refused("not a result")
    with h5py.File(path, "r+") as file:
        file["mne_gmpf/key_format_version"][...] = 2
    refused(r"version 2.*Upgrade")
    with h5py.File(path, "r+") as file:
        del file["mne_gmpf/key_sources"]
    refused("damaged")
