"""A stack of slices in one TIFF file, or a single slice."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def recognises_volume(content: bytes, name: str) -> bool:
    """A file with one of these names but no signature is damaged, and must not pass for raw voxels."""
    return content.startswith(_SIGNATURES) or name.lower().endswith((".tif", ".tiff", ".npy"))


def _declared_slices(file: Any) -> int:
    by_imagej = (file.imagej_metadata or {}).get("images")
    by_tifffile = (file.shaped_metadata or [{}])[0].get("shape", [0])[:1]
    return int(by_imagej or np.prod(by_tifffile))


def read_volume(content: bytes, name: str, shape: Sequence[int] | None, warnings: list[str]) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        first = file.series[0]
        within_limit("voxels", max(first.size, len(file.pages) * file.pages[0].size), name, "crop it")
        if len(file.series) > 1:
            return np.stack([page.asarray() for page in file.pages])
        declared = _declared_slices(file)
        array = first.asarray()
        if array.ndim == 3 and len(array) < declared and "S" not in first.axes:
            raise InputError(f"{name} holds {len(array)} of its {declared} slices; copy it again.")
        return np.asarray(array)
