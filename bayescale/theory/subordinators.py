"""The random variance W of a sub-Gaussian field Y = √W G, one class for each family."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import gammaln, ndtri

from bayescale.errors import InputError, choice
from bayescale.theory import stable_table
from bayescale.theory.arrays import Array, as_float, namespace, pad, padded_size

#: The standard normal scores at which `log_quantiles` is given. One value in 500 million lies beyond them.
SCORES = np.linspace(-6.0, 6.0, 481)


class MeanSquare(Protocol):
    """The law of x = ln(W χ²_d / d): the log mean square of d Gaussian values that share one W."""

    def log_density(self, x: Array, alpha: Array) -> Array: ...


class Subordinator(Protocol):
    label: str  #: of the family, in sentences and figures
    order: float  #: the moment of the increments that measures their scale
    sd_per_scale: float  #: the standard deviation of the Gaussian factor, in the law's usual scale
    varies: bool  #: whether W is random at all
    alpha_range: tuple[float, float]
    #: A spike of W rules every cell that it touches, so a log's mean squares show too long a memory. These are the
    #: factors, in simulations with α from 1.1 to 1.9: of samples, and of means behind a tool, which spreads it further.
    spike_widening: tuple[float, float]

    def log_moment(self, z: Array, alpha: Array) -> Array:
        """ln E[W^z]; infinite where the moment does not exist."""

    def sample(self, alpha: Array, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray: ...

    def log_quantiles(self, alpha: float) -> np.ndarray:
        """ln W at the probabilities of `SCORES`."""

    def mean_square(self, dof: np.ndarray) -> MeanSquare: ...


def _chi_constant(dof: np.ndarray) -> np.ndarray:
    return dof / 2 * np.log(dof / 2) - gammaln(dof / 2)


class _GaussianSquare(NamedTuple):
    dof: Array
    constant: Array

    def log_density(self, x: Array, alpha: Array) -> Array:
        return self.constant + self.dof / 2 * (x - namespace(x).exp(x))


class Gaussian:
    """W = 1."""

    label = "Gaussian"
    order = 2.0
    sd_per_scale = 1.0
    varies = False
    alpha_range = (2.0, 2.0)
    spike_widening = (1.0, 1.0)

    def log_moment(self, z: Array, alpha: Array) -> Array:
        return 0.0 * z

    def sample(self, alpha: Array, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.ones(size)

    def log_quantiles(self, alpha: float) -> np.ndarray:
        return np.zeros(len(SCORES))

    def mean_square(self, dof: np.ndarray) -> MeanSquare:
        return _GaussianSquare(dof, _chi_constant(dof))


class _LognormalSquare(NamedTuple):
    dof: Array
    constant: Array
    nodes: Array
    log_weights: Array

    def log_density(self, x: Array, alpha: Array) -> Array:
        """Quadrature over z = ln W / σ, centred on the integrand's mode, which Wright's ω gives."""
        xp = namespace(self, x, alpha)
        x = as_float(xp, x)
        half = xp.asarray(self.dof) / 2
        sigma = as_float(xp, xp.maximum(2 * (2 - as_float(xp, alpha)), 1e-30))
        pull = sigma**2 * half
        target = xp.constant(xp.log(pull) + x + pull)
        log_omega = xp.where(target < 1, target, xp.log(xp.maximum(target, 1.0)))
        for _ in range(4):
            log_omega = log_omega - (log_omega + xp.exp(log_omega) - target) / (1 + xp.exp(log_omega))
        omega = xp.exp(log_omega)
        mode = xp.constant(xp.where(omega < 1, omega - pull, xp.log(pull) + x - log_omega) / sigma)
        z = mode[..., None] + self.nodes / xp.sqrt(1 + omega)[..., None]
        rest = x[..., None] - sigma[..., None] * z
        terms = self.log_weights - z**2 / 2 + half[..., None] * (rest - xp.exp(rest))
        return self.constant + xp.logsumexp(terms, -1) - xp.log1p(omega) / 2


class Lognormal:
    """√W = exp(V), with V normal of mean 0 and standard deviation 2 - α."""

    label = "normal-lognormal"
    order = 2.0
    sd_per_scale = 1.0
    varies = True
    alpha_range = (0.0, 2.0)
    spike_widening = (1.0, 1.0)

    def log_moment(self, z: Array, alpha: Array) -> Array:
        return 2 * z**2 * (2 - alpha) ** 2

    def sample(self, alpha: Array, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.exp(2 * (2 - alpha) * rng.standard_normal(size))

    def log_quantiles(self, alpha: float) -> np.ndarray:
        return 2 * (2 - alpha) * SCORES

    def mean_square(self, dof: np.ndarray) -> MeanSquare:
        if np.median(dof) < 6:  # few values leave a skewed integrand, which needs the trapezoidal rule
            nodes = np.arange(-7, 12, 0.2)
            log_weights = np.full(len(nodes), math.log(0.2))
        else:
            nodes, weights = np.polynomial.hermite_e.hermegauss(12)
            log_weights = np.log(weights) + nodes**2 / 2
        return _LognormalSquare(dof, _chi_constant(dof) - math.log(2 * math.pi) / 2, nodes, log_weights)


class _StableSquare(NamedTuple):
    gaussian: _GaussianSquare
    tables: Array
    which: Array

    def log_density(self, x: Array, alpha: Array) -> Array:
        xp = namespace(self, x, alpha)
        gap = 2 - as_float(xp, alpha)
        least = stable_table.GAP_RANGE[0]
        held = xp.clip(gap, *stable_table.GAP_RANGE)
        table = stable_table.interpolate(self.tables, self.which, self.gaussian.dof, x, held)
        near = gap < least
        normal = gap <= 0
        share = xp.where(near & ~normal, gap / least, 0.5)
        limit = self.gaussian.log_density(x, alpha)
        blend = xp.logaddexp(xp.log(share) + table, xp.log1p(-share) + xp.maximum(limit, table - 200))
        return xp.where(normal, limit, xp.where(near, blend, table))


class PositiveStable:
    """E[exp(-tW)] = exp(-t^(α/2)), so that increments are symmetric α-stable with scale √γ."""

    label = "stable"
    order = 0.5
    sd_per_scale = math.sqrt(2)
    varies = True
    alpha_range = (0.5, 2.0)
    spike_widening = (1.2, 1.5)

    def log_moment(self, z: Array, alpha: Array) -> Array:
        z, alpha = np.broadcast_arrays(np.asarray(z, float), np.asarray(alpha, float))
        exists = 2 * z < alpha
        safe = np.where(exists, z, 0.0)
        moment = np.where(exists, gammaln(1 - 2 * safe / alpha) - gammaln(1 - safe), np.inf)
        return np.where(alpha == 2, 0.0, moment)

    def sample(self, alpha: Array, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Kanter's representation."""
        a = np.asarray(alpha) / 2
        angle = np.pi * (1 - rng.random(size))
        ratio = np.sin((1 - a) * angle) / rng.standard_exponential(size)
        return np.sin(a * angle) / np.sin(angle) ** (1 / a) * ratio ** ((1 - a) / a)

    def log_quantiles(self, alpha: float) -> np.ndarray:
        """By Zolotarev's integral, which averages over the angle of `sample`."""
        if alpha >= 2:
            return np.zeros(len(SCORES))
        a = alpha / 2
        b = (1 - a) / a
        # The upper tail comes from angles within 1e-10 of π, so the nodes crowd there.
        edges = np.r_[np.linspace(np.pi, 0.5, 150, endpoint=False), np.geomspace(0.5, 1e-13, 600)]
        angle = np.pi - (edges[1:] + edges[:-1]) / 2
        weights = -np.diff(edges) / np.pi
        of_angle = np.log(np.sin(a * angle)) - np.log(np.sin(angle)) / a + b * np.log(np.sin((1 - a) * angle))
        # The rest of ln W is b times a Gumbel variable, whose left flank is steep.
        log_w = np.sort(np.r_[of_angle[0] + b * np.linspace(-3.2, 4, 60), of_angle[30::6]])
        exponent = np.exp(np.minimum((of_angle - log_w[:, None]) / b, 700))
        below = np.exp(-exponent) @ weights
        above = -np.expm1(-exponent) @ weights
        scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
        return np.interp(SCORES, scores, log_w)

    def mean_square(self, dof: np.ndarray) -> MeanSquare:
        # Each count needs its own table, whose cost grows with it. The density hardly changes between
        # close counts, or once the χ² spread is as small as 2%.
        dof = np.minimum(dof, 4096.0)
        if len(np.unique(dof)) > 8:
            kinds, frequencies = np.unique(dof, return_counts=True)
            common = kinds[frequencies.argmax()]
            dof = np.maximum(np.round(common * 1.2 ** np.round(np.log(dof / common) / np.log(1.2))), 1.0)
        counts, which = np.unique(dof, return_inverse=True)
        shape = stable_table.FINE if counts[-1] == 1 else stable_table.COARSE
        tables = np.stack([stable_table.coefficients(float(count), shape) for count in counts])
        if counts[-1] > 1:
            tables = pad(tables, padded_size(len(tables)))
        return _StableSquare(_GaussianSquare(dof, _chi_constant(dof)), tables, which.reshape(np.shape(dof)))


