"""The checksum at the end of a saved file.

netCDF has no checksum of the whole, and its readers ignore what follows its end. So the file ends
with a mark and the SHA-256, in hexadecimal, of all that precedes the mark.
"""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO

MARK = b"\nlexisgrid sha256 "
SEAL_BYTES = len(MARK) + 64
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def add_seal(path: Path) -> None:
    """Append the seal to a file."""
    with path.open("rb+") as file:
        file.write(_seal(file, file.seek(0, os.SEEK_END)))


def check_seal(path: Path) -> None:
    """Raise a ValueError if the file's seal is wrong or incomplete.

    A file that another program has rewritten has no seal, and is taken as it is.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.seek(max(size - SEAL_BYTES, 0))
        if (seal := file.read()).startswith(MARK):
            if seal != _seal(file, start):
                raise ValueError("its checksum does not match")
        elif (end := _end_of_hdf5(file)) is not None and end < size:
            file.seek(end)
            if any(file.read(SEAL_BYTES)):  # some writers pad a file with zeros
                raise ValueError("the checksum at its end is cut short or altered")


def _seal(file: BinaryIO, size: int) -> bytes:
    """The seal of the file's first `size` bytes, after which it leaves the file's position."""
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(min(2**20, size - file.tell())):
        digest.update(block)
    return MARK + digest.hexdigest().encode()


def _end_of_hdf5(file: BinaryIO) -> int | None:
    """Where the contents end: the third address in the superblock of HDF5, which netCDF-4 is."""
    file.seek(0)
    block = file.read(128)
    if len(block) < 128 or not block.startswith(HDF5_SIGNATURE):
        return None
    version = block[8]
    width, first = (block[13], 24 + 4 * version) if version < 2 else (block[9], 12)
    return int.from_bytes(block[first + 2 * width : first + 3 * width], "little")
