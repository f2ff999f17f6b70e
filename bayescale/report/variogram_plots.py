"""A fit's variogram beside the data's, against the lag and octave by octave."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayescale.data.field import varying_layout
from bayescale.data.layout import Layout
from bayescale.errors import InputError
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.prepared import PreparedLags
from bayescale.prediction.field_at_data import FieldAtData
from bayescale.report.style import BAND, GUIDE, finish, line, literal, name_of, points, with_unit
from bayescale.sampling.theta import Theta
from bayescale.theory.support import measured_lag_map, mixed_lag_map
from bayescale.theory.tool import Recorded, SampleCurve, rock_of
from bayescale.theory.variogram_base import as_curve

_DRAWS = 300
_LEVEL_LAGS = 3  # the shortest, which are the best known
_LEAST_WINDOWS = 8  # pairs of them that fit in the log, at the longest scale


def ml_estimates(fit: Fit) -> dict[str, float]:
    own = (fit.ml.variogram == fit.settings["variogram"]) & (fit.ml.family == fit.settings["family"])
    return dict(fit.ml[own].estimates.iloc[0])


def structure_of(fit: Fit) -> Any:
    if "structure_functions" not in fitted_of(fit).groups:
        raise InputError("These data have too few pairs for a sample variogram; plot the posterior instead.")
    return fitted_of(fit).groups["structure_functions"]


def mark_lengths(ax: Axes, lengths: dict[str, float], lags: np.ndarray) -> None:
    for name, dash in (("lambda_l", ":"), ("tool_length", "--"), ("lambda_u", "-.")):
        if lags.min() / 4 < lengths.get(name, 0) < lags.max() * 4:
            ax.axvline(lengths[name], linestyle=dash, label=name_of(name), **GUIDE)


def _shown_lengths(fit: Fit) -> dict[str, float]:
    """Behind a tool, the lower cutoff has only a limit."""
    medians = fit.summary()["median"].to_dict()
    return medians | ({"lambda_l": 0.0} if fitted_of(fit).model.measurement.blurs else {})


def _ml_curve(fit: Fit) -> SampleCurve:
    fitted = fitted_of(fit)
    model = fitted.model
    values = fit.summary()["median"].to_dict() | ml_estimates(fit)
    rock = as_curve(model.variogram.public(values), blurred=model.measurement.blurs)
    of_measurement = {row.name: values[row.name] for row in model.measurement.rows if row.name in model.present}
    return model.parameterization.sampled(rock, fitted.draws.median().replace(**of_measurement))


def _semivariances(layout: Layout, lags: np.ndarray) -> Callable[[SampleCurve], np.ndarray]:
    """From a variogram to that of the fitted values, which may be means."""
    if layout.is_point_support:
        return lambda curve: curve(lags)
    nodes, weights = measured_lag_map(layout.coarsen, layout.steps[0], lags)
    return lambda curve: weights @ curve.along(nodes)


def sample_of(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lags along the first axis, the directions that they stand for, and half the mean square increments.

    The mean variance of any known errors is taken off.
    """
    structure = structure_of(fit)
    direction = structure.direction.to_numpy()
    fitted = fitted_of(fit)
    ratios = fitted.model.rock(fitted.draws.median()).ratios
    if "equivalent_lag" in structure.coords:
        lags = structure.equivalent_lag.to_numpy()
    else:
        lags = structure.lag.to_numpy() / ratios[np.maximum(direction, 0)]
    return (
        lags,
        direction,
        structure.observed.sel(order=2).to_numpy() / 2 - fitted.prepared.layout.error_variances.mean(),
    )


def _mean_w(fit: Fit) -> Callable[[Theta], float]:
    """The mean of W over these very data, which may be far from its expectation, for each draw."""
    fitted = fitted_of(fit)
    if not fitted.model.w.varies:
        return lambda theta: 1.0
    if isinstance(fitted.prepared, PreparedLags):
        mean_square = np.average(np.exp(fitted.prepared.summary.x), weights=fitted.prepared.summary.dof)
        return lambda theta: float(mean_square / theta.kappa)
    lags, _, sample = sample_of(fit)
    shortest = np.argsort(lags)[:_LEVEL_LAGS]
    expected = _semivariances(fitted.prepared.layout, lags[shortest])
    return lambda theta: float(np.mean(sample[shortest] / expected(fitted.model.curve(theta))))


def _band(fit: Fit, quantity: Callable[[SampleCurve], np.ndarray]) -> np.ndarray:
    """The 5%, 50% and 95% points of a quantity of the variogram, times the mean W."""
    fitted = fitted_of(fit)
    mean_w = _mean_w(fit)
    draws = [quantity(fitted.model.curve(theta)) * mean_w(theta) for theta in fitted.draws.thinned(_DRAWS)]
    return np.asarray(np.quantile(draws, [0.05, 0.5, 0.95], 0))


def median_semivariances(fit: Fit, lags: np.ndarray) -> np.ndarray:
    return np.asarray(_band(fit, _semivariances(fitted_of(fit).prepared.layout, lags))[1])


