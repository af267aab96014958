"""Versioned files of named arrays, written atomically and read without pickle."""

from __future__ import annotations

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

VERSION = 2

Arrays = dict[str, np.ndarray]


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
        file.seek(0)
        with _reporting_damage(path), np.load(file, allow_pickle=False) as archive:
            ours = "format" in archive and str(archive["format"]) == f"qiskit-lbcs {kind}"
            version = int(archive["version"]) if ours else 0
            arrays = dict(archive) if ours and version <= VERSION else {}
    if not ours:
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade qiskit-lbcs."
        )
    with _reporting_damage(path):
        yield arrays


@contextmanager
def _reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (
        zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError,
        LookupError, TypeError, ValueError,
    ) as error:  # fmt: skip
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
