"""The truncated power variogram and its limit, the power variogram."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayescale.errors import InputError, choice
from bayescale.theory.arrays import FAR, NUMPY, Array, as_float, namespace
from bayescale.theory.band import LEAST_H, Band, log_length
from bayescale.theory.modes import MODES
from bayescale.theory.variogram_base import Bounded, Variogram, as_curve, imported_gstools, require

_LEAST_GSTOOLS_H = 2e-5  # in size: GSTools' formula is 0/0 at H = 0, and rounds an H nearer than this to it


@dataclass(frozen=True)
class TPV(Bounded):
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
        require("A", self.A, 0, math.inf)
        require(f"H, with {self.modes} modes,", self.H, LEAST_H, shape.p / 2)
        require("lambda_l", self.lambda_l, 0, math.inf, closed=True)
        self._check_nugget_and_frame()
        plain = namespace(self.lambda_l, self.lambda_u) is NUMPY
        if plain and not np.all(np.asarray(self.lambda_u) > self.lambda_l):
            raise InputError(f"lambda_u is {self.lambda_u}; give a length above lambda_l ({self.lambda_l}).")

    def _structure(self, xp: SimpleNamespace, blurred: bool) -> Band:
        plain = namespace(self.H, self.lambda_l) is NUMPY
        if plain and not blurred and np.any((np.asarray(self.H) <= 0) & (np.asarray(self.lambda_l) == 0)):
            raise InputError(
                f"With H = {self.H} and lambda_l = 0, the variance at a point is infinite; give lambda_l > 0."
            )
        A, H, lower, upper = (as_float(xp, part) for part in (self.A, self.H, self.lambda_l, self.lambda_u))
        return Band(A, H, log_length(lower), log_length(upper), MODES[self.modes].p, MODES[self.modes].c)

    def _in_gstools(self, dim: int, extent: float | None) -> Any:
        return self.to_gstools(dim)

    @property
    def sill(self) -> Array:
        """A (λu^2H - λl^2H) / 2H, the variance without the nugget."""
        return as_curve(self).structure.sill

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
        name, shape = MODES[self.modes].gstools
        model = getattr(imported_gstools(), name)(**self._gstools_frame(dim), **shape)
        model.set_arg_bounds(hurst=[LEAST_H, 1, "oo"])
        model.hurst = float(self.H) if abs(self.H) > _LEAST_GSTOOLS_H else _LEAST_GSTOOLS_H
        model.len_low = float(self.lambda_l)
        model.len_scale = float(self.lambda_u - self.lambda_l)
        model.var = float(self.sill)
        model.nugget = float(self.nugget)
        return model


@dataclass(frozen=True)
class Power(Variogram):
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
        require("B", self.B, 0, math.inf)
        require("H", self.H, 0, 1)
        self._check_nugget_and_frame()

    def _structure(self, xp: SimpleNamespace, blurred: bool) -> Band:
        B, H, lower, upper = (as_float(xp, part) for part in (self.B, self.H, -FAR, FAR))
        return Band(B / power_coefficient(H), H, lower, upper, MODES["gaussian"].p, MODES["gaussian"].c)

    def _in_gstools(self, dim: int, extent: float | None) -> Any:
        return self.to_gstools(dim, extent)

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
        length = extent * 50 ** (1 / (2 * float(self.H)))
        return imported_gstools().Stable(
            var=float(self.B) * length ** (2 * float(self.H)),
            len_scale=length,
            alpha=2 * float(self.H),
            nugget=float(self.nugget),
            **self._gstools_frame(dim),
        )


def power_coefficient(H: Array) -> Array:
    """B / A for Gaussian modes without cutoffs: (π/4)^H Γ(1-H) / 2H."""
    xp = namespace(H)
    return xp.exp(H * math.log(MODES["gaussian"].c) + xp.gammaln(1 - H)) / (2 * H)
