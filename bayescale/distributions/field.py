"""The whole field as one PyMC distribution."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescale.data.field import Field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.errors import InputError, choice, whole
from bayescale.generate.sampler import FieldSampler
from bayescale.likelihood.field import NEIGHBOURS, Plan, field_likelihood, plan_for
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import FAMILIES, checked_alpha
from bayescale.theory.variograms import Variogram, as_curve


def field_arguments(
    curve: Curve,
    alpha: Any,
    mean: Any,
    *,
    layout: Layout,
    plan: Plan,
    order: np.ndarray,
    family: str,
    segment: Segment,
    weights: tuple[float, float] = (1.0, 1.0),
) -> tuple[list[Any], dict[str, Any]]:
    """The arguments of `pm.CustomDist`. `order` takes the variable's entries to `layout.observed`."""
    size = len(order)
    labels = np.zeros(size, int) if family == "gaussian" else observed_labels(layout, segment)
    low, high = FAMILIES[family].alpha_range or (2, 2)

    def unpacked(numbers: Any) -> Curve:
        return Curve(numbers[0], numbers[1], numbers[2], numbers[3], curve.p, curve.c, numbers[4], numbers[5:8])

    def logp(value: Any, numbers: Any, level: Any) -> Any:
        if value.ndim > 1:
            raise NotImplementedError("SubGaussianField takes one vector; give several records as groups.")
        # Known values let the solver shrink the data once. A constant mean cancels from every contrast.
        known = isinstance(value, pt.TensorConstant) and np.ndim(mean) == 0
        values = np.asarray(value.data, float) if known else value - level
        density = field_likelihood(plan, values[order], labels, family, *weights)(unpacked(numbers), numbers[8])
        valid = (numbers[0] > 0, numbers[1] > 0, numbers[1] < curve.p / 2, numbers[2] < numbers[3], numbers[4] >= 0)
        density = pt.switch(pt.isnan(density), -np.inf, density)
        return check_parameters(density, *valid, numbers[8] >= low, numbers[8] <= high, msg="a valid variogram, alpha")

    def random(numbers: np.ndarray, level: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        shape, numbers = tuple(size or ()), np.reshape(numbers, -1)
        sampler = FieldSampler(unpacked(numbers), layout, segment, stationary=True)
        batch = sampler.draw(int(np.prod(shape)), rng, family, numbers[8])
        return layout.observed_in(batch)[:, np.argsort(order)].reshape(*shape, -1) + level

    def support_point(rv: Any, size: Any, numbers: Any, level: Any) -> Any:
        return level + np.cos(np.arange(len(order)) ** 2.0)

    scalars = (*curve[:4], curve.nugget, curve.ratios[0], curve.ratios[1], curve.ratios[2], alpha)
    numbers = pt.stack([pt.as_tensor_variable(np.float64(x) if isinstance(x, float | int) else x) for x in scalars])
    methods = {"logp": logp, "random": random, "support_point": support_point}
    return [numbers, mean + pt.zeros(size)], methods | {"signature": "(k),(n)->(n)", "class_name": "SubGaussianField"}


class SubGaussianField:
    """The sub-Gaussian field mean + √W G at the locations of a `Field`, with W integrated out.

    The variable is the vector `like.values[~numpy.isnan(like.values)]`. Its density is that of the
    differences within each record, so a constant `mean` cannot be learnt, but a trend can.

    Parameters
    ----------
    variogram
        A `TPV` or a `Power`, whose parameters may be PyMC variables.
    like
        Gives the locations, gaps and groups.
    family, alpha, segment
        As in `simulate`.
    mean
        A number, or one for each value.
    neighbours
        How many earlier values each conditional density uses. Very smooth grids and points need over 100.
    """

    def __new__(cls, name: str, variogram: Variogram, like: Field, **options: Any) -> Any:
        passed = {key: options.pop(key) for key in ("observed", "dims", "initval") if key in options}
        parameters, methods = cls._arguments(variogram, like, "observed" in passed, **options)
        return pm.CustomDist(name, *parameters, **methods, **passed)

    @classmethod
    def dist(cls, variogram: Variogram, like: Field, **options: Any) -> Any:
        parameters, methods = cls._arguments(variogram, like, False, **options)
        return pm.CustomDist.dist(*parameters, **methods)

    @staticmethod
    def _arguments(
        variogram: Variogram,
        like: Field,
        observed: bool,
        /,
        family: str = "gaussian",
        alpha: Any = None,
        segment: int | str | None = None,
        mean: Any = 0.0,
        neighbours: int = NEIGHBOURS[0],
    ) -> tuple[list[Any], dict[str, Any]]:
        if layout_of(like).dropped:
            raise InputError("Some positions on the lattice repeat; remove the repeated rows first.")
        seen, length = np.isfinite(like.values), checked_segment(segment)
        layout = layout_of(replace(like, values=np.where(seen, seen.cumsum().reshape(seen.shape) - 1, np.nan)))
        if not isinstance(alpha, pt.TensorVariable) or FAMILIES[choice("family", family, FAMILIES)].alpha_range is None:
            alpha = checked_alpha(family, alpha)
        elif observed and length is None and len(layout.records) == 1:
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records as groups, or let W vary with segment=."
            )
        curve = as_curve(variogram)
        metric = curve.ratios if isinstance(curve.ratios, np.ndarray) else np.ones(3)
        plan, order = plan_for(layout, metric, whole("neighbours", neighbours, 12)), layout.observed.astype(int)
        return field_arguments(curve, alpha, mean, layout=layout, plan=plan, order=order, family=family, segment=length)
