"""Read numbers, text, arrays, lists and dicts in h5io's layout, trusting nothing.

`rehearse` runs this file as a script, so it imports nothing of the package.
"""

import math
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

ROOT = "mne_gmpf"
_DEEPEST = 12  # levels of groups
_MOST_TEXT = 2**26  # bytes by which text, the one compressed part, may outgrow the file
# What a rehearsal may use: a fixed allowance, and one for each byte of the file
_SECONDS, _SECONDS_PER_BYTE = 2.0, 2e-7  # of processor time
_BYTES, _BYTES_PER_BYTE = 2**28, 3
_PATIENCE = 15  # wall time over processor time, on Windows, which cannot limit that
_READY, _DONE = b"ready\n", b"done\n"


class Foreign(Exception):
    """The file is not a result."""


class Damaged(Exception):
    """The file is a result, but not as it was written. The message says how."""


def read(file: BinaryIO) -> dict[str, Any]:
    """Read the content of a result."""
    size = file.seek(0, os.SEEK_END)
    with h5py.File(file, "r") as hdf5:
        if ROOT not in list(hdf5):
            raise Foreign
        return _Reader(size).member(hdf5, ROOT, 0)


def rehearse(path: Path) -> None:
    """Let another process read a file that has no checksum, within limits.

    On a damaged index the HDF5 library can loop, allocate without end or crash, and
    Python can catch none of these.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        return
    try:
        said = subprocess.run(
            [sys.executable, "-P", __file__, str(path)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE * _seconds(path) if sys.platform == "win32" else None,
        ).stdout
    except subprocess.TimeoutExpired as expired:
        said = expired.stdout or b""
    except OSError:  # no process can be started here, which says nothing of the file
        return
    if _READY in said and _DONE not in said:
        raise Damaged("its HDF5 index cannot be followed")


class _Reader:
    """Reads each node once, and no more data than the file can hold."""

    def __init__(self, file_size: int) -> None:
        self._room = dict(plain=file_size, compressed=_MOST_TEXT + file_size)
        self._seen: set[Any] = set()

    def member(self, group: h5py.Group, name: str, depth: int) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise Damaged(f"{name!r} is missing, or a link")
        node = group[name]
        if node.id in self._seen or depth > _DEEPEST:
            raise Damaged(f"{name!r} is repeated, or nested too deep")
        self._seen.add(node.id)
        if node.attrs.get_id("TITLE").shape != ():
            raise Damaged(f"{name!r} has no type")
        kind = node.attrs["TITLE"]
        if isinstance(node, h5py.Group):
            return self._collection(node, name, kind, depth + 1)
        return self._value(node, name, kind)

    def _collection(self, group: h5py.Group, name: str, kind: str, depth: int) -> Any:
        if kind == "dict":
            return {
                key.removeprefix("key_"): self.member(group, key, depth)
                for key in group
            }
        if kind in ("list", "tuple"):
            return [self.member(group, f"idx_{k}", depth) for k in range(len(group))]
        raise Damaged(f"{name!r} is of an unknown type")

    def _value(self, dataset: h5py.Dataset, name: str, kind: str) -> Any:
        array = self._array(dataset, name, may_be_compressed=kind == "unicode")
        if kind == "ndarray":
            return array
        if kind == "unicode":
            return array.tobytes().decode()
        if kind == "None":
            return None
        if kind in ("int", "float") or kind.startswith("np_"):
            return array.item()
        raise Damaged(f"{name!r} is of an unknown type")

    def _array(
        self, dataset: h5py.Dataset, name: str, may_be_compressed: bool
    ) -> np.ndarray:
        dtype, chunks = dataset.dtype, dataset.chunks
        if dtype.kind not in "biuf" or dataset.external or dataset.is_virtual:
            raise Damaged(f"{name!r} is not numbers in this file")
        size = dtype.itemsize * max(math.prod(dataset.shape), math.prod(chunks or [0]))
        storage = "compressed" if chunks and may_be_compressed else "plain"
        self._room[storage] -= size
        if self._room[storage] < 0:
            raise Damaged(f"{name!r} claims {size:,} bytes, more than the file holds")
        if not chunks and dataset.id.get_storage_size() != size:
            raise Damaged(f"the data of {name!r} are missing")
        return np.asarray(dataset[()], dtype.newbyteorder("="))


def _seconds(path: Path) -> float:
    return _SECONDS + _SECONDS_PER_BYTE * path.stat().st_size


def _read_within_limits(path: Path) -> None:
    if sys.platform != "win32":
        import resource

        signal.setitimer(signal.ITIMER_PROF, _seconds(path))  # the signal ends us
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError, ValueError):  # Linux alone tells and limits memory
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            cap = _BYTES + _BYTES_PER_BYTE * path.stat().st_size
            cap += pages * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    with open(path, "rb") as file:
        os.write(1, _READY)
        # The caller meets these two again, and reports them. Any other error may be
        # the memory limit's doing, which the caller would not have.
        with suppress(Foreign, Damaged):
            read(file)
    os.write(1, _DONE)


if __name__ == "__main__":
    _read_within_limits(Path(sys.argv[1]))
