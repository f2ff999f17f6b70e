"""The public generator."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayescale.covariates.expressions import Expression
from bayescale.covariates.terms import axis_for
from bayescale.data.entries import positions_along
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.limits import within_limit
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, positive, whole
from bayescale.generate.sampler import FieldSampler
from bayescale.runtime import Seed, resolve_seed
from bayescale.theory.memory import Memory
from bayescale.theory.subordinators import FAMILIES, checked_alpha
from bayescale.theory.tool import Recorded
from bayescale.theory.variogram_base import Variogram, as_curve

_TOLERATED = 0.01  # relative error of the variogram; less is lost in its sampling error


def simulate(
    variogram: Variogram,
    shape: int | Sequence[int] | None = None,
    *,
    spacing: float | Sequence[float] | None = None,
    coords: Any = None,
    family: str = "gaussian",
    alpha: float | None = None,
    segment: int | str | None = None,
    lambda_w: float | None = None,
    tool: float | None = None,
    realizations: int = 1,
    mean: Any = 0.0,
    noise: bool = False,
    random_seed: Seed = None,
) -> Field:
    """Draw the sub-Gaussian field Y = mean + √W G, where G is Gaussian with this variogram.

    The result's `notes` give the measured error of the variogram, and one above 1% is a warning.

    Parameters
    ----------
    variogram
        Such as a `TPV`, an `Exponential` or a sum of several. A power field has no mean, so only its increments have
        a meaning.
    shape
        The size of a log or a grid.
    spacing
        Its step, or one for each axis; 1 by default.
    coords
        Points, shaped (n,) or (n, dim), in place of `shape`.
    family
        "gaussian", "nln" or "stable".
    alpha
        Of the last two: 2 is Gaussian, and less is heavier-tailed.
    segment
        How many neighbouring values share one W. By default a whole realization does, as in the papers.
    lambda_w
        In place of `segment`, let W change smoothly along a log, with a memory of this length. α then
        describes W at a length of 32 values.
    tool
        Record a log with a Gaussian response that spreads as far as a running mean of this length. The variogram
        is then the rock's, and its nugget is the tool's noise.
    realizations
        Each becomes one group of the result.
    mean
        Added to the values: a number, an array with one for each position, or arithmetic on the coordinates, such as
        "10 + 0.02 * x". Those are x, y and z, and along a line also depth.
    noise
        Return the increments over one step of a log (tfGn) in place of the log (tfBm).
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.

    Returns
    -------
    Field
        The log, grid or points, with one group for each realization if there are several.

    Examples
    --------
    >>> import bayescale as bs
    >>> tpv = bs.TPV(A=1.0, H=0.3, lambda_l=0.5, lambda_u=50.0)
    >>> bs.simulate(tpv, 4096, spacing=0.5, family="nln", alpha=1.6, segment=32, random_seed=1)
    <Field value: 4,096 values, 1-D, step 0.5, 1 record(s)>
    >>> bs.simulate(tpv, 4096, spacing=0.15, tool=0.6, family="nln", alpha=1.4, lambda_w=200.0, random_seed=1)
    <Field value: 4,096 values, 1-D, step 0.15, 1 record(s)>
    """
    tool = None if tool == "none" else tool  # as `fit` spells it
    rock = as_curve(variogram, blurred=tool is not None)
    curve = rock if tool is None else Recorded(rock, np.log(positive("tool", tool)))
    alpha = checked_alpha(family, alpha)
    count = whole("realizations", realizations)
    rng = np.random.default_rng(resolve_seed(random_seed))
    if (shape is None) == (coords is None) or (coords is not None and spacing is not None):
        raise InputError("Give either shape (and spacing) for a log or a grid, or coords for points.")
    if coords is None:
        sizes = [whole("Each size in shape", size, 2) for size in np.atleast_1d(shape).tolist()]  # type: ignore[arg-type]
        within_limit("values", np.prod(sizes, dtype=float) * count, "The simulation", "ask for fewer")
        template = Field(np.zeros(np.array(sizes) + noise), spacing)
    else:
        within_limit("values", np.prod(np.shape(coords)[:1], dtype=float) * count, "The simulation", "ask for fewer")
        template = Field(np.zeros(np.shape(coords)[:1]), coords=coords)
    layout = layout_of(template)
    for name, asked in (("noise", noise), ("tool", tool is not None), ("lambda_w", lambda_w is not None)):
        if asked and (not layout.is_log or (noise and coords is not None)):
            raise InputError(f"{name} needs a log; give a shape with one size.")
    if len(variogram.anisotropy) not in (0, template.dim - 1):
        raise InputError(f"anisotropy needs {template.dim - 1} ratio(s) here, one for each axis after the first.")

    cells = _cells(template, layout)
    if cells is None:  # nearly, but not exactly, a lattice: draw at the points as they are
        layout = Layout((layout.records[0]._replace(values=template.values, coords=template.coords),))
        if tool is not None or lambda_w is not None:
            raise InputError("tool and lambda_w need exactly even coords; give a shape and a spacing.")
    memory = None if lambda_w is None else _memory(lambda_w, layout, family, segment)
    sampler = FieldSampler(curve, layout, checked_segment(segment), family, alpha, stationary=True, memory=memory)
    size = max(2_000_000 // layout.records[0].values.size, 1)
    parts = [sampler.draw(min(size, count - done), rng)[0] for done in range(0, count, size)]
    values = np.diff(np.concatenate(parts)) if noise else np.concatenate(parts)
    if coords is None:
        values = values + _mean_of(Field(values[0], spacing), mean)
        records = tuple(layout.records[0]._replace(values=one) for one in values)
        data = as_field(layout._replace(records=records))
    else:
        values = values if cells is None else values[(slice(None), *cells)]
        values = values + _mean_of(template, mean)
        groups = np.repeat(np.arange(count), values.shape[1]).astype(str) if count > 1 else None
        data = Field(values.ravel(), coords=np.tile(template.coords, (count, 1)), groups=groups)
    return with_measured_error(data, sampler.error)


def _mean_of(template: Field, mean: Any) -> np.ndarray:
    if isinstance(mean, str):
        expression = Expression(mean)
        axes = {name: axis_for(name, template._axes) for name in expression.names}
        if unknown := [name for name, axis in axes.items() if axis is None]:
            raise InputError(f"The mean uses {unknown[0]}; give arithmetic on {', '.join(template.axes)} alone.")
        mean = expression({name: positions_along(template, axis or 0) for name, axis in axes.items()})
    try:
        values = np.broadcast_to(np.asarray(mean, float), template.values.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"The mean is not a number, or one for each of {template.values.shape} positions.") from error
    if not np.isfinite(values).all():
        raise InputError("The mean is not finite at every position, as the logarithm of 0 is not; change it.")
    return values


def with_measured_error(data: Field, error: float) -> Field:
    message = f"The greatest relative error measured in the simulated variogram is {error:.1e}."
    if error > _TOLERATED:
        warnings.warn(message, stacklevel=3)
    return replace(data, notes=(*data.notes, message), warnings=(message,) * (error > _TOLERATED))


def _memory(lambda_w: float, layout: Layout, family: str, segment: int | str | None) -> Memory:
    if segment is not None:
        raise InputError("segment gives W no memory, and lambda_w gives it one; leave one of them out.")
    if not FAMILIES[family].varies:
        raise InputError("The Gaussian family has no W; leave out lambda_w, or choose the family nln or stable.")
    return Memory(positive("lambda_w", lambda_w), layout.steps[0])


def _cells(template: Field, layout: Layout) -> tuple[Any, ...] | None:
    """Where the template's points lie on its lattice, if they do so exactly."""
    if template.coords is None:
        return ()
    if layout.is_points or layout.dropped:
        return None
    position = (template.coords - template.coords.min(0)) / np.array(layout.steps)
    return tuple(position.round().astype(int).T) if np.abs(position - position.round()).max() < 1e-4 else None
