"""Versioned files of named arrays, written atomically and read without pickle."""

from __future__ import annotations

import io
import math
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qiskit_lbcs.machine import require_memory

VERSION = 2

Arrays = dict[str, np.ndarray]

_MAX_INFLATION = 1032  # Deflate cannot pack more bytes into one.


def write(path: str | os.PathLike[str], kind: str, arrays: Mapping[str, object]) -> None:
    """Write a NumPy ``.npz`` archive under a temporary name, then move it into place."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    contents = {"format": f"qiskit-lbcs {kind}", "version": VERSION, **arrays}
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, value in contents.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def read(path: str | os.PathLike[str], kind: str) -> Iterator[Arrays]:
    """Give the file's arrays. A missing or misshapen one is reported as damage to the file.

    Raises:
        ValueError: If the file is damaged, of another kind, or of a newer version.
    """
    foreign = ValueError(f"{path} is not a qiskit-lbcs {kind} file. Check the path.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        with _reporting_damage(path):
            archive = _open_archive(file)
        size = sum(member.file_size for member in archive.infolist())
        require_memory(2 * size, f"Reading {path}", "Open it on a larger machine.")
        with _reporting_damage(path):
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            ours = "format" in names and str(_load(archive, "format")) == f"qiskit-lbcs {kind}"
            version = int(_load(archive, "version")) if ours else 0
            arrays = {n: _load(archive, n) for n in names} if ours and version <= VERSION else {}
    if not ours:
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade qiskit-lbcs."
        )
    with _reporting_damage(path):
        yield arrays


def _open_archive(file: BinaryIO) -> zipfile.ZipFile:
    """Open an archive whose directory is whole, and claims no more than the file can hold."""
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    # zipfile does not notice a directory that ends early, which would drop optional arrays.
    length = file.seek(-22, os.SEEK_END)
    end = file.read()
    if end.startswith(b"PK\x05\x06") and (
        int.from_bytes(end[10:12], "little") != min(len(members), 0xFFFF)
    ):
        raise ValueError("the archive's directory is incomplete")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("an array has an unknown compression")
    if sum(member.file_size for member in members) > _MAX_INFLATION * length:
        raise ValueError("the arrays claim more data than the file can hold")
    return archive


def _load(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Return one array. Its checksum and size are checked before NumPy allocates it."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as packed:
        stream = io.BytesIO(packed.read(member.file_size))
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError(f"{name} has an unknown header")
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    stored = len(stream.getvalue()) - stream.tell()
    if not dtype.itemsize or math.prod(shape) * dtype.itemsize != stored:
        raise ValueError(f"{name} does not have the size that its header gives")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


@contextmanager
def _reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, NumPy, SciPy and QPY each raise what the bytes cause.
        raise ValueError(
            f"{path} is cut off or damaged ({type(error).__name__}: {error}). Restore it from a "
            "copy, or from the estimator's checkpoint folder."
        ) from error


def nest(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Put arrays under a prefix."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Invert :func:`nest`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
