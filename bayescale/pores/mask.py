"""Which voxels of a segmented volume are pores."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.text import existing_file
from bayescale.io.volumes import read_volume


def pore_mask(source: Any, pore_value: float | None, shape: Sequence[int] | None) -> tuple[np.ndarray, list[str]]:
    """True in the pores, and what was assumed."""
    is_path = isinstance(source, str | Path)
    warnings: list[str] = []
    volume = np.squeeze(read_volume(existing_file(source), shape, warnings) if is_path else np.asarray(source))
    if volume.ndim != 3 or min(volume.shape) < 16 or volume.dtype.kind not in "biuf":
        raise InputError(f"The volume has shape {volume.shape}; give a numeric 3-D array of at least 16 voxels a side.")
    within_limit("voxels", volume.size, "The volume", "crop it")
    low = volume.min()
    high = volume.max()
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
