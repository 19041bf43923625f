"""A file that is not as it was saved gives a clear error, and gives it quickly."""

import shutil
import struct
from io import BytesIO
from pathlib import Path

import h5io
import h5py
import numpy as np
import pytest
from made_up import as_rhythm

from mne_gmpf import read_result
from mne_gmpf._record.io import files, header, packing, tree

VERSION_1 = Path(__file__).parents[1] / "data" / "version1-gmpf.h5"
BLOCK = 4096


@pytest.fixture(scope="module")
def small():
    return read_result(VERSION_1)._record


@pytest.fixture
def content(small):
    return packing.pack(small) | dict(format_version=2)


@pytest.fixture
def refused(tmp_path):
    def refused(data, match="truncated or damaged"):
        (tmp_path / "bad-gmpf.h5").write_bytes(data)
        with pytest.raises(ValueError, match=match):
            read_result(tmp_path / "bad-gmpf.h5")

    return refused


def zeroed(data, start):
    return data[:start] + bytes(len(data[start:][:BLOCK])) + data[start + BLOCK :]


def flipped(data, places, rng):
    data = bytearray(data)
    for place in places:
        data[place] ^= 1 << rng.integers(8)
    return data


def test_any_change_is_found_before_parsing(content, refused, monkeypatch):
    whole, rng = bytes(files.encode(content)), np.random.default_rng(0)
    opened = []
    monkeypatch.setattr(h5py, "File", opened.append)
    for start in range(0, len(whole), BLOCK):
        if (data := zeroed(whole, start)) != whole:
            refused(data)
    for place in [*range(100), *rng.integers(len(whole), size=100)]:
        refused(flipped(whole, [place], rng))
    for size in (0, 3, 100, header.SIZE, *rng.integers(len(whole), size=20)):
        refused(whole[:size])
    refused(whole + b"\0")
    assert not opened


