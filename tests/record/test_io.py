"""Saved results."""

import errno
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import h5io
import mne
import numpy as np
import pytest
from helpers import assert_same_dipoles, bumps, record, recorded_seed
from made_up import as_rhythm, with_candidate, with_diffuse

from mne_gmpf import read_result
from mne_gmpf._record.io import packing, read_record, write_record
from mne_gmpf._typing import Array


def assert_same_result(a, b):
    assert_same_dipoles(a.dipoles, b.dipoles)
    assert (repr(a), a.settings, a.noise_scale) == (repr(b), b.settings, b.noise_scale)
    for name in ("times", "gof", "n_dipoles_probability", "rois", "diagnostics"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name))
    for name in ("measured", "fitted", "diffuse", "roi_map"):
        np.testing.assert_array_equal(getattr(a, name).data, getattr(b, name).data)
    assert_same_dipoles(a.candidates, b.candidates)
    np.testing.assert_equal(a.candidate_probability, b.candidate_probability)
    for name in ("probability", "extent", "diffuse_share", "power_ratio", "warnings"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_array_equal(a.diffuse_map().data, b.diffuse_map().data)
    np.testing.assert_array_equal(a.posterior_map().data, b.posterior_map().data)
    np.testing.assert_allclose(a.time_courses(a.measured), b.time_courses(b.measured))
    assert a.to_data_frame().equals(b.to_data_frame())


def test_round_trip(result, tmp_path):
    result.save(tmp_path / "ä b-gmpf.h5")
    back = read_result(str(tmp_path / "ä b-gmpf.h5"))
    assert_same_result(back, result)
    assert back.settings["seed"] == recorded_seed(0)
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


def test_the_fields_of_version_2(result, tmp_path):
    record, path = result._record, tmp_path / "x-gmpf.h5"
    mesh = record.anatomy.mesh
    tetrahedra = replace(mesh, cells=mesh.cells[:, [0, 1, 2, 0]])
    source = replace(
        record.sources[0],
        cloud_weights=np.full((*record.sources[0].cloud_faces.shape, 4), 0.25),
        probability=np.float32(0.75),
        head_covariance=np.diag([1.0, 2, 3]),
        width=0.004,
    )
    changes = dict(trial=np.int64(7), warnings=("", "Слух\0<b>"), sources=[source])
    anatomy = replace(record.anatomy, mesh=tetrahedra, subject="")
    settings = dict(head_error=np.float32(0.25), rank=dict(meg=np.int32(64)))
    write_record(
        replace(record, anatomy=anatomy, settings=settings, **changes), path, 0
    )
    back = read_record(path)
    assert (back.trial, back.warnings) == (7, changes["warnings"])
    assert back.settings == dict(head_error=0.25, rank=dict(meg=64))
    np.testing.assert_equal(vars(back.sources[0]), vars(source))
    np.testing.assert_equal(packing.pack(back.anatomy), packing.pack(anatomy))
    assert back.anatomy.mesh.cells.shape[1] == 4
    content = h5io.read_hdf5(str(path), title="mne_gmpf")  # as the manual promises
    assert (content["format_version"], content["trial"]) == (4, 7)


def test_new_fields_need_no_code():
    class Pair(NamedTuple):
        name: str
        values: Array

    @dataclass
    class Later:
        count: int
        pair: Pair | None = None
        sizes: tuple[float, ...] = (1.0,)
        table: dict[str, list[int]] = field(default_factory=dict)

    later = Later(1, Pair("a", np.ones(1)), (), dict(x=[1, 2]))
    back = packing._build(Later, packing.pack(later), "")
    assert back == later
    assert isinstance(back.pair, Pair)
    assert packing._build(Later, dict(count=3), "") == Later(3)


def test_the_info_of_a_real_recording(result, tmp_path, require):
    folder = mne.datasets.sample.data_path(download=False) / "MEG" / "sample"
    require(folder.is_dir(), "needs the sample dataset")
    info = mne.io.read_info(folder / "sample_audvis_raw.fif")
    info = mne.pick_info(
        info, mne.pick_channels(info.ch_names, result.measured.ch_names)
    )
    data = result.measured.data[: info["nchan"]]
    changes = dict(info=info, measured=data, fitted=data, sources=[])
    write_record(replace(result._record, **changes), tmp_path / "x.h5", False)
    back = read_record(tmp_path / "x.h5").info
    assert back["meas_date"] == info["meas_date"]
    assert back["dev_head_t"] == info["dev_head_t"]
    assert back["dig"] == info["dig"]
    np.testing.assert_equal(back["chs"], info["chs"])
    mne.io.write_info(tmp_path / "back-info.fif", back)


def test_the_old_file_survives(result, tmp_path):
    resource = pytest.importorskip("resource")
    path = tmp_path / "x-gmpf.h5"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))  # a full disk
    try:
        with pytest.raises(OSError, match=r"nothing was saved.*x-gmpf\.h5") as caught:
            result.save(path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]
    result.save(path, overwrite=True)
    assert len(read_result(path).dipoles) == len(result.dipoles)


