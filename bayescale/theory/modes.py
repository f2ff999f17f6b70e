"""Shapes of the modes that a truncated power variogram superposes."""

import math
from typing import Any, Protocol

from bayescale.theory.arrays import FAR, Array, namespace
from bayescale.theory.integrals import gamma_integral

_LONGEST_KERNEL = 11.0  # of an exponential mode, over its λ: longer ones hold under 1e-14 of its variance


class Modes(Protocol):
    """A correlation exp(-c (s/λ)^p), and how to write it as a mixture of kernels exp(-(s/ℓ)²).

    Gaussian kernels can be drawn exactly over any domain, and blurred exactly by a logging tool.
    """

    label: str  #: in sentences, before the word "modes"
    p: float
    c: float
    gstools: tuple[str, Any]  #: the GSTools class, and the keyword arguments that give it this shape

    def kernel_range(self, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
        """The range of ln ℓ that carries variance, given the cutoffs."""

    def kernel_density(self, log_ell: Array, H: Array, log_lower: Array, log_upper: Array) -> Array:
        """Variance per unit of ln ℓ inside that range, for A = 1."""


class GaussianModes:
    label = "Gaussian"
    p = 2.0
    c = math.pi / 4
    gstools = ("TPLGaussian", {"rescale": math.sqrt(math.pi) / 2})

    def kernel_range(self, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
        return log_lower - math.log(self.c) / 2, log_upper - math.log(self.c) / 2

    def kernel_density(self, log_ell: Array, H: Array, log_lower: Array, log_upper: Array) -> Array:
        return namespace(log_ell, H).exp(H * (math.log(self.c) + 2 * log_ell))


class ExponentialModes:
    """exp(-s/λ) is the mean of exp(-(s/ℓ)²) over ℓ = 2λ√u, with u a Gamma(1/2) variable."""

    label = "exponential"
    p = 1.0
    c = 1.0
    gstools = ("TPLExponential", {"rescale": 1.0})

    def kernel_range(self, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
        return -FAR, log_upper + math.log(_LONGEST_KERNEL)

    def kernel_density(self, log_ell: Array, H: Array, log_lower: Array, log_upper: Array) -> Array:
        log_half = log_ell - math.log(2)
        between = gamma_integral(0.5 - H, 2 * (log_half - log_upper), 2 * (log_half - log_lower))
        return namespace(log_ell, H).exp(2 * H * log_half) * between / math.sqrt(math.pi)


MODES: dict[str, Modes] = {"gaussian": GaussianModes(), "exponential": ExponentialModes()}
