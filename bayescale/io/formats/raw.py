"""Voxels with no header: little-endian whole numbers of 1, 2 or 4 bytes."""

import math
from collections.abc import Sequence

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError, whole
from bayescale.io.source import Volume, Voxels


def recognises_volume(source: Voxels) -> bool:
    """Any bytes may be voxels, so this format is tried last."""
    return True


def read_volume(source: Voxels, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    name = source.name
    side = round(source.size ** (1 / 3))
    sizes = [side] * 3 if shape is None else [whole("Each size in shape", size) for size in shape]
    width, left = divmod(source.size, max(math.prod(sizes), 1))
    if left or width not in (1, 2, 4) or len(sizes) != 3:
        raise InputError(
            f"{name} has {source.size:,} bytes, which is not that volume; give its three sizes with --shape."
        )
    within_limit("voxels", source.size / width, name, "crop it")
    if shape is None:
        warnings.append(f"{name} is assumed to be a cube of {side} one-byte voxels a side; if not, give --shape.")
    return Volume(np.frombuffer(source.load(), f"<u{width}").reshape(sizes))
