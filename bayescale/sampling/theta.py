"""Parameters by name, and the scale on which each is sampled."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from bayescale.theory.arrays import FAR, NUMPY, Array, namespace


class Transform(NamedTuple):
    """From a parameter's natural value to the scale on which a step of 1 is a large but sensible move."""

    logarithmic: bool
    unit: float = 1.0  #: of a parameter that is not logarithmic: the natural size of one step
    period: float | None = None  #: of an angle

    def forward(self, value: Array) -> Array:
        xp = namespace(value)
        if xp is not NUMPY:
            return xp.log(value) if self.logarithmic else value / self.unit
        # A plain number may be the end of a range, such as 0 or infinity, and must stay finite.
        with np.errstate(divide="ignore"):
            transformed = np.log(np.maximum(value, 0.0)) if self.logarithmic else value / self.unit
        return np.clip(transformed, -FAR, FAR)

    def inverse(self, transformed: Array) -> Array:
        return namespace(transformed).exp(transformed) if self.logarithmic else transformed * self.unit

    def nearest(self, value: float, other: float) -> float:
        """Of the values that mean the same as `value`, the one nearest to `other`."""
        return value if self.period is None else value + self.period * round((other - value) / self.period)


POSITIVE = Transform(logarithmic=True)
SIGNED = Transform(logarithmic=False)
#: The direction of an axis, in degrees. It is sampled in radians, and half a turn gives the same axis.
ANGLE = Transform(logarithmic=False, unit=180 / math.pi, period=180.0)


@jax.tree_util.register_pytree_node_class
class Theta:
    """The parameters of a model: `theta.alpha` or `theta["alpha"]` is the natural value.

    Each entry is a number, an array of draws, or a JAX or PyTensor value. It is a JAX pytree, so it can be passed
    to a compiled program, and `jax.tree.map` acts on the transformed values.
    """

    def __init__(self, transformed: Mapping[str, Array], transforms: Mapping[str, Transform]) -> None:
        self._transformed = transformed
        self._transforms = transforms

    def __contains__(self, name: object) -> bool:
        return name in self._transformed

    def __getitem__(self, name: str) -> Array:
        return self._transforms[name].inverse(self._transformed[name])

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self:
            raise AttributeError(f"The model has no parameter {name}.")
        return self[name]

    def __repr__(self) -> str:
        with np.errstate(over="ignore"):
            return f"Theta({', '.join(f'{name}={self[name]}' for name in self._transformed)})"

    def transform(self, name: str) -> Transform:
        return self._transforms[name]

    def transformed(self, name: str) -> Array:
        return self._transformed[name]

    def log(self, name: str) -> Array:
        """Of a positive parameter. It is ±`FAR` for one held at infinity or 0, so gradients stay finite."""
        if not self._transforms[name].logarithmic:
            raise TypeError(f"{name} may be negative, so it has no logarithm.")
        return self._transformed[name]

    def replace(self, **values: Array) -> "Theta":
        """With other natural values for some parameters."""
        changed = {name: self._transforms[name].forward(value) for name, value in values.items()}
        return Theta({**self._transformed, **changed}, self._transforms)

    def beside(self, values: Mapping[str, Array]) -> "Theta":
        """With further entries, of any sign."""
        return Theta({**self._transformed, **values}, {**self._transforms, **dict.fromkeys(values, SIGNED)})

    def draw(self, index: Any) -> "Theta":
        """One or more of the draws, counted through the chains in turn."""
        return jax.tree.map(lambda draws: np.ravel(draws)[index], self)

    def median(self) -> "Theta":
        return jax.tree.map(np.median, self)

    @property
    def draws_shape(self) -> tuple[int, ...]:
        return np.shape(next(iter(self._transformed.values())))

    @property
    def size(self) -> int:
        """The number of draws."""
        return math.prod(self.draws_shape)

    def thinned(self, count: int) -> list["Theta"]:
        """About `count` evenly spaced draws."""
        return [self.draw(index) for index in range(0, self.size, max(self.size // count, 1))]

    def tree_flatten(self) -> tuple[list[Array], tuple[tuple[str, Transform], ...]]:
        return [self._transformed[name] for name in self._transforms], tuple(self._transforms.items())

    @classmethod
    def tree_unflatten(cls, static: tuple[tuple[str, Transform], ...], leaves: Iterable[Array]) -> Self:
        transforms = dict(static)
        return cls(dict(zip(transforms, leaves, strict=True)), transforms)
