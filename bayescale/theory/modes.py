"""Shapes of the modes that a truncated power variogram superposes."""

import math
from typing import Any, Protocol

import numpy as np
from scipy.special import gamma, gammainc, gammaincc


class Modes(Protocol):
    """A correlation exp(-c (s/λ)^p), and how to write it as a mixture of kernels exp(-(s/ℓ)²).

    The generator needs the mixture: Gaussian kernels can be drawn exactly over any domain.
    """

    label: str  #: in sentences, before the word "modes"
    p: float
    c: float
    gstools: tuple[str, Any]  #: the GSTools class, and the keyword arguments that give it this shape

    def kernel_range(self, lower: float, upper: float) -> tuple[float, float]:
        """The range of ℓ that carries variance, given the cutoffs."""

    def kernel_density(self, ell: np.ndarray, H: float, lower: float, upper: float) -> np.ndarray:
        """Variance per unit of ln ℓ inside that range, for A = 1."""


class GaussianModes:
    label = "Gaussian"
    p = 2.0
    c = math.pi / 4
    gstools = ("TPLGaussian", {"rescale": math.sqrt(math.pi) / 2})

    def kernel_range(self, lower: float, upper: float) -> tuple[float, float]:
        return lower / math.sqrt(self.c), upper / math.sqrt(self.c)

    def kernel_density(self, ell: np.ndarray, H: float, lower: float, upper: float) -> np.ndarray:
        return (self.c * ell**2) ** H


class ExponentialModes:
    """exp(-s/λ) is the mean of exp(-(s/ℓ)²) over ℓ = 2λ√u, with u a Gamma(1/2) variable."""

    label = "exponential"
    p = 1.0
    c = 1.0
    gstools = ("TPLExponential", {"rescale": 1.0})

    def kernel_range(self, lower: float, upper: float) -> tuple[float, float]:
        return 0.0, 11 * upper

    def kernel_density(self, ell: np.ndarray, H: float, lower: float, upper: float) -> np.ndarray:
        order = 0.5 - H
        beyond = gammaincc(order, (ell / (2 * lower)) ** 2) if lower > 0 else 0.0
        share = 1 - beyond - gammainc(order, (ell / (2 * upper)) ** 2)
        return (ell / 2) ** (2 * H) * gamma(order) / math.sqrt(math.pi) * np.maximum(share, 0)


MODES: dict[str, Modes] = {"gaussian": GaussianModes(), "exponential": ExponentialModes()}


#: The names by which users choose a variogram.
VARIOGRAMS = (*(f"tpv-{name}" for name in MODES), "power")


def modes_of(variogram: str) -> str:
    """The power variogram is the limit of Gaussian modes."""
    return "gaussian" if variogram == "power" else variogram.removeprefix("tpv-")
