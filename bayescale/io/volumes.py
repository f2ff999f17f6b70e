"""Read a volume from one file, or from an archive of one volume or of its slices."""

import re
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.formats import VOLUME_FORMATS
from bayescale.io.source import SIGNATURE_BYTES, Voxels
from bayescale.io.text import members, parsing, unpacked, unpacked_size, unpacking


def _array(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    reader = next(reader for reader in VOLUME_FORMATS if reader.recognises_volume(source))
    return reader.read_volume(source, shape, warnings)


def _natural_order(info: zipfile.ZipInfo) -> list[int | str]:
    """So that slice2 comes before slice10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", info.filename)]


def _in_file(path: Path) -> Voxels:
    with unpacking(path) as stream:
        signature = stream.read(SIGNATURE_BYTES)
    return Voxels(path.name, unpacked_size(path), signature, partial(unpacked, path))


def _in_archive(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Voxels:
    with archive.open(info) as stream:
        signature = stream.read(SIGNATURE_BYTES)
    return Voxels(info.filename, info.file_size, signature, partial(archive.read, info))


def read_volume(path: Path, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    with parsing(path, "a volume"):
        if not (zipfile.is_zipfile(path) or path.suffix.lower() in (".zip", ".npz")):
            return _array(_in_file(path), shape, warnings)
        parts = []
        voxels = 0
        with zipfile.ZipFile(path) as archive:
            files = members(archive, path.name)
            images = [info for info in files if info.filename.lower().endswith((".tif", ".tiff", ".npy", ".raw"))]
            for info in sorted(images or files, key=_natural_order):
                parts.append(_array(_in_archive(archive, info), shape, warnings))
                voxels += parts[-1].size
                within_limit("voxels", voxels, path.name, "crop it")
        if len(parts) > 1 and parts[0].ndim != 2:
            raise InputError(f"{path.name} holds {len(parts)} volumes; unpack it and give one.")
        return parts[0] if len(parts) == 1 else np.stack(parts)