def variogram(fit: Fit, ax: Axes) -> Axes:
    """The sample variogram as it is, and the model at the data's own mean W. Other axes are scaled onto the first."""
    model = fitted_of(fit).model
    layout = fitted_of(fit).prepared.layout
    lags, direction, sample = sample_of(fit)
    grid = np.geomspace(lags.min() / 1.2, lags.max() * 1.2, 80)
    if not layout.is_point_support:
        grid = np.unique(np.maximum((grid / layout.steps[0]).round(), 1)) * layout.steps[0]
    semivariances = _semivariances(layout, grid)
    low, centre, high = _band(fit, semivariances)
    by_ml = semivariances(_ml_curve(fit))
    if model.w.varies:  # its own mean W is not kept, so it takes the posterior's level
        by_ml = by_ml * np.median((centre / by_ml)[: len(grid) // 4 + 1])
    ax.fill_between(grid, low, high, label="90% posterior band", **BAND)
    ax.plot(grid, centre, label="posterior median", **line(0))
    ax.plot(grid, by_ml, label="maximum likelihood", **line(1))
    direction = np.minimum(direction, fit.data.dim)  # the diagonals share a marker
    names = [*map(literal, fit.data.axes), "diagonals"]
    for k, axis in enumerate(np.unique(direction)):
        label = "sample" if fit.data.dim == 1 or axis < 0 else f"sample along {names[axis]}"
        ax.plot(lags[direction == axis], sample[direction == axis], label=label, **points(k + 3))
    mark_lengths(ax, _shown_lengths(fit), lags)
    first = "the first principal axis" if model.variogram.angles else fit.data.axes[0]
    name = "lag" if len(set(direction)) == 1 else f"equivalent lag along {first}"
    title = f"Variogram: {model.variogram.name}, {model.w.law.label}"
    if model.w.varies:
        title += "\n(the curves are $\\gamma$ times the data's mean $W$)"
    quantity = "semivariance of the warped field" if model.warp.bends else "semivariance"
    label = with_unit(quantity, fitted_of(fit).unit_of("sill"))
    return finish(ax, with_unit(name, fit.data.length_unit), label, title, "xy")


def haar_variances(layout: Layout, widths: np.ndarray) -> np.ndarray:
    """A quarter of the mean square difference of neighbouring means of these widths. Octaves sum to the variance."""
    variances = []
    for width in widths:
        differences = []
        for record in layout.records:
            seen = np.isfinite(record.values)
            sums = np.r_[0, np.cumsum(np.where(seen, record.values - np.nanmean(record.values), 0))]
            counts = np.r_[0, np.cumsum(seen)]
            held = counts[width:] - counts[:-width]
            means = (sums[width:] - sums[:-width]) / np.where(
                held >= 0.75 * width, held, np.nan
            )  # small holes are fine
            differences.append(means[width:] - means[:-width])
        found = np.concatenate(differences)
        found = found[np.isfinite(found)]
        variances.append(np.mean(found**2) / 4 if len(found) else np.nan)
    return np.array(variances)


def octaves(fit: Fit, ax: Axes) -> Axes:
    """Between the cutoffs, the rock's variance per octave goes as scale^2H."""
    fitted = fitted_of(fit)
    layout = FieldAtData(fitted, varying_layout(fit.data), fit.settings["random_seed"]).layout
    if not layout.is_log:
        raise InputError("The variance per octave needs a log; plot the variogram instead.")
    step = layout.steps[0]
    longest = max(layout.extents[0] / step / _LEAST_WINDOWS, 2)
    widths = np.unique((2 ** np.arange(0, np.log2(longest) + 0.01, 0.5)).round().astype(int))
    scales = widths * step
    nodes, weights = mixed_lag_map(step, widths, scales)

    def per_octave(curve: SampleCurve) -> np.ndarray:
        return np.asarray(weights @ curve.along(nodes) / 2)

    def of_rock(curve: SampleCurve) -> np.ndarray:
        """Averaged over each step, which the data's means are too."""
        return per_octave(Recorded(rock_of(curve)._replace(nugget=0.0), np.log(step)))

    curves = [("the fitted rock", per_octave, 0)]
    if fitted_of(fit).model.measurement.blurs:
        curves = [("the fitted rock", of_rock, 1), ("as the tool records it", per_octave, 0)]
    for label, quantity, k in curves:
        low, centre, high = _band(fit, quantity)
        ax.fill_between(scales, low, high, **BAND | {"color": line(k)["color"]})
        ax.plot(scales, centre, label=label, **line(k))
    ax.plot(scales, haar_variances(layout, widths), label="data", **points(3))
    mark_lengths(ax, _shown_lengths(fit), scales)
    label = with_unit("variance per octave", fitted_of(fit).unit_of("sill"))
    return finish(ax, with_unit("scale", fit.data.length_unit), label, "Variance by scale, with 90% bands", "xy")
