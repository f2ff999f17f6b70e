"""Which values a cross-validation withholds together, and in which fold."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.data.segments import observed_labels
from bayescale.errors import InputError, choice, whole

SCHEMES = ("gaps", "points", "blocks", "boreholes")
_USUAL_GAP = 12  # values: one or two tool lengths to each side
_GAPS_PER_PERIOD = 12  # so a fold withholds a twelfth, and its gaps are too far apart to matter to each other
_USUAL_BLOCK = {"lattice": 64, "points": 16}  # values
_PARTS = 10
_MOST_PER_FOLD = 5000  # values; of larger data, only a part is withheld
_ENOUGH = 3000  # values, which fix a coverage to one or two points
_ENOUGH_UNITS = 150
_LEAST_IN_A_BOREHOLE = 4  # values, on average


class Folds(NamedTuple):
    scheme: str
    units: np.ndarray  #: for each observed value, a number shared by those that are withheld together
    withheld: list[np.ndarray]  #: indices of observed values
    description: str


def _numbered(*columns: np.ndarray) -> np.ndarray:
    return np.asarray(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]).ravel()


def labelled_holes(data: Field, layout: Layout) -> np.ndarray | None:
    """A number for the borehole of each value.

    `layout` may lack some of the data's values, so each finds its hole by its position.
    """
    if data.holes is None:
        return None
    codes = np.where(data.holes.astype(str) == "", -1, pd.factorize(data.holes)[0])
    every = data._arranged(np.where(np.isnan(data.values), np.nan, codes))
    sites = [np.column_stack(observed_sites(one)) for one in (every, layout)]
    place = _numbered(np.concatenate(sites))
    hole_at = np.zeros(place.max() + 1)
    hole_at[place[: len(sites[0])]] = every.observed
    place = place[len(sites[0]) :]
    holes = _numbered(sites[1][:, 0], np.where(hole_at[place] < 0, -1 - place, hole_at[place]))  # unlabelled: alone
    return holes if holes.max() + 1 > len(layout.records) else None


def _lines(layout: Layout) -> np.ndarray | None:
    """Values in a line along one axis. The last axis is tried first, since it is usually the vertical."""
    records, positions = observed_sites(layout)
    for axis in reversed(range(layout.dim)) if layout.dim > 1 else ():
        holes = _numbered(records, np.delete(positions, axis, 1))
        if len(layout.records) < holes.max() + 1 <= len(holes) / _LEAST_IN_A_BOREHOLE:
            return holes
    return None


def _gaps(layout: Layout, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The units, and the part that each falls in."""
    if layout.dim > 1:
        raise InputError(
            f"Gaps are cut in a log, and the data are {layout.dim}-D; withhold points, blocks or boreholes."
        )
    runs = []
    for record in layout.records:
        if record.coords is None:
            runs.append(np.flatnonzero(np.isfinite(record.values)) // size)
        else:
            runs.append(np.argsort(np.argsort(record.coords[:, 0], kind="stable")) // size)
    run = np.concatenate(runs)
    units = _numbered(observed_sites(layout)[0], run)
    parts = np.zeros(units.max() + 1, int)
    parts[units] = run % _GAPS_PER_PERIOD
    return units, parts


def _usual_scheme(layout: Layout, labelled: np.ndarray | None) -> str:
    if labelled is not None:
        return "boreholes"
    if layout.is_points:
        return "points" if _lines(layout) is None else "boreholes"
    return "gaps" if layout.is_log else "blocks"


def _units(layout: Layout, scheme: str, size: int | None, labelled: np.ndarray | None) -> tuple[np.ndarray, str]:
    """Of any scheme but gaps, with their name."""
    if scheme == "blocks":
        size = whole("size", _USUAL_BLOCK["points" if layout.is_points else "lattice"] if size is None else size, 2)
        return _numbered(observed_labels(layout, size)), f"blocks of about {size} values"
    if size is not None:
        raise InputError(f"size is that of a gap or a block; leave it out for {scheme}.")
    if scheme == "points":  # repeated measurements go together, or each would give the other away
        return _numbered(*observed_sites(layout)), "single points"
    holes = _lines(layout) if labelled is None else labelled
    if holes is None:
        raise InputError(
            "The data have no boreholes: labelled by a column such as BHID, or in lines along one axis, and several to "
            "a record. Records are independent, so read the wells as one with --group none and all their --coords, or "
            "withhold gaps, points or blocks."
        )
    return holes, "whole boreholes"


def folds_of(
    layout: Layout, scheme: str, size: int | None, count: int | None, seed: int, labelled: np.ndarray | None = None
) -> Folds:
    """`count` folds, or by default as many as give steady figures. No value is in two.

    `labelled` is from `labelled_holes`.
    """
    scheme = _usual_scheme(layout, labelled) if choice("scheme", scheme, ("auto", *SCHEMES)) == "auto" else scheme
    rng = np.random.default_rng([seed, 0])
    if scheme == "gaps":
        size = whole("size", _USUAL_GAP if size is None else size)
        units, parts = _gaps(layout, size)
        name = f"gaps of {size} values"
    else:
        units, name = _units(layout, scheme, size, labelled)
        parts = rng.permutation(units.max() + 1) % _PARTS
    records = observed_sites(layout)[0]
    sizes = np.bincount(units)
    withheld = []
    for part in rng.permutation(parts.max() + 1):
        chosen = rng.permutation(np.flatnonzero(parts == part))
        is_out = np.isin(units, chosen[np.cumsum(sizes[chosen]) - sizes[chosen] < _MOST_PER_FOLD])
        is_out &= np.isin(records, records[~is_out])  # a record that is withheld whole has nothing to go on
        if is_out.any():
            withheld.append(np.flatnonzero(is_out))
    if not withheld:
        raise InputError(f"Withholding {name} leaves no data to predict from; give a smaller size.")
    if count is None:
        values = np.cumsum([len(fold) for fold in withheld])
        distinct = np.cumsum([len(np.unique(units[fold])) for fold in withheld])
        count = 1 + int(np.count_nonzero((values < _ENOUGH) | (distinct < _ENOUGH_UNITS)))
    return Folds(scheme, units, withheld[: whole("folds", count)], name)