def test_version_2_stays_readable(tmp_path):
    old = read_result(Path(__file__).parents[1] / "data" / "version2-gmpf.h5")
    (dipole,) = old.dipoles
    np.testing.assert_allclose(1e3 * dipole.pos[0], [35.15, 13.78, 75.28], atol=0.01)
    assert 1e3 * old.credible_radius()[0][0] == pytest.approx(15.75, abs=0.01)
    assert (old.trial, round(old.probability[0], 2)) == (2, 1)
    assert "MEG 0441" in old.warnings[0]
    assert isinstance(old.posterior_map(), mne.VolSourceEstimate)
    old.save(tmp_path / "again-gmpf.h5")
    assert_same_result(read_result(tmp_path / "again-gmpf.h5"), old)


@pytest.mark.parametrize("version", [1, 2])
def test_old_files_have_no_diffuse_part(version):
    old = read_result(Path(__file__).parents[1] / "data" / f"version{version}-gmpf.h5")
    assert np.isnan(old.diffuse_share) and old.power_ratio is None
    assert old.diffuse.data.shape == old.measured.data.shape
    assert not old.diffuse.data.any() and not old.diffuse_map().data.any()
    assert "diffuse" not in repr(old) + old._repr_html_()
    assert len(old.plot(show=False).axes) >= 9


def test_version_3_stays_readable(tmp_path):
    old = read_result(Path(__file__).parents[1] / "data" / "version3-gmpf.h5")
    (dipole,) = old.dipoles
    np.testing.assert_allclose(1e3 * dipole.pos[0], [56.4, 4.88, 71.92], atol=0.01)
    assert old.diffuse_share == pytest.approx(0.4894, abs=1e-4)
    assert 1e15 * old.diffuse.data.max() == pytest.approx(595.95, abs=0.01)
    assert 1e9 * old.diffuse_map().data.max() == pytest.approx(8.039, abs=0.001)
    assert np.isnan(old.extent).all() and old.candidates == []
    old.save(tmp_path / "again-gmpf.h5")
    assert_same_result(read_result(tmp_path / "again-gmpf.h5"), old)


def test_version_4_stays_readable():
    old = read_result(Path(__file__).parents[1] / "data" / "version4-gmpf.h5")
    assert (len(old.dipoles), len(old.candidates)) == (1, 1)
    assert (old.extent, old.candidate_probability) == ([0.015], [0.31])


def test_round_trip_of_an_extent_and_a_candidate(result, tmp_path):
    with_candidate(result).save(tmp_path / "x-gmpf.h5")
    back = read_result(tmp_path / "x-gmpf.h5")
    assert_same_result(back, with_candidate(result))
    assert (back.extent, back.candidate_probability) == ([0.015], [0.31])


@pytest.mark.parametrize("ratios", [None, [3.0, 0.5], []])
def test_round_trip_of_a_diffuse_part_and_a_rhythm(result, tmp_path, ratios):
    saved = with_diffuse(result if ratios is None else as_rhythm(result, ratios))
    saved.save(tmp_path / "x-gmpf.h5")
    back = read_result(tmp_path / "x-gmpf.h5")
    assert_same_result(back, saved)
    np.testing.assert_equal(
        packing.pack(back._record.rhythm), packing.pack(saved._record.rhythm)
    )
