"""Which voxels of a segmented volume are pores, and what its axes are called."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.data.limits import within_limit
from bayescale.errors import InputError
from bayescale.io.files.text import existing_file
from bayescale.io.source import Volume
from bayescale.io.volumes import read_volume

AXES = ("x", "y", "z")
_CUBIC = 1.01  # the ratio of a voxel's sides, up to which it changes a permeability by about 2%
_LEAST_SIDE = 16  # voxels, for a profile to have a scaling range


def axis_name(axis: Any, alternatives: str = "") -> str:
    names = {str(key): name for number, name in enumerate(AXES) for key in (number, name)}
    if str(axis) not in names:
        raise InputError(f"Unknown axis {axis!r}; use x, y or z, or 0, 1 or 2{alternatives}.")
    return names[str(axis)]


def solved_axis(axis: Any, solved: Sequence[str]) -> str:
    """By default, the first."""
    name = solved[0] if axis is None else axis_name(axis)
    if name not in solved:
        raise InputError(f'The flow along {name} was not solved; give solve_flow that axis, or "all".')
    return name


def opened(source: Any, shape: Sequence[int] | None, warnings: list[str]) -> Volume:
    """From a path or an array, unless it is open already."""
    if isinstance(source, Volume):
        return source
    if isinstance(source, str | Path):
        return read_volume(existing_file(source), shape, warnings)._replace(is_file=True)
    try:
        return Volume(np.asarray(source))
    except ValueError as error:
        raise InputError("The volume's rows differ in length; give a numeric 3-D array.") from error


def voxel_side(volume: Volume, size: float | None, unit: str, warnings: list[str]) -> tuple[float | None, str]:
    """The user's voxel size and its unit, or else those that the file sets."""
    sides = volume.voxel_sizes
    if sides and max(sides) > _CUBIC * min(sides):
        listed = f"{' × '.join(f'{side:.4g}' for side in sides)} {volume.unit}".strip()
        warnings.append(
            f"The file's voxels are {listed} along x, y and z, but they are taken as cubes, so the shapes of the pores "
            "and all that follows from them are wrong. Resample the volume to cubic voxels, since "
            "--voxel-size is of all three sides."
        )
    elif volume.sets_scale and size is None:
        if not unit:
            warnings.append(
                f"The header's voxel size, {sides[0]:g}, is taken to be in mm; if it is not, give --length-unit."
            )
        return sides[0], unit or "mm"
    return size, unit


def axis_notes(volume: Volume) -> list[str]:
    return [f"The axes are the array's: {volume.axes}."] if volume.axes else []


def _labels_by_rarity(volume: np.ndarray) -> list[float]:
    """Of a volume that has one or two."""
    counts = {float(label): np.count_nonzero(volume == label) for label in (volume.min(), volume.max())}
    if sum(counts.values()) < volume.size:
        raise InputError("The volume has more than two labels; segment it, or name the pores with --pore-value.")
    return sorted(counts, key=lambda label: counts[label])


def _rarer_label(labels: list[float], warnings: list[str]) -> float:
    warnings.append(f"The rarer label, {labels[0]:g}, is assumed to be the pores; if not, give --pore-value.")
    return labels[0]


def _one_phase(volume: np.ndarray, is_pore: bool) -> InputError:
    return InputError(
        f"The volume is all {'pore, with no solid' if is_pore else 'solid'}; check --pore-value (labels run from "
        f"{volume.min()} to {volume.max()})."
    )


def pore_mask(source: Volume, pore_value: float | None, warnings: list[str]) -> np.ndarray:
    """True in the pores."""
    volume = np.squeeze(source.labels)
    if volume.ndim != 3 or min(volume.shape) < _LEAST_SIDE or volume.dtype.kind not in "biuf":
        raise InputError(
            f"The volume has shape {volume.shape}; give a numeric 3-D array of at least {_LEAST_SIDE} voxels a side."
        )
    within_limit("voxels", volume.size, "The volume", "crop it")
    if pore_value is None and volume.dtype == bool and not source.is_file:
        pore_value = True
    if pore_value is None:
        pore_value = _rarer_label(_labels_by_rarity(volume), warnings)
    mask = volume == pore_value
    if mask.all() or not mask.any():
        raise _one_phase(volume, bool(mask.any()))
    return mask


def _usual_label(volume: np.ndarray, is_file: bool, warnings: list[str]) -> float:
    """True or 0. A duct or a packing may be mostly pore, so rarity decides only where neither is a label."""
    usual = float(volume.dtype == bool)
    if usual and not is_file:
        return usual
    labels = _labels_by_rarity(volume)
    if len(labels) == 2 and usual not in labels:
        return _rarer_label(labels, warnings)
    if len(labels) == 2 and usual == labels[1]:
        warnings.append(
            f"The label {usual:g} is assumed to be the pores, though it fills most of the volume; if it is the solid, "
            f"give --pore-value {labels[0]:g}."
        )
    return usual


def flow_mask(source: Volume, pore_value: float | None, warnings: list[str]) -> np.ndarray:
    """True in the pores. For a flow, a volume may be as thin as a voxel, and may be all solid."""
    volume = source.labels
    volume = np.squeeze(volume) if volume.ndim > 3 else volume
    if volume.ndim != 3 or not volume.size or volume.dtype.kind not in "biuf":
        raise InputError(f"The volume has shape {volume.shape}; give a numeric 3-D array.")
    within_limit("voxels to solve", volume.size, "The volume", "crop it")
    if pore_value is None:
        pore_value = _usual_label(volume, source.is_file, warnings)
    mask = np.ascontiguousarray(volume == pore_value)
    if mask.all() or (not mask.any() and volume.min() != volume.max()):
        raise _one_phase(volume, bool(mask.any()))
    within_limit("pore voxels", int(mask.sum()), "The volume", "crop it, or check --pore-value")
    return mask
