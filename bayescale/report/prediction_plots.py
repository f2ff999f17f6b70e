"""Figures of predictions, and of their test against withheld values."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from shapely.plotting import patch_from_polygon

from bayescale.data.axes import xyz_order
from bayescale.data.projection import unwrapped
from bayescale.errors import InputError, choice, whole
from bayescale.prediction.cells.averages import AVERAGES
from bayescale.prediction.labels import FLOW_AXIS
from bayescale.prediction.results import Prediction
from bayescale.prediction.validation import METHODS, Validation
from bayescale.report.style import (
    BAND,
    COLOURS,
    GUIDE,
    finish,
    line,
    literal,
    points,
    position_label,
    upright,
    with_unit,
)

_DRAWS_SHOWN = 3
_DETAIL = 200  # samples or targets across the close view
_PIT_BINS = 10
_MOST_DOTS = 2000  # of data on a map; more would hide it
_COLOUR_RANGE = (0.005, 0.995)  # quantiles, so that a few wild cells do not use up the colours


def one_sheet(prediction: Prediction, axis: str | None, layer: int | None) -> Prediction:
    """For one direction of flow, the first by default; and one layer of a model, the middle one.

    A model's cells and polygons become points, which know their `outline`.
    """
    drawn = prediction._drawn
    draws = drawn.draws
    names = draws[FLOW_AXIS].to_numpy().tolist() if drawn.is_flow else []
    if (axis is not None and not names) or (layer is not None and not (drawn.model and "layer" in draws.dims)):
        raise InputError("Only a flow has an axis to choose, and only a model's grid a layer; leave that out.")
    if names:
        axis = choice("axis", axis or names[0], names)
        draws = draws.sel({FLOW_AXIS: axis}, drop=True).assign_attrs(direction=axis)
    if drawn.model is not None or drawn.outlines is not None:
        if "layer" in draws.dims and (drawn.outlines is not None or layer is not None):
            count = draws.sizes["layer"]
            layer = count // 2 if layer is None else whole("layer", layer, 0)
            if layer >= count:
                raise InputError(f"There is no layer {layer}; count from 0, and give one below {count}.")
            draws = draws.isel(layer=layer, drop=True).assign_attrs(layer=layer)
        positions = {name: ("point", draws[name].to_numpy().ravel()) for name in drawn.axes}
        values = draws.to_numpy().reshape(len(draws), -1)
        coords = positions | {"outline": ("point", np.arange(values.shape[1]))}
        draws = xr.DataArray(values, coords, ("draw", "point"), attrs=draws.attrs)
    return prediction if draws is drawn.draws else Prediction(replace(drawn, draws=draws), [], [], prediction._seed)


def _first_record(prediction: Prediction, array: xr.DataArray) -> tuple[xr.DataArray, Any, str]:
    """Its part of the array, its data, and what a title must add."""
    observed = prediction._drawn.observed
    if "point" in array.dims:
        array = array.isel(point=np.isfinite(prediction.draws[0].to_numpy()))
    if "record" not in array.coords:
        only = prediction._drawn.record
        return array, observed if only is None else observed[observed.record == only], ""
    labels = array.record.to_numpy()
    part = array.isel(record=0) if "record" in array.dims else array.isel(point=labels == labels[0])
    return part, observed[observed.record == labels[0]], f" ({literal(labels[0])})"


def _value_label(prediction: Prediction) -> str:
    about = prediction.draws.attrs
    label = with_unit(about["long_name"], about.get("units", ""))
    if "direction" in about:
        return f"{label}\nfor flow: {literal(about['direction'])}"
    return f"{label}\n{AVERAGES[about['average']]}" if "average" in about else label


def _line_breaks(depths: np.ndarray, is_target: np.ndarray, step: float) -> np.ndarray:
    """Between two data that the draws do not join, and wherever the positions jump."""
    apart = np.diff(depths)
    between_data = ~is_target[1:] & ~is_target[:-1]
    usual = max(step, float(np.median(np.diff(depths[is_target])))) if is_target.sum() > 1 else step
    return np.flatnonzero(between_data | (apart > 1.5 * usual)) + 1


def log(prediction: Prediction, ax: Axes, interval: tuple[float, float] | None = None) -> Axes:
    (axis,) = prediction._drawn.axes
    draws, observed, which = _first_record(prediction, prediction.draws)
    depths = draws[axis].to_numpy()
    low, high = sorted(interval or (-np.inf, np.inf))
    shown = (depths >= low) & (depths <= high)
    if not shown.any():
        raise InputError(f"No position is in the interval; give one within {depths.min():g} to {depths.max():g}.")
    observed = observed[observed[axis].between(low, high) & ~observed.is_limit].sort_values(axis)
    values = draws.to_numpy()[:, shown]
    depths = depths[shown]
    curves = np.vstack([np.quantile(values, [0.05, 0.25, 0.75, 0.95], 0), values[:_DRAWS_SHOWN]])
    is_target = np.ones(len(depths), bool)
    step = prediction._drawn.data.spacing or 0.0
    known = observed[axis].to_numpy()
    if prediction.draws.support == "recorded" and step:  # the bands close on the data
        depths = np.r_[depths, known]
        curves = np.hstack([curves, np.tile(observed["mean"].to_numpy(), (len(curves), 1))])
        is_target = np.r_[is_target, np.zeros(len(known), bool)]
    order = np.argsort(depths, kind="stable")
    beside_a_target = np.convolve(is_target[order], np.ones(3))[1:-1] > 0
    order = order[beside_a_target]
    breaks = _line_breaks(depths[order], is_target[order], step)
    along = np.insert(depths[order], breaks, np.nan)
    lowest, lower, upper, highest, *some = np.insert(curves[:, order], breaks, np.nan, 1)
    ax.fill_between(along, lowest, highest, label="90%", **BAND)
    ax.fill_between(along, lower, upper, label="50%", **BAND | {"alpha": 0.45})
    # A position that no line reaches has only a bar.
    padded = np.isnan(np.r_[np.nan, along, np.nan])
    alone = padded[:-2] & padded[2:]
    ax.vlines(along[alone], lowest[alone], highest[alone], color=COLOURS[0], linewidth=1)
    for number, draw in enumerate(some):
        ax.plot(along, draw, color=COLOURS[1], linewidth=0.6, label=None if number else "draws")
    if step:
        gaps = np.flatnonzero(np.diff(known) > 1.5 * step) + 1
        recorded = np.insert(observed["mean"].to_numpy(), gaps, np.nan)
        thickness = 0.4 if len(known) > 5 * _DETAIL else 1.0
        ax.plot(np.insert(known, gaps, np.nan), recorded, color="black", linewidth=thickness, label="data")
    else:
        ax.plot(known, observed["mean"], label="data", **points(3) | {"markersize": 2})
    ax.locator_params("x", nbins=5)
    title = ("The rock behind the data" if prediction.draws.support == "rock" else "Conditional draws") + which
    return finish(ax, position_label(prediction._drawn.data._axes[0]), _value_label(prediction), title, columns=4)


def detail(prediction: Prediction, ax: Axes) -> Axes:
    """About the least certain position."""
    axis = prediction._drawn.axes[0]
    sd, observed, _ = _first_record(prediction, prediction.sd)
    centre = float(sd[axis][int(sd.fillna(0).to_numpy().argmax())])
    distances = np.sort(np.abs(observed[axis].to_numpy() - centre))
    half = max(distances[:_DETAIL][-1], 2 * distances[0])
    return log(prediction, ax, (centre - half, centre + half))


def _map(
    prediction: Prediction, ax: Axes, array: xr.DataArray, title: str, colours: str, is_probability: bool = False
) -> Axes:
    data = prediction._drawn.data
    by_name = dict(zip(prediction._drawn.axes, data._axes, strict=True))
    axes = [prediction._drawn.axes[k] for k in xyz_order(data._axes)]
    array, observed, which = _first_record(prediction, array)
    if (projection := data._reference.projection) and projection.east is not None:  # no jump at the date line
        east = prediction._drawn.axes[projection.east]
        centre = projection.longitude if "point" in array.dims else float(array[east].mean())
        array = array.assign_coords({east: (array[east].dims, unwrapped(array[east].to_numpy(), centre))})
        observed = observed.assign(**{east: unwrapped(observed[east].to_numpy(), centre)})
    across = axes[:2]
    outlines = prediction._drawn.outlines
    if outlines is not None:
        which += f", in layer {prediction.draws.layer} (from 0)" if "layer" in prediction.draws.attrs else ""
    elif len(axes) == 3 and "point" in array.dims:  # a borehole is one dot from above
        across = [max(axes[:2], key=lambda name: np.ptp(array[name].to_numpy())), axes[2]]
    elif len(axes) == 3:
        thinnest = min(axes[::-1], key=lambda name: array.sizes[name] > 1)  # the last, unless the grid is a section
        planes = array[thinnest].to_numpy()
        array = array.isel({thinnest: len(planes) // 2})
        if len(planes) > 1:  # only the data that are nearest to this plane
            observed = observed[(observed[thinnest] - float(array[thinnest])).abs() <= abs(planes[1] - planes[0]) / 2]
        across = [name for name in axes if name != thinnest]
        which += f", at {literal(thinnest)} = {float(array[thinnest]):.6g}"
    held = array.to_numpy()[np.isfinite(array.to_numpy())]
    least, greatest = (0, 1) if is_probability or not len(held) else np.quantile(held, _COLOUR_RANGE)
    norm = "log" if prediction._drawn.exponentiated and least > 0 else "linear"
    style = {"cmap": colours, "vmin": least, "vmax": greatest, "norm": norm, "rasterized": True}
    first, second = (array[name].to_numpy() for name in across)
    image: Any
    if outlines is not None:
        patches = [patch_from_polygon(outline) for outline in outlines[array.outline.to_numpy()]]
        image = PatchCollection(patches, array=array.to_numpy(), cmap=colours, norm=norm, edgecolors="face")
        image.set(clim=(least, greatest), linewidth=0.2, rasterized=True)
        ax.add_collection(image)
        ax.autoscale_view()
    elif "point" in array.dims:
        size = float(np.clip(40_000 / array.size, 1, 16))
        image = ax.scatter(first, second, c=array, s=size, marker="s", linewidths=0, **style)
    else:
        image = ax.pcolormesh(first, second, array.transpose(*across[::-1]), shading="nearest", **style)
    places = observed[across].drop_duplicates()
    if 0 < len(places) <= _MOST_DOTS:
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        ax.plot(*places.to_numpy().T, "o", markersize=2.5, color="black", mec="white", mew=0.3, label="data")
        ax.set(**{} if "point" in array.dims else limits)
    label = "probability" if is_probability else _value_label(prediction)
    ax.figure.colorbar(image, ax=ax, label=label, extend="neither" if is_probability else "both")
    ax.locator_params("x", nbins=4)
    upright(ax, by_name[across[1]])
    horizontal, vertical = (position_label(by_name[name]) for name in across)
    return finish(ax, horizontal, vertical, title + which)


def mean(prediction: Prediction, ax: Axes) -> Axes:
    return _map(prediction, ax, prediction.mean, "The mean", "cividis")


def sd(prediction: Prediction, ax: Axes) -> Axes:
    return _map(prediction, ax, prediction.sd, "The standard deviation", "magma")


def median(prediction: Prediction, ax: Axes) -> Axes:
    return _map(prediction, ax, prediction.quantile(0.5), "The median", "cividis")


def width(prediction: Prediction, ax: Axes) -> Axes:
    low, high = prediction.quantile([0.05, 0.95])
    return _map(prediction, ax, high - low, "The width of the 90% interval", "magma")


def one_draw(prediction: Prediction, ax: Axes, draw: int = 0) -> Axes:
    return _map(prediction, ax, prediction._drawn.draw(draw), f"Draw {draw}", "cividis")


def exceedance(prediction: Prediction, ax: Axes, threshold: float | None = None) -> Axes:
    if threshold is None or np.ndim(threshold):
        raise InputError("This figure needs one threshold; give it in the unit of the draws, as in threshold=50.")
    probability = prediction.exceedance(threshold)
    level = f"{threshold:g} {literal(prediction.draws.attrs.get('units', ''))}".strip()
    title = f"The chance of exceeding {level}"
    if len(prediction._drawn.axes) > 1:
        return _map(prediction, ax, probability, title, "magma", is_probability=True)
    along, _, which = _first_record(prediction, probability)
    ax.plot(along[prediction._drawn.axes[0]], along, **points(0) | {"markersize": 2})
    ax.set(ylim=(-0.03, 1.03))
    return finish(ax, position_label(prediction._drawn.data._axes[0]), "probability", title + which)


def pit(validation: Validation, ax: Axes) -> Axes:
    """Flat if the intervals are right; humped if they are too wide, and U-shaped if they are too narrow."""
    edges = np.linspace(0, 1, _PIT_BINS + 1)
    for k, (prefix, method) in enumerate(METHODS.items()):
        density = np.histogram(validation.points[f"{prefix}pit"], edges, density=True)[0]
        ax.stairs(density, edges, baseline=None, label=method, **line(k) | {"linewidth": 1.8})
    ax.axhline(1, label="calibrated", **GUIDE)
    ax.set(xlim=(0, 1), ylim=(0, None))
    title = f"Withheld {validation.scheme}"
    return finish(ax, "share of the prediction below the true value (PIT)", "density", title, columns=3)
