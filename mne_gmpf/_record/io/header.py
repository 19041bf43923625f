"""The checksum at the start of a file, in the block that HDF5 leaves to its user."""

import hashlib
import re
from io import BytesIO
from typing import BinaryIO

from .tree import Damaged, Foreign

SIZE = 512
_HDF5 = b"\x89HDF\r\n\x1a\n"
# Readers of format 1 look at four bytes, then find the version and ask for an upgrade
_START = b"\x89HDF mne-gmpf\nformat "
_VERSION = re.compile(re.escape(_START) + rb"(\d{1,9})\n")


def seal(buffer: BytesIO, version: int) -> memoryview:
    """Fill in the header of an HDF5 file, and return the whole file."""
    header = _header(buffer, version)
    buffer.seek(0)
    buffer.write(header)
    return buffer.getbuffer()


def verify(file: BinaryIO) -> int:
    """Check the checksum, and return the format version. Version 1 has no header."""
    header, after = file.read(SIZE), file.read(len(_HDF5))
    if header.startswith(_HDF5):
        return 1
    if found := _VERSION.match(header):
        if header != _header(file, version := int(found[1])):
            raise Damaged("its checksum does not match")
        return version
    start = header[: len(_START)].rstrip(b"\0")  # a lost block reads as zeros
    if _START.startswith(start) or _HDF5.startswith(start):
        raise Damaged("its start is missing")
    if after == _HDF5 and b"\nsha256 " in header:
        raise Damaged("its header is unreadable")
    raise Foreign


def _header(file: BinaryIO, version: int) -> bytes:
    start = _START + b"%d\n" % version
    digest = hashlib.sha256(start)
    file.seek(SIZE)
    while block := file.read(2**20):
        digest.update(block)
    return (start + f"sha256 {digest.hexdigest()}\n".encode()).ljust(SIZE, b"\0")
