"""The classical variograms, each with one length: exponential, Gaussian, spherical and Matérn.

The length is the `len_scale` of GSTools. In the forms, all lengths are in units of it and the sill is 1.
"""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayescale.theory.arrays import Array, as_float, namespace, switch
from bayescale.theory.structure import Pieces, kernel_nodes

#: Of Matérn's ν. Beyond it the variogram is within 1.2% of the sill of a Gaussian one, and GSTools takes it for that.
GREATEST_NU = 20.0
EXPONENTIAL_NU = 0.5

_GAUSSIAN_KERNEL = 2 / math.sqrt(math.pi)  # the kernel whose integral scale is 1
#: Of the trapezoidal rule over Matérn's kernels. At lags above 1e-6 lengths, its relative error is under 1e-9.
_STEPS = np.linspace(0.0, 1.0, 96)
_SERIES_BELOW = -7.0  # in ln u: three terms then give exp(-u) to 1e-10
_SATURATED = 3.5  # in ln (s/a)²: a kernel's correlation is then 4e-15
_NEGLIGIBLE = 25.0  # in the logarithm of a share of the variance
_NEGLIGIBLE_IF_BLURRED = 14.0  # a real tool is known far less well
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)  # over the reach of a blur, with an error of about 1e-12
_BLUR_REACH = 5.0  # in its lengths, where its weight is 1e-11


