"""The variogram map, with the fitted anisotropy."""

import numpy as np
from matplotlib.axes import Axes

from bayescale.data.axes import xyz_order
from bayescale.data.frame import planes
from bayescale.errors import InputError, choice
from bayescale.fitting.results import Fit, fitted_of
from bayescale.report.style import COLOURS, finish, literal, symbol_with_unit, upright, with_unit
from bayescale.scaling.variogram_map import variogram_map
from bayescale.theory.curve import Curve

_DRAWS = 40
_ELLIPSE_SHARE = 0.85  # of the map's width or height
_MOST_TRUE_ASPECT = 3  # a section that is longer still is stretched to fill the figure
_TURN = np.linspace(0, 2 * np.pi, 361)
_CIRCLE = np.c_[np.cos(_TURN), np.sin(_TURN)]


def plane_names(dim: int) -> list[str]:
    """Of the axes to the east, to the north and upright, whatever the data call them."""
    return ["xyz"[i] + "xyz"[j] for i, j in planes(dim)]


def _ellipse(curve: Curve, plane: tuple[int, int], dim: int) -> np.ndarray:
    """The lags in the plane that have one γ, with the area of the unit circle."""
    section = curve.frame.matrix(dim)[list(plane)]
    factor = np.linalg.cholesky(section @ section.T)
    return np.asarray(_CIRCLE @ np.linalg.inv(factor) * np.sqrt(np.linalg.det(factor)))


def _reach(fit: Fit, curve: Curve) -> np.ndarray:
    """A third of the data, or less where γ has levelled off by then."""
    layout = fitted_of(fit).prepared.layout
    widths = np.linalg.norm(np.linalg.inv(curve.frame.matrix(layout.dim)), axis=0)
    with np.errstate(over="ignore"):
        levelled = 2 * np.exp(curve.structure.log_reach) * widths
    extents = np.where(layout.extents > 0, layout.extents, 1.0)
    spacing = 0 if layout.is_grid else extents / len(layout.observed) ** (1 / layout.dim)
    return np.asarray(np.minimum(extents / 3, np.maximum(levelled, 4 * np.maximum(spacing, layout.steps or 0))))


def semivariance_map(fit: Fit, ax: Axes, plane: str = "xy") -> Axes:
    """Where the model fits, the bands of colour have the ellipse's shape."""
    dim = fit.data.dim
    if dim == 1:
        raise InputError("A variogram map needs two or three coordinates; plot the variogram instead.")
    order = xyz_order(fit.data._axes)
    first, second = planes(dim)[plane_names(dim).index(choice("plane", plane, plane_names(dim)))]
    axes = order[first], order[second]
    fitted = fitted_of(fit)
    curve = fitted.model.rock(fitted.draws.median())
    reach = _reach(fit, curve)
    (across, up), semivariance = variogram_map(fitted.prepared.layout, axes, reach)
    held = semivariance[np.isfinite(semivariance)]
    least, most = np.quantile(held, [0.01, 0.99]) if len(held) else (0, 1)
    mesh = ax.pcolormesh(across, up, semivariance.T, cmap="cividis", vmin=least, vmax=most, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=with_unit("sample semivariance", fitted.unit_of("sill")))

    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # a wild draw must not shrink the map
    ellipse = _ellipse(curve, axes, dim)
    size = _ELLIPSE_SHARE * (np.array([across[-1], up[-1]]) / ellipse.max(0)).min()
    for number, theta in enumerate(fitted.draws.thinned(_DRAWS)):
        drawn = size * _ellipse(fitted.model.rock(theta), axes, dim)
        ax.plot(*drawn.T, color=COLOURS[6], alpha=0.3, linewidth=0.6, label=None if number else "posterior draws")
    ax.plot(*(size * ellipse).T, color=COLOURS[1], linewidth=1.8, label="fitted ellipse")
    is_true = 1 / _MOST_TRUE_ASPECT < across[-1] / up[-1] < _MOST_TRUE_ASPECT
    ax.set_aspect("equal" if is_true else "auto")
    upright(ax, fit.data._axes[axes[1]])
    x, y = (symbol_with_unit(f"lag along {literal(fit.data.axes[axis])}", fit.data.length_unit) for axis in axes)
    return finish(ax, x, y, "Variogram map" + ("" if is_true else " (not to scale)"))
