"""Read a volume from one file, or from an archive of one volume or of its slices."""

import posixpath
import re
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.files.text import existing_file, members, parsing, unpacked, unpacked_size, unpacking
from bayescale.io.formats import VOLUME_FORMATS
from bayescale.io.source import SIGNATURE_BYTES, Volume, Voxels

_SLICES = "x runs through the slices, y down each slice, and z along each row"


def _volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    reader = next(reader for reader in VOLUME_FORMATS if reader.recognises_volume(source))
    return reader.read_volume(source, shape, warnings)


def _natural_order(info: zipfile.ZipInfo) -> list[int | str]:
    """So that slice2 comes before slice10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", info.filename)]


def _in_file(path: Path) -> Voxels:
    with unpacking(path) as stream:
        signature = stream.read(SIGNATURE_BYTES)
    return Voxels(
        path.name,
        unpacked_size(path),
        signature,
        partial(unpacked, path),
        lambda name: _in_file(existing_file(path.parent / name)),
    )


def _in_archive(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Voxels:
    def beside(name: str) -> Voxels:
        return _in_archive(archive, archive.getinfo(posixpath.join(posixpath.dirname(info.filename), name)))

    with archive.open(info) as stream:
        signature = stream.read(SIGNATURE_BYTES)
    return Voxels(info.filename, info.file_size, signature, partial(archive.read, info), beside)


def read_volume(path: Path, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    with parsing(path, "a volume"):
        if not (zipfile.is_zipfile(path) or path.suffix.lower() in (".zip", ".npz")):
            volume = _volume(_in_file(path), shape, warnings)
            if volume.labels.ndim == 2:
                raise InputError(f"{path.name} is one picture, not a volume; give a stack of slices, or a zip of them.")
            return volume
        parts = []
        voxels = 0
        with zipfile.ZipFile(path) as archive:
            files = members(archive, path.name)
            images = [info for info in files if info.filename.lower().endswith((".tif", ".tiff", ".npy", ".raw"))]
            headers = [info for info in files if info.filename.lower().endswith((".mhd", ".mha"))]
            for info in sorted(headers or images or files, key=_natural_order):
                parts.append(_volume(_in_archive(archive, info), shape, warnings))
                voxels += parts[-1].labels.size
                within_limit("voxels", voxels, path.name, "crop it")
        if len(parts) > 1 and parts[0].labels.ndim != 2:
            raise InputError(f"{path.name} holds {len(parts)} volumes; unpack it and give one.")
        return parts[0] if len(parts) == 1 else Volume(np.stack([part.labels for part in parts]), _SLICES)
