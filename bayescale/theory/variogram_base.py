"""What all the public variograms have: a nugget, an anisotropy, their values at any lags, and their sums."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayescale.data.frame import planes
from bayescale.errors import InputError
from bayescale.theory.arrays import NUMPY, Array, as_float, namespace
from bayescale.theory.curve import Curve, Sum
from bayescale.theory.rotation import rotation_matrix
from bayescale.theory.structure import Structure


def require(name: str, value: Any, low: float, high: float, closed: bool = False) -> None:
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


class Variogram:
    nugget: Array
    anisotropy: tuple[Array, ...]
    angles: tuple[Array, ...]

    def _check_nugget_and_frame(self) -> None:
        require("nugget", self.nugget, 0, math.inf, closed=True)
        if np.isscalar(self.anisotropy) or len(self.anisotropy) > 2:
            raise InputError("anisotropy takes one ratio for each axis after the first, such as (1, 0.1).")
        for ratio in self.anisotropy:
            require("An anisotropy ratio", ratio, 0, math.inf)
        if np.isscalar(self.angles) or len(self.angles) > len(planes(len(self.anisotropy) + 1)):
            raise InputError(
                "angles takes one with one anisotropy ratio, and up to three with two, such as anisotropy=(0.2,), "
                "angles=(30,)."
            )
        for angle in self.angles:
            require("An angle", angle, -math.inf, math.inf)

    def _numbers(self) -> list[Any]:
        """All its parameters."""
        return [value for value in vars(self).values() if not isinstance(value, str)]

    def _structure(self, xp: SimpleNamespace, blurred: bool) -> Structure:
        raise NotImplementedError

    def _gstools_frame(self, dim: int) -> dict[str, Any]:
        if any(self.angles[len(planes(dim)) :]):
            raise InputError(f"These angles turn the axes out of {dim} dimension(s); give a greater dim.")
        ratios = [float(ratio) for ratio in (*self.anisotropy, 1, 1)][: dim - 1]
        return {"dim": dim, "anis": ratios or 1.0, "angles": [math.radians(angle) for angle in self.angles] or 0.0}

    def _in_gstools(self, dim: int, extent: float | None) -> Any:
        raise NotImplementedError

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

    def __add__(self, other: "Variogram") -> "Nested":
        return Nested(self, other) if isinstance(other, Variogram) else NotImplemented


class Bounded(Variogram):
    """One with a sill."""

    @property
    def integral_scale(self) -> Array:
        """The integral of the correlation along the first axis, without the nugget."""
        return as_curve(self).structure.integral_scale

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


def _are_equal(first: Any, second: Any) -> bool:
    return first is second or (namespace(first, second) is NUMPY and np.array_equal(first, second))


@dataclass(frozen=True)
class Nested(Bounded):
    """The sum of two variograms, which `+` makes. The nuggets add. An anisotropy that either has is that of both."""

    first: Variogram
    second: Variogram

    def __post_init__(self) -> None:
        own, other = ((*part.anisotropy, *part.angles) for part in self._parts)
        if own and other and not (len(own) == len(other) and all(map(_are_equal, own, other))):
            raise InputError("Nested structures have one anisotropy; give it to one of them, or the same to both.")

    @property
    def _parts(self) -> tuple[Variogram, Variogram]:
        return self.first, self.second

    @property
    def _framed(self) -> Variogram:
        return self.first if len(self.first.anisotropy) else self.second

    @property
    def nugget(self) -> Array:
        return self.first.nugget + self.second.nugget

    @property
    def anisotropy(self) -> tuple[Array, ...]:  # type: ignore[override]
        return self._framed.anisotropy

    @property
    def angles(self) -> tuple[Array, ...]:  # type: ignore[override]
        return self._framed.angles

    @property
    def sill(self) -> Array:
        """The variance without the nugget."""
        return as_curve(self).structure.sill

    def _numbers(self) -> list[Any]:
        return self.first._numbers() + self.second._numbers()

    def _structure(self, xp: SimpleNamespace, blurred: bool) -> Structure:
        return Sum(self.first._structure(xp, blurred), self.second._structure(xp, blurred))

    def _in_gstools(self, dim: int, extent: float | None) -> Any:
        models = [part._in_gstools(dim, extent) for part in self._parts]
        return imported_gstools().SumModel(*models, nugget=float(self.nugget), **self._gstools_frame(dim))

    def to_gstools(self, dim: int = 1, extent: float | None = None) -> Any:
        """The same variogram as a `gstools.SumModel` in `dim` dimensions. A `Power` in it needs the `extent`."""
        return self._in_gstools(dim, extent)


def as_curve(variogram: Variogram, *others: Any, blurred: bool = False) -> Curve:
    """The variogram as a `Curve`, in the kind of array that it and `others` call for. A tool makes it `blurred`."""
    if not isinstance(variogram, Variogram):
        raise InputError(f"The variogram is {variogram!r}; give one such as bayescale.TPV or bayescale.Exponential.")
    xp = namespace(variogram._numbers(), *(other for other in others if not isinstance(other, list)))
    ratios = xp.stack([as_float(xp, ratio) for ratio in (1.0, *variogram.anisotropy, 1.0, 1.0)[:3]])
    rotation = rotation_matrix([as_float(xp, angle) for angle in variogram.angles])
    return Curve(variogram._structure(xp, blurred), as_float(xp, variogram.nugget), ratios, rotation)
