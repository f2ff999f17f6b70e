"""The classical variograms as users give them. Each is called on lags, and added to another with `+`, as a `TPV` is."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

from bayescale.theory.arrays import Array, as_float
from bayescale.theory.forms import EXPONENTIAL_NU, FORMS, GREATEST_NU, OneScale, form_number
from bayescale.theory.variogram_base import Bounded, imported_gstools, require


class Classical(Bounded):
    _form: ClassVar[str]
    sill: Array
    length: Array

    def __post_init__(self) -> None:
        require("sill", self.sill, 0, math.inf)
        require("length", self.length, 0, math.inf)
        require("nu", self._nu, 0, GREATEST_NU)
        self._check_nugget_and_frame()

    @property
    def _nu(self) -> Array:
        return getattr(self, "nu", EXPONENTIAL_NU)

    def _structure(self, xp: SimpleNamespace, blurred: bool) -> OneScale:
        sill, length, nu = (as_float(xp, part) for part in (self.sill, self.length, self._nu))
        return OneScale(sill, xp.log(length), nu, form_number(self._form))

    def _in_gstools(self, dim: int, extent: float | None) -> Any:
        return self.to_gstools(dim)

    def to_gstools(self, dim: int = 1) -> Any:
        """The same variogram as a GSTools model in `dim` dimensions, for kriging.

        Parameters
        ----------
        dim
            The number of dimensions, from 1 to 3.

        Returns
        -------
        gstools.CovModel
            Of the class with the same name, with `length` as its `len_scale`.

        Examples
        --------
        >>> import bayescale as bs
        >>> bs.Spherical(sill=2.0, length=30.0).to_gstools(dim=2).name
        'Spherical'
        """
        kind = getattr(imported_gstools(), FORMS[self._form].gstools)
        sizes = {"var": float(self.sill), "len_scale": float(self.length), "nugget": float(self.nugget)}
        model = kind(**sizes, **self._gstools_frame(dim))
        if isinstance(self, Matern):
            model.set_arg_bounds(nu=[0, GREATEST_NU, "oc"])
            model.nu = float(self.nu)
        return model


@dataclass(frozen=True)
class Exponential(Classical):
    """Exponential variogram: γ(s) = nugget + sill [1 - exp(-s / length)].

    Parameters
    ----------
    sill
        The variance without the nugget.
    length
        The integral scale. γ reaches 95% of the sill at 3 times this.
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in `TPV`.

    Examples
    --------
    >>> import bayescale as bs
    >>> bs.Exponential(sill=2.0, length=10.0)([0.0, 10.0, 1e6]).round(2).tolist()
    [0.0, 1.26, 2.0]
    """

    sill: Array
    length: Array
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    _form = "exponential"


@dataclass(frozen=True)
class Spherical(Classical):
    """Spherical variogram: γ(s) = nugget + sill (3x - x³) / 2, where x = s / length, up to x = 1.

    Parameters
    ----------
    sill
        The variance without the nugget.
    length
        The range, at which γ reaches the sill. The integral scale is 3/8 of it.
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in `TPV`.

    Examples
    --------
    >>> import bayescale as bs
    >>> nested = bs.Spherical(sill=1.0, length=10.0, nugget=0.5) + bs.Spherical(sill=2.0, length=100.0)
    >>> nested([10.0, 100.0]).round(2).tolist()
    [1.8, 3.5]
    """

    sill: Array
    length: Array
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    _form = "spherical"


@dataclass(frozen=True)
class Gaussian(Classical):
    """Gaussian variogram: γ(s) = nugget + sill [1 - exp(-(π/4) (s / length)²)].

    Parameters
    ----------
    sill
        The variance without the nugget.
    length
        The integral scale. γ reaches 95% of the sill at 1.95 times this.
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in `TPV`.

    Examples
    --------
    >>> import bayescale as bs
    >>> bs.Gaussian(sill=2.0, length=10.0)([0.0, 10.0, 1e6]).round(2).tolist()
    [0.0, 1.09, 2.0]
    """

    sill: Array
    length: Array
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    _form = "gaussian"


@dataclass(frozen=True)
class Matern(Classical):
    """Matérn variogram: γ(s) = nugget + sill [1 - 2^(1-ν) x^ν K_ν(x) / Γ(ν)], where x = √ν s / length.

    K is the modified Bessel function of the second kind.

    Parameters
    ----------
    sill
        The variance without the nugget.
    length
        As in GSTools. The integral scale is 1.41 times this at ν = 1/2, and nears 1.77 times as ν grows.
    nu
        The smoothness ν, between 0 and 20. Below 1, γ grows as s^2ν at short lags, so ν is a Hurst exponent.
    nugget
        Variance of uncorrelated noise.
    anisotropy
        For the second and third axes, their lengths over those of the first.
    angles
        In degrees, as in `TPV`.

    Examples
    --------
    >>> import bayescale as bs
    >>> bs.Matern(sill=2.0, length=10.0, nu=1.5)([0.0, 10.0, 1e6]).round(2).tolist()
    [0.0, 0.69, 2.0]
    """

    sill: Array
    length: Array
    nu: Array
    nugget: Array = 0.0
    anisotropy: tuple[Array, ...] = ()
    angles: tuple[Array, ...] = ()

    _form = "matern"


CLASSICAL = {kind._form: kind for kind in (Exponential, Spherical, Gaussian, Matern)}