def test_other_files(content, refused, tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        read_result(tmp_path / "x-gmpf.h5")
    refused(b"time,x\n", "not a result")
    h5io.write_hdf5(str(tmp_path / "other.h5"), dict(a=1))
    refused((tmp_path / "other.h5").read_bytes(), "not a result")
    refused(files.encode(content | dict(format_version=5)), r"version 5.*Upgrade")
    h5io.write_hdf5(str(tmp_path / "bare.h5"), content, title="mne_gmpf")
    refused((tmp_path / "bare.h5").read_bytes(), "checksum of format version 2")


@pytest.mark.parametrize(
    "keys, change",
    [
        (["times"], lambda x: x[None]),
        (["measured"], lambda x: x[1:]),
        (["gof"], lambda x: "text"),
        (["nave"], lambda x: 0),
        (["rois"], lambda x: [np.array([10**9])]),
        (["map_vertices"], lambda x: x + 0.5),
        (["noise_cov"], lambda x: x | dict(data=x["data"][1:])),
        (["anatomy", "mesh", "faces"], lambda x: x - 1),
        (["anatomy", "vertno"], lambda x: [part[1:] for part in x]),
        (["sources", 0, "samples"], lambda x: x + 10**12),
        (["sources", 0, "cloud_index"], lambda x: x + 1),
        (["sources", 0, "cloud_faces"], lambda x: x + 10**6),
        (["sources", 0, "cloud_weights"], lambda x: x[..., :2]),
    ],
)
def test_content_that_does_not_fit_together(content, refused, keys, change):
    parent = content
    for key in keys[:-1]:
        parent = parent[key]
    parent[keys[-1]] = change(parent[keys[-1]])
    refused(files.encode(content), f"damaged .'{keys[-1]}' has")


@pytest.mark.parametrize(
    "part, key, change",
    [
        ("diffuse", "fields", lambda x: x[1:]),
        ("diffuse", "currents", lambda x: x[..., 1:]),
        ("diffuse", "currents", lambda x: x[:, :0]),
        ("diffuse", "courses", lambda x: x[:, 1:]),
        ("diffuse", "share", lambda x: 1.5),
        ("diffuse", "share", lambda x: "all"),
        ("rhythm", "band", lambda x: x[::-1]),
        ("rhythm", "power_ratio", lambda x: x[1:]),
        ("rhythm", "power_ratio", lambda x: -x),
        ("rhythm", "frequencies", lambda x: x[:0]),
        ("rhythm", "sensor_spectra", lambda x: x[:, 1:]),
        ("rhythm", "source_spectra", lambda x: x[..., 1:]),
        ("rhythm", "changes", lambda x: x[0]),
    ],
)
def test_the_parts_of_version_3(refused, part, key, change):
    result = as_rhythm(read_result(VERSION_1.with_name("version3-gmpf.h5")), [2.0])
    content = packing.pack(result._record) | dict(format_version=3)
    content[part][key] = change(content[part][key])
    refused(files.encode(content), f"damaged .'{key}' has")


def test_nothing_is_allocated_followed_or_imported(content, refused, tmp_path):
    whole = bytes(files.encode(content))

    def planted(plant, title, match):
        buffer = BytesIO(whole)
        with h5py.File(buffer, "r+") as file:
            root = file["mne_gmpf"]
            del root["key_gof"]
            plant(root, "key_gof")
            if title:
                root["key_gof"].attrs["TITLE"] = title
        refused(header.seal(buffer, 2), match)

    def dataset(*args, **options):
        return lambda root, key: root.create_dataset(key, *args, **options)

    def link(target):
        return lambda root, key: root.__setitem__(key, target or root)

    planted(dataset((2**40,), "f8"), "ndarray", "more than the file holds")
    planted(dataset((2**40,), "u1", compression=4), "unicode", "more than the file")
    planted(dataset((10,), "f8"), "ndarray", "are missing")
    other = str(shutil.copy(VERSION_1, tmp_path))
    planted(dataset((1,), "f8", external=other), "ndarray", "not numbers in this")
    planted(link(h5py.ExternalLink(other, "mne_gmpf/key_gof")), None, "a link")
    planted(link(None), None, "repeated")
    planted(dataset(data=np.frombuffer(b"this.s", "u1")), "class", "unknown type")
    planted(h5py.Group.create_group, "this.s", "unknown type")


def test_version_1_with_an_endless_index(refused, monkeypatch):
    monkeypatch.setattr(tree, "_SECONDS", 0.5)
    whole = bytearray(VERSION_1.read_bytes())
    heap = whole.index(b"HEAP")  # make its list of free blocks a circle
    _, free, start = struct.unpack_from("<3Q", whole, heap + 8)
    struct.pack_into("<Q", whole, start + free, free)
    refused(whole, "index cannot be followed")
    # An object of no size in the heap of strings, which HDF5 steps over for ever
    whole = VERSION_1.read_bytes()
    heap = whole.index(b"GCOL") + 16
    refused(whole[:heap] + bytes(64) + whole[heap + 64 :], "index cannot be followed")


def test_version_1_with_a_hole_in_its_values(refused):
    with h5py.File(VERSION_1) as file:
        start = file["mne_gmpf/key_sources/idx_0/key_cloud_weights"].id.get_offset()
    refused(zeroed(VERSION_1.read_bytes(), start), "'cloud_weights' has impossible")


@pytest.mark.parametrize("seed", range(8))
def test_version_1_mutated(tmp_path, seed):
    """Without a checksum, damage may pass; then the result must still work."""
    whole, rng = VERSION_1.read_bytes(), np.random.default_rng(seed)
    data = [
        zeroed(whole, BLOCK * rng.integers(len(whole) // BLOCK)),
        flipped(whole, rng.integers(len(whole), size=8), rng),
    ][seed % 2]
    (tmp_path / "x.h5").write_bytes(data)
    try:
        result = read_result(tmp_path / "x.h5")
    except ValueError as error:
        assert "truncated or damaged" in str(error)
    else:
        assert result.residual.data.shape[1] == len(result.times)
        assert len(result.dipoles) == 1
