"""The truncated power variogram and its limit, the power variogram."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescale.data.frame import planes
from bayescale.errors import InputError, choice
from bayescale.theory.arrays import NUMPY, Array, as_float, namespace
from bayescale.theory.curve import LEAST_H, Curve, log_length
from bayescale.theory.modes import MODES
from bayescale.theory.rotation import rotation_matrix

_LEAST_GSTOOLS_H = 2e-5  # in size: GSTools' formula is 0/0 at H = 0, and rounds an H nearer than this to it


def _require(name: str, value: Any, low: float, high: float, closed: bool = False) -> None:
    """Check a plain number. Symbolic and traced values are left to their priors."""
    if namespace(value) is NUMPY:
        number = np.asarray(value, float)
        if not np.all(((number >= low) if closed else (number > low)) & (number < high)):
            limit = "" if high == math.inf else f" and below {high:g}"
            raise InputError(f"{name} is {value}; give a value {'from' if closed else 'above'} {low:g}{limit}.")


def imported_gstools() -> Any:
    try:
        import gstools
    except ModuleNotFoundError as error:
        raise InputError("GSTools is not installed; install it with `pip install gstools`.") from error
    return gstools


@dataclass(frozen=True)
class TPV:
    """Truncated power variogram (Di Federico and Neuman, 1997).

    γ(s) = nugget + A ∫ λ^(2H-1) [1 - exp(-c (s/λ)^p)] dλ, from `lambda_l` to `lambda_u`, and γ(0) = 0.
    Call it on lags. Lags and parameters may be NumPy, JAX or PyTensor values, and they broadcast.

    Parameters
    ----------
    A
        The coefficient.
    H
        The Hurst exponent: from -1/2 to 1 for Gaussian modes, and to 1/2 for exponential ones. The papers have
        H > 0. Below 0 the field is a fractional noise of exponent H + 1 between the cutoffs.
    lambda_l
        The lower cutoff, as a length along the first axis. It may be 0 if H > 0, or behind a logging tool.
    lambda_u
        The upper cutoff.
    modes
        "gaussian" (p = 2, c = π/4) or "exponential" (p = 1, c = 1).
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in GSTools. In a plane, one turns the first axis from x toward y. In a volume, two more then
        turn the axes about y (from z toward x) and about x (from y toward z). Lengths are along the turned axes.

    Examples
    --------
    >>> import bayescale as bs
    >>> tpv = bs.TPV(A=1.0, H=0.25, lambda_l=1.0, lambda_u=100.0)
    >>> tpv([0.0, 10.0, 1e6]).round(2).tolist()
    [0.0, 5.24, 18.0]
    >>> round(float(tpv.sill), 2)
    18.0
    """

    A: Array
    H: Array
    lambda_l: Array
    lambda_u: Array
    modes: str = "gaussian"
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    def __post_init__(self) -> None:
        shape = MODES[choice("modes", self.modes, MODES)]
        _require("A", self.A, 0, math.inf)
        _require(f"H, with {self.modes} modes,", self.H, LEAST_H, shape.p / 2)
        _require("lambda_l", self.lambda_l, 0, math.inf, closed=True)
        _require("nugget", self.nugget, 0, math.inf, closed=True)
        if np.isscalar(self.anisotropy) or len(self.anisotropy) > 2:
            raise InputError("anisotropy takes one ratio for each axis after the first, such as (1, 0.1).")
        for ratio in self.anisotropy:
            _require("An anisotropy ratio", ratio, 0, math.inf)
        if np.isscalar(self.angles) or len(self.angles) > len(planes(len(self.anisotropy) + 1)):
            raise InputError(
                "angles takes one with one anisotropy ratio, and up to three with two, such as anisotropy=(0.2,), "
                "angles=(30,)."
            )
        for angle in self.angles:
            _require("An angle", angle, -math.inf, math.inf)
        plain = namespace(self.lambda_l, self.lambda_u) is NUMPY
        if plain and not np.all(np.asarray(self.lambda_u) > self.lambda_l):
            raise InputError(f"lambda_u is {self.lambda_u}; give a length above lambda_l ({self.lambda_l}).")

    def __call__(self, lags: Array) -> Array:
        """The semivariance at `lags` along the first axis.

        Parameters
        ----------
        lags
            Separations, in the variogram's unit of length.

        Returns
        -------
        array
            γ at each lag, in the kind of array that the lags and the parameters call for.
        """
        return as_curve(self, lags)(lags)

    @property
    def sill(self) -> Array:
        """A (λu^2H - λl^2H) / 2H, the variance without the nugget."""
        curve = as_curve(self)
        return curve.A * curve.moment(2 * curve.H)

    @property
    def integral_scale(self) -> Array:
        """2H/(1+2H) · (λu^(1+2H) - λl^(1+2H)) / (λu^2H - λl^2H), along the first axis."""
        curve = as_curve(self)
        return curve.moment(1 + 2 * curve.H) / curve.moment(2 * curve.H)

    def covariance(self, lags: Array) -> Array:
        """sill + nugget - γ(lags).

        Parameters
        ----------
        lags
            Separations, in the variogram's unit of length.

        Returns
        -------
        array
            The covariance at each lag along the first axis.

        Examples
        --------
        >>> import bayescale as bs
        >>> tpv = bs.TPV(A=1.0, H=0.25, lambda_l=1.0, lambda_u=100.0)
        >>> tpv.covariance([0.0, 1e6]).round(2).tolist()
        [18.0, 0.0]
        """
        curve = as_curve(self, lags)
        return curve.variance - curve(lags)

    def to_gstools(self, dim: int = 1) -> Any:
        """The same variogram as a GSTools model in `dim` dimensions, for kriging.

        Parameters
        ----------
        dim
            The number of dimensions, from 1 to 3.

        Returns
        -------
        gstools.CovModel
            A `TPLGaussian` or a `TPLExponential`.

        Examples
        --------
        >>> import bayescale as bs
        >>> tpv = bs.TPV(A=1.0, H=0.25, lambda_l=1.0, lambda_u=100.0)
        >>> tpv.to_gstools(dim=2).name
        'TPLGaussian'
        """
        gstools = imported_gstools()
        name, shape = MODES[self.modes].gstools
        ratios = [float(ratio) for ratio in (*self.anisotropy, 1, 1)][: dim - 1]
        if any(self.angles[len(planes(dim)) :]):
            raise InputError(f"These angles turn the axes out of {dim} dimension(s); give a greater dim.")
        angles = [math.radians(angle) for angle in self.angles]
        model = getattr(gstools, name)(dim=dim, anis=ratios or 1.0, angles=angles or 0.0, **shape)
        model.set_arg_bounds(hurst=[LEAST_H, 1, "oo"])
        model.hurst = float(self.H) if abs(self.H) > _LEAST_GSTOOLS_H else _LEAST_GSTOOLS_H
        model.len_low = float(self.lambda_l)
        model.len_scale = float(self.lambda_u - self.lambda_l)
        model.var = float(self.sill)
        model.nugget = float(self.nugget)
        return model


@dataclass(frozen=True)
class Power:
    """Power variogram γ(s) = nugget + B s^2H of fractional Brownian motion, for 0 < H < 1.

    It is a `TPV` with no cutoffs, so it has no sill or covariance.

    Parameters
    ----------
    B
        The semivariance at a lag of 1, less the nugget.
    H
        The Hurst exponent.
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in GSTools. In a plane, one turns the first axis from x toward y. In a volume, two more then
        turn the axes about y (from z toward x) and about x (from y toward z). Lengths are along the turned axes.

    Examples
    --------
    >>> import bayescale as bs
    >>> bs.Power(B=2.0, H=0.25)([1.0, 16.0]).round(6).tolist()
    [2.0, 8.0]
    """

    B: Array
    H: Array
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    def __post_init__(self) -> None:
        _require("B", self.B, 0, math.inf)
        _require("H", self.H, 0, 1)
        as_tpv(self)

    def __call__(self, lags: Array) -> Array:
        """The semivariance at `lags` along the first axis.

        Parameters
        ----------
        lags
            Separations, in the variogram's unit of length.

        Returns
        -------
        array
            γ at each lag, in the kind of array that the lags and the parameters call for.
        """
        return as_curve(self, lags)(lags)

    def to_gstools(self, dim: int = 1, extent: float | None = None) -> Any:
        """A GSTools model that is within about 1% of this one at lags up to `extent`.

        GSTools has no unbounded variogram, so this is a stable model with a range far beyond `extent`.

        Parameters
        ----------
        dim
            The number of dimensions, from 1 to 3.
        extent
            The longest lag that will be kriged. It must be given.

        Returns
        -------
        gstools.CovModel
            A `Stable` model.

        Examples
        --------
        >>> import bayescale as bs
        >>> bs.Power(B=2.0, H=0.25).to_gstools(extent=50.0).name
        'Stable'
        """
        if extent is None:
            raise InputError("GSTools has no power variogram; give extent=, the longest lag you will krige.")
        base = TPV(1.0, 0.25, 0.0, 1.0, anisotropy=self.anisotropy, angles=self.angles).to_gstools(dim)
        length = extent * 50 ** (1 / (2 * float(self.H)))
        return imported_gstools().Stable(
            dim=dim,
            var=float(self.B) * length ** (2 * float(self.H)),
            len_scale=length,
            alpha=2 * float(self.H),
            nugget=float(self.nugget),
            anis=base.anis if dim > 1 else 1.0,
            angles=base.angles if dim > 1 else 0.0,
        )


Variogram = TPV | Power


def power_coefficient(H: Array) -> Array:
    """B / A for Gaussian modes without cutoffs: (π/4)^H Γ(1-H) / 2H."""
    xp = namespace(H)
    return xp.exp(H * math.log(MODES["gaussian"].c) + xp.gammaln(1 - H)) / (2 * H)


def as_tpv(variogram: Variogram) -> TPV:
    if isinstance(variogram, TPV):
        return variogram
    if not isinstance(variogram, Power):
        raise InputError(f"The variogram is {variogram!r}; give a bayescale.TPV or a bayescale.Power.")
    xp = namespace(variogram.B, variogram.H)
    H = as_float(xp, variogram.H)
    A = variogram.B / power_coefficient(H)
    return TPV(A, H, 0.0, math.inf, "gaussian", variogram.nugget, variogram.anisotropy, variogram.angles)


def as_curve(variogram: Variogram, *others: Any, blurred: bool = False) -> Curve:
    """The variogram as a `Curve`, in the kind of array that it and `others` call for. A tool makes it `blurred`."""
    v = as_tpv(variogram)
    plain = namespace(v.H, v.lambda_l) is NUMPY
    if plain and not blurred and np.any((np.asarray(v.H) <= 0) & (np.asarray(v.lambda_l) == 0)):
        raise InputError(f"With H = {v.H} and lambda_l = 0, the variance at a point is infinite; give lambda_l > 0.")
    parts = (v.A, v.H, v.lambda_l, v.lambda_u, v.nugget, *(*v.anisotropy, 1.0, 1.0)[:2])
    xp = namespace(parts, tuple(v.angles), *(other for other in others if not isinstance(other, list)))
    A, H, lower, upper, nugget, *ratios = (as_float(xp, part) for part in parts)
    shape = MODES[v.modes]
    all_ratios = xp.stack([as_float(xp, 1.0), *ratios])
    rotation = rotation_matrix([as_float(xp, angle) for angle in v.angles])
    return Curve(A, H, log_length(lower), log_length(upper), shape.p, shape.c, nugget, all_ratios, rotation)