GAUSSIAN = "gaussian"
FAMILIES: dict[str, Subordinator] = {GAUSSIAN: Gaussian(), "nln": Lognormal(), "stable": PositiveStable()}


def checked_alpha(family: str, alpha: float | None) -> float:
    """α as the family needs it; 2 for the Gaussian family."""
    limits = FAMILIES[choice("family", family, FAMILIES)].alpha_range
    if not FAMILIES[family].varies:
        if alpha not in (None, 2):
            raise InputError("The Gaussian family has no alpha; leave it out, or choose the family nln or stable.")
        return 2.0
    if alpha is None or not (limits[0] <= alpha <= limits[1]):
        raise InputError(f"alpha is {alpha}; the {family} family needs one from {limits[0]:g} to {limits[1]:g}.")
    return float(alpha)


def log_density(family: str, value: Array, alpha: Array, scale: Array) -> Array:
    """Log density of √W times a normal variable with mean 0."""
    xp = namespace(value, alpha, scale)
    sd = scale * FAMILIES[family].sd_per_scale
    x = xp.log((as_float(xp, value) / sd) ** 2 + 1e-30)
    return FAMILIES[family].mean_square(np.array(1.0)).log_density(x, alpha) - x / 2 - xp.log(sd)


def log_absolute_moment(family: str, order: Array, alpha: Array) -> Array:
    """ln of S^q / γ^(q/2), which is E[W^(q/2)] 2^q Γ((q+1)/2) / √π, for any q > -1."""
    gaussian = order * math.log(2) + gammaln((order + 1) / 2) - math.log(math.pi) / 2
    return FAMILIES[family].log_moment(order / 2, alpha) + gaussian
