"""PyMC distributions of single values. Their densities are ordinary PyTensor graphs, so any sampler runs them."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pytensor.tensor.random.op import RandomVariable

from bayescale.distributions.tail_probability import log_cdf
from bayescale.theory import pareto
from bayescale.theory.subordinators import FAMILIES, log_density


class _MixtureRV(RandomVariable):
    signature = "(),()->()"
    dtype = "floatX"
    family: str

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, alpha: Any, scale: Any, size: Any = None) -> np.ndarray:
        size = np.broadcast_shapes(np.shape(alpha), np.shape(scale)) if size is None else size
        variance = FAMILIES[cls.family].sample(alpha, size, rng)
        return np.asarray(np.sqrt(variance) * FAMILIES[cls.family].sd_per_scale * scale * rng.standard_normal(size))

    def log_density(self, value: Any, alpha: Any, scale: Any) -> Any:
        return self._checked(log_density(self.family, value, alpha, scale), alpha, scale)

    def log_cdf(self, value: Any, alpha: Any, scale: Any) -> Any:
        return self._checked(log_cdf(self.family, value, alpha, scale), alpha, scale)

    def _checked(self, result: Any, alpha: Any, scale: Any) -> Any:
        low, high = FAMILIES[self.family].alpha_range
        valid = (alpha >= low, alpha <= high, scale > 0)
        return check_parameters(result, *valid, msg=f"{low} <= alpha <= {high}, scale > 0")


class NormalLognormalRV(_MixtureRV):
    name = "normal_lognormal"
    family = "nln"
    _print_name = ("NormalLognormal", "\\operatorname{NormalLognormal}")


class StableRV(_MixtureRV):
    name = "symmetric_stable"
    family = "stable"
    _print_name = ("Stable", "\\operatorname{Stable}")


def _filled(value: Any, size: Any, *parameters: Any) -> Any:
    return pt.broadcast_arrays(value, *parameters)[0] if rv_size_is_none(size) else pt.full(size, value)


def _floats(*values: Any) -> list[Any]:
    return [pt.as_tensor_variable(np.float64(v) if isinstance(v, float | int) else v).astype("float64") for v in values]


def _centre(rv: Any, size: Any, alpha: Any, scale: Any) -> Any:
    return _filled(pt.zeros_like(scale), size, alpha)


class _Mixture(Continuous):
    @classmethod
    def dist(cls, alpha: Any, scale: Any = 1.0, **kwargs: Any) -> Any:
        """The distribution on its own.

        Parameters
        ----------
        alpha
            2 is the normal law, and less is heavier-tailed.
        scale
            Above 0.
        **kwargs
            PyMC's own, such as `size`.

        Returns
        -------
        TensorVariable
            A variable that belongs to no model, for `pm.logp` and `pm.draw`.
        """
        return super().dist(_floats(alpha, scale), **kwargs)


class NormalLognormal(_Mixture):
    """exp(V) X, with V ~ Normal(0, 2 - alpha) and X ~ Normal(0, scale), for 0 ≤ alpha ≤ 2.

    Increments of a field with a lognormal subordinator have this law (Guadagnini and others, 2015).

    Parameters
    ----------
    name
        Of the variable. `dist` takes the other arguments alone, as PyMC's own distributions do.
    alpha
        2 is the normal law, and less is heavier-tailed.
    scale
        The standard deviation of X.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescale as bs
    >>> with pm.Model() as model:
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     increments = bs.NormalLognormal("increments", alpha, scale=1.0, observed=[0.3, -1.2, 4.0])
    """

    rv_op = NormalLognormalRV()
    support_point = _centre

    def logp(value: Any, alpha: Any, scale: Any) -> Any:
        return NormalLognormal.rv_op.log_density(value, alpha, scale)

    def logcdf(value: Any, alpha: Any, scale: Any) -> Any:
        return NormalLognormal.rv_op.log_cdf(value, alpha, scale)

    def logccdf(value: Any, alpha: Any, scale: Any) -> Any:
        return NormalLognormal.rv_op.log_cdf(-value, alpha, scale)


class Stable(_Mixture):
    """Symmetric stable, with characteristic function exp(-|scale t|^alpha), for 0.5 ≤ alpha ≤ 2.

    At alpha = 2 it is normal, with variance 2 scale².

    Parameters
    ----------
    name
        Of the variable. `dist` takes the other arguments alone, as PyMC's own distributions do.
    alpha
        The tail index: moments of this order and above diverge, unless it is 2.
    scale
        Above 0.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescale as bs
    >>> with pm.Model() as model:
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     increments = bs.Stable("increments", alpha, scale=1.0, observed=[0.3, -1.2, 4.0])
    """

    rv_op = StableRV()
    support_point = _centre

    def logp(value: Any, alpha: Any, scale: Any) -> Any:
        return Stable.rv_op.log_density(value, alpha, scale)

    def logcdf(value: Any, alpha: Any, scale: Any) -> Any:
        return Stable.rv_op.log_cdf(value, alpha, scale)

    def logccdf(value: Any, alpha: Any, scale: Any) -> Any:
        return Stable.rv_op.log_cdf(-value, alpha, scale)


class GeneralizedParetoRV(RandomVariable):
    name = "generalized_pareto"
    signature = "(),()->()"
    dtype = "floatX"
    _print_name = ("GeneralizedPareto", "\\operatorname{GeneralizedPareto}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, shape: Any, scale: Any, size: Any = None) -> np.ndarray:
        size = np.broadcast_shapes(np.shape(shape), np.shape(scale)) if size is None else size
        return np.asarray(pareto.level(rng.standard_exponential(size), shape, scale))


class GeneralizedPareto(Continuous):
    """Excesses over a threshold: P(X > x) = (1 + shape x / scale)^(-1/shape), exponential at shape = 0.

    Here `shape` is the tail's shape. For the dimensions of the variable, use `size` or `dims`.

    Parameters
    ----------
    name
        Of the variable. `dist` takes the other arguments alone, as PyMC's own distributions do.
    shape
        Above 0 the tail is heavy, and below 0 it ends at -scale / shape.
    scale
        Above 0.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescale as bs
    >>> with pm.Model() as model:
    ...     shape = pm.HalfNormal("shape", 0.5)
    ...     excess = bs.GeneralizedPareto("excess", shape, scale=2.0, observed=[0.3, 1.2, 9.0])
    """

    rv_op = GeneralizedParetoRV()

    def __new__(cls, name: str, shape: Any, scale: Any = 1.0, **kwargs: Any) -> Any:
        return super().__new__(cls, name, shape, scale, **kwargs)

    @classmethod
    def dist(cls, *given: Any, **kwargs: Any) -> Any:
        """The distribution on its own, as `dist(shape, scale)`.

        Parameters
        ----------
        *given
            The tail's shape, and the scale.
        **kwargs
            The same by name, and PyMC's own. After positional parameters, `shape=` is PyMC's: the dimensions.

        Returns
        -------
        TensorVariable
            A variable that belongs to no model, for `pm.logp` and `pm.draw`.
        """
        shape = given[0] if given else kwargs.pop("shape")
        scale = given[1] if len(given) > 1 else kwargs.pop("scale", 1.0)
        return super().dist(_floats(shape, scale), **kwargs)

    def support_point(rv: Any, size: Any, shape: Any, scale: Any) -> Any:
        return _filled(pareto.level(math.log(2), shape, scale), size)

    def logp(value: Any, shape: Any, scale: Any) -> Any:
        return check_parameters(pareto.log_density(value, shape, scale), scale > 0, msg="scale > 0")

    def logcdf(value: Any, shape: Any, scale: Any) -> Any:
        inside = pt.log1mexp(-pareto.hazard(pt.maximum(value, 0), shape, scale))
        return check_parameters(pt.switch(value > 0, inside, -np.inf), scale > 0, msg="scale > 0")

    def icdf(value: Any, shape: Any, scale: Any) -> Any:
        end = pt.switch(shape < 0, -scale / pt.switch(shape < 0, shape, -1.0), np.inf)
        level = pt.switch(value < 1, pareto.level(-pt.log1p(-pt.switch(value < 1, value, 0.0)), shape, scale), end)
        return check_parameters(check_icdf_value(level, value), scale > 0, msg="scale > 0")


@_default_transform.register(GeneralizedPareto)
def _pareto_transform(op: Any, rv: Any) -> Any:
    return Interval(bounds_fn=lambda *inputs: (0.0, inputs[-1] / pt.maximum(-inputs[-2], 1e-9)))
