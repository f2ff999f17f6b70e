"""A variogram as plain numbers: its structure, its nugget and its frame."""

from typing import NamedTuple, Self

import numpy as np

from bayescale.data.frame import Frame
from bayescale.theory.arrays import FAR, Array, as_float, namespace
from bayescale.theory.structure import Pieces, Structure


class Sum(NamedTuple):
    """Two nested structures."""

    first: Structure
    second: Structure

    def continuous(self, log_lag: Array) -> Array:
        return self.first.continuous(log_lag) + self.second.continuous(log_lag)

    @property
    def sill(self) -> Array:
        return self.first.sill + self.second.sill

    @property
    def integral_scale(self) -> Array:
        return sum(part.sill * part.integral_scale for part in self) / self.sill

    @property
    def log_reach(self) -> Array:
        return namespace(self).maximum(self.first.log_reach, self.second.log_reach)

    def blurred(self, log_lag: Array, log_blur: Array) -> Array:
        return self.first.blurred(log_lag, log_blur) + self.second.blurred(log_lag, log_blur)

    def blurred_sill(self, log_blur: Array) -> Array:
        return self.first.blurred_sill(log_blur) + self.second.blurred_sill(log_blur)

    def pieces(self, shortest: float, longest: float) -> Pieces:
        first, second = (part.pieces(shortest, longest) for part in self)
        lengths = np.r_[first.lengths, second.lengths]
        order = np.argsort(lengths)
        variances = np.r_[first.variances, second.variances]
        return Pieces(lengths[order], variances[order], first.sphericals + second.sphericals)

    def scaled(self, factor: Array) -> Self:
        return self._replace(first=self.first.scaled(factor), second=self.second.scaled(factor))

    def nearby(self) -> list[Self]:
        of_first = [self._replace(first=one) for one in self.first.nearby()]
        return of_first + [self._replace(second=one) for one in (self.second.scaled(1.2), *self.second.nearby())]

    def conditions(self, is_blurred: bool) -> list[Array]:
        return self.first.conditions(is_blurred) + self.second.conditions(is_blurred)


class Curve(NamedTuple):
    """γ(s) = nugget + the structure's γ. `ratios` and `rotation` are those of its `Frame`."""

    structure: Structure
    nugget: Array
    ratios: Array
    rotation: Array = None

    @property
    def frame(self) -> Frame:
        return Frame(self.ratios, self.rotation)

    def continuous(self, log_lag: Array) -> Array:
        """γ without the nugget."""
        return self.structure.continuous(log_lag)

    def __call__(self, lag: Array) -> Array:
        xp = namespace(self, lag)
        lag = xp.abs(as_float(xp, lag))
        zero = lag <= 0
        return xp.where(zero, 0.0, self.nugget + self.continuous(xp.log(xp.where(zero, 1.0, lag))))

    def along(self, vectors: Array) -> Array:
        """γ at non-zero lag vectors, shaped (..., dim)."""
        xp = namespace(self, vectors)
        scaled = self.frame.isotropic(xp.asarray(vectors))
        return self.nugget + self.continuous(xp.log((scaled**2).sum(-1)) / 2)

    @property
    def is_bounded(self) -> bool:
        """Whether it has a sill."""
        return bool(np.all(self.structure.log_reach < FAR))

    @property
    def variance(self) -> Array:
        """The sill with the nugget."""
        return self.structure.sill + self.nugget

    def scaled(self, factor: Array) -> Self:
        return self._replace(structure=self.structure.scaled(factor), nugget=self.nugget * factor)