class Form(Protocol):
    label: str  #: in sentences, before the word "variogram"
    gstools: str  #: its class there

    def rise(self, log_lag: Array, nu: Array) -> Array: ...

    def blurred(self, log_lag: Array, log_blur: Array, nu: Array) -> Array: ...

    def blurred_sill(self, log_blur: Array, nu: Array) -> Array: ...

    def integral_scale(self, nu: Array) -> Array: ...

    def kernels(self, shortest: float, longest: float, nu: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The lengths and the variances of its Gaussian ones; None if it is no mixture of them."""


def _blurred_kernels(squares: Array, variances: Array, log_lag: Array, log_blur: Array) -> Array:
    """γ of the kernels that have these a², along a last axis."""
    xp = namespace(squares, log_lag, log_blur)
    widened = squares + xp.exp(2 * log_blur)[..., None]
    return -(xp.expm1(-xp.exp(2 * log_lag)[..., None] / widened) * variances * xp.sqrt(squares / widened)).sum(-1)


class GaussianForm:
    """1 - exp(-π s² / 4), which is one kernel."""

    label = "a Gaussian"
    gstools = "Gaussian"

    def rise(self, log_lag: Array, nu: Array) -> Array:
        xp = namespace(log_lag)
        return -xp.expm1(-xp.exp(2 * log_lag) / _GAUSSIAN_KERNEL**2)

    def blurred(self, log_lag: Array, log_blur: Array, nu: Array) -> Array:
        return _blurred_kernels(np.array([_GAUSSIAN_KERNEL**2]), 1.0, log_lag, log_blur)

    def blurred_sill(self, log_blur: Array, nu: Array) -> Array:
        return (1 + namespace(log_blur).exp(2 * log_blur) / _GAUSSIAN_KERNEL**2) ** -0.5

    def integral_scale(self, nu: Array) -> Array:
        return 1 + 0 * nu

    def kernels(self, shortest: float, longest: float, nu: float) -> tuple[np.ndarray, np.ndarray]:
        return np.array([_GAUSSIAN_KERNEL]), np.ones(1)


def _greatest_log_u(nu: Array) -> Array:
    xp = namespace(nu)
    return xp.log(nu + 8 * xp.sqrt(nu) + _NEGLIGIBLE)


def _gamma_rule(low: Array, nu: Array) -> tuple[Array, Array, Array]:
    """The trapezoidal rule in ln u for a Gamma(ν) variable: nodes and weights along a last axis, and its step.

    It starts at `low`, or later where a smooth field's short kernels add nothing even to its shortest lags.
    """
    xp = namespace(low, nu)
    low = xp.maximum(low, _SERIES_BELOW - _NEGLIGIBLE / xp.maximum(nu - 1, 1e-3))
    width = xp.constant(_greatest_log_u(nu) - low)
    log_u = xp.constant(low)[..., None] + width[..., None] * _STEPS
    step = width * _STEPS[1]
    return log_u, step[..., None] * xp.exp(nu[..., None] * log_u - xp.exp(log_u) - xp.gammaln(nu)[..., None]), step


class MaternForm:
    """1 - 2^(1-ν) x^ν K_ν(x) / Γ(ν), with x = √ν s (Matérn, 1960).

    It is the mean of the kernels of length 2 √(u/ν), over a Gamma(ν) variable u. JAX can differentiate that in ν.
    """

    label = "a Matérn"
    gstools = "Matern"

    def rise(self, log_lag: Array, nu: Array) -> Array:
        xp = namespace(log_lag, nu)
        log_square = 2 * log_lag + xp.log(nu / 4)  # (s/a)² is this over u
        log_u, weights, step = _gamma_rule(xp.minimum(log_square - _SATURATED, _SERIES_BELOW), nu)
        of_kernels = -xp.expm1(-xp.exp(xp.minimum(log_square[..., None] - log_u, _SATURATED)))
        # The rule goes on to u = 0 as three geometric series, one for each term of exp(-u).
        powers = nu[..., None] + np.arange(3.0)
        series = np.array([1.0, -1.0, 0.5]) * xp.exp(powers * log_u[..., :1]) / xp.expm1(powers * step[..., None])
        shortest = step * series.sum(-1) * xp.exp(-xp.gammaln(nu))
        return (of_kernels * weights).sum(-1) + of_kernels[..., 0] * shortest

    def _for_blur(self, log_blur: Array, nu: Array) -> tuple[Array, Array]:
        """The a² and the variances of the kernels that it does not wipe out."""
        xp = namespace(log_blur, nu)
        at_blur = 2 * log_blur + xp.log(nu / 4)
        log_u, weights, _ = _gamma_rule(xp.minimum(at_blur, 0.0) - _NEGLIGIBLE_IF_BLURRED / (nu + 0.5) - 2, nu)
        return 4 * xp.exp(log_u) / nu[..., None], weights

    def blurred(self, log_lag: Array, log_blur: Array, nu: Array) -> Array:
        return _blurred_kernels(*self._for_blur(log_blur, nu), log_lag, log_blur)

    def blurred_sill(self, log_blur: Array, nu: Array) -> Array:
        xp = namespace(log_blur, nu)
        squares, variances = self._for_blur(log_blur, nu)
        return (variances / xp.sqrt(1 + xp.exp(2 * log_blur)[..., None] / squares)).sum(-1)

    def integral_scale(self, nu: Array) -> Array:
        xp = namespace(nu)
        return xp.sqrt(math.pi / nu) * xp.exp(xp.gammaln(nu + 0.5) - xp.gammaln(nu))

    def kernels(self, shortest: float, longest: float, nu: float) -> tuple[np.ndarray, np.ndarray]:
        offset = math.log(4 / nu) / 2  # of ln a from half of ln u
        least_log_u = _SERIES_BELOW - _NEGLIGIBLE / (nu - 1) if nu > 1 else -math.inf
        limits = offset + least_log_u / 2, offset + _greatest_log_u(nu) / 2
        log_a, weights = kernel_nodes(*limits, shortest, longest, panels_per_e=1 + math.sqrt(nu))
        log_u = 2 * (log_a - offset)
        return np.exp(log_a), 2 * weights * np.exp(nu * log_u - np.exp(log_u) - math.lgamma(nu))


class ExponentialForm:
    """1 - exp(-s), which is Matérn's with ν = 1/2 and a shorter length."""

    label = "an exponential"
    gstools = "Exponential"
    _STRETCH = math.sqrt(2)

    def rise(self, log_lag: Array, nu: Array) -> Array:
        xp = namespace(log_lag)
        return -xp.expm1(-xp.exp(log_lag))

    def blurred(self, log_lag: Array, log_blur: Array, nu: Array) -> Array:
        shift = math.log(self._STRETCH)
        return MaternForm().blurred(log_lag + shift, log_blur + shift, EXPONENTIAL_NU + 0 * nu)

    def blurred_sill(self, log_blur: Array, nu: Array) -> Array:
        return MaternForm().blurred_sill(log_blur + math.log(self._STRETCH), EXPONENTIAL_NU + 0 * nu)

    def integral_scale(self, nu: Array) -> Array:
        return 1 + 0 * nu

    def kernels(self, shortest: float, longest: float, nu: float) -> tuple[np.ndarray, np.ndarray]:
        lengths, variances = MaternForm().kernels(shortest * self._STRETCH, longest * self._STRETCH, EXPONENTIAL_NU)
        return lengths / self._STRETCH, variances


def _spherical(lag: Array) -> Array:
    return lag * (1.5 - 0.5 * lag**2)


class SphericalForm:
    """3s/2 - s³/2 up to s = 1, and 1 beyond. It holds in up to three dimensions."""

    label = "a spherical"
    gstools = "Spherical"

    def rise(self, log_lag: Array, nu: Array) -> Array:
        xp = namespace(log_lag)
        return _spherical(xp.exp(xp.where(log_lag < 0, log_lag, 0.0)))

    def _covariance(self, lag: Array, blur: Array) -> Array:
        """Behind the blur, by quadrature over the lags that are within both its reach and the range."""
        xp = namespace(lag, blur)
        centres = xp.stack([lag, -lag], -1)
        blur = blur[..., None]
        start = xp.constant(xp.clip(centres - _BLUR_REACH * blur, 0.0, 1.0))
        half = xp.constant(xp.clip(centres + _BLUR_REACH * blur, 0.0, 1.0) - start) / 2
        nodes = start[..., None] + half[..., None] * (_NODES + 1)
        response = xp.exp(-(((nodes - centres[..., None]) / blur[..., None]) ** 2))
        return (((1 - _spherical(nodes)) * response * _WEIGHTS).sum(-1) * half / blur).sum(-1) / math.sqrt(math.pi)

    def blurred(self, log_lag: Array, log_blur: Array, nu: Array) -> Array:
        xp = namespace(log_lag, log_blur)
        blur = xp.exp(log_blur)
        # Below this lag the difference would be lost in rounding, and γ grows as the square.
        log_least = xp.constant(log_blur) - math.log(100)
        log_held = xp.where(log_lag > log_least, log_lag, log_least)
        at_held = self._covariance(0 * blur, blur) - self._covariance(xp.exp(log_held), blur)
        return at_held * xp.exp(2 * (log_lag - log_held))

    def blurred_sill(self, log_blur: Array, nu: Array) -> Array:
        blur = namespace(log_blur).exp(log_blur)
        return self._covariance(0 * blur, blur)

    def integral_scale(self, nu: Array) -> Array:
        return 3 / 8 + 0 * nu

    def kernels(self, shortest: float, longest: float, nu: float) -> None:
        return None


FORMS: dict[str, Form] = {
    "exponential": ExponentialForm(),
    "spherical": SphericalForm(),
    "gaussian": GaussianForm(),
    "matern": MaternForm(),
}


def form_number(name: str) -> int:
    return list(FORMS).index(name)


class OneScale(NamedTuple):
    """A structure of one of the `FORMS`. The form is a number, so that one compiled program serves them all."""

    sill: Array
    log_length: Array
    nu: Array  #: only Matérn's reads it
    form: Array

    def _of_form(self, method: str, *log_lengths: Array) -> Array:
        xp = namespace(self, log_lengths)
        relative = [as_float(xp, log_length - self.log_length) for log_length in log_lengths]
        nu = as_float(xp, self.nu)
        zero = 0 * nu  # so that every form's result has one shape
        branches = [lambda *given, form=form: getattr(form, method)(*given) + zero for form in FORMS.values()]
        return switch(self.form, branches, *relative, nu)

    def continuous(self, log_lag: Array) -> Array:
        return self.sill * self._of_form("rise", log_lag)

    @property
    def integral_scale(self) -> Array:
        return namespace(self).exp(self.log_length) * self._of_form("integral_scale")

    @property
    def log_reach(self) -> Array:
        return self.log_length

    def blurred(self, log_lag: Array, log_blur: Array) -> Array:
        return self.sill * self._of_form("blurred", log_lag, log_blur)

    def blurred_sill(self, log_blur: Array) -> Array:
        return self.sill * self._of_form("blurred_sill", log_blur)

    def pieces(self, shortest: float, longest: float) -> Pieces:
        length = math.exp(self.log_length)
        kernels = list(FORMS.values())[int(self.form)].kernels(shortest / length, longest / length, float(self.nu))
        if kernels is None:
            return Pieces(sphericals=(self,))
        return Pieces(length * kernels[0], float(self.sill) * kernels[1])

    def scaled(self, factor: Array) -> Self:
        return self._replace(sill=self.sill * factor)

    def nearby(self) -> list[Self]:
        rougher = [self._replace(nu=0.9 * self.nu)] if self.form == form_number("matern") else []
        return [self._replace(log_length=self.log_length + 0.25), *rougher]

    def conditions(self, is_blurred: bool) -> list[Array]:
        return [self.sill > 0, self.nu > 0, self.nu <= GREATEST_NU]
