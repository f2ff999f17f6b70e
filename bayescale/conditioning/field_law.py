"""The density and the draws of a whole field, in the form that `pm.CustomDist` takes."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

import jax
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayescale.conditioning.uncompiled import uncompiled
from bayescale.data.censoring import Bounds
from bayescale.data.layout import Layout
from bayescale.errors import InputError
from bayescale.likelihood.field import field_likelihood
from bayescale.model.parameters import Parts
from bayescale.model.prepared import PreparedField
from bayescale.model.warps import NoWarp
from bayescale.sampling.theta import POSITIVE, SIGNED, Theta
from bayescale.theory.arrays import FAR
from bayescale.theory.curve import Curve
from bayescale.theory.tool import Recorded, SampleCurve, rock_of

_CONSTANTS = ("p", "c", "form")  # among the fields of a structure
_AXES = 3
WRONG_LENGTH = "There are {} observed values, but `like` has {} that are present; give one for each, in its order."


def as_tensor(value: Any) -> Any:
    """PyTensor would round a plain Python number to single precision."""
    return pt.as_tensor_variable(np.float64(value) if isinstance(value, float | int) else value)


def declared_excess(name: str, flags: np.ndarray, size: float) -> tuple[Any, Any]:
    """By how much the field lies beyond each limit, and 0 elsewhere, from a new variable of the current model.

    The field's own density is all the law that this should have. But PyMC cannot draw from a flat prior, so it has one
    about `size` wide, and the second result is the term that takes that prior out again.
    """
    limits = np.flatnonzero(flags)
    if not len(limits):
        return 0.0, 0.0
    depths = pm.Exponential(name, 1 / size, shape=len(limits))
    return pt.zeros(len(flags))[limits].set(flags[limits] * depths), (depths / size + np.log(size)).sum()


class Behind(NamedTuple):
    """How the field lies behind observed values that are warped, or are limits."""

    offsets: Any  #: from each of those values to the field
    log_term: Any  #: of the density. A warp's Jacobian adds nothing to it, being 1
    warp: NoWarp = NoWarp()
    coefficients: Any = np.zeros(1)
    bounds: Bounds = Bounds()

    def recorded(self, field: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return np.clip(self.warp.inverse(field, coefficients), *self.bounds)


@dataclass(frozen=True, eq=False)
class _Packing:
    """A curve's single numbers reach PyMC as one vector. Those that say which formula it has stay outside the graph."""

    curve: SampleCurve

    @cached_property
    def _leaves(self) -> list[tuple[bool, Any]]:
        """Of the structure: whether each is a parameter, and its value."""
        found = jax.tree.leaves_with_path(rock_of(self.curve).structure)
        return [(path[-1].name not in _CONSTANTS, leaf) for path, leaf in found]

    def packed(self, log_memory: Any) -> list[Any]:
        """That vector; and one with the ratios, and then any rotation row by row."""
        curve = self.curve
        of_structure = [leaf for is_parameter, leaf in self._leaves if is_parameter]
        log_tool = curve.log_length if isinstance(curve, Recorded) else -FAR
        ratios, rotation = curve.frame
        return [
            pt.stack([as_tensor(scalar) for scalar in (*of_structure, rock_of(curve).nugget, log_tool, log_memory)]),
            as_tensor(ratios) if rotation is None else pt.concatenate([ratios, rotation.ravel()]),
        ]

    def unpacked(self, scalars: Any, frame: Any) -> tuple[SampleCurve, Any]:
        """The curve, and ln λw."""
        like = rock_of(self.curve)
        entries = (scalars[position] for position in count())
        leaves = [next(entries) if is_parameter else leaf for is_parameter, leaf in self._leaves]
        nugget, log_tool, log_memory = islice(entries, 3)
        rotation = None if like.rotation is None else frame[_AXES : _AXES + _AXES**2].reshape((_AXES, _AXES))
        rock = Curve(jax.tree.unflatten(jax.tree.structure(like.structure), leaves), nugget, frame[:_AXES], rotation)
        return Recorded(rock, log_tool) if isinstance(self.curve, Recorded) else rock, log_memory


