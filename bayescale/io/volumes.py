"""Read a segmented volume: a TIFF stack, .npy or raw bytes, zipped or not."""

import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError, whole
from bayescale.io.formats.netcdf import load_npy
from bayescale.io.text import existing_file, members, parsing, unpacked

_REMEDY = "crop it"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _tiff(stream: IO[bytes], name: str) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(stream) as file:
        pages, first = len(file.pages), file.series[0]
        within_limit("voxels", max(first.size, pages * file.pages[0].size), name, _REMEDY)
        if len(file.series) > 1:
            return np.stack([page.asarray() for page in file.pages])
        declared = (file.imagej_metadata or {}).get("images") or np.prod(
            (file.shaped_metadata or [{}])[0].get("shape", [0])[:1]
        )
        array = first.asarray()
        if array.ndim == 3 and len(array) < declared and "S" not in first.axes:
            raise InputError(f"{name} holds {len(array)} of its {declared} slices; copy it again.")
        return np.asarray(array)


def _raw(content: bytes, name: str, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    side = round(len(content) ** (1 / 3))
    sizes = [side] * 3 if shape is None else [whole("Each size in shape", size) for size in shape]
    width, left = divmod(len(content), int(np.prod(sizes)))
    if left or width not in (1, 2, 4) or len(sizes) != 3:
        raise InputError(
            f"{name} has {len(content):,} bytes, which is not that volume; give its three sizes with --shape."
        )
    within_limit("voxels", len(content) / width, name, _REMEDY)
    if shape is None:
        warnings.append(f"{name} is assumed to be a cube of {side} one-byte voxels a side; if not, give --shape.")
    return np.frombuffer(content, f"<u{width}").reshape(sizes)


def _array(content: bytes, name: str, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    if content.startswith(b"\x93NUMPY"):
        return load_npy(io.BytesIO(content), name, "voxels")
    if content[:4] in _TIFF or name.lower().endswith((".tif", ".tiff", ".npy")):
        return _tiff(io.BytesIO(content), name)
    return _raw(content, name, shape, warnings)


def _from_file(path: Path, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    with parsing(path, "a volume"):
        if not (zipfile.is_zipfile(path) or path.suffix.lower() in (".zip", ".npz")):
            return _array(unpacked(path), path.name, shape, warnings)
        with zipfile.ZipFile(path) as archive:
            files = members(archive, path.name)
            images = [f for f in files if f.filename.lower().endswith((".tif", ".tiff", ".npy", ".raw"))] or files
            images.sort(key=lambda f: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", f.filename)])
            parts, voxels = [], 0
            for info in images:
                parts.append(_array(archive.read(info), info.filename, shape, warnings))
                within_limit("voxels", voxels := voxels + parts[-1].size, path.name, _REMEDY)
        if len(parts) > 1 and parts[0].ndim != 2:
            raise InputError(f"{path.name} holds {len(parts)} volumes; unpack it and give one.")
        return parts[0] if len(parts) == 1 else np.stack(parts)


def pore_mask(source: Any, pore_value: float | None, shape: Sequence[int] | None) -> tuple[np.ndarray, list[str]]:
    """True in the pores, and what was assumed."""
    is_path, warnings = isinstance(source, str | Path), list[str]()
    volume = np.squeeze(_from_file(existing_file(source), shape, warnings) if is_path else np.asarray(source))
    if volume.ndim != 3 or min(volume.shape) < 16 or volume.dtype.kind not in "biuf":
        raise InputError(f"The volume has shape {volume.shape}; give a numeric 3-D array of at least 16 voxels a side.")
    within_limit("voxels", volume.size, "The volume", _REMEDY)
    low, high = volume.min(), volume.max()
    if pore_value is None and volume.dtype == bool and not is_path:
        pore_value = True
    if pore_value is None:
        counts = np.count_nonzero(volume == low), np.count_nonzero(volume == high)
        if sum(counts) < volume.size:
            raise InputError("The volume has more than two labels; segment it, or name the pores with --pore-value.")
        pore_value = float(low if counts[0] <= counts[1] else high)
        warnings.append(f"The rarer label, {pore_value:g}, is assumed to be the pores; if not, give --pore-value.")
    mask = volume == pore_value
    if mask.all() or not mask.any():
        raise InputError(
            f"The volume is all {'pore' if mask.any() else 'solid'}; check --pore-value (labels run from {low} "
            f"to {high})."
        )
    return mask, warnings
