"""The value of one field at the positions of another: between a log's samples, or in a raster's cell."""

import numpy as np
from scipy.spatial import KDTree

from bayescale.covariates.expressions import is_text
from bayescale.data.axes import DefaultNames
from bayescale.data.entries import entry_labels, entry_positions
from bayescale.data.field import Field
from bayescale.data.lattice import find_lattice
from bayescale.data.matching import counterparts, from_axes_of
from bayescale.errors import InputError

_LONGEST_BRIDGE = 2.5  # usual steps: a wider gap between two samples is a gap in the log
_SAME_PLACE = 1e-6  # of the data's extent


def _along_a_line(depths: np.ndarray, values: np.ndarray, wanted: np.ndarray, blends: bool) -> np.ndarray:
    """The nearest sample, if it is within half a step. One that `blends` is taken between the two on either side."""
    depths, first = np.unique(depths, return_index=True)
    values = values[first]
    step = float(np.median(np.diff(depths))) if len(depths) > 1 else 0.0
    after = np.searchsorted(depths, wanted).clip(max=len(depths) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(wanted - depths[before] < depths[after] - wanted, before, after)
    gap = depths[after] - depths[before]
    is_between = (depths[before] < wanted) & (wanted < depths[after]) & (gap < _LONGEST_BRIDGE * step)
    found = np.where(is_between | (np.abs(wanted - depths[nearest]) <= step / 2), values[nearest], np.nan)
    if not blends:
        return found
    blended = np.interp(wanted, depths, values)
    return np.where(is_between & np.isfinite(blended), blended, found)


def _in_cells(places: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The cell that holds each position. Scattered points have a value only at their own."""
    lattice = find_lattice(places, is_expected=True)
    cell = np.full(places.shape[1], _SAME_PLACE * np.ptp(places, axis=0).max() or 1.0)
    cell = cell if lattice is None else np.fmax(lattice.steps, cell)
    tree = KDTree(places / cell, balanced_tree=False)
    _, nearest = tree.query(wanted / cell, p=np.inf, distance_upper_bound=0.5 + _SAME_PLACE)
    return np.asarray(np.r_[values, np.nan][nearest])


def _in_raster(source: Field, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Likewise, with no search, since a raster may have millions of cells."""
    shape = np.array(source.values.shape)
    steps = (wanted - (source.origin or 0.0)) / source._steps
    is_inside = (np.abs(steps - (shape - 1) / 2) <= shape / 2 + _SAME_PLACE).all(1)
    cells = steps.round().clip(0, shape - 1).astype(int)
    return np.where(is_inside, np.flip(values.reshape(shape), source.descending)[tuple(cells.T)], np.nan)


def _numbers_at(source: Field, values: np.ndarray, labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    if source.dim > 1 and source.coords is None and source.groups is None:
        return _in_raster(source, values, positions)
    blends = bool(np.nan_to_num(values % 1).any())  # whole numbers may be codes, which have nothing between them
    places = entry_positions(source)
    own_labels = entry_labels(source)
    distinct = np.unique(own_labels)
    found = np.full(len(positions), np.nan)
    for label in distinct:
        own = (own_labels == label) & np.isfinite(places).all(1)
        rows = (labels == label) | (label == "") | ((labels == "") & (len(distinct) == 1))
        if source.dim == 1:
            found[rows] = _along_a_line(places[own, 0], values[own], positions[rows, 0], blends)
        else:
            found[rows] = _in_cells(places[own], values[own], positions[rows])
    return found


def column_at(source: Field, column: np.ndarray, labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`column` is shaped as the source's values, and the positions are in its axes. Missing where it has no value.

    A source with several records gives each position the value of the record that has its label.
    """
    values = column.ravel()
    if not is_text(values):
        return _numbers_at(source, values, labels, positions)
    distinct, codes = np.unique(values, return_inverse=True)
    found = _numbers_at(source, np.where(values == "", np.nan, codes), labels, positions)
    return np.asarray(np.r_[distinct, [""]][np.nan_to_num(found, nan=-1).astype(int)])


def _in_axes_of_source(source: Field, name: str, data: Field, positions: np.ndarray) -> np.ndarray:
    """A source may lack some of the data's axes, as a map of the ground does beside boreholes."""
    is_unnamed = isinstance(source.axes, DefaultNames) or isinstance(data.axes, DefaultNames)
    if source.dim == data.dim and is_unnamed:
        return positions
    order = counterparts(source._axes, data._axes)
    if source.dim == data.dim:
        left = (axis for axis in range(data.dim) if axis not in order)
        order = [next(left) if axis is None else axis for axis in order]
    axes = [axis for axis in order if axis is not None]
    if len(axes) < source.dim:
        raise InputError(
            f"The covariate {name} lies along {', '.join(source.axes)}, and the data along {', '.join(data.axes)}; "
            "give it on the data's axes."
        )
    try:
        return from_axes_of(source, data, axes, positions, data.name, [])
    except InputError as error:
        raise InputError(
            f"The covariate {name} lies along {', '.join(source.axes)}, which do not match the data's "
            f"{', '.join(data.axes)} in kind, unit or map; give both files the same. (With {name} as the data: {error})"
        ) from error


def field_at(source: Field, name: str, data: Field, labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The values of the covariate `source`, at these positions in the records and the axes of the `data`."""
    return column_at(source, source.values, labels, _in_axes_of_source(source, name, data, positions))
