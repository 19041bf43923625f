"""Write a result so that a failure loses nothing, and read one that may be damaged."""

import os
import shutil
import tempfile
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import h5io
import h5py

from ..._input.checks import check_output, check_type
from ..group import GroupRecord
from ..record import Record
from . import header, tree
from .consistency import check_group, check_shapes, check_version_1_values
from .packing import pack, pack_group, unpack

FORMAT_VERSION = 4


class _Newer(Exception):
    """The file is whole, but of a later format. The argument is its version."""


def write_record(
    record: Record | GroupRecord, fname: str | Path, overwrite: bool
) -> None:
    """Write beside the target and then rename, so that a failure leaves it intact."""
    path = check_output(fname, overwrite).resolve()
    if Path(fname).suffix.lower() not in (".h5", ".hdf5"):
        raise ValueError(
            f"fname must end in .h5, such as 'x-gmpf.h5', got {path.name!r}."
        )
    packed = pack_group(record) if isinstance(record, GroupRecord) else pack(record)
    content = encode(packed | dict(format_version=FORMAT_VERSION))
    try:
        with tempfile.TemporaryDirectory(prefix=".gmpf-", dir=path.parent) as folder:
            draft = Path(folder) / "draft.h5"
            with open(draft, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                shutil.copymode(path, draft)
            os.replace(draft, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{error.strerror or error}, so nothing was saved. Make room, or save in "
            "another folder",
            str(path),
        ) from error


def encode(content: dict) -> memoryview:
    """Build a file in memory, because the HDF5 library crashes on a full disk."""
    buffer = BytesIO()
    with h5py.File(buffer, "w", userblock_size=header.SIZE) as file:
        h5io.write_hdf5(file, content, title=tree.ROOT)
    return header.seal(buffer, content["format_version"])


def read_record(fname: str | Path) -> Record | GroupRecord:
    """Read a file of this or any earlier format version."""
    check_type(fname, str | Path, "fname", "a path")
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with open(path, "rb") as file:
        try:
            return _read(file, path)
        except tree.Foreign:
            raise ValueError(
                f"{path} is not a result of mne-gmpf. Give a file that result.save "
                "wrote."
            ) from None
        except _Newer as version:
            raise ValueError(
                f"{path} has format version {version}, newer than this mne-gmpf reads "
                f"({FORMAT_VERSION}). Upgrade mne-gmpf."
            ) from None
        except MemoryError:
            raise  # sizes are checked against the file's, so the file is not at fault
        except Exception as error:  # h5py, json and MNE each fail in their own ways
            cause = f" ({error})" if isinstance(error, tree.Damaged) else ""
            raise ValueError(
                f"{path} is truncated or damaged{cause}. Copy it again, or repeat the "
                "fit."
            ) from error


def _read(file: BinaryIO, path: Path) -> Record | GroupRecord:
    version = header.verify(file)
    if version > FORMAT_VERSION:
        raise _Newer(version)
    if version == 1:
        tree.rehearse(path)
    content = tree.read(file)
    if (stated := content["format_version"]) != version:
        raise tree.Damaged(f"the checksum of format version {stated} is missing")
    record = unpack(content)
    if isinstance(record, GroupRecord):
        check_group(record)
        return record
    check_shapes(record)
    if version == 1:
        check_version_1_values(record)
    return record
