"""Porosity and specific surface area (SSA), slice by slice, and how they scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline

from bayescale.data.field import Field, layout_of
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError, positive
from bayescale.pores.mask import AXES, axis_notes, opened, pore_mask, voxel_side
from bayescale.scaling import exponents
from bayescale.scaling.design import lag_range, lattice_design
from bayescale.scaling.regression import LEAST_R2, best_range, r_squared, slope

ORDERS = np.r_[np.arange(1, 11) / 10, np.arange(3, 9) / 2]
_ONE = 9  # where order 1 lies among them


def _slice_counts(flags: np.ndarray) -> list[np.ndarray]:
    flags = flags.view("uint8")
    plane = flags.sum(0, dtype="uint32")
    return [np.array([np.count_nonzero(layer) for layer in flags]), plane.sum(1), plane.sum(0)]


def slice_profiles(mask: np.ndarray) -> dict[str, list[np.ndarray]]:
    """Along each axis: the pore fraction of each slice, and its surface per volume, in voxels.

    A random line crosses a surface S/2 times per length (Cauchy), so SSA is 2/3 of the faces per voxel.
    Faces between two slices count half for each.
    """
    faces = [np.zeros(size) for size in mask.shape]
    for normal in range(3):
        before = (slice(None),) * normal
        crossings = mask[(*before, slice(1, None))] != mask[(*before, slice(None, -1))]
        for axis, counts in enumerate(_slice_counts(crossings)):
            rate = counts / (crossings.size / len(counts))
            faces[axis] += np.convolve(np.pad(rate, 1, "edge"), [0.5, 0.5], "valid") if axis == normal else rate
    porosity = [counts / (mask.size / len(counts)) for counts in _slice_counts(mask)]
    return {"porosity": porosity, "ssa": [2 / 3 * rate for rate in faces]}


def _bend(lags: np.ndarray, log_moments: np.ndarray) -> float:
    """The first lag where a spline through ln S¹ curves half as sharply as it does anywhere in its rise.

    The paper leaves this tolerance to the user. At least lags 2 to 5 are kept.
    """
    x = np.log(lags)
    spline = make_smoothing_spline(x, log_moments, 1 / lags, lam=0.002)
    rising = np.cumprod(spline(x, 1) > spline(x[0], 1) / 3, dtype=bool) | (lags <= 3)
    curvature = spline(x[rising], 2)
    return float(max(lags[np.argmax(curvature <= curvature.min() / 2)], 5))


def profile_moments(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lags in voxels, and S^q over (order, lag)."""
    design = lattice_design(layout_of(Field(profile)), [np.arange(1, min(len(profile) // 2, 128) + 1)], 1)
    return design.lags, design.moments(design.data, ORDERS.tolist())[0]


def ess_exponents(lags: np.ndarray, logs: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """ξ(q) by ESS over all lags, as published, from ξ(1) over the lags `inside`."""
    return exponents.recursion(exponents.ess_ratios(logs), _ONE, slope(np.log(lags[inside]), logs[_ONE, inside]))


def profile_scaling(profile: np.ndarray, limits: tuple[float, float] | None) -> dict[str, float]:
    """The paper's two steps: a spline finds where S¹ bends, and R² settles the range. H is the slope of ESS's ξ(q)."""
    lags, moments = profile_moments(profile)
    if not moments.all():
        return dict.fromkeys(("first_lag", "last_lag", "r_squared", "H"), np.nan)
    x = np.log(lags)
    logs = np.log(moments)
    if limits is None:
        # Lag 1 shows the voxels. R² alone would shrink the range, so it spans as much as lag 2 to the bend does.
        bend = _bend(lags, logs[_ONE])
        searched = np.flatnonzero((lags >= 2) & (lags <= 2 * bend))
        inside = searched[best_range(lags[searched], logs[_ONE, searched], bend / 2)[0]]
    elif len(inside := np.flatnonzero((lags >= limits[0]) & (lags <= limits[1]))) < 3:
        raise InputError(f"Fewer than 3 lags lie in that range; give --lags between 1 and {lags[-1]:g} voxels.")
    xi = ess_exponents(lags, logs, inside)
    found = {"first_lag": lags[inside[0]], "last_lag": lags[inside[-1]]}
    found |= {"r_squared": r_squared(x[inside], logs[_ONE, inside]), "H": exponents.slope_through_origin(ORDERS, xi)}
    return {name: float(value) for name, value in found.items()}


@dataclass(repr=False)
class PoreSpace(Result):
    """The outcome of `measure_pores`.

    Attributes
    ----------
    volume
        True in the pores.
    voxel_size
        The side of a voxel.
    porosity
        Of the whole volume.
    ssa
        Its surface over its bulk volume.
    profiles
        `profiles[quantity][axis]` is a `Field`, for "porosity" and "ssa" along "x", "y" and "z" (the array's axes).
    table
        The scaling of each profile, with lags in voxels.
    H
        For each quantity, the mean over the axes.
    """

    volume: np.ndarray
    voxel_size: float
    porosity: float
    ssa: float
    profiles: dict[str, dict[str, Field]]
    table: pd.DataFrame
    H: dict[str, float]
    warnings: list[str]
    _lags: tuple[float, float] | None
    _notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale pores --json` prints.
        """
        found = {"shape": self.volume.shape, "porosity": self.porosity, "ssa": self.ssa, "ssa_faces": 1.5 * self.ssa}
        return plain(found | {"H": self.H, "axes": self.table, "notes": self._notes, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        unit = self.profiles["ssa"]["x"].unit
        text = (
            f"{' × '.join(map(str, self.volume.shape))} voxels. Porosity {self.porosity:.4f}. SSA "
            f"{self.ssa:.4g} {unit} ({1.5 * self.ssa:.4g} by counting voxel faces).\n"
            f"H, as the mean over the axes: {self.H['porosity']:.2f} for porosity and {self.H['ssa']:.2f} for SSA."
        )
        return [
            ("Pore space", "\n".join([text, *self._notes])),
            ("Scaling of the profiles (lags in voxels)", self.table),
        ]


def measure_pores(
    source: Any,
    *,
    pore_value: float | None = None,
    voxel_size: float | None = None,
    length_unit: str = "",
    shape: Sequence[int] | None = None,
    lags: tuple[float, float] | None = None,
) -> PoreSpace:
    """Porosity and SSA of a segmented volume, their profiles along each axis, and the profiles' H.

    Parameters
    ----------
    source
        An array, or the path of a TIFF stack, a MetaImage or .npy file, text or raw bytes, zipped or not.
    pore_value
        The label of the pores. By default True in a boolean array, and otherwise the rarer of two labels.
    voxel_size
        The side of a voxel. SSA is surface over bulk volume, per voxel by default.
    length_unit
        Of `voxel_size`.
    shape
        Of a raw file that is not a cube of bytes, slowest axis first.
    lags
        The scaling range, in voxels, in place of the search.

    Returns
    -------
    PoreSpace
        The porosity, the SSA, their profiles and their scaling.

    Examples
    --------
    >>> import bayescale as bs
    >>> volume = bs.generate_pores(48, 0.04, porosity=0.3, random_seed=1)
    >>> round(bs.measure_pores(volume).porosity, 3)
    0.3
    """
    warnings: list[str] = []
    volume = opened(source, shape, warnings)
    mask = pore_mask(volume, pore_value, warnings)
    voxel_size, length_unit = voxel_side(volume, voxel_size, length_unit, warnings)
    limits = lag_range(lags)
    step, unit = (1.0, "voxel") if voxel_size is None else (positive("voxel_size", voxel_size), length_unit)
    raw = slice_profiles(mask)
    profiles: dict[str, dict[str, Field]] = {}
    rows = []
    for name, scale, label in (("porosity", 1, ""), ("ssa", 1 / step, f"1/{unit or 'length'}")):
        profiles[name] = {}
        for axis, values in zip(AXES, raw[name], strict=True):
            profiles[name][axis] = Field(values * scale, step, name=name, unit=label, length_unit=unit, axes=(axis,))
            rows.append({"quantity": name, "axis": axis, **profile_scaling(values, limits)})
    table = pd.DataFrame(rows)
    if len(poor := table[~(table.r_squared >= LEAST_R2)]):
        where = ", ".join(poor.quantity + " along " + poor.axis)
        warnings.append(f"There is no clear power law for {where}; H there is only a mean slope.")
    porosity, ssa = (float(profiles[name]["x"].values.mean()) for name in profiles)
    return PoreSpace(
        mask,
        step,
        porosity,
        ssa,
        profiles,
        table,
        table.groupby("quantity").H.mean().to_dict(),
        warnings,
        limits,
        axis_notes(volume),
    )