@dataclass(frozen=True, eq=False)
class FieldLaw:
    """The methods of a `pm.CustomDist`, for the values at the locations of `layout`."""

    parts: Parts
    prepared: PreparedField  #: of those values, or of their means
    layout: Layout
    order: np.ndarray  #: takes the variable's entries to `layout.observed`
    members: np.ndarray  #: the variable's entries that each of the prepared values is the mean of, one to a row

    def _density(self, packing: _Packing, values: Any, scalars: Any, frame: Any, alpha: Any) -> Any:
        curve, log_memory = packing.unpacked(scalars, frame)
        prepared = self.prepared
        w = self.parts.w
        given = w.labels(prepared.layout), w.family, prepared.weights, prepared.memory
        likelihood = field_likelihood(prepared.plan, values[self.members].mean(1), *given)
        return likelihood(curve, alpha, log_memory)

    def _logp(self, packing: _Packing, values: Any, scalars: Any, frame: Any, alpha: Any) -> Any:
        density = uncompiled(self._density, packing, values, scalars, frame, alpha)
        least_alpha, greatest_alpha = self.parts.w.law.alpha_range
        rock = rock_of(packing.unpacked(scalars, frame)[0])
        return check_parameters(
            pt.switch(pt.isnan(density), -np.inf, density),
            *rock.structure.conditions(self.parts.measurement.blurs),
            rock.nugget >= 0,
            alpha >= least_alpha,
            alpha <= greatest_alpha,
            msg="a valid variogram, alpha",
        )

    def _random(
        self, curve: SampleCurve, log_memory: float, alpha: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        theta = Theta({"alpha": alpha, "lambda_w": log_memory}, {"alpha": SIGNED, "lambda_w": POSITIVE})
        batch = self.parts.w.sampler(curve, theta, self.layout, stationary=True).draw(math.prod(shape), rng)
        in_users_order = self.layout.observed_in(batch)[:, np.argsort(self.order)]
        return in_users_order.reshape(*shape, -1)

    def arguments(
        self, curve: SampleCurve, alpha: Any, mean: Any, log_memory: Any = -FAR, behind: Behind | None = None
    ) -> tuple[list[Any], dict[str, Any]]:
        """The positional and the keyword arguments of `pm.CustomDist`."""
        constant_mean = np.ndim(mean) == 0 and behind is None
        packing = _Packing(curve)

        def logp(value: Any, scalars: Any, frame: Any, alpha: Any, mean: Any, *of_behind: Any) -> Any:
            if value.ndim > 1:
                raise NotImplementedError("SubGaussianField takes one vector; give several records as groups.")
            if value.type.shape[0] not in (None, len(self.order)):
                raise InputError(WRONG_LENGTH.format(value.type.shape[0], len(self.order)))
            # Known values let the solver shrink the data once. A constant mean cancels from every contrast.
            known = isinstance(value, pt.TensorConstant) and constant_mean
            values = np.asarray(value.data, float) if known else pt.specify_shape(value, len(self.order)) - mean
            if not of_behind:
                return self._logp(packing, values, scalars, frame, alpha)
            _, offsets, log_term = of_behind
            return self._logp(packing, values + offsets, scalars, frame, alpha) + log_term

        def random(
            scalars: Any, frame: Any, alpha: Any, mean: Any, *of_behind: Any, rng: Any = None, size: Any = None
        ) -> np.ndarray:
            # PyMC gives the parameters a leading axis for each of those in `size`.
            unpacked = packing.unpacked(np.ravel(scalars), np.ravel(frame))
            field = self._random(*unpacked, np.ravel(alpha)[0], tuple(size or ()), rng) + mean
            return field if behind is None else behind.recorded(field, np.ravel(of_behind[0]))

        def support_point(rv: Any, size: Any, scalars: Any, frame: Any, alpha: Any, mean: Any, *_: Any) -> Any:
            """Values that vary with no pattern. Equal ones would sit at the floor of the mean squares."""
            return mean + np.cos(np.arange(len(self.order)) ** 2.0)

        parameters = [*packing.packed(log_memory), as_tensor(alpha), mean + pt.zeros(len(self.order))]
        signature = "(k),(d),(),(n)->(n)"
        if behind is not None:
            parameters += [as_tensor(behind.coefficients), behind.offsets, as_tensor(behind.log_term)]
            signature = "(k),(d),(),(n),(c),(n),()->(n)"
        methods = {"logp": logp, "random": random, "support_point": support_point}
        return parameters, methods | {"signature": signature, "class_name": "SubGaussianField"}
