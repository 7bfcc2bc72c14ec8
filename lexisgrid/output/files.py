"""Saving and loading, such that a failed write leaves the earlier file whole."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import xarray as xr

from lexisgrid.errors import LexisGridError
from lexisgrid.models.results import FORMAT_VERSION

# netCDF has no checksum of the whole, and its readers ignore what follows its end. So the file
# ends with this mark and the SHA-256, in hexadecimal, of all that precedes the mark.
MARK = b"\nlexisgrid sha256 "
SEAL_BYTES = len(MARK) + 64


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` only once all have been written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".lexisgrid-") as scratch:
            yield Path(scratch)
            files = list(Path(scratch).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise IsADirectoryError(0, f"{file.name} is a folder")
                with file.open("rb+") as written:
                    os.fsync(written.fileno())
            for file in files:
                file.replace(folder / file.name)
    except OSError as error:
        raise LexisGridError(f"Cannot write in {folder}: {error.strerror or error}.") from error


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a table or any result to a netCDF file, atomically, with a version and a checksum.

    Parameters
    ----------
    result : xarray.Dataset
    path : path

    Examples
    --------
    >>> table = lg.from_counts(lg.datasets.bladder_it(), "D", "Y", age="age", period="period")
    >>> lg.save(table, "bladder.nc")
    """
    if not isinstance(result, xr.Dataset):
        raise LexisGridError(f"Expected a table or a result to save; got {type(result).__name__}.")
    target = _path(path).resolve()
    if target.suffix.lower() in (".csv", ".xlsx", ".parquet"):
        raise LexisGridError(f"save writes netCDF, as .nc; for {target.suffix} use to_dataframe().")
    stamped = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    with staging(target.parent) as scratch:
        try:
            stamped.to_netcdf(scratch / target.name, engine="h5netcdf")
        except (TypeError, ValueError, NotImplementedError) as error:
            raise LexisGridError(f"This Dataset cannot be saved as netCDF: {error}") from error
        with (scratch / target.name).open("rb+") as file:
            file.write(_seal(file, file.seek(0, os.SEEK_END)))


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read, into memory, what `save` wrote.

    Parameters
    ----------
    path : path

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> lg.save(lg.from_counts(lg.datasets.bladder_it(), "D", "Y", "age", "period"), "bladder.nc")
    >>> lg.load("bladder.nc").events.shape
    (11, 5)
    """
    source = _path(path)
    if not source.is_file():
        raise LexisGridError(f"There is no file {source}.")
    try:
        _check_seal(source)
        result = xr.load_dataset(source, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise LexisGridError(f"{source} is damaged, or is no netCDF file: {error}") from error
    version = result.attrs.get("format_version")
    if not isinstance(version, int | np.integer):
        raise LexisGridError(f"{source} has no format version: lexisgrid did not save it.")
    if version > FORMAT_VERSION:
        raise LexisGridError(
            f"{source} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade lexisgrid."
        )
    return result.drop_encoding()


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise LexisGridError(f"Expected the path of a file; got {type(path).__name__}.")
    return Path(path).expanduser()


def _seal(file: BinaryIO, size: int) -> bytes:
    """The seal of the file's first `size` bytes, after which it leaves the file's position."""
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(min(2**20, size - file.tell())):
        digest.update(block)
    return MARK + digest.hexdigest().encode()


def _check_seal(source: Path) -> None:
    """A file that another program has rewritten has no seal, and is taken as it is."""
    with source.open("rb") as file:
        size = file.seek(max(source.stat().st_size - SEAL_BYTES, 0))
        seal = file.read()
        if seal.startswith(MARK) and seal != _seal(file, size):
            raise ValueError("its checksum does not match")
